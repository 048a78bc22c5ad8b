import chex
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import simulate
from pwljax.compression._streaming import choice

BATCH = simulate("xol", 7, 2000)


@pytest.mark.parametrize("weights", [None, np.arange(2000), np.arange(14_000).reshape(7, -1).T])
def test_results_are_those_of_one_process(weights):
    expected = pj.compress(BATCH.T, axis=0, weights=weights)
    d = pj.compress(da.from_array(BATCH.T, (500, 3)), axis=0, weights=weights)
    chex.assert_trees_all_equal(d, expected)
    assert_array_equal(d.provenance.digest, expected.provenance.digest)


def test_a_bad_member_is_named_by_its_place_in_the_whole():
    batch = BATCH.copy()
    batch[5, 17] = np.inf
    with pytest.raises(ValueError, match=r"member 5 .* position 17"):
        pj.compress(da.from_array(batch, (2, -1)))


@pytest.mark.slow(ci=True)
def test_workers_fit_batches_and_stream_a_long_sample(monkeypatch):
    monkeypatch.setattr(choice, "LONGEST_SORTED", 10_000)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster):
        batch = pj.compress(da.from_array(BATCH, (3, -1)))
        long = da.from_array(BATCH.ravel(), 3000)
        d = pj.compress(long, exact_var=0.9)
        error = pj.verify(long, d)
    chex.assert_trees_all_equal(batch, pj.compress(BATCH))
    assert d.quantile(0.9) == np.sort(BATCH.ravel())[12_599]
    assert_allclose(error, pj.verify(BATCH.ravel().tolist(), d))
    assert error <= d.error <= 1e-3
