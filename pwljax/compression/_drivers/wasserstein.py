"""Fits that also stay within a W1 distance of their samples."""

import math

import numpy as np

from ..._support.progress import Advance
from ..._support.samples import Member, MemberError, Samples, unit_weights
from ...distributions import Curve, Settings, curve_distance, sampling_distance, step_curve
from .._fitted import Fitted
from .host import fit_on_host

_MOST_ROUNDS = 16
_MEMBERS_AT_ONCE = 64


def _sampling_error(member: Member, steps: Curve) -> float:
    """A weighted sample counts by its effective size, (Σw)² / Σw²."""
    weights, (x, y, survival) = unit_weights(member.weights, member.values.size), steps
    size = weights.sum() ** 2 / np.square(weights).sum()
    return 2 * sampling_distance(np.diff(x / 2), y[1:], survival[1:], size)


def _tighter_cap(member: Member, fitted: Fitted, cap: float, bound: float | str) -> float | None:
    """The next cap on the error of the depth, or None if the fit is near enough."""
    steps = step_curve(member)
    limit = _sampling_error(member, steps) / 10 if isinstance(bound, str) else bound
    distance = curve_distance(steps, tuple(fitted.points), 1)
    if distance <= limit:
        return None
    # W1 is the total variation of the depth's error, and segments grow as the cap's cube root.
    reached = min(cap, distance / fitted.points.shape[1])
    return 0.8 * reached * max(limit / distance, 0.01) ** 1.5


def fit_within_distance(batch: Samples, settings: Settings, advance: Advance) -> list[Fitted]:
    """Fit, measure the distance exactly, and fit again more tightly where it is too great."""
    fits: dict[int, Fitted] = {}
    for first in range(0, len(batch), _MEMBERS_AT_ONCE):
        caps = dict.fromkeys(range(len(batch))[first : first + _MEMBERS_AT_ONCE], math.inf)
        for _ in range(_MOST_ROUNDS):
            fits.update(zip(caps, fit_on_host(batch, caps, settings, caps=caps), strict=True))
            tighter = {
                index: _tighter_cap(
                    batch.member(index), fits[index], cap, settings.wasserstein or 0
                )
                for index, cap in caps.items()
            }
            advance(sum(cap is None for cap in tighter.values()))
            caps = {index: cap for index, cap in tighter.items() if cap is not None}
        for index in caps:
            raise MemberError(
                f"float64 cannot bring the fit of {batch.label(index)} within the Wasserstein "
                f"distance {settings.wasserstein}; ask for a larger one",
                batch.first + index,
            )
    return list(fits.values())
