"""`pwljax compare`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from ..._support.text import amount, decimals_for
from .. import _tables as tables
from .._output import aligned, numbers, printable
from .._reading import Members, Overwrite

_MOVERS_SHOWN, _NAMES_SHOWN = 20, 10
_MEASURES = {"var": "VaR", "tvar": "TVaR"}


def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier archive.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later archive.")],
    levels: tables.Levels = None,
    return_periods: tables.ReturnPeriods = None,
    tail: tables.Tail = "upper",
    confidence: tables.Confidence = None,
    members: Members = None,
    units: tables.Units = None,
    everything: Annotated[
        bool, typer.Option("--all", help=f"Show every member, and not the first {_MOVERS_SHOWN}.")
    ] = False,
    format: tables.Format = None,
    output: tables.Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Show new and lost members, and how the mean, VaR and TVaR moved, largest first."""
    from ... import io
    from ...io import as_table, compare_fits, exhibits, find_names, margins

    destination = tables.Destination.of(output, format, overwrite, [old, new])
    given, periods = numbers("--levels", levels), numbers("--return-periods", return_periods)
    unit, confident = tables.unit_of(units), tables.confidence_of(confidence)
    fits = margins(io.load(old)), margins(io.load(new))
    found = compare_fits(*fits, given, periods, tail=tail, confidence=confident)
    if members:
        rows = sorted(find_names(found["name"][:, 0].tolist(), members, "--members", "member"))
        found = {name: cells[rows] if cells.ndim == 2 else cells for name, cells in found.items()}
    found = exhibits.in_units(found, unit)
    destination.write(
        text=lambda: _as_text(found, len(periods), everything or output is not None),
        table=lambda: as_table(found),
        sheets=lambda: {"comparison": exhibits.long_sheet(found)},
    )


def _as_text(found: dict[str, Any], periods: int, everything: bool) -> str:
    from ...io import exhibits

    names, samples, lines = found["name"][:, 0], found["sample"][:, 0], []
    for status in ("new", "lost", "unchanged"):
        those = names[samples == status]
        shown = [printable(name) for name in those[: None if everything else _NAMES_SHOWN]]
        more = f" and {len(those) - len(shown):,} more" if len(those) > len(shown) else ""
        lines.append(f"{status.capitalize():<11}{', '.join(shown) or 'none'}{more}")
    [movers] = ((samples == "changed") | (samples == "unknown")).nonzero()
    if movers.size:
        rows = movers[: None if everything else _MOVERS_SHOWN]
        lines += ["", _movements(found, rows, periods)]
        if rows.size < movers.size:
            lines.append(f"… {movers.size - rows.size:,} more; --all shows them")
    lines += ["", "An unchanged member has the same sample, by its hash."]
    if "unit" in found:
        lines.append(f"Amounts are in {exhibits.unit_name(found)}.")
    if (samples == "unknown").any():
        lines.append("A member without a hash is listed with those that changed.")
    if movers.size:
        lines.append("A change 'within error' could be that of compression alone.")
        if "margin" in found:
            lines.append("One 'within sampling' could be that between two independent simulations.")
        else:
            lines.append(
                "--confidence 95% also marks those that Monte Carlo sampling could explain."
            )
    return "\n".join(lines)


def _movements(found: dict[str, Any], members: Any, periods: int) -> str:
    from ...io import exhibits

    count, sizes = found["measure"].size // 2, exhibits.sizes(found)
    headings = exhibits.level_headings(
        {name: found[name][1 : 1 + count] for name in ("level", "return_period")}, count - periods
    )
    figures = [
        "mean",
        *(f"{name} {heading}" for name in _MEASURES.values() for heading in headings),
    ]
    lines = [["member", "figure", "old", "new", "change", "%", ""]]
    for member in members:
        decimals = decimals_for([sizes[member]])
        for at, figure in enumerate(figures):
            share = found["relative_change"][member, at]
            lines.append(
                [
                    "" if at else found["name"][member, 0],
                    figure,
                    *(
                        amount(found[name][member, at], decimals)
                        for name in ("old", "new", "change")
                    ),
                    f"{share:+z,.1%}" if math.isfinite(share) else "-",
                    _mark(found, member, at),
                ]
            )
    return aligned(lines)


def _mark(found: dict[str, Any], member: int, at: int) -> str:
    if not math.isfinite(found["bound"][member, at]):
        return "no bound"
    if found["within_error"][member, at]:
        return "within error"
    return "within sampling" if "margin" in found and found["within_sampling"][member, at] else ""
