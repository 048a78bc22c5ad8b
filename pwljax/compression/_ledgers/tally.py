"""Filling a sample's bins, for batches and streams on the host and for devices.

A *table* has a row for each bin: the weight of its values, and the weighted sum of their offsets.
Without weights both are integers, so they do not depend on the order in which a device adds them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._kernel.barriers import materialized
from .bins import BINS, MAXIMUM_BIN, OFFSET_BITS, Binning, locate

# So many offsets can be added before their integer overflows.
VALUES_PER_TABLE = 2 ** (62 - OFFSET_BITS)
SLICE = 2**12  # stays in a CPU's cache between the steps of a tally
# Rounding can carry an offset a little past the end of its bin.
_PACKED_BITS = OFFSET_BITS + 2


class ValueRun(NamedTuple):
    """Neighbouring values in an array, at most VALUES_PER_TABLE."""

    start: Any
    size: Any
    row: Any = 0  # of `BinTally.bins`, from which their bins are written


class BinTally(NamedTuple):
    """What a pass over some values found."""

    table: Array
    squares: Array  # the weighted sum of the squared distances from the origin
    bins: Any  # of each value, as (slices, SLICE); None unless they were asked for


def _added(table: Array, slots: Array, offsets: Array, weights: Array | None = None) -> Array:
    entries = (jnp.ones_like(offsets), offsets) if weights is None else (weights, weights * offsets)
    # Indexing with `at` would widen the slots in a further pass.
    by_rows = jax.lax.ScatterDimensionNumbers((1,), (0,), (0,))
    return jax.lax.scatter_add(table, slots[:, None], jnp.stack(entries, 1), by_rows, mode="drop")


def slices_for(size: Any) -> Any:
    return (size + SLICE - 1) // SLICE


def tally_in_slices(
    binning: Binning,
    values: Array,
    weights: Array | None,
    run: ValueRun,
    slices: Any,
    bins: Array | None = None,
) -> BinTally:
    """For a CPU: the table of a run. If `bins` is given, each value's bin is written into it.

    It reads so many whole `slices`, and the arrays must go on that far. What follows the run counts
    as the minimum, and is taken out at the end.
    """
    origin = binning.origin * binning.unit

    def slice_of(column: Array, number: Array, padding: Any) -> Array:
        first = run.start + number * SLICE
        part = jax.lax.dynamic_slice_in_dim(column, first, SLICE, allow_negative_indices=False)
        return jnp.where(jnp.arange(SLICE) < run.size - number * SLICE, part, padding)

    def add_slice(number: Array, sums: BinTally) -> BinTally:
        (table, squares, bins), part = sums, slice_of(values, number, binning.minimum)
        weight = None if weights is None else slice_of(weights, number, 0)
        # As one number the bin and the offset are found in one vectorized pass, and not in two.
        own, offsets = locate(binning, part)
        packed = materialized(own.astype(int) << _PACKED_BITS | offsets)
        own = materialized((packed >> _PACKED_BITS).astype(np.uint16))
        if bins is not None:
            row = run.row + number
            bins = jax.lax.dynamic_update_index_in_dim(
                bins, own, row, 0, allow_negative_indices=False
            )
        more = jnp.where(own == 0, 0, (part - origin) ** 2)
        squares += more if weight is None else weight * more
        return BinTally(_added(table, own, packed & 2**_PACKED_BITS - 1, weight), squares, bins)

    blank = BinTally(
        jnp.zeros((BINS, 2), int if weights is None else float), jnp.zeros(SLICE), bins
    )
    table, squares, bins = jax.lax.fori_loop(0, slices, add_slice, blank)
    at_minimum = materialized(table[0, 0] + (run.size - slices * SLICE if weights is None else 0))
    table = materialized(table.at[0, 0].set(at_minimum))
    return BinTally(table, squares.sum() + at_minimum * (binning.minimum - origin) ** 2, bins)


def tables_in_slices(binning: Binning, values: Array, size: Array) -> Array:
    """For a CPU: the tables of the first `size` values, one for each VALUES_PER_TABLE."""
    tables = -(-values.size // VALUES_PER_TABLE)
    count = -(-values.size // (tables * SLICE))
    padded = jnp.pad(values, (0, tables * count * SLICE - values.size))

    def table_from(start: Array) -> Array:
        run = ValueRun(start, jnp.clip(size - start, 0, count * SLICE))
        return tally_in_slices(binning, padded, None, run, count).table

    return jax.lax.map(table_from, count * SLICE * jnp.arange(tables))


def tables_at_once(binning: Binning, values: Array, size: Array) -> Array:
    """For a GPU: as many tables, by one scatter."""
    tables, place = -(-values.size // VALUES_PER_TABLE), jnp.arange(values.size, dtype=jnp.int32)
    bins, offsets = locate(binning, values)
    # Zeros and limits are often most of a sample, and their additions would queue at one address.
    ends = np.array([0, MAXIMUM_BIN])
    at_ends = jnp.sum((bins == ends[:, None]) & (place < size), axis=1, dtype=offsets.dtype)
    is_inner = (bins > 0) & (bins < MAXIMUM_BIN) & (place < size)
    slots = jnp.where(is_inner, place // VALUES_PER_TABLE * BINS + bins, tables * BINS)
    blank = jnp.zeros((tables * BINS, 2), offsets.dtype).at[ends, 0].set(at_ends)
    return _added(blank, slots, offsets).reshape(tables, BINS, 2)
