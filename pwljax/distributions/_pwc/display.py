"""How a PWC shows in a terminal and in a notebook."""

import html
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..._support.precision import is_traced


def labels(tree: Any) -> tuple[str, ...]:
    """The columns' names, or x0, x1, … if they have none."""
    return tree.names or tuple(f"x{column}" for column in range(tree.num_dimensions))


def on_one_line(name: str) -> str:
    """A name with line breaks and other control characters written out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in name)


def _is_concrete(tree: Any) -> bool:
    # JAX also builds trees of tracers, shapes and axis numbers, and stacks them.
    is_array = isinstance(tree.lower, np.ndarray | jax.Array) and not is_traced(tree)
    return is_array and tree.lower.ndim == 2


def _title(tree: Any) -> str:
    source = "" if tree.report is None else f", from {tree.report.size:,} points"
    return f"PWC({tree.num_boxes:,} boxes in {tree.num_dimensions} dimensions{source})"


def _notes(report: Any) -> list[str]:
    notes = []
    if report is not None and report.limit_reached:
        notes.append(f"The limit of {report.settings.max_boxes:,} boxes was reached.")
    if report is not None and not report.within_tolerance:
        notes.append("Not every mean and TVaR is within the tolerance.")
    return notes


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:,.7g}"


def _rows(tree: Any) -> list[tuple[str, ...]]:
    def column(title: str, values: Any, write: Callable[[Any], str] = _amount) -> list[str]:
        cells = list(map(write, values))
        return [title, *cells, *[""] * (tree.num_dimensions + 1 - len(cells))]

    columns = [["margin", *map(on_one_line, labels(tree)), "(sum)"]]
    if tree.splits is not None:
        columns.append(column("splits", tree.splits_per_dimension(), "{:,}".format))
    report = tree.report
    if report is None:
        means = tree.mean()
        columns.append(column("mean", [*means, means.sum()]))
    else:
        titles = ["mean", *(f"TVaR {100 * level:g}%" for level in report.settings.tvar_level)]
        errors = [report.mean_error, *report.tvar_error]
        for title, fitted, error in zip(titles, report.fitted, errors, strict=True):
            columns += [column(title, fitted), column("error", error, "{:+z.3%}".format)]
    return list(zip(*columns, strict=True))


def as_text(tree: Any) -> str:
    """A title, and a table of the margins and their sum."""
    if not _is_concrete(tree):
        return f"PWC(lower={tree.lower!r})"
    columns = [[cell.rjust(max(map(len, c))) for cell in c] for c in zip(*_rows(tree), strict=True)]
    lines = ["  ".join(row) for row in zip(*columns, strict=True)]
    return "\n".join([_title(tree), *lines, *_notes(tree.report)])


def as_html(tree: Any) -> str | None:
    """The same table, with names escaped."""
    if not _is_concrete(tree):
        return None
    head, *body = ([html.escape(cell) for cell in row] for row in _rows(tree))
    rows = [
        f"<th>{'</th><th>'.join(head)}</th>",
        *(f"<td>{'</td><td>'.join(r)}</td>" for r in body),
    ]
    notes = "".join(f"<p><strong>{note}</strong></p>" for note in _notes(tree.report))
    return (
        f"<table><caption>{_title(tree)}</caption><tr>{'</tr><tr>'.join(rows)}</tr></table>{notes}"
    )
