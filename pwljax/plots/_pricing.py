"""Pictures of distortions and of κ functions."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .. import pricing
from .._support.checks import check_choice
from ..pricing import as_distortion, unit_labels
from . import _style

_ENDS = np.geomspace(1e-6, 2e-3, 20)
_GRID = np.concatenate([_ENDS, np.linspace(0.0025, 0.9975, 399), 1 - _ENDS[::-1]])
_VIEWS = {
    "value": ("__call__", "probability of loss s", "price g(s)"),
    "spectrum": ("spectrum", "level p", "weight on the quantile at p"),
    "tvar_weights": ("tvar_weights", "level p", "weight of the TVaRs up to p"),
    "elasticity": ("elasticity", "probability of loss s", "elasticity s g′(s) / g(s)"),
}
_MOST_LINES = 40


def _labelled(given: Any) -> list[tuple[str, Any]]:
    """Each single distortion, with its name or else its repr."""
    several = given if isinstance(given, list | tuple) else [given]
    pairs = given.items() if isinstance(given, Mapping) else [(None, g) for g in several]
    curves = []
    for name, entry in pairs:
        g = as_distortion(entry)
        for at in np.ndindex(g.batch_shape):
            member = jax.tree.map(lambda leaf, at=at: np.asarray(leaf)[at], g)
            named = f"{name} {list(at)}" if at else name
            curves.append((repr(member) if name is None else str(named), member))
            if len(curves) > _MOST_LINES:
                raise ValueError(f"one plot holds at most {_MOST_LINES} distortions")
    return curves


def _line(index: int, label: str) -> dict[str, Any]:
    dashes = ("-", "--", ":", "-.")[index // len(_style.COLORS) % 4]
    return {"color": _style.color(index), "linestyle": dashes, "label": _style.plain(label)}


def distortion(g: Any, *, view: str = "value", ax: Any = None) -> Any:
    """Draw a distortion, a batch, or a list or dict of them; returns the axes.

    `view` is "value", "spectrum", "tvar_weights" or "elasticity". A dot marks a jump at 0.
    """
    check_choice("view", view, _VIEWS)
    method, across, up = _VIEWS[view]
    curves, ax = _labelled(g), _style.axes(ax, (5.2, 4.6))
    grid = np.append(_GRID, 1.0) if view == "tvar_weights" else _GRID
    tallest = 1.0
    for index, (label, member) in enumerate(curves):
        values = getattr(member, method)(grid)
        ax.plot(grid, values, **_line(index, label))
        tallest = max(tallest, values[grid < 0.99].max())
        if view == "value" and (jump := member.max_weight()) > 0:
            ax.plot(0, jump, "o", color=_style.color(index), markersize=4, clip_on=False)
    if view == "value":
        ax.plot([0, 1], [0, 1], color=_style.SAMPLE, linewidth=0.8, zorder=1)
    top = tallest * (1.3 if view == "spectrum" else 1.02)
    ax.set(xlim=(0, 1), ylim=(0, top), xlabel=across, ylabel=up)
    ax.legend(frameon=False, fontsize="small")
    return ax


def kappa(
    losses_or_portfolio: Any,
    *,
    bands: int | None = 32,
    share: bool = False,
    weights: Any = None,
    ax: Any = None,
) -> Any:
    """Draw each unit's mean against the total; returns the axes.

    Args:
        losses_or_portfolio: As in `pricing.kappa`, as are `bands` and `weights`.
        share: Draw each unit's share of the total against the total's return period instead.
    """
    means = pricing.kappa(losses_or_portfolio, bands=bands, weights=weights)
    labels = unit_labels(means.names, means.values.shape[1])
    across, values, ax = means.total, means.values, _style.axes(ax)
    if share:
        across = 2 / (means.survival[:-1] + means.survival[1:])
        values = values / np.where(means.total == 0, np.nan, means.total)[:, None]
        ax.set(xscale="log", xlabel="return period of the total", ylabel="share of the total")
        ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.4g}%")
    else:
        ax.set(xlabel="total loss", ylabel="mean loss given the total")
        _style.amounts(ax.yaxis)
    _style.amounts(ax.xaxis)
    marker = "." if len(across) <= 64 else None
    for index, label in enumerate(labels):
        ax.plot(across, values[:, index], marker=marker, markersize=4, **_line(index, label))
    ax.axhline(0, color=_style.SAMPLE, linewidth=0.8, zorder=1)
    if len(labels) <= _MOST_LINES:
        ax.legend(frameon=False, fontsize="small", ncols=1 + (len(labels) - 1) // 10)
    return ax
