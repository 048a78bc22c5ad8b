"""The piecewise constant distribution."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, overload

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from ..._support.checks import check_levels, checked_key
from ..._support.errors import InputError, InputTypeError
from ..._support.labels import in_order_of, matched, named_axis
from ..._support.precision import eager_float64, is_traced, standard_promotion
from .._pwl.checks import checked_names
from .._pwl.distribution import PWL
from .._pwl.joining import stack_points
from . import display, export, queries
from .bands import SummedBoxes
from .checks import checked_boxes, checked_rows, sample_shape
from .copula import Copula
from .margins import host_margins, traced_margins
from .queries import WeightedBoxes, at_each
from .report import TreeReport
from .splits import Splits
from .total import host_tvar, traced_tvar


@eager_float64
@functools.partial(jax.jit, static_argnames=("kernel", "options"))
def _evaluate(
    kernel: Callable[..., Any], m: WeightedBoxes, *arguments: Any, options: tuple = ()
) -> Any:
    return kernel(m, *arguments, *options)


def _probabilities(m: WeightedBoxes, low: Array, high: Array) -> Array:
    return at_each(functools.partial(queries.probability, m), m.lower.size, low, high)


def _look_up(
    m: WeightedBoxes, splits: Splits | None, points: Array, query: Callable[..., Any]
) -> Array:
    cost = m.lower.size if splits is None else m.lower.shape[1]
    return at_each(functools.partial(query, m, splits), cost, points)


class PWC(eqx.Module):
    """A joint distribution that is uniform on each of its boxes, after Luini and Arbenz.

    `pj.fit_tree` makes these from joint samples. A box's side of zero width is an atom.

    Queries take points as an array `(..., d)`, or as a frame or dict with the columns' names.
    Results are NumPy float64, except under jit, vmap or grad, where they are JAX arrays in the
    caller's precision.

    Args:
        lower: The boxes' lower corners, `(boxes, d)`.
        upper: Their upper corners, `(boxes, d)`.
        weights: Their probabilities, `(boxes,)`.
        splits: The tree that separates the boxes. Without one, boxes may overlap.
        names: One name for each column.

    Example:
        >>> import pwljax as pj
        >>> boxes = pj.PWC([[0, 0], [2, 2]], [[2, 2], [4, 6]], [0.75, 0.25])
        >>> boxes.mean().tolist(), float(boxes.cdf([2, 2]))
        ([1.5, 1.75], 0.75)
    """

    lower: Float[Array, "boxes d"]
    upper: Float[Array, "boxes d"]
    weights: Float[Array, " boxes"]
    # The splits are held as floats, so that jax.grad accepts the whole tree.
    _splits: Float[Array, "splits 4"]
    names: tuple[str, ...] | None = eqx.field(static=True)
    # This is no field, so jit and tree maps drop it. They may change the boxes, and then the report
    # would no longer describe them.
    _report: ClassVar[TreeReport | None] = None

    def __init__(
        self,
        lower: Any,
        upper: Any,
        weights: Any,
        *,
        splits: Splits | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        weights = in_order_of(lower, weights, "the boxes and their weights")
        corners = lower, matched(lower, upper, "lower and upper")
        if names is None:
            own = [named_axis(corner, 1, None)[1] for corner in corners]
            names = own[0] if own[0] == own[1] else None
        lower, upper = (named_axis(corner, 1, names)[0] for corner in corners)
        leaves = checked_boxes(lower, upper, weights, splits)
        self.lower, self.upper, self.weights, self._splits = leaves
        self.names = checked_names(names, self.lower.shape[1:])

    def _reported(self, report: TreeReport | None) -> Self:
        """Attach the report to a tree that has just been built."""
        object.__setattr__(self, "_report", report)
        return self

    @property
    def _mixture(self) -> WeightedBoxes:
        return WeightedBoxes(self.lower, self.upper, self.weights)

    @property
    def report(self) -> TreeReport | None:
        """The settings of `fit_tree` and the errors that it reached, if known."""
        return self._report

    @property
    def num_boxes(self) -> int:
        """The number of boxes."""
        return self.lower.shape[-2]

    @property
    def num_dimensions(self) -> int:
        """The number of columns, d."""
        return self.lower.shape[-1]

    @property
    def splits(self) -> Splits | None:
        """The tree as arrays; None for a bag or a projection, whose boxes overlap."""
        is_tree = self._splits.shape[-2] == self.num_boxes - 1
        return Splits.from_table(self._splits) if is_tree else None

    def _tree(self) -> Splits:
        if self.splits is None:
            raise InputError("these boxes have no splits: a bag or a projection is not one tree")
        return self.splits

    def splits_per_dimension(self) -> Array:
        """How often the tree splits along each column.

        Returns:
            Counts of the shape `(d,)`.
        """
        return (self._tree().dimension[:, None] == np.arange(self.num_dimensions)).sum(axis=0)

    def _rows(self, name: str, points: ArrayLike) -> Any:
        return checked_rows(name, points, self.num_dimensions, self.names)

    def cdf(self, t: ArrayLike) -> Array:
        """The probability that X <= t in every coordinate.

        Args:
            t: Points, `(..., d)`.

        Returns:
            An array of the shape `(...)`.
        """
        return self.probability(np.full(self.num_dimensions, -np.inf), self._rows("t", t))

    def probability(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        """The probability that lower < X <= upper in every coordinate.

        Args:
            lower: The lower corners, `(..., d)`, which may be infinite.
            upper: The upper corners, which broadcast with them and may be infinite too.

        Returns:
            An array of the shape `(...)`.
        """
        upper = matched(lower, upper, "lower and upper")
        bounds = self._rows("lower", lower), self._rows("upper", upper)
        return _evaluate(_probabilities, self._mixture, *bounds)

    def pdf(self, t: ArrayLike) -> Array:
        """The density of the continuous part. Boxes with a side of zero width add nothing.

        Args:
            t: Points, `(..., d)`.

        Returns:
            An array of the shape `(...)`.
        """
        arguments = self._mixture, self.splits, self._rows("t", t)
        return _evaluate(_look_up, *arguments, options=(queries.pdf,))

    def leaf(self, t: ArrayLike) -> Array:
        """Find the box that holds each point.

        Args:
            t: Points, `(..., d)`.

        Returns:
            Box numbers of the shape `(...)`: -1 if no box holds the point, and the first if several
            do.
        """
        arguments = self._mixture, self.splits, self._rows("t", t)
        return _evaluate(_look_up, *arguments, options=(queries.leaf,))

    def sample(self, key: Array | int, shape: int | Sequence[int] = ()) -> Array:
        """Draw points independently. They are differentiable in `lower` and `upper`.

        Args:
            key: A key of `jax.random`, or a whole number as a seed.
            shape: The number or the shape of the draws.

        Returns:
            An array of the shape `shape + (d,)`.
        """
        options = (sample_shape(shape),)
        return _evaluate(queries.sample, self._mixture, checked_key(key), options=options)

    def mean(self) -> Array:
        """Each margin's expected value.

        Returns:
            An array of the shape `(d,)`.
        """
        return _evaluate(queries.mean, self._mixture)

    def moment(self, k: float) -> Array:
        """Each margin's raw moment E X^k. For the variance, std or skewness, use `marginals()`.

        Args:
            k: One number from 0 to 100, which cannot be traced.

        Returns:
            An array of the shape `(d,)`.
        """
        return self.marginals().moment(k)

    def covariance(self) -> Array:
        """The covariances of the columns.

        Returns:
            A matrix of the shape `(d, d)`.
        """
        return _evaluate(queries.covariance, self._mixture)

    def correlation(self) -> Array:
        """Pearson's correlations of the columns.

        Returns:
            A matrix of the shape `(d, d)`. A constant column has 0 with every other.
        """
        return _evaluate(queries.correlation, self._mixture)

    @standard_promotion()
    def total_tvar(self, p: ArrayLike) -> Array:
        """The TVaR of the sum of the margins, computed without sampling.

        Each box that the VaR passes through adds an error of at most 4e-6 × d × the sum of its
        sides × its weight / (1 - p).

        Args:
            p: Levels from 0 to 1, of any shape.

        Returns:
            An array of the shape of `p`.
        """
        levels = check_levels("the level p", p)
        return (traced_tvar if is_traced((self, levels)) else host_tvar)(self._mixture, levels)

    def _summed(self) -> SummedBoxes:
        if is_traced(self):
            raise InputTypeError(
                "a tree's total cannot be made under jit, vmap or grad; total_tvar can"
            )
        return SummedBoxes(self._mixture)

    def _total_of(self, summed: SummedBoxes) -> PWL:
        x, y, survival = summed.bands.points()
        return PWL(x, y, survival=survival, error=np.inf, weight=self._size)

    @property
    def _size(self) -> int:
        return 1 if self.report is None else self.report.size

    def total(self) -> PWL:
        """The distribution of the sum of the margins, computed without sampling.

        Returns:
            A single `PWL` with the mean and the atoms of the boxes' sum, and its TVaR deviations to
            about 1e-4. Its `error` is infinite, because a tree is compared with its sample only at
            the levels in its `report`.
        """
        return self._total_of(self._summed())

    def _column(self, column: int | str) -> int:
        if isinstance(column, str):
            if column not in (self.names or ()):
                raise KeyError(f"no column is named {column!r}")
            return (self.names or ()).index(column)
        if not -self.num_dimensions <= operator.index(column) < self.num_dimensions:
            raise IndexError(f"there is no column {column} among {self.num_dimensions}")
        return operator.index(column) % self.num_dimensions

    @standard_promotion()
    def marginals(self) -> PWL:
        """The exact distribution of each column of the boxes.

        Returns:
            A `PWL` with the batch shape `(d,)`. Its `error` is infinite, because a tree is compared
            with its sample only at the levels in its `report`.
        """
        m = self._mixture
        x, y, survival = traced_margins(m) if is_traced(m) else stack_points(host_margins(m))
        return PWL(x, y, survival=survival, error=np.inf, weight=self._size, names=self.names)

    @overload
    def marginal(self, columns: int | str) -> PWL: ...  # type: ignore[overload-overlap]
    @overload
    def marginal(self, columns: Sequence[int | str]) -> "PWC": ...
    def marginal(self, columns: Any) -> "PWL | PWC":
        """The distribution of one column, or the joint distribution of several.

        Args:
            columns: One position or name, or a list of them.

        Returns:
            A `PWL` for one column. For a list, a `PWC` without splits, whose boxes may overlap.
        """
        if np.ndim(columns) == 0:
            return self.marginals()[self._column(columns)]
        chosen = np.array([self._column(column) for column in columns], int)
        if len(set(chosen)) != len(chosen) or not len(chosen):
            raise InputError(f"columns must be one or more different columns, not {columns!r}")
        names = self.names and [self.names[column] for column in chosen]
        return PWC(self.lower[:, chosen], self.upper[:, chosen], self.weights, names=names)

    def copula(self) -> Copula:
        """The dependence between the columns, apart from their margins.

        Returns:
            A `Copula`, which has `cdf(u)` and `sample(key, shape)`.
        """
        return Copula(self._mixture, _names=self.names)

    def to_text(self, *, max_depth: int | None = None) -> str:
        """The tree as indented rules.

        Args:
            max_depth: How many levels of splits to show; all by default.

        Returns:
            Text with a line for each branch: its rule, its probability and its boxes.
        """
        return export.to_text(self, max_depth)

    def to_dot(self, *, max_depth: int | None = None) -> str:
        """The tree as a graph for Graphviz.

        Args:
            max_depth: How many levels of splits to show; all by default.

        Returns:
            Text in the DOT language.
        """
        return export.to_dot(self, max_depth)

    def to_json(self) -> str:
        """The whole tree as JSON, with every float exact.

        Returns:
            The text of one object, which has `names`, `lower`, `upper`, `weights`, `splits` and
            `report`.
        """
        return export.to_json(self)

    def __repr__(self) -> str:
        return display.repr_text(self)

    def _repr_html_(self) -> str | None:
        return display.repr_html(self)
