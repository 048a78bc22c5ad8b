"""A joint sample as its users meet it."""

import pickle
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import pwljax as pj
from pwljax.compression._drivers import host
from pwljax.joint._summing import summed_rows

NAMES = [f"c{at}" for at in range(12)]
TAGS = {"line": ["cat"] * 6 + ["motor"] * 5 + ["asset"], "region": ["JP", "US", "EU"] * 4}
DISTORTIONS = pj.distortions


@pytest.fixture(scope="module")
def j(book):
    return pj.compress_joint(pd.DataFrame(book, columns=NAMES)).with_tags(TAGS)


def assert_stands_for(total, sums, most, weights=None):
    assert pj.verify(sums, total, weights=weights) <= total.error <= most
    assert pj.verify(sums, total, weights=weights, measure="var") <= total.var_error <= most
    assert total.mean() == pytest.approx(np.average(sums, weights=weights), rel=1e-12)


def test_the_members_are_the_usual_fits(j, book):
    usual = pj.compress(book, axis=0)
    np.testing.assert_array_equal(j.members.x, usual.x)
    np.testing.assert_array_equal(j.members.provenance.digest, usual.provenance.digest)
    assert (len(j), j.names, j.weights) == (12, tuple(NAMES), None)
    assert "12 members, 3,000 scenarios" in repr(j)


def test_the_whole_is_far_closer_than_a_part(j, book):
    assert_stands_for(j.total(), book.sum(axis=1), 0.002)
    rng = np.random.default_rng(1)
    for shares in [*np.eye(12)[[0, 7, 11]], *rng.random((3, 12)), *(rng.random((5, 12)) < 0.7)]:
        assert_stands_for(j.total(shares), book @ shares, 0.025)
    assert j.total(np.arange(12) != 3).error < 0.002 < j.total(rng.random(12)).error


def test_a_difference_from_the_whole_keeps_the_years_without_loss(book):
    layers = book[:, :6] * [1e-2, 1, 1, 1, 1, 1]
    total = pj.compress_joint(layers).total([0, 1, 1, 1, 1, 1])
    assert total.error < 0.002
    assert total.support()[0] == 0
    assert total.cdf(0) == pytest.approx(np.mean(layers[:, 1:].sum(axis=1) == 0), rel=1e-12)


def test_zeros_limits_and_extremes_are_exact(j, book):
    for at in (0, 8):
        found, true = j.scenarios({f"c{at}": 1}), book[:, at]
        is_exact = (true == 0) | (true == true.max()) | (true == true.min())
        np.testing.assert_array_equal(found[is_exact], true[is_exact])


def test_shares_come_in_every_form(j):
    shares = np.zeros(12)
    shares[[2, 9]] = 0.5, -1
    tagged = j.with_tags({"ours": shares.tolist()})
    for form in ({"c9": -1, "c2": 0.5}, pd.Series([-1, 0.5], ["c9", "c2"]), list(shares), "ours"):
        np.testing.assert_array_equal(tagged.scenarios(form), j.scenarios(shares))
    assert j.total({}).support() == (0, 0)
    with pytest.warns(UserWarning, match="no ours is given for 'c1'"):
        j.with_tags({"ours": [1, None] + [0] * 10}).total("ours")


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"c1": np.nan}, "share of 'c1' is nan"),
        (np.full(12, np.inf), "must be finite"),
        ({"c1": 1, "motor": 1}, "'motor', but no member"),
        (np.ones(11), "each of the 12 members"),
        (0.5, "each of the 12 members"),
        ({"c1": "half"}, "'half', which is not a number"),
        ("line", "'cat', which is not a number"),
        ("share", "no tag is named 'share'"),
        (np.full(12, 1e300), "too large"),
    ],
)
def test_bad_shares_are_named(j, shares, message):
    for method in (j.total, j.scenarios, lambda given: j.contributions(0.9, given)):
        with pytest.raises(pj.InputError, match=message):
            method(shares)


@pytest.mark.parametrize(
    ("losses", "options", "message"),
    [
        ({"a": [1, 2, 3], "b": [1, 2]}, {}, "'a' has 3 values and member 'b' has 2"),
        ([[1, 2], [3]], {}, "one loss for each member"),
        ([1.0, 2.0], {}, "a row for each scenario"),
        (np.zeros((0, 3)), {}, "a row for each scenario"),
        ({"a": [1, np.nan]}, {}, "'a' has the value NaN at position 1"),
        (sparse.csr_array([[1, 0], [0, np.inf]]), {}, "member 1 has the value inf in scenario 1"),
        ([[1], [2]], {"weights": [1, -1]}, "not negative"),
        ([[1], [2]], {"weights": [1, 1, 1]}, "2 values but 3 weights"),
        ([[1], [2]], {"names": ["a", "b"]}, "one name for each"),
        ([[1], [2]], {"accuracy": 0.5}, "accuracy must lie in"),
        ([[1], [1e300]], {}, "larger units"),
        (pj.PWL([0, 1], [0, 1]), {}, "needs scenarios"),
        (sparse.csc_array((2**27, 1)), {}, "may have 67,108,864 scenarios"),
    ],
)
def test_bad_losses_are_named(losses, options, message):
    with pytest.raises(pj.InputError, match=message):
        pj.compress_joint(losses, **options)


def test_every_form_of_losses_gives_the_same_codes(j, book):
    columns = dict(zip(NAMES, book.T, strict=True))
    labelled = xr.DataArray(book, {"line": NAMES}, ["scenario", "line"])
    shares = np.linspace(0, 1, 12)
    for form in (book, columns, labelled, sparse.coo_array(book), sparse.csr_matrix(book)):
        np.testing.assert_array_equal(
            pj.compress_joint(form).scenarios(shares), j.scenarios(shares)
        )
    assert pj.compress_joint(sparse.csr_array(book), names=NAMES).names == j.names


def test_a_sparse_matrix_is_never_made_dense_or_changed(monkeypatch):
    # Each thread reserves its own buffers, so the peak would depend on the machine.
    monkeypatch.setattr(host, "count_threads", lambda spare: 2)
    rng = np.random.default_rng(0)
    places = rng.integers(200_000, size=20_000), rng.integers(2000, size=20_000)
    losses = sparse.coo_array((rng.lognormal(size=20_000), places), (200_000, 2000))
    given, weights = losses.data.copy(), rng.lognormal(size=200_000)
    pj.compress_joint(losses.tocsc()[:, :3], weights=weights).total([1, 0, 1])
    tracemalloc.start()
    total = pj.compress_joint(losses, weights=weights).total(np.arange(2000) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Most of the peak is the fitter's buffers, which are reserved but never touched.
    assert peak < 8 * np.prod(losses.shape) / 4
    np.testing.assert_array_equal(losses.data, given)
    assert_stands_for(total, losses @ (np.arange(2000) % 2), 0.025, weights)


def test_weights_are_matched_by_label(book):
    weights = pd.Series(np.random.default_rng(2).lognormal(0, 1.5, len(book)))
    j = pj.compress_joint(pd.DataFrame(book), weights=weights[::-1])
    np.testing.assert_array_equal(j.weights, weights)
    assert_stands_for(j.total(np.arange(12) < 9), book[:, :9].sum(axis=1), 0.025, weights.values)


def test_totals_by_tags_and_their_subtotals(j, book):
    cube = j.totals(["line", "region"], subtotals=True)
    assert len(cube) == 7 + 3 + 3 + 1
    assert j.totals(["line", "region"]).names == cube.names[:7]
    is_motor, is_jp = np.equal(TAGS["line"], "motor"), np.equal(TAGS["region"], "JP")
    cuts = {"motor/JP": is_motor & is_jp, "motor/All": is_motor, "All/JP": is_jp}
    for name, shares in (cuts | {"Total": np.ones(12)}).items():
        assert_stands_for(cube[name], book @ shares, 0.025)
    assert cube["All/JP"].tags["region"] == ("JP",)
    with pytest.warns(UserWarning, match="total already"):
        assert pj.total(cube, "comonotonic").mean() == pytest.approx(book.sum(axis=1).mean())


def test_a_selection_is_a_joint_sample_of_its_own(j, book):
    some = pickle.loads(pickle.dumps(j.where(region="JP", line=["cat", "motor"])))
    assert some.names == ("c0", "c3", "c6", "c9")
    assert len(some._codes) == 4
    assert_stands_for(some.total(), book[:, ::3].sum(axis=1), 0.025)


def test_a_total_and_another_view_are_not_added(book):
    lines = {"motor": book[:, 6], "fire": book[:, 7], "grand_sum": book[:, 6] + book[:, 7]}
    j = pj.compress_joint(lines)
    with pytest.warns(UserWarning, match="'grand_sum' is left out"):
        assert_stands_for(j.total(), lines["grand_sum"], 0.002)
    with pytest.warns(UserWarning, match="counted twice"):
        j.total(np.ones(3))
    views = pj.compress_joint({"motor gross": book[:, 6], "motor net": book[:, 6].clip(max=3e5)})
    with pytest.raises(pj.InputError, match="alternatives"):
        views.total()
    assert views.totals().names == ("Total/gross", "Total/net")
    ceded = views.total({"motor gross": 1, "motor net": -1})
    assert ceded.mean() == pytest.approx((book[:, 6] - 3e5).clip(0).mean())


def test_scenarios_that_only_stand_in_certify_nothing(book):
    q = pj.quantize(book[:400, 6:8], 10, joint=True)
    j = pj.compress_joint(q)
    assert np.isinf([j.total().error, j.contributions(0.5).marginal_bounds[1][0]]).all()
    assert np.isnan(pj.allocate(j, DISTORTIONS.Wang(0.3)).error).all()


def test_contributions_are_near_and_add_up(j, book):
    found, total = j.contributions(0.99), book.sum(axis=1)
    own = j.members.tvar(0.99)
    np.testing.assert_allclose(found.co_tvar, book[np.argsort(total)[-30:]].mean(axis=0), 0.005)
    rests = np.sort(total[:, None] - book, axis=0)[-30:].mean(axis=0)
    assert (abs(found.marginal - (found.tvar - rests)) < 0.005 * own).all()
    assert (np.diff(found.marginal_bounds, axis=0) / 2 < 0.03 * own).all()
    assert found.co_tvar.sum() == pytest.approx(found.tvar, rel=1e-12)
    assert list(pd.DataFrame(found.to_dict())["member"]) == NAMES
    assert "99% TVaR" in repr(found)
    part = j.contributions(0.99, {"c1": 2})
    assert np.flatnonzero(part.marginal).tolist() == [1]
    assert part.marginal[1] == pytest.approx(2 * own[1], rel=0.01)
    with pytest.raises(pj.InputError, match="level must lie"):
        j.contributions(99.5)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_an_allocation_is_within_its_error(book, is_weighted):
    weights = np.random.default_rng(3).lognormal(size=len(book)) if is_weighted else None
    j = pj.compress_joint(book, weights=weights)
    wang = DISTORTIONS.Wang(np.array([0.2, 0.5]))
    for g in (wang, DISTORTIONS.CCoC(0.1), DISTORTIONS.TVaR(0.99), DISTORTIONS.PH(0.6).dual()):
        found, true = pj.allocate(j, g), pj.allocate(book, g, weights=weights)
        assert (abs(found.premium - true.premium) <= found.error).all()
        assert (found.error.sum(axis=-1) < 0.05 * abs(true.premium).sum(axis=-1)).all()
        np.testing.assert_allclose(found.premium.sum(axis=-1), pj.price(j, g), 1e-12)
        np.testing.assert_allclose(found.loss, true.loss, 1e-9)
        lower, upper = pj.pricing.price_bounds(j, g)
        assert ((lower <= true.premium.sum(axis=-1)) & (true.premium.sum(axis=-1) <= upper)).all()


def test_an_allocation_with_default_is_near_but_not_certified(j, book):
    g, assets = DISTORTIONS.Wang(0.3), np.quantile(book.sum(axis=1), 0.99)
    found, true = pj.allocate(j, g, assets), pj.allocate(book, g, assets)
    assert np.isnan(found.error).all()
    assert abs(found.capital - true.capital).max() < 0.002 * assets
    assert found.assets.sum() == pytest.approx(assets)
    with pytest.raises(TypeError, match="under jit"):
        jax.jit(lambda shift: pj.allocate(j, DISTORTIONS.Wang(shift)).premium)(0.3)


def test_scenarios_work_under_jit_vmap_and_grad(j, book):
    shares = np.random.default_rng(4).random((3, 12)).astype(np.float32)
    found = jax.jit(jax.vmap(j.scenarios))(shares)
    np.testing.assert_allclose(found, [j.scenarios(row) for row in shares], rtol=1e-4, atol=1)
    gradient = jax.grad(lambda s: jax.lax.top_k(j.scenarios(s), 30)[0].mean())(jnp.ones(12))
    np.testing.assert_allclose(gradient, j.contributions(0.99).co_tvar, rtol=0.03)
    by_name = jax.grad(lambda share: j.scenarios({"c7": share, "c0": 1.0}).mean())(0.5)
    assert by_name == pytest.approx(book[:, 7].mean(), rel=1e-5)
    with pytest.raises(TypeError, match="scenarios can"):
        jax.jit(lambda s: j.total(s).mean())(shares[0])


@pytest.mark.slow(ci=True)
def test_a_device_codes_and_sums_as_the_host_does(j, book):
    device = jax.devices()[1]
    on_device = pj.compress_joint(book, devices=[device])
    shares = np.append(np.linspace(-1, 1, 12), 0)
    found = summed_rows(on_device._codes, shares, device)
    np.testing.assert_allclose(found, summed_rows(j._codes, shares), rtol=1e-9)


def test_the_public_catastrophe_years(data):
    table = pj.io.read_joint(data / "ylt/cat_ylt.csv", years=10_000)
    j = pj.compress_joint(table)
    assert (j.names, set(j.members._facts.basis)) == (table.names, {"aep"})
    assert_stands_for(j.total(), table.values.sum(axis=1), 0.002)
    for cut in range(1, 31):
        shares = cut >> np.arange(5) & 1
        assert_stands_for(j.total(shares), table.values @ shares, 0.025)
