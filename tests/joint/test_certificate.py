"""Every bound of a joint sample, against the original scenarios in exact fractions."""

import itertools

import numpy as np
import pytest
from gmpy2 import mpq as Fraction

import pwljax as pj
from pwljax.distributions import Facts
from pwljax.joint import Coder, Joint, Listed, ScenarioSet, decoded_rows
from pwljax.joint._summing import column_sums
from tests.compression.oracle import Quantiles, holds_everywhere, of_fit

MEMBERS = {
    "heavy": lambda rng, n: rng.pareto(0.7, n),
    "sparse": lambda rng, n: rng.lognormal(3, 2, n) * (rng.random(n) < 0.2),
    "layer": lambda rng, n: np.clip(rng.lognormal(0, 2, n) - 1, 0, 3),
    "asset": lambda rng, n: rng.normal(-1, 3, n),
    "shifted": lambda rng, n: 1e6 + rng.normal(size=n),
    "counts": lambda rng, n: 1.0 * rng.poisson(4, n),
    "outlier": lambda rng, n: np.append(1e12, rng.random(n))[:n],
    "constant": lambda rng, n: np.full(n, 0.1),
    "nothing": lambda rng, n: np.zeros(n),
}


def random_case(seed):
    rng = np.random.default_rng(seed)
    count, members = rng.choice([2, 7, 40, 120]), rng.integers(1, 6)
    kinds = rng.choice(list(MEMBERS), members, p=np.array([4, 4, 4, 4, 1, 2, 1, 1, 1]) / 22)
    losses = np.column_stack([MEMBERS[kind](rng, count) for kind in kinds])
    losses *= rng.choice([1, 1, 1e-100, 1e100])
    weights = [None, None, rng.integers(0, 4, count) + np.eye(count)[0], rng.lognormal(0, 8, count)]
    shares = [
        np.ones(members),
        rng.random(members),
        rng.normal(size=members),
        -np.where(np.arange(members), 1, 0.9),
    ]
    return losses, weights[rng.integers(4)], shares, rng.choice([0.25, 0.01, 0.001]), rng


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def chances_of(weights, count):
    weights = exact(np.ones(count) if weights is None else weights)
    return weights / weights.sum()


def law_of(values, chances):
    return Quantiles((chance, v, v) for v, chance in sorted(zip(values, chances, strict=True)))


def tail_shares(values, chances, level):
    """Each scenario's weight in the TVaR, with ties shared in proportion."""
    left, shares = 1 - Fraction(level), np.full(len(values), Fraction(0))
    for value in sorted(set(values[chances > 0]), reverse=True):
        tied = chances * (values == value)
        taken = min(left, tied.sum())
        shares, left = shares + tied * taken / tied.sum(), left - taken
    return shares / (1 - Fraction(level))


def worst_var_error(sample, fit):
    """The fit is straight between two levels of either, so its ends there are the worst cases."""
    floor = sum(mass * abs(value) for mass, value, _ in sample.segments)

    def value(law, level, inside):
        k = next(k for k in range(len(law.segments)) if inside < law.levels[k + 1])
        mass, first, last = law.segments[k]
        return first + (last - first) * (level - law.levels[k]) / mass

    worst = 0
    for start, stop in itertools.pairwise(sorted({*sample.levels, *fit.levels})):
        # As in a query, a level within rounding of a knot counts as on it.
        if stop - start > min(stop, 1 - start) / 10**12:
            for level in (start, stop):
                true, got = (value(law, level, (start + stop) / 2) for law in (sample, fit))
                worst = max(worst, abs(got - true) / max(abs(true), floor) if got != true else 0)
    return worst


def assert_certified(total, sums, chances):
    sample, fit = law_of(sums, chances), of_fit(total)
    size = (abs(sums) * chances).sum()
    assert abs(fit.mean - sample.mean) <= Fraction(float(total._mean_error)) + size / 10**13
    assert np.isinf(total.error) or holds_everywhere(sample, fit, total.error)
    assert np.isinf(total.var_error) or worst_var_error(sample, fit) <= total.var_error


def assert_inside(bounds, figures):
    for lower, figure, upper in zip(bounds[0], figures, bounds[1], strict=True):
        assert Fraction(lower) <= figure <= Fraction(upper)


@pytest.mark.parametrize("seed", range(24))
def test_every_scenario_and_every_total_is_inside_its_bounds(seed):
    losses, weights, all_shares, accuracy, _ = random_case(seed)
    j, chances = pj.compress_joint(losses, accuracy, weights), chances_of(weights, len(losses))
    for shares in all_shares:
        sums = exact(losses) @ exact(shares)
        found, _ = column_sums(j._codes, j._by_row(shares))
        assert_inside((found.lower, found.upper), sums)
        assert_certified(j.total(shares), sums, chances)


@pytest.mark.parametrize("seed", range(24))
def test_every_contribution_is_inside_its_bounds(seed):
    losses, weights, all_shares, accuracy, rng = random_case(seed)
    j, chances = pj.compress_joint(losses, accuracy, weights), chances_of(weights, len(losses))
    for shares in all_shares:
        level, terms = rng.choice([0.3, 0.75, 0.9, 0.995]), exact(losses) * exact(shares)
        found, sums = j.contributions(level, shares), terms.sum(axis=1)
        tail = tail_shares(sums, chances, level)
        rests = [sums - member for member in terms.T]
        assert_inside(np.array([found.tvar_bounds]).T, [tail @ sums])
        assert_inside(found.co_tvar_bounds, tail @ terms)
        marginals = [tail @ sums - tail_shares(rest, chances, level) @ rest for rest in rests]
        assert_inside(found.marginal_bounds, marginals)


def by_occurrence(losses, starts, weights, basis, accuracy):
    """A joint sample whose rows of `losses` are occurrences, as the reader makes it."""
    count, members = len(starts) - 1, losses.shape[1]
    coder = Coder(ScenarioSet(count, weights, starts), accuracy)
    listed = [Listed(str(at), np.ascontiguousarray(column)) for at, column in enumerate(losses.T)]
    coder.add(listed.__getitem__, np.full(members, len(losses)), np.zeros(members, int))
    annual = (np.maximum if basis == "oep" else np.add).reduceat(losses, starts[:-1])
    fits = pj.compress(annual, axis=0, weights=weights)._replace(facts=Facts.of(members, basis))
    return Joint(fits, accuracy, coder.finish(), np.arange(members))


@pytest.mark.parametrize("basis", ["aep", "oep"])
@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_hold_for_years_that_are_kept_as_occurrences(seed, basis):
    losses, _, all_shares, accuracy, rng = random_case(100 + seed)
    starts = np.flatnonzero(np.concatenate([[True], rng.random(len(losses) - 1) < 0.4, [True]]))
    weights = rng.lognormal(0, 1, len(starts) - 1) if seed % 2 else None
    j, chances = (
        by_occurrence(losses, starts, weights, basis, accuracy),
        chances_of(weights, len(starts) - 1),
    )
    years = list(itertools.starmap(slice, itertools.pairwise(starts)))

    def annual(values):
        return np.array([(max if basis == "oep" else sum)(values[year]) for year in years])

    for shares in all_shares:
        terms = exact(losses) * exact(shares)
        by_event = terms.sum(axis=1)
        sums, found = annual(by_event), j.contributions(0.8, shares)
        assert_certified(j.total(shares), sums, chances)
        tail, rests = tail_shares(sums, chances, 0.8), [annual(by_event - x) for x in terms.T]
        marginals = [tail @ sums - tail_shares(rest, chances, 0.8) @ rest for rest in rests]
        assert_inside(found.marginal_bounds, marginals)
        largest = [year.start + np.argmax(by_event[year]) for year in years]
        own = terms[largest] if basis == "oep" else np.array([annual(x) for x in terms.T]).T
        assert_inside(found.co_tvar_bounds, tail @ own)


def test_values_at_the_edges_of_cells_stay_in_their_cells():
    values = np.random.default_rng(0).lognormal(0, 3, 2000)
    book = pj.compress_joint(values[:, None])._codes.books.take(0)
    edges = book.centre + book.step * np.outer(2.0 ** np.arange(8), np.arange(-100, 101)).ravel()
    edges = np.concatenate([np.nextafter(edges, side) for side in (-np.inf, np.inf)] + [edges])
    # A value of weight zero leaves the codebook as it was.
    weights = np.append(np.ones(values.size), np.zeros(edges.size))
    values = np.concatenate([values, edges, [5e-324, -0.0]])
    j = pj.compress_joint(values[:, None], weights=np.append(weights, [0, 0]))
    [row] = decoded_rows(j._codes, np.zeros(1, int))
    assert (abs(exact(values) - exact(row.values)) <= exact(row.radii)).all()


def test_the_checks_can_fail():
    losses = np.random.default_rng(0).lognormal(size=(50, 2))
    total, chances = pj.compress_joint(losses).total([1, 0.5]), chances_of(None, 50)
    assert_certified(total, exact(losses) @ exact([1, 0.5]), chances)
    moved = exact(losses[:, 0]) + exact(np.roll(losses[:, 1], 1)) / 2
    assert not holds_everywhere(law_of(moved, chances), of_fit(total), total.error)
    assert worst_var_error(law_of(moved, chances), of_fit(total)) > total.var_error


def test_the_bounds_of_the_random_cases_say_something():
    """An infinite bound holds whatever the truth is, so the cases above need finite ones."""
    totals = [
        pj.compress_joint(losses, accuracy, weights).total(all_shares[1])
        for losses, weights, all_shares, accuracy, _ in map(random_case, range(24))
    ]
    for errors in ([total.error for total in totals], [total.var_error for total in totals]):
        assert np.isfinite(errors).mean() > 0.6
