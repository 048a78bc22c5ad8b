import jax
import numpy as np
import pandas as pd
import pytest

import pwljax as pj
from pwljax.pricing.distortions import PH, CCoC, Dual, TVaR, Wang

FIVE = [family.from_common(0.25) for family in (CCoC, PH, Wang, Dual, TVaR)]
SIZE = 4000


def hedged(rng):
    cat, attritional = rng.pareto(1.5, SIZE) * (rng.random(SIZE) < 0.3), rng.gamma(4, 1, SIZE)
    return np.column_stack([cat, attritional, -np.clip(cat - 2, 0, 10), np.zeros(SIZE)])


def tied(rng):
    return rng.poisson([0.2, 1, 3, 0.05], (SIZE, 4)) * np.array([5.0, 1, -1, 40])


def nearly_offset(rng):
    gross = rng.normal(0, 30, (SIZE, 2))
    return np.column_stack([gross, rng.normal(size=(SIZE, 2)) - gross])


def co_tvars(losses, weights, tails):
    """Each unit's mean in the worst `tails`, ties shared, by a data frame's grouping."""
    frame = pd.DataFrame(losses * weights[:, None]).assign(mass=weights)
    sums = frame.groupby(losses.sum(axis=1)).sum()[::-1].cumsum().to_numpy() / weights.sum()
    sums = np.vstack([np.zeros(sums.shape[1]), sums]).T
    return (
        np.column_stack([np.interp(tails, sums[-1], unit) for unit in sums[:-1]]) / tails[:, None]
    )


@pytest.fixture(scope="module")
def book():
    losses = hedged(np.random.default_rng(0))
    return losses, pj.compress_portfolio(pd.DataFrame(losses, columns=list("abcd")))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "simulate", [hedged, tied, pytest.param(nearly_offset, marks=pytest.mark.slow)]
)
def test_every_co_tvar_is_within_the_certified_error(simulate, weighted):
    rng = np.random.default_rng(1)
    losses = simulate(rng)
    weights = rng.integers(0, 9, SIZE) ** 2.0 if weighted else np.ones(SIZE)
    portfolio = pj.compress_portfolio(losses, 0.1, 0.03, weights=weights if weighted else None)
    assert portfolio.allocation_error.max() <= 0.03
    ends = np.geomspace(1e-5, 0.5, 300)
    tails = np.concatenate([ends, 1 - ends])
    truth = co_tvars(losses, weights, tails)
    deviation = truth.sum(axis=1, keepdims=True) - np.average(losses.sum(axis=1), weights=weights)
    found = pj.allocate(portfolio, TVaR(1 - tails))
    gaps = abs(found.premium - truth)
    assert (gaps <= portfolio.allocation_error * deviation + 1e-10).all()
    assert (gaps <= found.error + 1e-10).all()
    # The bound is near the truth, and so is worth having.
    assert (gaps / deviation).max() >= portfolio.allocation_error.max() / 4


@pytest.mark.parametrize(
    "g",
    [PH(0.6), *(pytest.param(g, marks=pytest.mark.slow) for g in [*FIVE, PH(0.5).dual()])],
    ids=repr,
)
def test_any_distortion_with_or_without_assets(book, g):
    losses, portfolio = book
    truth, found = pj.allocate(losses, g), pj.allocate(portfolio, g)
    np.testing.assert_allclose(found.loss, truth.loss, atol=1e-12)
    assert (abs(found.premium - truth.premium) <= found.error + 1e-12).all()
    assert found.error.max() <= 0.01002 * abs(truth.margin.sum())
    assert found.premium.sum() == pytest.approx(pj.price(portfolio, g), rel=1e-12)
    assert (found.premium[3], found.capital[3]) == (0, 0)
    for assets in (8, 20, 1000):
        truth, found = pj.allocate(losses, g, assets), pj.allocate(portfolio, g, assets)
        assert found.assets.sum() == pytest.approx(assets)
        assert np.isnan(found.error).all() == (assets < 1000)
        assert abs(found.premium - truth.premium).max() < 0.02 * abs(truth.margin.sum())
        assert abs(found.capital - truth.capital).max() < 0.02 * truth.capital.sum()


@pytest.mark.parametrize(
    "losses",
    [[(3, 4)], [(1, 9), (7, 3), (4, 6)], np.zeros((5, 2)), [(0.1, 0.2), (0.3, 0), (5, 1)]],
    ids=["one scenario", "a constant total", "nothing", "a tie but for rounding"],
)
def test_degenerate_portfolios(losses):
    truth, found = (pj.allocate(x, PH(0.5), 12) for x in (losses, pj.compress_portfolio(losses)))
    for name in ("loss", "premium", "capital"):
        np.testing.assert_allclose(getattr(found, name), getattr(truth, name), atol=0.01)


def test_the_bound_survives_a_shift_and_a_change_of_scale(book):
    losses, portfolio = book
    for moved in (losses + 1e8, losses * 1e-9, losses * 1e200):
        other = pj.compress_portfolio(moved)
        truth, found = pj.allocate(moved, PH(0.5)), pj.allocate(other, PH(0.5))
        assert abs(found.margin - truth.margin).max() <= 0.01 * truth.margin.sum()
        assert len(other.kappa) == pytest.approx(len(portfolio.kappa), rel=0.1)


@pytest.mark.slow
def test_a_portfolio_goes_through_jit_and_grad(book):
    def premium(exponent, portfolio):
        return pj.allocate(portfolio, PH(exponent), 20.0).premium[0]

    expected = (premium(0.6 + 1e-6, book[1]) - premium(0.6 - 1e-6, book[1])) / 2e-6
    assert jax.jit(jax.grad(premium))(0.6, book[1]) == pytest.approx(expected, rel=1e-3)


def test_units_names_and_display(book):
    losses, portfolio = book
    assert pj.verify(losses.T, portfolio.units).max() <= 1e-3
    assert pj.allocate(portfolio, PH(0.5)).names == portfolio.names == tuple("abcd")
    assert "compression moves no unit's premium" in repr(pj.allocate(portfolio, PH(0.5)))
    assert [line.split()[0] for line in repr(portfolio).splitlines()[2:]] == [*"abcd", "total"]


@pytest.mark.parametrize(
    "families", [[PH], pytest.param([CCoC, Wang, Dual, TVaR], marks=pytest.mark.slow)]
)
def test_the_five_lines_of_a_year_loss_table(data, families):
    events = pd.read_csv(data / "ylt" / "cat_ylt.csv").drop(columns="id")
    years = events.groupby("sim").sum().reset_index(drop=True).reindex(range(10_000), fill_value=0)
    portfolio = pj.compress_portfolio(years)
    for family in families:
        g = pj.calibrate(family, portfolio, loss_ratio=0.7)
        truth, found = pj.allocate(years, g), pj.allocate(portfolio, g)
        assert truth.loss.sum() / truth.premium.sum() == pytest.approx(0.7, abs=3e-4)
        assert abs(found.premium - truth.premium).max() <= 0.01 * truth.margin.sum()
        assert abs(found.capital - truth.capital).max() <= 0.01 * truth.capital.sum()


@pytest.mark.parametrize("level", [0.99, 0.9937])
def test_exact_levels_keep_the_var_the_co_tvars_and_the_default(book, level):
    losses = book[0]
    portfolio = pj.compress_portfolio(losses, exact_var=[level])
    var = np.quantile(losses.sum(axis=1), level, method="inverted_cdf")
    assert portfolio.total.quantile(level) == pytest.approx(var, rel=1e-14)
    [truth] = co_tvars(losses, np.ones(SIZE), np.array([1 - level]))
    np.testing.assert_allclose(pj.allocate(portfolio, TVaR(level)).premium, truth, rtol=1e-10)
    for assets in (var, np.quantile(losses.sum(axis=1), level)):
        truth, found = (pj.allocate(each, PH(0.6), assets) for each in (losses, portfolio))
        for name in ("loss", "premium", "capital"):
            np.testing.assert_allclose(getattr(found, name), getattr(truth, name), rtol=0.01)


def test_an_atom_at_the_assets_ties_with_the_defaults():
    losses = [(10, 0), (10, 10), (20, 0), (10, 30), (60, 20)]
    truth, found = (pj.allocate(x, PH(0.5), 40) for x in (losses, pj.compress_portfolio(losses)))
    np.testing.assert_allclose(found.premium, truth.premium, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "bytes_before"), [("cat_ylt", 9886), ("danish_fire", 8710)])
def test_each_unit_is_within_a_hundredth_of_its_own_figures(data, tmp_path, name, bytes_before):
    if name == "cat_ylt":
        table = pj.io.read_joint(data / "ylt" / "cat_ylt.csv", years=10_000).values
    else:
        table = pd.read_csv(data / "claims" / "danish_fire.csv")[
            ["Building", "Contents", "Profits"]
        ]
    pj.save(path := tmp_path / "book.parquet", pj.compress_portfolio(table, exact_var=[0.995]))
    assert path.stat().st_size <= 5 * bytes_before
    portfolio = pj.load(path)
    assets = portfolio.total.quantile(0.995)
    for family in (CCoC, PH, Wang, Dual, TVaR):
        g = pj.calibrate(family, portfolio, return_on_capital=0.1, assets=assets)
        truth, found = (pj.allocate(each, g, assets) for each in (table, portfolio))
        np.testing.assert_allclose(found.premium, truth.premium, rtol=0.01)
        np.testing.assert_allclose(found.capital, truth.capital, rtol=0.01)


def test_bad_input(book):
    with pytest.raises(ValueError, match="allocation_accuracy must lie in"):
        pj.compress_portfolio(book[0], allocation_accuracy=0)
    with pytest.raises(TypeError, match="holds its own"):
        pj.allocate(book[1], PH(0.5), weights=[1])
    with pytest.raises(TypeError, match="use compress_portfolio"):
        pj.allocate(book[1].units, PH(0.5))
