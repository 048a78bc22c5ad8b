"""What an auditor needs to know of the samples behind a fit."""

import dataclasses
from typing import Any

import numpy as np
import xxhash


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


@dataclasses.dataclass(frozen=True, eq=False)
class Provenance:
    """The settings, and each source sample's own statistics and hash, in the batch's shape.

    `std` divides by the total weight. `digest` is empty where the sample never passed through
    this process in order: one that stayed on a device, a Dask array chunked along it, or a pool.
    """

    settings: Settings
    mean: np.ndarray
    std: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    digest: np.ndarray

    def __getitem__(self, index: Any) -> "Provenance":
        arrays = (self.mean, self.std, self.minimum, self.maximum, self.digest)
        return Provenance(self.settings, *(np.asarray(array[index]) for array in arrays))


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
