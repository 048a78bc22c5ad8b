"""The figures that a risk report quotes, with how far each can be trusted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..._support.checks import check_choice, check_levels, check_numbers
from ...distributions import PWL, Claims
from .._archive.kinds import kind_of

DEFAULT_LEVELS = (0.9, 0.99, 0.995, 0.999)


def margins(result: Any) -> PWL:
    """Any result that can be saved, as a one-dimensional batch of distributions of numbers."""
    d = kind_of(result)[1].margins(result)
    return d if len(d.batch_shape) == 1 else d[np.ones(d.batch_shape, bool)]


def levels_of_return_periods(return_periods: Any) -> np.ndarray:
    periods = check_numbers("a return period", return_periods, 1, 1e15)
    return 1 - 1 / np.ravel(periods)


def report(
    result: Any,
    *,
    levels: Sequence[float] = (),
    return_periods: Sequence[float] = (),
    side: str | None = None,
) -> pa.Table:
    """The mean, standard deviation, VaR and TVaR of each member, as one row a member and level.

    `result` is anything that `pj.load` gives; a tree or a portfolio is reported by its margins.
    Without `levels` or `return_periods`, the levels are those that were kept exact, or else 90%,
    99%, 99.5% and 99.9%. At a level the VaR is the lower quantile. At a return period T it is the
    upper quantile at 1 - 1/T, the (n/T)-th largest of n years, as in catastrophe models. `side`
    ("lower" or "upper") sets both.

    Returns:
        The columns `name`, `mean`, `std`, `moments_exact` (whether those two are the sample's
        own), `level`, `return_period`, `side`, `var`, `var_exact`, `tvar`, `tvar_bound`,
        `error` and `beyond_sample` (whether the level is known to be rarer than one simulation).
        The sample's TVaR is within `tvar_bound` of `tvar`; it is null where nothing is certified.
        These are errors of compression, not of Monte Carlo sampling.
    """
    check_choice("side", side, (None, "lower", "upper"))
    d = margins(result)
    claims = Claims(d)
    given = np.ravel(check_levels("a level (0.99 for 99%)", levels))
    by_period = levels_of_return_periods(return_periods)
    if not given.size + by_period.size:
        given = np.unique(claims.exact_tvar or DEFAULT_LEVELS)
    p = np.append(given, by_period)
    sides = np.array([side or "lower"] * given.size + [side or "upper"] * by_period.size)
    with np.errstate(divide="ignore"):
        periods = np.array([float(f"{period:.10g}") for period in 1 / (1 - given)])

    var = np.empty((len(d), p.size))
    for end in set(sides):
        var[:, sides == end] = d.quantile(p[sides == end], side=str(end))
    mean, std = claims.moments()
    columns = {
        "name": np.array(d.names or [str(index) for index in range(len(d))], object)[:, None],
        "mean": mean[:, None],
        "std": std[:, None],
        "moments_exact": claims.exact_moments[:, None],
        "level": p,
        "return_period": np.append(periods, np.ravel(return_periods)),
        "side": sides,
        "var": var,
        "var_exact": np.where(
            sides == "lower", *(claims.var_is_exact(p, s) for s in ("lower", "upper"))
        ),
        "tvar": d.tvar(p),
        "tvar_bound": claims.tvar_bound(p),
        "error": claims.error[:, None],
        "beyond_sample": claims.is_beyond(p),
    }
    flat = {name: np.broadcast_to(column, var.shape).ravel() for name, column in columns.items()}
    return pa.table(
        {
            name: pa.array(column, mask=~np.isfinite(column) if column.dtype == float else None)
            for name, column in flat.items()
        }
    )
