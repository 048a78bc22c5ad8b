"""Ledgers of equally likely values by bins, for several members at once.

Most of a sample needs far fewer cells than bins, so a bundle of bins serves as one cell. Near
the ends of the sample, bundles are opened into their bins. A cell that hides something that the fit
needs, such as an exact level, is opened into its values by a second look at them.
"""

from typing import NamedTuple

import numpy as np

from ..._support.ragged import Ragged
from ..._support.runs import joined, places_in
from ...distributions import Settings
from .._fits import Sources
from .._kernel.arrays import select
from .._kernel.ledger import LedgerHeader
from .atoms import atom_share, least_mass, weighted_atoms
from .bins import BINS, BINS_PER_BUNDLE, PROBES, Binning, binned_ledger, bins_as_cells, plan_bins
from .book import Book, BookEntries, moments_of
from .doubts import doubtful_cells, may_hold_atom
from .host_bins import BUNDLES, Bundles, TalliedMembers
from .sums import Cells, power_of_two_for
from .tally import VALUES_PER_TABLE

# From this many values that are not zero, bundles are faster than sorting.
LEAST_BUNDLED = 40_000
# Zeros leave room for fewer members in a chunk, which then share the fixed cost of a tally. So a
# member needs one more value for this many zeros, up to those that fill a chunk.
_ZEROS_PER_VALUE = 6
# Under this accuracy too many bundles would have to be opened.
_FINEST_BUNDLED = 5e-4
# A bundle hides at most about 1/250 of the depth, times its count over the count beyond it. So
# where that ratio is under this multiple of the accuracy, it uses under a sixth of the accuracy.
_BUNDLE_SHARE_PER_ACCURACY = 40
_MOST_ROUNDS = 3


class _ChunkCells(NamedTuple):
    """The cells of several members, end to end."""

    row: np.ndarray  # of the member in its chunk
    cells: Cells
    first: np.ndarray  # the cell's first bin
    span: np.ndarray  # the number of its bins


def suits_bundles(settings: Settings) -> bool:
    """Whether bundles are fine enough for these settings."""
    needs_values = settings.wasserstein is not None or settings.var_accuracy is not None
    return settings.accuracy >= _FINEST_BUNDLED and not needs_values


def _first_cells(binnings: Binning, bundles: Bundles) -> _ChunkCells:
    """For each member, its bundles that hold any values, or the bins of those that were opened."""
    # A slot numbers the bins of all members in a row. A bundle stands in the slot of its first bin.
    member, place = np.nonzero(bundles.opened < BUNDLES)
    opened = BUNDLES * member + bundles.opened[member, place]
    bins = bundles.bins[member, place].reshape(-1, 2)
    filled = np.flatnonzero(bins[:, 0] > 0)
    is_closed = bundles.counts.ravel() > 0
    is_closed[opened] = False
    closed = np.flatnonzero(is_closed)
    bin_slots = (BINS_PER_BUNDLE * opened[:, None] + np.arange(BINS_PER_BUNDLE)).take(filled)
    slots = np.concatenate([BINS_PER_BUNDLE * closed, bin_slots])
    order = np.argsort(slots, kind="stable")
    weight, offsets = (
        np.concatenate([of_bundles.take(closed), of_bins[filled]], dtype=float)[order]
        for of_bundles, of_bins in zip((bundles.counts, bundles.offsets), bins.T, strict=True)
    )
    span, slots = np.where(order < closed.size, BINS_PER_BUNDLE, 1), slots[order]
    row = slots // BINS
    first = slots - BINS * row
    cells = bins_as_cells(np, select(binnings, row), first, weight, offsets, span)
    return _ChunkCells(row, cells, first, span)


def _single_values(row: np.ndarray, values: np.ndarray, weight: np.ndarray) -> _ChunkCells:
    return _ChunkCells(row, Cells(values, values, weight, 0 * weight), 0 * row, 0 * row)


def _in_order(*parts: _ChunkCells) -> _ChunkCells:
    whole = joined(parts)
    # NumPy orders complex numbers by their real parts first.
    keys = np.empty(whole.row.size, complex)
    keys.real, keys.imag = whole.row, whole.cells.low
    return select(whole, np.argsort(keys, kind="stable"))


def _opened(
    known: _ChunkCells, doubtful: np.ndarray, chunk: Ragged, tallied: TalliedMembers
) -> _ChunkCells:
    """Replace the doubtful cells by their values. Members for which sorting is faster drop out."""
    places = np.flatnonzero(doubtful)
    counts = np.bincount(known.row[places], known.cells.weight[places], len(chunk))
    stays = counts <= chunk.lengths / 2
    parents = select(known, places[stays[known.row[places]]])
    found = tallied.values_in(places_in(BINS * parents.row + parents.first, parents.span))
    values, row = np.concatenate(found), np.arange(len(found)).repeat(list(map(len, found)))
    firsts = np.flatnonzero((np.diff(row, prepend=-1) > 0) | (values != np.roll(values, 1)))
    weight = np.diff(firsts, append=float(values.size))
    kept = select(known, np.flatnonzero(stays[known.row] > doubtful))
    return _in_order(kept, _single_values(row[firsts], values[firsts], weight))


def _doubtful_by_counts(known: _ChunkCells, chunk: Ragged, settings: Settings) -> np.ndarray:
    """The cells that need no ledger to be doubted. That spares most members a second ledger."""
    cells, totals = known.cells, chunk.lengths + chunk.zeros
    lightest = (1 / totals)[known.row]
    doubtful = may_hold_atom(np, cells, cells.weight * lightest, lightest, atom_share(settings))
    if chunk.zeros.any():
        doubtful |= (cells.low <= 0) & (cells.high > 0) & (chunk.zeros > 0)[known.row]
    if levels := settings.exact_var + settings.exact_tvar:
        ranks = np.multiply.outer(levels, totals) + np.reshape([-0.5, 0.5], (2, 1, 1))
        ranks = ranks.clip(0.5, totals) + (np.cumsum(totals) - totals)
        doubtful[np.searchsorted(np.cumsum(cells.weight[:-1]), ranks)] = True
    return doubtful & (cells.low < cells.high)


def _in_rows(known: _ChunkCells) -> tuple[np.ndarray, Cells]:
    """The rows that have cells, and their cells, each padded with its maximum at no weight."""
    starts = np.flatnonzero(np.append(True, known.row[1:] > known.row[:-1]))
    sizes = np.diff(starts, append=known.row.size)
    block = np.empty((4, sizes.size, sizes.max()))
    block[:2], block[2:] = known.cells.high[starts + sizes - 1, None], 0
    is_cell = np.arange(sizes.max()) < sizes[:, None]
    for rows, column in zip(block, known.cells, strict=True):
        rows[is_cell] = column
    return known.row[starts], Cells(*block)


def _variances(
    chunk: Ragged, rows: np.ndarray, header: LedgerHeader, origin: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """The variance among the binned values, plus what the zeros add. Apart they do not cancel."""
    count, zeros = chunk.lengths[rows], chunk.zeros[rows]
    total, mean = count + zeros, header.pivot + header.excess
    from_origin = header.pivot - origin + header.excess + mean * (zeros / count)
    return (squares - count * from_origin**2) / total + mean**2 * (zeros / count)


def _enter_some(
    book: Book,
    chunk: Ragged,
    binnings: Binning,
    members: np.ndarray,
    digests: np.ndarray,
    settings: Settings,
) -> list[int]:
    """Enter members that suit bins. Gives the rows of those that were entered."""
    limits = _BUNDLE_SHARE_PER_ACCURACY * settings.accuracy, 0.99 * atom_share(settings)
    tallied, entered = TalliedMembers(binnings, chunk, limits), []
    known = _first_cells(binnings, tallied.bundles)
    if (rows := np.flatnonzero(chunk.zeros)).size:
        known = _in_order(known, _single_values(rows, np.zeros(rows.size), chunk.zeros[rows]))
    to_open = _doubtful_by_counts(known, chunk, settings)
    # Each round opens cells, and enters the members whose ledgers then leave no doubt.
    for _ in range(_MOST_ROUNDS):
        if to_open.any():
            known = _opened(known, to_open, chunk, tallied)
        if not known.row.size:
            break
        rows, cells = _in_rows(known)
        binning, total = select(binnings, rows), (chunk.lengths + chunk.zeros)[rows]
        columns, header = binned_ledger(np, binning, cells, 1)
        doubtful = doubtful_cells(cells, (columns, header), total, np.ones(rows.size), settings)
        is_fine = np.count_nonzero(doubtful, axis=1) == 0
        waits = (cells.weight > 0) & ~is_fine[:, None]
        known, to_open = select(known, np.flatnonzero(waits[cells.weight > 0])), doubtful[waits]
        if not is_fine.any():
            continue
        if not is_fine.all():
            rows, cells, binning, total, columns, header = select(
                (rows, cells, binning, total, columns, header), is_fine
            )
        exponent, origin = np.zeros(rows.size, int), binning.origin * binning.unit
        variance = _variances(chunk, rows, header, origin, tallied.bundles.squares[rows])
        extremes = cells.low[:, 0], cells.high[:, -1]
        mean, std = moments_of(header, variance, exponent)
        sources = Sources(mean, std, *extremes, total, digests[rows])
        least = least_mass(np, atom_share(settings), 1 / total)
        atoms = weighted_atoms(columns, header.size, cells.weight / total[:, None], least)
        entries = BookEntries(members[rows], header, exponent, sources, np.zeros(rows.size))
        book.enter_weighted(columns, entries, atoms)
        entered += rows.tolist()
    return entered


def enter_binned(
    book: Book, chunk: Ragged, members: np.ndarray, digests: np.ndarray, settings: Settings
) -> np.ndarray:
    """Bin the members that suit it into the book, and give the rows of the others.

    The members are equally likely values, with all their zeros in `chunk.zeros`.
    """
    least = LEAST_BUNDLED + np.minimum(chunk.zeros, VALUES_PER_TABLE) / _ZEROS_PER_VALUE
    rows = np.flatnonzero((chunk.lengths >= least) & (chunk.lengths <= VALUES_PER_TABLE))
    if not rows.size:
        return np.arange(len(chunk))
    minimum, maximum = chunk.take(rows).extremes if rows.size < len(chunk) else chunk.extremes
    steps = np.arange(PROBES) * chunk.lengths[rows, None] // PROBES
    probes = np.sort(chunk.values[chunk.offsets[rows, None] + steps])
    # Sorting deals with bad values and extreme sizes, and is faster where most values are atoms.
    is_tied = (probes[:, 1:] == probes[:, :-1]) & (probes[:, 1:] < maximum[:, None])
    is_tied &= probes[:, 1:] > minimum[:, None]
    magnitude = np.maximum(-minimum, maximum)
    suits = np.isfinite(magnitude) & (power_of_two_for(magnitude) == 0) & (minimum < maximum)
    suits &= is_tied.mean(axis=1) < 0.5
    rows, binnings = rows[suits], plan_bins(np, probes[suits], minimum[suits], maximum[suits])
    if rows.size:
        own = chunk.take(rows), binnings, members[rows], digests[rows]
        rows = rows[_enter_some(book, *own, settings)]
    return np.delete(np.arange(len(chunk)), rows)
