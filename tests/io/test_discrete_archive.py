from pathlib import Path

import numpy as np
import pytest

import pwljax as pj

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("shape", "vector", "labels"),
    [
        ((1,), (), {}),
        ((2, 3, 7), (), {"p": 1}),
        ((2, 7), (), {"names": ["=1+1", "é"]}),
        ((7,), (1,), {}),
        ((2, 7), (3,), {"names": ["a", "b"], "columns": ["name", "weights", "error"]}),
    ],
)
def test_scenarios_come_back_with_the_same_bits(tmp_path, shape, vector, labels):
    q = pj.Discrete(RNG.random(shape + vector), RNG.random(shape), error=0.1, **labels)
    pj.save(tmp_path / "q.parquet", q)
    back = pj.load(tmp_path / "q.parquet")
    for field in ("points", "weights", "error", "p", "names", "columns"):
        assert np.array_equal(getattr(back, field), getattr(q, field))
    means = pj.io.report(back, levels=[0.5])["mean"].to_numpy()
    assert means == pytest.approx(np.ravel(q.mean()))


def test_the_first_version_still_opens():
    folder = Path(__file__).parents[1] / "archives"
    numbers = pj.load(folder / "discrete-1.parquet")
    assert numbers.names == ("halves", "constant")
    assert numbers.points.tolist() == [[0.5, 10.5], [7, 7]]
    assert numbers.weights.tolist() == [[0.5, 0.5], [1, 0]]
    assert (numbers.error.tolist(), numbers.p) == ([0.5, 0], 2)
    vectors = pj.load(folder / "discrete-1-joint.parquet")
    assert vectors.columns == ("motor", "fire")
    assert (vectors.points.tolist(), vectors.weights.tolist()) == ([[1, 5], [2, 0]], [0.75, 0.25])


def test_the_second_version_keeps_the_ties():
    q = pj.load(Path(__file__).parents[1] / "archives/discrete-2.parquet")
    [row] = pj.io.report(q, levels=[0.75]).to_pylist()
    assert (row["name"], row["var"], row["var_exact"]) == ("few", 2, True)
