"""Checking a portfolio's bands against its scenarios, without the code that chose them."""

from typing import Any, NamedTuple

import numpy as np

from ... import compression, pricing
from ..._support.arithmetic import ratio
from ..._support.levels import Levels
from .joint import JointTable
from .statistics import ROUNDING, above_certified


class BandErrors(NamedTuple):
    """The true errors of the total and of each unit's co-TVaR, and what does not match."""

    total_error: float
    allocation_error: np.ndarray
    total_problem: str | None
    problems: dict[int, str]


def _integrals(masses: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.cumulative_sum(masses[:, None] * values, axis=0, include_initial=True)


def _allocation_errors(portfolio: pricing.Portfolio, levels: Levels, kappa: np.ndarray) -> Any:
    """Each co-TVaR's worst error over the outcomes' edges, as a share of the total's deviation."""
    stored, fit, slope = portfolio._levels, portfolio.total, portfolio.slope
    mean, size = levels.masses() @ kappa, np.abs(kappa).max(axis=0)
    offsets = portfolio.kappa - mean
    offsets -= offsets.sum(axis=1, keepdims=True) * slope
    worst = np.zeros(len(slope))
    # Each half is summed from its own end. The upper tail of X is the lower tail of -X.
    for step, side in ((1, "below"), (-1, "survival")):
        tails, edges = (getattr(each, side)[::step] for each in (levels, stored))
        near = (tails > 0) & (tails <= 0.5)
        tails = tails[near]
        true = _integrals(levels.masses()[::step], (kappa - mean)[::step])[near] / tails[:, None]
        sums = _integrals(stored.masses()[::step], offsets[::step])
        held = np.column_stack([np.interp(tails, edges, unit) for unit in sums.T]) / tails[:, None]
        fitted = step * (fit * step).tvar(tails, tail="lower") - fit.mean()
        gaps = abs(held + fitted[:, None] * slope - true) - 1e-12 * size.sum()
        shares = ratio(np.maximum(gaps, 0), abs(true.sum(axis=1, keepdims=True)))
        worst = np.maximum(worst, shares.max(axis=0, initial=0))
    return worst


def _first_outcomes(portfolio: pricing.Portfolio, totals: np.ndarray, levels: Levels) -> np.ndarray:
    """The first outcome of each band.

    It is found by its total where the archive has those, because outcomes of very small weight have
    the same level.
    """
    if portfolio.lowest is not None:
        return _nearest(totals, np.asarray(portfolio.lowest))
    starts = np.searchsorted(levels.order_key(), portfolio._levels.order_key() * (1 - ROUNDING))
    return np.minimum(starts[:-1], len(totals) - 1)


def _nearest(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    above = np.minimum(np.searchsorted(rising, values), len(rising) - 1)
    below = np.maximum(above - 1, 0)
    return np.where(values - rising[below] < rising[above] - values, below, above)


def _band_faults(
    portfolio: pricing.Portfolio, totals: np.ndarray, levels: Levels, kappa: np.ndarray
) -> tuple[str | None, dict[int, str]]:
    """How the archive's bands differ from the scenarios: for the total, and by unit."""
    stored = portfolio._levels
    edges = np.append(_first_outcomes(portfolio, totals, levels), len(totals))
    if not np.allclose(levels.survival[edges], stored.survival, rtol=ROUNDING, atol=0):
        return "has bands that do not end where its outcomes do", {}

    def means(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(masses[:, None] * values, edges[:-1])
        return ratio(sums, np.add.reduceat(masses, edges[:-1])[:, None])

    def differs(held: Any, values: np.ndarray, masses: np.ndarray) -> np.ndarray:
        return ~(abs(held - means(values, masses)) <= ROUNDING * means(abs(values), masses)).all(0)

    masses, of_total = levels.masses(), None
    wrong = {"means": differs(portfolio.kappa, kappa, masses)}
    if portfolio.share is not None:
        shares = ratio(kappa, totals[:, None])
        wrong["shares"] = differs(portfolio.share, shares, masses * (totals > 0))
        ends = np.array([totals[edges[:-1]], totals[edges[1:] - 1]])
        slack = 1e-12 * np.abs(kappa).max()
        if not np.allclose(
            np.array([portfolio.lowest, portfolio.highest]), ends, rtol=0, atol=slack
        ):
            of_total = "does not have the archive's range in each band"
    return of_total, {
        unit: f"does not have the archive's {name} in the bands of the total"
        for name, units in wrong.items()
        for unit in np.flatnonzero(units).tolist()
    }


def check_bands(portfolio: pricing.Portfolio, table: JointTable, columns: np.ndarray) -> BandErrors:
    """Check a portfolio against a table. `columns` are the positions of its units in the table."""
    totals, levels, kappa = pricing.outcomes_of(table.values[:, columns], table.weights)
    fit, masses = portfolio.total, levels.masses()
    total_error = float(compression.verify(totals, fit, weights=masses))
    errors = _allocation_errors(portfolio, levels, kappa)
    total_problem, problems = _band_faults(portfolio, totals, levels, kappa)
    if not abs(fit.mean() - masses @ totals) <= ROUNDING * (masses @ abs(totals)):
        total_problem = "does not have the archive's mean"
    problems |= above_certified("allocation error", errors, portfolio.allocation_error)
    return BandErrors(total_error, errors, total_problem, problems)
