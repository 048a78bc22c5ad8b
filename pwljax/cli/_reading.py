"""The options for reading files, declared once for every command that reads them."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from .._support.text import names_or_places
from ._output import numbers

Reading = dict[str, Any]

Sources = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="CSV, TSV, Parquet, Arrow, xlsx, .npy or .npz files, their folders, or - for a pipe.",
    ),
]
Archive = Annotated[Path, typer.Argument(metavar="ARCHIVE", help="An archive that pwljax wrote.")]
Members = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMES", help="Only these members: repeat it, or use commas or *."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]

_OPTIONS: dict[str, tuple[Any, str | None, str]] = {
    "layout": (str, "NAME", "The kind of table, such as verisk-ylt, or generic to guess by names."),
    "columns": (list[str], "NAMES", "The columns of losses: repeat it, or use commas or *."),
    "exclude": (list[str], "NAMES", "Columns to ignore."),
    "where": (list[str], "COLUMN=VALUE", "Read only these rows: repeat it, or use commas."),
    "by": (list[str], "NAMES", "The columns of a long table that name each row's sample."),
    "total": (bool, None, "Add the sum of the members, by year or by event."),
    "one_table": (bool | None, None, "Whether the files are parts of one table."),
    "weight": (str, "COLUMN", "The column of weights."),
    "missing": (str, "error|drop|zero", "What to do about a cell without a number."),
    "years": (int, "N", "How many years or periods the table covers; missing ones are zeros."),
    "year_column": (str, "COLUMN", "The column of years."),
    "event_column": (str, "COLUMN", "The column that says which rows are one event."),
    "samples": (int, "N", "How many samples an Oasis table has of each period."),
    "analytical": (bool, None, "Read Oasis's analytical mean in place of its samples."),
    "rate": (str, "COLUMN", "The column of annual rates in an event loss table."),
    "secondary": (bool, None, "Draw each event's loss from its beta law."),
    "basis": (str, "aep|oep|both|event", "Annual sums, annual maxima, both, or rows as they are."),
    "delimiter": (str, "CHARACTER", "What separates the columns of a text file, or tab or space."),
    "decimal": (str, ".|,", "The decimal mark."),
    "encoding": (str, "NAME", "The encoding of a text file, such as cp1250."),
    "header_row": (int, "N", "The row that holds the column names; 0 if none does."),
    "footer_rows": (int, "N", "How many rows at the foot are not data."),
    "sheet": (str, "NAME", "The sheet of a workbook."),
    "axis": (int, "0|1", "0 if a NumPy matrix holds a sample in each column, 1 if in each row."),
    "no_limits": (bool, None, "Lift the limits on size."),
}


def _share(text: str | float) -> float:
    given = str(text).strip()
    return numbers("a share", [given])[0] if re.fullmatch(r"[\d.]+%", given) else float(given)


def share_option(text: str) -> Any:
    """An option that takes `0.01` or `1%`."""
    return typer.Option(parser=_share, metavar="SHARE", help=text)


def choose_members(fits: Any, patterns: list[str] | None) -> Any:
    """The members of a batch that `Members` names; those without names go by their positions."""
    from ..io import find_names

    if not patterns:
        return fits
    names = names_or_places(fits.names, len(fits))
    return fits[find_names(names, patterns, "--members", "member")]


def _parameter(name: str, kind: Any, metavar: str | None, text: str) -> inspect.Parameter:
    flags = "--" + name.replace("_", "-") + ("/--separate-files" if name == "one_table" else "")
    option = typer.Option(flags, metavar=metavar, help=text)
    annotation = Annotated[kind if kind is bool else kind | None, option]  # type: ignore[valid-type]
    default = False if kind is bool else None
    return inspect.Parameter(
        f"reading_{name}", inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading options. It gets those that were set as `reading`, a dict:

    @with_reading
    def tree(files: Sources, *, reading: Reading) -> None:
        table = pwljax.io.read_joint(files, **reading)
    """

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(f"reading_{name}") for name in _OPTIONS}
        reading = {
            name: value
            for name, value in given.items()
            if value not in (None, []) and (value is not False or name == "one_table")
        }
        command(**arguments, reading=reading)

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "reading"]
    parameters += [_parameter(name, *details) for name, details in _OPTIONS.items()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
