"""Pricing and allocation against plain NumPy; a portfolio's size and its true errors."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import harness
import numpy as np
from scipy.special import ndtr, ndtri

import pwljax as pj
from pwljax.pricing.distortions import PH, CCoC, Dual, TVaR, Wang

Formula = Callable[[np.ndarray], np.ndarray]

FIVE = [family.from_common(0.2) for family in (CCoC, PH, Wang, Dual, TVaR)]
FORMULAS = [
    lambda s: (0.2 + 0.8 * s) * (s > 0),
    lambda s: s ** FIVE[1].exponent,
    lambda s: ndtr(ndtri(s) + FIVE[2].shift),
    lambda s: 1 - (1 - s) ** FIVE[3].exponent,
    lambda s: np.minimum(s / 0.8, 1),
]


def adjusted(formula: Formula, size: int) -> np.ndarray:
    """The risk-adjusted probabilities of a sorted sample."""
    return -np.diff(formula(np.arange(size, -1, -1) / size))


def pricing(report: harness.Report, members: int, distinct: int, size: int) -> None:
    """`members` fits, which repeat `distinct` ones. NumPy's time on those is scaled up."""
    names = list(harness.WORKLOADS)
    samples = np.vstack([harness.simulate(name, distinct // len(names), size) for name in names])
    samples.sort(axis=1)
    fits, scale = pj.compress(samples)[np.arange(members) % len(samples)], members / len(samples)
    prices = pj.price(fits, FIVE)
    ours = harness.seconds(lambda: pj.price(fits, FIVE), 7)

    def matrix() -> np.ndarray:
        return np.column_stack([adjusted(formula, size) for formula in FORMULAS])

    weights, few = matrix(), samples[:: max(len(samples) // 20, 1)]
    columns = weights.T.copy()
    baselines = {
        "each sample priced alone": members
        / len(few)
        * harness.seconds(lambda: [[row @ adjusted(f, size) for f in FORMULAS] for row in few]),
        "weights reused, one product a distortion": scale
        * harness.seconds(lambda: [samples @ column for column in columns]),
        "weights reused, one product for all five": scale
        * harness.seconds(lambda: samples @ weights),
    }
    truth, mean = samples @ weights, samples.mean(axis=1, keepdims=True)
    error = np.max(abs(prices[: len(samples)] - truth) / (truth - mean))
    report.add("price", members=members, values=size, seconds=ours, error_over_margin=error)
    resized = fits[: members - 7]
    started = time.perf_counter()
    pj.price(resized, FIVE)
    report.add("price, first call at a new size", times_warm=(time.perf_counter() - started) / ours)
    for name, seconds in baselines.items():
        report.add(f"price against NumPy, {name}", seconds=seconds, speedup=seconds / ours)


def simulate_portfolio(size: int) -> np.ndarray:
    """20 units: 18 of the standard workloads, a common shock, and cover that hedges it."""
    rng = np.random.default_rng(0)
    shock = rng.lognormal(0, 0.3, size)
    units = [make(rng, size) for make in harness.WORKLOADS.values() for _ in range(3)]
    units = [10 * shock * unit / np.abs(unit).mean() for unit in units]
    return np.column_stack([*units, 50 * shock, -np.clip(units[-1] - 200, 0, 1000)])


def allocation(report: harness.Report, losses: np.ndarray) -> None:
    def plain(formula: Formula) -> np.ndarray:
        weights = np.empty(len(losses))
        weights[np.argsort(losses.sum(axis=1))] = adjusted(formula, len(losses))
        return weights @ losses

    for g, formula in zip(FIVE, FORMULAS, strict=True):
        np.testing.assert_allclose(pj.allocate(losses, g).premium, plain(formula), 1e-7, 1e-9)
        ours = harness.seconds(lambda g=g: pj.allocate(losses, g), 5)
        theirs = harness.seconds(lambda formula=formula: plain(formula), 5)
        report.add(f"allocate, {type(g).__name__}", seconds=ours, times_numpy=ours / theirs)


def portfolio(report: harness.Report, losses: np.ndarray) -> None:
    started = time.perf_counter()
    compressed = pj.compress_portfolio(losses)
    seconds = time.perf_counter() - started
    with tempfile.TemporaryDirectory() as folder:
        pj.save(path := Path(folder) / "portfolio.parquet", compressed)
        stored = path.stat().st_size
    report.add(
        "portfolio",
        seconds_with_compilation=seconds,
        bands=len(compressed.kappa),
        bytes=stored,
        times_smaller=losses.nbytes / stored,
        certified=compressed.allocation_error.max(),
    )
    for level in (None, 0.9999, 0.995, 0.9):
        assets = None if level is None else np.quantile(losses.sum(axis=1), level)
        premium = capital = 0.0
        for g in FIVE:
            truth, found = pj.allocate(losses, g, assets), pj.allocate(compressed, g, assets)
            premium = max(premium, abs(found.premium - truth.premium).max() / truth.margin.sum())
            capital = max(capital, abs(found.capital - truth.capital).max() / truth.capital.sum())
        report.add(
            f"portfolio's worst unit, assets at {level or 'the maximum'}",
            premium_error_over_margin=premium,
            capital_error_over_capital=capital,
        )


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    report = harness.Report(options.json)
    pricing(report, *((600, 12, 10_000) if options.quick else (10_000, 600, 100_000)))
    losses = simulate_portfolio(20_000 if options.quick else 1_000_000)
    allocation(report, losses)
    portfolio(report, losses)


if __name__ == "__main__":
    main()
