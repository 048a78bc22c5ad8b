"""How far the figures that have no bound are off, on public claims and catastrophe-model data."""

import os
import tempfile
import warnings
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd
from scipy import stats

import pwljax as pj

LEVELS = np.array([0.9, 0.95, 0.99, 0.995, 0.999])
YEARS = 10_000


def tables(folder: Path) -> dict[str, pd.DataFrame]:
    """The loss columns of each file; for the year loss table, the annual sums."""
    events = pd.read_csv(folder / "ylt/cat_ylt.csv").drop(columns="id")
    annual = events.groupby("sim").sum().reset_index(drop=True)
    return {
        "french_motor": pd.read_csv(folder / "claims/french_motor.csv")[["ClaimAmount"]],
        "danish_fire": pd.read_csv(folder / "claims/danish_fire.csv")[
            ["Building", "Contents", "Profits"]
        ],
        "loss_alae": pd.read_csv(folder / "claims/loss_alae.csv")[["Loss", "ALAE"]],
        "cat_ylt": annual.reindex(range(YEARS), fill_value=0.0),
    }


def relative(found: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """NaN where the exact figure is 0."""
    return np.abs(found / np.where(exact == 0, np.nan, exact) - 1)


def var_errors(report: harness.Report, name: str, table: pd.DataFrame) -> None:
    """Each column's VaR at five levels that were not named."""
    exact = pj.Discrete(table.to_numpy().T, np.ones(table.shape[::-1])).quantile(LEVELS)
    for accuracy in (1e-3, 1e-4):
        errors = relative(pj.compress(table, accuracy).quantile(LEVELS), exact)
        column, level = np.unravel_index(np.nanargmax(errors), errors.shape)
        report.add(
            f"VaR, {name}",
            accuracy=accuracy,
            median=np.nanmedian(errors),
            worst=np.nanmax(errors),
            at=f"{table.columns[column]} {LEVELS[level]}",
        )


def capital_errors(report: harness.Report, name: str, table: pd.DataFrame) -> None:
    """The worst unit's figures from a portfolio, under the five families at a 10% return."""
    total, families = table.sum(axis=1).to_numpy(), ("CCoC", "PH", "Wang", "Dual", "TVaR")
    for exact_var in ((), (0.995,)):
        portfolio = pj.compress_portfolio(table, exact_var=exact_var)
        with tempfile.TemporaryDirectory() as folder:
            pj.save(path := Path(folder) / "portfolio.parquet", portfolio)
            stored = path.stat().st_size
        for level in (1.0, 0.995):
            assets = np.quantile(total, level, method="inverted_cdf")
            own, whole, premium = [], [], []
            for family in families:
                kind = getattr(pj.distortions, family)
                g = pj.calibrate(kind, total, return_on_capital=0.1, assets=assets)
                found, exact = (pj.allocate(each, g, assets) for each in (portfolio, table))
                own.append(relative(found.capital, exact.capital))
                whole.append(np.abs(found.capital - exact.capital) / exact.capital.sum())
                premium.append(relative(found.premium, exact.premium))
            family, unit = np.unravel_index(np.nanargmax(own), np.shape(own))
            report.add(
                f"capital, {name}",
                exact_var=bool(exact_var),
                bytes=stored,
                assets_level=level,
                of_its_own=np.nanmax(own),
                at=f"{table.columns[unit]} {families[family]}",
                of_the_total=np.max(whole),
                premium_of_its_own=np.nanmax(premium),
            )


def gradient_errors(report: harness.Report, name: str, table: pd.DataFrame) -> None:
    """The gradient of the total's TVaR in each unit's share, against the sample's own."""
    losses = table.to_numpy()
    for level in (0.99, 0.995):
        exact = pj.allocate(losses, pj.distortions.TVaR(level)).premium
        for named in ((), (level,)):

            def tvar(shares: jax.Array, level: float = level, named: tuple = named) -> jax.Array:
                return pj.fit(losses @ shares, exact_tvar=named).tvar(level)

            with jax.enable_x64(True):
                errors = relative(np.asarray(jax.grad(tvar)(np.ones(losses.shape[1]))), exact)
            worst = table.columns[np.nanargmax(errors)]
            report.add(
                f"gradient, {name}",
                level=level,
                named=bool(named),
                worst=np.nanmax(errors),
                at=worst,
            )


def mean_rank_correlation(rows: np.ndarray) -> float:
    """Spearman's, over all pairs of columns."""
    matrix = np.corrcoef(stats.rankdata(rows, axis=0), rowvar=False)
    return matrix[np.triu_indices_from(matrix, 1)].mean()


def tree_losses(report: harness.Report, name: str, rows: np.ndarray) -> None:
    """The rank correlation of a sample and of draws from its tree, and the tree's size."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tree = pj.fit_tree(rows)
    report.add(
        f"tree, {name}",
        sample=mean_rank_correlation(rows),
        tree=mean_rank_correlation(tree.sample(0, 200_000)),
        boxes=tree.num_boxes,
        size=sum(leaf.size for leaf in jax.tree.leaves(tree)) / rows.size,
    )


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("PWLJAX_TEST_DATA"))
    parts = {"var": var_errors, "capital": capital_errors, "gradient": gradient_errors}
    parser.add_argument("--only", choices=[*parts, "trees"])
    options = parser.parse_args()
    if options.data is None:
        parser.error("--data, or PWLJAX_TEST_DATA, must name the folder of public data")
    report, files = harness.Report(options.json), tables(options.data)
    if options.quick:
        files = {"loss_alae": files["loss_alae"]}
    joint = {name: table for name, table in files.items() if table.shape[1] > 1}
    for part, measure in parts.items():
        if options.only in (None, part):
            for name, table in (files if part == "var" else joint).items():
                measure(report, name, table)
    if options.only in (None, "trees"):
        for name, table in joint.items():
            tree_losses(report, name, table.to_numpy(float))
        # No public file has this many columns: lognormals with a normal correlation of one half.
        for columns in () if options.quick else (2, 5, 10, 20):
            normal = np.random.default_rng(0).normal(size=(20_000, columns + 1)) * 0.5**0.5
            tree_losses(report, f"{columns} columns", np.exp(normal[:, :1] + normal[:, 1:]))


if __name__ == "__main__":
    main()
