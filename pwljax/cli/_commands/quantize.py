"""`pwljax quantize`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..._support.text import rounded_up
from .._output import counted, printable, say, say_basis
from .._reading import LossFiles, Overwrite, ReadingFlags, with_reading
from .._writing import output_option


@with_reading
def quantize(
    files: LossFiles,
    output: Annotated[
        Path | None,
        output_option(
            "A .csv, .json or .xlsx table; any other name gets an archive.  [default: print CSV]"
        ),
    ] = None,
    size: Annotated[int, typer.Option(help="The number of scenarios.")] = 40,
    p: Annotated[
        int, typer.Option("--p", metavar="1|2", help="2 for cell means, 1 for cell medians.")
    ] = 2,
    joint: Annotated[
        bool, typer.Option("--joint", help="Keep the columns of a row together as one scenario.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Seeds the search for joint scenarios.")] = 0,
    overwrite: Overwrite = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Replace each sample by a few weighted scenarios, as near to it as they can be."""
    from ... import io
    from ..._support.programs import local_devices
    from ...distributions import basis_words

    local_devices()  # This names a missing platform, which JAX reports by a bare assertion.
    settings: dict[str, Any] = {"size": size, "p": p, "joint": joint, "seed": seed}
    q = io.quantize_files(
        files, output or sys.stdout, reading=reading, overwrite=overwrite, **settings
    )
    if output is None:
        # The table must stay one that can be read back as a sample.
        if basis := basis_words(q._facts):
            io.log_notices([f"the basis is {basis}"])
        return
    say_basis(q._facts)
    whose = counted(q.points.shape[-1], "column") if joint else counted(len(q), "member")
    say(f"Wrote    {counted(int(q.num_points.sum()), 'scenario')} of {whose} to {output}")
    worst = "" if joint else f" (worst: {printable((q.names or ())[q.error.argmax()])})"
    error = rounded_up(q.error.max(), 4)
    say(f"Error    at most {error:g} in the L{p} norm, in the losses' unit{worst}")
