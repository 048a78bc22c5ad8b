"""`pwljax quantize`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..._support.text import rounded_up
from .._output import counted, printable, say
from .._reading import Overwrite, Reading, Sources, with_reading
from .._writing import check_output, names_a_table, output_option, write_table


@with_reading
def quantize(
    files: Sources,
    output: Annotated[
        Path | None,
        output_option(
            "A .csv, .json or .xlsx table; any other name gets an archive.  [default: print CSV]"
        ),
    ] = None,
    size: Annotated[int, typer.Option(help="The number of scenarios.")] = 40,
    p: Annotated[
        int, typer.Option("--p", metavar="1|2", help="2 for cell means, 1 for cell medians.")
    ] = 2,
    joint: Annotated[
        bool, typer.Option("--joint", help="Keep the columns of a row together as one scenario.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Seeds the search for joint scenarios.")] = 0,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Replace each sample by a few weighted scenarios, as near to it as they can be."""
    from ... import io, quantization
    from ..._support.programs import local_devices
    from ...io import writers

    local_devices()  # names a missing platform, which JAX reports by a bare assertion
    check_output(output, files, overwrite)
    source: Any = (io.read_joint if joint else io.read_samples)(files, **reading)
    samples = dict(zip(source.names, source.values.T, strict=True)) if joint else source.values
    q = quantization.quantize(samples, size, p, weights=source.weights, joint=joint, seed=seed)
    if output is None:
        writers.write_csv(_table(q), sys.stdout.buffer, marked=False)
        return
    if names_a_table(output):
        write_table(_table(q), "scenarios", output, overwrite)
    else:
        io.save(output, q, overwrite=overwrite)
    whose = counted(len(samples), "column" if joint else "member")
    say(f"Wrote    {counted(int(q.num_points.sum()), 'scenario')} of {whose} to {output}")
    worst = "" if joint else f" (worst: {printable((q.names or ())[q.error.argmax()])})"
    error = rounded_up(q.error.max(), 4)
    say(f"Error    at most {error:g} in the L{p} norm, in the losses' unit{worst}")


def _table(q: Any) -> Any:
    """One row a scenario."""
    import numpy as np
    import pyarrow as pa

    kept = q.weights > 0
    if q.joint:
        columns = dict(zip(q.columns, q.points[kept].T, strict=True))
    else:
        columns = {"name": np.repeat(q.names, q.num_points).tolist(), "loss": q.points[kept]}
    heading = "weight"
    while heading in columns:
        heading = f"scenario_{heading}"
    return pa.table({**columns, heading: q.weights[kept]})
