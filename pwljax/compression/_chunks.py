"""Work on a `Ragged` chunk of a batch: checking it, padding it, and hashing its members."""

from collections.abc import Iterator

import numpy as np
import xxhash

from .._support.ragged import Ragged
from .._support.runs import groups_of, offsets_of, slices_of
from .._support.samples import BadInput


def kept(chunk: Ragged, places: np.ndarray) -> Ragged:
    """The chunk with only the values at these rising places."""
    weights = None if chunk.weights is None else chunk.weights.take(places)
    offsets = np.searchsorted(places, chunk.offsets)
    return Ragged(chunk.values.take(places), offsets, chunk.zeros, weights)


def sums_by_member(terms: np.ndarray, offsets: np.ndarray, add: np.ufunc = np.add) -> np.ndarray:
    """Each member's terms, reduced by themselves; zero for a member that has none."""
    filled = np.flatnonzero(offsets[1:] > offsets[:-1])
    sums = np.zeros(offsets.size - 1, terms.dtype)
    sums[filled] = add.reduceat(terms, offsets[filled])
    return sums


def row_sums(block: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The sum of each row's first terms, at least one. What follows them changes no rounding."""
    starts = block.shape[1] * np.arange(len(block))
    ends = np.stack([starts, starts + lengths], axis=1).ravel()
    return np.add.reduceat(block.ravel(), ends[ends < block.size])[::2]


def widened(chunk: Ragged) -> Ragged:
    """The chunk in float64, without the values whose weight is zero. Bad weights are refused."""
    values = np.ascontiguousarray(chunk.values, np.float64)
    weights = None if chunk.weights is None else np.ascontiguousarray(chunk.weights, np.float64)
    chunk = Ragged(values, chunk.offsets, chunk.zeros, weights)
    if weights is not None and weights.size:
        with np.errstate(over="ignore", invalid="ignore"):
            lightest, totals = weights.min(), sums_by_member(weights, chunk.offsets) + chunk.zeros
        if not (lightest >= 0 and np.isfinite(totals).all()):
            raise BadInput("a member has a weight that is negative or not finite")
        if lightest == 0:
            if not np.isfinite(values).all():
                raise BadInput("a member has a value that is not finite")
            chunk = kept(chunk, np.flatnonzero(weights > 0))
    if not (chunk.lengths + chunk.zeros).all():
        raise BadInput("a member has no values")
    return chunk


def written_out(chunk: Ragged) -> Ragged:
    """The chunk with weights, and each member's zero among its values."""
    weights = np.ones(chunk.values.size) if chunk.weights is None else chunk.weights
    if not chunk.zeros.any():
        return Ragged(chunk.values, chunk.offsets, chunk.zeros, weights)
    has_zero = chunk.zeros > 0
    ends = chunk.offsets[1:][has_zero]
    return Ragged(
        values=np.insert(chunk.values, ends, 0.0),
        offsets=chunk.offsets + offsets_of(has_zero),
        zeros=np.zeros(len(chunk)),
        weights=np.insert(weights, ends, chunk.zeros[has_zero]),
    )


def _hashes(numbers: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`Digest`'s hash of each run. The maps keep the loop out of the interpreter."""
    memory, ends = np.ascontiguousarray(numbers, "<f8").data, offsets.tolist()
    runs = map(memory.__getitem__, map(slice, ends, ends[1:]))
    return np.array(list(map(xxhash.xxh3_128_hexdigest, runs)), "S32")


def digests_of(chunk: Ragged) -> np.ndarray:
    """The `Digest` of each member of a widened chunk, as bytes."""
    is_weighted = (chunk.zeros > 0) | (chunk.weights is not None)
    if not is_weighted.any():
        return _hashes(chunk.values, chunk.offsets)
    chunk = written_out(chunk)
    assert chunk.weights is not None
    values, weights = (_hashes(column, chunk.offsets) for column in (chunk.values, chunk.weights))
    return np.where(is_weighted, values + b":" + weights, values)


def by_length(chunk: Ragged, most_values: float = np.inf) -> Iterator[tuple[np.ndarray, Ragged]]:
    """Members whose lengths lie between the same powers of two, to pad alike: rows, chunk."""
    lengths = chunk.lengths
    for rows in groups_of(np.frexp(np.maximum(lengths, 16))[1]):
        for some in slices_of(lengths[rows], most_values):
            yield rows[some], chunk.take(rows[some])


def pad_into(block: np.ndarray, numbers: np.ndarray, lengths: np.ndarray, padding: float) -> None:
    """Lay runs of numbers out as the rows of a block."""
    if lengths.min() == (longest := lengths.max()):
        block[:, :longest], block[:, longest:] = numbers.reshape(len(block), longest), padding
    else:
        block[:] = padding
        block[np.arange(block.shape[1]) < lengths[:, None]] = numbers
