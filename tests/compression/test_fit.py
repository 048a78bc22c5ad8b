import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import WORKLOADS, simulate
from pwljax.compression._traced import attempts

BATCH = np.concatenate([simulate(name, 6, 2000) for name in WORKLOADS]).astype(np.float32)
TRACES = []


# Its callback keeps this out of JAX's cache, so the tests that call it wait for the compiler.
@jax.jit
def fit_each(samples, accuracy):
    TRACES.append(1)
    fits = jax.vmap(lambda sample: pj.fit(sample, accuracy, 64))(samples)
    return fits, fits.error


def test_float32_fits_are_certified_under_jit_and_vmap():
    for accuracy in (1e-3, 0.05):
        d, error = fit_each(BATCH, accuracy)
        assert (d.x.shape, d.x.dtype) == ((36, 64), jnp.float32)
        assert_array_equal(d.status, 0)
        assert (pj.verify(BATCH, d) <= error).all()
        assert error.max() <= accuracy
        assert_allclose(d.mean(), BATCH.mean(axis=1, dtype=float), 1e-5, 1e-6)
    assert len(TRACES) == 1
    assert_allclose(d[-1].cdf(0), np.mean(BATCH[-1] == 0))


def test_too_little_capacity_shows_in_the_status_and_a_true_error():
    d, error = fit_each(BATCH, 2e-5)
    assert_array_equal(d.status, error > 2e-5)
    assert d.status[6:30].all()
    assert (pj.verify(BATCH, d) <= error).all()
    assert error.max() < 2e-3


def test_trouble_stays_with_its_member():
    batch = BATCH.copy()
    batch[1, 1999], batch[2, 0], batch[3] = np.nan, np.inf, 4.5
    batch[7] += 1e6
    batch[8] *= 1e36
    batch[9] *= 1e-30
    batch[10] *= 1e-42
    d, error = fit_each(batch, 1e-3)
    assert list(d.status[:11]) == [0, 2, 2, 0, 0, 0, 0, 1, 0, 0, 1]
    assert np.isnan([d.mean()[1:3], d.tvar(0.99)[1:3], d.cdf(1.0)[1:3]]).all()
    assert np.isinf(error[1:3]).all()
    assert (d[3].num_points, error[3]) == (2, 0)
    assert (pj.verify(batch[3:], d[3:]) <= error[3:]).all()
    assert_array_equal(d.x[11:], fit_each(BATCH, 1e-3)[0].x[11:])
    assert_array_equal(fit_each(BATCH, -1.0)[0].status, 2)


def test_named_samples_are_members():
    shapes = jax.eval_shape(pj.fit, {"a": BATCH[0], "b": BATCH[1]})
    assert (shapes.names, shapes.x.shape) == (("a", "b"), (2, 128))
    with pytest.raises(ValueError, match="member 'b' has the value NaN at position 2"):
        pj.fit(pd.DataFrame({"a": [1, 2, 3], "b": [1, 2, np.nan]}))


def test_atoms_stay_and_where_capacity_is_short_the_heaviest_do():
    def kept(d):
        x, y = d.points()
        return {value: np.ptp(y[x == value]) for value in x[1:][np.diff(x) == 0]}

    batch = BATCH.copy()
    batch[0] = np.arange(25).repeat(80)
    counts = np.random.default_rng(0).permutation(np.append(np.arange(12, 62), 175))
    batch[1] = np.arange(51).repeat(counts)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        jax.jit(jax.grad(lambda row: pj.fit(row).tvar(0.9))).lower(batch[0])
    d, error = fit_each(batch, 1e-3)
    assert_array_equal(d.status, 0)
    assert (pj.verify(batch, d) <= error).all()
    assert kept(d[0]) == pytest.approx(dict.fromkeys(range(25), 0.04), rel=1e-5)
    heaviest = {value: counts[value] / 2000 for value in np.argsort(-counts)[:8]}
    assert {value: kept(d[1]).get(value) for value in heaviest} == pytest.approx(heaviest, rel=1e-5)


@pytest.mark.slow
def test_forty_atoms_in_a_roomy_fit():
    x, y = pj.fit(np.repeat(np.arange(40.0), 25), max_points=512).points()
    assert_array_equal(x, np.arange(40).repeat(2))
    assert_allclose(np.diff(y)[::2], 0.025)


@pytest.mark.slow(ci=True)
def test_gradients_agree_with_the_uncompressed_ones_inside_a_scan():
    units = np.random.default_rng(0).lognormal([0, 1, 2], [1.5, 1, 0.5], (20_000, 3))
    wang = pj.distortions.Wang(0.5)

    @jax.jit
    def gradients(all_shares):
        def figures(shares):
            d = pj.fit(units @ shares, exact_tvar=0.99)
            return jnp.stack([d.mean(), d.tvar(0.99), d.tvar(0.9), pj.price(d, wang)])

        return jax.lax.scan(
            lambda _, shares: (None, jax.jacrev(figures)(shares)), None, all_shares
        )[1]

    all_shares = np.array([[1, 1, 1], [0.9, 0.7, 0.4]])
    for shares, found in zip(all_shares, gradients(all_shares), strict=True):
        worst_first = units[np.argsort(-units @ shares)]
        weights = np.diff(wang(np.linspace(0, 1, 20_001)))
        tails = [worst_first[:count].mean(axis=0) for count in (20_000, 200, 2000)]
        assert_allclose(found[:2], tails[:2], rtol=1e-4)
        assert_allclose(found[2:], [tails[2], weights @ worst_first], rtol=0.01)


@pytest.mark.slow(ci=True)
def test_an_eager_call_is_float64_and_long_samples_are_binned_or_sorted():
    batch = np.concatenate([simulate(name, 1, 310_000) for name in WORKLOADS]) + 1e6
    d = pj.fit(batch)
    assert d.x.dtype == np.float64
    assert_array_equal(d.status, 0)
    assert (pj.verify(batch, d) <= d.error).all()
    assert d.num_points.sum() <= 1.05 * pj.compress(batch).num_points.sum()


@pytest.mark.slow(ci=True)
def test_a_binned_fit_has_its_gradient_and_its_atoms_with_one_kernel_and_no_callback(monkeypatch):
    kernels, fit_grids = [], attempts.fit_grids
    monkeypatch.setattr(
        attempts, "fit_grids", lambda *given: kernels.append(1) or fit_grids(*given)
    )

    def tvar(shares, units):
        d = pj.fit(units @ shares)
        return d.tvar(0.9), d

    units = np.random.default_rng(0).lognormal([0, 1], [1.5, 1], (300_000, 2)).astype(np.float32)
    shares = np.ones(2, np.float32)
    lowered = jax.jit(jax.grad(tvar, has_aux=True)).lower(shares, units)
    assert len(kernels) == 1
    assert not re.search(r"custom_call @\S*callback", lowered.as_text())
    program = lowered.compile()
    gradient, d = program(shares, units)
    assert_allclose(gradient, units[np.argsort(units @ shares)[-30_000:]].mean(axis=0), rtol=0.01)

    # More atoms than the first bins can single out, each among other values.
    units[:150_000] = (np.arange(150_000) % 12 + 1)[:, None]
    d = program(shares, units)[1]
    assert d.status == 0
    assert pj.verify(units @ shares, d) <= d.error
    x, y = d.points()
    assert_allclose([np.ptp(y[x == atom]) for atom in range(2, 26, 2)], 1 / 24, rtol=1e-3)
    units[-1] = np.nan
    assert program(shares, units)[1].status == 2


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_nothing_hangs_on_one_core():
    program = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np, pwljax as pj
losses = np.random.default_rng(0).lognormal(0, 1, (2, 300_000))
for size in (200_000, 300_000):
    slopes = jax.jit(jax.grad(lambda x: pj.fit(x).tvar(0.9).sum()))
    for _ in range(3):
        assert np.allclose(slopes(losses[:, :size]).sum(), 2, rtol=1e-3)
assert not pj.Sketch.like(losses).add(losses).compress().status.any()
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "1"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True, timeout=400)


@pytest.mark.slow
def test_long_float32_samples():
    batch = np.concatenate([simulate(name, 1, 1_000_000) for name in WORKLOADS]).astype(np.float32)
    d = jax.jit(pj.fit)(batch)
    assert_array_equal(d.status, 0)
    assert (pj.verify(batch, d) <= d.error).all()
    assert_allclose(d.mean(), batch.mean(axis=1, dtype=float), 1e-5, 1e-6)


@pytest.mark.slow(ci=True)
def test_it_sorts_by_numpy_on_a_cpu_and_on_the_device_elsewhere():
    traced = jax.jit(jax.value_and_grad(lambda sample: pj.fit(sample).tvar(0.99))).trace(BATCH[0])
    for platform in ("cpu", "cuda"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert bool(re.search(r"custom_call @\S*callback", text)) == (platform == "cpu")
        assert ("stablehlo.sort" in text) == (platform == "cuda")
    exported = jax.export.export(jax.jit(lambda x: pj.fit(x).x), platforms=["cuda"])(BATCH[0])
    assert exported.platforms == ("cuda",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan],), "position 1"),
        (([],), "no values"),
        (([[1, 2], [3]],), "one length"),
        (([1, 2], 2), "accuracy"),
        (([1, 2], 0.1, 1), "max_points"),
        (([1, 2], 0.1, 10**6), "max_points"),
    ],
)
def test_bad_input_outside_a_trace_is_an_error(arguments, message):
    with pytest.raises(ValueError, match=message):
        pj.fit(*arguments)
