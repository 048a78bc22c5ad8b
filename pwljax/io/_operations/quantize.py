"""From files to a few weighted scenarios, as an archive or as a table."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ... import quantization
from ...distributions import Discrete
from .._archive.choosing import paths_among
from .._archive.results import save
from .._jobs.joint import columns_of, read_joint
from .._jobs.paths import Paths, as_list
from .._jobs.read import read_samples
from .._reports.destination import DATA_FORMATS, Destination, Output, check_output, names_a_table


def quantize_files(
    paths: Paths,
    output: Output = None,
    *,
    size: int = 40,
    p: int = 2,
    joint: bool = False,
    seed: int = 0,
    reading: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Discrete:
    """Replace each sample in some files by a few weighted scenarios, and write those.

    Args:
        paths: As for `read_samples`.
        output: A .csv, .json or .xlsx file, or a stream of text, for a table with a row for each
            scenario. Any other name gets an archive.
        size, p, seed: As for `pj.quantize`.
        joint: Read the files as `read_joint` does, and keep each row together as one scenario.
        reading: The options of `read_samples`.
        overwrite: Replace `output` if it exists.

    Returns:
        The scenarios, of the batch shape `(members,)`, or `()` with `joint`.

    Example:
        >>> import pandas as pd, pwljax as pj
        >>> table = pd.DataFrame({"motor": [20.0, 30.0, 70.0]})
        >>> pj.io.quantize_files(table, size=2).points.round(6).tolist()
        [[25.0, 70.0]]
    """
    path = output if isinstance(output, str | os.PathLike) else None
    check_output(path, paths_among(*as_list(paths)), overwrite)
    source: Any = (read_joint if joint else read_samples)(paths, **reading or {})
    samples = columns_of(source) if joint else source.values
    q = quantization.quantize(samples, size, p, weights=source.weights, joint=joint, seed=seed)
    if path is not None and not names_a_table(path):
        save(path, q, overwrite=overwrite)
    elif output is not None:
        destination = Destination.of(output, overwrite=overwrite, formats=DATA_FORMATS)
        destination.write(lambda: _table(q), sheet="scenarios")
    return q


def _table(q: Discrete) -> pa.Table:
    """One row a scenario, in a form that can be read back as a weighted sample."""
    points, weights = np.asarray(q.points), np.asarray(q.weights)
    kept = weights > 0
    if q.joint:
        columns = dict(zip(q.columns or (), points[kept].T, strict=True))
    else:
        columns = {"name": np.repeat(q.names or (), q.num_points).tolist(), "loss": points[kept]}
    heading = "weight"
    while heading in columns:
        heading = f"scenario_{heading}"
    return pa.table({**columns, heading: weights[kept]})
