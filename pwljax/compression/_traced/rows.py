"""The fits of a matrix of samples, or of a row of tallies, on one platform."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...distributions import Points
from .._kernel.arrays import AnyArray, magnitude_bits, power_of_two
from .._kernel.barriers import materialized
from .attempts import Request, fit_ledgers, rank_at
from .ledgers import MOST_ATOMS, SAMPLE_BINS, joined_ledgers, sorted_ledgers, tally_ledgers
from .margins import TallyLedger, accuracy_to_ask, error_with_margins, tally_ledger
from .tallies import TierTally
from .tiers import SKETCH_TIERS

# From this length on, binning a sample is faster than sorting it.
_LEAST_BINNED = 300_000
# More points than this are only of use at an accuracy that bins cannot give.
_MOST_BINNED_POINTS = 512


class CellRanks(NamedTuple):
    """For the gradient: the key of each cell's least value, and the rank of its middle one."""

    least: Int[AnyArray, "*members cells"]
    middle: Int[AnyArray, "*members cells"]


class RowFits(NamedTuple):
    """The error is infinite where no fit was found, and NaN where the input was bad."""

    points: Points
    rank: Int[AnyArray, "*members points"]
    error: Float[AnyArray, "*members"]
    mean_error: Float[AnyArray, "*members"]
    cells: CellRanks


def count_cells(rows: Array | TierTally, request: Request) -> int:
    """The length of each member's `CellRanks`. Only a sample that is binned has any."""
    if isinstance(rows, TierTally) or request.levels or request.capacity > _MOST_BINNED_POINTS:
        return 0
    return SAMPLE_BINS if rows.shape[1] >= _LEAST_BINNED else 0


def _no_cells(members: int, dtype: np.dtype) -> CellRanks:
    return CellRanks(*(jnp.zeros((members, 0), kind) for kind in (f"i{dtype.itemsize}", np.int32)))


def _normalized(samples: Array) -> tuple[Array, Array, Array]:
    """Rows scaled to about one by a power of two, the factors that undo it, and their faults.

    A fault is NaN for a row that is not finite, infinite for one so small that XLA reads some of
    its digits as zero, and otherwise zero.
    """
    info = np.finfo(samples.dtype)
    # The magnitudes are compared by their bits, since a maximum of floats can lose NaN.
    bits = magnitude_bits(samples).max(axis=1, keepdims=True)
    magnitude = jax.lax.bitcast_convert_type(bits, samples.dtype)
    is_finite = jnp.isfinite(magnitude)
    exponent = jnp.frexp(jnp.where(is_finite, magnitude, 1))[1].clip(
        3 - info.maxexp, info.maxexp - 3
    )
    shrink, restore = materialized(
        [power_of_two(sign * exponent, samples.dtype) for sign in (-1, 1)]
    )
    is_tiny = (bits > 0) & (magnitude < info.tiny / info.eps)
    fault = jnp.where(is_finite, jnp.where(is_tiny, jnp.inf, 0), jnp.nan)
    return jnp.where(is_finite, samples * shrink, 0), restore, fault[:, 0]


def _fit_sorted(samples: Array, accuracy: Array, request: Request, for_gpu: bool) -> RowFits:
    (members, size), (samples, restore, fault) = samples.shape, _normalized(samples)
    ledgers = sorted_ledgers(samples, min(request.capacity // 2, MOST_ATOMS, size), for_gpu)
    points, rank, error = fit_ledgers(ledgers, accuracy, size, request, for_gpu)
    points, cells = points._replace(x=points.x * restore), _no_cells(members, samples.dtype)
    return RowFits(points, rank, error + fault, jnp.zeros_like(error), cells)


def _fit_binned(
    binned: TallyLedger, accuracy: Array, size: int, request: Request, for_gpu: bool
) -> RowFits:
    ledgers, margins = (
        joined_ledgers(binned, min(request.capacity // 2, MOST_ATOMS)),
        binned.margins,
    )
    asked = accuracy_to_ask(margins, accuracy)
    points, rank, error = fit_ledgers(ledgers, asked, size, request, for_gpu)
    error = error_with_margins(margins, error)
    points = points._replace(x=points.x * margins.restore[:, None])
    return RowFits(points, rank, error, margins.mean_error, _no_cells(len(error), error.dtype))


def fit_together(
    rows: Array | TierTally, accuracy: Array, request: Request, for_gpu: bool
) -> RowFits:
    """Fit each row in the type of `accuracy`. Long samples are binned, and short ones sorted."""
    if isinstance(rows, TierTally):
        binned = jax.vmap(lambda row, each: tally_ledger(row, SKETCH_TIERS, each))(rows, accuracy)
        return _fit_binned(binned, accuracy, 0, request, for_gpu)
    if not count_cells(rows, request):
        return _fit_sorted(rows, accuracy, request, for_gpu)
    binned, size = tally_ledgers(rows, accuracy, for_gpu), rows.shape[1]
    starts = rank_at(binned.columns.below, binned.columns.above, size)
    stops = jnp.pad(starts[:, 1:], ((0, 0), (0, 1)), constant_values=size)
    middle = jnp.minimum(starts + jnp.maximum(stops - starts - 1, 0) // 2, size - 1)
    fits = _fit_binned(binned, accuracy, size, request, for_gpu)
    return fits._replace(cells=CellRanks(binned.least, middle))
