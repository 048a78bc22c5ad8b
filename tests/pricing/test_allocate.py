import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import pwljax as pj
from pwljax.pricing import marginal_range
from pwljax.pricing.distortions import PH, CCoC, Dual, TVaR, Wang

FIRST = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 10])
DISTINCT = np.column_stack([FIRST, [1, 2, 3, 4, 5, 9, 9, 11, 10, 20]])
TIED = np.column_stack([FIRST, [1, 2, 3, 4, 5, 9, 8, 12, 10, 20]])
CASE = np.array([(10.0, 0), (10, 10), (20, 0), (10, 30), (60, 20)])


def check(a, tolerance=4e-3, **printed):
    for name, values in printed.items():
        np.testing.assert_allclose(getattr(a, name), values, rtol=tolerance, err_msg=name)


def test_example_4_10():
    a = pj.allocate(DISTINCT, TVaR(0.8))
    check(a, loss=[5.6, 7.4], premium=[10, 15], margin=[4.4, 7.6], capital=[1.67, 3.33])
    check(a, assets=[11.7, 18.3], loss_ratio=[0.56, 0.493], leverage=[6, 4.5])
    check(a, return_on_capital=[2.64, 2.28])
    np.testing.assert_allclose(a.weights, [0] * 8 + [0.5, 0.5], atol=1e-15)


def test_examples_4_13_and_4_18():
    check(pj.allocate(TIED, TVaR(0.8)), premium=[9.5, 15.5], capital=[1.67, 3.33])
    np.testing.assert_allclose(marginal_range(TIED, TVaR(0.8)), [[9, 15], [10, 16]])
    weighted = marginal_range(TIED[::-1], TVaR(0.8), weights=np.full(10, 3))
    np.testing.assert_allclose(weighted, [[9, 15], [10, 16]])


def test_example_4_20():
    a = pj.allocate(TIED, TVaR(0.5), assets=18)
    check(a, loss=[5.02, 6.38], premium=[7.04, 9.76], capital=[0.493, 0.707], assets=[7.53, 10.5])


def test_example_4_21():
    g, losses, weights = PH(np.log(0.2) / np.log(0.05)), [(100, 0), (100, 100)], [0.95, 0.05]
    a = pj.allocate(losses, g, 125, weights)
    check(a, 1e-4, loss=[98.125, 3.125], premium=[92.5, 12.5], capital=[1.2928, 18.707])
    check(pj.allocate(losses, g, 150, weights), loss=[98.75, 3.75], premium=[95, 15])
    check(pj.allocate(losses, g, 200, weights), loss=[100, 5], premium=[100, 20])
    # Every scenario defaults and so ties: there is no risk, and no margin.
    check(pj.allocate(losses, g, 50, weights), loss=[48.75, 1.25], premium=[48.75, 1.25])


def test_a_tie_a_default_and_a_certain_layer():
    expected = {"premium": [23.608232, 12.457286], "capital": [10.604429, 3.330052]}
    check(pj.allocate(CASE, PH(0.5), 50), 2e-7, loss=[17.5, 10.5], **expected)
    check(jax.jit(pj.allocate)(CASE, PH(0.5), 50.0), 1e-5, loss=[17.5, 10.5], **expected)
    check(jax.jit(lambda a: pj.allocate(CASE, PH(a), 50))(0.5), 1e-5, **expected)
    check(jax.jit(lambda a: pj.allocate(CASE, PH(0.5), a))(50.0), 1e-5, **expected)


def test_exercise_4_6_shares_margin_by_variance():
    sd = np.array([1.0, 2, 3])
    scores = stats.norm.ppf(stats.qmc.Sobol(3, rng=0).random(2**15))
    a = pj.allocate(50 + sd * scores, Wang(0.4))
    check(a, margin=0.4 * sd**2 / np.sqrt(14))


@pytest.mark.parametrize("g", [CCoC(0.1), PH(0.6), Wang(0.4), Dual(2), TVaR(0.72)], ids=repr)
@pytest.mark.slow(ci=True)
def test_premiums_are_the_gradient_of_the_price(g):
    rng = np.random.default_rng(0)
    losses, weights = rng.normal(1, 2, (40, 3)), rng.random(40)
    with jax.enable_x64(True):
        slope = jax.grad(lambda v: pj.price(losses @ v, g, weights=weights))(np.ones(3))
    np.testing.assert_allclose(pj.allocate(losses, g, weights=weights).premium, slope, rtol=1e-12)


@given(
    arrays(int, (6, 3), elements=st.integers(-3, 5)),
    arrays(int, 6, elements=st.integers(0, 3)).filter(np.any),
    st.sampled_from([None, 0, 2, 4.5, 100]),
    st.sampled_from([PH(0.5), PH(1), TVaR(0.5), TVaR(1), CCoC(0.2), PH(0.5).dual()]),
)
def test_allocations_add_up_and_weights_are_repeats(losses, weights, assets, g):
    a, totals = pj.allocate(losses, g, assets, weights), losses.sum(axis=1)
    assert a.premium.sum() == pytest.approx(pj.price(totals, g, assets, weights=weights), abs=1e-9)
    assert a.assets.sum() == pytest.approx(totals[weights > 0].max() if assets is None else assets)
    assert a.weights.sum() == pytest.approx(1)
    repeated = pj.allocate(losses.repeat(weights, axis=0)[::-1], g, assets)
    for name in ("loss", "premium", "capital"):
        np.testing.assert_allclose(getattr(a, name), getattr(repeated, name), atol=1e-9)


def test_capital_where_the_formula_is_silent():
    enough, more = pj.allocate(CASE, PH(0.5), 80), pj.allocate(CASE, PH(0.5), 120)
    np.testing.assert_allclose(more.capital - enough.capital, [30, 10])
    # One layer of 10, hit half the time, whose capital goes by expected loss.
    check(pj.allocate([(0, 0), (0, 0), (10, 0), (4, 6)], PH(1)), 1e-12, capital=[3.5, 1.5])


def test_totals_that_differ_by_rounding_tie():
    a = pj.allocate([(0.1, 0.2), (0.3, 0)], TVaR(0.5))
    np.testing.assert_allclose(a.weights, [0.5, 0.5])
    gross = np.random.default_rng(0).lognormal(0, 3, 500)
    hedged = pj.allocate(np.column_stack([gross, 0.7 - gross]), Wang(1))
    np.testing.assert_allclose(hedged.margin, 0, atol=1e-9)


@pytest.mark.slow
def test_batches_of_distortions_and_gradients():
    a = pj.allocate(CASE, PH([0.5, 0.8]), 50)
    np.testing.assert_allclose(a.capital[1], pj.allocate(CASE, PH(0.8), 50).capital)

    def capital(exponent):
        return pj.allocate(CASE, PH(exponent), 50).capital[0]

    expected = (capital(0.5 + 1e-6) - capital(0.5 - 1e-6)) / 2e-6
    assert jax.jit(jax.grad(capital))(0.5) == pytest.approx(expected, rel=1e-4)


def test_unlimited_assets_and_a_bad_value_under_jit():
    check(pj.allocate(CASE, PH(0.5), np.inf), capital=pj.allocate(CASE, PH(0.5)).capital)
    spoilt = np.where(CASE == 30, np.nan, CASE)
    assert np.isnan(jax.jit(pj.allocate)(spoilt, PH(0.5), 50.0).premium).all()
    with pytest.raises(TypeError, match="member 1 has 'a' at position 0"):
        pj.allocate([(1, "a"), (2, 3)], PH(0.5))


def test_names_and_display():
    a = pj.allocate(pd.DataFrame(CASE, columns=["<b>", "B"]), PH(0.5), 50)
    assert a.names == ("<b>", "B")
    assert repr(a).splitlines()[-1].split()[:6] == [
        *("total", "28.0000", "36.0655", "8.06552", "13.9345", "50.0000")
    ]
    assert "&lt;b&gt;" in a._repr_html_()
    assert pd.DataFrame(a.to_dict()).set_index("unit").loc["total", "loss"] == pytest.approx(28)
    q = pj.Discrete(CASE, np.ones(5), columns=["<b>", "B"])
    assert repr(pj.allocate(q, PH(0.5), 50)) == repr(a)


@pytest.mark.parametrize(
    ("losses", "options", "message"),
    [
        ([1, 2, 3], {}, "a column for each unit"),
        ([(1, 2), (3,)], {}, "one loss for each unit"),
        ([(1, 2), (3, np.nan)], {}, "member 1 has the value NaN at position 1"),
        ({"a": [1, 2], "b": [3, np.inf]}, {}, "member 'b' has the value inf"),
        ({"a": [1, 2], "b": [3]}, {}, "must share their scenarios"),
        ([(1e308, 1e308)], {}, "overflows"),
        (CASE, {"weights": [1, 2]}, "5 values but 2 weights"),
        (CASE, {"weights": np.zeros(5)}, "no value with a positive weight"),
        (CASE, {"assets": -1}, "assets must lie in"),
        (CASE, {"assets": [1, 2]}, "one amount"),
    ],
)
def test_bad_input(losses, options, message):
    with pytest.raises(ValueError, match=message):
        pj.allocate(losses, PH(0.5), **options)
