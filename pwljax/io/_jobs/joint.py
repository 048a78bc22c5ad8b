"""Files as one joint sample, whose rows keep their columns together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._support.errors import InputError
from ..._support.spelling import option
from ..._support.text import listing
from ...distributions import DescribedSamples, Facts, Tags
from .._formats.table import Floats
from .._layouts import vocabulary
from .._options import ReadOptions
from .facts import JobMembers
from .opening import Opened, open_file
from .paths import File, Paths, find_tables, log_notices
from .units import Together, Unit, align, column_views


@dataclass(frozen=True)
class JointTable:
    """A joint sample.

    Attributes:
        values: Shape (n, columns): one simulation or year a row.
        names: The name of each column.
        weights: Shape (n,), or None if all rows are equally likely.
        notices: What was left out or assumed.
    """

    values: Floats
    names: tuple[str, ...]
    weights: Floats | None
    notices: tuple[str, ...]
    _tags: Tags | None = field(default=None, repr=False)
    _facts: Facts | None = field(default=None, repr=False)
    _draws: int = field(default=0, repr=False)

    @property
    def tags(self) -> dict[str, tuple[Any, ...]]:
        """Each tag's value for each column; None where it has none."""
        return {} if self._tags is None else self._tags.as_dict()


def columns_of(table: JointTable) -> DescribedSamples:
    """The columns by name, which carry the tags and facts that the reader found."""
    columns = dict(zip(table.names, table.values.T, strict=True))
    return DescribedSamples(columns, table._tags, table._facts)


def read_joint(paths: Paths, **options: Any) -> JointTable:
    """Read files as one table whose rows are simulations, for trees and for allocation.

    In a year loss table or a long table, rows are matched by their year or simulation number.
    Otherwise they are matched by position. Years without loss become rows of zeros at the end. If
    the table would then exceed 2**25 values, they become one row with their combined weight.

    A member that is the sum of others is left out, unless `columns` chooses the losses.

    Args:
        paths: As for `read_samples`.
        options: As for `read_samples`, but `missing="drop"` drops whole rows. With `basis="oep"`,
            a row holds the members' losses in the year's largest event, and so adds up to the
            annual maximum of their sum. `basis="both"` and `total` are refused.

    Returns:
        The `values`, `(rows, members)`, with the members' `names` and the rows' `weights`.

    Example:
        >>> import pandas as pd, pwljax as pj
        >>> table = pd.DataFrame({"year": [1, 1, 2], "line": ["motor", "fire", "fire"]})
        >>> joint = pj.io.read_joint(table.assign(loss=[20.0, 30.0, 70.0]), years=3)
        >>> joint.names, joint.values.tolist()
        (('motor', 'fire'), [[20.0, 30.0], [0.0, 70.0], [0.0, 0.0]])
    """
    reading = ReadOptions(**options)
    if reading.basis == "both":
        raise InputError(
            "a joint sample cannot hold both annual sums and annual maxima, which would be added "
            f"together; choose {option('basis', 'aep')} or {option('basis', 'oep')}"
        )
    if reading.total:
        raise InputError(
            f"a joint sample adds up to its total, which {option('total', True)} would count twice"
        )
    files, notices = find_tables(paths, reading)
    opened = []
    for file in files:
        with file.named_in_errors():
            opened.append(_with_one_loss_view(open_jointly(file, reading, len(files))))
    together = Together(opened, reading)
    units = together.units()
    of_files: list[list[Unit]] = [[] for _ in opened]
    for unit in units:
        of_files[unit.file].append(unit)
    for one, own in zip(opened, of_files, strict=True):
        with one.file.named_in_errors():
            _refuse_views(one, own)
        notices += one.file.about(one.table.notices)
    found = together.describe()
    if found.repeated:
        raise InputError(f"{found.repeated}; give only one of them")
    notices += found.notices
    totals = [] if reading.columns else _find_totals(units, found)
    notices += [
        f"{opened[units[at].file].file.label}: left out {units[at].name!r} (the sum of others). "
        f"{option('columns')} keeps it"
        for at in totals
    ]
    kept = np.delete(np.arange(len(units)), totals)
    units = [units[place] for place in kept]
    if len(views := sorted({*column_views(opened).values()} - {""})) > 1:
        notices.append(
            f"{listing(views)} look like versions of one loss, whose sum means nothing; "
            f"{option('columns')} chooses among them"
        )
    values, weights = align(units, together.count, reading)
    log_notices(notices)
    return JointTable(
        values,
        tuple(unit.name for unit in units),
        weights,
        tuple(notices),
        _tags=found.tags.take(kept),
        _facts=found.facts.take(kept),
        _draws=_count_draws(together, weights, len(values)),
    )


def open_jointly(file: File, options: ReadOptions, files: int) -> Opened:
    """Open one file of a joint sample. `files` is how many there are in all."""
    opened = open_file(file, options)
    if opened.shape == "events" and files > 1:
        raise InputError("the events of a joint sample must all be in one file")
    if opened.shape == "events" and options.years is None:
        raise InputError(f"a joint sample of events needs simulated years; give {option('years')}")
    return opened


def _with_one_loss_view(opened: Opened) -> Opened:
    """Keep one of a layout's columns of losses, such as gross among gross and net.

    They are versions of the same loss, so they must not be added.
    """
    table, roles = opened.table, opened.roles
    keys = {column: vocabulary.key(table.names[column]) for column in roles.losses}
    views = [column for column, key in keys.items() if key in roles.layout.keys("loss")]
    if len(views) < 2 or table.options.columns:
        return opened
    kept = next((column for column in views if keys[column] == roles.layout.default_loss), views[0])
    views.remove(kept)
    table.notices.append(
        f"left out {listing(table.names[column] for column in views)} (another version of "
        f"{table.names[kept]!r}). {option('columns')} chooses columns"
    )
    columns = dict(roles.columns)
    columns["loss"] = [column for column in roles.losses if column not in views]
    columns["ignored"] = roles.all("ignored") + views
    return opened._replace(roles=replace(roles, columns=columns))


def _refuse_views(opened: Opened, units: Sequence[Unit]) -> None:
    views, roles = dict.fromkeys(unit.view for unit in units), opened.roles
    if len(views) < 2:
        return
    names = listing(opened.table.names[column] for column in roles.all("view"))
    found = f"{listing(views)} in {names} are versions of one loss"
    if not {*roles.all("view")} & {*roles.by_choice}:
        raise InputError(f"{found}, which must not be added; choose one with {option('where')}")
    opened.table.notices.append(
        f"{found}, whose sum may mean nothing; {option('where')} chooses one"
    )


def _find_totals(units: Sequence[Unit], found: JobMembers) -> list[int]:
    """The positions of the totals.

    A unit that is only named like a total counts if its losses add up to those of the file's other
    units.
    """
    sums = np.array([unit.losses.sum() for unit in units] if found.totals else [])
    files = np.array([unit.file for unit in units])

    def is_borne_out(place: int) -> bool:
        others = sums[files == files[place]].sum() - sums[place]
        return len(units) > 2 and bool(np.isclose(sums[place], others, rtol=1e-3))

    return [
        at for at, parts in sorted(found.totals.items()) if parts is not None or is_borne_out(at)
    ]


def _count_draws(together: Together, weights: Floats | None, rows: int) -> int:
    """How many independent draws the sample has, or 0 if they are not equally likely.

    The samples of one Oasis period count as one draw.
    """
    if together.count is None:
        return rows if weights is None else 0
    years = [scan.years for scan in together.scans if scan is not None]
    if any(each is None or each.is_weighted for each in years):
        return 0
    return together.opened[0].table.options.years or 0
