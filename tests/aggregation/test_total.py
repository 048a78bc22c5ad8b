import functools
import math

import jax
import numpy as np
import pandas as pd
import pytest
from gmpy2 import mpq as Fraction
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pwljax as pj
from bench.harness import simulate
from pwljax.aggregation._curves.law import Law
from pwljax.aggregation._summing.tails import UpperTails
from pwljax.distributions import Claims
from pwljax.pricing.distortions import PH, CCoC
from tests.compression import oracle

LEVELS = np.array([0.01, 0.5, 0.9, 0.995, 1 - 1e-9, 1 - 1e-15, 1])
CERTIFIED = ["independent", "comonotonic"]


def exact_sum(samples, dependence):
    """The same sum of the samples, as values and whole weights."""
    if dependence == "independent":
        values = functools.reduce(np.add.outer, samples).ravel()
    else:
        size = np.lcm.reduce([len(sample) for sample in samples])
        values = sum(np.sort(sample).repeat(size // len(sample)) for sample in samples)
    return np.unique(values, return_counts=True)


def checked_total(samples, dependence, fitted_to=1e-3, accuracy=1e-3):
    d = pj.compress(samples, fitted_to)
    total = pj.total(d, dependence, accuracy=accuracy)
    values, weights = exact_sum(samples, dependence)
    assert pj.verify(values, total, weights=weights) <= total.error <= d.error.max() + accuracy
    size = np.abs(values).max()
    assert total.mean() == pytest.approx(values @ (weights / weights.sum()), abs=1e-12 * size)
    return total


def steps(values, weights, **options):
    """A discrete law, given by hand."""
    edges = [np.append(0, np.cumsum(w)) / np.sum(w) for w in (weights, weights[::-1])]
    y, survival = (np.append(e[:-1].clip(0, 1), 1).repeat(2)[1:-1] for e in edges)
    return pj.PWL(np.repeat(values, 2), y, survival=survival[::-1], **options)


def coins(count, heads=0.25):
    return [steps([0, 1], [1 - heads, heads], error=1e-15)] * count


@given(
    st.lists(
        st.lists(st.integers(-20, 50).map(lambda k: k**3), min_size=1, max_size=8),
        min_size=2,
        max_size=4,
    ),
    st.sampled_from(CERTIFIED),
    st.sampled_from([0.2, 1e-3]),
)
def test_the_error_holds_in_exact_fractions(samples, dependence, accuracy):
    total = pj.total(pj.compress(samples, accuracy), dependence, accuracy=accuracy)
    exact = oracle.of_sample(*exact_sum(samples, dependence))
    assert oracle.holds_everywhere(exact, oracle.of_fit(total), total.error)
    assert abs(oracle.of_fit(total).mean - exact.mean) <= Claims(total).mean_error + 1e-10
    assert total.error <= 2 * accuracy


@pytest.mark.parametrize("dependence", CERTIFIED)
@pytest.mark.parametrize("pair", ["heavy pareto", "xol normal", "cat cat", "normal heavy"])
def test_pairs_with_atoms_gains_and_heavy_tails(pair, dependence):
    samples = [simulate(w, 1, 600 + 300 * k, seed=k)[0] for k, w in enumerate(pair.split())]
    assert checked_total(samples, dependence).num_points < 80
    checked_total([-sample for sample in samples], dependence, 1e-5, 1e-2)
    checked_total(samples, dependence, 0.1, 1e-5)


@pytest.mark.parametrize("dependence", CERTIFIED)
@pytest.mark.parametrize(("factor", "shift"), [(1, 1e9), (1e-300, 0), (-1e300, 0)])
def test_shifts_and_scales(factor, shift, dependence):
    checked_total(list(simulate("normal", 3, 40) * factor + shift), dependence)


def exact_tail(a, b, t):
    """The atom, survival and stop-loss of A + B, from truncated powers in fractions."""

    def powers(law):
        """The law as a sum of c (x - u)+ ** k / k!, where k = -1 is an atom."""
        x = [Fraction(value) for value in law.x]
        yield from ((Fraction(mass), at, -1) for at, mass in zip(x, law.at, strict=True))
        for low, high, mass in zip(x, x[1:], map(Fraction, law.between), strict=False):
            yield from ((mass / (high - low), high, 0), (-mass / (high - low), low, 0))

    terms = [(c * d, x + y - t, j + k + 2) for c, x, j in powers(a) for d, y, k in powers(b)]
    atom = sum(c for c, gap, k in terms if gap == k == 0)
    return atom, *(
        sum(c * gap ** (k + n) / math.factorial(k + n) for c, gap, k in terms if gap > 0)
        for n in (0, 1)
    )


def test_the_tails_of_pairs_keep_their_digits_beside_a_far_value():
    """The last piece is 1e14 times as wide as the others, so a plain difference would cancel."""
    rng = np.random.default_rng(0)
    a, b = (
        Law(np.append(x, 2.0**49), rng.random(x.size + 1), rng.random(x.size))
        for x in (5.0 * np.arange(17), np.arange(7.0))
    )
    thresholds = [-3, 0, 6, 31, 83, 2**48, 2**49 + 3, 2**50 - 1, 2**50]
    found = UpperTails([(a, b), (b, a)])(np.repeat([0, 1], 9), np.array(2 * thresholds, float))
    exact = np.array([exact_tail(a, b, t) for t in thresholds], float)
    np.testing.assert_allclose(np.transpose(found), np.tile(exact, (2, 1)), rtol=1e-13)


@pytest.fixture(scope="module")
def book():
    """Fits of whole numbers, their independent total, and its exact values and probabilities."""
    rng, mass = np.random.default_rng(0), np.ones(1)
    samples = np.minimum(rng.pareto(1.3, (37, 300)) * 3, 150).astype(int)
    samples[::2] *= rng.random((19, 300)) < 0.2
    samples[::5] = -samples[::5]
    for sample in samples:
        mass = np.convolve(mass, np.bincount(sample - sample.min()) / sample.size)
    d, values = pj.compress(samples), samples.min(axis=1).sum() + np.arange(mass.size)
    return d, pj.total(d, "independent"), values, mass


def deviations(values, mass, tails):
    """The mean of the top share `tails` of a discrete law, less its mean."""
    values = values - values @ mass
    over, area = (np.append(0, np.cumsum(terms[::-1])) for terms in (mass, mass * values))
    return np.interp(tails, over, area) / tails


def assert_certified(total, values, mass):
    tails = np.geomspace(1e-20, 0.5, 3000)
    for sign in (1, -1):
        true = deviations(sign * values[::sign], mass[::sign], tails)
        found = (-sign * total).mean() - (-sign * total).tvar(tails, "lower")
        assert np.abs(found / true - 1).max() <= total.error
        extreme = (sign * total).tvar(1) - sign * total.mean()
        assert extreme == pytest.approx((sign * (values - values @ mass)).max(), rel=total.error)


def test_many_members_against_exact_convolution(book):
    d, total, values, mass = book
    assert_certified(total, values, mass)
    assert total.error <= d.error.max() + 1e-3
    known, mean = total.provenance, values @ mass
    assert (known.mean, known.std**2) == pytest.approx((mean, (values - mean) ** 2 @ mass))
    assert (known.minimum, known.maximum) == (values[0], values[-1])
    assert total.var_error == np.inf
    assert np.isnan(known.draws)


@pytest.mark.slow(ci=True)
def test_totals_of_totals(book):
    d, _, values, mass = book
    parts = [pj.total(d[:30], "independent"), pj.total(d[30:], "independent")]
    nested = pj.total(parts, "independent")
    assert_certified(nested, values, mass)
    assert nested.error <= d.error.max() + 2e-3
    whole = pj.total(d, "independent")
    tripled = pj.total([whole, 2 * whole], "comonotonic")
    assert_certified(tripled, 3 * values, mass)
    assert tripled.error <= d.error.max() + 2e-3
    assert not Claims(pj.merge(parts)).tied


@pytest.mark.parametrize("side", ["ask", "bid"])
@pytest.mark.slow(ci=True)
def test_reports_and_price_bounds_hold_after_the_archive(book, side, tmp_path):
    d, total, values, mass = book
    pj.save(tmp_path / "total", total)
    total = pj.load(tmp_path / "total")
    table = pj.io.report(total, levels=LEVELS[:-1]).to_pydict()
    true = values @ mass + deviations(values, mass, 1 - LEVELS[:-1])
    assert (np.abs(table["tvar"] - true) <= table["tvar_bound"]).all()
    assert not any(table["var_exact"])
    of_a_member = pj.io.report(d[:1], levels=LEVELS[:-1]).to_pydict()
    assert table["beyond_sample"] == of_a_member["beyond_sample"]
    low, high = total.quantile_bounds(LEVELS)
    true = values[::-1][np.searchsorted(np.cumsum(mass[::-1]), 1 - LEVELS, side="right")]
    assert ((low <= true) & (true <= high)).all()
    attachments = np.linspace(values[0], values[-1], 40)
    low, high = total.layer_bounds(attachments, 50)
    true = (values - attachments[:, None]).clip(0, 50) @ mass
    assert ((low <= true * (1 + 1e-12)) & (true * (1 - 1e-12) <= high)).all()
    # The steepest of these owe much of their price to the tails that were cut off.
    g = PH(np.array([0.5, 0.1, 0.03, 0.005]))
    for assets in (None, values[-400]):
        low, high = pj.pricing.price_bounds(total, g, assets, side=side)
        true = pj.price(values, g, assets, weights=mass, side=side)
        assert ((low <= true) & (true <= high)).all()
        assert high[0] - low[0] < 0.01 * abs(true[0] - total.mean())


@pytest.mark.slow(ci=True)
def test_extremes_whose_probabilities_underflow():
    count = 600
    total = pj.total(coins(count), "independent")
    values = np.arange(count + 1)
    assert_certified(total, values, stats.binom.pmf(values, count, 0.25))
    assert total.support() == (0, count)
    assert total.error <= 1e-3
    levels = np.array([1e-20, 1e-60])
    low, high = total.quantile_bounds(levels)
    true = np.searchsorted(stats.binom.cdf(values, count, 0.25), levels)
    assert ((low <= true) & (true <= high)).all()
    assert np.isnan(Claims(total).tvar_bound(levels, "lower")).tolist() == [False, True]

    # The proportional hazard in logarithms, since 0.25**600 is no float.
    log_tails = np.logaddexp.accumulate(stats.binom.logpmf(values, count, 0.25)[::-1])[:-1]
    powers = np.array([0.5, 0.01, 1e-4, 1e-7])
    low, high = pj.pricing.price_bounds(total, PH(powers))
    true = np.exp(powers[:, None] * log_tails).sum(axis=1)
    assert ((low <= true) & (true <= high)).all()
    # A jump at the extreme, which is certified, does not widen the interval.
    low, high = pj.pricing.price_bounds(total, CCoC(0.1))
    assert high - low < 2.1e-3 * (low - total.mean())


def test_the_chance_of_no_loss_is_kept():
    samples = simulate("cat", 9, 2000)
    d = pj.compress(samples)
    clean = (samples == 0).mean(axis=1)
    assert pj.total(d, "independent").cdf(0) == pytest.approx(clean.prod(), rel=1e-12)
    assert pj.total(d, "comonotonic").cdf(0) == pytest.approx(clean.min(), rel=1e-12)


def test_comonotonic_quantiles_add():
    samples = np.concatenate([simulate(w, 100, 1000) for w in ("heavy", "normal", "xol")])
    d = pj.compress(samples, exact_var=[0.995])
    total, values = pj.total(d, "comonotonic"), np.sort(samples).sum(axis=0)
    assert pj.verify(values, total) <= total.error <= d.error.max() + 1e-3
    assert total.quantile(0.995) == pytest.approx(values[994], rel=1e-12)
    assert total.weight == 1000


def test_a_steep_segment_does_not_swamp_a_gentle_one():
    steep = pj.PWL([0, 1, 1], [0, 1e-200, 1])
    total = pj.total([steep, pj.PWL([0, 1], [0, 1])], "comonotonic")
    assert total.quantile([0.25, 1]) == pytest.approx([1.25, 2], rel=1e-3)
    assert total.error <= 1e-3


def test_points_given_by_hand_are_added_but_claim_no_sample():
    total = pj.total(pj.PWL([[0, 1], [0, 1], [0, 1]], [0, 1]), "independent", accuracy=1e-5)
    # The top sixth of three uniforms lies over 2, with the mean 2.25.
    assert total.tvar(5 / 6) - 1.5 == pytest.approx(0.75, rel=total.error)
    assert total.error <= 1e-5
    assert not Claims(total).tied
    assert pj.io.report(total)["tvar_bound"].null_count == 4


def test_a_member_of_very_many_points():
    values = np.sort(np.random.default_rng(0).lognormal(size=5000))
    total = pj.total([steps(values, np.ones(5000)), *coins(1, 0.5)], "independent")
    assert pj.verify(np.append(values, values + 1), total) <= total.error <= 1e-3


@pytest.mark.parametrize("dependence", CERTIFIED)
def test_the_worst_certificate_rules(dependence):
    fit = pj.PWL([0, 1], [0, 1], error=1e-3)
    assert pj.total([fit, pj.PWL([0, 9], [0, 1], error=np.inf)], dependence).error == np.inf
    assert 1.5 <= pj.total([fit, pj.PWL([0, 9], [0, 1], error=1.5)], dependence).error < 1.502


@pytest.mark.parametrize("dependence", CERTIFIED)
def test_float32_members_bring_their_rounding(dependence):
    samples = simulate("normal", 2, 300) + 1000
    narrow = jax.jit(lambda d: d)(pj.compress(samples, 1e-5))
    total, (values, weights) = (
        pj.total(narrow, dependence, accuracy=1e-5),
        exact_sum(samples, dependence),
    )
    assert pj.verify(values, total, weights=weights) <= total.error <= narrow.error.max() + 1e-5
    assert abs(total.mean() - samples.mean(axis=1).sum()) <= Claims(total).mean_error


@pytest.mark.parametrize("dependence", CERTIFIED)
def test_one_member_and_constants(dependence):
    d = pj.compress({"a": [1, 2, 7], "b": [0.1], "c": [0.2], "d": [0]})
    assert pj.total(d[["a"]], dependence).x.tolist() == d["a"].x.tolist()
    constant = pj.total(d[1:], dependence)
    assert (constant.error, constant.std()) == (0, 0)
    assert (
        abs(Fraction(constant.mean()) - Fraction(0.1) - Fraction(0.2))
        <= Claims(constant).mean_error
    )
    assert pj.total(d, dependence).quantile([0.2, 0.5, 0.9]) == pytest.approx([1.3, 2.3, 7.3])


@pytest.mark.parametrize("dependence", CERTIFIED)
def test_what_float64_cannot_hold_is_refused(dependence):
    with pytest.raises(ValueError, match="spread is too small"):
        pj.total(pj.PWL([[0, 1], [1e17, 1e17]], [0, 1]), dependence)
    with pytest.raises(ValueError, match="more than float64 can hold"):
        pj.total(pj.PWL([[0, 1e308], [0, 1e308]], [0, 1]), dependence)


@pytest.fixture(scope="module")
def normals():
    scores = special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    return pj.compress({"a": scores, "b": 2 * scores, "c": 5 * scores}, 1e-4)


MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])


@pytest.mark.slow(ci=True)
def test_a_gaussian_copula_of_normals_is_normal(normals, tmp_path):
    pj.save(tmp_path / "total", pj.total(normals, MATRIX))
    total, std = pj.load(tmp_path / "total"), np.sqrt([1, 2, 5] @ MATRIX @ [1, 2, 5])
    true = std * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    # The standard error counts the members' 20,000 draws too, but these members are not random.
    draws = 1 / (1 / 100_000 + 1 / 20_000)
    of_the_copula = total.standard_error("tvar", 0.99) * (draws / 100_000) ** 0.5
    assert abs(total.tvar(0.99) - true) < 3 * of_the_copula < 0.02 * true
    assert total.standard_error("mean") == pytest.approx(std / draws**0.5, rel=0.02)
    assert total.error == np.inf
    table = pj.io.report(total).to_pydict()
    assert not any(table["moments_exact"] + table["var_exact"] + table["tvar_bound"])


def test_a_t_copula_of_t_margins_is_t():
    scores = special.stdtrit(4, (np.arange(20_000) + 0.5) / 20_000)
    d = pj.compress([scores, scores], 1e-4)
    true = 2**0.5 * special.stdtrit(4, 0.99)
    assert pj.total(d, np.eye(2), df=4, draws=400_000).quantile(0.99) == pytest.approx(true, 0.015)
    assert pj.total(d, np.eye(2), draws=400_000).quantile(0.99) < 0.985 * true


def test_singular_matrices_and_seeds(normals):
    run = functools.partial(pj.total, normals, draws=20_000)
    assert run(np.ones((3, 3))).std() == pytest.approx(8, rel=0.02)
    assert run(np.outer([1, 1, -1], [1, 1, -1])).std() == pytest.approx(2, rel=0.02)
    assert run(MATRIX).mean() == run(MATRIX, seed=0).mean() != run(MATRIX, seed=1).mean()


def test_labelled_matrices_are_matched_by_name(normals):
    run = functools.partial(pj.total, draws=2000)
    frame = pd.DataFrame(MATRIX, list("abc"), list("abc"))
    shuffled = frame.loc[list("cab"), list("bca")]
    bare_rows = frame.loc[list("cab"), list("cab")].reset_index(drop=True)
    expected = run(normals, MATRIX).x.tolist()
    for matrix in (shuffled, shuffled.to_dict(), bare_rows, pd.DataFrame(MATRIX)):
        assert run(normals, matrix).x.tolist() == expected
    assert run({name: normals[name] for name in "abc"}, shuffled).x.tolist() == expected
    for matrix, message in [
        (frame.rename(index={"c": "d"}, columns={"c": "d"}), "lacks 'c'"),
        (frame.rename(index={"c": "d"}), "column 'a' .* lacks 'c'"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(normals, matrix)


PAIR = pj.PWL([[0, 1], [0, 2]], [0, 1], names=["a", "b"])


@pytest.mark.parametrize(
    ("d", "dependence", "options", "message"),
    [
        (PAIR, "gaussian", {}, "'independent', 'comonotonic' or a correlation matrix"),
        (PAIR, 0.5, {}, "correlation matrix of numbers, not 0.5"),
        (PAIR, None, {}, "not None"),
        (PAIR, np.eye(3), {}, r"\(3, 3\), but there are 2 members"),
        (PAIR, [[1, 0], [1]], {}, "one length"),
        (PAIR, [[4, 1], [1, 1]], {}, "ones on its diagonal; the entry for 'a' and 'a' is 4"),
        (PAIR, [[1, 30], [30, 1]], {}, "from -1 to 1; the entry for 'a' and 'b' is 30"),
        (PAIR, [[1, 0.5], [0, 1]], {}, "symmetric"),
        (PAIR, [[1, np.nan], [np.nan, 1]], {}, "not a number"),
        (coins(3), 1.9 * np.eye(3) - 0.9, {}, "semidefinite .* -0.8"),
        ([PAIR, PAIR], np.eye(4), {}, "more than one member is named 'a'"),
        (PAIR, np.eye(2), {"df": 0}, "df must lie in"),
        (PAIR, np.eye(2), {"draws": 1}, "draws must be at least 2"),
        (PAIR, "independent", {"df": 4}, "df goes with a correlation matrix"),
        (PAIR, "independent", {"accuracy": 0}, "accuracy must lie in"),
        ([], "independent", {}, "no members"),
        (PAIR[:0], "independent", {}, "no members"),
        (np.ones((2, 5)), "independent", {}, "item 0 must be a PWL, .* compress samples first"),
        (PAIR[None], "independent", {}, r"batch shape \(1, 2\)"),
        ({"both": PAIR}, "independent", {}, "'both' must be a single distribution"),
    ],
)
def test_bad_input_is_named(d, dependence, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pj.total(d, dependence, **options)


def test_there_is_no_default_dependence():
    with pytest.raises(TypeError, match="dependence"):
        pj.total(PAIR)
    with pytest.raises(TypeError, match=r"pj\.total"):
        PAIR["a"] + PAIR["b"]
    with pytest.raises(TypeError, match="under jit"):
        jax.jit(lambda d: pj.total(d, "independent"))(PAIR)
