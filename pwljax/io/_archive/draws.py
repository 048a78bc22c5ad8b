"""The number of independent draws in an archive that is too old to record it."""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import xxhash

from ...distributions import PWL

# With more years of loss than this, the search for a matching hash would take seconds.
_MOST_YEARS = 2**20


def with_proved_draws(d: PWL, notes: Mapping[str, Any]) -> PWL:
    """Set the number of draws wherever the hash of a member's weights proves it.

    Each value of an unweighted sample is one draw, and so is each year of a loss table. The samples
    of one Oasis period count as one draw. Under any other weights the number stays unknown.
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
        hashes = digests[..., 2]
        is_even |= np.isin(
            hashes, _of_equal_years(set(hashes.ravel().tolist()) - {""}, years * samples)
        )
        draws = np.where(is_even & (weight == years * samples), years, draws)
    return d._replace(draws=draws)


def _of_equal_years(hashes: set[str], years: int) -> list[str]:
    """Which of these hashes of weights come from equally likely years.

    Such a member has the weight 1 for each year with a loss, and then one weight for all the years
    without. We try each count of years with a loss.
    """
    running = xxhash.xxh3_128()
    found: list[str] = []
    for listed in range(min(years, _MOST_YEARS)):
        if len(found) == len(hashes):
            break
        whole = running.copy()
        whole.update(struct.pack("<d", years - listed))
        if (digest := whole.hexdigest()) in hashes:
            found.append(digest)
        running.update(struct.pack("<d", 1))
    return found
