"""Finding the column names among the titles, notes and units at the top of a sheet or text file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ..._support.errors import InputError
from ..._support.spelling import option
from .._layouts.vocabulary import LOSS, MEMBER, key, names_identifier
from .comments import opens_comment
from .numbers import DATE, is_not_available, is_number
from .unit_rows import are_units, states_units

ROWS_SEARCHED = 100
COLUMNS_JUDGED = 32

_CALENDAR_YEARS = range(1900, 2101)


class NoData(InputError):
    """None of the `rows` at the top of a file holds a number."""

    def __init__(self, message: str, rows: int = 0) -> None:
        super().__init__(message)
        self.rows = rows


@dataclass
class _TopRow:
    index: int
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def has_data(self) -> bool:
        # Database tools draw a rule under the header.
        if self.is_comment or all("--" in cell for cell in self.filled):
            return False
        has_values = any(is_number(cell) or DATE.fullmatch(cell) for cell in self.filled)
        return has_values or all(map(is_not_available, self.filled))

    @cached_property
    def is_units(self) -> bool:
        return are_units(self.filled)

    @cached_property
    def is_comment(self) -> bool:
        return opens_comment(self.filled)


def search_header(head: Sequence[Sequence[str]]) -> tuple[Sequence[str] | None, int, list[str]]:
    """The names if there are any, the index of the first row of data, and what was assumed."""
    margin = min((_first_filled(cells) for cells in head if any(cells)), default=0)
    every_row = [
        _TopRow(index, [cell.strip() for cell in cells[margin : margin + COLUMNS_JUDGED]])
        for index, cells in enumerate(head)
    ]
    every_row = [row for row in every_row if row.filled]
    rows = _without_comments(every_row)
    first = _first_data_row(rows)
    details = max((at + 1 for at in range(first) if rows[at].has_data), default=0)
    header = _label_row(rows[details:first], rows[first])
    if header is None and _is_header_with_numbers(rows[first], rows[first + 1 :]):
        header = rows[first]
    names, used, start = None, [], rows[first].index
    if header is not None:
        names, used, start = head[header.index], [header], header.index + 1
        below = [row for row in rows if row.index >= start]
        if below and states_units(header.cells, *(row.cells for row in below[:2])):
            start = below[0].index + 1
        elif levels := _pivot_levels(header, rows[:first], rows[first]) or _levels(
            header, rows[:first], rows[first:]
        ):
            names, used = _names_of_levels(levels, head, margin), levels
            start = levels[-1].index + 1
        for row in rows[:first]:
            if row.index >= start and not row.is_units:
                break
            start = max(start, row.index + 1)
    skipped = [row for row in every_row if row.index < start and row not in used]
    return names, start, _notices(used, skipped, start)


def _notices(used: Sequence[_TopRow], skipped: Sequence[_TopRow], start: int) -> list[str]:
    """What was assumed, given the rows of the header and the other rows above the data."""
    notices, keyword = [], option("header_row")
    if skipped:
        listed = ", ".join(f"{row.index + 1} ({row.filled[0][:40]!r})" for row in skipped[:5])
        notices.append(
            f"left out rows above the data: {listed}{', ...' * (len(skipped) > 5)}; "
            f"{keyword} says where the column names are"
        )
    if len(used) > 1:
        notices.append(
            f"took rows {used[0].index + 1} to {used[-1].index + 1} as the header; "
            f"{keyword} names one"
        )
    if not used:
        notices.append(f"found no header, so row {start + 1} is data; {keyword} says otherwise")
    elif used[0].has_data:
        notices.append(
            f"took row {used[0].index + 1} as column names; {option('header_row', 0)} takes it "
            "as data"
        )
    return notices


def _without_comments(rows: Sequence[_TopRow]) -> list[_TopRow]:
    """The rows without comments.

    Those above the data stay if no other row names the columns, because NumPy writes its header as
    a comment.
    """
    plain = [row for row in rows if not row.is_comment] or list(rows)
    first = _first_data_row(plain)
    data, names = plain[first], _label_row(plain[:first], plain[first])
    if names and not names.is_units and len(names.cells) >= len(data.cells):
        return plain
    return [row for row in rows if row.index < data.index or not row.is_comment]


def _pivot_levels(header: _TopRow, above: Sequence[_TopRow], data: _TopRow) -> list[_TopRow]:
    """The header rows of a pandas pivot table, or none if this is not one.

    Such a table starts with three rows: what was summed, the column labels, and the name of the
    index.
    """
    if len(above) < 3 or above[-2] is not header or data.index != above[-3].index + 3:
        return []
    summed, index = above[-3], above[-1]
    is_pivot = not summed.cells[0] and len(summed.filled) < len(header.filled)
    is_pivot &= index.filled == index.cells[:1] and is_number(data.cells[0])
    return [header, index] if is_pivot else []


def _levels(header: _TopRow, above: Sequence[_TopRow], data: Sequence[_TopRow]) -> list[_TopRow]:
    """The rows of a header of several levels, from `header` down; none if it has only one."""
    levels = [row for row in above if row.index >= header.index]
    while len(levels) > 1 and levels[-1].is_units:
        levels.pop()
    if len(levels) < 2 or levels[-1].index - header.index >= len(levels) or len(header.filled) < 2:
        return []
    if len(levels[1].filled) < 2 or any(row.is_units for row in levels[1:]):
        return []
    if _is_faulty_data(levels[1], header, data):
        return []
    return [row for row in above if row.index >= header.index]


def _is_faulty_data(row: _TopRow, header: _TopRow, data: Sequence[_TopRow]) -> bool:
    """Whether a row without numbers is more likely bad data than names.

    Bad data must be reported.
    """
    if any(map(is_not_available, row.filled)):
        return True
    if len(set(header.filled)) < len(row.filled):
        return False
    if any(MEMBER.fullmatch(key(cell)) or LOSS.fullmatch(key(cell)) for cell in row.filled):
        return False
    numeric = [column for column, cell in enumerate(data[0].cells) if is_number(cell)]
    return any(cell and column not in numeric for column, cell in enumerate(row.cells))


def _names_of_levels(
    levels: Sequence[_TopRow], head: Sequence[Sequence[str]], margin: int
) -> list[str]:
    """The lowest level's names; where those repeat, each with the groups that stand over it."""
    # pandas gives the name of the index a row of its own.
    index = levels[-1].cells[0] if levels[-1].filled == levels[-1].cells[:1] else None
    levels = [row for row in (levels[:-1] if index else levels) if not row.is_units]
    *groups, names = ([cell.strip() for cell in head[row.index]] for row in levels)
    if len(set(filter(None, names))) < len(list(filter(None, names))):
        for level in reversed(groups):
            # A merged cell holds its text in the first of its columns.
            spread = [*level, *[""] * len(names)]
            for column in range(1, len(names)):
                spread[column] = spread[column] or spread[column - 1]
            pairs = zip(spread, names, strict=False)
            names = [f"{group}/{name}" if group and name else name for group, name in pairs]
    # A column of years or events has its name only in the upper row.
    for column, upper in enumerate(groups[0][: len(names)] if groups else ()):
        names[column] = names[column] or (upper if names_identifier(upper) else "")
    if index is not None:
        names[margin] = index
    return names


def _first_filled(cells: Sequence[str]) -> int:
    return next(column for column, cell in enumerate(cells) if cell)


def _first_data_row(rows: Sequence[_TopRow]) -> int:
    """The position of the first row of data, past details like `Rows: | 1000` above the header."""
    first = next((position for position, row in enumerate(rows) if row.has_data), None)
    if first is None:
        raise NoData(
            f"no numbers in the first {ROWS_SEARCHED} rows; {option('header_row')} says where the "
            f"table starts, and {option('delimiter')} what separates its columns"
            if rows
            else "the file is empty",
            len(rows),
        )
    widest = max(len(row.filled) for row in rows[: first + 1])
    for position in range(first, len(rows) - 1):
        row, above = rows[position], rows[position - 1]
        if row.has_data:
            if len(row.filled) > 2 or is_number(row.filled[0]):
                break
            widest = max(widest, len(row.filled))
        elif data := next((at for at in range(position, len(rows)) if rows[at].has_data), None):
            set_apart = row.index > above.index + 1
            headed = first > 0 and len(rows[first - 1].filled) >= len(rows[first].filled)
            labelled = above.filled[0].endswith(":")
            if len(row.filled) > widest or labelled or (set_apart and not headed):
                return data
            if _heads_another_table(row, rows[data]):
                return data
    return first


def _heads_another_table(row: _TopRow, data: _TopRow) -> bool:
    """Whether a row of words below details such as `Rows | 3` is a table's header."""
    over_numbers = [
        name for name, cell in zip(row.cells, data.cells, strict=False) if is_number(cell)
    ]
    if len(row.filled) < 2 or not over_numbers or not all(over_numbers):
        return False
    if any(map(is_not_available, over_numbers)):
        return False
    return is_number(data.filled[0]) or all(LOSS.fullmatch(key(name)) for name in over_numbers)


def _label_row(above: Sequence[_TopRow], data: _TopRow) -> _TopRow | None:
    """The row above the data that has the most distinct names, if it spans the table."""
    spanning = [row for row in above if 2 * len(row.cells) > len(data.filled)]
    spanning = [row for row in spanning if not row.filled[0].endswith(":")] or spanning
    spanning = [
        row
        for row in spanning
        # pandas leaves blanks over an index of several levels.
        if len(row.filled) > 1
        or len(data.filled) <= 2
        or row.cells[len(data.cells) - 1 :] == row.filled
    ]
    if len(data.filled) == 2:
        # One name over two columns is a title, unless the column without a name is an index.
        spanning = [row for row in spanning if len(row.filled) > 1 or not row.cells[0]]
    candidates = [row for row in spanning if not row.is_units] or spanning[:1]
    if not candidates:
        return None
    most = max(len(set(row.filled)) for row in candidates)
    best = [row for row in candidates if len(set(row.filled)) == most]
    if most == 1:
        # Below the name of a single column, text with a digit is more likely a mistyped loss.
        best = [row for row in best if not re.search(r"\d", row.filled[0])] or best
    # A title looks like the name of a single column, and a detail looks like two names. So the last
    # candidate that is set apart from the others wins.
    apart = [row for before, row in pairwise(best) if most == 1 or row.index > before.index + 1]
    return apart[-1] if apart else best[0]


def _is_header_with_numbers(row: _TopRow, below: Sequence[_TopRow]) -> bool:
    """Whether a row like `sim, 2021, 2022` or `0, 1, 2` names the columns."""
    numbers = [cell for cell in row.filled if is_number(cell)]
    if not below or not numbers or len(set(row.filled)) < len(row.filled):
        return False

    # pandas numbers the columns that have no names, and leaves a blank over the index.
    counts_columns = not row.cells[0] and row.filled == list(map(str, range(len(row.filled))))
    if counts_columns and all(other.cells[0] for other in below):
        return True

    def under(column: int) -> list[str]:
        cells = (other.cells[column] for other in below[:20] if column < len(other.cells))
        return [cell for cell in cells if cell and cell != "0"]

    for column, cell in enumerate(row.cells):
        is_word = cell and not is_number(cell) and not is_not_available(cell)
        if is_word and (cells := under(column)) and all(map(is_number, cells)):
            if all(number.isdecimal() for number in numbers):
                return True
            raise _unsettled(row)
    if len(numbers) < 2 or not all(number.isdecimal() for number in numbers):
        return False
    whole = [int(number) for number in numbers]
    consecutive = whole == list(range(whole[0], whole[0] + len(whole)))
    fractions_below = all(
        not any(cell.isdecimal() for cell in under(row.cells.index(number))) for number in numbers
    )
    if consecutive and (whole[0] in _CALENDAR_YEARS or (whole[0] == 0 and fractions_below)):
        return True
    if fractions_below and len(below) >= 3 and (consecutive or 0 not in whole):
        raise _unsettled(row)
    return False


def _unsettled(row: _TopRow) -> InputError:
    return InputError(
        f"row {row.index + 1} ({', '.join(row.filled[:4])}) could be column names or losses; "
        f"give {option('header_row', row.index + 1)} for names, or {option('header_row', 0)} for "
        "losses"
    )
