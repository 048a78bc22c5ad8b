import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from gmpy2 import mpq as Fraction
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.cluster.vq import kmeans

import pwljax as pj
from pwljax.quantization._chain import least_distorting_chains

LOGNORMAL_TVAR = np.exp(0.5) * stats.norm.cdf(1 - stats.norm.ppf(0.99)) / 0.01


def least_distortion(values, weights, size, p):
    """The plain dynamic program over every run of the sorted values."""
    order = np.argsort(values)
    x, w = values[order], weights[order] / weights.sum()
    mass, first, second = (np.append(0, np.cumsum(w * x**k)) for k in range(3))
    start, stop = np.triu_indices(len(x) + 1, 1)
    if p == 2:
        cost = second[stop] - second[start]
        cost -= (first[stop] - first[start]) ** 2 / (mass[stop] - mass[start])
    else:
        half = np.interp((mass[start] + mass[stop]) / 2, mass, first)
        cost = first[start] + first[stop] - 2 * half
    table = np.full((len(x) + 1,) * 2, np.inf)
    table[start, stop] = cost
    best = table[0]
    for _ in range(size - 1):
        best = (best[:, None] + table).min(axis=0)
    return best[-1]


def distortion(values, weights, q, p):
    offsets = (values[:, None] - q.points[q.weights > 0]).reshape(len(values), q.num_points, -1)
    return np.average(np.linalg.norm(offsets, axis=2).min(axis=1) ** p, weights=weights)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow(ci=True)
def test_numbers_reach_the_dynamic_programs_optimum(p, weighted):
    rng = np.random.default_rng(p)
    cluster = rng.integers(9, size=1500)
    samples = np.stack(
        [
            rng.lognormal(0, 2, 1500),
            rng.pareto(1.2, 1500),
            rng.standard_t(2, 1500),
            np.round(rng.lognormal(2, 1, 1500)),
            rng.normal(0, 30, 9)[cluster] + rng.normal(size=1500) * (1 + cluster),
        ]
    )
    weights = rng.lognormal(0, 2, 1500) if weighted else np.ones(1500)
    batch = pj.quantize(samples, 12, p, weights=weights if weighted else None)
    for values, q in zip(samples, batch, strict=True):
        assert q.error**p == pytest.approx(least_distortion(values, weights, 12, p), rel=1e-3)
        assert q.error**p == pytest.approx(distortion(values, weights, q, p), rel=1e-4)
        assert (np.diff(q.points) > 0).all()
    if p == 2:
        assert batch.mean() == pytest.approx(np.average(samples, axis=1, weights=weights))


@given(
    st.dictionaries(
        st.builds(lambda m, e: m * 10.0**e, st.integers(-9, 9), st.sampled_from([-9, 0, 1, 15])),
        st.sampled_from([1e-12, 1.0, 3.0, 5e9]),
        min_size=4,
        max_size=9,
    ),
    st.sampled_from([1, 2]),
)
def test_wild_values_and_weights_match_an_exact_search(sample, p):
    pairs = [(Fraction(x), Fraction(w)) for x, w in sorted(sample.items())]

    def cost(cell):
        mean = sum(w * x for x, w in cell) / sum(w for _, w in cell)
        centres = [mean] if p == 2 else [x for x, _ in cell]
        return min(sum(w * abs(x - centre) ** p for x, w in cell) for centre in centres)

    best = min(
        cost(pairs[:i]) + cost(pairs[i:j]) + cost(pairs[j:])
        for i, j in itertools.combinations(range(1, len(pairs)), 2)
    ) / sum(w for _, w in pairs)
    q = pj.quantize(list(sample), 3, p, weights=list(sample.values()))
    assert q.error**p == pytest.approx(float(best), rel=1e-3, abs=0)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.slow(ci=True)
def test_shifts_scales_and_far_outliers_change_nothing(p):
    values = np.round(np.random.default_rng(0).lognormal(size=3000) * 2**20) / 2**20
    error = pj.quantize(values, 12, p).error
    moved = pj.quantize([values + 1e9, values * 1e-200, values * -1e300], 12, p)
    assert moved.error / [1, 1e-200, 1e300] == pytest.approx(error, rel=1e-6)
    body = pj.quantize(values, 10, p).points
    beside_outliers = pj.quantize([*values, -1.7e308, 1e300], 12, p).points
    assert beside_outliers == pytest.approx([-1.7e308, *body, 1e300])
    twins = pj.quantize([*values, *(values + 1e9)], 12, p)
    assert twins.error == pytest.approx(pj.quantize(values, 6, p).error, rel=1e-6)


def test_few_distinct_values_are_kept_exactly():
    q = pj.quantize({"few": [0.1, 7, 0.1, 0.3], "one": [5], "many": np.arange(100)}, 12)
    assert q.names == ("few", "one", "many")
    assert q.num_points.tolist() == [3, 1, 12]
    assert q["few"].points[:3].tolist() == [0.1, 0.3, 7]
    assert q["few"].weights[:3].tolist() == [0.5, 0.25, 0.25]
    assert q.error[:2].tolist() == [0, 0]
    rows = pj.quantize([[0.1, 2], [0.3, 1], [0.1, 2]], 5, joint=True, weights=[1, 2, 5])
    assert (rows.points.tolist(), rows.weights.tolist()) == ([[0.1, 2], [0.3, 1]], [0.75, 0.25])


def test_a_member_does_not_depend_on_its_batch_and_lengths_share_a_compilation():
    rng = np.random.default_rng(3)
    samples = [rng.lognormal(0, 2, n) for n in (50, 333, 20_000, 1001, 77, 4096)]
    alone = [pj.quantize(values, 12) for values in samples[:1]]
    compiled = least_distorting_chains._cache_size()
    alone += [pj.quantize(values, 12) for values in samples[1:]]
    assert np.array_equal(pj.quantize(samples, 12).points, [q.points for q in alone])
    assert least_distorting_chains._cache_size() == compiled
    assert pj.quantize(rng.random((40, 2, 3)), 12, axis=0).points.shape == (2, 3, 12)


@pytest.mark.parametrize(
    ("size", "published"),
    [
        pytest.param(10, 0.432262, marks=pytest.mark.slow),
        pytest.param(20, 0.106573, marks=pytest.mark.slow),
        pytest.param(50, 0.010449, marks=pytest.mark.slow),
        (100, 0.004964),
    ],
)
def test_example_9_is_beaten_and_the_error_falls_as_one_over_size(size, published):
    edges = stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, 200_001)) - 1)
    q = pj.quantize(np.exp(0.5) * np.diff(edges) * 200_000, size)
    assert abs(q.tvar(0.99) / LOGNORMAL_TVAR - 1) < published / 3
    assert 3.5 < size * q.error < 4.4


@pytest.mark.parametrize("p", [1, 2])
def test_lemma_6_bounds_prices(p):
    values = np.random.default_rng(1).lognormal(0, 1.5, 2000)
    q = pj.quantize(values, 12, p)
    tvar, hazard = pj.distortions.TVaR(0.99), pj.distortions.PH
    assert q.price_bound(tvar) == pytest.approx(q.error * 100 ** (1 / p))
    assert 0 < abs(q.tvar(0.99) - np.sort(values)[-20:].mean()) <= q.price_bound(tvar)
    assert q.price_bound(hazard(0.5)) == np.inf
    assert np.isfinite(q.price_bound(hazard(0.6))) == (p == 2)
    assert pj.quantize([1, 2], 12, p).price_bound(hazard(0.5)) == 0


def test_vectors_are_as_good_as_scipys_k_means_and_keep_the_mean():
    points = np.random.default_rng(0).lognormal(size=(3000, 3))
    frame = pd.DataFrame(points, columns=["a", "b", "c"])
    q = pj.quantize(frame, 12, joint=True)
    reference = pj.Discrete(kmeans(points, 12, iter=5, rng=0)[0], np.ones(12))
    assert q.error**2 == pytest.approx(distortion(points, None, q, 2), rel=1e-3)
    assert q.error**2 < 1.02 * distortion(points, None, reference, 2)
    assert q.mean() == pytest.approx(points.mean(axis=0))
    assert q.columns == ("a", "b", "c")

    batch = pj.quantize(np.stack([points * 2.0**900, points + 1e9]), 12, joint=True)
    assert np.array_equal(batch.points[0], q.points * 2.0**900)
    assert batch.error[1] == pytest.approx(q.error, rel=1e-3)
    assert not np.array_equal(pj.quantize(frame, 12, joint=True, seed=1).points, q.points)

    weights = np.where(points[:, 0] > 2, 50.0, 1.0)
    tilted = pj.quantize(points, 12, joint=True, weights=weights)
    assert tilted.mean() == pytest.approx(np.average(points, axis=0, weights=weights))
    assert tilted.error**2 < 0.9 * distortion(points, weights, q, 2)


@pytest.mark.slow(ci=True)
def test_vectors_with_p_1_go_to_spatial_medians():
    # The Fermat point of a triangle is its spatial median; a heavy corner is its own.
    triangle = np.array([[0.0, 0], [2, 0], [1, 5]])
    points = np.concatenate([triangle, triangle + 100])
    q = pj.quantize(points, 2, 1, joint=True, weights=[1, 1, 1, 1, 1, 5])
    assert q.points == pytest.approx(np.array([[1, 3**-0.5], [101, 105]]), abs=0.05)
    assert q.error == pytest.approx((5 + 3**0.5 + 2 * 26**0.5) / 10, rel=1e-3)


@pytest.mark.parametrize(
    ("p", "points", "weights", "error"),
    [
        (2, [0.4528, 1.510], [0.3369, 0.1631], 0.3428),
        (1, [0.3777, 1.266], [0.2944, 0.2056], 0.2657),
    ],
)
@pytest.mark.slow(ci=True)
def test_a_sampler_finds_the_normal_distributions_quantizer(p, points, weights, error):
    q = pj.quantize(jax.random.normal, 4, p, draws=400_000)
    assert np.abs(q.points) == pytest.approx(points[::-1] + points, abs=0.04)
    assert q.weights == pytest.approx(weights[::-1] + weights, abs=0.012)
    assert q.error == pytest.approx(error, rel=0.01)


@pytest.mark.slow(ci=True)
def test_a_sampler_of_vectors_finds_the_quarters_of_a_square():
    q = pj.quantize(lambda key, shape: jax.random.uniform(key, (*shape, 2)), 4, draws=200_000)
    assert np.abs(q.points - 0.5) == pytest.approx(0.25, abs=0.02)
    assert q.error == pytest.approx(24**-0.5, rel=0.01)


def test_a_rare_value_that_the_pilot_misses_gets_its_own_scenario():
    calls = itertools.count()

    def sampler(key, shape):
        return np.where(np.arange(*shape) == 5000, 1e6 * (next(calls) == 2), 0.1)

    q = pj.quantize(sampler, 4, draws=100_000)
    assert (q.points.tolist(), q.error) == ([0, 0.1, 1e6], 0)
    assert q.weights == pytest.approx([2e-5, 1 - 3e-5, 1e-5])


@pytest.mark.parametrize(
    ("samples", "options", "error", "message"),
    [
        ({"a": [1, 2], "b": [1, np.nan]}, {}, ValueError, "member 'b' .*NaN at position 1"),
        ([[1, 2], [3, np.inf]], {"joint": True}, ValueError, "member 1 .*inf at position 1"),
        ([[1, 2], [3, "x"]], {"joint": True}, TypeError, "'x' at position 1"),
        ([[1, 2], [3]], {"joint": True}, ValueError, "same length"),
        ({"a": [1, 2], "b": [1]}, {"joint": True}, ValueError, "line up"),
        (np.ones(3), {"joint": True}, ValueError, "shape"),
        (np.ones((3, 2)), {"joint": True, "weights": np.ones((3, 2))}, ValueError, "each row"),
        ([], {}, ValueError, "no values"),
        ([1, 2], {"weights": [1, -1]}, ValueError, "weight -1 at position 1"),
        ([1, 2], {"p": 3}, ValueError, "p must be 1 or 2"),
        ([1, 2], {"size": 0}, ValueError, "at least 1"),
        ([1, 2], {"size": 10**6}, ValueError, "at most"),
        ([1, 2], {"size": 2.5}, TypeError, "whole number"),
        (lambda key, shape: jnp.ones(3), {}, ValueError, "must return the shape"),
        (lambda key, shape: np.full(shape, np.nan), {}, ValueError, "sampler has the value NaN"),
    ],
)
def test_bad_input_is_named(samples, options, error, message):
    with pytest.raises(error, match=message):
        pj.quantize(samples, **{"size": 3, **options})


def test_scenarios_keep_the_tags_of_their_samples():
    columns = pd.MultiIndex.from_tuples([("JP", "fire"), ("US", "fire")], names=["region", "line"])
    found = pj.quantize(pd.DataFrame(np.arange(20.0).reshape(10, 2), columns=columns), 2)
    assert found.tags == {"region": ("JP", "US"), "line": ("fire", "fire")}
    assert found.where(region="US").mean() == pytest.approx([10])
