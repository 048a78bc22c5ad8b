"""The options of the commands that read archives."""

from pathlib import Path
from typing import Annotated

import typer

from ._writing import output_option

Archive = Annotated[Path, typer.Argument(metavar="ARCHIVE", help="An archive that pwljax wrote.")]
MembersOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMES", help="Only these members: repeat it, or use commas or *."),
]
WhereOption = Annotated[
    list[str] | None,
    typer.Option(metavar="TAG=VALUE", help="Only members with this tag: repeat it, or use commas."),
]
LevelsOption = Annotated[
    list[str] | None,
    typer.Option("--levels", metavar="LEVELS", help="Such as 0.99,0.995 or 99.5%."),
]
ReturnPeriodsOption = Annotated[
    list[str] | None, typer.Option(metavar="YEARS", help="Such as 100,200,250.")
]
TailOption = Annotated[
    str, typer.Option(metavar="upper|lower", help="Which end is bad: lower for profits.")
]
ConfidenceOption = Annotated[
    str | None, typer.Option(metavar="LEVEL", help="Add the sampling error, such as at 95%.")
]
UnitsOption = Annotated[
    str | None,
    typer.Option(metavar="UNIT", help="Show amounts in thousands, millions, billions or a number."),
]
AllOption = Annotated[bool, typer.Option("--all", help="Show every member, not just the first 20.")]
FormatOption = Annotated[
    str | None,
    typer.Option(
        metavar="table|csv|json|xlsx|html", help="[default: from the output's name, or table]"
    ),
]
OutputOption = Annotated[Path | None, output_option("Write to this file.")]
SharesOption = Annotated[
    str | None,
    typer.Option(
        metavar="TAG|FILE",
        help="Each member's share in a joint archive's sum: a tag, or a table of names and shares.",
    ),
]
