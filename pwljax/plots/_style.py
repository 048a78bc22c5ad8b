"""What all figures share. Nothing here changes matplotlib's global settings."""

from typing import Any

from .._support.extras import require
from .._support.text import printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
SAMPLE = "#A6A6A6"
_LONGEST_LABEL = 48


def color(index: int) -> str:
    return COLORS[index % len(COLORS)]


def axes(ax: Any = None, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """`ax`, or the axes of a new figure, with a faint grid and no box."""
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E8E8E8", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def plain(text: object) -> str:
    """A user's text as matplotlib must get it to show it as it is, and not as mathematics."""
    text = printable(" ".join(str(text).split()))
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL // 2] + "…" + text[-_LONGEST_LABEL // 2 :]
    # A legend skips labels that start with an underscore.
    return " " * text.startswith("_") + text.replace("$", r"\$")


def amounts(axis: Any) -> None:
    """Label an axis of losses as 250k, 1.5M and 2bn."""

    def label(value: float, _: object = None) -> str:
        for size, suffix in ((1e15, None), (1e9, "bn"), (1e6, "M"), (1e3, "k")):
            if abs(value) >= size:
                return f"{value / size:.12g}{suffix}" if suffix else f"{value:.12g}"
        return f"{value:.12g}"

    axis.set_major_formatter(label)
