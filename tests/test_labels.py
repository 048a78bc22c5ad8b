"""Input that carries labels is matched by them or refused."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pwljax as pj
from pwljax.pricing.distortions import PH, TVaR

LOSSES, WEIGHTS = pd.Series([100.0, 0, 10]), pd.Series([0.1, 0.6, 0.3])
FRAME = pd.DataFrame({"a": LOSSES, "b": [1.0, 2, 4]})
PAIR = pj.PWL([[0, 2], [0, 20]], [0, 1], names=["a", "b"])


def mean(samples, **options):
    return pj.price(samples, TVaR(0.0), **options)


def test_weights_follow_the_index():
    assert pj.compress(LOSSES.sort_values(), weights=WEIGHTS).mean() == pytest.approx(13)
    stream = pj.compression.Stream([lambda: (LOSSES.sort_values(), WEIGHTS)])
    assert pj.compress(stream).mean() == pytest.approx(13)
    shuffled = FRAME.sort_values("a")
    for weights in (
        WEIGHTS,
        pd.DataFrame({"b": WEIGHTS, "a": WEIGHTS}),
        {"a": WEIGHTS, "b": WEIGHTS},
    ):
        assert_allclose(mean(shuffled, weights=weights), [13, 2.5])
    assert_allclose(pj.allocate(shuffled, PH(0.5), weights=WEIGHTS).loss, [13, 2.5])
    assert_allclose(pj.compress_portfolio(shuffled, weights=WEIGHTS).total.mean(), 15.5)
    assert_allclose(pj.quantize(shuffled, 3, joint=True, weights=WEIGHTS).mean(), [13, 2.5])
    assert pj.Discrete(LOSSES.sort_values(), WEIGHTS).mean() == pytest.approx(13)


def test_with_labels_on_one_side_only_the_position_counts():
    assert mean(LOSSES.sort_values(), weights=WEIGHTS.to_numpy()) == pytest.approx(36)
    assert_allclose((PAIR * pd.Series([2, 3])).mean(), [2, 30])


@pytest.mark.parametrize(
    ("index", "fault"), [([0, 1, 7], "only one has 2"), ([0, 1, 1], "repeated")]
)
def test_indexes_that_do_not_match_are_refused(index, fault):
    with pytest.raises(ValueError, match=fault):
        mean(LOSSES, weights=WEIGHTS.set_axis(index))


def test_the_columns_of_a_joint_sample_are_lined_up():
    apart = {"a": FRAME.a, "b": FRAME.b[::-1]}
    assert_allclose(pj.allocate(apart, PH(0.5)).premium, pj.allocate(FRAME, PH(0.5)).premium)
    points = pj.quantize(apart, 3, joint=True).points
    assert sorted(points.tolist()) == sorted(FRAME.to_numpy().tolist())
    with pytest.raises(ValueError, match="different indexes"):
        pj.fit_tree({"a": FRAME.a, "b": FRAME.b.set_axis([5, 6, 7])})


class Holder:
    """Holds samples as simulation libraries do, and lays them end to end for NumPy."""

    def __init__(self, values):
        self.values = values

    def __len__(self):
        return len(self.values)

    def __array__(self, dtype=None, copy=None):
        return np.concatenate(
            list(self.values.values() if isinstance(self.values, dict) else self.values)
        )


def test_a_holder_of_samples_is_never_flattened():
    named = {"a": FRAME.a.to_numpy(), "b": FRAME.b.to_numpy()}
    for holder in (Holder(named), FRAME.to_records(index=False)):
        assert pj.compress(holder).names == pj.allocate(holder, PH(0.5)).names == ("a", "b")
    with pytest.raises(TypeError, match="end to end"):
        pj.compress(Holder(list(named.values())))
    with pytest.raises(TypeError, match="named samples of its own"):
        pj.compress({"outer": Holder(named)})


@pytest.mark.parametrize("labelled", [dict, pd.Series])
def test_an_argument_for_each_member_is_matched_by_name(labelled):
    amounts = labelled({"b": 10.0, "a": 1.0})
    for result, expected in (
        (PAIR * amounts, [1, 100]),
        (amounts - PAIR, [0, 0]),
        (PAIR / amounts, [1, 1]),
    ):
        assert_allclose(result.mean(), expected)
    assert_allclose(mean(PAIR, assets=amounts), [0.75, 7.5])
    assert_allclose(mean(FRAME, assets=amounts), [2 / 3, 7 / 3])
    assert_allclose(
        pj.calibrate(TVaR, PAIR, premium=labelled({"b": 15, "a": 1.1})).level, [0.1, 0.5]
    )
    assert pj.PWL(PAIR.x, PAIR.y, weight=amounts, names=PAIR.names).weight.tolist() == [1, 10]
    tree = pj.PWC([[0, 0]], [[2, 40]], [1], names=["a", "b"])
    assert tree.cdf(amounts) == pytest.approx(0.125)
    with pytest.raises(ValueError, match="lacks 'a'"):
        PAIR.scale(labelled({"b": 1, "c": 2}))


def test_masks_frames_of_points_and_agents_are_matched_by_name():
    assert PAIR[pd.Series({"b": True, "a": False})].names == ("b",)
    tree = pj.PWC([[0, 0]], [[2, 40]], [1], names=["a", "b"])
    assert tree.cdf(pd.DataFrame({"b": [10.0], "a": [1.0]})) == pytest.approx([0.125])
    agents, limits = {"equity": PH(0.5), "debt": TVaR(0.5)}, pd.Series({"debt": 2.0, "equity": 99})
    assert pj.pricing.share_risk(PAIR["b"], agents, assets=limits).exposure[1] == pytest.approx(2)


def test_labelled_parameters_are_refused():
    with pytest.raises(TypeError, match="has labels"):
        PH(pd.Series({"b": 0.5, "a": 0.9}))


def test_a_name_is_in_its_batch():
    scenarios = pj.Discrete([[0], [1]], [[1], [1]], names=["a", "b"])
    for batch in (PAIR, PAIR["a"], scenarios):
        assert "a" in batch
        assert "c" not in batch


def test_xarray_is_matched_by_its_dimensions_and_coordinates():
    xr = pytest.importorskip("xarray")
    losses = xr.DataArray(
        FRAME.to_numpy(), {"year": [0, 1, 2], "line": ["a", "b"]}, ("year", "line")
    )
    weights = xr.DataArray(WEIGHTS.to_numpy(), {"year": [0, 1, 2]}, ("year",))[::-1]
    for given in (weights, weights.broadcast_like(losses[::-1]).T, WEIGHTS[::-1]):
        d = pj.compress(losses, axis=0, weights=given)
        assert d.names == ("a", "b")
        assert_allclose(d.mean(), [13, 2.5])
    assert_allclose(mean(losses.to_dataset("line"), weights=weights), [13, 2.5])
    assert_allclose(pj.allocate(losses, PH(0.5), weights=weights).loss, [13, 2.5])
    with pytest.raises(ValueError, match="must lie along 'line'"):
        pj.compress(losses, weights=weights)


def test_tables_of_points_are_matched_on_both_axes():
    x = pd.DataFrame([[0, 1, 2], [0, 10, 20]], index=["a", "b"])
    y = pd.DataFrame([[0, 0.1, 1], [0, 0.9, 1]], index=["a", "b"])
    for levels in (y.iloc[::-1, ::-1], y.add_prefix("y")[::-1]):
        d = pj.PWL(x, levels)
        assert d.names == ("a", "b")
        assert_allclose(d.mean(), [1.4, 6])
    assert_allclose(pj.PWL(x, y, names=["b", "a"]).mean(), [6, 1.4])
    assert pj.PWL(x.iloc[0], y.iloc[0][::-1]).mean() == pytest.approx(1.4)
    with pytest.raises(ValueError, match="only one has 'b'"):
        pj.PWL(x, y.rename({"b": "c"}))
    assert_allclose(pj.Discrete(x, y.iloc[::-1, ::-1]).mean(), [21 / 11, 290 / 19])
    assert pj.Discrete(FRAME, WEIGHTS).columns == ("a", "b")
    assert_allclose(pj.Discrete(FRAME, WEIGHTS, columns=["b", "a"]).mean(), [2.5, 13])


def test_boxes_and_their_copula_are_matched_by_name():
    lower, upper = pd.DataFrame({"a": [0, 1], "b": [0, 0]}), pd.DataFrame({"b": 4, "a": [1, 2]})
    tree = pj.PWC(lower, upper[::-1], pd.Series([0.25, 0.75])[::-1])
    assert tree.names == ("a", "b")
    assert_allclose(tree.mean(), [1.25, 2])
    skewed = pj.PWC([[0, 0], [1, 1]], [[1, 1], [2, 4]], [0.5, 0.5], names=["a", "b"]).copula()
    assert skewed.cdf({"b": 0.75, "a": 0.25}) == pytest.approx(0.25)


def test_a_table_of_arguments_has_a_column_for_each_member():
    amounts = pd.DataFrame({"b": [10.0, 20], "a": [1.0, 2]})
    assert_allclose((PAIR * amounts).mean(), [[1, 100], [2, 200]])
    assert_allclose(mean(PAIR, assets=amounts), [[0.75, 7.5], [1, 10]])
    with pytest.raises(TypeError, match="has labels"):
        TVaR(amounts / 100)


def test_the_parts_of_a_distortion_are_matched():
    weights, kinds = pd.Series({"far": 0.1, "near": 0.9}), pj.distortions
    levels = pd.Series({"near": 0.5, "far": 0.9})
    assert kinds.WeightedTVaR(levels, weights).weights.tolist() == [0.9, 0.1]
    parts = pd.Series({"near": PH(0.5), "far": TVaR(0.9)})
    assert kinds.Mixture(parts, weights).weights.tolist() == [0.9, 0.1]
    with pytest.raises(TypeError, match="has labels"):
        kinds.Custom(pow, levels)


def test_rows_in_a_list_and_groups_keep_their_labels():
    rows = [pd.Series({"a": 1.0, "b": 10}), pd.Series({"b": 20.0, "a": 2})]
    assert_allclose(pj.allocate(rows, PH(0.5)).loss, [1.5, 15])
    assert_allclose(mean(LOSSES.groupby(["a", "b", "a"])), [55, 0])


def test_a_frame_has_a_member_in_each_column_under_a_trace_too():
    traced = jax.jit(lambda weights: mean(FRAME[:2], weights=weights))
    assert_allclose(traced(np.array([0.25, 0.75])), [25, 1.75])


def test_a_list_of_labelled_rows_is_lined_up():
    rows = [pd.Series({"a": 1.0, "b": 10}), pd.Series({"b": 30, "a": 3.0})]
    assert_allclose(pj.compress(rows, axis=0).mean(), [2, 20])
