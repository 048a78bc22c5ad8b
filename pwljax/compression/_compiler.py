"""The options with which XLA compiles the fit for a CPU."""

import functools

import jax
import numpy as np

from .._support.precision import float64
from .._support.programs import ONE_THREAD, cpu_options, host_device

# These halve the time to compile the fit. The certificate tests for NaN apart from its maxima.
QUICK_START = {
    **ONE_THREAD,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_fast_min_max": True,
}
WITH_BARRIERS = {
    "xla_disable_hlo_passes": ONE_THREAD["xla_disable_hlo_passes"] + ",cse_barrier_expander",
}
# XLA uses only half of an AVX-512 register unless it is told otherwise.
WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
KEEPING_BARRIERS = {**QUICK_START, **WITH_BARRIERS, **WIDE_VECTORS}


@functools.cache
def can_keep_barriers() -> bool:
    """Whether those options work in this release of XLA."""
    if host_device().platform != "cpu":
        return False
    value = jax.ShapeDtypeStruct(
        (2,), np.float32, sharding=jax.sharding.make_single_device_sharding(host_device())
    )
    with float64(), jax.set_mesh(None):
        program = jax.jit(lambda x: jax.lax.optimization_barrier(x + 1) * 2).lower(value)
        return "opt-barrier" in (program.compile(cpu_options(KEEPING_BARRIERS)).as_text() or "")
