"""The entry point: checks, batches, and the choice of algorithm."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._support.batch import SampleBatch
from .._support.checks import check_choice, check_count, spelled
from .._support.errors import InputError
from .._support.intake import as_samples
from .._support.progress import progress
from .._support.samples import CheckedSample
from ..distributions import Discrete, Facts, described
from ._clouds import Clouds
from ._line import MEMBERS_PER_CALL, quantize_numbers
from ._lloyd import quantize_vectors
from ._scenarios import Quantized
from ._stochastic import quantize_sampler

_MOST_SCENARIOS = 10_000


def quantize(
    samples: Any,
    size: int,
    p: int = 2,
    *,
    axis: int | str = -1,
    weights: Any = None,
    joint: bool = False,
    seed: int = 0,
    draws: int = 1_000_000,
) -> Discrete:
    """Replace each sample by `size` weighted scenarios, at the least L^p distance from it.

    The method is that of Nakano, "On approximating law-invariant comonotonic coherent risk
    measures". For numbers the result is the global optimum, to within 0.1% of its distortion.
    For vectors it is a local one, from k-means++ and Lloyd's steps. A sample with `size` distinct
    values or fewer gives exactly those.

    Args:
        samples: What `compress` takes, or a function `sampler(key, shape)` that returns
            independent draws, `(n,)` or `(n, d)` for the shape `(n,)`.
        size: The number of scenarios, at most 10,000.
        p: 2 makes each scenario the mean of its cell, and so keeps the sample's mean. 1 makes
            it the median, which favours the body over the tail.
        axis: The axis of an array that holds each sample of numbers.
        weights: As for `compress`; for a joint sample, one weight a row.
        joint: Take each row of an array `(..., n, d)`, a frame or a dict as one vector.
            Distances are Euclidean, so the columns should share a unit.
        seed: Seeds the starts for vectors, and the keys of a sampler.
        draws: How many values to draw from a sampler. They are not all held in memory.

    Returns:
        The scenarios in increasing order. `error` is the L^p distance to the sample; for a
        sampler it and the weights are estimates from the draws.

    Example:
        >>> import pwljax as pj
        >>> pj.quantize([1.0, 2.0, 9.0, 10.0], 2).points.tolist()
        [1.5, 9.5]
    """
    size = check_count(spelled("size"), size, most=_MOST_SCENARIOS)
    seed = check_count(spelled("seed"), seed, 0)
    check_choice(spelled("p"), p, (1, 2))
    if callable(samples):
        if weights is not None:
            raise InputError("weights do not apply to a sampler, whose draws are equally likely")
        found = quantize_sampler(samples, size, p, seed, check_count("draws", draws))
        return Discrete(found.points, found.weights, error=found.error, p=p)._replace(tied=False)

    if joint and axis != -1:
        raise InputError("axis does not apply to a joint sample, whose shape is (..., n, d)")
    batch = Clouds(samples, weights) if joint else as_samples(samples, axis, weights)
    results = []
    with progress(len(batch), "Quantizing") as advance:
        for part in _in_parts(batch, size, p, seed):
            results += part
            advance(len(part))
    points, masses, errors = (
        leaf.reshape(batch.batch_shape + leaf.shape[1:]) for leaf in _stacked(results)
    )
    columns = batch.columns if isinstance(batch, Clouds) else None
    scenarios = Discrete(points, masses, error=errors, p=p, names=batch.names, columns=columns)
    tags, facts = described(samples, axis) if not joint or not batch.batch_shape else (None, None)
    if joint:
        # These describe the columns, and the scenarios keep only the basis that those share.
        tags, facts = None, facts and Facts.of(1, basis=facts.common_basis)
    return scenarios._replace(tied=True, tags=tags, facts=facts and facts.as_one_book(points))


def _in_parts(
    batch: SampleBatch | Clouds, size: int, p: int, seed: int
) -> Iterator[list[Quantized]]:
    if isinstance(batch, SampleBatch):
        for start in range(0, len(batch), MEMBERS_PER_CALL):
            places = range(len(batch))[start : start + MEMBERS_PER_CALL]
            yield quantize_numbers([batch.member(place) for place in places], size, p)
        return
    for values, weights in map(batch.member, range(len(batch))):
        if values.shape[1] > 1:
            yield [quantize_vectors(CheckedSample(values, weights), size, p, seed)]
        else:
            (found,) = quantize_numbers([CheckedSample(values[:, 0], weights)], size, p)
            yield [found._replace(points=found.points[:, None])]


def _stacked(results: Sequence[Quantized]) -> tuple[np.ndarray, ...]:
    """Points, probabilities and errors; short members repeat their last point with no weight."""
    places = np.arange(max(len(result.weights) for result in results))
    points = [result.points.take(places, axis=0, mode="clip") for result in results]
    weights = [
        np.pad(result.weights / result.weights.sum(), (0, len(places) - len(result.weights)))
        for result in results
    ]
    return np.stack(points), np.stack(weights), np.array([result.error for result in results])
