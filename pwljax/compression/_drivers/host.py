"""The CPU driver: threads sort or bin members into books, and the kernel fits them."""

import threading
from typing import Any

import numpy as np

from ..._support.batch import SampleBatch
from ..._support.cpu import count_threads, in_threads, keep_freed_memory_for
from ..._support.progress import Advance
from ..._support.ragged import Ragged
from ..._support.rows import is_plain
from ..._support.runs import groups_of, slices_of
from ..._support.samples import BadInput, MemberError
from ...distributions import Settings
from .. import _chunks as chunks
from .._fits import Fits, members_left
from .._ledgers.batch_bins import LEAST_BUNDLED, enter_binned, suits_bundles
from .._ledgers.bins import FINEST_BINNED, LEAST_BINNED, probe
from .._ledgers.book import Book
from .._ledgers.even import enter_even, equally_likely, without_zeros
from .._ledgers.histogram import enter_in_passes
from .._ledgers.steps import MOST_STEPS, exact_steps
from .._ledgers.tally import VALUES_PER_TABLE
from .._ledgers.weighted import enter_weighted
from .._streaming.choice import LONGEST_SORTED, is_streamed, readable, reader_for
from .books import fit_book, fit_books
from .host_kernel import LANES

_MOST_MEMBERS = 1024
_VALUES_PER_TASK = 2**22
# A weighted book is fitted sooner. It has five columns, and memory is slow to touch for the first
# time.
_WEIGHTED_VALUES = 3 * 2**19
# A chunk has few enough values to stay in the cache, and enough that threads seldom wait for the
# interpreter.
_VALUES_AT_ONCE = 2**20
# A chunk of long members is larger if it needs no copy, so that they share the work on their bins.
_MORE_IF_BINNED = 4
_USUAL_PASSES = 2.5
_MEMORY = 900e6


class _Worker(threading.local):
    """Each thread fills and fits its own books."""

    def __init__(self, batch: SampleBatch, settings: Settings, advance: Advance) -> None:
        self.batch, self.settings, self.advance = batch, settings, advance
        self.even, self.weighted = Book(weighted=False), Book(weighted=True)
        self._binned: list[int] = []  # the members of the current task that a chunk has binned

    def fit(self, task: tuple[np.ndarray, np.ndarray]) -> list[Fits]:
        """Fit members of some lengths: by bins where that is faster, else sorted, else as steps."""
        members, lengths = task
        progress = _TaskProgress(self.advance)
        self._binned.clear()
        try:
            may_bin = suits_bundles(self.settings)
            # Members that a chunk can bin need no passes of their own.
            is_bundled = may_bin & ~self.batch.has_weights(members)
            is_long = np.where(is_bundled, lengths > VALUES_PER_TABLE, lengths >= LEAST_BINNED)
            fitted = self._fit_in_passes(members[is_long], progress)
            left = np.isin(members, members_left(members, fitted))
            fitted += self._fit_in_chunks(members[left], lengths[left], may_bin=may_bin)
            # Bins can pass every check, and still be too coarse for a fit.
            left = np.isin(members, members_left(np.array(self._binned, int), fitted))
            fitted += self._fit_in_chunks(members[left], lengths[left], may_bin=False)
        except BadInput:
            self._name_the_first_fault(members)
            raise
        fitted += map(self._last_resort, members_left(members, fitted).tolist())
        progress.finish(members.size)
        return fitted

    def _name_the_first_fault(self, members: np.ndarray) -> None:
        for member in members.tolist():
            if not self._is_streamed(self.batch.given(member)[0]):
                self.batch.member(member)

    def _is_streamed(self, values: Any) -> bool:
        return is_streamed(values) and self.settings.wasserstein is None

    def _suits_bins(self, values: Any) -> bool:
        if self.settings.accuracy < FINEST_BINNED or self.settings.wasserstein is not None:
            return False
        # Zeros need no sorting.
        return is_plain(values) and np.mean(probe(values) != 0) * len(values) >= LEAST_BINNED

    def _fit_in_passes(self, members: np.ndarray, progress: "_TaskProgress") -> list[Fits]:
        """Bin long members one at a time, reading each in blocks."""
        streamed = []
        given = self.batch.each_given(members)
        for member, (row, weights) in zip(members.tolist(), given, strict=True):
            values = readable(row)
            is_too_long = self._is_streamed(values)
            if is_too_long or self._suits_bins(values):
                reader = reader_for(
                    values, weights, self.batch.label(member), self.batch.first + member
                )
                if is_too_long:
                    streamed.append(member)
                    reader.advance = progress.of_a_stream()
                enter_in_passes(
                    self.weighted, reader, member, self.settings, can_sort=not is_too_long
                )
        fitted = fit_book(self.weighted, self.settings)
        for member in members_left(np.array(streamed, int), fitted).tolist():
            raise self._refusal(member)
        return fitted

    def _fit_in_chunks(
        self, members: np.ndarray, lengths: np.ndarray, *, may_bin: bool
    ) -> list[Fits]:
        """Sort or bin members, as many at a time as fit the cache."""
        fitted, is_weighted = [], self.batch.has_weights(members)
        for weighted in np.unique(is_weighted):
            alike = is_weighted == weighted
            room = 2 * lengths[alike] if weighted else lengths[alike]
            if may_bin and not weighted and self.batch.values.is_read_in_place:
                room = np.where(room >= LEAST_BUNDLED, room // _MORE_IF_BINNED, room)
            for some in slices_of(room, _VALUES_AT_ONCE):
                chunk = self.batch.gathered(members[alike][some], weighted=weighted)
                fitted += self._enter(chunks.widened(chunk), members[alike][some], may_bin=may_bin)
        return fitted + fit_books([self.even, self.weighted], self.settings)

    def _fit_full_books(self) -> list[Fits]:
        limits = (self.even, _VALUES_PER_TASK), (self.weighted, _WEIGHTED_VALUES)
        full = [book for book, limit in limits if book.used >= limit]
        return fit_books(full, self.settings) if full else []

    def _enter(self, chunk: Ragged, members: np.ndarray, *, may_bin: bool) -> list[Fits]:
        """Enter a chunk into the books. Gives the fits of any book that became full."""
        digests, is_even, fitted = chunks.digests_of(chunk), equally_likely(chunk), []
        # The Wasserstein distance is measured on the ledger, which must then hold the zeros too.
        counts_zeros = self.settings.wasserstein is None
        if not counts_zeros:
            is_even = (chunk.zeros == 0) & (chunk.weights is None)
        for rows in groups_of(is_even):
            part = chunk.take(rows)
            if is_even[rows[0]]:
                enter, book = enter_even, self.even
                part = without_zeros(part) if counts_zeros else part
                if may_bin:
                    left = enter_binned(
                        self.weighted, part, members[rows], digests[rows], self.settings
                    )
                    self._binned += np.delete(members[rows], left).tolist()
                    part, rows = part.take(left), rows[left]
                    fitted += self._fit_full_books()
            else:
                enter, book, part = enter_weighted, self.weighted, chunks.written_out(part)
            for some, alike in chunks.by_length(part, _VALUES_AT_ONCE):
                enter(book, alike, members[rows[some]], digests[rows[some]], self.settings)
                fitted += self._fit_full_books()
        return fitted

    def _last_resort(self, member: int) -> Fits:
        fits = exact_steps(self.batch.member(member), member)
        if fits is None or fits.error > self.settings.accuracy:
            raise self._refusal(member)
        return fits

    def _refusal(self, member: int) -> MemberError:
        settings = self.settings
        var = f", every VaR to {settings.var_accuracy}" * bool(settings.var_accuracy)
        distance = f" and a Wasserstein distance of {settings.wasserstein}" * bool(
            settings.wasserstein
        )
        return MemberError(
            f"float64 cannot certify {self.batch.label(member)} to an accuracy of "
            f"{settings.accuracy:g}{var}{distance} in {2 * MOST_STEPS:,} points: its spread is "
            "too small beside its size, or too many extreme values have next to no weight. Ask "
            "for less accuracy, subtract a constant, or drop the negligible weights",
            self.batch.first + member,
        )


class _TaskProgress:
    """Counts a task's members when it ends, except for what its streams have shown on the way."""

    def __init__(self, advance: Advance) -> None:
        self._advance, self._shown = advance, 0.0

    def of_a_stream(self) -> Advance:
        limit = self._shown + 1

        def advance(share_of_a_pass: float) -> None:
            step = min(share_of_a_pass / _USUAL_PASSES, limit - self._shown)
            self._shown += step
            self._advance(step)

        return advance

    def finish(self, members: int) -> None:
        self._advance(members - self._shown)


def _tasks(lengths: np.ndarray, threads: int, least: float) -> list[slice]:
    """Runs of members that fill the kernel's lanes, and give every thread a share."""
    # Bins take little room in a book, so a task can hold more of their members.
    room = np.where(lengths >= least, np.minimum(lengths // 8, _VALUES_PER_TASK), lengths)
    fitting = int(_VALUES_PER_TASK / max(room.mean(), 1)) or 1
    most_members = min(fitting - fitting % LANES or fitting, _MOST_MEMBERS)
    if lengths.size > LANES or room.sum() > _VALUES_AT_ONCE // 2:
        most_members = min(most_members, -(-lengths.size // threads))
    return list(slices_of(room, _VALUES_PER_TASK, most_members))


def fit_on_host(
    batch: SampleBatch, members: np.ndarray, settings: Settings, advance: Advance = lambda _: None
) -> list[Fits]:
    """The fits of the given members."""
    if not members.size:
        return []
    lengths = batch.lengths(members)
    keep_freed_memory_for(lengths.sum(dtype=float))
    longest = min(lengths.max(), LONGEST_SORTED)
    # A thread's books and its work on one member, in bytes.
    each = 200e6 + 160 * longest if batch.has_weights(members).any() else 110e6 + 32 * longest
    threads = max(min(count_threads(spare=True), int(_MEMORY / each)), 1)
    runs = _tasks(lengths, threads, LEAST_BUNDLED if suits_bundles(settings) else LEAST_BINNED)
    tasks = [(members[some], lengths[some]) for some in runs]
    done = in_threads(_Worker(batch, settings, advance).fit, tasks, threads)
    return [fits for fitted in done for fits in fitted]
