"""The ledger of one long sample, from a few passes over its blocks.

The first pass finds its range, the second fills the bins, and any others split doubtful bins.
"""

import functools
import math
from typing import NamedTuple

import jax
import numpy as np

from ..._support.samples import CheckedSample, MemberError
from ...distributions import Digest, Settings
from .._fits import Sources
from .._kernel.arrays import select
from .._streaming.stream import BLOCK, Reader
from .atoms import atom_share, least_mass, weighted_atoms
from .bins import Binning, binned_ledger, bins_as_cells, plan_bins, probe
from .book import Book, BookEntries, moments_of
from .doubts import doubtful_cells
from .host_bins import tally_block
from .splitting import scaled, split_cells, with_closed_bounds
from .steps import LEAST_PROBABILITY, error_of_raising
from .sums import Cells, Scaling, noise_of, power_of_two_for
from .tally import SLICE

_MOST_SPLITS = 12


class _Survey(NamedTuple):
    probes: np.ndarray
    minimum: float
    maximum: float
    size: int
    least_weight: float
    most_weight: float
    weighted: bool


def _survey_part(part: CheckedSample, digest: Digest | None) -> _Survey:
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


def _tally_part(
    part: CheckedSample, binning: Binning, scaling: Scaling
) -> tuple[np.ndarray, float]:
    return tally_block(binning, *scaled(part, scaling))


def _tally(
    reader: Reader, survey: _Survey, binning: Binning, scaling: Scaling
) -> tuple[Cells, float]:
    """The bins that hold any weight, and the weighted squares of the distances from the origin."""
    parts = reader.scan(functools.partial(_tally_part, binning=binning, scaling=scaling))
    table, squares = next(parts)
    for more_table, more_squares in parts:
        table, squares = np.add(table, more_table, dtype=float), squares + more_squares
    bins = np.flatnonzero(table[:, 0] != 0)
    weight, offsets = table.take(bins, axis=0).T.astype(float, order="C")
    if bins[0] != 0 or not (survey.weighted or weight.sum() == survey.size):
        raise reader.changed()
    return bins_as_cells(np, binning, bins, weight, offsets), squares


def enter_in_passes(
    book: Book, reader: Reader, member: int, settings: Settings, *, can_sort: bool
) -> None:
    """Bin a member into the book, unless it `can_sort` and that would be the quicker way."""
    digest = Digest() if reader.in_order else None
    survey = _survey(reader, digest)
    exponents = (
        int(power_of_two_for(max(-survey.minimum, survey.maximum))),
        -math.frexp(survey.most_weight)[1] if survey.weighted else 0,
    )
    least_weight = math.ldexp(survey.least_weight, exponents[1])
    is_raised = least_weight < LEAST_PROBABILITY * survey.size
    if is_raised:
        least_weight = LEAST_PROBABILITY * survey.size
    known = survey.probes, survey.minimum, survey.maximum
    binning = plan_bins(np, *(np.ldexp(values, exponents[0]) for values in known))
    scaling = Scaling(*exponents, least_weight if is_raised else 0)
    cells, squares = _tally(reader, survey, binning, scaling)
    total = cells.weight.sum()

    for splits in range(_MOST_SPLITS):
        columns, header = binned_ledger(np, binning, cells, least_weight)
        doubtful = doubtful_cells(cells, (columns, header), total, np.array(least_weight), settings)
        if survey.weighted and splits == 0 and settings.exact_var + settings.exact_tvar:
            # Heavy bins' weights were added in one long chain, which would blur the levels.
            doubtful |= cells.weight > total / 1000
        if not doubtful.any():
            break
        doubted = cells.weight[doubtful].sum()
        if can_sort and doubted > total / 2:
            return
        most_values = min(doubted / least_weight, survey.size)
        cells = split_cells(
            reader,
            scaling,
            cells if splits else with_closed_bounds(cells, binning),
            doubtful,
            most_values,
        )
    else:
        return

    if header.noise > 0:
        additions = survey.weighted * min(survey.size, BLOCK) + survey.size // SLICE
        header = header._replace(noise=header.noise + noise_of(np.float64, additions))
    variance = squares / total - (header.pivot - binning.origin * binning.unit + header.excess) ** 2
    columns, header = select(jax.tree.map(np.asarray, (columns, header)), None)
    exponent, weight = np.array([scaling.values]), np.ldexp(total, -scaling.weights)
    figures = survey.minimum, survey.maximum, weight, str(digest or "").encode()
    sources = Sources(*moments_of(header, variance, exponent), *np.atleast_1d(*figures))
    span = np.array([binning.maximum - binning.minimum])
    extra_error = error_of_raising(is_raised * survey.size**2, span, header.spread)
    least = least_mass(np, atom_share(settings), np.array([least_weight / total]))
    atoms = weighted_atoms(columns, header.size, cells.weight[None] / total, least)
    book.enter_weighted(
        columns, BookEntries(np.array([member]), header, exponent, sources, extra_error), atoms
    )
