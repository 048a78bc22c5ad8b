"""A ledger from a few passes over a sample: a survey, a tally, and second looks at some bins."""

import functools
import math
import threading
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._support.precision import float64
from ..._support.samples import Member, MemberError
from ...distributions import LEVEL_DRIFT, Digest, Settings
from .._buffers import aligned, tuned_jit
from .._fitted import Booked, Source, atom_share, moments_of
from .._kernel.arrays import materialized, select
from .._streaming.stream import BLOCK, Reader
from .bins import (
    BINS,
    Binning,
    binned_ledger,
    cells_of,
    may_hold_atom,
    plan_bins,
    probe,
    tally,
    too_wide,
)
from .looks import closed, looked_at
from .sums import Cells, noise_of, power_of_two_for, scaled

_SLICE = 2**12  # stays in the cache between the steps of a tally
_MOST_LOOKS = 12
_scratch = threading.local()


class _Survey(NamedTuple):
    probes: np.ndarray
    minimum: float
    maximum: float
    size: int
    least_weight: float
    most_weight: float
    weighted: bool


def _survey_part(part: Member, digest: Digest | None) -> _Survey:
    values, weights = part
    if digest is not None:
        digest.update(values, weights)
    lightest, heaviest = (1.0, 1.0) if weights is None else (weights.min(), weights.max())
    probes = probe(values).copy()
    return _Survey(
        probes, values.min(), values.max(), values.size, lightest, heaviest, weights is not None
    )


def _survey(reader: Reader, digest: Digest | None) -> _Survey:
    parts = list(reader.scan(functools.partial(_survey_part, digest=digest)))
    if not parts:
        raise MemberError(f"{reader.label} has no values with a positive weight", reader.index)
    probes, lows, highs, counts, lightest, heaviest, weighted = zip(*parts, strict=True)
    probes = probe(np.concatenate(probes))
    return _Survey(
        probes, min(lows), max(highs), sum(counts), min(lightest), max(heaviest), weighted[0]
    )


@functools.partial(tuned_jit, quick_start=False)  # which would not vectorize this
def _tally_slices(
    binning: Binning, slices: jax.Array, values: jax.Array, weights: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """The table of the first slices of the values, and their squared distances from the origin."""

    def add_slice(number: jax.Array, state: tuple) -> tuple:
        part, weight = materialized(select(rows, number))
        squares = (part - binning.origin / binning.scale) ** 2
        squares = state[1] + (squares if weight is None else weight * squares)
        return tally(state[0], binning, part, weight), squares

    rows = jax.tree.map(lambda row: row.reshape(-1, _SLICE), (values, weights))
    empty = jnp.zeros((BINS, 2), jnp.int64 if weights is None else jnp.float64)
    table, squares = jax.lax.fori_loop(0, slices, add_slice, (empty, jnp.zeros(_SLICE)))
    return table, squares.sum()


def _tally_part(
    part: Member, binning: Binning, exponents: tuple[int, int]
) -> tuple[np.ndarray, float, int]:
    """The part's table and squares, and how many values of padding they count."""
    if not hasattr(_scratch, "rows"):
        _scratch.rows = aligned(BLOCK), aligned(BLOCK)
    (values, weights), part = _scratch.rows, scaled(part, exponents)
    size, slices = part.values.size, -(-part.values.size // _SLICE)
    np.add(part.values, 0.0, out=values[:size])  # turns -0.0 into 0.0
    values[size : slices * _SLICE] = binning.origin / binning.scale
    if part.weights is not None:
        weights[:size], weights[size : slices * _SLICE] = part.weights, 0
    with float64(), jax.default_device(jax.devices("cpu")[0]):
        table, squares = _tally_slices(
            binning, slices, values, None if part.weights is None else weights
        )
    return np.asarray(table), float(squares), (part.weights is None) * (slices * _SLICE - size)


def _tally(
    reader: Reader, survey: _Survey, binning: Binning, exponents: tuple[int, int]
) -> tuple[Cells, float]:
    """The bins that hold any weight, and the weighted squares of the distances from the origin."""
    parts = reader.scan(functools.partial(_tally_part, binning=binning, exponents=exponents))
    table, squares, padding = next(parts)
    for part in parts:
        table, squares, padding = (
            np.add(table, part[0], dtype=float),
            squares + part[1],
            padding + part[2],
        )
    bins = np.flatnonzero(table[:, 0] != 0)
    weight, offsets = table.take(bins, axis=0).T.astype(float, order="C")
    if padding:
        # It lies on the origin, so it added nothing to the offsets or the squares.
        ends = {binning.maximum: BINS - 1, binning.minimum: 0}
        weight[bins == ends.get(binning.origin / binning.scale, binning.first_upper)] -= padding
        bins, weight, offsets = bins[weight > 0], weight[weight > 0], offsets[weight > 0]
    if bins[0] != 0 or not (survey.weighted or weight.sum() == survey.size):
        raise reader.changed()
    return cells_of(np, binning, bins, weight, offsets), squares


def _holds_a_level(below: np.ndarray, settings: Settings) -> np.ndarray:
    levels, holds = np.array(settings.exact_var + settings.exact_tvar), np.zeros(below.size, bool)
    for nudge in (-100 * LEVEL_DRIFT, 0, 100 * LEVEL_DRIFT):
        holds[(np.searchsorted(below, levels + nudge, side="right") - 1).clip(0)] = True
    return holds


def book_histogram(reader: Reader, settings: Settings, *, can_sort: bool) -> Booked | None:
    """The member's ledger; None if it `can_sort` and that would be the quicker way."""
    digest = Digest() if reader.in_order else None
    survey = _survey(reader, digest)
    exponents = (
        power_of_two_for(max(-survey.minimum, survey.maximum)),
        -math.frexp(survey.most_weight)[1] if survey.weighted else 0,
    )
    least_weight = max(math.ldexp(survey.least_weight, exponents[1]), 1e-300)
    binning = plan_bins(np, *(np.ldexp(known, exponents[0]) for known in survey[:3]))
    cells, squares = _tally(reader, survey, binning, exponents)
    total, has_levels = cells.weight.sum(), bool(settings.exact_var + settings.exact_tvar)

    for looks in range(_MOST_LOOKS):
        columns, header = binned_ledger(np, binning, cells, least_weight)
        doubtful = too_wide(np, columns, header, cells.weight, settings.accuracy)
        doubtful |= may_hold_atom(np, cells, least_weight, atom_share(settings))
        doubtful |= (settings.accuracy / 16 < header.noise < np.inf) & (cells.low < cells.high)
        if has_levels:
            doubtful |= _holds_a_level(columns.below, settings) & (cells.low < cells.high)
            # Heavy bins' weights were added in one long chain, which would blur the levels.
            doubtful |= survey.weighted and looks == 0 and cells.weight > total / 1000
        if not doubtful.any():
            break
        doubted = cells.weight[doubtful].sum()
        if can_sort and doubted > total / 2:
            return None
        most_values = min(doubted / least_weight, survey.size)
        cells = looked_at(
            reader, exponents, cells if looks else closed(cells, binning), doubtful, most_values
        )
    else:
        header = header._replace(noise=np.inf)

    if header.noise > 0:
        additions = survey.weighted * min(survey.size, BLOCK) + survey.size // _SLICE
        header = header._replace(noise=header.noise + noise_of(np.float64, additions))
    variance = (
        squares / total - (header.pivot - binning.origin / binning.scale + header.excess) ** 2
    )
    moments, weight = moments_of(header, variance, exponents[0]), np.ldexp(total, -exponents[1])
    source = Source(*moments, survey.minimum, survey.maximum, weight, str(digest or ""))
    return Booked(columns, header, exponents[0], source)
