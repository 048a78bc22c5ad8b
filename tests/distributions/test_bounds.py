from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from gmpy2 import mpq as Fraction
from scipy.optimize import linprog

import pwljax as pj

SIZE = 2000
EXACT = {"exact_var": [0.9, 0.9951], "exact_tvar": [0.4]}


def draw(seed, size=SIZE):
    rng = np.random.default_rng(seed)
    rare, sign = rng.random(size) < 0.3, rng.choice([-1, 0, 1], size)
    return {
        "heavy": rng.lognormal(0, 2, size),
        "sparse": rare * rng.pareto(1.2, size),
        "gains": sign * rng.exponential(3, size),
        "counts": rng.poisson(3, size) * 1.0,
        "capped": np.minimum(rng.pareto(1, size), 10),
        "offset": rng.normal(1e6, 1, size),
        "clusters": rng.integers(0, 6, size) + 1e-7 * rng.random(size),
        "constant": np.full(size, 0.1),
    }


SAMPLES = draw(0)
VALUES = np.sort(list(SAMPLES.values()))


@pytest.fixture(scope="module")
def d():
    return pj.compress(SAMPLES, 0.01, **EXACT)


def assert_vars_inside(d, values, weights=None):
    """At each rank's edge and middle, on both sides. Returns the share that is pinned down."""
    size = values.shape[-1]
    edges = np.linspace(0, 1, size + 1) if weights is None else np.append(0, weights.cumsum(-1))
    ranks = np.unique(np.r_[: size : max(size // 500, 1), size - 40 : size].clip(0))
    middles, expected = (edges[ranks] + edges[ranks + 1]) / 2, values[..., ranks]
    cases = [(middles, "lower")]
    if weights is None:
        cases += [(edges[ranks + 1], "lower"), (edges[ranks], "upper")]
    for levels, side in cases:
        lower, upper = d.quantile_bounds(levels, side)
        slack = 1e-15 * np.abs(expected)
        assert np.all((lower - slack <= expected) & (expected <= upper + slack)), side
    return np.mean(lower == upper)


def layers_of(values):
    marks = np.quantile(values, [0, 0.2, 0.5, 0.8, 0.9, 0.99, 0.999, 1], method="inverted_cdf")
    attachments = np.append(marks, [marks[0] - 1, marks[-1] + 1, marks[5] / 2 + marks[6] / 2])
    limits = np.append(
        np.array([0, 1e-9, 0.01, 0.3, 5, np.inf]) * (values.std() + 1e-3), marks[5] - marks[4]
    )
    return attachments[:, None], limits


def assert_layers_inside(member, values):
    attachments, limits = layers_of(values)
    expected = np.clip(values - attachments[..., None], 0, limits[:, None]).mean(axis=-1)
    lower, upper = member.layer_bounds(attachments, limits)
    assert np.all((lower * (1 - 1e-12) <= expected) & (expected <= upper * (1 + 1e-12)))
    assert np.all((lower >= 0) & (upper <= limits) & np.isfinite(upper))


@pytest.mark.parametrize("factor", [1.0, -1.0, 1e290, 1e-290])
def test_every_var_is_inside_its_bounds(d, factor):
    assert assert_vars_inside(d * factor, np.sort(VALUES * factor)) > 0.3


def test_every_layer_is_inside_its_bounds(d):
    bare = pj.PWL(d.x, d.y, survival=d.survival, error=d.error + 1e-16)
    for member, values in enumerate(VALUES):
        assert_layers_inside(d[member], values)
        assert_layers_inside(-d[member], -values)
        if values.std() > 1e-9:
            assert_layers_inside(bare[member], values)


def test_a_layer_over_the_sample_is_empty_though_the_fit_reaches_it():
    values = draw(4, 30)["offset"]
    fit = pj.compress(values, 0.1, method="bisection")
    assert fit.support()[1] > values.max()
    assert fit.layer_bounds(values.max(), 1) == (0, 0)


@pytest.mark.parametrize("var_accuracy", [None, 0.05])
def test_layer_bounds_are_rounded_outward(var_accuracy):
    rng = np.random.default_rng(0)
    samples = [np.full(50, 0.7), 0.3 + 0.1 * rng.poisson(2, 50), *rng.lognormal(size=(6, 50))]
    fits = pj.compress(samples, 0.02, exact_var=[0.5, 0.9], var_accuracy=var_accuracy)
    for fit, values in zip(fits, map(np.sort, samples), strict=True):
        attachments, limits = np.r_[values[0] - 0.3, values[[24, 44, 45]]], [0.1, 0.7, 1e3]
        lower, upper = fit.layer_bounds(attachments[:, None], limits)
        for (row, column), least in np.ndenumerate(lower):
            start, width = Fraction(attachments[row]), Fraction(limits[column])
            loss = sum(min(max(Fraction(value) - start, 0), width) for value in values) / 50
            assert Fraction(least) <= loss <= Fraction(upper[row, column])


def test_exact_levels_atoms_and_extremes_have_no_width(d):
    assert d["heavy"].quantile_bounds(0.9) == (VALUES[0, 1799],) * 2
    assert d["heavy"].quantile_bounds(0.9, "upper") == (VALUES[0, 1800],) * 2
    assert d["sparse"].quantile_bounds(0.6) == (0, 0)
    assert d["counts"].quantile_bounds(0.5) == (3, 3)
    assert d["capped"].quantile_bounds(0.97) == (10, 10)
    for ends in d.quantile_bounds([0, 1]):
        assert ends.tolist() == VALUES[:, [0, -1]].tolist()
    lower, upper = d["heavy"].layer_bounds(VALUES[0, 1799], VALUES[0, 1990] - VALUES[0, 1799])
    assert upper - lower < 1e-6 * upper
    assert d["capped"].layer_bounds(10, 5) == (0, 0)


def test_a_flat_segment_alone_is_not_taken_for_an_atom():
    lower, upper = pj.PWL(
        [0, 1, 2, 2, 3, 4], [0, 0.4, 0.4, 0.6, 0.6, 1], error=0.01
    ).quantile_bounds(0.5)
    assert lower < 1.95 < 2.05 < upper


def test_a_flat_segment_that_touches_a_neighbour_is_no_atom_in_either_direction():
    values = np.append(np.linspace(0.5, 1.5, 90), np.linspace(1.5, 8.5, 10))
    known = pj.compress(values).provenance
    known = replace(known, _recipe=replace(known._recipe, flats_are_atoms=False))
    fit = pj.PWL([1, 1, 9], [0, 0.9, 1], error=0.99)._replace(provenance=known)
    assert_vars_inside(fit, values)
    assert_vars_inside(-fit, -values[::-1])


def test_an_atom_that_touches_its_neighbours_has_no_width(tmp_path):
    values = np.append(SAMPLES["heavy"][200:], np.full(200, 2.0))
    pj.save(tmp_path / "fit.parquet", pj.compress(values))
    fit, level = pj.load(tmp_path / "fit.parquet"), np.mean(values < 2) + 0.05
    assert fit.quantile_bounds(level) == (2, 2)
    assert (-fit).quantile_bounds(1 - level) == (-2, -2)


@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.slow(ci=True)
def test_rounding_makes_no_atom_of_a_segment_that_is_nearly_flat(offset):
    values = np.sort(np.random.default_rng(0).pareto(1, (150, SIZE))) + offset
    fit, levels = pj.compress(values, 0.1), np.linspace(0.05, 0.95, 10)
    for moved in (fit, 1e4 - fit):
        lower, upper = moved.quantile_bounds(levels)
        assert np.all(lower < upper)


def extremes_by_linear_program(member, cells, objective):
    """Over all samples of so many values that the member's certificate and exact levels allow."""
    known, levels = member.provenance, np.arange(1, cells) / cells
    depth = (1 - levels) * (member.tvar(levels) - member.mean())
    sums = known.mean * levels
    below = np.tril(np.ones((cells - 1, cells))) / cells
    rises = np.eye(cells)[:-1] - np.eye(cells)[1:]
    limits = [sums - depth / (1 + member.error), depth / (1 - member.error) - sums, 0 * sums]
    ranks = [round(level * cells) - 1 for level in (0.4, 0.9)]
    fixed = [np.ones(cells) / cells, *below[ranks], *np.eye(cells)[[ranks[1], ranks[1] + 1]]]
    values = [
        known.mean,
        *(sums - depth)[ranks],
        member.quantile(0.9),
        member.quantile(0.9, "upper"),
    ]
    rules = np.vstack([below, -below, rises]), np.concatenate(limits), fixed, values
    within = (known.minimum, known.maximum)
    return [sign * linprog(sign * objective, *rules, bounds=within).fun for sign in (1, -1)]


@pytest.mark.slow(ci=True)
def test_no_narrower_interval_follows_from_the_claims():
    values = np.random.default_rng(1).gamma(3, size=SIZE)
    member = pj.compress(values, 0.01, exact_var=[0.9], exact_tvar=[0.4])
    cells = 400
    for rank in (40, 150, 160, 368):
        least = extremes_by_linear_program(member, cells, np.eye(cells)[rank - 1])[0]
        most = extremes_by_linear_program(member, cells, np.eye(cells)[rank])[1]
        lower, upper = member.quantile_bounds(rank / cells)
        assert (least, most) == pytest.approx((lower, upper), abs=0.02 * (upper - lower)), rank


def true_var_error(member, values):
    edges = np.linspace(0, 1, values.size + 1)
    off = np.maximum(
        *(
            np.abs(member.quantile(p, side) - values)
            for p, side in ((edges[1:], "lower"), (edges[:-1], "upper"))
        )
    )
    return np.max(off / np.maximum(np.abs(values), np.abs(values).mean()))


@pytest.fixture(scope="module")
def tight():
    """A fit whose `var_error` is the truth, so that any claim beyond it fails."""
    values = np.sort(np.random.default_rng(2).normal(1, 1, SIZE))
    fit = pj.compress(values, 0.01)
    figures = {"error": fit.error, "var_error": true_var_error(fit, values) * (1 + 1e-12)}
    return values, fit, pj.PWL(fit.x, fit.y, survival=fit.survival, **figures)


def test_a_var_error_narrows_the_bounds(tight):
    values, _, member = tight
    assert_vars_inside(member, values)
    assert_layers_inside(member, values)
    line = pj.PWL([0, 100], [0, 1], error=0.1, var_error=0.001)
    assert line.quantile_bounds(0.9) == pytest.approx((90 / 1.001, 90 / 0.999))
    assert line.quantile_bounds(0.1) == pytest.approx((9.95, 10.05), rel=1e-4)
    assert line.layer_bounds(80, 1) == pytest.approx((0.195, 0.195), rel=0.005)


@pytest.mark.parametrize(("factor", "amount"), [(3, 0), (-1, 0), (1, -1), (-0.3, 0.2), (1, 50)])
@pytest.mark.slow(ci=True)
def test_the_var_error_stays_true_through_shifts_and_scalings(tight, factor, amount):
    values, _, member = tight
    moved = member * factor + amount
    assert true_var_error(moved, np.sort(values * factor + amount)) <= moved.var_error < 1
    if not amount:
        assert moved.var_error == pytest.approx(member.var_error, rel=1e-9)
    with jax.enable_x64(True):
        traced = jax.jit(lambda d, a, b: d * a + b)(
            jax.tree.map(np.array, member), 1.0 * factor, 1.0 * amount
        )
        assert float(traced.var_error) == pytest.approx(moved.var_error)


def test_the_var_error_is_dropped_where_it_cannot_be_kept(tight):
    member = tight[2]
    narrow = jax.jit(lambda d: d)(member)
    lost = (narrow, 2 * narrow, pj.concat([narrow]), member + 1e15 - 1e15, member.ceded(0, 1))
    assert [np.isinf(result.var_error).all() for result in lost] == [True] * 5


def test_without_a_certificate_the_bounds_say_nothing():
    d = pj.PWL([0, 1], [0, 1], error=np.inf)
    assert d.quantile_bounds(0.5) == (-np.inf, np.inf)
    assert (d.layer_bounds(0.2, 0.5), d.layer_bounds(2, np.inf)) == ((0, 0.5), (0, np.inf))


def test_shapes_and_bad_input(d):
    assert d.quantile_bounds(np.full((2, 3), 0.5))[0].shape == (8, 2, 3)
    assert d[:0].quantile_bounds([0.5])[0].shape == d[:0].layer_bounds([1], 1)[0].shape == (0, 1)
    assert d.quantile_bounds([])[0].shape == d.layer_bounds([], 1)[0].shape == (8, 0)
    with pytest.raises(ValueError, match="limit must"):
        d.layer_bounds(1, -1)
    with pytest.raises(ValueError, match="level p must"):
        d.quantile_bounds(99)
    with pytest.raises(TypeError, match="under jit"):
        jax.jit(lambda p: d.quantile_bounds(p))(0.5)


def test_the_first_archive_has_bounds_too():
    d = pj.load(Path(__file__).parents[1] / "archives/pwl-1.parquet")
    assert_vars_inside(d["steps"], np.arange(1.0, 1001))
    assert d["atom"].quantile_bounds(0.5) == (7, 7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_hold_for_other_sizes_weights_and_methods(seed):
    for size, accuracy in ((30, 0.1), (150, 0.3), (1000, 1e-4), (20_000, 0.05)):
        samples = draw(seed, size)
        values = np.sort(list(samples.values()))
        streams = {name: pj.compression.Stream([v.copy]) for name, v in samples.items()}
        for given, options in ((samples, EXACT), (samples, {"method": "bisection"}), (streams, {})):
            d = pj.compress(given, accuracy, **options)
            assert_vars_inside(d, values)
            for member, row in zip(d, values, strict=True):
                assert_layers_inside(member, row)
        weights = np.random.default_rng(seed).lognormal(0, 2, size)
        assert_vars_inside(
            pj.compress(values, accuracy, weights=weights), values, weights / weights.sum()
        )
