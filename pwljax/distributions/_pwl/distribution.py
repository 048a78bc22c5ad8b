"""The piecewise linear distribution."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from ..._support.checks import check_choice, check_levels, check_number, check_numbers, checked_key
from ..._support.labels import by_name, in_order_of, row_labels
from ..._support.precision import frozen, is_traced, standard_promotion
from . import display, queries
from .batched import affine, draw_samples, narrow_drift, narrow_error
from .checks import checked_names, checked_points, leaf_like
from .evaluation import evaluate
from .provenance import Provenance
from .queries import Points

# A figure stays exact while its rounding is under this share of the standard deviation.
_STILL_EXACT = 1e-9
_FLOAT32_EPS = float(np.finfo(np.float32).eps)


class PWL(eqx.Module):
    """A batch of distributions whose cdfs join the points (x, y) by straight lines.

    Definition 2.1 of Arbenz and Guevara-Alarcón (2016). Equal x make an atom, equal y a gap. A
    query gives `batch_shape + argument_shape`: NumPy float64 when called eagerly, and JAX arrays
    in the caller's precision under jit, vmap or grad.

    Args:
        x: Values that never decrease, `(..., K)`. Pad by repeating the last point.
        y: Levels that rise from 0 to 1, broadcast against `x`.
        survival: `1 - y`, if it is known more precisely than that subtraction gives it.
        error: A bound on the relative error of each TVaR deviation against a source sample.
            With 0 the points stand for themselves, and no report ties them to a sample.
        var_error: A bound on the error of each VaR against that sample; see `var_error`.
        weight: The size of that sample, or the sum of its weights.
        names: One name for each member of a one-dimensional batch, or one for a single member.
    """

    x: Float[Array, "*batch points"]
    y: Float[Array, "*batch points"]
    survival: Float[Array, "*batch points"]
    weight: Float[Array, "*batch"]
    _error: Float[Array, "*batch"]
    _var_error: Float[Array, "*batch"]
    # A float, so that jax.grad accepts the whole tree.
    _status: Float[Array, "*batch"]
    # 1 where `error` is measured against a sample, and 0 where against points given by hand.
    _tied: Float[Array, "*batch"]
    # How far coarser or larger points, since widened or shifted, left the mean from the sample's.
    _drift: Float[Array, "*batch"]
    _names: tuple[str, ...] | None = eqx.field(static=True)
    # Not a field: points that went through jit, or any map of the leaves, are no longer attested.
    _provenance: ClassVar[Provenance | None] = None
    _places: ClassVar[dict[str, int] | None] = None
    # These make `array * d` and `series * d` reach `__rmul__`.
    __pandas_priority__: ClassVar[int] = 5000
    __array_ufunc__: ClassVar[None] = None

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        survival: Any = None,
        error: Any = 0.0,
        var_error: Any = math.inf,
        weight: Any = 1.0,
        names: Sequence[str] | None = None,
    ) -> None:
        listed = None if isinstance(names, str) else names
        given = {"error": error, "var_error": var_error, "weight": weight}
        figures = {name: by_name(name, value, listed) for name, value in given.items()}
        x, y, survival, error, var_error, weight = checked_points(x, y, survival, **figures)
        self._hold(Points(x, y, survival), error, var_error, weight, names)

    @classmethod
    def _of_checked(
        cls,
        x: Any,
        y: Any,
        survival: Any,
        *,
        error: Any,
        var_error: Any,
        weight: Any,
        names: Sequence[str] | None,
    ) -> Self:
        """Take valid read-only float64 points of one shape, which are not copied or checked."""
        error, var_error, weight = (
            frozen(np.broadcast_to(value, x.shape[:-1])) for value in (error, var_error, weight)
        )
        d = object.__new__(cls)
        d._hold(Points(x, y, survival), error, var_error, weight, names)
        return d

    def _hold(self, points: Points, error: Any, var_error: Any, weight: Any, names: Any) -> None:
        fields = {
            **points._asdict(),
            "weight": weight,
            "_error": error,
            "_var_error": var_error,
            "_status": leaf_like(error, 0),
            "_tied": leaf_like(error, error > 0),
            "_drift": leaf_like(error, 0),
            "_names": checked_names(names, points.x.shape[:-1]),
            # Equinox gives a module another tree structure once it has an attribute besides fields.
            "_provenance": None,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _attested(self, provenance: Provenance | None) -> Self:
        """Attach provenance to a result that has just been built, which ties it to its samples."""
        object.__setattr__(self, "_provenance", provenance)
        return self if provenance is None else self._tied_where(True)

    def _tied_where(self, tied: Any) -> Self:
        """Say which members of a result that has just been built stand for a sample."""
        object.__setattr__(self, "_tied", leaf_like(self._error, tied))
        return self

    def _drifted(self, drift: Any) -> Self:
        """Say how far the means of a result that has just been built may be from its samples'."""
        object.__setattr__(self, "_drift", leaf_like(self._error, drift))
        return self

    @property
    def _mean_error(self) -> Array:
        """A bound on the error of the mean, beyond the last digits of float64."""
        if self.x.dtype == np.float64:
            return self._drift
        return narrow_drift(*self._points, self._drift)

    @property
    def provenance(self) -> Provenance | None:
        """The settings of `compress`, and each sample's exact statistics and hash, if known."""
        return self._provenance

    @property
    def _points(self) -> Points:
        return Points(self.x, self.y, self.survival)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch; `()` for a single distribution."""
        return self.x.shape[:-1]

    @property
    def names(self) -> tuple[str, ...] | None:
        """The members' names, if they have any."""
        # vmap changes the batch's shape and leaves static fields as they were.
        matches = self._names is not None and len(self._names) == math.prod(self.batch_shape)
        return self._names if matches else None

    @property
    def error(self) -> Float[Array, "*batch"]:
        """A certified bound on the relative error of the TVaR deviation, at every level.

        It is the error of compression, not of Monte Carlo sampling. In float32 it includes the
        rounding of the points.
        """
        if self.x.dtype == np.float64:
            return self._error[()]
        return narrow_error(*self._points, self._error)

    @property
    def var_error(self) -> Float[Array, "*batch"]:
        """A certified bound on the error of the VaR, or infinity where none was asked for.

        At every level and on both sides, the fit's VaR differs from the sample's by at most
        `var_error` × max(|VaR of the sample|, mean |X|).
        """
        if self.x.dtype == np.float64:
            return self._var_error[()]
        return jnp.full_like(self._var_error, jnp.inf)

    @property
    def status(self) -> Array:
        """What `fit` found: 0 for success, 1 for accuracy not reached, 2 for invalid input."""
        return self._status.astype(np.int32)[()]

    @property
    def num_points(self) -> Array:
        """The number of points of each member, without padding."""
        return queries.count_points(self._points)

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError("a single distribution has no length")
        return self.batch_shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def _positions(self) -> dict[str, int]:
        if self._places is None:
            places = {name: place for place, name in enumerate(self.names or ())}
            object.__setattr__(self, "_places", places)
        return self._places or {}

    def _position(self, name: str) -> int:
        if name not in self:
            raise KeyError(f"no member is named {name!r}")
        return self._positions()[name]

    def __contains__(self, member: object) -> bool:
        """Whether a member has this name."""
        return member in (self._positions() if isinstance(member, str) else iter(self))

    def __getitem__(self, index: Any) -> Self:
        """Select members by name, a list of names, or any NumPy index of the batch."""
        if row_labels(index) is not None:
            is_mask = index.dtype == bool
            index = np.asarray(
                by_name("the mask", index, self.names) if is_mask else index
            ).tolist()
        if isinstance(index, str):
            position = self._position(index)
            index = position if self.batch_shape else ()
        elif isinstance(index, list):
            index = np.array([self._position(i) if isinstance(i, str) else i for i in index])
        on_batch = index if isinstance(index, tuple) else (index,)
        traced = is_traced(index)

        def select(leaf: Any) -> Any:
            where = on_batch + (slice(None),) * (leaf.ndim - len(self.batch_shape))
            if traced or isinstance(leaf, jax.Array):
                return jnp.asarray(leaf)[where]
            return frozen(np.asarray(leaf)[where], leaf.dtype)

        chosen = jax.tree.map(select, self)
        names = None
        if self.names is not None and not traced and len(chosen.batch_shape) <= 1:
            positions = np.arange(len(self.names)).reshape(self.batch_shape)[index]
            names = tuple(self.names[position] for position in np.ravel(positions))
        object.__setattr__(chosen, "_names", names)
        known = self.provenance is not None and not traced
        return chosen._attested(self.provenance[index] if known and self.provenance else None)

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """One member's x and y, without padding."""
        if self.batch_shape:
            raise ValueError("points() needs a single member; choose one with d[i] or d[name]")
        count = int(self.num_points)
        return np.array(self.x)[:count], np.array(self.y)[:count]

    def support(self) -> tuple[Array, Array]:
        """The least and the greatest possible value."""
        return evaluate(queries.support, self._points)

    def mean(self) -> Array:
        """The expected value."""
        return evaluate(queries.mean, self._points)

    def variance(self) -> Array:
        """The variance of the fit. `provenance.std` has the sample's own spread."""
        return evaluate(queries.variance, self._points)

    def std(self) -> Array:
        """The standard deviation of the fit."""
        return evaluate(queries.std, self._points)

    def skewness(self) -> Array:
        """The third standardized moment; zero for a constant."""
        return evaluate(queries.skewness, self._points)

    def moment(self, k: float) -> Array:
        """E X^k, for a static k from 0 to 100. A fractional k gives NaN if X can be negative."""
        return evaluate(queries.moment, self._points, options=(check_number("k", k, 0, 100),))

    def cdf(self, t: ArrayLike) -> Array:
        """P(X <= t); an atom at t is included."""
        return evaluate(queries.cdf, self._points, check_numbers("t", t))

    def sf(self, t: ArrayLike) -> Array:
        """P(X > t), accurate however small it is."""
        return evaluate(queries.sf, self._points, check_numbers("t", t))

    def pdf(self, t: ArrayLike) -> Array:
        """The density of the continuous part, just to the right of t. Atoms add nothing to it."""
        return evaluate(queries.pdf, self._points, check_numbers("t", t))

    def quantile(self, p: ArrayLike, side: str = "lower") -> Array:
        """The VaR at level p; at a gap, its "lower" or "upper" end. `error` does not bound it."""
        check_choice("side", side, ("lower", "upper"))
        rounding = _FLOAT32_EPS if getattr(p, "dtype", None) == np.float32 else 0.0
        return evaluate(queries.quantile, self._points, _level(p), options=(side, rounding))

    def tvar(self, p: ArrayLike, tail: str = "upper") -> Array:
        """The mean of the worst 1 - p or, for the "lower" tail, of the lowest p."""
        check_choice("tail", tail, ("upper", "lower"))
        return evaluate(queries.tvar, self._points, _level(p), options=(tail,))

    def stop_loss(self, retention: ArrayLike) -> Array:
        """E (X - retention)+."""
        return self.layer(_finite("retention", retention), np.inf)

    def layer(self, attachment: ArrayLike, limit: ArrayLike) -> Array:
        """The expected loss to the layer of width `limit` above `attachment`."""
        limit = in_order_of(attachment, limit, "the attachments and the limits")
        bounds = _finite("attachment", attachment), check_numbers("limit", limit, 0)
        return evaluate(queries.layer, self._points, *bounds)

    def sample(self, key: Array | int, shape: int | Sequence[int] = ()) -> Array:
        """Independent draws from each member, `batch_shape + shape`, differentiable in x.

        `key` is a key of `jax.random`, or a seed.
        """
        counts = tuple(map(int, np.atleast_1d(shape)))
        return draw_samples(self._points, checked_key(key), shape=counts)

    def _for_members(self, name: str, value: Any) -> Any:
        return _finite(name, by_name(name, value, self.names if self.batch_shape else None))

    @standard_promotion()
    def _transformed(self, factor: Any, amount: Any) -> Self:
        """Keeps the tie, the errors with the new rounding, and outside a trace the provenance."""
        # An eager call widens float32 points, whose rounding must be in the errors already.
        traced = is_traced((self, factor, amount))
        errors = (self._error, self._drift) if traced else (self.error, self._mean_error)
        x, y, survival, error, drift = affine(*self._points, *errors, factor, amount)
        names = self.names if x.shape == self.x.shape else None
        if not is_traced(x) and not np.isfinite(x).all():
            raise ValueError("the shifted or scaled points are not finite")
        moved = type(self)(x, y, survival=survival, error=error, weight=self.weight, names=names)
        moved = eqx.tree_at(lambda d: d._status, moved, moved._status + self._status)
        moved = moved._drifted(drift)
        known = None
        if self.provenance is not None and not is_traced(x):
            known = self.provenance._transformed(*map(np.asarray, (factor, amount)))
            if np.any((known.std > 0) & (drift > _STILL_EXACT * known.std)):
                known = None
        return moved._tied_where(self._tied > 0)._attested(known)

    def shift(self, amount: ArrayLike) -> Self:
        """The distribution of X + amount; `amount` broadcasts, or is matched by name."""
        return self._transformed(1.0, self._for_members("amount", amount))

    def scale(self, factor: ArrayLike) -> Self:
        """The distribution of factor × X, likewise. A negative factor mirrors the exact levels."""
        return self._transformed(self._for_members("factor", factor), 0.0)

    def __neg__(self) -> Self:
        return self.scale(-1.0)

    def __add__(self, amount: ArrayLike) -> Self:
        if isinstance(amount, PWL):
            raise TypeError("a sum of risks needs their dependence, which two PWLs do not hold")
        return self.shift(amount)

    def __sub__(self, amount: ArrayLike) -> Self:
        return self + -self._for_members("amount", amount)

    def __rsub__(self, amount: ArrayLike) -> Self:
        return -self + amount

    def __mul__(self, factor: ArrayLike) -> Self:
        return self.scale(factor)

    def __truediv__(self, divisor: ArrayLike) -> Self:
        return self.scale(1 / self._for_members("divisor", divisor))

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str | None:
        return display.as_html(self)


def _level(p: Any) -> Any:
    return check_levels("the level p", p)


def _finite(name: str, value: Any) -> Any:
    return check_numbers(name, value, closed=False)


def stack_points(members: Sequence[Sequence[np.ndarray] | np.ndarray]) -> np.ndarray:
    """Ragged (x, y, survival) triples as one array of the shape (3, members, K), padded."""
    stacked = np.empty((3, len(members), max(len(member[0]) for member in members)))
    for row, member in enumerate(members):
        count = len(member[0])
        stacked[:, row, :count] = member
        stacked[:, row, count:] = stacked[:, row, count - 1 : count]
    return stacked
