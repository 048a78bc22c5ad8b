"""`total`: checks its arguments, adds the members, and says what the result may claim."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._support.checks import check_count, check_number
from ..._support.errors import InputError
from ..._support.precision import frozen
from ...compression import compress
from ...distributions import (
    PWL,
    THINNEST_TAIL,
    Facts,
    Provenance,
    Settings,
    concat,
    is_covered,
    plan_sums,
)
from .._curves.law import masses_of, mean_of
from .comonotonic import add_comonotonic
from .copula import checked_matrix, mixing_matrix, simulated_totals
from .exact_levels import common_levels, with_exact_levels
from .independent import add_independent
from .members import Risks, Summands
from .summed import EPS, Summed, compounded

_CERTIFIED = ("independent", "comonotonic")
_DRAWS = 100_000
# The share of the accuracy that fitting may use, on the first try and on the second. The rest is
# for rounding, which is seldom so large that a second try is needed.
_SHARES_FOR_FITTING = (0.98, 0.25)


def total(
    d: Any,
    dependence: Any,
    *,
    accuracy: float = 1e-3,
    df: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    by: str | Sequence[str] | None = None,
    keep: Iterable[str] = (),
) -> PWL:
    """The distribution of the members' sum, under a dependence that you state.

    An independent or comonotonic total is certified against the same sum of the members' samples.
    Its `error` is at most the worst member's plus `accuracy`, however many members there are, at
    every level from 1e-20 to 1 - 1e-20 and at both extremes. A total under a copula is simulated:
    it has a `standard_error`, and an infinite `error`.

    A member that is a total of others is left out, with a warning, so that none counts twice.
    Members of different bases, or of different views such as gross and net, are refused.

    Args:
        d: A `PWL` with a row of members, or a list or dict of `PWL`s.
        dependence: "independent"; "comonotonic", where all members are at the same quantile; or
            the correlation matrix of a Gaussian copula. A matrix with labels is matched by name.
        accuracy: The most error to add, from 1e-5 to 0.5.
        df: With a matrix, the degrees of freedom of a t copula; at least 0.1.
        draws: With a matrix, how many totals to simulate; 100,000 by default.
        seed: With a matrix, the seed of that simulation; 0 by default.
        by: A tag, or several, for a total of each group. "basis" and "view" serve as tags too.
        keep: The names of members to add although they are totals, or of another view.

    Returns:
        A single distribution, or with `by` a batch `(groups,)` that has the groups' names and tags.
        It claims nothing of any sample if a member was given by hand.

    Raises:
        InputError: For bad input; or where float64 cannot meet the accuracy.

    Example:
        >>> import pwljax as pj
        >>> d = pj.PWL([[0, 2], [0, 4], [0, 6]], [0, 1], names=["a", "b", "c"])
        >>> d = d.with_tags({"region": ["JP", "US", "JP"]})
        >>> regions = pj.total(d, "comonotonic", by="region")
        >>> regions.names, regions.mean().tolist()
        (('JP', 'US'), [4.0, 2.0])
    """
    risks, accuracy = Risks.of(d), check_number("accuracy", accuracy, 1e-5, 0.5)
    simulation = _checked_simulation(dependence, df, draws, seed)
    facts = risks.facts()
    by = by if by is None or isinstance(by, str) else list(by)
    keep = [keep] if isinstance(keep, str) else keep
    # Names are often numbers, which `plan_sums` would take for positions.
    kept = [*(map(str, keep) if risks.names else keep), *_listed_totals(risks, facts)]
    sums = plan_sums(facts, risks.names, risks.tags(), by, kept)
    dependences = [dependence] * len(sums.members)
    if simulation is not None:
        added = np.sort(np.concatenate(sums.members))
        matrix = checked_matrix(dependence, risks.distinct_names(), len(facts), added)
        rows = (np.searchsorted(added, places) for places in sums.members)
        dependences = [matrix[np.ix_(own, own)] for own in rows]
    for notice in sums.notices:
        warnings.warn(notice, stacklevel=2)
    groups = zip(risks.in_groups(sums.members), dependences, strict=True)
    totals = [_total_of(group, own, accuracy, simulation or {}) for group, own in groups]
    whole = concat(dict(zip(sums.names, totals, strict=True))) if by else totals[0]
    return whole._replace(tags=sums.tags, facts=sums.facts)


def _listed_totals(risks: Risks, facts: Facts) -> list[int]:
    """The totals to add because the user listed them singly, unless all their parts are listed.

    So `total([t, a])`, where `t` holds `a` among others, adds one more risk like `a`.
    """
    totals = [place for place in risks.listed_singly().tolist() if facts.parts[place]]
    return [place for place in totals if not is_covered(facts, place)]


def _checked_simulation(dependence: Any, df: Any, draws: Any, seed: Any) -> dict[str, Any] | None:
    """The settings of a copula, or None for a dependence that is certified."""
    if not isinstance(dependence, str):
        return {
            "df": math.inf if df is None else check_number("df", df, 0.1),
            "draws": _DRAWS if draws is None else check_count("draws", draws, 2),
            "seed": 0 if seed is None else check_count("seed", seed, 0),
        }
    if dependence not in _CERTIFIED:
        raise InputError(
            "dependence must be 'independent', 'comonotonic' or a correlation matrix, "
            f"not {dependence!r}"
        )
    for name, value in {"df": df, "draws": draws, "seed": seed}.items():
        if value is not None:
            raise InputError(f"{name} goes with a correlation matrix, and not with {dependence!r}")
    return None


def _total_of(risks: Risks, dependence: Any, accuracy: float, simulation: dict[str, Any]) -> PWL:
    members = risks.members()
    # The values are scaled by a power of two, so that no sum overflows or underflows on the way.
    exponent = math.frexp(np.abs(members.x).max())[1]
    members = members._replace(x=np.ldexp(members.x, -exponent))
    with np.errstate(over="ignore"):
        reach = np.ldexp(
            [members.x[ends].sum() for ends in (members.firsts, members.lasts)], exponent
        )
    if not np.isfinite(reach).all():
        raise InputError("the members' extremes add up to more than float64 can hold")

    if not isinstance(dependence, str):
        totals = simulated_totals(members, mixing_matrix(dependence), **simulation)
        return _simulated(np.ldexp(totals, exponent), accuracy, _fewest_draws(members))
    if members.count == 1:
        [fit] = (fit for fit in risks.fits if fit.error.size)
        return fit[0] if fit.batch_shape else fit
    settings = Settings(method=dependence, accuracy=accuracy, atoms=None)
    return _certified(risks, members, exponent, settings)


def _fewest_draws(members: Summands) -> float:
    """The least number of draws behind any member.

    It is NaN if that of a member's sample is unknown, and infinite if no member has a sample.
    Standard errors that count only these draws err on the large side.
    """
    return float(np.min(members.draws[members.tied | (members.draws > 0)], initial=np.inf))


def _simulated(totals: np.ndarray, accuracy: float, draws_of_members: float) -> PWL:
    fit = compress(totals, accuracy)
    result = PWL(fit.x, fit.y, survival=fit.survival, error=math.inf, weight=totals.size)
    # The variance from the members' samples adds to that from the simulation.
    return result._replace(draws=totals.size / (1 + totals.size / draws_of_members))


def _certified(risks: Risks, members: Summands, exponent: int, settings: Settings) -> PWL:
    worst, is_independent = float(members.error.max()), settings.method == "independent"
    # The members' error and the added one multiply. An error over 1 certifies so little that no
    # more room is made for it.
    allowed = settings.accuracy / (1 + min(worst, 1))
    for share in _SHARES_FOR_FITTING:
        if is_independent:
            summed = add_independent(members, share * allowed)
        else:
            summed = add_comonotonic(members, common_levels(risks, share * allowed))
        if summed is not None:
            added, mean_error = _errors(members, summed, exponent)
            if added <= allowed:
                break
    else:
        raise InputError(
            f"float64 cannot certify the total to an accuracy of {settings.accuracy:g}: its spread "
            "is too small beside its size or its range. Ask for less accuracy, or subtract a "
            "constant"
        )
    x, y, survival = summed.curve
    # Samples of one size, sorted and added, are a sample of that size.
    is_sized = not is_independent and np.ptp(members.weight) == 0
    result = PWL(
        np.ldexp(x, exponent),
        y,
        survival=survival,
        error=compounded(worst, added),
        weight=members.weight[0] if is_sized else 1,
    )
    draws = _fewest_draws(members)
    result = result._replace(
        tied=members.tied.all(),
        mean_error=mean_error,
        draws=draws if draws < math.inf else 0,
        provenance=_provenance(risks, settings) if is_independent else None,
    )
    return result if is_independent else with_exact_levels(result, risks, settings.accuracy)


def _errors(members: Summands, summed: Summed, exponent: int) -> tuple[float, float]:
    """The relative error that adding has brought, and the error of the total's mean."""
    x, masses = summed.curve[0], masses_of(summed.curve)
    # A member that is a total itself has had its far tails cut off, and the error of its mean
    # allows for that.
    tails = np.minimum(*members.levels)
    is_thin = np.logical_or.reduceat((tails > 0) & (tails < THINNEST_TAIL), members.firsts)
    own_slack = summed.slack / THINNEST_TAIL
    slack = own_slack + np.ldexp(members.mean_error[is_thin].sum(), -exponent)
    moved = summed.moved + np.ldexp(np.finfo(float).smallest_subnormal, -exponent)

    means = members.expected(members.x)
    rounding = 16 * EPS * members.expected(np.abs(members.x)).sum()
    drift = abs(mean_of(x, masses) - math.fsum(means)) + rounding + 2 * own_slack
    mean_error = np.ldexp(drift, exponent) + (1 + summed.error) * members.mean_error.sum()
    if not members.varies.any():
        return 0.0, mean_error

    # `spread` is twice the depth at the median. The depth at any level p is at least p (1 - p)
    # times it, which turns the absolute errors into a relative one.
    centred = x - mean_of(x, masses)
    lower = np.diff(np.minimum(summed.curve[1], 0.5))
    share = np.divide(lower, masses, out=np.zeros_like(lower), where=masses > 0)
    centred -= mean_of(centred, masses)
    spread = -2 * (lower * (centred[:-1] + share * np.diff(centred) / 2)).sum()
    if not (absolute := 4 * moved + 3 * slack) < spread:
        return math.inf, mean_error
    return compounded(summed.error, absolute / (spread - absolute)), mean_error


def _provenance(risks: Risks, settings: Settings) -> Provenance | None:
    """The statistics of the samples' independent sum, if all of theirs are known."""
    known = risks.provenances()
    if known is None:
        return None
    mean, std, minimum, maximum = (
        np.concatenate([np.ravel(getattr(each, name)) for each in known])
        for name in ("mean", "std", "minimum", "maximum")
    )
    statistics = math.fsum(mean), np.hypot.reduce(std), math.fsum(minimum), math.fsum(maximum)
    fields = *map(frozen, statistics), frozen("", str)
    return Provenance(settings, *fields)
