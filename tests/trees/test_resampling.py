import numpy as np
import pytest
from scipy import stats

import pwljax as pj

POINTS = np.random.default_rng(0).normal(10, 1, size=(2000, 2))
GRID = np.stack(np.meshgrid(*[np.linspace(5, 15, 121)] * 2), axis=-1)


def true_squared_error(tree):
    return np.mean((tree.pdf(GRID) - stats.norm.pdf(GRID, 10).prod(axis=-1)) ** 2) * 100


@pytest.mark.slow(ci=True)
def test_cross_validation_avoids_both_too_few_and_too_many_boxes():
    result = pj.trees.cross_validate(POINTS, alphas=[0.8, 1e-80, 0.02], folds=3)
    assert result.alphas.tolist() == [1e-80, 0.02, 0.8]
    assert result.alpha == 0.02
    assert result.boxes[0] < result.boxes[1] < result.boxes[2]
    # The score estimates the squared error less the integral of the true density's square.
    tree = pj.fit_tree(POINTS, 0.02, tvar_tolerance=None)
    area_of_a_unit = np.prod(stats.iqr(POINTS, axis=0))
    expected = true_squared_error(tree) - 1 / (4 * np.pi)
    assert result.scores[1] / area_of_a_unit == pytest.approx(expected, rel=0.1)


def test_cross_validation_ignores_units_even_with_atoms():
    points = np.maximum(POINTS[:400] - 10, 0)
    scores = [
        pj.trees.cross_validate(points * units, alphas=[0.05], folds=2).scores
        for units in ([1, 1], [2**20, 2**-7])
    ]
    np.testing.assert_allclose(*scores)


@pytest.mark.slow(ci=True)
def test_a_bag_is_nearer_the_true_density_than_one_tree():
    named = {"a": POINTS[:, 0], "b": POINTS[:, 1]}
    bag = pj.trees.bag(named, trees=8, alpha=0.01)
    assert true_squared_error(bag) < 0.8 * true_squared_error(pj.fit_tree(POINTS, 0.01))
    assert (bag.names, bag.splits, bag.report.settings.alpha) == (("a", "b"), None, 0.01)
    np.testing.assert_allclose(
        bag.report.mean_error[:2], bag.mean() / POINTS.mean(0) - 1, atol=1e-12
    )
    assert bag.to_json() == pj.trees.bag(named, trees=8, alpha=0.01).to_json()
    assert bag.to_json() != pj.trees.bag(named, trees=8, alpha=0.01, seed=1).to_json()


def test_a_bag_of_a_small_sample_invents_no_atoms():
    bag = pj.trees.bag(POINTS[:100], trees=3, tvar_tolerance=None)
    assert bag.weights[(bag.upper == bag.lower).any(axis=1)].sum() < 0.03


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="5 folds need as many rows"):
        pj.trees.cross_validate(POINTS[:3])
    with pytest.raises(ValueError, match="at least one level"):
        pj.trees.cross_validate(POINTS, alphas=[])
    with pytest.raises(ValueError, match="trees must be at least 1"):
        pj.trees.bag(POINTS, trees=0)
    with pytest.raises(TypeError, match="'level'"):
        pj.trees.bag(POINTS, level=0.1)
