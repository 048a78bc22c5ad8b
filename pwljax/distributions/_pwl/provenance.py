"""What an auditor needs to know of the samples behind a fit."""

import dataclasses
from fractions import Fraction
from typing import Any

import numpy as np
import xxhash

from ..._support.precision import frozen

# Under this, the rounding of a level near 1 is more than a knot at its complement may be missed by.
_THIN_TAIL = 2e-3


def _complements(levels: tuple[float, ...]) -> set[float]:
    """1 - p for each level of which that is known well enough to find its knot again."""
    found = set()
    for level in levels:
        simple = Fraction(level).limit_denominator(10**7)
        if abs(simple - Fraction(level)) <= 2**-53 * min(2 * level, 1):
            found.add(float(1 - simple))
        elif _THIN_TAIL <= level <= 1 - _THIN_TAIL:
            found.add(1 - level)
    return found


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments that `compress` was called with."""

    method: str = "compact"
    accuracy: float = 1e-3
    atoms: float | None = 0.005
    exact_var: tuple[float, ...] = ()
    exact_tvar: tuple[float, ...] = ()
    wasserstein: float | str | None = None
    strict: bool = True
    smooth: bool = True
    var_accuracy: float | None = None

    def _scaled(self, factor: np.ndarray) -> "Settings":
        """What still holds of every member, once each is multiplied by its factor."""

        def kept(levels: tuple[float, ...]) -> tuple[float, ...]:
            if (factor >= 0).all():
                return levels
            mirrored = _complements(levels)
            return tuple(sorted(mirrored & set(levels) if (factor > 0).any() else mirrored))

        distance = self.wasserstein
        if isinstance(distance, float):
            distance *= float(np.abs(factor).max(initial=0))
        return dataclasses.replace(
            self,
            exact_var=kept(self.exact_var),
            exact_tvar=kept(self.exact_tvar),
            wasserstein=distance,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Provenance:
    """The settings, and each source sample's own statistics and hash, in the batch's shape.

    `std` divides by the total weight. `digest` is empty where the sample never passed through
    this process in order: one that stayed on a device, a Dask array chunked along it, a pool, or
    one that was shifted or scaled after its fit. `draws` is the number of independent draws behind
    each member, or NaN where that is not known.
    """

    settings: Settings
    mean: np.ndarray
    std: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    digest: np.ndarray
    draws: np.ndarray = dataclasses.field(default_factory=lambda: np.array(np.nan))

    def __post_init__(self) -> None:
        draws = np.broadcast_to(np.asarray(self.draws, float), np.shape(self.mean))
        object.__setattr__(self, "draws", draws)

    def __getitem__(self, index: Any) -> "Provenance":
        arrays = (self.mean, self.std, self.minimum, self.maximum, self.digest, self.draws)
        return Provenance(self.settings, *(np.asarray(array[index]) for array in arrays))

    def _transformed(self, factor: np.ndarray, amount: np.ndarray) -> "Provenance":
        """That of the samples factor × X + amount."""
        with np.errstate(over="ignore"):
            mean, *ends = (v * factor + amount for v in (self.mean, self.minimum, self.maximum))
            std = np.broadcast_to(self.std * np.abs(factor), mean.shape)
        return Provenance(
            settings=self.settings._scaled(factor),
            mean=frozen(mean),
            std=frozen(std),
            minimum=frozen(np.minimum(*ends)),
            maximum=frozen(np.maximum(*ends)),
            digest=frozen(np.where((factor == 1) & (amount == 0), self.digest, ""), str),
            draws=self.draws,
        )


class Digest:
    """XXH3-128 of a sample's little-endian float64 values in their order, in hexadecimal.

    With weights, the values of weight zero are left out, and a colon and the weights' hash follow.
    """

    def __init__(self) -> None:
        self._values = xxhash.xxh3_128()
        self._weights: xxhash.xxh3_128 | None = None

    def update(self, values: np.ndarray, weights: np.ndarray | None = None) -> "Digest":
        """Take in the next block of the sample."""
        self._values.update(np.ascontiguousarray(values, dtype="<f8").data)
        if weights is not None:
            self._weights = self._weights or xxhash.xxh3_128()
            self._weights.update(np.ascontiguousarray(weights, dtype="<f8").data)
        return self

    def __str__(self) -> str:
        return ":".join(part.hexdigest() for part in (self._values, self._weights) if part)
