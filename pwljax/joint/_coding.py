"""From members' values to their codes, a batch of members at a time."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._support.checks import check_number
from .._support.cpu import count_threads, in_threads
from .._support.errors import InputError
from .._support.runs import offsets_of, slices_of
from ..distributions import Facts, plan_sums
from ._cells import ATOMS, EPS, Codebook
from ._codes import Codes, RowIndex, RowStore, ScenarioSet
from ._kernels import encode_tile
from ._packing import Row, packed
from ._programs import ROW_WIDTH, run_on_rows

# The sum of all the members is kept too, in cells that are so many times narrower.
_WHOLE_FINER = 32
# The centre and the atoms are chosen from about so many of a member's values.
_PILOT = 512
_LEAST_REPEATS = 3
# These limits on a value's size leave room to add up any number of members, and to divide by any
# step.
_LARGEST_VALUE, _SMALLEST_STEP = 1e250, 1e-280
# This keeps the number of doublings within what a float32 can decode.
_MOST_DOUBLINGS = 100
_VALUES_PER_TASK = 2**19


class Listed(NamedTuple):
    """A member's finite float64 values, in every column or else in these rising `columns`."""

    name: str
    values: np.ndarray
    columns: np.ndarray | None = None


class _Coded(NamedTuple):
    """One row, with its codebook and with the figures of `RowIndex` that coding finds."""

    row: Any
    book: np.ndarray
    listed: int
    is_sparse: bool
    radius: float
    size: float


def checked_accuracy(accuracy: Any) -> float:
    return check_number("accuracy", accuracy, 1e-4, 0.25)


def fit_accuracy(accuracy: float) -> float:
    """The accuracy of each member's own fit: the usual one, unless the codes are finer still."""
    return min(accuracy, 1e-3)


def whole_numbers(facts: Facts) -> np.ndarray:
    """For each member, the number of the whole book that it is a part of, or -1 for a total."""
    numbers = np.full(len(facts), -1)
    for number, members in enumerate(plan_sums(facts, None, split=True, by_event=True).members):
        numbers[members] = number
    return numbers


class Coder:
    """Codes members in the order in which they come, and adds up the wholes meanwhile.

    With `pack`, rows are compressed at once, which takes a quarter of the memory.
    """

    def __init__(
        self,
        scenarios: ScenarioSet,
        accuracy: float,
        device: jax.Device | None = None,
        *,
        pack: bool = False,
    ) -> None:
        self._scenarios, self._device, self._pack = scenarios, device, pack
        self._cells = math.ceil(0.5 / accuracy)
        self._coded: list[_Coded] = []
        self._wholes: list[int] = []
        self._sums: dict[int, np.ndarray] = {}

    def add(
        self,
        read: Callable[[slice], Sequence[Listed]],
        sizes: np.ndarray,
        wholes: np.ndarray,
        advance: Callable[[int], None] = lambda _: None,
    ) -> None:
        """Code more members, which `read` gives a run at a time and from any thread.

        `sizes` says about how many values each has, and `wholes` is as from `whole_numbers`.
        """

        def code(run: slice) -> tuple[list[_Coded], dict[int, np.ndarray]]:
            members = [self._in_its_layout(member) for member in read(run)]
            return self._code(members, self._cells), self._summed(members, wholes[run])

        per_task = max(_VALUES_PER_TASK, self._scenarios.columns)
        runs, threads = list(slices_of(sizes + ROW_WIDTH, per_task)), count_threads()
        # The runs are begun a few at a time, so that few of their partial sums wait in memory.
        for first in range(0, len(runs), 4 * threads):
            for coded, sums in in_threads(code, runs[first : first + 4 * threads], threads):
                self._coded += coded
                for whole, values in sums.items():
                    self._sums[whole] = self._sums.get(whole, 0) + values
                advance(len(coded))
        self._wholes += wholes.tolist()

    def finish(self) -> Codes:
        """The members' rows, and after them those of the wholes."""
        count, wholes = len(self._coded), np.array(self._wholes)
        books = Codebook.unpacked(np.array([coded.book for coded in self._coded]))
        largest, slack = np.maximum(-books.least, books.greatest), [0.0] * count
        coded, rows_of_wholes = list(self._coded), np.full(count + len(self._sums), -1)
        for whole, values in sorted(self._sums.items()):
            parts = np.flatnonzero(wholes == whole)
            rows_of_wholes[parts] = len(coded)
            slack.append(parts.size * EPS * largest[parts].sum())
            member = self._in_its_layout(Listed("the total", values))
            coded += self._code([member], self._cells * _WHOLE_FINER)
        rows, packed_books, *figures = zip(*coded, strict=True)
        index = RowIndex._make(
            [np.arange(len(rows)), *map(np.array, figures), np.array(slack), rows_of_wholes]
        )
        columns = self._scenarios.columns
        if self._pack:
            store = RowStore(columns, read=rows.__getitem__)
        else:
            store = RowStore(columns, held=dict(enumerate(rows)))
        return Codes(self._scenarios, Codebook.unpacked(np.array(packed_books)), index, store)

    def _in_its_layout(self, member: Listed) -> Listed:
        """A member is sparse if at least half of its values are zero, however it was given."""
        name, values, columns = member
        is_listed = values != 0
        if 2 * np.count_nonzero(is_listed) <= self._scenarios.columns:
            places = np.flatnonzero(is_listed)
            return Listed(name, values[places], places if columns is None else columns[places])
        if columns is None:
            return member
        return Listed(name, np.bincount(columns, values, self._scenarios.columns))

    def _summed(self, members: list[Listed], wholes: np.ndarray) -> dict[int, np.ndarray]:
        sums = {whole: np.zeros(self._scenarios.columns) for whole in set(wholes.tolist()) - {-1}}
        for (_, values, columns), whole in zip(members, wholes.tolist(), strict=True):
            if whole < 0:
                continue
            if columns is None:
                sums[whole] += values
            else:
                np.add.at(sums[whole], columns, values)
        return sums

    @functools.cached_property
    def _likely_columns(self) -> np.ndarray:
        """Columns drawn in proportion to their weights, whose median is about the member's."""
        chances, columns = self._scenarios.column_probabilities, self._scenarios.columns
        shares = (np.arange(_PILOT) + 0.5) / _PILOT
        if chances is None:
            return (shares * columns).astype(np.intp)
        running = np.cumsum(chances)
        return np.searchsorted(running, shares * running[-1])

    @functools.cached_property
    def _columns_per_scenario(self) -> float:
        return self._scenarios.expected(np.ones(self._scenarios.columns))

    def _codebook(self, member: Listed, cells: int) -> tuple[list[float], float]:
        """A packed codebook without its offset, and the member's `size`."""
        name, values, columns = member
        if columns is None:
            centre = float(np.sort(values[self._likely_columns])[_PILOT // 2])
            least, greatest = float(values.min()), float(values.max())
        else:
            centre, least, greatest = 0.0, values.min(initial=0.0), values.max(initial=0.0)
        if not max(-least, greatest) <= _LARGEST_VALUE:
            raise InputError(
                f"{name} has a value of {max(least, greatest, key=abs):g}, but a joint sample "
                f"holds sizes up to {_LARGEST_VALUE:g}; give the losses in larger units"
            )
        distance = self._scenarios.expected(np.abs(values - centre), columns)
        scale = max(distance / self._columns_per_scenario, (greatest - least) / 2**_MOST_DOUBLINGS)
        exact = [centre, least, greatest, min(max(least, 0.0), greatest), *_repeated(values)]
        atoms = [*dict.fromkeys(exact), *[centre] * ATOMS][:ATOMS]
        book = [centre, max(scale / cells, _SMALLEST_STEP), cells, least, greatest, 0.0, *atoms]
        return book, distance + 2 * abs(centre) * self._columns_per_scenario

    def _code(self, members: list[Listed], cells: int) -> list[_Coded]:
        found, sizes = zip(*(self._codebook(member, cells) for member in members), strict=True)
        books = np.array(found, np.float64)
        listed = np.array([member.values.size for member in members])
        lengths = np.maximum(-(-listed // ROW_WIDTH), 1)
        starts = offsets_of(lengths)[:-1]
        chances = self._scenarios.column_probabilities
        values = np.empty(lengths.sum() * ROW_WIDTH)
        weights = None if chances is None else np.zeros_like(values)
        spans = [slice(at, at + n) for at, n in zip(starts * ROW_WIDTH, listed, strict=True)]
        for member, span, length, book in zip(members, spans, lengths, found, strict=True):
            # The filling is the centre, which is an atom and so adds nothing to the sums.
            values[span], values[span.stop : span.start + length * ROW_WIDTH] = (
                member.values,
                book[0],
            )
            if weights is not None and chances is not None:
                weights[span] = chances if member.columns is None else chances[member.columns]
        tiles = (
            None if flat is None else flat.reshape(-1, ROW_WIDTH) for flat in (values, weights)
        )
        codes, *sums = run_on_rows(encode_tile, self._device, np.repeat(books, lengths, 0), *tiles)
        heights, widths = (np.add.reduceat(each, starts) for each in sums)
        offsets = np.divide(heights, widths, out=np.full(len(members), 0.5), where=widths > 0)
        Codebook.unpacked(books).offset[:] = offsets = offsets.clip(0, 1)
        radii = np.maximum(offsets, 1 - offsets) * widths
        radii /= self._scenarios.count if chances is None else 1
        coded = []
        for member, span, book, radius, size in zip(
            members, spans, books, radii, sizes, strict=True
        ):
            row = Row.of(codes.ravel()[span], member.columns)
            kept = packed(row) if self._pack else row
            coded.append(_Coded(kept, book, row.listed, member.columns is not None, radius, size))
        return coded


def _repeated(values: np.ndarray) -> list[float]:
    """The values that repeat most often, such as limits; or all, if there are only a few."""
    pilot = np.sort(values[:: values.size // _PILOT | 1])
    if np.count_nonzero(pilot[1:] != pilot[:-1]) >= ATOMS:
        pilot = pilot[_LEAST_REPEATS - 1 :][
            pilot[_LEAST_REPEATS - 1 :] == pilot[: 1 - _LEAST_REPEATS]
        ]
    if not pilot.size:
        return []
    distinct, counts = np.unique(pilot, return_counts=True)
    return distinct[np.argsort(-counts, stable=True)[:ATOMS]].tolist()
