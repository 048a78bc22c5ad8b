"""The CPU driver: threads sort or bin members into shared columns, and the kernels fit them."""

import collections
import concurrent.futures
import functools
import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence

import jax
import numpy as np

from ..._support.precision import float64
from ..._support.progress import Advance
from ..._support.samples import MemberError, Samples, on_host
from ...distributions import Settings
from .._booking.bins import FINEST_BINNED, LEAST_BINNED
from .._booking.histogram import book_histogram
from .._booking.sorting import MOST_STEPS, book_even, book_weighted, exact_steps
from .._buffers import aligned, count_threads, tuned_jit
from .._fitted import Booked, Fitted, demands_of
from .._kernel.ledger import Columns, Header
from .._kernel.piece import Outcome, fit_grids, tabulate_lanes
from .._streaming.choice import LONGEST_SORTED, is_streamed, reader_for
from .refinement import Job, refine, stacked_pieces

# Every call of the kernels has this shape, so a member's result cannot depend on its batch.
_LANES = 32
_CAPACITY = 2**22
# Just under a multiple of the lanes, so that a few reruns need no call of their own.
_MOST_MEMBERS = 250
_VALUES_PER_TASK = 2**25
_VALUES_SORTED_AT_ONCE = 2**19
_USUAL_PASSES = 2.5
_MEMORY = 900e6

_tabulate, _fit = tuned_jit(tabulate_lanes), tuned_jit(fit_grids)


class _Book:
    """Columns that hold the ledgers of several members, until they are fitted."""

    def __init__(self, width: int) -> None:
        self.width, self.used = width, 0
        self.columns = Columns(np.empty(0), np.empty(0))
        self.entries: dict[int, Booked] = {}

    def has_room(self, size: int) -> bool:
        return self.used + size <= self.columns.low.size

    def reserve(self, size: int) -> Columns:
        """The next free rows; the book must have room, or be empty."""
        if not self.has_room(size):
            capacity = _CAPACITY * 8 ** math.ceil(math.log(max(size / _CAPACITY, 1), 8))
            self.columns = Columns(*(aligned(capacity) for _ in range(self.width)))
        return Columns(*(column[self.used :][:size] for column in self.columns[: self.width]))

    def enter(self, index: int, booked: Booked) -> None:
        """Record a ledger that has been written to the reserved rows."""
        header = booked.header._replace(offset=self.used)
        self.entries[index] = booked._replace(header=header)
        self.used += int(header.size)

    def fit(self, settings: Settings, caps: Mapping[int, float]) -> dict[int, Fitted | None]:
        """Fit every entry and empty the book. None marks a member that was not certified."""
        entries, self.entries, self.used = self.entries, {}, 0
        demands = demands_of(settings)

        def run(queue: collections.deque[Job]) -> tuple[list[Job], Outcome]:
            jobs = [queue.popleft() for _ in range(min(len(queue), _LANES))]
            lanes = jobs + jobs[:1] * (_LANES - len(jobs))
            rows = np.array([entries[job.member].header for job in lanes], np.float64).T
            headers, pieces = (
                Header(*rows[:2].astype(np.int32), *rows[2:]),
                stacked_pieces(lanes)[1],
            )
            grids = _tabulate(self.columns, headers, pieces, demands)
            return jobs, Outcome(*map(np.asarray, _fit(headers, pieces, grids)))

        scaled_caps = {
            index: math.ldexp(caps.get(index, math.inf), booked.exponent)
            for index, booked in entries.items()
        }
        with float64(), jax.default_device(jax.devices("cpu")[0]):
            found = refine(run, scaled_caps, settings.accuracy)
        return {
            index: _unscaled(*found[index], booked, settings) if index in found else None
            for index, booked in entries.items()
        }


def _unscaled(
    points: np.ndarray, error: float, booked: Booked, settings: Settings
) -> Fitted | None:
    if booked.exponent:
        x = np.ldexp(points[0], -booked.exponent).clip(booked.source.minimum, booked.source.maximum)
        # Subnormal numbers hold fewer digits than the kernel gave.
        moved = np.abs(np.ldexp(x, booked.exponent) - points[0]).max()
        error += 3 * moved / booked.header.spread if moved else 0
        points[0] = x
    return Fitted(points, error, booked.source) if error <= settings.accuracy else None


def _is_plain(rows: object) -> bool:
    """Whether these are an array of numbers, with no mask."""
    is_array = isinstance(rows, np.ndarray) and not np.ma.isMaskedArray(rows)
    return is_array and rows.dtype.kind in "biuf" and rows.size > 0  # type: ignore[attr-defined]


def _length(values: object) -> int:
    """A member's length, or a large number if reading it is the only way to know."""
    return len(values) if hasattr(values, "__len__") else _VALUES_PER_TASK  # type: ignore[arg-type]


class _Worker(threading.local):
    """Each thread reuses its own books."""

    def __init__(
        self, batch: Samples, settings: Settings, caps: Mapping[int, float], advance: Advance
    ) -> None:
        self.batch, self.settings, self.caps, self.advance = batch, settings, caps, advance
        self.shown = 0.0  # the progress of this task that has been reported
        self.even, self.weighted = _Book(2), _Book(5)
        self.results: dict[int, Fitted | None] = {}

    def _rows_in(self, book: _Book, size: int) -> Columns:
        # Fit on a whole number of calls, if the book cannot take enough members for another.
        is_full = len(book.entries) % _LANES == 0 and not book.has_room(
            book.used * _LANES // max(len(book.entries), 1)
        )
        if book.entries and (is_full or not book.has_room(size)):
            self.results |= book.fit(self.settings, self.caps)
        return book.reserve(size)

    def _is_streamed(self, index: int) -> bool:
        return is_streamed(self.batch.values_of(index)) and self.settings.wasserstein is None

    def _advance_stream(self, limit: float, share_of_a_pass: float) -> None:
        step = min(share_of_a_pass / _USUAL_PASSES, limit - self.shown)
        self.shown += step
        self.advance(step)

    def _binned(self, index: int) -> Booked | None:
        values, settings = self.batch.values_of(index), self.settings
        streamed = self._is_streamed(index)
        if not streamed:
            worthwhile = _length(values) >= LEAST_BINNED and settings.accuracy >= FINEST_BINNED
            if not worthwhile or settings.wasserstein is not None:
                return None
            values = values if isinstance(values, np.ndarray) else np.asarray(values)
            if values.dtype.kind not in "biuf":
                return None
        place = self.batch.label(index), self.batch.first + index
        reader = reader_for(values, self.batch.weights_of(index), *place)
        if streamed:
            reader.advance = functools.partial(self._advance_stream, self.shown + 1)
        return book_histogram(reader, settings, can_sort=not streamed)

    def _sort_rows(self, indices: Sequence[int], rows: np.ndarray) -> None:
        booked = book_even(rows, self._rows_in(self.even, rows.size))
        for place, index in enumerate(indices):
            if booked is None:
                self.batch.member(index)  # raises for the first bad one
            else:
                self.even.enter(index, booked[place])

    def _sort(self, indices: Sequence[int]) -> None:
        rows = on_host(self.batch.rows)
        if self.batch.weight_rows is None and _is_plain(rows):
            # Several at a time, since every NumPy call makes the threads wait for each other.
            step = 1 << max((_VALUES_SORTED_AT_ONCE // rows.shape[1]).bit_length() - 1, 0)
            for some in (indices[first : first + step] for first in range(0, len(indices), step)):
                is_run = some[-1] - some[0] == len(some) - 1
                self._sort_rows(some, rows[some[0] : some[-1] + 1] if is_run else rows[some])
            return
        for index in indices:
            member = self.batch.member(index)
            if member.weights is None:
                self._sort_rows([index], member.values[None])
            else:
                self._enter(index, book_weighted(member))

    def _enter(self, index: int, booked: Booked) -> None:
        rows = self._rows_in(self.weighted, booked.header.size)
        for row, column in zip(rows, booked.columns, strict=True):
            row[:] = column
        self.weighted.enter(index, booked)

    def _last_resort(self, index: int) -> Fitted:
        fitted = None if self._is_streamed(index) else exact_steps(self.batch.member(index))
        if fitted is None or fitted.error > self.settings.accuracy:
            raise MemberError(
                f"float64 cannot certify {self.batch.label(index)} to an accuracy of "
                f"{self.settings.accuracy:g} in {2 * MOST_STEPS:,} points: its spread is too small "
                "beside its size, or an extreme value has too little weight. Ask for less "
                "accuracy, subtract a constant, or drop the negligible weights",
                self.batch.first + index,
            )
        return fitted

    def fit(self, indices: Sequence[int]) -> list[Fitted]:
        """Fit some members: by bins where that is faster, else by sorting, else step by step."""
        self.results, self.shown, unbinned = {}, 0.0, []
        for index in indices:
            if booked := self._binned(index):
                self._enter(index, booked)
            else:
                unbinned.append(index)
        self.results |= self.weighted.fit(self.settings, self.caps)
        failed = [i for i, fitted in self.results.items() if not (fitted or self._is_streamed(i))]
        self._sort(sorted(unbinned + failed))
        for book in (self.even, self.weighted):
            self.results |= book.fit(self.settings, self.caps)
        self.advance(len(indices) - self.shown)
        return [self.results[index] or self._last_resort(index) for index in indices]


def _tasks(lengths: Mapping[int, int], threads: int) -> Iterator[list[int]]:
    """Runs of members, small enough to show progress and to give every thread a share."""
    most_values = min(_VALUES_PER_TASK, max(sum(lengths.values()) / threads, 2**18))
    task: list[int] = []
    values = 0
    for index, length in lengths.items():
        task.append(index)
        values += length
        if len(task) == _MOST_MEMBERS or values >= most_values:
            yield task
            task, values = [], 0
    if task:
        yield task


def fit_on_host(
    batch: Samples,
    indices: Iterable[int],
    settings: Settings,
    advance: Advance = lambda _: None,
    caps: Mapping[int, float] | None = None,
) -> list[Fitted]:
    """The fits of the given members. `caps` bound the absolute error of some members' depths."""
    lengths = {index: _length(batch.values_of(index)) for index in indices}
    longest = min(max(lengths.values(), default=0), LONGEST_SORTED)
    # A thread's books and its work on one member, in bytes.
    each = 120e6 + 16 * longest if batch.weight_rows is None else 200e6 + 128 * longest
    threads = max(min(count_threads(), int(_MEMORY / each)), 1)
    worker = _Worker(batch, settings, caps or {}, advance)
    pool = concurrent.futures.ThreadPoolExecutor(threads)
    try:
        return [fit for done in pool.map(worker.fit, _tasks(lengths, threads)) for fit in done]
    finally:
        pool.shutdown(cancel_futures=True)
