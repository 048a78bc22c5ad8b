"""`pwljax contributions`."""

import sys
from typing import Annotated

import typer

from .. import _archives as shared
from .._output import number, warnings_as_notices
from .._reading import Overwrite


def contributions(
    archive: shared.Archive,
    level: Annotated[
        str | None,
        typer.Option("--level", metavar="LEVEL", help="Where the tail starts.  [default: 99.5%]"),
    ] = None,
    return_period: Annotated[
        str | None, typer.Option(metavar="YEARS", help="Where the tail starts, as a return period.")
    ] = None,
    rank: Annotated[
        str, typer.Option(metavar="co-tvar|marginal", help="The figure to rank by.")
    ] = "co-tvar",
    shares: shared.SharesOption = None,
    members: shared.MembersOption = None,
    where: shared.WhereOption = None,
    units: shared.UnitsOption = None,
    everything: shared.AllOption = False,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="table|csv|json|xlsx", help="[default: from the output's name, or table]"
        ),
    ] = None,
    output: shared.OutputOption = None,
    overwrite: Overwrite = False,
) -> None:
    """Rank the members of a joint archive by what each adds to the portfolio's TVaR."""
    from ... import io

    with warnings_as_notices():
        io.contributions(
            archive,
            number("--level", level),
            return_period=number("--return-period", return_period),
            shares=shares,
            rank=rank,
            members=members,
            where=where,
            units=units,
            print_all=everything,
            output=output or sys.stdout,
            format=format,
            overwrite=overwrite,
        )
