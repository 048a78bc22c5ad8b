"""Ledgers of equally likely values, by NumPy's sort, which is many times faster than XLA's.

Zeros are counted and not sorted, since most years of most contracts have no loss.
"""

import functools

import numpy as np

from ..._support.ragged import Ragged
from ..._support.runs import joined
from ..._support.samples import BadInput
from ...distributions import Settings
from .._chunks import kept, pad_into, row_sums, sums_by_member
from .._fits import Sources
from .._kernel.ledger import GROUP, LedgerHeader
from .atoms import AtomRanks, atom_share, least_mass, runs_in
from .batch_bins import LEAST_BUNDLED
from .bins import probe
from .book import Book, BookEntries, moments_of
from .sums import header_of, noise_of, power_of_two_for

_MOST_RANKS = 2**30


def equally_likely(chunk: Ragged) -> np.ndarray:
    """Which members weigh each loss 1, and their zeros a whole number in all."""
    zeros, is_even = chunk.zeros, np.ones(len(chunk), bool)
    if chunk.weights is not None:
        is_zero = chunk.values == 0
        is_even = ~sums_by_member((chunk.weights != 1) > is_zero, chunk.offsets, np.logical_or)
        if is_even.any():
            is_part = (chunk.weights != np.floor(chunk.weights)) & is_zero
            is_even &= ~sums_by_member(is_part, chunk.offsets, np.logical_or)
            zeros = zeros + sums_by_member(chunk.weights * is_zero, chunk.offsets)
    return is_even & (zeros == np.floor(zeros)) & (zeros + chunk.lengths < _MOST_RANKS)


def without_zeros(chunk: Ragged) -> Ragged:
    """Equally likely members, with all of their zeros in `zeros`."""
    # The bins need the extremes of long members anyway, and those often show that none is zero.
    is_long = chunk.weights is None and chunk.lengths.min() >= LEAST_BUNDLED
    if is_long and probe(chunk.values).all() and (np.sign(chunk.extremes).prod(axis=0) > 0).all():
        return chunk
    is_loss = chunk.values != 0
    total = chunk.lengths if chunk.weights is None else sums_by_member(chunk.weights, chunk.offsets)
    losses = Ragged(chunk.values, chunk.offsets, chunk.zeros)
    if not is_loss.all():
        losses = kept(losses, np.flatnonzero(is_loss))
    return Ragged(losses.values, losses.offsets, chunk.zeros + (total - losses.lengths))


def even_atoms(values: np.ndarray, header: LedgerHeader, share: float) -> AtomRanks:
    """The atoms of sorted rows that are padded with infinity, and those of their zeros."""
    least = least_mass(np, share, 1 / header.size) * header.size
    # An atom holds two neighbouring probes, so most rows need no closer look.
    probes = np.ascontiguousarray(values[:, :: max(int(least.min()) // 2, 1)])
    rows = np.flatnonzero(
        ((probes[:, 1:] == probes[:, :-1]) & (probes[:, 1:] < np.inf)).any(axis=1)
    )
    runs = runs_in(values[rows])
    runs = runs._replace(member=rows[runs.member])
    is_atom = runs.stop - runs.start >= least[runs.member]
    is_atom &= runs.start < (header.size - header.zeros)[runs.member]
    member, start, stop = (column[is_atom] for column in runs)
    shift = np.where(start >= header.first_zero[member], header.zeros[member], 0)
    heavy = np.flatnonzero(header.zeros >= least)
    zeros = AtomRanks(heavy, header.first_zero[heavy], (header.first_zero + header.zeros)[heavy])
    return joined([AtomRanks(member, start + shift, stop + shift), zeros])


def width_for(length: int) -> int:
    """The slots that a row of so many values takes."""
    return max(length + -length % GROUP, GROUP)


def sum_rows(
    values: np.ndarray, lengths: np.ndarray, zeros: np.ndarray, sums: np.ndarray
) -> tuple[LedgerHeader, np.ndarray]:
    """Fill `sums` for sorted rows, padded with infinity. Gives the headers and the variances."""
    (members, width), size = values.shape, lengths + zeros
    row, middle = np.arange(members), size // 2
    has_gains = zeros.any() and (values[:, 0] < 0).any()
    first_zero = np.count_nonzero(values < 0, axis=1) * (zeros > 0) if has_gains else 0 * zeros
    zeros_under = np.clip(middle - first_zero, 0, zeros)
    slot = np.minimum(middle - zeros_under, width - 1)
    is_zero = (first_zero <= middle) & (middle < first_zero + zeros)
    pivot = np.where(is_zero, 0, values[row, slot])

    centred = np.subtract(values, pivot[:, None], dtype=np.float64)
    ragged = centred[:, lengths.min() :]
    ragged[ragged == np.inf] = 0
    # As complex numbers, the two halves of a group are summed in the time of one.
    halves = functools.reduce(np.add, centred.view(complex).reshape(-1, GROUP // 2).T)
    groups = (halves.real + halves.imag).reshape(members, -1)
    # The kernel reads the sums from the nearer end, so each direction stops at the middle.
    before, after = np.moveaxis(sums.reshape(members, -1, 2), -1, 0)
    lowest, highest = np.minimum(slot, lengths - 1).min().clip(0) // GROUP, slot.max() // GROUP
    before[:, 0] = after[:, -1] = 0
    before[:, 1 : highest + 1] = np.cumsum(groups[:, :highest], axis=1)
    after[:, lowest:-1] = np.cumsum(groups[:, :lowest:-1], axis=1)[:, ::-1]

    own = centred.reshape(members, -1, GROUP)[row, slot // GROUP]
    under = before[row, slot // GROUP] + np.minimum(own, 0).sum(axis=1) - zeros_under * pivot
    over = (
        after[row, slot // GROUP] + np.maximum(own, 0).sum(axis=1) - (zeros - zeros_under) * pivot
    )
    noise = noise_of(np.float64, lengths // GROUP + GROUP)
    header = header_of(np, size, pivot, under / size, over / size, noise)._replace(
        offset=(row * width).astype(np.int32),
        first_zero=first_zero.astype(np.int32),
        zeros=zeros.astype(np.int32),
    )
    squares = row_sums(np.square(centred, out=centred), lengths)
    return header, (squares + zeros * pivot**2) / size - header.excess**2


def enter_even(
    book: Book, chunk: Ragged, members: np.ndarray, digests: np.ndarray, settings: Settings
) -> None:
    """Sort and sum members of similar lengths into the book."""
    lengths, zeros = chunk.lengths, chunk.zeros.astype(np.int64)
    width = width_for(int(lengths.max()))
    columns = book.reserve(len(chunk) * width)
    values = columns.low.reshape(len(chunk), width)
    pad_into(values, chunk.values, lengths, np.inf)
    values.sort()
    ends = np.where(lengths > 0, [values[:, 0], values[np.arange(len(chunk)), lengths - 1]], 0)
    if not np.isfinite(ends).all():
        raise BadInput("a member has a value that is not finite")
    minimum = np.where(zeros > 0, np.minimum(ends[0], 0), ends[0])
    maximum = np.where(zeros > 0, np.maximum(ends[1], 0), ends[1])
    exponent = power_of_two_for(np.maximum(-minimum, maximum))
    if exponent.any():
        np.ldexp(values, exponent[:, None], out=values)
    header, variance = sum_rows(values, lengths, zeros, columns.sums)
    mean, std = moments_of(header, variance, exponent)
    sources = Sources(mean, std, minimum, maximum, header.size.astype(float), digests)
    entries = BookEntries(members, header, exponent, sources, np.zeros(len(chunk)))
    book.enter(entries, even_atoms(values, header, atom_share(settings)), values.size)
