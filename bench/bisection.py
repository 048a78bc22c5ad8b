"""The point counts of Tables 1 and 2 of Arbenz and Guevara-Alarcón (2016), beside the paper's."""

from typing import Any

import harness
import numpy as np

import pwljax as pj

LENGTHS = (10_000, 100_000, 1_000_000)
TABLE_1 = {0.1: (11, 11, 11), 0.01: (19, 17, 17), 0.001: (31, 27, 28), 0.0001: (62, 48, 45)}
MODES = {"plain": (False, False), "smooth": (False, True), "strict and smooth": (True, True)}
TABLE_2 = {"xol": (30, 28, 28), "lognormal": (83, 69, 70)}


def measure(samples: np.ndarray, **options: Any) -> dict[str, float]:
    fits = []
    pj.compress(samples[0, :1000], method="bisection", **options)
    taken = harness.seconds(
        lambda: fits.append(pj.compress(samples, method="bisection", **options)), 1
    )
    return {
        "points": fits[0].num_points.mean(),
        "worst_error": fits[0].error.max(),
        "time_over_sort": taken / harness.seconds(lambda: np.sort(samples), 1),
    }


def main() -> None:
    harness.use_a_fair_sort()
    options = harness.parser(__doc__).parse_args()
    report = harness.Report(options.json)
    members, lengths = (4, LENGTHS[:1]) if options.quick else (16, LENGTHS)
    for column, length in enumerate(lengths):
        samples = harness.simulate("xol", members, length)
        for accuracy, published in TABLE_1.items():
            figures = measure(samples, accuracy=accuracy, strict=False)
            name = f"Table 1, n = {length:,}, accuracy {accuracy}"
            report.add(name, published=published[column], **figures)
    for workload, counts in TABLE_2.items():
        samples = harness.simulate(workload, members, lengths[-1])
        for (mode, (strict, smooth)), count in zip(MODES.items(), counts, strict=True):
            figures = measure(samples, strict=strict, smooth=smooth)
            report.add(f"Table 2, {workload}, {mode}", published=count, **figures)


if __name__ == "__main__":
    main()
