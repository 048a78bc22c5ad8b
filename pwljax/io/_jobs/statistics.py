"""Comparing a sample's hash, moments and errors with those that an archive records."""

from typing import Any, NamedTuple

import numpy as np

from ..._support.ragged import Ragged
from ...distributions import PWL, Digest
from .._formats.table import Floats
from .._layouts.annual import sums
from .._layouts.source import Batch, Member

# Sums of the same values in another order differ by less than this share of their size.
ROUNDING = 1e-9
ROUNDING_OF_POINTS = 1e-13


class _SampleSums(NamedTuple):
    """One entry a member. `first` and `second` are weighted sums of scaled, centred values."""

    digest: np.ndarray
    weight: Floats
    first: Floats
    second: Floats
    minimum: Floats
    maximum: Floats


def above_certified(what: str, true: Floats, certified: Any) -> dict[int, str]:
    """The errors that exceed their bounds by more than rounding, by position."""
    held = np.isinf(certified) | (true <= certified * (1 + ROUNDING) + ROUNDING_OF_POINTS)
    return {
        at: f"has a true {what} of {true[at]:.4g}, above the certified {certified[at]:.4g}"
        for at in np.flatnonzero(~held).tolist()
    }


def mismatches(batch: Batch, fits: PWL) -> dict[int, str]:
    """How samples differ from what their fits say of them, by position."""
    # Scaled, so that squares of the largest floats do not overflow.
    scale = np.abs(fits.x).max(axis=-1)
    scale = np.where(scale > 0, scale, 1.0)
    centre = np.asarray(fits.mean()) / scale
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(batch.samples, Ragged):
            found = _of_ragged(batch.samples, scale, centre)
        else:
            each = map(_of_member, batch.samples, scale, centre)
            found = _SampleSums(*map(np.array, zip(*each, strict=True)))
        offset, std = found.first / found.weight, np.sqrt(found.second / found.weight)
        tolerance = ROUNDING * std + ROUNDING_OF_POINTS
        agrees = {"mean": abs(offset) <= tolerance}
        hash_differs = np.zeros(len(batch), bool)
        if (record := fits._provenance) is not None:
            hash_differs = (record.digest != "") & (record.digest != found.digest)
            own_mean = agrees["mean"]
            agrees["mean"] = abs(record.mean / scale - centre - offset) <= tolerance
            agrees["std"] = abs(record.std / scale - std) <= 1e-6 * std + tolerance
            agrees["weight"] = (
                abs(np.asarray(fits.weight) - found.weight) <= ROUNDING * found.weight
            )
            # A scaled fit has no hash, and its extremes may differ from the sample's in the last
            # bit.
            for end in ("minimum", "maximum"):
                stated = getattr(record, end)
                slack = np.where(record.digest == "", np.finfo(float).eps * abs(stated), 0)
                agrees[end] = abs(getattr(found, end) - stated) <= slack
            # Some members of a joined batch may have no record.
            agrees = {name: agreed | np.isnan(record.mean) for name, agreed in agrees.items()}
            agrees["mean"] &= own_mean
    problems = {}
    for at in np.flatnonzero(hash_differs | ~np.all(list(agrees.values()), axis=0)).tolist():
        wrong = " and ".join(name for name, agreed in agrees.items() if not agreed[at])
        problems[at] = (
            "is not the sample that was compressed: its hash differs"
            if hash_differs[at]
            else f"does not have the archive's {wrong}"
        )
    return problems


def _of_member(member: Member, scale: float, centre: float) -> tuple[str | float, ...]:
    digest, moments, low, high = Digest(), np.zeros(3), np.inf, -np.inf
    for values, weights in member.parts():
        if weights is not None:
            values, weights = values[weights > 0], weights[weights > 0]
        digest.update(values, weights)
        low, high = values.min(initial=low), values.max(initial=high)
        centred = values / scale - centre
        weighted = centred if weights is None else weights * centred
        total = values.size if weights is None else weights.sum()
        moments += total, weighted.sum(), (weighted * centred).sum()
    return str(digest), *moments, low, high


def _of_ragged(held: Ragged, scale: Floats, centre: Floats) -> _SampleSums:
    """What `_of_member` finds, for a whole batch.

    Each member's years without loss are first inserted as one weighted zero.
    """
    ends, weighted = held.offsets[1:], (held.zeros > 0) | (held.weights is not None)
    values = np.insert(held.values, ends, 0.0)
    weights = np.ones(held.values.size) if held.weights is None else held.weights
    weights = np.insert(weights, ends, held.zeros)
    counted = weights > 0
    offsets = np.append(0, np.cumsum(counted)[ends + np.arange(ends.size)])
    values, weights, lengths = values[counted], weights[counted], np.diff(offsets)
    centred = values / np.repeat(scale, lengths) - np.repeat(centre, lengths)
    # Only the hashes need a loop over the members.
    spans = map(slice, offsets[:-1].tolist(), offsets[1:].tolist())
    digests = [
        str(Digest().update(values[span], weights[span] if has_weights else None))
        for span, has_weights in zip(spans, weighted.tolist(), strict=True)
    ]
    return _SampleSums(
        digest=np.array(digests),
        weight=sums(weights, offsets),
        first=sums(weights * centred, offsets),
        second=sums(weights * centred * centred, offsets),
        minimum=np.minimum.reduceat(values, offsets[:-1]),
        maximum=np.maximum.reduceat(values, offsets[:-1]),
    )
