import collections
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import simulate
from pwljax.compression import Stream
from pwljax.compression._ledgers import splitting
from tests.compression.conftest import in_blocks


def test_a_mapped_file_is_read_in_bounded_memory(tmp_path):
    np.save(tmp_path / "losses.npy", simulate("pareto", 1, 18_000_000)[0].astype(np.float32))
    values, peaks = np.load(tmp_path / "losses.npy", mmap_mode="r"), []
    pj.compress(values[:400_000])
    for size in (9_000_000, 18_000_000):
        tracemalloc.start()
        d = pj.compress(values[:size], exact_var=0.995)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 9e6  # a byte for each further value
    assert d.quantile(0.995) == np.partition(values, 17_909_999)[17_909_999]
    assert pj.verify(values, d) <= d.error <= 1e-3


@pytest.mark.parametrize(("workload", "passes"), [("heavy", 2), ("xol", 3)])
def test_it_takes_a_few_passes(workload, passes):
    blocks, reads = simulate(workload, 4, 50_000), collections.Counter()

    def read(index):
        reads[index] += 1
        return blocks[index]

    d = pj.compress({"long": Stream([lambda i=i: read(i) for i in range(4)]), "short": [1, 2]})
    assert set(reads.values()) == {passes}
    assert pj.verify(blocks.ravel(), d["long"]) <= d["long"].error


def test_crowded_bins_are_narrowed_in_steps(monkeypatch):
    monkeypatch.setattr(splitting, "_MOST_NEW_CELLS", 256)
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(size=2000), rng.normal(0.3, 1e-7, 30_000), [0.3] * 400])
    d = pj.compress(in_blocks(rng.permutation(values), count=9), exact_var=0.25)
    assert_allclose(np.ptp(d.y[d.x == 0.3]), 400 / values.size)
    assert d.quantile(0.25) == np.sort(values)[8099]
    assert pj.verify(values, d) <= d.error <= 1e-3


def test_the_order_of_the_values_does_not_weaken_it():
    values = simulate("cat", 1, 300_000)[0]
    for ordered in (np.sort(values), -np.sort(-values)):
        d = pj.compress(in_blocks(ordered, count=5))
        assert pj.verify(values, d) <= d.error <= 1e-3
        assert_array_equal(d.cdf(0), np.mean(values == 0))


def test_faults_are_named():
    with pytest.raises(ValueError, match="NaN at position 4"):
        pj.compress(in_blocks([1, 2, 3, 4, np.nan, 6]))
    with pytest.raises(ValueError, match="no values"):
        pj.compress(Stream([]))
    with pytest.raises(ValueError, match="changed while"):
        pj.compress(Stream([lambda rng=np.random.default_rng(0): rng.normal(size=100)]))  # noqa: B008
    with pytest.raises(ValueError, match="weights in some blocks only"):
        pj.compress(Stream([lambda: np.ones(2), lambda: (np.ones(2), np.ones(2))]))
    with pytest.raises(TypeError, match="must be a function"):
        Stream([np.ones(3)])
    with pytest.raises(TypeError, match="is a Stream"):
        pj.compress(in_blocks([1, 2, 3]), wasserstein="auto")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("weighted", [False, True])
def test_values_that_crowd_against_an_atom_at_an_end(sign, weighted):
    rng = np.random.default_rng(0)
    values = sign * np.where(rng.random(200_000) < 0.3, rng.lognormal(10, 3, 200_000), 0)
    weights = rng.random(values.size) if weighted else None
    d = pj.compress(in_blocks(values, weights))
    assert pj.verify(values, d, weights=weights) <= d.error <= 1e-3
    assert_allclose(np.ptp(d.y[d.x == 0]), np.average(values == 0, weights=weights), 1e-9)
