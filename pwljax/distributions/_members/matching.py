"""Finding each member's row in a user's table of tags."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support.errors import InputError, InputTypeError
from ..._support.labels import named_columns, row_labels
from ..._support.text import listing
from .columns import as_column, as_text

Columns = Mapping[str, np.ndarray]

# The heading of a table's keys where they have none, as in a dict of dicts.
_UNNAMED = ""


class _JoinKey(NamedTuple):
    """One way to match the table's rows to the members.

    Attributes:
        headings: The columns of the table that are compared.
        of_rows: Each row's text in those columns.
        of_members: The text that each member looks for: its name, or its values of those tags.
        is_a_tag: Whether the columns are tags that the members have already, and not their names.
    """

    headings: list[str]
    of_rows: list[str]
    of_members: Sequence[str]
    is_a_tag: bool = False

    def count(self) -> int:  # type: ignore[override]
        """How many members find a row."""
        return sum(map((set(self.of_rows) - {""}).__contains__, self.of_members))

    def is_plausible(self) -> bool:
        """Whether the key tells most rows apart, and matches most of the rows or members."""
        rows = set(self.of_rows)
        found = len(rows.intersection(self.of_members))
        return 2 * len(rows) > len(self.of_rows) and 2 * found > min(
            len(rows), len(self.of_members)
        )

    def is_numbered(self) -> bool:
        return all(key.isdecimal() for key in self.of_rows if key)

    def priority(self) -> tuple[int, int]:
        """A rank by which to choose among keys; the highest wins.

        A column of names is best, and then a tag that tells all members apart. A column of numbers
        comes after those, because numbers can match names by chance.
        """
        if not self.is_plausible():
            return 0, self.count()
        if self.is_a_tag:
            return 2 if len(set(self.of_members)) == len(self.of_members) else 0, self.count()
        return 1 if self.is_numbered() else 3, self.count()


def rows_for_members(
    table: Any, names: Sequence[str] | None, tags: Columns, is_total: np.ndarray
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The table's columns in the members' order, and notices of what was left unmatched.

    There is no notice for a total that lacks a row. A dict of lists without a column of names is
    taken to be in the members' order already.
    """
    labels = names or _numbers(is_total.size)
    columns = _columns(table, labels)
    keys = _keys(columns, names, tags, labels)
    is_listed = isinstance(table, Mapping) and _UNNAMED not in columns
    if is_listed and not (keys and len(columns) > 1 and _is_a_column_of_names(keys[0])):
        return columns, []
    if not keys:
        raise InputError(
            f"no column of the tags' table holds the members' names, such as {listing(labels, 3)}; "
            f"its columns are {listing(filter(None, columns))}"
        )
    key, notices = keys[0], []
    if rivals := [
        k for k in keys[1:] if k.priority() == key.priority() and k.of_rows != key.of_rows
    ]:
        notices.append(
            f"the tags' table is matched by {listing(filter(None, key.headings)) or 'its index'}, "
            f"though {listing(rivals[0].headings)} would match the members too"
        )
    added = {
        name: cells for name, cells in columns.items() if name not in (*key.headings, _UNNAMED)
    }
    rows = _rows_by_key(key.of_rows, added)
    places = np.array([rows.get(own, -1) for own in key.of_members], np.intp)
    if lacking := [labels[place] for place in np.flatnonzero((places < 0) & ~is_total).tolist()]:
        notices.append(f"the tags' table has no row for {listing(lacking)}")
    wanted = set(key.of_members)
    if unused := [own for own in rows if own not in wanted]:
        notices.append(f"the tags' table has a row for {listing(unused)}, but no such member")
    # The place -1 finds the missing value that is appended.
    in_order = {name: np.append(cells, np.array(None))[places] for name, cells in added.items()}
    return in_order, notices


def _is_a_column_of_names(key: _JoinKey) -> bool:
    """Whether a column in a dict of lists is meant to name the members, and not to tag them.

    A column of numbers may be a ranking, and one that repeats the names in their order may be a
    tag. Either counts as names only under the heading "name", "id" or "member".
    """
    if key.is_a_tag or not key.is_plausible():
        return False
    is_plain = not key.is_numbered() and key.of_rows != list(key.of_members)
    return is_plain or _folded(key.headings[0]) in ("name", "id", "member")


def _columns(table: Any, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The table's columns, after those of its index."""
    if (
        isinstance(table, Mapping)
        and table
        and all(_has_own_keys(v, names) for v in table.values())
    ):
        cells = _of_nested_dicts({key: dict(inner) for key, inner in table.items()}, set(names))
    else:
        index, found = row_labels(table), named_columns(table)
        if index is not None and found is None and table.name is not None:
            found = {str(table.name): table}
        if found is None:
            raise InputTypeError(
                "tags must be a pandas, polars or Arrow table, or a dict of dicts such as "
                f"{{'motor': {{'region': 'JP'}}}}, not {type(table).__name__}"
            )
        if isinstance(table, Mapping):
            _check_not_labelled(found, names)
        cells = found if index is None else _levels_of(index) | found
    columns = {name: as_column(column, name) for name, column in cells.items()}
    if not isinstance(table, Mapping) or len(set(map(len, columns.values()))) < 2:
        return columns
    lengths = ", ".join(f"{name!r} has {len(column):,}" for name, column in columns.items())
    raise InputError(f"the tags must have one number of values, but {lengths}")


def _has_own_keys(column: Any, names: Sequence[str]) -> bool:
    """Whether this is a dict or a labelled Series, and not a Series that only counts its rows."""
    index = row_labels(column)
    labels = [] if index is None else list(map(str, index))
    is_counted = bool(labels) and labels == _numbers(len(labels)) and not {*labels} & {*names}
    return hasattr(column, "keys") and not is_counted


def _levels_of(index: Any) -> dict[str, Any]:
    """The levels of a pandas index as columns."""
    defaults = [f"level_{at}" for at in range(index.nlevels)] if index.nlevels > 1 else [_UNNAMED]
    return {
        str(name or default): index.get_level_values(at)
        for at, (name, default) in enumerate(zip(index.names, defaults, strict=True))
    }


def _check_not_labelled(columns: Mapping[str, Any], names: Sequence[str]) -> None:
    """A dict of lists goes by position, so refuse a Series in it whose labels say otherwise."""
    for tag, column in columns.items():
        index = row_labels(column)
        labels = [] if index is None else list(map(str, index))
        if labels not in (list(names), _numbers(len(labels))) and set(labels) & set(names):
            raise InputError(
                f"the tag {tag!r} is labelled by the members' names in another order, but stands "
                "beside a plain list; give it in a call of its own, or give all tags as one table"
            )


def _of_nested_dicts(table: dict[Any, dict[Any, Any]], names: set[str]) -> dict[str, list[Any]]:
    """A dict of dicts as columns. The members' names may be the outer keys or the inner ones."""
    inner = list(dict.fromkeys(key for row in table.values() for key in row))
    if len(names & set(map(str, inner))) > len(names & set(map(str, table))):
        return {_UNNAMED: inner} | {
            str(tag): list(map(row.get, inner)) for tag, row in table.items()
        }
    return {_UNNAMED: list(table)} | {
        str(tag): [row.get(tag) for row in table.values()] for tag in inner
    }


def _texts(*columns: np.ndarray) -> list[str]:
    texts = ([as_text(value).strip() for value in column.tolist()] for column in columns)
    return list(map("/".join, zip(*texts, strict=True)))


def _keys(
    columns: Columns, names: Sequence[str] | None, tags: Columns, labels: Sequence[str]
) -> list[_JoinKey]:
    """The ways to match rows to members, by names or by existing tags, with the best first."""
    # Members without names are known by their positions. Only the table's own keys can mean those.
    keys = [
        _JoinKey([h], _as_names(cells, labels), labels)
        for h, cells in columns.items()
        if names or h == _UNNAMED
    ]
    own = {_folded(name): column for name, column in tags.items()}
    shared = [name for name in columns if _folded(name) in own]
    for headings in [shared] * (len(shared) > 1) + [[name] for name in shared]:
        of_rows = _texts(*(columns[name] for name in headings))
        if len(set(of_rows)) == len(of_rows) or headings == shared:
            of_members = _texts(*(own[_folded(name)] for name in headings))
            keys.append(_JoinKey(headings, of_rows, of_members, is_a_tag=True))
    keys = [key for key in keys if key.count()]
    # A frame's own row numbers serve only where nothing else does.
    others = [k for k in keys if k.headings != [_UNNAMED] or k.of_rows != _numbers(len(k.of_rows))]
    return sorted(others or keys, key=_JoinKey.priority, reverse=True)


def _as_names(cells: np.ndarray, names: Sequence[str]) -> list[str]:
    """Cells as text. One that differs from a name only by spaces around it becomes that name."""
    spellings = {name.strip(): name for name in names} | {name: name for name in names}
    texts = map(as_text, cells.tolist())
    return [spellings.get(text) or spellings.get(text.strip(), text.strip()) for text in texts]


def _numbers(count: int) -> list[str]:
    return list(map(str, range(count)))


def _folded(heading: str) -> str:
    """A heading without case or punctuation, so that `SummaryId` finds `summary_id`."""
    return "".join(filter(str.isalnum, heading.casefold())) or heading


def _rows_by_key(keys: list[str], columns: Columns) -> dict[str, int]:
    """The first row of each key. Raises InputError if two rows of one key disagree."""
    rows: dict[str, int] = {}
    for row, key in enumerate(keys):
        if key and (first := rows.setdefault(key, row)) != row:
            for name, column in columns.items():
                if column[first] != column[row]:
                    raise InputError(
                        f"the tags' table has two rows for {key!r}, which give {name!r} as "
                        f"{column[first]!r} and as {column[row]!r}"
                    )
    return rows
