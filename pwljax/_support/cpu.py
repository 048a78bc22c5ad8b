"""Running on a CPU: its threads, and memory that JAX reads in place."""

import collections
import concurrent.futures
import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")

_ALIGNMENT = 64
_MOST_THREADS = 8
_VALUES_OF_A_LARGE_BATCH = 2**20


@functools.cache
def _cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups allow, as in a limited container."""
    try:
        lines = (root / "proc/self/cgroup").read_text("latin-1").splitlines()
    except OSError:
        return math.inf
    quotas = [math.inf]
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:  # version 2 of control groups
            top, files = root / "sys/fs/cgroup", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            top, files = root / "sys/fs/cgroup/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A limit may be set on any group above ours, and a container may see only the top one.
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" is no number, and no limit
                text = " ".join((top / folder / name).read_text("latin-1") for name in files)
                allowed, period = map(int, text.split())
                if allowed > 0 and period > 0:
                    quotas.append(allowed / period)
    return min(quotas)


def count_threads(*, spare: bool = False) -> int:
    """How many threads to use: one for each usable core, but only a few, as they share the GIL.

    A `spare` one keeps several cores busy while another waits. It never exceeds a CPU quota.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores + spare if cores and cores > 1 else 1
    return math.ceil(min(cores, _cpu_quota(), _MOST_THREADS))


def in_threads(work: Callable[[T], R], tasks: Sequence[T], threads: int) -> Iterator[R]:
    """Yield the tasks' results in order. After a failure, tasks that have not begun are dropped."""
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
    """Make glibc reuse the memory of temporary arrays, so that each chunk needs no new pages.

    glibc keeps freed blocks up to the size of the largest that it has seen freed, so this allocates
    and frees a large one. The effect is on the whole process and cannot be undone. So the library
    calls this only through `keep_freed_memory_for`.
    """
    np.empty(30 * 2**20, np.uint8)


def keep_freed_memory_for(values: float) -> None:
    """Call `keep_freed_memory` if a batch of this many values is large enough to gain from it."""
    if values >= _VALUES_OF_A_LARGE_BATCH:
        keep_freed_memory()


def aligned_buffer(size: int) -> np.ndarray:
    """An uninitialized float64 array, aligned so that JAX can read it without a copy.

    Pages that are never written cost no memory.
    """
    raw = np.empty(size + _ALIGNMENT // 8)
    return raw[-raw.ctypes.data % _ALIGNMENT // 8 :][:size]


def aligned_window(part: np.ndarray, size: int, spare: int) -> tuple[np.ndarray, int] | None:
    """A view of `size` floats around a part of a larger array, which JAX can read without a copy.

    Also gives where the part starts in it. At least `spare` floats follow the part. The result is
    None if the array that owns the part's memory has no such stretch.
    """
    owner = part.base
    if not (isinstance(owner, np.ndarray) and owner.dtype == part.dtype == np.float64):
        return None
    if not (owner.flags.c_contiguous and part.flags.c_contiguous) or owner.ctypes.data % 8:
        return None
    start = (part.ctypes.data - owner.ctypes.data) // 8
    first = min(start, owner.size - size)
    first -= (owner.ctypes.data // 8 + first) % (_ALIGNMENT // 8)
    if first < 0 or first + size < start + part.size + spare:
        return None
    return owner.reshape(-1)[first : first + size], start - first
