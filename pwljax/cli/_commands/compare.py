"""`pwljax compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .. import _archives as shared
from .._output import number, numbers
from .._reading import Overwrite


def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier archive.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later archive.")],
    levels: shared.LevelsOption = None,
    return_periods: shared.ReturnPeriodsOption = None,
    tail: shared.TailOption = "upper",
    confidence: shared.ConfidenceOption = None,
    members: shared.MembersOption = None,
    where: shared.WhereOption = None,
    units: shared.UnitsOption = None,
    everything: shared.AllOption = False,
    format: shared.FormatOption = None,
    output: shared.OutputOption = None,
    overwrite: Overwrite = False,
) -> None:
    """Show new and lost members, and how the mean, VaR and TVaR moved, largest first."""
    from ... import io

    io.compare(
        old,
        new,
        levels=numbers("--levels", levels),
        return_periods=numbers("--return-periods", return_periods),
        tail=tail,
        confidence=number("--confidence", confidence),
        members=members,
        where=where,
        units=units,
        print_all=everything,
        output=output or sys.stdout,
        format=format,
        overwrite=overwrite,
    )
