"""Running on a CPU: its threads, memory that JAX reads in place, and compiler options."""

import collections
import concurrent.futures
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import jax
import numpy as np

from .._support.precision import float64
from .._support.programs import ONE_THREAD, cpu_options, host_device

Task = TypeVar("Task")
Result = TypeVar("Result")

_ALIGNMENT = 64
# These halve the time to compile the fit. The certificate tests for NaN apart from its maxima.
QUICK_START = {
    **ONE_THREAD,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_fast_min_max": True,
}
KEEPING_BARRIERS = {
    **QUICK_START,
    "xla_disable_hlo_passes": ONE_THREAD["xla_disable_hlo_passes"] + ",cse_barrier_expander",
}


@functools.cache
def can_keep_barriers() -> bool:
    """Whether those options work in this release of XLA."""
    if host_device().platform != "cpu":
        return False
    value = jax.ShapeDtypeStruct(
        (2,), np.float32, sharding=jax.sharding.SingleDeviceSharding(host_device())
    )
    with float64(), jax.set_mesh(None):
        program = jax.jit(lambda x: jax.lax.optimization_barrier(x + 1) * 2).lower(value)
        return "opt-barrier" in (program.compile(cpu_options(KEEPING_BARRIERS)).as_text() or "")


def count_threads() -> int:
    """The cores that this process may use, up to the few that can share its interpreter."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def in_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], threads: int
) -> Iterator[Result]:
    """The tasks' results in order. After a failure, those that have not begun never do."""
    if min(threads, len(tasks)) <= 1:
        yield from map(work, tasks)
        return
    pool = concurrent.futures.ThreadPoolExecutor(threads)
    try:
        waiting = collections.deque(pool.submit(work, task) for task in tasks)
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@functools.cache
def keep_freed_memory() -> None:
    """Have glibc reuse the memory of temporary arrays, and not fault it in anew for each chunk.

    It keeps freed blocks up to the size of the largest that it has seen freed.
    """
    np.empty(30 * 2**20, np.uint8)


def aligned(size: int) -> np.ndarray:
    """Uninitialized float64. Pages that are never written cost no memory."""
    raw = np.empty(size + _ALIGNMENT // 8)
    return raw[-raw.ctypes.data % _ALIGNMENT // 8 :][:size]
