"""The points of what a layer cedes and of what it leaves, in NumPy or under a trace."""

from typing import Any

import numpy as np

from ..._support.arithmetic import ratio
from ..._support.precision import array_module, with_gradient_of
from .queries import Points


def _exact_with_gradient(value: Any, exact: Any) -> Any:
    """`exact`, which under a trace takes the derivatives of `value`."""
    return exact if array_module(value) is np else with_gradient_of(value, exact)


def _with_knot(d: Points, t: Any) -> tuple[Points, Any]:
    """The same distribution with one more point, at t, and a mask that marks that point.

    If t is outside the range, the new point repeats an end, and the mask marks nothing.
    """
    xp, size = array_module(d, t), d.x.shape[-1]
    count = (d.x <= t).sum(axis=-1, keepdims=True)
    start, end = (
        Points(*(xp.take_along_axis(leaf, xp.clip(k, 0, size - 1), -1) for leaf in d))
        for k in (count - 1, count)
    )
    inside = end.x > start.x
    t, width = xp.where(inside, t, start.x), end.x / 2 - start.x / 2
    y = start.y + ratio(t / 2 - start.x / 2, width) * (end.y - start.y)
    survival = end.survival + ratio(end.x / 2 - t / 2, width) * (start.survival - end.survival)
    held = xp.where(t > start.x, xp.clip(survival, end.survival, start.survival), start.survival)
    knot = Points(
        t, _exact_with_gradient(y, xp.clip(y, start.y, end.y)), _exact_with_gradient(survival, held)
    )

    places = xp.arange(size + 1)
    is_knot, origins = places == count, xp.minimum(places - (places > count), size - 1)
    leaves = (
        xp.where(is_knot, new, xp.take_along_axis(old, origins, -1))
        for new, old in zip(knot, d, strict=True)
    )
    return Points(*leaves), is_knot & inside


def _without_idle_points(d: Points) -> Points:
    """Drop the points inside an atom, and those that repeat the one before."""
    same_x, same_y, same_survival = (leaf[..., 1:] == leaf[..., :-1] for leaf in d)
    is_new = np.ones(d.x.shape, bool)
    is_new[..., 1:] = ~(same_x & same_y & same_survival)
    starts_a_value = np.ones(d.x.shape, bool)
    starts_a_value[..., 1:] = ~same_x
    d = _packed(d, is_new | starts_a_value)
    is_end = np.ones(d.x.shape, bool)
    is_end[..., 1:-1] = d.x[..., 2:] > d.x[..., :-2]
    return _packed(d, is_end)


def _packed(d: Points, kept: np.ndarray) -> Points:
    counts = kept.sum(axis=-1, keepdims=True)
    ranks = np.minimum(np.arange(counts.max(initial=2)), counts - 1)
    places = np.take_along_axis(np.argsort(~kept, axis=-1, stable=True), ranks, -1)
    return Points(*(np.take_along_axis(leaf, places, -1) for leaf in d))


def split(d: Points, attachment: Any, limit: Any, share: Any, *, net: bool) -> Points:
    """The points of share × min((X - attachment)+, limit), or with `net` of X less that.

    Both rise with X and bend only at the layer's ends, so two more points make them exact.
    """
    xp = array_module(d, attachment, limit, share)
    attachment, limit, share = (xp.asarray(term)[..., None] for term in (attachment, limit, share))
    if xp is np:
        d = Points(*(np.asarray(leaf, np.float64) for leaf in d))
    *leaves, _, _, _ = xp.broadcast_arrays(*d, attachment, limit, share)
    top = attachment + limit
    d, at_top = _with_knot(_with_knot(Points(*leaves), attachment)[0], top)
    # This avoids `clip`, whose gradient is halved at the ties that atoms make.
    is_full = (d.x >= top) | (d.x - attachment >= limit)
    ceded = xp.where(d.x <= attachment, 0, xp.where(is_full, limit, d.x - attachment))
    ceded = xp.where(at_top, limit, ceded)
    x = share * ceded
    if net:
        below, above = xp.where((d.x <= attachment) & ~at_top, d.x, attachment), d.x - top
        x = below + (1 - share) * ceded + xp.where(above > 0, above, 0)
    d = d._replace(x=x)
    return _without_idle_points(d) if xp is np else d
