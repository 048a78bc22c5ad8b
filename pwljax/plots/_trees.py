"""Pictures of a tree of boxes."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._support.checks import check_choice
from .._support.errors import InputError, InputTypeError
from .._support.extras import require
from ..distributions import PWC, basis_words, described, labels
from ..trees import as_joint_sample
from . import _style
from ._files import new_figure
from ._fonts import choose_fonts

_GRID = 60
_MOST_PAIRED = 12
_MOST_DOTS = 5000
_SHADES, _OUTLINE = "Blues", "#22303C"
# An axis is stretched when the middle 90% of the probability fills less than this share of it.
_CROWDED = 0.3


class _Axis(NamedTuple):
    """One column, and the scale that it is drawn on: linear near zero and logarithmic beyond."""

    column: int
    label: str
    lower: np.ndarray
    upper: np.ndarray
    linear_width: float | None

    @classmethod
    def of(cls, tree: PWC, column: int, scale: str) -> Self:
        lower, upper = np.asarray(tree.lower[:, column]), np.asarray(tree.upper[:, column])
        middles, weights = lower / 2 + upper / 2, np.asarray(tree.weights)
        rule: dict[str, Any] = {"method": "inverted_cdf"}
        bulk = np.ptp(np.quantile(middles, [0.05, 0.95], weights=weights, **rule))
        crowded = bulk < _CROWDED * (upper.max() - lower.min())
        sized, width = (middles != 0) & (weights > 0), None
        if sized.any() and (scale == "log" or (scale == "auto" and crowded)):
            width = float(np.quantile(abs(middles[sized]), 0.03, weights=weights[sized], **rule))
        return cls(column, _style.plain(labels(tree)[column]), lower, upper, width)

    def edges(self) -> np.ndarray:
        """A grid that is even on the page, with a cell to spare at each end."""
        ends, width = np.array([self.lower.min(), self.upper.max()]), self.linear_width
        start, end = ends if width is None else np.arcsinh(ends / width)
        step = ((end - start) or abs(end) or 1) / (_GRID - 2)
        even = np.linspace(start - step, end + step, _GRID + 1)
        return even if width is None else width * np.sinh(even)

    def shares(self) -> np.ndarray:
        """How each box's side is divided among the cells of the grid, `(boxes, cells)`."""
        edges, lower, upper = self.edges(), self.lower[:, None], self.upper[:, None]
        inside = (np.clip(edges, lower, upper) - lower) / np.where(upper > lower, upper - lower, 1)
        return np.diff(np.where(edges >= upper, 1, inside))

    def bins(self) -> np.ndarray:
        """Histogram edges that put a value on an edge in the cell below, as `shares` does."""
        return np.nextafter(self.edges(), np.inf)

    def apply(self, ax: Any, which: str, *, labelled: bool = True) -> None:
        axis, (start, end) = getattr(ax, f"{which}axis"), self.edges()[[0, -1]]
        if self.linear_width is None:
            axis.set_major_locator(require("matplotlib.ticker", "plot").MaxNLocator(4))
        else:
            getattr(ax, f"set_{which}scale")("asinh", linear_width=self.linear_width)
            axis.set_ticks(_round_ticks(start, end, self.linear_width))
            axis.set_ticks([], minor=True)
        _style.abbreviate_ticks(axis)
        ax.set(**{f"{which}lim": (start, end), f"{which}label": self.label if labelled else ""})
        axis.set_tick_params(label1On=labelled)


def _round_ticks(start: float, end: float, linear_width: float) -> np.ndarray:
    """Zero, and up to five powers of ten a side; with 2 and 5 times them if the range is short."""
    least, most = np.log10(linear_width) + 0.1, np.log10(max(abs(start), abs(end)))
    powers = 10.0 ** np.arange(np.floor(least), most)
    sizes = np.outer(powers, [1] if most - least > 1.7 else [1, 2, 5]).ravel()
    sizes = sizes[(np.log10(sizes) <= most) & ((np.log10(sizes) >= least) | (start > 0))]
    sizes = sizes[::-1][:: -(-len(sizes) // 4) or 1]
    ticks = np.unique(np.concatenate([-sizes, [0], sizes]))
    return ticks[(ticks >= start) & (ticks <= end)]


def _axes_of(tree: PWC, columns: Sequence[int | str], scale: str) -> list[_Axis]:
    if not isinstance(tree, PWC):
        raise InputTypeError(f"expected a PWC from fit_tree, not {type(tree).__name__}")
    check_choice("scale", scale, ("auto", "linear", "log"))
    return [_Axis.of(tree, tree._column(column), scale) for column in columns]


def _sample_of(tree: PWC, points: Any) -> np.ndarray | None:
    """The sample's columns in the tree's order."""
    if points is None:
        return None
    columns, names = as_joint_sample(points)
    if names and tree.names:
        if lacking := [name for name in tree.names if name not in names]:
            raise InputError(f"points lacks the tree's column {lacking[0]!r}")
        return columns[[names.index(name) for name in tree.names]]
    if len(columns) != tree.num_dimensions:
        raise InputError(
            f"points has {len(columns)} columns, but the tree has {tree.num_dimensions}"
        )
    return columns


def _log_shades(values: np.ndarray, decades: float) -> Any:
    # Not the maximum, which an atom or a tiny box would set.
    top = np.quantile(values[values > 0], 0.98) if values.any() else 1
    bottom = max(values[values > 0].min(initial=top), top / 10**decades)
    return require("matplotlib.colors", "plot").LogNorm(bottom / 3, top)


def _draw_cells(ax: Any, x: _Axis, y: _Axis, probabilities: np.ndarray) -> Any:
    shown, shades = np.ma.masked_less_equal(probabilities, 0), _log_shades(probabilities, 3.5)
    return ax.pcolormesh(x.edges(), y.edges(), shown, cmap=_SHADES, norm=shades, rasterized=True)


def _projected(tree: PWC, x: _Axis, y: _Axis) -> np.ndarray:
    return (y.shares().T * np.asarray(tree.weights)) @ x.shares()


def _draw_boxes(ax: Any, tree: PWC, x: _Axis, y: _Axis) -> tuple[Any, str]:
    """Draw the boxes. Returns the artist that has the shading, and a label for its colour bar."""
    corners = np.stack(
        [[x.lower, x.upper, x.upper, x.lower], [y.lower, y.lower, y.upper, y.upper]]
    ).T
    polygons = require("matplotlib.collections", "plot").PolyCollection
    thickness, sides = np.clip(12 / tree.num_boxes**0.5, 0.08, 0.7), np.ptp(corners, axis=1)
    wide = (sides > 0).all(axis=1)
    if tree.num_dimensions == 2 and tree.splits is not None:
        density = np.asarray(tree.weights)[wide] / sides[wide, 0] / sides[wide, 1]
        shading = {"array": density, "cmap": _SHADES, "norm": _log_shades(density, 14)}
        shaded, meaning = (
            ax.add_collection(polygons(corners[wide], alpha=0.7, **shading)),
            "density",
        )
    else:
        shaded, meaning = _draw_cells(ax, x, y, _projected(tree, x, y)), "probability of a cell"
    outlines = {"facecolors": "none", "edgecolors": _OUTLINE, "linewidths": thickness}
    ax.add_collection(polygons(corners[wide], alpha=0.6, **outlines))
    if not wide.all():
        flat = {"edgecolors": _style.color(1), "linewidths": 2 * thickness, "label": "atoms"}
        ax.add_collection(polygons(corners[~wide], **outlines | flat))
        ax.plot(*corners[~sides.any(axis=1), 0].T, ".", color=_style.color(1), markersize=4)
    return shaded, meaning


def _explain_partition(ax: Any, has_sample: bool) -> None:
    line = require("matplotlib.lines", "plot").Line2D
    keys = {"boxes": line([], [], color=_OUTLINE, linewidth=0.7)}
    if any(drawn.get_label() == "atoms" for drawn in ax.collections):
        keys["atoms"] = line([], [], color=_style.color(1), marker=".", linewidth=1.2)
    if has_sample:
        keys["sample"] = line([], [], color="black", marker=".", markersize=3, linestyle="")
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "ncols": 3}
    ax.legend(keys.values(), keys, frameon=False, fontsize="small", **place)


def partition(
    tree: PWC,
    points: Any = None,
    *,
    columns: Sequence[int | str] = (0, 1),
    scale: str = "auto",
    ax: Any = None,
) -> Any:
    """Draw a tree's boxes as seen along two columns.

    Boxes are shaded by density; where they overlap in this view, the shading is their joint
    probability on a grid. Boxes with a side of zero width are orange lines and dots.

    Args:
        tree: A `PWC` of two or more dimensions.
        points: Its sample, of which up to 5,000 rows are drawn.
        columns: Two numbers or names.
        scale: "linear"; "log", which is linear near zero; or "auto", which is "log" for long tails.
        ax: Where to draw; a new figure by default.

    Returns:
        The matplotlib axes.

    Example:
        >>> import pwljax as pj
        >>> boxes = pj.PWC([[0, 0], [2, 2]], [[2, 2], [4, 6]], [0.75, 0.25])
        >>> pj.plots.partition(boxes).get_title("left")
        '2 boxes'
    """
    if isinstance(columns, str) or len(columns) != 2 or getattr(tree, "num_dimensions", 2) < 2:
        raise InputError("a partition is drawn along two columns; pairs() can draw a single one")
    (x, y), sample = _axes_of(tree, columns, scale), _sample_of(tree, points)
    ax = _style.axes(ax, (6.4, 5.2))
    ax.grid(False)
    shaded, meaning = _draw_boxes(ax, tree, x, y)
    if sample is not None:
        dots = sample[[x.column, y.column], :: -(-sample.shape[1] // _MOST_DOTS)]
        ax.plot(*dots, ".", color="black", markersize=1.5, markeredgewidth=0, rasterized=True)
    x.apply(ax, "x")
    y.apply(ax, "y")
    boxes = f"{tree.num_boxes:,} {'box' if tree.num_boxes == 1 else 'boxes'}"
    _style.set_title(ax, boxes, described(points)[1] or "")
    _explain_partition(ax, sample is not None)
    ax.figure.colorbar(shaded, ax=ax, label=meaning, shrink=0.8, extend="both")
    choose_fonts(ax)
    return ax


def _draw_margin(ax: Any, tree: PWC, x: _Axis, sample: np.ndarray | None) -> None:
    edges, probabilities = x.edges(), np.asarray(tree.weights) @ x.shares()
    if sample is not None:
        counts = np.histogram(sample[x.column], x.bins())[0]
        ax.stairs(counts / sample.shape[1], edges, fill=True, color=_style.SAMPLE, alpha=0.6)
    ax.stairs(probabilities, edges, color=_style.color(0), linewidth=1.3)
    # An atom would flatten the rest, so its bar runs off the top and is labelled.
    second, first = np.sort(probabilities)[-2:]
    if first > 3 * second > 0:
        ax.set_ylim(0, 1.6 * second)
        top = (edges[np.argmax(probabilities) + 1], 1.6 * second)
        ax.annotate(f" {first:.1%}", top, va="top", color=_style.color(0), fontsize="small")
    ax.spines["left"].set_visible(False)
    ax.set_yticks([])


def _draw_twin(ax: Any, x: _Axis, y: _Axis, sample: np.ndarray) -> Any:
    """Draw the sample's panel for a pair of columns, above the diagonal.

    It has the same axes as the tree's panel, which are not those of its own row and column. So it
    gets labels of its own.
    """
    counts = np.histogram2d(sample[y.column], sample[x.column], [y.bins(), x.bins()])[0]
    cells = _draw_cells(ax, x, y, counts / sample.shape[1])
    for axis, which in ((x, "x"), (y, "y")):
        axis.apply(ax, which, labelled=False)
        getattr(ax, f"set_{which}label")(axis.label, fontsize="small", color="#555555", labelpad=1)
    return cells


def pairs(
    tree: PWC,
    points: Any = None,
    *,
    columns: Sequence[int | str] | None = None,
    scale: str = "auto",
    figure: Any = None,
) -> Any:
    """Draw each margin of a tree, and each pair of margins.

    The tree's pairs are below the diagonal, as exact probabilities on a grid, shaded on a log
    scale. The sample's pairs are above it, with the same axes and shades, and its margins are grey.

    Args:
        tree: A `PWC`.
        points: Its sample, `(n, d)`, to draw beside it.
        columns: Up to 12 positions or names; by default all.
        scale: "linear", "log" or "auto", as in `partition`.
        figure: An empty figure to draw in; a new one by default.

    Returns:
        The matplotlib figure.

    Example:
        >>> import pwljax as pj
        >>> boxes = pj.PWC([[0, 0], [2, 2]], [[2, 2], [4, 6]], [0.75, 0.25])
        >>> len(pj.plots.pairs(boxes).axes)
        4
    """
    chosen = range(getattr(tree, "num_dimensions", 0)) if columns is None else columns
    axes, sample = _axes_of(tree, chosen, scale), _sample_of(tree, points)
    if not 0 < len(axes) <= _MOST_PAIRED:
        raise InputError(
            f"pairs draws 1 to {_MOST_PAIRED} columns, not {len(axes)}; choose columns"
        )
    if figure is None:
        figure = require("matplotlib.pyplot", "plot").figure(
            figsize=(2.4 + 1.7 * len(axes),) * 2, layout="constrained"
        )
    grid = figure.subplots(len(axes), len(axes), squeeze=False)
    for (row, place), ax in np.ndenumerate(grid):
        x, y = axes[place], axes[row]
        _style.axes(ax).grid(False)
        if row == place:
            _draw_margin(ax, tree, x, sample)
        elif row > place:
            cells = _draw_cells(ax, x, y, _projected(tree, x, y))
            y.apply(ax, "y", labelled=place == 0)
            if sample is not None:
                _draw_twin(grid[place, row], x, y, sample).set_norm(cells.norm)
        elif sample is None:
            ax.set_visible(False)
        if row >= place:
            x.apply(ax, "x", labelled=row == len(axes) - 1)
    grid[0, 0].set_ylabel(axes[0].label)
    if sample is not None:
        lines = ["The tree below the diagonal, the sample above it"] if len(axes) > 1 else []
        if basis := basis_words(described(points)[1] or ""):
            lines.append(f"Basis: {basis}")
        figure.suptitle("\n".join(lines))
    choose_fonts(figure)
    return figure


def tree_figure(kind: str, tree: PWC, points: Any) -> Any:
    """`partition` or `pairs` in a figure of its own, for a file."""
    if kind == "partition":
        return partition(tree, points, ax=new_figure(7, 6).subplots()).figure
    side = 2.4 + 1.7 * tree.num_dimensions
    return pairs(tree, points, figure=new_figure(side + 1, side))
