"""The sum of a tree's margins, and its allocation."""

import itertools
import math

import jax
import numpy as np
import pytest
from gmpy2 import mpq as Fraction
from scipy import stats

import pwljax as pj
from pwljax.pricing.distortions import PH, TVaR

LEVELS = np.array([1e-4, 0.01, 0.3, 0.5, 0.9, 0.995, 0.99999])


def boxes(count=40, dimensions=3):
    rng = np.random.default_rng(0)
    lower = rng.lognormal(0, 1.5, (count, dimensions)) - 1
    sides = rng.lognormal(0, 2, lower.shape) * (rng.random(lower.shape) < 0.6)
    return pj.PWC(lower, lower + sides, rng.dirichlet(np.ones(count)))


@pytest.mark.parametrize("dimensions", [1, 2, 5])
def test_a_cube_gives_the_law_of_irwin_and_hall(dimensions):
    total = pj.PWC(np.zeros((1, dimensions)), np.ones((1, dimensions)), [1]).total()
    t = np.linspace(0, dimensions, 50)
    np.testing.assert_allclose(total.cdf(t), stats.irwinhall(dimensions).cdf(t), atol=1e-4)
    assert total.error == np.inf


def test_the_total_has_the_mean_the_tvars_and_the_atoms_of_the_boxes():
    tree = boxes()
    total, mean = tree.total(), tree.mean().sum()
    assert total.mean() == pytest.approx(mean, rel=1e-9)
    np.testing.assert_allclose(total.tvar(LEVELS) - mean, tree.total_tvar(LEVELS) - mean, rtol=1e-4)
    is_atom = (tree.lower == tree.upper).all(axis=1)
    at = tree.lower[is_atom].sum(axis=1)
    assert at.size
    np.testing.assert_allclose(total.cdf(at) - total.cdf(at - 1e-11), tree.weights[is_atom], 1e-6)
    assert pj.price(tree, TVaR(0.9)) == pytest.approx(total.tvar(0.9))


def exact_tail(sides, distance):
    """The probability within a distance of the sum's greatest value, and the mean gap there."""
    sides, s, d = [Fraction(side) for side in sides], Fraction(distance), len(sides)
    subsets = [some for size in range(d + 1) for some in itertools.combinations(sides, size)]
    mass, stop_loss = (
        sum((-1) ** len(some) * max(s - sum(some), 0) ** power for some in subsets)
        / (math.factorial(power) * math.prod(sides))
        for power in (d, d + 1)
    )
    return float(mass), float(s - stop_loss / mass)


@pytest.mark.parametrize(
    "sides",
    [
        (1, 0.01),
        (1, 1),
        (1, 1e-4),
        (1, 0.03, 1e-3),
        (1, 0.9, 0.01, 0.01),
        (1,) * 5,
        (1,) + (0.002,) * 6,
    ],
)
def test_both_far_tails_are_accurate_whatever_the_sides(sides):
    total, half = pj.PWC([np.zeros(len(sides))], [sides], [1]).total(), sum(sides) / 2
    tails, gaps = np.transpose([exact_tail(sides, s) for s in np.geomspace(1e-6, half, 40)])
    tails, deviations = tails[tails > 1e-11], half - gaps[tails > 1e-11]
    np.testing.assert_allclose(total.tvar(1 - tails) - half, deviations, rtol=1e-4)
    np.testing.assert_allclose(half + (-total).tvar(1 - tails), deviations, rtol=1e-4)


def test_a_short_side_has_its_share_of_a_far_tail():
    # The tail is a triangle with legs of 0.003, whose centroid is 0.001 from each far side.
    found = pj.allocate(pj.PWC([[0, 0]], [[1, 0.01]], [1]), TVaR(1 - 0.003**2 / 0.02))
    np.testing.assert_allclose(found.premium, [0.999, 0.009], atol=5e-5)


def test_points_alone():
    assert pj.PWC([[1, 2]], [[1, 2]], [1]).total().support() == (3, 3)
    points, weights = np.array([(10, 0), (10, 10), (20, 0), (10, 30.0)]), [0.4, 0.3, 0.2, 0.1]
    found = pj.allocate(pj.PWC(points, points, weights), PH(0.5), 30)
    truth = pj.allocate(points, PH(0.5), 30, weights)
    np.testing.assert_allclose(found.premium, truth.premium)
    np.testing.assert_allclose(found.capital, truth.capital, rtol=1e-3)


def test_unequal_sides_share_the_tail_as_geometry_says():
    # The worst sixth of [0, 1] × [0, 3] is a triangle, whose centroid is (2/3, 8/3).
    found = pj.allocate(pj.PWC([[0, 0]], [[1, 3]], [1], names=["a", "b"]), TVaR(5 / 6))
    np.testing.assert_allclose(found.premium, [2 / 3, 8 / 3], rtol=1e-4)
    assert found.names == ("a", "b")
    assert np.isnan(found.error).all()


@pytest.mark.parametrize("assets", [boxes().upper.sum(axis=1).max(), 30])
def test_a_tree_is_allocated_as_its_draws_are(assets):
    tree, each = boxes(), 2**12
    cube = stats.qmc.Sobol(3, seed=0).random(each)
    draws = tree.lower[:, None] + (tree.upper - tree.lower)[:, None] * cube
    truth = pj.allocate(draws.reshape(-1, 3), PH(0.8), assets, tree.weights.repeat(each))
    found = pj.allocate(tree, PH(0.8), assets)
    np.testing.assert_allclose(found.loss, truth.loss, rtol=1e-3)
    np.testing.assert_allclose(found.premium, truth.premium, rtol=2e-3)
    np.testing.assert_allclose(found.capital, truth.capital, rtol=0.02)


def test_what_a_tree_cannot_do():
    with pytest.raises(TypeError, match="total_tvar can"):
        jax.jit(lambda tree: tree.total())(boxes())
    with pytest.raises(TypeError, match="holds its own"):
        pj.allocate(boxes(), PH(0.5), weights=[1])
    with pytest.raises(TypeError, match=r"tree\.sample"):
        pj.compress_portfolio(boxes())
