"""The figures that a risk report quotes, with how far each can be trusted."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa

from ..._support.checks import check_choice, check_levels, check_number, check_numbers
from ..._support.text import names_or_places
from ...distributions import PWL, Claims
from .._archive.kinds import margins

DEFAULT_LEVELS = (0.9, 0.99, 0.995, 0.999)
USUAL_RETURN_PERIODS = (10, 25, 50, 100, 200, 250, 500, 1000)

# Each broadcasts to (members, levels).
Figures = dict[str, np.ndarray]


def member_names(d: PWL) -> list[str]:
    return names_or_places(d.names, len(d))


def levels_of_return_periods(return_periods: Any, tail: str = "upper") -> np.ndarray:
    chances = 1 / np.ravel(check_numbers("a return period", return_periods, 1, 1e15))
    return 1 - chances if tail == "upper" else chances


def return_periods_of(levels: np.ndarray, tail: str) -> np.ndarray:
    with np.errstate(divide="ignore"):
        periods = 1 / (1 - levels if tail == "upper" else levels)
    return np.array([float(f"{period:.10g}") for period in periods])


def named_levels(d: PWL, tail: str) -> np.ndarray:
    """The exact levels that were chosen for any member; the usual ones were not."""
    levels: set[float] = set()
    for settings in Claims(d).settings:
        levels.update(settings.exact_tvar, () if settings.usual_levels else settings.exact_var)
    if tail == "lower":
        return np.array(sorted((level for level in levels if level <= 0.5), reverse=True))
    return np.array(sorted(levels))


def report(
    result: Any,
    *,
    levels: Sequence[float] = (),
    return_periods: Sequence[float] = (),
    side: str | None = None,
    tail: str = "upper",
    confidence: float | None = None,
) -> pa.Table:
    """The mean, standard deviation, VaR and TVaR of each member, as one row a member and level.

    `result` is anything that `pj.load` gives; a tree or a portfolio is reported by its margins.
    Without `levels` or `return_periods`, the levels are those that were named to be exact, or else
    90%, 99%, 99.5% and 99.9%. At a level the VaR is the lower quantile. At a return period T it is
    the upper quantile at 1 - 1/T, the (n/T)-th largest of n years, as in catastrophe models. `side`
    ("lower" or "upper") sets both.

    In the "lower" `tail`, as for profits, the TVaR at level p is the mean of the lowest p, and a
    return period T is the lower quantile at 1/T.

    Returns:
        The columns `name`, `mean`, `std`, `moments_exact` (whether those two are the sample's
        own), `level`, `return_period`, `side`, `var`, `var_exact`, `tvar`, `tvar_bound`,
        `error`, `beyond_sample` (whether the level is known to be rarer than one draw),
        `var_lower`, `var_upper` and `var_bound`. The sample's TVaR is within `tvar_bound` of
        `tvar`, and its VaR between `var_lower` and `var_upper`, so within `var_bound` of `var`.
        These are errors of compression, and null where nothing is certified.

        A `confidence`, such as 0.95, adds the error of Monte Carlo sampling: `mean_margin`,
        `var_margin` and `tvar_margin` are half the width of each interval, from `draws` independent
        draws. It takes `draws_to_halve` to halve them. See `PWL.standard_error`.
    """
    found = figures(margins(result), levels, return_periods, side, tail, confidence)
    return as_table(found)


def figures(
    d: PWL,
    levels: Sequence[float],
    return_periods: Sequence[float],
    side: str | None,
    tail: str,
    confidence: float | None,
) -> Figures:
    """The columns of `report`."""
    check_choice("side", side, (None, "lower", "upper"))
    check_choice("tail", tail, ("upper", "lower"))
    given = np.ravel(check_levels("a level (0.99 for 99%)", levels))
    by_period = levels_of_return_periods(return_periods, tail)
    if not given.size + by_period.size and not (given := named_levels(d, tail)).size:
        given = np.array(DEFAULT_LEVELS)
        given = given if tail == "upper" else np.round(1 - given, 12)
    p, claims = np.append(given, by_period), Claims(d)
    sides = np.array([side or "lower"] * given.size + [side or tail] * by_period.size)

    var, lower, upper = np.empty((3, len(d), p.size))
    for end in map(str, set(sides)):
        those = sides == end
        var[:, those] = d.quantile(p[those], end)
        lower[:, those], upper[:, those] = d.quantile_bounds(p[those], end)
    lower[~claims.tied], upper[~claims.tied] = -np.inf, np.inf
    mean, std = claims.moments()
    return {
        "name": np.array(member_names(d), object)[:, None],
        "mean": mean[:, None],
        "std": std[:, None],
        "moments_exact": claims.exact_moments[:, None],
        "level": p,
        "return_period": np.append(return_periods_of(given, tail), np.ravel(return_periods)),
        "side": sides,
        "var": var,
        "var_exact": claims.var_is_exact(p),
        "tvar": d.tvar(p, tail),
        "tvar_bound": claims.tvar_bound(p, tail),
        "error": claims.error[:, None],
        "beyond_sample": claims.is_beyond(p),
        "var_lower": lower,
        "var_upper": upper,
        "var_bound": np.maximum(upper - var, var - lower),
        **({} if confidence is None else _sampling(d, p, tail, confidence)),
    }


def _sampling(d: PWL, p: np.ndarray, tail: str, confidence: float) -> Figures:
    confidence = check_number("the confidence (0.95 for 95%)", confidence, 0, 1, closed=False)
    factor, draws = -NormalDist().inv_cdf((1 - confidence) / 2), Claims(d).draws()[:, None]
    return {
        "confidence": np.array([confidence]),
        "mean_margin": factor * d.standard_error("mean")[:, None],
        "var_margin": factor * d.standard_error("var", p),
        "tvar_margin": factor * d.standard_error("tvar", p, tail=tail),
        "draws": draws,
        "draws_to_halve": 4 * draws,
    }


def as_table(columns: Figures) -> pa.Table:
    """A row for each entry of the broadcast columns, with null for what is not finite."""
    flat = zip(columns, map(np.ravel, np.broadcast_arrays(*columns.values())), strict=True)
    return pa.table(
        {
            name: pa.array(column, mask=~np.isfinite(column) if column.dtype == float else None)
            for name, column in flat
        }
    )
