"""The batched bins, which serve long samples that are held in memory."""

import chex
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import WORKLOADS, simulate
from pwljax._support.ragged import Ragged
from pwljax.compression._drivers import host
from pwljax.compression._ledgers import batch_bins, host_bins
from tests.compression.oracle import assert_guarantee

LEVELS = np.array([1, 500, 900, 960, 995, 999])  # in thousandths


def hostile(size):
    rng = np.random.default_rng(5)
    normal, heavy, pick = rng.normal(size=size), rng.lognormal(0, 2, size), rng.random(size)
    return {
        "heavy": heavy,
        "uniform": pick,
        "in order": np.sort(heavy),
        "gains": -heavy,
        "cauchy": rng.standard_cauchy(size),
        "shifted": 1e9 + normal,
        "huge": 1e100 * heavy,
        "tiny": 1e-25 * heavy,
        "outlier": np.append(normal[1:], 1e5),
        "far cluster": np.where(pick < 0.03, 1e4 + 1e-3 * normal, heavy),
        "limit": np.minimum(heavy, 20),
        "atoms": np.where(pick < 0.2, rng.integers(1, 25, size) / 4, normal),
        "near ties": np.where(pick < 0.2, 1.5 + rng.integers(0, 3, size) * 2.0**-52, normal),
        "zeros under losses": np.where(pick < 0.4, 0, heavy),
        "zeros over gains": np.where(pick < 0.4, -0.0, -heavy),
        "zeros between": np.where(pick < 0.4, 0, normal),
        "subnormal": np.where(pick < 0.003, 1e-310 * normal, normal),
    }


@pytest.fixture
def binned(monkeypatch):
    """Bins even short samples, and lists the members that did not have to be sorted."""
    members, enter = [], host.enter_binned

    def spy(book, chunk, places, *others):
        left = enter(book, chunk, places, *others)
        members.extend(np.delete(places, left))
        return left

    monkeypatch.setattr(batch_bins, "LEAST_BUNDLED", 100)
    monkeypatch.setattr(batch_bins, "_ZEROS_PER_VALUE", np.inf)
    monkeypatch.setattr(host, "enter_binned", spy)
    return members


@pytest.mark.parametrize("name", hostile(2))
def test_the_guarantee_in_exact_fractions(binned, name):
    values = hostile(1500)[name]
    assert_guarantee(values, pj.compress(values, 0.01, atoms=0.05), 0.01)
    assert binned == [0]


@pytest.mark.parametrize(("size", "accuracy"), [(50_000, 5e-4), (70_001, 1e-3), (50_000, 0.1)])
def test_hostile_samples_keep_every_promise(binned, size, accuracy):
    batch = np.stack(list(hostile(size).values()))
    d = pj.compress(batch, accuracy, exact_var=LEVELS / 1000)
    assert len(binned) == len(batch)
    assert (pj.verify(batch, d) <= d.error).all()
    assert (d.error <= accuracy).all()
    ordered, exact = np.sort(batch), batch.astype(np.longdouble)
    assert_allclose(d.provenance.std, exact.std(axis=1).astype(float), 1e-9)
    assert (abs(d.mean() - exact.mean(axis=1)) <= 1e-13 * abs(batch).mean(axis=1)).all()
    assert_array_equal([d.provenance.minimum, d.provenance.maximum], ordered[:, [0, -1]].T)
    for values, fit in zip(ordered, d, strict=True):
        quantiles = fit.quantile(LEVELS / 1000), fit.quantile(LEVELS / 1000, "upper")
        ranks = (LEVELS * size - 1) // 1000, LEVELS * size // 1000
        assert_allclose(quantiles, values[np.array(ranks)], rtol=0, atol=1e-300)
        distinct, counts = np.unique(values, return_counts=True)
        for atom, count in zip(
            *(c[counts >= 0.005 * size] for c in (distinct, counts)), strict=True
        ):
            ends = np.sum(values < atom) + np.array([0, count])
            assert_allclose(fit.y[fit.x == atom][[0, -1]] * size, ends)


def test_a_binned_member_does_not_depend_on_its_batch():
    members = [*hostile(70_001).values(), *(simulate(name, 1, 50_000)[0] for name in WORKLOADS)]
    together = pj.compress(members, exact_var="usual")
    for values, fit in zip(members, together, strict=True):
        alone = pj.compress(values, exact_var="usual")
        assert_array_equal(alone.points(), fit.points())
        assert (alone.error, alone.provenance.std) == (fit.error, fit.provenance.std)


def test_zeros_that_are_only_counted(binned):
    values = simulate("heavy", 1, 5000)[0]
    d = pj.compress(Ragged(values, np.array([0, 5000]), np.array([995_000.0])))[0]
    whole = np.append(values, np.zeros(995_000))
    assert binned == [0]
    assert pj.verify(whole, d) <= d.error <= 1e-3
    assert_allclose(d.provenance.std, whole.std(), 1e-12)


def test_what_bins_do_not_suit_is_sorted(binned):
    rng = np.random.default_rng(0)
    heavy = rng.lognormal(0, 2, 5000)
    batch = [1e300 * heavy, np.full(5000, 3.0), rng.poisson(9, 5000), heavy, np.append(heavy, 1e18)]
    d = pj.compress(batch)
    assert binned == [3]
    assert (pj.verify(batch, d) <= d.error).all()


def test_a_binned_member_without_a_fit_is_sorted(binned, monkeypatch):
    values, fit_books = simulate("heavy", 1, 5000)[0], host.fit_books

    def lose_the_binned(books, settings):
        next(book for book in books if book.weighted).clear()
        return fit_books(books, settings)

    monkeypatch.setattr(host, "fit_books", lose_the_binned)
    d = pj.compress(values)
    assert binned == [0]
    assert d.num_points < 50
    assert pj.verify(values, d) <= d.error <= 1e-3


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_value_is_named(bad):
    batch = simulate("heavy", 3, 50_000)
    batch[1, 777] = bad
    with pytest.raises(pj.InputError, match="777"):
        pj.compress(batch)


@pytest.mark.parametrize("shift", [0, 1, 5])
def test_rows_that_are_read_in_place_give_the_same_fits(monkeypatch, shift):
    memory = simulate("normal", 1, 60 * 50_001 + shift)[0]
    batch, windows, find = memory[shift:].reshape(60, -1), [], host_bins.aligned_window

    def spy(*arguments):
        windows.append(find(*arguments))
        return windows[-1]

    monkeypatch.setattr(host, "count_threads", lambda spare: 1)
    monkeypatch.setattr(host_bins, "aligned_window", spy)
    in_place = pj.compress(batch, exact_var="usual")
    assert {window is None for window in windows} == {False, True}
    monkeypatch.setattr(host_bins, "aligned_window", lambda *_: None)
    chex.assert_trees_all_equal(pj.compress(batch, exact_var="usual"), in_place)


def test_a_single_zero_among_long_members_is_counted():
    batch = simulate("heavy", 3, 50_000)
    batch[1, 778] = 0
    d = pj.compress(batch)
    assert (pj.verify(batch, d) <= d.error).all()
    counted = pj.compress(Ragged(np.delete(batch[1], 778), np.array([0, 49_999]), np.ones(1)))
    assert_array_equal(d[1].points(), counted[0].points())
