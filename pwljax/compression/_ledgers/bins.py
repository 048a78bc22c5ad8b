"""A histogram of counts and sums that stands in for the sorted sample.

Bins are even near a median and then widen in proportion to the distance from it, 1,024 to a
doubling. The minimum and the maximum have bins of their own. All floats are float64, and `xp` is
NumPy or jax.numpy.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._kernel.arrays import bits_of, power_of_two
from .._kernel.ledger import Columns, LedgerHeader
from .sums import Cells, weighted_ledger

# From this length on, binning is faster than sorting.
LEAST_BINNED = 300_000
# Under this accuracy most bins would have to be split.
FINEST_BINNED = 5e-5
PROBES = 127
_BITS = 10
_OCTAVE = 2**_BITS
BINS, BINS_PER_BUNDLE = 33 * _OCTAVE, 16
# The minimum has the first bundle of bins to itself, and the maximum the last. `plan_bins` uses at
# most 32 doublings between them.
MAXIMUM_BIN = BINS - BINS_PER_BUNDLE
# An offset counts from the inner edge of its bin, which is 2**OFFSET_BITS wide.
OFFSET_BITS = np.finfo(np.float64).nmant - _BITS


class Binning(NamedTuple):
    """One sample's bins. The narrowest are `unit` wide, either side of `origin * unit`."""

    scale: Any
    unit: Any  # 1 / scale, which a GPU might not divide exactly
    origin: Any
    first_upper: Any  # the bin that starts at the origin
    minimum: Any
    maximum: Any


def probe(values: Any) -> Any:
    """A few values from all over a sample, enough to place its bins."""
    return values[:: max(len(values) // PROBES, 1)][:PROBES]


@jax.named_call
def plan_bins(xp: Any, probes: Any, minimum: Any, maximum: Any) -> Binning:
    """Bins that cover the range. Poor probes cost speed, never accuracy.

    NumPy takes several members at once, with a row of probes for each.
    """
    quartiles = np.arange(1, 4) * probes.shape[-1] // 4
    if xp is np:
        lower, median, upper = np.sort(probes).T[quartiles]
    else:
        # The quartiles are found by counting, since sorting is slow under XLA on a CPU.
        lesser = (probes < probes[:, None]).sum(axis=1)
        lower, median, upper = jnp.where(lesser <= quartiles[:, None], probes, minimum).max(axis=1)
    deviation = xp.abs(probes - median[..., None]).mean(axis=-1)
    typical = xp.where(upper > lower, (upper - lower) / 4, deviation)
    down, up = median - minimum, maximum - median
    # Keep the octaves within the table, and the edges representable.
    least = xp.maximum(xp.sqrt(down) * xp.sqrt(up) * 2.0**-14, xp.maximum(down, up) * 2.0**-28)
    least = xp.maximum(least, xp.abs(median) * 2.0 ** (2 - OFFSET_BITS))
    exponent = xp.frexp(xp.maximum(typical / 2, least))[1]
    scale, unit = (power_of_two(sign * (_BITS - exponent), probes.dtype) for sign in (1, -1))
    origin = xp.floor(median * scale) + 0.0  # adding zero turns -0.0 into 0.0
    octaves_down = xp.frexp(origin - xp.floor(minimum * scale) + _OCTAVE)[1] - _BITS
    first_upper = BINS_PER_BUNDLE + _OCTAVE * octaves_down
    return Binning(scale, unit, origin, first_upper, minimum + 0.0, maximum + 0.0)


def locate(binning: Binning, values: Array) -> tuple[Array, Array]:
    """Each value's bin, and its offset as a whole number."""
    scaled, bits = values * binning.scale, bits_of(values)
    # The middle of the value's narrowest step is exact, so rounding moves none across an edge.
    middle = jnp.floor(scaled) - (binning.origin - 0.5)
    leading = bits_of(jnp.abs(middle) + _OCTAVE) & (-1 << OFFSET_BITS)
    offset = bits_of(jnp.abs(scaled - binning.origin) + _OCTAVE) - leading
    outward = (leading - np.float64(_OCTAVE).view(np.int64)) >> OFFSET_BITS
    bins = binning.first_upper + jnp.where(middle < 0, ~outward, outward)
    # The ends are found by their bits, since XLA compares subnormal floats as if they were zero.
    bits = jnp.where(bits == np.float64(-0.0).view(np.int64), 0, bits)
    bins = jnp.where(bits == bits_of(binning.maximum), MAXIMUM_BIN, bins)
    return jnp.where(bits == bits_of(binning.minimum), 0, bins).astype(jnp.int32), offset


def _step_edges() -> np.ndarray:
    """The edges of the bins either side of the origin, in units of the narrowest."""
    outward = np.arange(BINS + 1)
    upper = np.ldexp(_OCTAVE + outward % _OCTAVE, outward // _OCTAVE) - _OCTAVE
    return np.append(-upper[:0:-1], upper).astype(np.float64)


_STEP_EDGES = _step_edges()


def bins_as_cells(
    xp: Any, binning: Binning, bins: Any, weight: Any, offsets: Any, span: Any = 1
) -> Cells:
    """The given bins as cells. A bin holds no value as great as its `high`.

    A cell may `span` several bins of one width. Its offsets then count in units of the whole span.
    """
    step_edges, unit = xp.asarray(_STEP_EDGES), binning.unit
    place = bins + (BINS - binning.first_upper)
    lower, upper = step_edges[place], step_edges[place + span]
    share = offsets * 2.0**-OFFSET_BITS
    excess = xp.where(lower < 0, weight - share, share) * ((upper - lower) * unit)
    edge = xp.where(bins == MAXIMUM_BIN, binning.maximum, (binning.origin + lower) * unit)
    low = xp.maximum(edge, binning.minimum)
    is_end = (bins == 0) | (bins == MAXIMUM_BIN)
    high = xp.where(is_end, low, xp.minimum((binning.origin + upper) * unit, binning.maximum))
    return Cells(low, high, weight, xp.where(is_end, 0, excess - weight * (low - edge)))


def narrowed(xp: Any, cells: Cells, least_weight: Any) -> Cells:
    """Tighter bounds for cells of few values: even the lightest cannot lie far from their mean."""
    span = cells.high - cells.low
    excess = xp.minimum(xp.maximum(cells.excess, 0), cells.weight * span)
    # On a device the lightest weighs 1, a constant, so these divisions are compiled away.
    high = xp.minimum(cells.high, cells.low + excess / least_weight)
    low = xp.clip(cells.high - (cells.weight * span - excess) / least_weight, cells.low, high)
    return Cells(low, high, cells.weight, excess - cells.weight * (low - cells.low))


def binned_ledger(
    xp: Any, binning: Binning, cells: Cells, least_weight: Any
) -> tuple[Columns, LedgerHeader]:
    """The ledger of cells that came from bins, with the rounding of the offsets in its noise."""
    columns, header = weighted_ledger(xp, narrowed(xp, cells, least_weight))
    reach = _OCTAVE * binning.unit + xp.abs(binning.origin * binning.unit - header.pivot)
    rounding = (
        16 * np.finfo(reach.dtype).eps * reach / xp.where(header.spread > 0, header.spread, np.inf)
    )
    is_rounded = (cells.low < cells.high).any(axis=-1)
    return columns, header._replace(noise=header.noise + rounding * is_rounded)
