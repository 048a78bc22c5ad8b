"""The programs that are shaped for a GPU, run on the CPU with arithmetic as inexact as CUDA's.

The imitation cannot be undone, so it runs in a process of its own.
"""

import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import primitives
from jax.interpreters import mlir
from jaxlib.mlir.dialects import stablehlo
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import WORKLOADS, simulate
from pwljax.compression._drivers import devices
from pwljax.compression._traced import batching

pytestmark = pytest.mark.cuda


def imitate_cuda():
    """A float32 quotient comes out too small, and so does every power, logarithm and root."""

    def too_small(exact, dtypes, context, *operands, **_):
        (out,) = context.avals_out
        operands = mlir.multi_broadcast_in_dim(
            context, operands, context.avals_in, out.shape, out.sharding
        )
        result = exact(*operands)
        if out.dtype not in dtypes:
            return [result]
        return [
            stablehlo.multiply(
                result, mlir.full_like_aval(context, 1 - np.finfo(out.dtype).eps, out)
            )
        ]

    both = (np.float32, np.float64)
    for primitive, exact, dtypes in [
        (primitives.div_p, stablehlo.divide, (np.float32,)),
        (primitives.exp_p, stablehlo.exponential, both),
        (primitives.log_p, stablehlo.log, both),
        (primitives.sqrt_p, stablehlo.sqrt, (np.float32,)),
    ]:
        mlir.register_lowering(
            primitive, functools.partial(too_small, exact, dtypes), platform="cpu"
        )
    power = mlir.lower_fun(lambda x, y: jnp.exp(jnp.log(x) * y), multiple_results=False)
    mlir.register_lowering(primitives.pow_p, power, platform="cpu")
    assert jax.jit(jnp.divide)(np.float32(49_000), np.float32(49_000)) < 1
    assert jax.jit(jnp.ldexp)(np.float32(1), 20) != 2**20

    devices.is_gpu = lambda _: True
    shaped_for_a_gpu = mlir.lower_fun(functools.partial(batching._body, for_gpu=True))
    mlir.register_lowering(batching._fit_p, shaped_for_a_gpu, platform="cpu")


def limited(size):
    """Every workload, and last a loss with a limit of a million."""
    losses = np.minimum(np.random.default_rng(0).lognormal(11, 2, size), 1e6)
    return np.vstack([*(simulate(name, 1, size) for name in WORKLOADS), losses])


def assert_true(batch, d, error, **options):
    assert (pj.verify(batch, d, **options) <= error).all()
    assert error.max() <= 1e-3
    assert_array_equal([d.y[:, -1], d.survival[:, 0]], 1)
    x, y = d[-1].points()
    assert x[-1] == 1e6
    assert_allclose(np.ptp(y[x == 1e6]), np.average(batch[-1] == 1e6, **options), 1e-5)


def traced_fit(folder):
    batch = np.tile(limited(49_000), (5, 1)).astype(np.float32)
    d = jax.jit(jax.vmap(pj.fit))(batch)
    assert_array_equal(d.status, 0)
    assert_true(batch, d, d.error)
    pj.save(f"{folder}/fit.parquet", d)


def driver(_):
    for batch, weights in ((limited(310_000), None), (limited(3000), 1 + np.arange(3000) % 3)):
        d = pj.compress(batch, weights=weights, devices=jax.devices()[:1])
        assert_true(batch, d, d.error, weights=weights)


@pytest.mark.parametrize("check", [traced_fit, driver])
def test_the_certificate_holds(check, tmp_path):
    command = [sys.executable, "-m", "tests.cuda.test_arithmetic", check.__name__, str(tmp_path)]
    run = subprocess.run(
        command, env=os.environ | {"PWLJAX_CACHE_DIR": "off"}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


if __name__ == "__main__":
    imitate_cuda()
    globals()[sys.argv[1]](sys.argv[2])
