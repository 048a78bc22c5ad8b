"""The lower tail is treated as the upper is, however light its outcomes are."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pwljax as pj
from pwljax.pricing.distortions import PH, CCoC, Custom, Dual, Minimum, Mixture, TVaR, Wang

VALUES, WEIGHTS = np.array([0.0, 100, 200]), np.array([1e-17, 0.5, 0.5])


def power(s, exponent):
    return s**exponent


CURVES = [CCoC(0.1), PH(0.05)]
MIXED = Mixture(CURVES), Minimum([PH(0.05), CCoC(0.5)]), Custom(power, 0.05)
SLOW = [pytest.param(g, marks=pytest.mark.slow) for g in (Wang(8.0), Dual(3.0), TVaR(0.9), *MIXED)]


def test_a_bid_sees_the_lightest_outcome():
    d = pj.compress(VALUES, weights=WEIGHTS)
    assert pj.price(VALUES, CCoC(0.1), side="bid", weights=WEIGHTS) == pytest.approx(135)
    assert pj.price(d, CCoC(0.1), side="bid") == pytest.approx(135)
    lower, upper = pj.pricing.price_bounds(d, CCoC(0.1), side="bid")
    assert 134.99 < lower <= 135 <= upper < 135.01
    assert d.tvar([1e-17, 2e-17], "lower") == pytest.approx([0, 50])


@pytest.mark.parametrize("g", CURVES + SLOW, ids=lambda g: type(g).__name__)
def test_a_bid_is_minus_the_ask_of_the_negated_loss(g):
    d = pj.PWL([0, 50, 100, 200], [0, 1e-25, 1e-17, 1], survival=[1, 1, 1, 0])
    assert pj.price(d, g, side="bid") == pytest.approx(-pj.price(-d, g), rel=1e-9)
    expected = 200 - 100 * g(1e-17) - 100 * g(0.5)
    assert pj.price(VALUES, g, side="bid", weights=WEIGHTS) == pytest.approx(expected, rel=1e-12)


def test_assets_in_the_thin_lower_tail():
    d = pj.PWL([0, 100, 200], [0, 1e-20, 1], survival=[1, 1, 0])
    expected = 50 - 100 * 1e-20**0.05 * 0.5**1.05 / 1.05
    assert pj.price(d, PH(0.05), 50, side="bid") == pytest.approx(expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_remote_outcome_does_not_round_the_rest_away(sign):
    values, weights = sign * np.array([-1e20, 1, 2]), [1e-30, 0.5, 0.5]
    for side in ("ask", "bid"):
        found = pj.price(values, TVaR(0.0), side=side, weights=weights)
        assert found == pytest.approx(sign * (1.5 - 1e-10), rel=1e-14)


@pytest.fixture(scope="module")
def book():
    """Importance weights that fall to 1e-30 in both tails of the total."""
    rng = np.random.default_rng(0)
    score = rng.uniform(-12, 12, 1000)
    noise = rng.normal(size=1000) * 3
    return np.column_stack([20 + score / 3 + noise, 20 + 2 * score / 3 - noise]), np.exp(
        -(score**2) / 2
    )


@pytest.mark.parametrize(
    "g", [PH(0.05), pytest.param(CCoC(0.1), marks=pytest.mark.slow)], ids=["PH", "CCoC"]
)
def test_allocations_treat_both_tails_alike(book, g, tmp_path):
    losses, weights = book
    ask, bid = (pj.allocate(losses, each, weights=weights) for each in (g, g.dual()))
    assert_allclose(bid.premium, -pj.allocate(-losses, g, weights=weights).premium, 1e-12)
    assert_allclose(pj.pricing.marginal_range(losses, g.dual(), weights=weights)[0], bid.premium)
    assert_allclose((bid.premium + bid.capital).sum(), losses.sum(axis=1).max())
    assert len(pj.pricing.kappa(losses, weights=weights).total) == len(losses)

    pj.save(tmp_path / "book.parquet", pj.compress_portfolio(losses, weights=weights))
    portfolio = pj.load(tmp_path / "book.parquet")
    assert portfolio.allocation_error.max() <= 0.01
    for each, exact in ((g, ask), (g.dual(), bid)):
        found = pj.allocate(portfolio, each)
        assert np.all(abs(found.premium - exact.premium) <= found.error)
        assert found.error.max() < 0.011 * abs(exact.margin.sum())


def test_a_weighted_portfolio_without_its_lower_levels_certifies_no_bid(book):
    kept = pj.compress_portfolio(book[0], weights=book[1])
    old = pj.Portfolio(
        kept.total, kept.units, kept.survival, kept.kappa, kept.slope, kept.allocation_error
    )
    assert np.isnan(pj.allocate(old, CCoC(0.1).dual()).error).all()
    assert np.isfinite(pj.allocate(old, CCoC(0.1)).error).all()


def test_scenarios_that_stand_in_for_a_sample_certify_no_allocation(book):
    exact = pj.Discrete(book[0], np.ones(1000))
    rough = pj.Discrete(exact.points, exact.weights, error=0.5)
    assert not pj.allocate(exact, PH(0.5)).error.any()
    for source in (rough, pj.compress_portfolio(rough)):
        found = pj.allocate(source, PH(0.5))
        assert np.isnan(found.error).all()
        assert "not certified" in repr(found)


@pytest.mark.slow
def test_a_traced_function_that_is_not_concave_gets_no_interval():
    d = pj.PWL([0, 1], [0, 1], error=0.1)
    bounds = jax.jit(
        lambda exponent: jnp.stack(pj.pricing.price_bounds(d, Custom(power, exponent)))
    )
    assert bounds(2.0).tolist() == [-np.inf, np.inf]
    assert 0.6 < bounds(0.5)[0] < 2 / 3 < bounds(0.5)[1] < 0.7


@pytest.mark.parametrize(
    ("values", "target", "cause"),
    [
        ([0.0, 0, 0], {"loss_ratio": 0.8}, "expected loss is 0"),
        ([-0.3, 0.1, 0.2], {"loss_ratio": 0.8}, "expected loss is 0"),
        ([5.0, 6, 7], {"return_on_capital": 0.1, "assets": 4}, "no capital"),
    ],
)
def test_a_ratio_of_nothing_to_nothing_meets_no_target(values, target, cause):
    with pytest.raises(ValueError, match=f"out of reach: .*{cause}"):
        pj.calibrate(Wang, values, **target)
