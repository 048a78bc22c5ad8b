"""From files of a joint sample to a tree of boxes."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ... import trees
from ..._support.atomic import StrPath, atomic_write
from ..._support.errors import InputError
from ...distributions import PWC, DescribedSamples
from .._archive.choosing import paths_among
from .._archive.results import save
from .._jobs.joint import JointTable, columns_of, read_joint
from .._jobs.paths import Paths, as_list
from .._reports.destination import check_output


@dataclasses.dataclass(frozen=True)
class FittedTree:
    """What `fit_tree_to_files` made.

    Attributes:
        tree: The tree. Its `report` has the settings and the errors.
        points: The sample's columns by name, as `pj.plots.partition` and `pj.plots.pairs` take it.
    """

    tree: PWC
    points: DescribedSamples


def fit_tree_to_files(
    paths: Paths,
    output: StrPath | None = None,
    *,
    reading: Mapping[str, Any] | None = None,
    text: StrPath | None = None,
    json: StrPath | None = None,
    dot: StrPath | None = None,
    max_depth: int | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> FittedTree:
    """Read files as one joint sample, fit a tree of boxes to it, and save that.

    Args:
        paths: As for `read_joint`. The rows must be equally likely.
        output: The archive to write. It records the sample's basis.
        reading: The options of `read_joint`.
        text, json, dot: Files for the tree's `to_text`, `to_json` and `to_dot`.
        max_depth: The depth at which `text` and `dot` stop.
        overwrite: Replace the files that exist.
        settings: Passed to `pj.fit_tree`. With `alpha="cv"`, `pj.trees.cross_validate` chooses it.

    Returns:
        The `tree`, and the `points` that it was fitted to.

    Example:
        >>> import pandas as pd, pwljax as pj
        >>> table = pd.DataFrame({"motor": [20.0, 30.0, 70.0], "fire": [1.0, 9.0, 4.0]})
        >>> pj.io.fit_tree_to_files(table, "tree.parquet").tree.names
        ('motor', 'fire')
    """
    settings = dataclasses.asdict(trees.DEFAULTS) | settings
    chooses_alpha = isinstance(settings["alpha"], str) and settings["alpha"] == "cv"
    trees.checked_settings(
        **settings | {"alpha": trees.DEFAULTS.alpha} if chooses_alpha else settings
    )
    check_outputs([output, text, json, dot], paths_among(*as_list(paths)), overwrite)
    points = _equally_likely_rows(read_joint(paths, **reading or {}))
    if chooses_alpha:
        shared = {name: settings[name] for name in ("norm", "atoms", "max_boxes")}
        settings["alpha"] = trees.cross_validate(points, **shared).alpha
    tree = trees.fit_tree(points, **settings)
    if output is not None:
        assert points.facts is not None
        basis = points.facts.common_basis
        save(output, tree, overwrite=overwrite, notes={"basis": basis} if basis else None)
    for path, written in (
        (text, lambda: tree.to_text(max_depth=max_depth)),
        (json, tree.to_json),
        (dot, lambda: tree.to_dot(max_depth=max_depth)),
    ):
        if path is not None:
            with atomic_write(path, overwrite) as file:
                file.write(f"{written()}\n".encode())
    return FittedTree(tree, points)


def check_outputs(outputs: Sequence[StrPath | None], files: list[Path], overwrite: bool) -> None:
    """`check_output` for each of several outputs, which must also differ from each other."""
    asked = paths_among(*outputs)
    for path in asked:
        check_output(path, files, overwrite)
    if len({path.resolve() for path in asked}) < len(asked):
        raise InputError("two outputs have the same name")


def _equally_likely_rows(table: JointTable) -> DescribedSamples:
    if table.weights is None:
        return columns_of(table)
    kept = table.weights > 0
    if table.weights[kept].max() > table.weights[kept].min() * (1 + 1e-9):
        raise InputError(
            "a tree needs equally likely rows, but these have unequal weights, or too many "
            "years without loss to hold as rows; `pwljax quantize` takes weights"
        )
    return columns_of(dataclasses.replace(table, values=table.values[kept]))
