"""How a PWL shows in a terminal and in a notebook."""

import html
import math
from typing import Any

import jax
import numpy as np

from ..._support.precision import is_traced

_ROWS_SHOWN = 8
_HEADER = ("member", "points", "mean", "std", "TVaR 99%", "error")


def _is_concrete(d: Any) -> bool:
    # JAX also builds trees of tracers, shapes and axis numbers.
    return isinstance(d.x, np.ndarray | jax.Array) and not is_traced(d.x)


def _title(d: Any) -> str:
    return (
        f"PWL(batch_shape={d.batch_shape}, up to {int(np.max(d.num_points))} points, "
        f"compression error ≤ {np.max(d.error):.3g})"
    )


def _rows(d: Any) -> list[tuple[str, ...]]:
    count = math.prod(d.batch_shape)
    shown = np.arange(min(count, _ROWS_SHOWN))
    head = d[np.unravel_index(shown, d.batch_shape)] if d.batch_shape else d[None]
    names = head.names or [str(index) for index in shown]
    figures = zip(head.num_points, head.mean(), head.std(), head.tvar(0.99), strict=True)
    rows = [
        (name, *(f"{figure:,.7g}" for figure in row), f"{error:.3g}")
        for name, row, error in zip(names, figures, head.error, strict=True)
    ]
    if count > len(rows):
        rows.append((f"… {count - len(rows):,} more", *[""] * (len(_HEADER) - 1)))
    return rows


def as_text(d: Any) -> str:
    """A title, and a table of the first members."""
    if not _is_concrete(d) or d.x.size == 0:
        return f"PWL(x={d.x!r})"
    rows = [_HEADER, *_rows(d)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
    return "\n".join([_title(d), *lines])


def as_html(d: Any) -> str | None:
    """The same table, with names escaped."""
    if not _is_concrete(d) or d.x.size == 0:
        return None

    def line(tag: str, row: tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line("td", row) for row in _rows(d))
    return f"<table><caption>{_title(d)}</caption>{line('th', _HEADER)}{body}</table>"
