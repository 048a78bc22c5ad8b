import functools

import jax
import numpy as np
import pytest
from gmpy2 import mpq as Fraction
from jax.sharding import PartitionSpec
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import WORKLOADS, simulate
from tests.compression import oracle

waits_for_the_compiler = pytest.mark.slow(ci=True)

# Small samples have one length, and long ones another, so that few programs are compiled.
SMALL, LONG = 60, 300_000
PILOT = np.random.default_rng(0).lognormal(0, 1, SMALL).astype(np.float32)


def hostile_values(rng, dtype):
    info, normal = np.finfo(dtype), rng.normal(size=SMALL)
    signs, few = rng.choice([-1, 1], SMALL), rng.integers(0, 4, SMALL)
    kinds = [
        lambda: rng.lognormal(0, 3, SMALL),
        lambda: signs * 10 ** rng.uniform(-30, 30, SMALL),
        lambda: normal * 10.0 ** rng.integers(-30, 30),
        lambda: 10.0 ** rng.integers(0, 7) + normal,
        lambda: 1 + few * float(info.eps),
        lambda: np.where(few > 0, 0, rng.lognormal(14, 2, SMALL)),
        # Neighbouring floats at each end of a bin, where a rounded mean says least.
        lambda: np.append(-5, 100 + np.append(few[2:] * 64 * float(info.eps), 0.1)),
        lambda: np.append(normal[1:], rng.choice([-1, 1]) * float(info.max)),
        lambda: rng.uniform(-1, 1, SMALL) * float(info.max),
        lambda: few * float(info.tiny) * 2.0 ** rng.integers(-20, 40),
        lambda: np.append(PILOT[3:], 10.0 ** rng.integers(3, 35) * rng.uniform(1, 1.1, 3)),
    ]
    return kinds[rng.integers(len(kinds))]().astype(dtype)


def hostile_weights(rng, dtype):
    kinds = [
        lambda: rng.random(SMALL),
        lambda: 10 ** rng.uniform(-12, 0, SMALL),
        lambda: rng.random(SMALL) * 10.0 ** rng.integers(-36, 36),
        lambda: np.append(1, rng.integers(0, 2, SMALL - 1)),
        lambda: 10 ** rng.uniform(-44, 0, SMALL),
    ]
    return kinds[rng.integers(len(kinds))]().astype(dtype)


def hostile_sketches(dtype, count):
    """Sketches with their values and weights. Half have a pilot that is nothing like them."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        values = hostile_values(rng, dtype)
        weights = hostile_weights(rng, dtype) if seed % 3 == 0 else None
        with jax.enable_x64(dtype == np.float64):
            empty = pj.Sketch.like(values if seed % 2 else hostile_values(rng, dtype))
        yield empty.add(values, weights), values, weights


def assert_proved(values, weights, d):
    """In exact fractions. Gives whether there was a finite error to check."""
    assert d.status == (d.error > 1e-3)
    if np.isinf(d.error):
        return False
    sample, fit = oracle.of_sample(values, weights), oracle.of_fit(d)
    assert oracle.holds_everywhere(sample, fit, d.error)
    rounding = Fraction(float(np.abs(d.x).max())) / 10**14
    assert abs(fit.mean - sample.mean) <= Fraction(float(d._mean_error)) + rounding
    return True


@waits_for_the_compiler
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_certificate_holds_in_exact_fractions(dtype):
    fits = [(*sample, sketch.compress()) for sketch, *sample in hostile_sketches(dtype, 150)]
    assert sum(assert_proved(*fit) for fit in fits) > 90
    assert sum(d.status == 0 for *_, d in fits) > 60
    assert sum(1e-3 < d.error < np.inf for *_, d in fits) > 5


@waits_for_the_compiler
def test_it_holds_for_a_float32_fit_under_jit_and_vmap():
    sketches, values, weights = zip(*hostile_sketches(np.float32, 150), strict=True)
    spoiled = pj.Sketch.like(PILOT).add(PILOT * np.nan)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *sketches, spoiled)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        d = jax.jit(jax.vmap(pj.Sketch.compress))(stacked)
    assert (d.x.dtype, d.status[-1]) == (np.float32, 2)
    d = jax.device_get(d)
    assert sum(map(assert_proved, values, weights, d)) > 90
    assert (d.status == 0).sum() > 50


@waits_for_the_compiler
@pytest.mark.parametrize("weighted", [False, True])
def test_a_scan_over_each_workload(weighted):
    batch = np.concatenate([simulate(name, 1, 2 * LONG) for name in WORKLOADS]).astype(np.float32)
    # As in importance sampling, the greater losses have far lighter weights.
    weights = 1 / (1 + (batch / batch.std(axis=1, keepdims=True)) ** 4) if weighted else None
    chunks = jax.tree.map(lambda rows: np.stack(np.split(rows, 2, axis=1)), (batch, weights))

    @jax.jit
    def model(pilot, chunks):
        return jax.lax.scan(lambda s, chunk: (s.add(*chunk), None), pj.Sketch.like(pilot), chunks)[
            0
        ]

    sketch = model(batch[:, :5000], chunks)
    d = sketch.compress()
    assert_array_equal(d.status, 0)
    assert (pj.verify(batch, d, weights=weights) <= d.error).all()
    assert d.error.max() <= 1e-3
    assert d.num_points.max() <= (100 if weighted else 60)
    each = np.ones(batch.shape) if weights is None else weights.astype(float)
    assert_allclose(d.weight, each.sum(axis=1), 1e-5 * weighted)
    assert (np.abs(d.mean() - np.average(batch, 1, each)) <= d._mean_error).all()
    for limit in (0, 10, 20, 30):
        x, y = d[0].points()
        share = np.average(batch[0] == limit, weights=each[0])
        assert share < 0.005 or np.ptp(y[x == limit]) == pytest.approx(share, rel=1e-5)

    finer = sketch.compress(1e-5)
    assert finer.status[1:].all()
    assert (pj.verify(batch, finer, weights=weights) <= finer.error).all()
    assert finer.error.max() < 2e-3


@waits_for_the_compiler
def test_values_far_from_the_pilot_cost_accuracy_and_never_truth():
    values = np.random.default_rng(0).lognormal(0, 1, LONG).astype(np.float32)
    errors = []
    for factor in (1, 1e3, 1e12, -1e12, 1e30):
        d = pj.Sketch.like(PILOT).add(values * np.float32(factor)).compress()
        assert pj.verify(values * np.float32(factor), d) <= d.error
        assert d.status == (d.error > 1e-3)
        errors.append(d.error)
    assert errors[0] <= 1e-3
    assert errors[1] < 2e-3 < min(errors[2:4]) <= max(errors[2:4]) < 0.05
    assert errors[4] == np.inf


@waits_for_the_compiler
def test_counts_past_two_to_the_31_lose_no_single_value():
    one = pj.Sketch.like(PILOT).add(PILOT)
    many = functools.reduce(lambda sketch, _: sketch.merge(sketch), range(32), one)
    tail = np.append(PILOT[:-1], np.float32(1e4))
    # Beside 2³² in a bin, a plain float32 sum would not notice any of these.
    many = jax.jit(lambda s: jax.lax.fori_loop(0, 100, lambda _, s: s.add(tail), s))(many)
    d = many.compress()
    assert (d.status, d.weight) == (0, SMALL * (2**32 + 100))
    assert assert_proved(np.append(PILOT, tail), np.repeat([2**32, 100], SMALL), d)
    assert d.tvar(1 - 1e-10) == pytest.approx(1e4, rel=1e-3)


@waits_for_the_compiler
def test_light_weights_beside_a_heavy_one_are_counted():
    values, weights = np.ones(LONG, np.float32), np.full(LONG, 2.0**-25, np.float32)
    weights[0], values[-1], weights[-1] = 1, 2, 1
    d = pj.Sketch.like(PILOT).add(values, weights).compress()
    assert d.status == 0
    assert assert_proved([1, 2], [1 + (LONG - 2) * 2.0**-25, 1], d)


@waits_for_the_compiler
def test_wider_input_is_certified_as_it_was_given():
    empty = pj.Sketch.like(PILOT + np.float32(1e5))
    values = 1e5 + np.random.default_rng(1).lognormal(0, 1, SMALL)
    rounded, exact = empty.add(values).compress(), empty.add(values.astype(np.float32)).compress()
    assert exact.error < pj.verify(values, rounded) <= rounded.error < 1
    # In float32 this weight would be zero, and its value would vanish without a trace.
    weights = np.append(np.ones(SMALL - 1), 1e-60)
    assert empty.add(values.astype(np.float32), weights).compress().error == np.inf


@waits_for_the_compiler
def test_bad_numbers_give_status_two_to_their_member_alone():
    values, weights = np.tile(PILOT, (9, 1)), np.ones((9, SMALL), np.float32)
    values[1:5, 7] = np.nan, -np.nan, np.inf, np.nan
    weights[4:7, 7], weights[7], values[8] = (0, -1, np.nan), 0, 4.5
    empty = pj.Sketch.like(np.tile(PILOT, (9, 1)))
    d = empty.add(values, weights).merge(empty).compress()
    assert list(d.status) == [0, 2, 2, 2, 2, 2, 2, 2, 0]
    assert np.isnan(d.tvar(0.9)[1:8]).all()
    assert np.isinf(d.error[1:8]).all()
    assert (d[8].mean(), d.error[8]) == (4.5, 0)
    assert list(empty.add(values).compress().status) == [0, 2, 2, 2, 2, 0, 0, 0, 0]
    assert_array_equal(d[0].x, pj.Sketch.like(PILOT).add(PILOT, 1.0).compress().x)

    other = pj.Sketch.like(PILOT * 7).add(PILOT)
    assert jax.jit(pj.Sketch.merge)(pj.Sketch.like(PILOT), other).compress().status == 2


@waits_for_the_compiler
def test_devices_merge_to_the_sketch_of_all_their_values():
    chunks = np.random.default_rng(0).lognormal(0, 1, (8, SMALL)).astype(np.float32)
    empty, mesh = pj.Sketch.like(PILOT), jax.sharding.Mesh(jax.devices()[:4], "devices")

    def model(chunks):
        own = jax.lax.pcast(empty, "devices", to="varying")
        own = jax.lax.scan(lambda sketch, chunk: (sketch.add(chunk), None), own, chunks)[0]
        return own.merge(axis_name="devices")

    spread = functools.partial(
        jax.shard_map, mesh=mesh, in_specs=PartitionSpec("devices"), out_specs=PartitionSpec()
    )
    together = jax.jit(spread(model))(chunks)
    in_turn = functools.reduce(pj.Sketch.add, chunks, empty)
    jax.tree.map(assert_array_equal, together, in_turn)
    assert assert_proved(chunks.ravel(), None, together.compress())
    fitting = spread(
        lambda chunks: empty.add(chunks[0]).compress().x, out_specs=PartitionSpec("devices")
    )
    assert "stablehlo.while" in jax.jit(fitting).lower(chunks).as_text()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_sketch_keeps_its_size_and_its_type(dtype):
    with jax.enable_x64(True):
        empty = jax.eval_shape(pj.Sketch.like, np.ones((2, 3, SMALL), dtype))
        grown = jax.eval_shape(pj.Sketch.add, empty, np.ones((2, 3, 10**4)), np.ones(10**4))
    assert jax.tree.leaves(empty) == jax.tree.leaves(grown)
    assert sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(grown)) <= 6 * 400_000
    assert repr(grown) == f"Sketch(batch_shape=(2, 3), dtype={dtype.__name__})"


def test_misuse_is_refused():
    sketch = pj.Sketch.like(PILOT)
    with jax.enable_x64(True):
        wide = jax.device_get(pj.Sketch.like(PILOT.astype(float)))
    for call, message in [
        (lambda: pj.Sketch.like([]), "no values"),
        (lambda: pj.Sketch.like([1, np.nan]), "NaN"),
        (lambda: pj.Sketch.like({"a": PILOT}), "last axis"),
        (lambda: sketch.add(["a"]), "real numbers"),
        (lambda: sketch.add(np.ma.masked_less(PILOT, 1)), "masked"),
        (lambda: sketch.add(np.ones((2, 3))), "batch shape"),
        (lambda: sketch.add(PILOT, np.ones(3)), "weights must broadcast"),
        (lambda: sketch.merge(), "either"),
        (lambda: sketch.merge(PILOT), "takes a Sketch"),
        (lambda: sketch.merge(wide), "cannot be merged"),
        (lambda: sketch.merge(pj.Sketch.like(PILOT + 1)), "different bins"),
        (lambda: sketch.compress(2), "accuracy"),
        (lambda: sketch.compress([0.1, 0.2]), "accuracy must broadcast"),
        (lambda: jax.jit(pj.Sketch.add)(wide, PILOT), "jax_enable_x64"),
        (lambda: jax.grad(lambda x: sketch.add(x).compress().mean())(PILOT), "no gradient"),
    ]:
        with pytest.raises(pj.InputError, match=message):
            call()
