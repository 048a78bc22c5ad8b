"""What the benchmarks share: options, timing, peak memory, simulated workloads and the report."""

import argparse
import json
import os
import platform
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

FEATURES_OFF = "NPY_DISABLE_CPU_FEATURES"  # NumPy reads this when it is imported


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options of every benchmark."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="small sizes, to check the script")
    options.add_argument("--json", type=Path, help="also write the results to this file")
    return options


def has_a_slow_sort() -> bool:
    """Whether this is AMD's Zen 4, where NumPy's AVX-512 sort is far slower than its AVX2 one."""
    description = Path("/proc/cpuinfo")
    words = " ".join(description.read_text().split()) if description.exists() else ""
    return all(mark in words for mark in ("AuthenticAMD", "cpu family : 25 ", "avx512f"))


def use_a_fair_sort() -> None:
    """On a Zen 4, start the script again without NumPy's AVX-512, whose sort would flatter us."""
    if has_a_slow_sort() and FEATURES_OFF not in os.environ:
        features = np.show_config("dicts")["SIMD Extensions"]["found"]
        wide = " ".join(name for name in features if name.startswith(("AVX512", "X86_V4")))
        os.execve(sys.executable, sys.orig_argv, {**os.environ, FEATURES_OFF: wide})


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The least wall time of `repeats` runs. Compile first, and make `work` wait for its result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def in_turns(*works: Callable[[], Any], repeats: int = 7) -> np.ndarray:
    """The least time of each, taken in turns so that a slow spell of the machine falls on all."""
    return np.min([[seconds(work, 1) for work in works] for _ in range(repeats)], axis=0)


def extra_megabytes(work: Callable[[], Any]) -> float:
    """The peak resident memory during `work`, beyond what the process held before it."""
    import psutil

    process, finished = psutil.Process(), threading.Event()
    before = peak = process.memory_info().rss

    def watch() -> None:
        nonlocal peak
        while not finished.wait(0.005):
            peak = max(peak, process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        finished.set()
        watcher.join()
    return (peak - before) / 1e6


def run_alone(script: str, *arguments: object) -> list[float]:
    """The numbers that a script prints in a new process, and then its peak megabytes (Linux)."""
    # The high-water mark of that process alone: getrusage would count its parent's too.
    script += "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    printed = subprocess.check_output([sys.executable, "-c", script, *map(str, arguments)])
    *numbers, kilobytes = map(float, printed.split())
    return [*numbers, kilobytes * 1024 / 1e6]


def _treaty(rng: np.random.Generator, size: int) -> np.ndarray:
    """The excess-of-loss treaty in section 8 of Arbenz and Guevara-Alarcón (2016)."""
    counts = rng.poisson(2, size)
    ceded = np.clip(10 * (1 + rng.pareto(2.5, counts.sum())) - 12, 0, 10)
    return np.minimum(np.bincount(np.repeat(np.arange(size), counts), ceded, size), 30)


_LOG_VARIANCE = np.log(1.01)  # mean 10, standard deviation 1
WORKLOADS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "xol": _treaty,
    "lognormal": lambda rng, n: rng.lognormal(
        np.log(10) - _LOG_VARIANCE / 2, _LOG_VARIANCE**0.5, n
    ),
    "heavy": lambda rng, n: rng.lognormal(0, 2, n),
    "pareto": lambda rng, n: rng.pareto(1.5, n),
    "normal": lambda rng, n: rng.normal(size=n),
    "cat": lambda rng, n: np.where(rng.random(n) < 0.05, rng.lognormal(14, 1.5, n), 0.0),
}


def simulate(workload: str, members: int, size: int, seed: int = 0) -> np.ndarray:
    """A seeded batch, `(members, size)`."""
    rng, batch = np.random.default_rng(seed), np.empty((members, size))
    for row in batch:
        row[:] = WORKLOADS[workload](rng, size)
    return batch


class Report:
    """Prints each result as it comes, and writes them all as JSON with the machine's details."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._results: list[dict[str, Any]] = []

    def add(self, name: str, **figures: Any) -> None:
        """Record one result."""
        figures = {key: np.asarray(value).tolist() for key, value in figures.items()}
        self._results.append({"name": name, **figures})
        shown = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in figures.items())
        print(f"{name}: {'  '.join(shown)}", flush=True)
        if self._path is not None:
            machine = {
                "platform": platform.platform(),
                "cores": os.cpu_count(),
                "python": platform.python_version(),
                **{package: version(package) for package in ("pwljax", "jax", "numpy")},
            }
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.write_text(json.dumps({**machine, "results": self._results}, indent=2))
