"""`pwljax merge`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..._support.text import rounded_up
from .._archives import MembersOption, WhereOption
from .._output import counted, printable, say, say_basis, warnings_as_notices
from .._reading import Overwrite, share_option
from .._writing import output_option


def merge(
    archives: Annotated[
        list[Path],
        typer.Argument(metavar="ARCHIVE...", help="Archives of shards of the same samples."),
    ],
    output: Annotated[Path, output_option("The archive to write.", "ARCHIVE")],
    accuracy: Annotated[
        float | None,
        share_option(
            "About how much TVaR error pooling may add.  [default: half the shards' accuracy]"
        ),
    ] = None,
    members: MembersOption = None,
    where: WhereOption = None,
    overwrite: Overwrite = False,
) -> None:
    """Pool shards of the same samples, member by member. This is not a sum of risks."""
    from ... import io
    from ..._support.wildcards import expand_paths

    paths = expand_paths(archives)
    with warnings_as_notices():
        pooled = io.merge_archives(
            paths, output, accuracy=accuracy, members=members, where=where, overwrite=overwrite
        )
    say_basis(pooled._facts)
    say(
        f"Wrote    {counted(pooled.error.size, 'member')} of {pooled.num_points.mean():.0f} "
        f"points on average, pooled from {counted(len(paths), 'shard')}, to {output}\n"
        f"Error    {_claim(pooled)}"
    )


def _claim(pooled: Any) -> str:
    from ...distributions import Claims

    if not Claims(pooled).tied.all():
        return "not known: a shard is not tied to a sample of a known size"
    worst = f" (worst: {printable(pooled.names[pooled.error.argmax()])})" if pooled.names else ""
    return (
        f"at most {rounded_up(pooled.error.max()):g} of any TVaR less the mean{worst}\n"
        "         This is the error of compression, not of Monte Carlo sampling."
    )
