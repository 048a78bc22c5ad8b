"""`pwljax combine`."""

from pathlib import Path
from typing import Annotated

import typer

from .._output import counted, say
from .._reading import Overwrite
from .._writing import check_names_an_archive, output_option


def combine(
    archives: Annotated[
        list[Path], typer.Argument(metavar="ARCHIVE...", help="Archives of different members.")
    ],
    output: Annotated[Path, output_option("The archive to write.", "ARCHIVE")],
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--labels",
            metavar="LABELS",
            help="One for each archive, to go before its members' names: Q3,Q4 gives Q3/motor.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Put the members of several archives in one. This neither pools nor adds them."""
    from ...io import combine_archives

    check_names_an_archive(output)
    words = [word.strip() for text in labels or () for word in text.split(",") if word.strip()]
    whole = combine_archives(archives, output, labels=words, overwrite=overwrite)
    members = counted(len(whole), "member")
    say(f"Wrote    {members} of {counted(len(archives), 'archive')} to {output}")
