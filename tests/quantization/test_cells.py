import numpy as np
from numpy.testing import assert_allclose

from pwljax.quantization._cells import sums_without_atomics


def test_a_gpus_sums_are_those_of_each_cell():
    rng = np.random.default_rng(0)
    terms, cells = rng.random((50, 3), np.float32), rng.integers(0, 4, 50)
    expected = [terms[cells == cell].sum(axis=0) for cell in range(5)]
    assert_allclose(sums_without_atomics(terms, cells, 5), expected, 1e-5)
