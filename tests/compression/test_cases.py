"""Small samples with known answers, each standing for a kind of fault."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from tests.compression.conftest import by_bins
from tests.compression.oracle import assert_guarantee

NORMAL = np.random.default_rng(0).normal(size=5000)
LEVELS = np.linspace(0, 1, 201)


def test_a_rare_large_value_leaves_the_common_one_exact(compress):
    d = compress([7] * 9990 + [250] * 10)
    assert (d.quantile(0.99), d.cdf(7)) == (7, 0.999)


def test_one_huge_value_does_not_drag_the_others(compress):
    values = [*range(1, 30), 5e7]
    d = compress(values)
    assert 1 <= d.quantile(0.9) <= 29
    assert abs(d.quantile(1) - 5e7) <= 1e-3 * (5e7 - np.mean(values))


def test_a_body_that_rounding_hides_is_not_taken_for_an_atom():
    batch = [
        np.append(np.exp(NORMAL[:2000]) * (np.arange(2000) > z), 10.0**k)
        for k in range(12, 38)
        for z in (0, 3)
    ]
    lower, upper = pj.compress(batch).quantile_bounds(LEVELS)
    true = np.quantile(batch, LEVELS, axis=1, method="inverted_cdf").T
    assert ((lower <= true) & (true <= upper)).all()


def test_quantiles_rise_within_the_range(compress):
    quantiles = compress([40, 310, 1500, 1520]).quantile(LEVELS)
    assert (np.diff([40, *quantiles, 1520]) >= 0).all()


def test_zeros_keep_their_probability(compress):
    d = compress(np.append(np.zeros(1500), np.exp(NORMAL[:3500])))
    assert d.cdf(0) == 0.3
    assert (d.cdf(d.quantile(LEVELS)) >= LEVELS - 1e-14).all()


@pytest.mark.parametrize("values", [[0.1], [-3.3] * 50, [0] * 7, [-0.0] * 3, [1e-320] * 2])
def test_a_constant_is_two_points(compress, values):
    d = compress(values)
    assert (d.num_points, d.error, pj.verify(values, d)) == (2, 0, 0)
    assert_array_equal(d.x, values[0])
    assert_allclose([d.quantile(LEVELS), d.tvar(LEVELS)], values[0], rtol=0, atol=1e-300)


def test_a_level_inside_an_observation(compress):
    assert abs(compress([0, 0, 10, 20, 100]).tvar(0.7) - 220 / 3) <= 1e-3 * (220 / 3 - 26)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1], [1, 2, 0]])
def test_weights_follow_their_values(compress, order):
    d = compress(np.array([100, 0, 10])[order], weights=np.array([0.1, 0.6, 0.3])[order])
    assert_allclose([d.mean(), d.weight], [13, 1])
    assert abs(d.tvar(0.8) - 55) <= 1e-3 * (55 - 13)


def test_one_loss_among_more_zeros_than_float32_can_count():
    values = np.zeros(2**24 + 1, np.float32)
    values[12345] = 1
    d = pj.compress(values)
    assert (d.quantile(1), d.sf(0)) == (1, 1 / values.size)


@pytest.mark.parametrize("size", [1e300, np.finfo(float).max])
def test_the_largest_magnitudes(compress, size):
    values = [*NORMAL[:60], -size, size]
    d = compress(values)
    assert_guarantee(values, d, 1e-3)
    assert np.isfinite([d.quantile(LEVELS), d.tvar(LEVELS), d.tvar(LEVELS, "lower")]).all()
    assert abs(d.mean()) <= 1e-15 * size


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6])
@pytest.mark.parametrize(
    ("factor", "shift"), [(1, 1e9), (1e-9, 0), (1e12, 0), (-1, 0), (1e-300, 0)]
)
def test_shift_and_scale_change_little(compress, factor, shift, accuracy):
    values = NORMAL * factor + shift
    d = compress(values, accuracy)
    assert pj.verify(values, d) <= d.error <= accuracy
    assert (
        d.num_points <= (1.2 if accuracy == 1e-3 else 1.5) * compress(NORMAL, accuracy).num_points
    )


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint64, np.float16, np.float32, ">f8"])
def test_any_real_type_stride_or_flag_is_read_as_float64(compress, dtype):
    values = np.floor(np.abs(3 * NORMAL)).astype(dtype)[::-2]
    values.flags.writeable = False
    before = values.copy()
    assert_array_equal(compress(values).points(), compress(values.astype(float)).points())
    assert_array_equal(values, before)


@pytest.mark.parametrize("weight", [0.001, 1e-12, 1e12, 1e305])
def test_equal_weights_give_the_same_exact_levels(compress, weight):
    values = np.sort(NORMAL[:1000])
    d = compress(values, weights=np.full(1000, weight), exact_var=0.995)
    assert (d.quantile(0.995), d.quantile(0.995, "upper")) == (values[994], values[995])
    assert_allclose(d.tvar(0.995), values[995:].mean(), rtol=1e-13)


def test_levels_do_not_drift_over_many_weights(compress):
    values = np.arange(200_000.0)
    d = compress(values, weights=np.tile([0.1, 0.7], 100_000), exact_var=[0.3, 0.995])
    assert_array_equal(d.quantile([0.3, 0.995]), [59_999, 198_999])
    assert_array_equal(d.quantile([0.3, 0.995], "upper"), [60_000, 199_000])


def test_whole_weights_with_one_huge_and_some_zero(compress):
    values, weights = NORMAL[:300].copy(), np.random.default_rng(1).integers(0, 4, 300)
    weights[7], weights[8], values[8] = 5e9, 0, 1e6
    d = compress(values, weights=weights)
    assert_guarantee(values, d, 1e-3, weights)
    assert d.weight == weights.sum()


def test_the_share_that_makes_an_atom_can_be_chosen(compress):
    values = np.append(NORMAL, [0.25] * 5)
    assert np.sum(compress(values, atoms=5 / 5005).x == 0.25) == 2
    assert 0.25 not in compress(values).x


def test_values_that_tie_but_for_their_last_digits_stay_few_points_at_exact_levels():
    rng = np.random.default_rng(0)
    ceded = np.clip(rng.lognormal(14, 1.5, (32, 3000)) - 2e6, 0, rng.uniform(1e6, 9e6, (32, 1)))
    ceded *= 1 + 2e-14 * rng.normal(size=ceded.shape)
    d = pj.compress(ceded, exact_var="usual")
    assert d.num_points.max() < 150
    assert_array_equal(d.quantile([0.9, 0.99]), np.sort(ceded)[:, [2699, 2969]])
    assert (pj.verify(ceded, d) <= d.error).all()


def test_a_stream_keeps_exact_levels_among_values_too_small_to_bend_the_depth():
    values = np.append(np.random.default_rng(0).gamma(0.02, size=2999), -1e7)
    levels = np.arange(1, 9) / 10
    d = by_bins(values, exact_var=levels)
    assert_array_equal(d.quantile(levels), np.sort(values)[299:2400:300])
    assert_guarantee(values, d, 1e-3)
