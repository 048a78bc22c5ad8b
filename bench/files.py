"""From files to an archive: the cost of reading, the memory, and the archive's size and speed."""

import tempfile
from pathlib import Path

import harness
import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

import pwljax as pj

PEAK = """
import sys, pwljax.io
pwljax.io.compress_files(sys.argv[1], sys.argv[2], overwrite=True)
"""


def table_of(members: int, size: int) -> pa.Table:
    """The six workloads in turn."""
    rng, draws = np.random.default_rng(0), list(harness.WORKLOADS.values())
    return pa.table({f"c{i}": draws[i % len(draws)](rng, size) for i in range(members)})


def peak_megabytes(source: Path) -> float:
    """The whole peak memory of a fresh process that compresses a file (Linux)."""
    return harness.run_alone(PEAK, source, source.with_suffix(".out"))[0]


def parquet(report: harness.Report, folder: Path, members: int, size: int) -> pj.PWL:
    source, archive = folder / "wide.parquet", folder / "archive.parquet"
    table = table_of(members, size)
    pq.write_table(table, source)
    samples = np.stack([column.to_numpy() for column in table.columns])
    del table
    pj.compress(samples)
    read = harness.seconds(lambda: pq.read_table(source), 2)
    compress = harness.seconds(lambda: pj.compress(samples), 2)
    whole = harness.seconds(
        lambda: pj.io.compress_files(source, archive, overwrite=True, exact_var=()), 2
    )
    report.add(
        f"Parquet to archive, {members} x {size}",
        seconds=whole,
        pyarrow_seconds=read,
        compress_seconds=compress,
        ratio=whole / (read + compress),
        target=1.5,
    )
    each = archive.stat().st_size / members
    report.add(f"archive of {members} members", bytes_a_member=each, target=1000)
    report.add(f"peak memory, {members} x {size}", megabytes=peak_megabytes(source), target=2000)
    return pj.load(archive)


def wider(report: harness.Report, folder: Path, members: int, size: int) -> None:
    """More columns than fit in the target, which share their memory while they are written."""
    source, columns = folder / "wide.parquet", table_of(6, size).columns
    table = pa.table({f"c{i}": columns[i % 6] for i in range(members)})
    pq.write_table(table, source, use_dictionary=False, compression="none")
    report.add(f"peak memory, {members} x {size}", megabytes=peak_megabytes(source), target=2000)


def long_column(report: harness.Report, folder: Path, blocks: int) -> None:
    source, block = folder / "long.parquet", harness.simulate("heavy", 1, 2**20)[0]
    with pq.ParquetWriter(source, pa.schema({"loss": pa.float64()}), use_dictionary=False) as file:
        for index in range(blocks):
            file.write_table(pa.table({"loss": block * (1 + index / blocks)}))
    name = f"peak memory, one Parquet column of {blocks * block.size}"
    report.add(name, megabytes=peak_megabytes(source), target=1000)


def csv(report: harness.Report, folder: Path, members: int, size: int) -> None:
    source = folder / "clean.csv"
    arrow_csv.write_csv(table_of(members, size), source)
    ours = harness.seconds(lambda: pj.io.read_samples(source))
    theirs = harness.seconds(lambda: arrow_csv.read_csv(source))
    name = f"CSV, {members} x {size}"
    report.add(name, seconds=ours, pyarrow_seconds=theirs, ratio=ours / theirs, target=2)


def note_at_the_foot(report: harness.Report, folder: Path, size: int) -> None:
    source = folder / "noted.csv"
    arrow_csv.write_csv(table_of(2, size), source)
    clean = harness.seconds(lambda: pj.io.read_samples(source))
    with source.open("a") as file:
        file.write("\nSource: the model\n")
    noted = harness.seconds(lambda: pj.io.read_samples(source))
    report.add(f"CSV of {size} rows with a note at its foot", seconds=noted, ratio=noted / clean)


def year_loss_table(report: harness.Report, folder: Path, contracts: int, order: str) -> None:
    """300 rows a contract over 10,000 years, against pyarrow's read and group-by sum."""
    rng, rows, reading = np.random.default_rng(0), 300 * contracts, {"years": 10_000}
    names = pa.array([f"C{index:06d}" for index in range(contracts)])
    table = pa.table(
        {
            "contract": names.take(np.repeat(np.arange(contracts), 300)),
            "year": rng.integers(1, 10_001, rows),
            "loss": rng.lognormal(12, 2, rows),
        }
    )
    source, archive = folder / "years.parquet", folder / "archive.parquet"
    pq.write_table(table.sort_by(order), source)
    jobs = {
        "pyarrow": lambda: (
            pq.read_table(source).group_by(["contract", "year"]).aggregate([("loss", "sum")])
        ),
        "reading": lambda: pj.io.inspect(source, **reading),
        "archive": lambda: pj.io.compress_files(source, archive, reading=reading, overwrite=True),
    }
    seconds = {name: harness.seconds(job) for name, job in jobs.items()}
    report.add(
        f"year loss table of {contracts} contracts, in order of {order}, to an archive",
        seconds=seconds["archive"],
        pyarrow_seconds=seconds["pyarrow"],
        reading_ratio=seconds["reading"] / seconds["pyarrow"],
        ratio=seconds["archive"] / seconds["pyarrow"],
        target=3,
    )


def loading(report: harness.Report, folder: Path, fits: pj.PWL, members: int) -> None:
    """Fits are repeated under new names and scales, so that no two rows are alike."""
    rows = np.arange(members) % len(fits)
    scales = np.random.default_rng(0).uniform(1, 2, (members, 1))
    many = pj.PWL(
        fits.x[rows] * scales,
        fits.y[rows],
        survival=fits.survival[rows],
        names=[f"contract {index}" for index in range(members)],
    )._replace(provenance=fits.provenance[rows])
    pj.save(folder / "many.parquet", many)
    seconds = harness.seconds(lambda: pj.load(folder / "many.parquet"))
    report.add(f"load of {members} members", seconds=seconds, target=1)


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    report, shrink = harness.Report(options.json), 10 if options.quick else 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        csv(report, folder, 10, 1_000_000 // shrink)
        csv(report, folder, 1000, 10_000 // shrink)
        note_at_the_foot(report, folder, 2_000_000 // shrink)
        for order in ("contract", "year"):
            year_loss_table(report, folder, 20_000 // shrink, order)
        fits = parquet(report, folder, 1000 // shrink, 100_000)
        loading(report, folder, fits, 100_000 // shrink)
        wider(report, folder, 4000 // shrink, 100_000)
        long_column(report, folder, 400 // shrink)


if __name__ == "__main__":
    main()
