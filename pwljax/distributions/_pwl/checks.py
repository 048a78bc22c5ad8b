"""What makes a valid set of points."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._support.checks import check_numbers
from ..._support.errors import InputError
from ..._support.precision import frozen, is_traced


def _refuse(bad: np.ndarray, rule: str) -> None:
    if bad.any():
        *member, position = map(int, np.argwhere(bad)[0])
        whose = f" of member {member[0] if len(member) == 1 else tuple(member)}" if member else ""
        raise InputError(f"{rule}; see position {position}{whose}")


def _steps_down(values: np.ndarray) -> np.ndarray:
    bad = np.zeros(values.shape, bool)
    bad[..., 1:] = values[..., 1:] < values[..., :-1]
    return bad


def check_order(x: np.ndarray, y: np.ndarray, survival: np.ndarray) -> None:
    _refuse(~np.isfinite(x), "x must be finite")
    _refuse(_steps_down(x), "x must never decrease")
    _refuse(~np.isfinite(y) | _steps_down(y), "y must be finite and never decrease")
    wrong_ends = np.zeros(y.shape, bool)
    wrong_ends[..., 0], wrong_ends[..., -1] = y[..., 0] != 0, y[..., -1] != 1
    _refuse(wrong_ends, "y must start at 0 and end at 1")
    wrong_ends[..., 0], wrong_ends[..., -1] = survival[..., 0] != 1, survival[..., -1] != 0
    # This tolerance is wide enough for levels that were computed in float32.
    apart = ~(np.abs(y + survival - 1) <= 1e-6)
    _refuse(
        wrong_ends | apart | _steps_down(survival[..., ::-1])[..., ::-1], "survival is not 1 - y"
    )


def checked_points(x: Any, y: Any, survival: Any, **figures: Any) -> tuple[Any, ...]:
    """The points, and the figures of each member, broadcast to one batch shape.

    Concrete arrays are checked, and returned as read-only float64. Traced ones cannot be checked.
    """
    traced = is_traced((x, y, survival, figures))
    xp: Any = jnp if traced else np
    x, y = xp.asarray(x) * 1.0, xp.asarray(y) * 1.0
    if x.ndim == 0 or x.shape[-1] < 2 or x.shape[-1:] != y.shape[-1:]:
        raise InputError(
            f"x and y must have the same number of points, at least 2; "
            f"their shapes are {x.shape} and {y.shape}"
        )
    x, y, survival = xp.broadcast_arrays(x, y, 1 - y if survival is None else xp.asarray(survival))
    per_member = [
        xp.broadcast_to(check_numbers(name, value, 0), x.shape[:-1])
        for name, value in figures.items()
    ]
    if traced:
        dtype = jnp.result_type(x, y)
        return tuple(leaf.astype(dtype) for leaf in (x, y, survival, *per_member))
    check_order(x, y, survival)
    return tuple(map(frozen, (x, y, survival, *per_member)))


def leaf_like(like: Any, values: Any) -> Any:
    """Values in the shape and type of another leaf. Flags become floats, which jax.grad accepts."""
    if is_traced((values, like)):
        return jnp.broadcast_to(values, like.shape).astype(jnp.result_type(like))
    return frozen(np.broadcast_to(values, like.shape), like.dtype)


def checked_names(
    names: Sequence[str] | None, batch_shape: tuple[int, ...]
) -> tuple[str, ...] | None:
    """Distinct names, one for each member of a batch of at most one dimension."""
    if names is None:
        return None
    names = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(batch_shape) > 1 or len(names) != math.prod(batch_shape):
        raise InputError(f"{len(names)} names do not fit a batch of the shape {batch_shape}")
    if len(set(names)) != len(names):
        [(name, _)] = Counter(names).most_common(1)
        raise InputError(f"more than one member is named {name!r}; the members' names must differ")
    return names
