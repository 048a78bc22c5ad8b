"""`pwljax report`."""

import math
import sys
from contextlib import nullcontext
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from ..._support.text import rounded_up
from .._output import aligned, numbers, say
from .._reading import Archive, Members, Overwrite, choose_members
from .._writing import output_option

_FORMATS = ("table", "csv", "json", "xlsx")
_DIGITS = 7
_BEYOND = "beyond the simulation"


def report(
    archive: Archive,
    levels: Annotated[
        list[str] | None,
        typer.Option("--levels", metavar="LEVELS", help="Such as 0.99,0.995 or 99.5%."),
    ] = None,
    return_periods: Annotated[
        list[str] | None, typer.Option(metavar="YEARS", help="Such as 100,200,250.")
    ] = None,
    side: Annotated[
        str | None,
        typer.Option(
            metavar="lower|upper",
            help="Which quantile is the VaR.  [default: lower at levels, upper at return periods]",
        ),
    ] = None,
    members: Members = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="|".join(_FORMATS), help="[default: as the output ends, or table]"),
    ] = None,
    output: Annotated[Path | None, output_option("Write to this file.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Show each member's mean, standard deviation, VaR and TVaR, and which of them are exact."""
    from ... import io
    from ..._support.atomic import atomic_write, check_apart
    from ...io import margins, writers

    is_text = output is None or output.suffix.lower() == ".txt"
    format = writers.format_of(output, format or ("table" if is_text else None), _FORMATS)
    if output is not None:
        check_apart(output, [archive])
    elif format == "xlsx":
        raise ValueError("a workbook needs a file; name one with --output")
    held = io.load(archive)
    chosen = choose_members(margins(held), members)
    table = io.report(
        chosen,
        levels=numbers("--levels", levels),
        return_periods=numbers("--return-periods", return_periods),
        side=side,
    )
    if format == "table" and output is None:
        say(_as_text(table.to_pylist(), _advice(held, chosen)))
        return
    with atomic_write(output, overwrite) if output else nullcontext(sys.stdout.buffer) as file:
        if format == "table":
            file.write(f"{_as_text(table.to_pylist(), _advice(held, chosen))}\n".encode())
        elif format == "csv":
            writers.write_csv(table, file, marked=output is not None)
        elif format == "json":
            writers.write_json(table.to_pylist(), file)
        else:
            writers.write_workbook({"report": table}, file)


def _amount(value: float | None, scale: float) -> str:
    """With the decimals that give `scale` seven digits, so that a member's figures line up."""
    if value is None:
        return "-"
    if not 1e-4 < scale < 1e15:
        return f"{value:.{_DIGITS}g}"
    return f"{value:z,.{max(0, _DIGITS - 1 - math.floor(math.log10(scale)))}f}"


def _bound(bound: float | None) -> str:
    """Two digits, rounded up so that it is still a bound."""
    if not bound:
        return "-" if bound is None else "exact"
    return f"{rounded_up(bound, 2):,.12g}"


def _advice(held: Any, chosen: Any) -> str:
    """Why some VaRs of this archive have no mark, and what would give them one."""
    from ...distributions import PWC, PWL, Claims, Discrete

    if isinstance(held, PWC):
        return "A tree bounds no VaR. It holds the TVaRs at its --tvar-level to its tolerance."
    if not Claims(chosen).tied.all():
        return "Nothing ties these points to a sample, so they have no marks and no bounds."
    if isinstance(held, Discrete):
        return "Scenarios bound no VaR or TVaR here; a larger quantize --size brings them nearer."
    if not isinstance(held, PWL):
        return "A portfolio bounds no VaR; price --assets-level takes the total's from its files."
    if held.provenance and held.provenance.settings.method == "merge":
        return "A pool bounds no VaR; a level stays exact only if all shards are fitted as one."
    return "The others have no bound; compress --exact-var keeps a level exact."


def _as_text(rows: list[dict[str, Any]], advice: str) -> str:
    lines = [["member", "mean", "std", "level", "return period", "VaR ", "TVaR", "within", ""]]
    for name, group in groupby(rows, lambda row: row["name"]):
        for index, row in enumerate(figures := list(group)):
            scale = max(abs(figures[0]["mean"]), figures[0]["std"] or 0)
            moments = [name, _amount(row["mean"], scale), _amount(row["std"], scale)]
            period, bound = row["return_period"], row["tvar_bound"]
            lines.append(
                [
                    *(moments if index == 0 else ["", "", ""]),
                    f"{100 * row['level']:.8g}%",
                    "-" if period is None else f"{period:,.8g}",
                    _amount(row["var"], scale) + ("*" if row["var_exact"] else " "),
                    _amount(row["tvar"], scale),
                    _bound(bound),
                    _BEYOND if row["beyond_sample"] else "",
                ]
            )
    side = rows[0]["side"] + " quantile"
    if rows[-1]["side"] != rows[0]["side"]:
        side += " at --levels, and the upper at --return-periods"
    notes = [f"VaR is the {side}. A * marks one that is exact."]
    if not all(row["var_exact"] for row in rows):
        notes.append(advice)
    if any(row["beyond_sample"] for row in rows):
        notes.append(
            f"A level {_BEYOND} has less than one draw past it, and shows only the extreme."
        )
    notes.append("'within' bounds the TVaR's error of compression, not of Monte Carlo sampling.")
    if not all(row["moments_exact"] for row in rows):
        notes.append("The mean and std are those of the compressed form, not of its sample.")
    return "\n".join([aligned(lines), "", *notes])
