import itertools
import json
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gmpy2 import mpq as Fraction
from scipy.optimize import minimize_scalar

import pwljax as pj
from pwljax.trees import Splits

KEY = jax.random.key(0)
LOWER = np.array([[0.0, 0], [1, 0], [1, 2], [3, 5]])
UPPER = np.array([[0.0, 4], [3, 2], [2, 6], [3, 5]])
WEIGHTS = np.array([0.4, 0.3, 0.2, 0.1])
SPLITS = Splits([0, 1, 0], [0.5, 2, 2.5], [-1, -2, -3], [1, 2, -4])
# A segment, two rectangles and a point.
TREE = pj.PWC(LOWER, UPPER, WEIGHTS, splits=SPLITS, names=["a", "b"])
LOOSE = pj.PWC(LOWER, UPPER, WEIGHTS)
POINTS = np.array([[0, 1], [2, 1], [1.5, 3], [3, 5], [2.4, 4], [-1, 0]])

EACH_PRECISION = pytest.mark.parametrize("call", ["eager", "float32", "float64"], indirect=True)


@pytest.fixture(params=["eager", "float32"])
def call(request):
    """Call a query eagerly, or under jit in either precision, and check the result's."""

    def called(query, *arguments):
        if request.param == "eager":
            result = query(*arguments)
        else:
            with jax.enable_x64(request.param == "float64"):
                result = jax.jit(query)(*arguments)
        for leaf in jax.tree.leaves(result):
            assert leaf.dtype in (np.int32, np.int64, request.param.replace("eager", "float64"))
        return jax.tree.map(np.asarray, result)

    return called


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-6, atol=1e-7)


def test_probabilities(call):
    def queries(tree, points):
        return tree.cdf(points), tree.probability([[0, -np.inf], [-1, 1], [3, 3]], [2, np.inf])

    cdf, boxes = call(queries, TREE, POINTS)
    close(cdf, [0.1, 0.175, 0.4, 0.95, 0.71, 0])
    close(boxes, [0.35, 0.575, 0])


@pytest.mark.parametrize("tree", [TREE, LOOSE])
def test_density_and_leaf(call, tree):
    density, leaf = call(lambda t, x: (t.pdf(x), t.leaf(x)), tree, POINTS.reshape(2, 3, 2))
    close(density, [[0, 0.075, 0.05], [0, 0, 0]])
    assert leaf.tolist() == [[0, 1, 2], [3, -1, -1]]


def test_moments(call):
    found = call(lambda t: (t.mean(), t.moment(2), t.covariance(), t.correlation()), TREE)
    squares = np.array([0.3 * 13 / 3 + 0.2 * 7 / 3 + 0.9, 0.4 * 16 / 3 + 0.4 + 0.2 * 52 / 3 + 2.5])
    variances, cross = squares - [1.44, 5.76], 0.6 + 1.2 + 1.5 - 1.2 * 2.4
    r = cross / np.sqrt(variances.prod())
    expected = [1.2, 2.4], squares, [[variances[0], cross], [cross, variances[1]]], [[1, r], [r, 1]]
    for pair in zip(found, expected, strict=True):
        close(*pair)


@EACH_PRECISION
def test_margins_and_their_quantiles(call):
    levels = np.array([0, 0.39, 0.575, 0.825, 0.95, 1])
    quantiles, cdf = call(
        lambda t, p: (t.marginal("a").quantile(p), t.marginal(-1).cdf(5)), TREE, levels
    )
    close(quantiles, [0, 0, 1.5, 2.5, 3, 3])
    close(cdf, 0.95)


def test_an_eager_margin_has_no_spare_points_and_claims_no_certificate():
    x, y = TREE.marginal(0).points()
    assert x.tolist() == [0, 0, 1, 2, 3, 3]
    close(y, [0, 0.4, 0.4, 0.75, 0.9, 1])
    assert (TREE.marginal(0).names, TREE.marginal(0).error) == (("a",), np.inf)


def test_a_dense_body_leaves_no_rounding_in_a_thin_tail(call):
    rng = np.random.default_rng(0)
    lower = np.append(rng.random(300) * 1e-3, 0)[:, None]
    upper = lower + np.append(rng.random(300) * 1e-4, 1e9)[:, None]
    tree = pj.PWC(lower, upper, np.append(np.full(300, (1 - 1e-7) / 300), 1e-7))
    assert call(lambda t: t.marginal(0).sf(7.5e8), tree) == pytest.approx(2.5e-8, rel=1e-5)


def test_a_projection_keeps_names_and_probabilities():
    swapped = TREE.marginal(["b", 0])
    assert (swapped.names, swapped.splits) == (("b", "a"), None)
    close(swapped.cdf(POINTS[:, ::-1]), TREE.cdf(POINTS))


def test_many_points_are_taken_in_groups():
    many = pj.PWC(np.tile(LOWER, (500, 1)), np.tile(UPPER, (500, 1)), np.tile(WEIGHTS, 500) / 500)
    close(many.cdf(np.tile(POINTS, (101, 1))), np.tile(TREE.cdf(POINTS), 101))


@EACH_PRECISION
@pytest.mark.slow(ci=True)
def test_samples_follow_the_cdf_and_hit_atoms_exactly(call):
    draws = call(lambda t: t.sample(KEY, (200, 200)), TREE)
    assert draws.shape == (200, 200, 2)
    observed = (draws[..., None, :] <= POINTS).all(axis=-1).mean(axis=(0, 1))
    np.testing.assert_allclose(observed, TREE.cdf(POINTS), atol=0.008)
    assert np.mean(draws[..., 0] == 0) == pytest.approx(0.4, abs=0.008)
    assert TREE.sample(KEY).shape == (2,)


@pytest.mark.slow
def test_boxes_lighter_than_a_float32_rounding_are_drawn():
    weights = np.append(1 - 2e-3, np.full(100_000, 2e-8))
    corners = np.arange(len(weights))[:, None]
    draws = jax.jit(lambda t: t.sample(KEY, 500_000))(pj.PWC(corners, corners, weights))
    assert np.mean(np.asarray(draws) > 0) == pytest.approx(2e-3, rel=0.1)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.slow(ci=True)
def test_gradients_agree_with_differences(wide):
    rng = np.random.default_rng(0)
    lower, widths = rng.random((2, 6, 2))
    widths[0, 0], direction = 0, rng.random((2, 6, 2))
    direction[1, 0, 0] = 0

    def figures(step):
        start = lower + step * direction[0]
        weights = (1 + step * np.array([1, -1, 2, -2, 0, 0])) / 6
        tree = pj.PWC(start, start + widths + step * direction[1], weights)
        fixed = pj.PWC(tree.lower, tree.upper, np.full(6, 1 / 6))
        smooth = tree.marginals().quantile(0.77), tree.total_tvar(0.9), tree.cdf([0.8, 0.9])
        return *smooth, fixed.sample(KEY, 4000).mean(axis=0)

    with jax.enable_x64(wide):
        slopes = jax.jit(jax.jacrev(figures))(0.0)
    ahead, behind = figures(1e-6), figures(-1e-6)
    for slope, a, b, tolerance in zip(slopes, ahead, behind, [1e-4] * 3 + [0.03], strict=True):
        np.testing.assert_allclose(slope, (a - b) / 2e-6, rtol=tolerance)


@pytest.mark.slow(ci=True)
def test_a_whole_tree_can_be_differentiated():
    def risk(tree):
        return tree.marginal(1).quantile(0.8) + tree.total_tvar(0.95) + tree.pdf(POINTS).sum()

    slopes = jax.jit(jax.grad(risk))(TREE)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    # Shifting a column shifts its quantiles and the sum's TVaR, which here lies on an atom.
    close((slopes.lower + slopes.upper).sum(axis=0), [1, 2])


def exact_stop_loss(widths, t):
    """Of a sum of uniforms on [0, width], by inclusion and exclusion in fractions."""
    widths, t, order = list(map(Fraction, widths)), Fraction(t), len(widths) + 1
    terms = (
        (-1) ** sum(chosen) * max(t - sum(itertools.compress(widths, chosen)), 0) ** order
        for chosen in itertools.product([0, 1], repeat=len(widths))
    )
    return float(sum(terms) / math.factorial(order) / math.prod(widths) + sum(widths) / 2 - t)


@pytest.mark.parametrize("widths", [[1, 1], [1, 0.004], [3, 1e-9, 2, 0.5, 1e-4, 1]])
def test_the_tvar_of_the_sum_matches_exact_fractions(widths):
    stated_bound = 4e-6 * len(widths) * sum(widths)
    box = pj.PWC(np.zeros((1, len(widths))), [widths], [1])
    for level in (0.3, 0.99):
        exact = minimize_scalar(
            lambda t, level=level: t + exact_stop_loss(widths, t) / (1 - level),
            bounds=(0, sum(widths)),
            options={"xatol": 1e-9},
        ).fun
        assert box.total_tvar(level) == pytest.approx(exact, abs=stated_bound / (1 - level))


def test_the_tvar_of_the_sum_at_atoms_and_ends(call):
    # Above 7 lie the point at 8 and a corner of the third box, of probability 0.025.
    found = call(lambda t, p: t.total_tvar(p), TREE, np.array([0, 0.875, 0.95, 1]))
    np.testing.assert_allclose(found, [3.6, (0.8 + 0.025 * 22 / 3) / 0.125, 8, 8], rtol=1e-5)


@pytest.mark.parametrize(
    "call", [pytest.param("eager", marks=pytest.mark.slow), "float32"], indirect=True
)
@pytest.mark.slow(ci=True)
def test_the_copula_has_uniform_margins_and_rebuilds_the_tree(call):
    levels = np.array([[0.2, 1], [0.95, 1], [1, 0.3], [1, 0.88], [0, 0.5], [0.2, 0.25], [0.6, 0.7]])
    cdf, draws = call(lambda c, u: (c.cdf(u), c.sample(KEY, 40_000)), TREE.copula(), levels)
    close(cdf[:6], [0.2, 0.95, 0.3, 0.88, 0, 0.05])
    np.testing.assert_allclose(
        (draws[:, None] <= levels).all(axis=-1).mean(axis=0), cdf, atol=0.008
    )
    rebuilt = np.stack([TREE.marginal(j).quantile(draws[:, j]) for j in range(2)], axis=1)
    observed = (rebuilt[:, None] <= POINTS).all(axis=-1).mean(axis=0)
    np.testing.assert_allclose(observed, TREE.cdf(POINTS), atol=0.008)


def test_eager_queries_stay_float64_after_a_float32_jit_closed_over_the_tree():
    tree = pj.PWC([[0.1], [1]], [[1], [2]], [0.3, 0.7])
    traced = jax.jit(lambda t: tree.cdf(t))
    assert traced(np.array([0.4])) == pytest.approx(0.1)
    assert tree.cdf([0.4]) == pytest.approx(0.1, abs=1e-15)


def test_trees_batch_under_vmap():
    stacked = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), TREE)
    assert jax.vmap(lambda t: t.leaf(POINTS))(stacked).tolist() == [[0, 1, 2, 3, -1, -1]] * 2
    assert "PWC(lower=" in repr(stacked)


def test_text():
    assert TREE.splits_per_dimension().tolist() == [2, 1]
    assert TREE.to_text(max_depth=2).splitlines() == [
        "all: 100%, 4 boxes",
        "  a <= 0.5: 40%, box 0: a = 0, b in [0, 4]",
        "  a > 0.5: 60%, 3 boxes",
        "    b <= 2: 30%, box 1: a in [1, 3], b in [0, 2]",
        "    b > 2: 30%, 2 boxes",
    ]
    assert pj.PWC([[1]], [[2]], [1]).to_text() == "all: 100%, box 0: x0 in [1, 2]"


def test_json_rebuilds_the_tree():
    record = json.loads(TREE.to_json())
    assert record.pop("report") is None
    rebuilt = pj.PWC(**record | {"splits": Splits(**record["splits"])})
    assert rebuilt.to_text() == TREE.to_text()


def test_names_stay_text():
    names = ['x"]; 9 -> 9 [label="\\N &lt;\n', "<script>"]
    tree = pj.PWC(LOWER, UPPER, WEIGHTS, splits=SPLITS, names=names)
    bare = re.sub(r'"(?:[^"\\\n]|\\.)*"', "", tree.to_dot())
    assert re.findall(r"(-?\d) -> (-?\d)", bare) == [
        ("0", "-1"), ("0", "1"), ("1", "-2"), ("1", "2"), ("2", "-3"), ("2", "-4"),
    ]  # fmt: skip
    assert "\\\\N &amp;lt;" in tree.to_dot()
    assert "<script>" not in tree._repr_html_()
    assert len(tree.to_text().splitlines()) == 7


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: pj.PWC(UPPER, LOWER, WEIGHTS), "box 0, column 1"),
        (lambda: pj.PWC(LOWER, UPPER * np.nan, WEIGHTS), "corners must lie"),
        (lambda: pj.PWC(LOWER, UPPER, WEIGHTS / 2), "sum to 1"),
        (lambda: pj.PWC(LOWER, UPPER, WEIGHTS[1:]), "shapes"),
        (lambda: pj.PWC(LOWER, UPPER, WEIGHTS, names=["a"]), "1 names"),
        (
            lambda: pj.PWC(LOWER, UPPER, WEIGHTS, splits=SPLITS._replace(right=[2, 1, -4])),
            "parents",
        ),
        (
            lambda: pj.PWC(LOWER, UPPER, WEIGHTS, splits=SPLITS._replace(dimension=[0, 2, 0])),
            "0 to 1",
        ),
        (lambda: TREE.cdf([1, 2, 3]), r"shape \(..., 2\)"),
        (lambda: TREE.pdf([1, np.nan]), "nan at position 1"),
        (lambda: TREE.marginal("c"), "no column is named 'c'"),
        (lambda: TREE.marginal(2), "no column 2"),
        (lambda: TREE.marginal([0, "a"]), "different columns"),
        (lambda: TREE.copula().cdf([0.5, 2]), "u must lie"),
        (LOOSE.to_text, "no splits"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((ValueError, LookupError), match=message):
        mistake()
