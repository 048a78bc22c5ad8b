"""The level that a float32, or a narrower float, stands for."""

from typing import Any

import jax.numpy as jnp
import numpy as np

_MOST_PLACES = 9


def meant_levels(levels: Any) -> np.ndarray:
    """Concrete levels as float64, with a narrow one read as the k/n that was rounded to it.

    `float32(0.99)` is 0.99000001, past the 990th of 1,000 values. Of the numbers that round to it,
    the one meant is the shortest decimal, or a fraction such as 29/30 if that is shorter still.
    Anything but narrow floats passes unchanged.
    """
    if isinstance(levels, list | tuple) and any(hasattr(entry, "dtype") for entry in levels):
        # Together with a Python float, NumPy would widen a narrow level before it was read.
        return np.array([meant_levels(entry) for entry in levels])
    given = np.asarray(levels)
    if not jnp.issubdtype(given.dtype, jnp.floating) or given.dtype.itemsize >= 8:
        return given
    wide = given.astype(np.float64)
    meant, digits = wide, np.full(given.shape, np.inf)
    with np.errstate(all="ignore"):
        for places in range(_MOST_PLACES, 0, -1):
            decimal = np.round(wide, places)
            fits = decimal.astype(given.dtype) == given
            meant, digits = np.where(fits, decimal, meant), np.where(fits, places, digits)
        # Such a fraction is among the convergents of the level's continued fraction.
        earlier, latest, rest = (0.0, 1.0), (1.0, 0.0), wide
        for _ in range(2 * _MOST_PLACES):
            whole = np.floor(rest)
            top, bottom = whole * latest[0] + earlier[0], whole * latest[1] + earlier[1]
            earlier, latest, rest = latest, (top, bottom), 1 / (rest - whole)
            length = 2 * np.log10(bottom)
            fits = ((top / bottom).astype(given.dtype) == given) & (length < digits)
            meant, digits = np.where(fits, top / bottom, meant), np.where(fits, length, digits)
    return meant
