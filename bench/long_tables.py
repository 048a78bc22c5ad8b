"""Long tables that do not fit in memory: the peak memory, and the time for each row."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import harness
import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

BLOCK_ROWS = 2_000_000
YEARS = 100_000
JOB = """
import sys, time, pwljax.io
pwljax.compress([0.0])
started = time.perf_counter()
pwljax.io.compress_files(sys.argv[1], sys.argv[2], overwrite=True, reading={reading})
print(time.perf_counter() - started)
"""


def contracts(rng: np.random.Generator, block: int, years: int = YEARS) -> pa.Table:
    """2,000 contracts, with rows in no order at all."""
    columns = {"contract": 2000, "year": years}
    keys = {name: rng.integers(1, count + 1, BLOCK_ROWS) for name, count in columns.items()}
    return pa.table({**keys, "loss": rng.lognormal(10, 2, BLOCK_ROWS).round(2)})


def oasis(rng: np.random.Generator, block: int) -> pa.Table:
    """One summary, with 2,000 samples of each event, so that one member has nearly all the rows."""
    events = block * 1000 + np.arange(1, 1001)
    return pa.table(
        {
            "Period": np.repeat(rng.integers(1, YEARS + 1, 1000), 2000),
            "PeriodWeight": np.full(BLOCK_ROWS, 1 / YEARS),
            "EventId": np.repeat(events, 2000),
            "SummaryId": np.ones(BLOCK_ROWS, np.int32),
            "SampleId": np.tile(np.arange(1, 2001), 1000),
            "Loss": rng.lognormal(10, 2, BLOCK_ROWS).round(2),
        }
    )


TABLES = {"contracts": (contracts, {}), "oasis": (oasis, {"samples": 2000})}


def write(path: Path, draw: Callable[[np.random.Generator, int], pa.Table], blocks: int) -> None:
    rng = np.random.default_rng(0)
    writer = pq.ParquetWriter if path.suffix == ".parquet" else arrow_csv.CSVWriter
    with writer(str(path), draw(rng, 0).schema) as file:
        for block in range(blocks):
            file.write_table(draw(rng, block))


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--formats", nargs="+", default=["parquet", "csv"])
    options = parser.parse_args()
    report = harness.Report(options.json)
    for table in options.tables:
        draw, reading = TABLES[table]
        job = JOB.format(reading={"years": YEARS, **reading})
        for suffix in options.formats:
            first = None
            for blocks in (1, 2) if options.quick else (10, 100):
                with tempfile.TemporaryDirectory() as folder:
                    write(source := Path(folder, f"losses.{suffix}"), draw, blocks)
                    seconds, megabytes = harness.run_alone(job, source, f"{folder}/archive")
                first = first or seconds / blocks
                report.add(
                    f"{table}, {suffix}, {blocks * BLOCK_ROWS:.0e} rows",
                    seconds=seconds,
                    time_a_row_over_the_smaller=seconds / blocks / first,
                    megabytes=megabytes,
                    target=4000,
                )


if __name__ == "__main__":
    main()
