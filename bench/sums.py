"""`pj.total` beside `pj.compress` of the members' samples, and beside an FFT of those samples."""

import functools
import os
import time
from pathlib import Path

import numpy as np
from harness import Report, parser, seconds, simulate
from scipy import fft

import pwljax as pj

LEVELS = np.array([0.5, 0.9, 0.99, 0.995, 0.999, 0.9999])


def on_grid(samples: np.ndarray, start: float, width: float, cells: int) -> np.ndarray:
    """The probabilities of the independent sum at start + k × cell, wrapped around at `width`.

    Each value is split between its two neighbours on the grid, which keeps the mean.
    """
    spectrum, step = np.ones(cells // 2 + 1, complex), width / cells
    for sample in samples:
        below, share = np.divmod((sample - start / len(samples)) / step, 1)
        below = below.astype(int)
        mass = np.bincount(below % cells, 1 - share, cells)
        mass += np.bincount((below + 1) % cells, share, cells)
        spectrum *= fft.rfft(mass / sample.size)
    return fft.irfft(spectrum, cells)


def by_fft(samples: np.ndarray, cells: int) -> np.ndarray:
    """TVaR deviations, from a grid that leaves room for two of the largest values."""
    mean, std = samples.mean(axis=1).sum(), np.hypot.reduce(samples.std(axis=1))
    start = max(samples.min(axis=1).sum(), mean - 10 * std) - std
    width = mean + 10 * std + 2 * samples.max() - start
    mass = on_grid(samples, start, width, cells)[::-1].clip(0)
    values = (start + width / cells * np.arange(cells))[::-1] - mean
    return np.interp(1 - LEVELS, np.cumsum(mass), np.cumsum(mass * values)) / (1 - LEVELS)


def beside_fft(report: Report, name: str, samples: np.ndarray, d: pj.PWL, finest: int) -> None:
    """The reference is a much finer FFT, whose own error is under that of the last row."""
    reference = by_fft(samples, 2**finest)
    started = time.perf_counter()
    total = pj.total(d, "independent")
    report.add(
        f"{name}, total",
        seconds=time.perf_counter() - started,
        points=total.num_points,
        tvar_error=np.abs((total.tvar(LEVELS) - total.mean()) / reference - 1).max(),
        certified=total.error,
    )
    for power in (12, 16, finest - 2):
        started = time.perf_counter()
        found = by_fft(samples, 2**power)
        report.add(
            f"{name}, FFT of 2^{power}",
            seconds=time.perf_counter() - started,
            tvar_error=np.abs(found / reference - 1).max(),
        )


def growth(report: Report, workload: str, members: int, size: int) -> None:
    samples = simulate(workload, members, size)
    d = pj.compress(samples, progress=False)
    to_fit = seconds(functools.partial(pj.compress, samples, progress=False), 2)
    for count in (members // 4, members):
        took = seconds(functools.partial(pj.total, d[:count], "independent"), 1)
        report.add(
            f"{workload}, {count} independent",
            seconds=took,
            ms_a_member=1000 * took / count,
            to_compress=took / (to_fit * count / members),
            target=20,
        )
    for name, dependence, count in (
        ("comonotonic", "comonotonic", members),
        ("Gaussian", np.eye(members // 10), members // 10),
    ):
        took = seconds(functools.partial(pj.total, d[:count], dependence), 1)
        report.add(f"{workload}, {count} {name}", seconds=took)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--workloads", nargs="*", default=["heavy", "cat", "normal"])
    options.add_argument("--only", choices=["growth", "fft"])
    arguments = options.parse_args()
    report = Report(arguments.json)
    for dependence in ("independent", np.eye(2)):  # compiles
        pj.total(pj.PWL([[0, 1], [0, 1]], [0, 1]), dependence)
    members, size, finest = (40, 10_000, 19) if arguments.quick else (1000, 100_000, 21)
    if arguments.only != "fft":
        for workload in arguments.workloads:
            growth(report, workload, members, size)
    if arguments.only != "growth":
        batches = {name: simulate(name, members // 10, size) for name in ("heavy", "pareto")}
        if folder := os.environ.get("PWLJAX_TEST_DATA"):
            path = Path(folder) / "ylt" / "cat_ylt.csv"
            lines = pj.io.read_samples(path, year_column="sim", years=10_000)
            batches["catastrophe years"] = np.array(
                [np.repeat(v, lines.weights[name].astype(int)) for name, v in lines.values.items()]
            )
        for name, samples in batches.items():
            beside_fft(report, f"{len(samples)} {name}", samples, pj.compress(samples), finest)


if __name__ == "__main__":
    main()
