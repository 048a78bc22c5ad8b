"""The certified bound on every VaR."""

import itertools

import jax
import numpy as np
import pytest
from gmpy2 import mpq as Fraction
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import WORKLOADS, simulate
from pwljax.compression._drivers import refinement
from tests.compression.conftest import in_blocks
from tests.compression.oracle import assert_guarantee, of_fit, of_sample
from tests.compression.test_guarantee import awkward


def exact_var_error(values, d, weights=None):
    """In fractions, leaving out the slivers of level that rounding makes."""
    sample, fit, worst = of_sample(values, weights), of_fit(d), Fraction(0)
    magnitude = sum(mass * abs(value) for mass, value, _ in sample.segments)

    def quantile(curve, inside, level):
        k = next(k for k, end in enumerate(curve.levels[1:]) if end > inside)
        mass, first, last = curve.segments[k]
        return first + (last - first) * (level - curve.levels[k]) / mass

    for ends in itertools.pairwise(sorted({*sample.levels, *fit.levels})):
        for level in ends if ends[1] - ends[0] > 1e-14 and magnitude else ():
            true, got = (quantile(curve, sum(ends) / 2, level) for curve in (sample, fit))
            worst = max(worst, abs(got - true) / max(abs(true), magnitude))
    return float(worst)


@given(
    st.sampled_from(list(WORKLOADS)),
    st.integers(1, 150),
    st.sampled_from([0.5, 0.05, 0.01, 1e-4]),
    st.booleans(),
)
def test_every_var_is_within_the_bound(compress, workload, size, var_accuracy, weighted):
    values = simulate(workload, 1, size, size)[0]
    weights = np.random.default_rng(size).random(size) ** 3 if weighted else None
    d = compress(values, 0.1, weights=weights, var_accuracy=var_accuracy)
    assert_guarantee(values, d, 0.1, weights)
    exact = exact_var_error(values, d, weights)
    assert exact <= d.var_error <= var_accuracy
    assert_allclose(pj.verify(values, d, weights=weights, measure="var"), exact, 1e-6, 1e-9)


@pytest.mark.parametrize("name", awkward(2))
@pytest.mark.slow(ci=True)
def test_awkward_shapes(compress, name):
    values = np.sort(awkward(20_000)[name])
    d = compress(values, var_accuracy=0.002, exact_var=0.995)
    levels, tolerance = (
        np.arange(20_001) / 20_000,
        np.maximum(np.abs(values), np.abs(values).mean()),
    )
    for found in (d.quantile(levels[1:]), d.quantile(levels[:-1], "upper")):
        assert (np.abs(found - values) <= d.var_error * tolerance).all()
    assert d.quantile(0.995) == values[19_899]
    assert pj.verify(values, d, measure="var") <= d.var_error <= 0.002


def test_weights_too_small_to_move_a_level_need_no_steps():
    rng = np.random.default_rng(0)
    values, weights = rng.lognormal(0, 2, (8, 3000)), rng.lognormal(0, 20, (8, 3000))
    d = pj.compress(values, weights=weights, var_accuracy=0.02)
    assert (pj.verify(values, d, weights=weights, measure="var") <= d.var_error).all()
    assert d.num_points.max() < 600


def test_the_fits_stay_small():
    batch = np.concatenate([simulate(workload, 1, 100_000) for workload in WORKLOADS])
    d = pj.compress(batch, var_accuracy=0.01)
    assert d.num_points.sum() <= 600
    assert (pj.verify(batch, d, measure="var") <= d.var_error).all()


def test_verify_sees_what_a_default_fit_misses():
    values = np.sort(simulate("heavy", 1, 200_000)[0])
    d, levels = pj.compress(values), np.arange(200_001) / 200_000
    errors = [
        np.abs(q - values) for q in (d.quantile(levels[1:]), d.quantile(levels[:-1], "upper"))
    ]
    worst = np.max(errors / np.maximum(values, values.mean()))
    assert (d.var_error, worst > 0.03) == (np.inf, True)
    assert_allclose(pj.verify(values, d, measure="var"), worst, 1e-6)
    assert_allclose(pj.verify(in_blocks(values), d, measure="var"), worst, 1e-2)


@pytest.mark.slow
def test_long_members_by_bins_and_on_devices():
    batch = np.concatenate([simulate(name, 1, 310_000) for name in WORKLOADS])
    for devices, var_accuracy in itertools.product((None, jax.devices()[:2]), (0.01, 1e-3)):
        d = pj.compress(batch, var_accuracy=var_accuracy, devices=devices)
        assert (pj.verify(batch, d, measure="var") <= d.var_error).all()
        assert d.var_error.max() <= var_accuracy


@pytest.mark.parametrize(
    "options",
    [{"var_accuracy": 0.6}, {"var_accuracy": 1e-5}, {"var_accuracy": 0.1, "method": "bisection"}],
)
def test_what_cannot_be_had_is_refused(options):
    with pytest.raises(ValueError, match="var_accuracy"):
        pj.compress([1, 2], **options)


def test_only_equally_likely_values_count_as_draws():
    d = pj.compress(
        [[1, 2, 3], [1, 2], in_blocks([1, 2, 3], [1, 1, 2])], weights=[None, [2, 5], None]
    )
    assert_array_equal(d.provenance.draws, [3, np.nan, np.nan])


def test_a_long_atom_between_wide_gaps_is_fitted_in_a_few_rounds(monkeypatch):
    rng, rounds, following = np.random.default_rng(0), [], refinement._following

    def counted(*arguments):
        rounds.append(None)
        assert len(rounds) < 20
        return following(*arguments)

    monkeypatch.setattr(refinement, "_following", counted)
    values = -np.where(rng.random(400_000) < 0.7, 0, rng.normal(1e5, 1, 400_000)).round(2)
    weights = rng.lognormal(0, 3, values.size)
    d = pj.compress(values, weights=weights, exact_var="usual", var_accuracy=0.01)
    assert pj.verify(values, d, weights=weights, measure="var") <= d.var_error <= 0.01
