"""Pictures of a piecewise linear fit, alone or against its sample."""

from typing import Any, NamedTuple

import numpy as np

from .._support.samples import Member, as_samples
from ..distributions import PWL, Claims
from . import _style

_LEVELS_DRAWN = 1200
_LONGEST_RETURN_PERIOD = 1e9


class _Sample:
    """A sorted sample. `above[k]` is the probability of its values from the k-th on."""

    def __init__(self, member: Member) -> None:
        order = np.argsort(member.values)
        self.values = member.values[order]
        weights = np.ones(order.size) if member.weights is None else member.weights[order]
        self.masses = weights / weights.sum()
        self.above = np.cumsum(self.masses[::-1])[::-1]

    def index(self, survival: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(-self.above, -survival, side="right") - 1, 0)

    def quantile(self, survival: np.ndarray) -> np.ndarray:
        return self.values[self.index(survival)]

    def tvar_deviation(self, survival: np.ndarray) -> np.ndarray:
        """TVaR less the mean, summed from the nearer end so that neither tail cancels."""
        centred = self.values - self.masses @ self.values
        centred -= self.masses @ centred
        terms, k = self.masses * centred, self.index(survival)
        upper = np.cumsum(terms[::-1])[::-1][k] - (self.above[k] - survival) * centred[k]
        lower = np.cumsum(terms)[k] - (np.cumsum(self.masses)[k] - (1 - survival)) * centred[k]
        return np.where(survival < 0.5, upper, -lower) / survival


class _Curve(NamedTuple):
    """One member, with the survival probabilities at which it is drawn, falling."""

    fit: PWL
    sample: _Sample | None
    survival: np.ndarray
    label: str
    color: str

    @property
    def knots(self) -> tuple[np.ndarray, np.ndarray]:
        count = int(self.fit.num_points)
        return np.asarray(self.fit.x)[:count], np.asarray(self.fit.survival)[:count]

    def line(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and survival probabilities, through both ends of each gap."""
        x, survival = self.knots
        between = self.survival[~np.isin(self.survival, survival)]
        x = np.append(x, np.interp(-between, -survival, x))
        survival = np.append(survival, between)
        order = np.lexsort((x, -survival))
        return x[order], survival[order]


def _curves(d: PWL, samples: Any, weights: Any) -> list[_Curve]:
    if not isinstance(d, PWL):
        raise TypeError(f"the first argument must be a PWL, not {type(d).__name__}")
    if len(d.batch_shape) > 1 or (d.batch_shape and not 0 < len(d) <= len(_style.COLORS)):
        raise ValueError(
            f"one picture holds 1 to {len(_style.COLORS)} members, and this batch has the shape "
            f"{d.batch_shape}; choose some with d[name] or d[:4]"
        )
    fits = list(d) if d.batch_shape else [d]
    members: list[_Sample | None] = [None] * len(fits)
    if samples is not None:
        batch = as_samples(samples, -1, weights)
        if batch.names and d.names and set(d.names) <= set(batch.names):
            members = [_Sample(batch.member(batch.names.index(name))) for name in d.names]
        elif len(batch) == len(fits) and not (batch.names and d.names):
            members = [_Sample(member) for member in batch]
        else:
            raise ValueError("the samples must have the fit's names, or be as many as its members")
    curves = []
    for index, (member, sample) in enumerate(zip(fits, members, strict=True)):
        survival = np.asarray(member.survival)
        rarest = survival[survival > 0].min() / 2 if sample is None else sample.masses[-1] / 2
        if sample is None and member.weight > 1:
            rarest = min(rarest, 0.5 / float(member.weight))
        edge = np.log(1 / np.clip(rarest, 1 / _LONGEST_RETURN_PERIOD, 0.01))
        grid = 1 / (1 + np.exp(np.linspace(-edge, edge, _LEVELS_DRAWN)))
        label = _style.plain(d.names[index]) if d.names else f"member {index}"
        curves.append(_Curve(member, sample, grid, label, _style.color(index)))
    return curves


def _finish(ax: Any, d: PWL, curves: list[_Curve], subject: str, corner: str) -> Any:
    named = len(curves) == 1 and d.names
    ax.set_title(f"{curves[0].label}: {subject}" if named else subject.capitalize(), loc="left")
    ax.legend(frameon=False, loc=corner, fontsize="small")
    return ax


def _label(curve: _Curve, curves: list[_Curve]) -> str:
    return f"{curve.label if len(curves) > 1 else 'fit'}, {int(curve.fit.num_points)} points"


def _sample_style(curve: _Curve, curves: list[_Curve]) -> dict[str, Any]:
    label = "sample" if curve is curves[0] else None
    return {"color": _style.SAMPLE, "linewidth": 3.5, "alpha": 0.7, "label": label, "zorder": 1}


def fit(d: PWL, samples: Any = None, *, weights: Any = None, ax: Any = None) -> Any:
    """Draw the cdf of up to 8 members with their points, over their samples' if given.

    `samples` and `weights` are as for `pj.compress`, and are matched by name where both sides have
    names. A long tail makes the axis of losses logarithmic away from zero. Returns the axes.
    """
    curves, ax = _curves(d, samples, weights), _style.axes(ax)
    for curve in curves:
        if curve.sample is not None:
            step = -(-curve.sample.values.size // (4 * _LEVELS_DRAWN))
            at = np.union1d(
                curve.sample.index(curve.survival), range(0, curve.sample.above.size, step)
            )
            levels = 1 - curve.sample.above[at] + curve.sample.masses[at]
            values = curve.sample.values[np.append(0, at)]
            ax.step(values, np.append(0, levels), where="post", **_sample_style(curve, curves))
        x, survival = curve.line()
        ax.plot(x, 1 - survival, color=curve.color, linewidth=1.2, label=_label(curve, curves))
        ax.plot(*curve.fit.points(), "o", color=curve.color, markersize=3)
    _spread_long_tail(ax, curves)
    _style.amounts(ax.xaxis)
    ax.set(xlabel="Loss", ylabel="Probability of no more than this")
    return _finish(ax, d, curves, "distribution", "lower right")


def _spread_long_tail(ax: Any, curves: list[_Curve]) -> None:
    typical, low, high = np.inf, np.inf, -np.inf
    for x, survival in (curve.knots for curve in curves):
        sizes, masses = np.abs(x[1:] / 2 + x[:-1] / 2), -np.diff(survival)
        low, high = min(low, x[0]), max(high, x[-1])
        if (real := (sizes > 0) & (masses > 0)).any():
            median = np.quantile(sizes[real], 0.5, weights=masses[real], method="inverted_cdf")
            typical = min(typical, median)
    if max(high, -low) / 30 > typical:
        linear = 10 ** np.floor(np.log10(max(typical / 3, max(high, -low) * 1e-8)))
        ax.set_xscale("symlog", linthresh=linear, linscale=0.7)
        decades = 10 ** np.arange(np.log10(linear), np.log10(max(high, -low)) + 1)
        ax.set_xticks([*-decades[::-1], 0, *decades])
        ax.set_xlim(min(1.5 * low, -0.15 * linear), max(1.5 * high, 0.15 * linear))


def exceedance(d: PWL, samples: Any = None, *, weights: Any = None, ax: Any = None) -> Any:
    """Draw the loss (VaR) and its TVaR against the return period. Arguments are those of `fit`."""
    curves, ax = _curves(d, samples, weights), _style.axes(ax)
    for curve in curves:
        periods = 1 / curve.survival
        if curve.sample is not None:
            ax.plot(periods, curve.sample.quantile(curve.survival), **_sample_style(curve, curves))
        x, survival = curve.line()
        shown = survival >= curve.survival[-1]
        label = "loss (VaR)" if len(curves) == 1 else curve.label
        ax.plot(1 / survival[shown], x[shown], color=curve.color, linewidth=1.2, label=label)
        label = "TVaR" if curve is curves[-1] else ""
        ax.plot(periods, curve.fit.tvar(1 - curve.survival), "--", c=curve.color, lw=1, label=label)
    ax.set(xscale="log", xlabel="Return period", ylabel="Loss")
    ax.set_xlim(1, max(0.7 / curve.survival[-1] for curve in curves))
    _style.amounts(ax.xaxis)
    _style.amounts(ax.yaxis)
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    return _finish(ax, d, curves, "exceedance", "upper left")


def error(d: PWL, samples: Any, *, weights: Any = None, ax: Any = None) -> Any:
    """Draw the relative error of the TVaR deviation at each level, inside its band of ±ε.

    This is the error of compression, not of Monte Carlo sampling. ε is the accuracy that was asked
    for, or the certified `error` if that is more. Arguments are those of `fit`.
    """
    if samples is None:
        raise TypeError("the error can only be drawn against the samples")
    curves, ax = _curves(d, samples, weights), _style.axes(ax)
    band = max(d.provenance.settings.accuracy if d.provenance else 0, Claims(d).error.max())
    reach = band if np.isfinite(band) else 0.0
    if reach:
        ax.axhspan(-band, band, color="#EDEDED", zorder=0, label=f"±ε = {100 * band:.3g}%")
    for curve in curves:
        assert curve.sample is not None
        # The levels at which the fit is evaluated, so that both sides round alike.
        levels = 1 - curve.survival
        survival, centred = 1 - levels, curve.fit.shift(-curve.fit.mean())
        lower = -centred.tvar(levels, tail="lower") * levels / survival
        fitted = np.where(survival < 0.5, centred.tvar(levels), lower)
        exact = curve.sample.tvar_deviation(survival)
        relative = np.divide(fitted - exact, exact, out=np.zeros_like(exact), where=exact > 0)
        ax.plot(levels, relative, color=curve.color, linewidth=1, label=_label(curve, curves))
        reach = max(reach, np.abs(relative).max())
    ax.set(xscale="logit", xlabel="Level", ylabel="Compression error of TVaR − mean")
    ax.set_ylim(-1.2 * (reach or 1e-3), 1.6 * (reach or 1e-3))
    decades = int(-np.log10(min(curve.survival[-1] for curve in curves)))
    tails = 10.0 ** -np.arange(2 if decades > 3 else 1, decades + 1, 1 + decades // 4)
    ticks = np.concatenate([tails[::-1], [0.5], 1 - tails])
    ax.set_xticks(ticks, [np.format_float_positional(100 * t, 8, trim="-") + "%" for t in ticks])
    ax.set_xticks([], minor=True)
    ax.tick_params(axis="x", labelsize="small")
    ax.yaxis.set_major_formatter(lambda value, _: f"{100 * round(value, 14):.3g}%")
    _finish(ax, d, curves, "error", "upper left")
    ax.legend(frameon=False, loc="upper left", fontsize="small", ncols=3)
    return ax
