"""Ledgers by bins on a device. Each function takes one member."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .._kernel.barriers import materialized
from .._kernel.ledger import Columns, LedgerHeader
from .bins import BINS, MAXIMUM_BIN, PROBES, binned_ledger, bins_as_cells, plan_bins
from .doubts import may_hold_atom, too_wide, too_wide_for_var
from .sums import noise_of
from .tally import VALUES_PER_TABLE, tables_at_once, tables_in_slices


def binned_on_device(
    values: Array,
    size: Array,
    accuracy: Array,
    var_accuracy: ArrayLike,
    atom_share: ArrayLike,
    *,
    for_gpu: bool,
) -> tuple[Columns, LedgerHeader, Array]:
    """The ledger of the first `size` values, and whether it will do in place of the sort.

    The values beyond those must lie within their range.
    """
    ends = jnp.stack([values.min(), values.max()])
    probes = values[jnp.arange(PROBES) * (size // PROBES)]
    binning = materialized(plan_bins(jnp, probes, *jnp.where(ends == 0, 0, ends)))
    tables = (tables_at_once if for_gpu else tables_in_slices)(binning, values, size)
    counts, offsets = tables[..., 0].sum(axis=0), tables[..., 1].astype(values.dtype).sum(axis=0)
    places = jnp.where(counts > 0, jnp.cumsum(counts > 0) - 1, BINS)
    bins = jnp.full(BINS, MAXIMUM_BIN).at[places].set(jnp.arange(BINS), mode="drop")
    weight = jnp.where(jnp.arange(BINS) < (counts > 0).sum(), counts[bins], 0).astype(values.dtype)
    cells = bins_as_cells(jnp, binning, bins, weight, offsets[bins])
    columns, header = binned_ledger(jnp, binning, cells, 1)
    mass, lightest = weight / weight.sum(), 1 / weight.sum()
    doubtful = too_wide(jnp, columns, header, mass, accuracy)
    doubtful |= may_hold_atom(jnp, cells, mass, lightest, atom_share)
    doubtful |= too_wide_for_var(jnp, columns, header, var_accuracy)
    additions = -(-size // VALUES_PER_TABLE)
    noise = header.noise + jnp.where(header.noise > 0, noise_of(values.dtype, additions / 4), 0)
    noise = noise.astype(values.dtype)
    return columns, header._replace(noise=noise), ~doubtful.any() & (noise < accuracy / 16)
