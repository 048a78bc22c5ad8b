"""Joint compression: its size, its certified errors, and its speed beside plain NumPy."""

import functools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import books
import harness
import long_tables
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

import pwljax as pj
from pwljax.joint import Coder, ScenarioSet
from pwljax.joint._compress import checked_input

LEVEL = 0.995
JOB = """
import sys, time, numpy, pwljax as pj
pj.compress_joint([[0.0]]).total()
started = time.perf_counter()
reading = {"years": int(sys.argv[3])}
pj.io.compress_files(sys.argv[1], sys.argv[2], joint=True, reading=reading)
joint = pj.load(sys.argv[2])
print(joint.total(numpy.linspace(0, 1, len(joint))).error, time.perf_counter() - started)
print(joint._codes.index.listed[:-1].sum())
"""


def all_books(quick: bool) -> Iterator[tuple[str, Any]]:
    """Each has a row for each member."""
    yield "sparse", books.sparse_book(*(100, 5000) * quick)
    yield "dense", books.dense_book(*(10, 20_000) * quick)
    if folder := os.environ.get("PWLJAX_TEST_DATA"):
        table = pj.io.read_joint(Path(folder, "ylt/cat_ylt.csv"), years=10_000)
        yield "catastrophe years", np.ascontiguousarray(table.values.T)


def some_shares(count: int) -> list[np.ndarray]:
    """Single members, cuts of every size, and random shares."""
    rng = np.random.default_rng(0)
    singles = [np.arange(count) == member for member in rng.permutation(count)[:10]]
    cuts = [rng.random(count) < part for part in (0.02, 0.1, 0.3, 0.5, 0.8, 0.95) * 2]
    return [1.0 * shares for shares in (*singles, *cuts, *rng.random((3, count))) if shares.any()]


def tvar(values: np.ndarray) -> float:
    count = round(values.size * (1 - LEVEL))
    return np.partition(values, -count)[-count:].mean()


def parquet_bytes(table: pa.Table, path: Path) -> int:
    pq.write_table(table, path, compression="zstd")
    return path.stat().st_size


def sizes_and_errors(name: str, joint: pj.Joint, dense: np.ndarray, report: harness.Report) -> None:
    with tempfile.TemporaryDirectory() as folder:
        pj.save(whole := Path(folder, "joint"), joint)
        pj.save(fits := Path(folder, "fits"), joint.members)
        bits = 8 * (whole.stat().st_size - fits.stat().st_size) / np.count_nonzero(dense)
        members, scenarios = np.nonzero(dense)
        rows = {"member": members, "scenario": scenarios, "loss": dense[members, scenarios]}
        # Each book is stored in whichever of a long and a wide table is smaller.
        tables = pa.table(rows), pa.table({str(at): row for at, row in enumerate(dense)})
        source = min(parquet_bytes(table, Path(folder, "source")) for table in tables)
        report.add(
            f"{name}: size",
            bits_a_value=bits,
            megabytes=whole.stat().st_size / 1e6,
            times_smaller_than_parquet=source / whole.stat().st_size,
        )
    for label, all_shares in (("whole", [np.ones(len(dense))]), ("parts", some_shares(len(dense)))):
        totals = [(joint.total(shares), shares @ dense) for shares in all_shares]
        report.add(
            f"{name}: worst of the {label}",
            error=max(total.error for total, _ in totals),
            true=max(pj.verify(sums, total) for total, sums in totals),
            var_error=max(total.var_error for total, _ in totals),
            true_var=max(pj.verify(sums, total, measure="var") for total, sums in totals),
            true_tvar=max(abs(total.tvar(LEVEL) / tvar(sums) - 1) for total, sums in totals),
        )
    lower, upper = joint.contributions(LEVEL).marginal_bounds
    widths = (upper - lower) / 2 / joint.members.tvar(LEVEL)
    report.add(f"{name}: marginals' half-width", worst=widths.max(), median=np.median(widths))


def speed(name: str, joint: pj.Joint, book: Any, dense: np.ndarray, report: harness.Report) -> None:
    given, _ = checked_input(book.T, None, None)
    shares = np.random.default_rng(1).random(len(dense))

    def code() -> None:
        coder = Coder(ScenarioSet(given.scenarios), joint.accuracy)
        coder.add(given.read, given.sizes, np.zeros(len(dense), int))
        coder.finish()

    def exact_marginals() -> list[float]:
        total = dense.sum(axis=0)
        whole = tvar(total)
        return [whole - tvar(total - member) for member in dense]

    for label, ours, baseline in (
        ("coding, over np.sort", code, lambda: np.sort(dense)),
        (
            "coding and fits, over np.sort",
            lambda: pj.compress_joint(book.T),
            lambda: np.sort(dense),
        ),
        ("total, over NumPy", lambda: joint.total(shares), lambda: pj.compress(shares @ dense)),
        ("marginals, over NumPy", lambda: joint.contributions(LEVEL), exact_marginals),
    ):
        seconds, plain = harness.in_turns(ours, baseline, repeats=4)
        report.add(f"{name}: {label}", ratio=seconds / plain, seconds=seconds)


def large(quick: bool, report: harness.Report) -> None:
    """A year loss table of 2,000 contracts in no order, to an archive and back to a total."""
    first = None
    for blocks in (1, 2) if quick else (11, 110):
        with tempfile.TemporaryDirectory() as folder:
            source, years = Path(folder, "losses.parquet"), 10 * long_tables.YEARS
            long_tables.write(source, functools.partial(long_tables.contracts, years=years), blocks)
            error, seconds, values, megabytes = harness.run_alone(
                JOB, source, f"{folder}/archive", years
            )
        first = first or seconds / values
        report.add(
            f"{values:.3g} values that are not zero",
            seconds=seconds,
            time_a_value_over_the_smaller=seconds / values / first,
            megabytes=megabytes,
            error=error,
        )


def main() -> None:
    harness.use_a_fair_sort()
    parser = harness.parser(__doc__)
    parser.add_argument("--only", choices=["errors", "speed", "large"])
    options = parser.parse_args()
    report = harness.Report(options.json)
    for name, book in all_books(options.quick) if options.only != "large" else ():
        dense = book.toarray() if sparse.issparse(book) else book
        joint = pj.compress_joint(book.T)
        if options.only != "speed":
            sizes_and_errors(name, joint, dense, report)
        if options.only != "errors":
            speed(name, joint, book, dense, report)
    if options.only in (None, "large"):
        large(options.quick, report)


if __name__ == "__main__":
    main()
