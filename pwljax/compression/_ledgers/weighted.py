"""Ledgers of weighted values, by sorting on the host."""

import numpy as np

from ..._support.ragged import Ragged
from .._chunks import BadInput, pad_into, sums_by_member
from .._fits import Sources
from .atoms import least_mass, weighted_atoms
from .book import Book, Entries, moments_of
from .steps import LEAST_PROBABILITY, error_of_raising
from .sums import Cells, power_of_two_for, weighted_ledger


def _rising_order(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted rows, and where in the flattened block each value came from. Ties keep their order.

    Sorting keys that end in their index takes a third of the time of `argsort`.
    """
    rows, width = values.shape
    index_bits, bits = (1 << (width - 1).bit_length()) - 1, values.view(np.int64)
    keys = bits & ~index_bits
    if bits.min() < 0:
        keys ^= (bits >> 63) & (np.iinfo(np.int64).max & ~index_bits)
    keys |= np.arange(width)
    keys.sort()
    keys &= index_bits
    keys += width * np.arange(rows)[:, None]
    ordered = values.take(keys, mode="clip")
    # Values that differ only in the bits that the index took.
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        order = np.argsort(ordered[row], kind="stable")
        keys[row], ordered[row] = keys[row, order], ordered[row, order]
    return ordered, keys


def _in_rows(numbers: np.ndarray, lengths: np.ndarray, padding: float) -> np.ndarray:
    if lengths.min() == lengths.max():
        return numbers.reshape(lengths.size, -1)
    block = np.empty((lengths.size, lengths.max()))
    pad_into(block, numbers, lengths, padding)
    return block


def enter_weighted(
    book: Book, chunk: Ragged, members: np.ndarray, digests: np.ndarray, atom_share: float
) -> None:
    """Sort and sum members of similar lengths, with their zeros written out, into the book."""
    assert chunk.weights is not None
    lengths, firsts = chunk.lengths, chunk.offsets[:-1]
    if not np.isfinite(chunk.values).all():
        raise BadInput("a member has a value that is not finite")
    values, order = _rising_order(_in_rows(chunk.values, lengths, np.inf))
    minimum, maximum = values[:, 0].copy(), values[np.arange(len(chunk)), lengths - 1]
    if lengths.min() < lengths.max():
        np.minimum(values, maximum[:, None], out=values)
    exponent = power_of_two_for(np.maximum(-minimum, maximum))
    if exponent.any():
        np.ldexp(values, exponent[:, None], out=values)

    # Scaled exactly to a sum near 1, so that whole weights still give levels of k / n.
    total, lightest = (
        sums_by_member(chunk.weights, chunk.offsets),
        np.minimum.reduceat(chunk.weights, firsts),
    )
    unit_total, shift = np.frexp(total)
    weights = _in_rows(chunk.weights, lengths, 0).take(order, mode="clip")
    is_cell, lightest = weights > 0, np.ldexp(lightest, -shift)
    if np.abs(shift).max() < 1000:
        weights *= np.ldexp(1.0, -shift)[:, None]
    else:
        np.ldexp(weights, -shift[:, None], out=weights)
    is_raised = lightest < LEAST_PROBABILITY
    if is_raised.any():
        np.maximum(weights, LEAST_PROBABILITY * is_cell, out=weights)

    columns, header = weighted_ledger(np, Cells(values, values, weights, None))
    mass = weights / unit_total[:, None]
    atoms = weighted_atoms(
        columns, header.size, mass, least_mass(np, atom_share, lightest / unit_total)
    )
    squares = np.square(values - header.pivot[:, None] - header.excess[:, None])
    squares *= mass
    variance = sums_by_member(
        squares[is_cell] if lengths.min() < lengths.max() else squares.ravel(), chunk.offsets
    )
    mean, std = moments_of(header, variance, exponent)
    sources = Sources(mean, std, minimum, maximum, total, digests)
    span = values[:, -1] - values[:, 0]
    extra_error = error_of_raising(lengths * is_raised, span, header.spread)
    book.enter_weighted(columns, Entries(members, header, exponent, sources, extra_error), atoms)
