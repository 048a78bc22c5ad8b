"""The number of independent draws that an archive proves, if it is too old to record it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xxhash

from ...distributions import PWL

# Past this many years with loss, a proof would take seconds.
_MOST_YEARS = 2**26


def with_proved_draws(d: PWL, notes: Mapping[str, Any]) -> PWL:
    """The values of a sample without weights are draws, and so are the years of a loss table.

    The samples of one period count once. Nothing is known under any other weights.
    """
    if (known := d.provenance) is None or not known.digest.size:
        return d
    reading = notes.get("reading") if "sources" in notes else None
    reading = reading if isinstance(reading, dict) else {}
    years, samples = reading.get("years"), reading.get("samples") or 1
    weight, digests = np.asarray(d.weight), np.char.partition(known.digest, ":")
    is_even = (digests[..., 0] != "") & (digests[..., 1] == "")
    draws = np.where(is_even & (samples == 1), weight, np.nan)
    if isinstance(years, int) and isinstance(samples, int):
        with_loss = np.rint(weight * (1 - _share_of_zeros(d)))
        is_even |= digests[..., 2] == _hashes_of_years(with_loss, years * samples)
        draws = np.where(is_even & (weight == years * samples), years, draws)
    return d._attested(dataclasses.replace(known, draws=draws))


def _share_of_zeros(d: PWL) -> np.ndarray:
    x = np.asarray(d.x)
    return np.sum(np.diff(d.y) * ((x[..., :-1] == 0) & (x[..., 1:] == 0)), axis=-1)


def _hashes_of_years(with_loss: np.ndarray, years: int) -> np.ndarray:
    """Of the weights of so many years with loss, and then of one zero for all the others."""
    counts, places = np.unique(with_loss.clip(0, _MOST_YEARS).astype(int), return_inverse=True)
    running, ones, hashes = xxhash.xxh3_128(), np.ones(2**16, "<f8"), []
    for count, step in zip(counts, np.diff(counts, prepend=0), strict=True):
        for done in range(0, step, ones.size):
            running.update(ones[: step - done].data)
        whole = running.copy()
        whole.update(np.array([years - count], "<f8").data)
        hashes.append(whole.hexdigest())
    return np.array(hashes)[places].reshape(with_loss.shape)
