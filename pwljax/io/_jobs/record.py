"""How a file was read: what `inspect` shows, `compress` ends with, and the archive keeps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._formats.table import Floats, Integers, Table
from .._layouts.roles import Roles
from .._layouts.source import Source

_MOST_COLUMNS_RECORDED = 1000


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading:
    """How one table was read, or how the members of all were added up.

    Attributes:
        source: The file or folder.
        layout, title: The name that `layout=` takes, and what that is in words.
        roles: The role of each column, by its name.
        where: The values of the rows that were read, by column.
        years, samples: How many years the table covers, and how many samples of each.
        names: The members.
        rows: How many rows of the table each member has.
        means: The mean of each, with the years that lost nothing.
        draws: How many independent draws each rests on. Years without loss count, and the samples
            of one period count once. It is 0, for unknown, with weights or rates.
    """

    source: str
    layout: str
    title: str
    roles: dict[str, str]
    where: dict[str, Sequence[str]] = field(default_factory=dict)
    years: int | None = None
    samples: int | None = None
    names: Sequence[str] = ()
    rows: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    means: Floats = field(default_factory=lambda: np.zeros(0))
    draws: Integers = field(default_factory=lambda: np.zeros(0, np.int64))


def of_columns(label: str, table: Table, roles: Roles) -> Reading:
    """The reading of a table whose members are not known yet."""
    layout = roles.layout
    return Reading(source=label, layout=layout.name, title=layout.title, roles=roles.by_name(table))


def of_members(label: str, source: Source, places: Integers, means: Floats) -> Reading:
    options = source.table.options
    reading = replace(
        of_columns(label, source.table, source.roles),
        where=dict(source.where),
        years=None if options.basis == "event" else options.years,
        samples=None if options.analytical or options.basis == "event" else options.samples,
        names=tuple(map(source.names.__getitem__, places.tolist())),
        rows=source.rows[places],
        means=means,
        draws=source.draws[places],
    )
    if source.is_total:
        return replace(reading, layout="total", title="the sum of the members", roles={})
    return reading


def merged(readings: Iterable[Reading]) -> tuple[Reading, ...]:
    """One reading for each source, from those of its shares."""
    shares: dict[str, list[Reading]] = {}
    for reading in readings:
        shares.setdefault(reading.source, []).append(reading)
    return tuple(
        replace(
            found[0],
            names=tuple(name for share in found for name in share.names),
            rows=np.concatenate([share.rows for share in found]),
            means=np.concatenate([share.means for share in found]),
            draws=np.concatenate([share.draws for share in found]),
        )
        for found in shares.values()
    )


def as_note(reading: Reading, *, brief: bool = True) -> dict[str, Any]:
    """A reading as JSON holds it. Names and means are left to the archive's own columns."""

    def counts(values: Integers) -> int | list[int]:
        return int(values[0]) if values.size and np.all(values == values[0]) else values.tolist()

    roles = reading.roles
    if brief and len(roles) > _MOST_COLUMNS_RECORDED:
        roles = {name: role for name, role in roles.items() if role != "loss"}
    return {
        "source": reading.source,
        "layout": reading.layout,
        "title": reading.title,
        "roles": roles,
        "where": reading.where,
        "years": reading.years,
        "samples": reading.samples,
        "members": len(reading.names),
        "rows": counts(reading.rows),
        "draws": counts(reading.draws),
    }


def from_note(note: dict[str, Any], names: Sequence[str], means: Floats) -> Reading:
    stated = {name: value for name, value in note.items() if name != "members"}
    for name in ("rows", "draws"):
        stated[name] = np.broadcast_to(note[name], len(names))
    return Reading(**stated, names=names, means=means)
