import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import simulate

BATCH = simulate("heavy", 6, 400)
TABLE = dict(zip("abcdef", BATCH, strict=True))


def assert_same_fit(one, other):
    assert_array_equal(one.points(), other.points())
    assert one.error == other.error


@pytest.mark.parametrize("form", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_tables_hold_a_named_sample_in_each_column(form):
    d = pj.compress(form(TABLE))
    assert d.names == tuple("abcdef")
    assert_same_fit(d["c"], pj.compress(BATCH[2]))


@pytest.mark.parametrize("form", [list, tuple, pd.Series, pl.Series, pa.array])
def test_one_sample_gives_one_distribution(form):
    assert_same_fit(pj.compress(form(BATCH[0])), pj.compress(BATCH[0]))


def test_arrays_hold_their_samples_along_the_axis():
    cube = np.moveaxis(BATCH.reshape(2, 3, 400), 2, 1)
    d = pj.compress(cube, axis=1)
    assert d.batch_shape == (2, 3)
    assert_same_fit(d[1, 2], pj.compress(BATCH[5]))
    assert (pj.verify(cube, d, axis=1) <= d.error).all()
    assert_same_fit(pj.compress(BATCH.T.tolist(), axis=0)[1], d[0, 1])


def test_lists_may_be_ragged():
    d = pj.compress([[1, 2, 6], range(100), np.ones(7)])
    assert_allclose([d.mean(), d.weight], [[3, 49.5, 1], [3, 100, 7]])


def test_weights_may_be_shared_or_given_member_by_member():
    weights = np.random.default_rng(0).random(BATCH.shape)
    own = np.average(BATCH, axis=1, weights=weights)
    by_name = dict(reversed(list(zip(TABLE, weights, strict=True))))
    assert_allclose(pj.compress(BATCH.T, axis=0, weights=weights.T).mean(), own)
    assert_allclose(pj.compress(TABLE, weights=by_name).mean(), own)
    shared = pj.compress(pd.DataFrame(TABLE), weights=pd.Series(weights[0]))
    assert_allclose(shared.mean(), np.average(BATCH, axis=1, weights=weights[0]))
    assert_allclose(pj.compress([[1, 3], [1, 3]], weights=[None, [3, 1]]).mean(), [2, 1.5])


def test_provenance_holds_the_samples_own_figures(compress):
    values, weights = BATCH[0] + 1e6, np.arange(400) % 3
    repeated = values.repeat(weights)
    for d in (compress(repeated, 0.1), compress(values, 0.1, weights=weights)):
        source = d.provenance
        assert_allclose([source.mean, source.std], [repeated.mean(), repeated.std()], rtol=1e-10)
        assert (source.minimum, source.maximum) == (repeated.min(), repeated.max())
        assert source.settings.accuracy == 0.1
    assert d.provenance.digest == pj.compress(values, weights=weights).provenance.digest
    assert d.provenance.digest != compress(values[::-1], weights=weights[::-1]).provenance.digest


def spoiled(size, value):
    batch = np.ones((3, size))
    batch[2, [4321, 4400]] = value
    return batch


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (spoiled(5000, np.nan), {}, "member 2 has the value NaN at position 4321"),
        (spoiled(310_000, np.nan), {}, "member 2 has the value NaN at position 4321"),
        (spoiled(5000, -np.inf)[None], {}, r"member \(0, 2\) has the value -inf at position 4321"),
        (spoiled(5000, np.inf), {"method": "bisection"}, "member 2 .* inf at position 4321"),
        ({"motor": [1, "2"]}, {}, "member 'motor' has '2' at position 1"),
        ({"motor": [1, None]}, {}, "member 'motor' has the value NaN at position 1"),
        (pd.DataFrame({"a": pd.array([1, None], "Int64")}), {}, "'a' .* position 1"),
        (pl.DataFrame({"a": [1, None]}), {}, "'a' .* position 1"),
        (pd.DataFrame({"day": pd.to_datetime(["2020-01-01"])}), {}, "'day' .* not a number"),
        (np.ma.masked_equal([1.0, 2.0], 2), {}, "position 1"),
        (np.array([1j]), {}, "not a number"),
        ([[1], []], {}, "member 1 has no values"),
        ([], {}, "no values"),
        ({}, {}, "no values"),
        ("losses.csv", {}, "must be an array"),
        ({1: [1], "1": [2]}, {}, "more than one member is named '1'"),
        ([1, 2], {"weights": [1, -1]}, "the weight -1 at position 1"),
        ([1, 2], {"weights": [0, 0]}, "positive weight"),
        ([1, 2], {"weights": [1e308, 1e308]}, "overflows"),
        ([1, 2], {"weights": [1]}, "2 values but 1 weights"),
        (np.ones((2, 3)), {"weights": [1, 1]}, "weights must have the shape"),
        ([1, 2], {"accuracy": 0}, "accuracy must lie in"),
        ([1, 2], {"accuracy": np.nan}, "accuracy must lie in"),
        ([1, 2], {"accuracy": "1%"}, "accuracy must be a number"),
        ([1, 2], {"exact_var": [0.5, 99.5]}, "exact_var .* 99.5 at position 1"),
        ([1, 2], {"exact_tvar": 1}, "exact_tvar must lie in"),
        ([1, 2], {"atoms": -1}, "atoms"),
        ([1, 2], {"method": "fast"}, "'compact' or 'bisection'"),
        ([1, 2], {"strict": False}, "belong to method='bisection'"),
        ([1, 2], {"wasserstein": "yes"}, "auto"),
        ([1, 2], {"devices": ["gpu"]}, "jax.devices"),
        ([1, 2], {"devices": "card"}, "'cpu', 'gpu' or"),
        ([1, 2], {"devices": "rocm"}, "finds no rocm"),
        ([1, 2], {"devices": "cpu:1,9"}, "no cpu:9; the last is 3"),
        ([1, 2], {"axis": 1}, "axis"),
    ],
)
def test_bad_input_is_named(samples, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pj.compress(samples, **options)


def test_the_recorded_settings_can_be_passed_back():
    values = np.random.default_rng(0).lognormal(size=500)
    first = pj.compress(values, 0.01, exact_var="usual", exact_tvar=[0.5])
    again = pj.compress(values, **dataclasses.asdict(first.provenance.settings))
    assert np.array_equal(first.points(), again.points())
