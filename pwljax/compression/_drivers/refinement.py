"""The drivers' loop: fit each member as one piece, then refine and rerun only what failed.

A piece that needs more candidate knots than the kernel has room for is cut into several. So one
compiled kernel serves every accuracy, and every number of atoms and points.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._support.runs import joined, offsets_of, places_in
from .._fits import FlatPoints
from .._kernel.arrays import select
from .._kernel.certificate import Certificate, total_error
from .._kernel.piece import Piece, PieceFit
from .._kernel.retry import retried, succeeded

_MOST_FAILURES = 24
_FAILURES_TOGETHER = 5
_MOST_PIECES = 30_000
_MOST_RESTARTS = 3
_PLANNED_CROWDING = 0.8
_LEAST_CROWDING = 0.1  # of a piece that was stuck

# From members, as rows of the ledgers, and a piece of each, to an outcome for each.
Runner = Callable[[np.ndarray, Piece], PieceFit]


class _Jobs(NamedTuple):
    row: np.ndarray
    piece: Piece
    failures: np.ndarray  # how often a piece around this one has failed


class Parts(NamedTuple):
    """Finished pieces, and their points and those points' ranks end to end."""

    row: np.ndarray
    start: np.ndarray
    stop: np.ndarray  # as in `Piece`
    size: np.ndarray
    errors: Certificate
    noise: np.ndarray
    points: FlatPoints
    rank: np.ndarray


class Refined(NamedTuple):
    """Certified members, and their points and those points' ranks end to end."""

    row: np.ndarray
    size: np.ndarray
    error: np.ndarray
    var_error: np.ndarray
    points: FlatPoints
    rank: np.ndarray

    def take(self, chosen: np.ndarray) -> "Refined":
        places = places_in(offsets_of(self.size)[chosen], self.size[chosen])
        return Refined(
            row=self.row[chosen],
            size=self.size[chosen],
            error=self.error[chosen],
            var_error=self.var_error[chosen],
            points=select(self.points, places),
            rank=self.rank[places],
        )


def _finished(jobs: _Jobs, outcome: PieceFit, is_done: np.ndarray) -> Parts:
    places = np.flatnonzero(outcome.is_point & is_done[:, None])
    lane, slot = np.divmod(places, outcome.x.shape[1])
    knots = lane * outcome.y.shape[1] + (slot + 1) // 2
    return Parts(
        row=jobs.row[is_done],
        start=jobs.piece.start[is_done],
        stop=outcome.rank[is_done, -1],
        size=np.bincount(lane, minlength=is_done.size)[is_done],
        errors=select(outcome.errors, is_done),
        noise=outcome.noise[is_done],
        points=FlatPoints(
            outcome.x.take(places), outcome.y.take(knots), outcome.survival.take(knots)
        ),
        rank=outcome.rank.take(knots),
    )


def _cut(
    jobs: _Jobs, outcome: PieceFit, lane: np.ndarray, first: np.ndarray, last: np.ndarray
) -> _Jobs:
    """The parts of some jobs between two of their candidate knots."""
    jobs = select(jobs, lane)
    piece = jobs.piece._replace(start=outcome.rank[lane, first], stop=outcome.rank[lane, last])
    return jobs._replace(piece=piece)


def _cut_evenly(jobs: _Jobs, outcome: PieceFit, lanes: np.ndarray) -> _Jobs:
    counts = np.minimum(np.ceil(outcome.crowding / _PLANNED_CROWDING), outcome.used)[lanes].astype(
        int
    )
    lane, part, count = np.repeat(lanes, counts), places_in(0, counts), np.repeat(counts, counts)
    used = outcome.used[lane]
    return _cut(jobs, outcome, lane, part * used // count, (part + 1) * used // count)


def _cut_around_stuck(jobs: _Jobs, outcome: PieceFit, lanes: np.ndarray) -> _Jobs:
    """Make what is stuck denser. A cut costs points, so at first all of it stays one piece."""
    stuck, used = outcome.stuck[lanes], outcome.used[lanes]
    interval = np.arange(stuck.shape[1])
    first, stop = stuck.argmax(axis=1), interval.size - stuck[:, ::-1].argmax(axis=1)
    is_apart = (jobs.failures[lanes] > _FAILURES_TOGETHER) & stuck.any(axis=1)
    is_denser = (first[:, None] <= interval) & (interval < stop[:, None])
    is_denser[is_apart] = stuck[is_apart]
    # Values that differ only in their last digits hardly bend the depth, so they want no knots.
    to_least = _LEAST_CROWDING / np.maximum(outcome.crowding[lanes], 1e-12)
    growth = np.maximum(np.where(stop - first > 5, 2, 4), to_least)

    opens = np.diff(is_denser, prepend=~is_denser[:, :1]) | (stuck & is_apart[:, None])
    job, start = np.nonzero(opens & (interval < used[:, None]))
    end = np.where(np.roll(start, -1) > 0, np.roll(start, -1), used[job])
    parts = _cut(jobs, outcome, lanes[job], start, end)
    density = parts.piece.density * np.where(is_denser[job, start], growth[job], 1)
    return parts._replace(piece=parts.piece._replace(density=density))


def _following(jobs: _Jobs, outcome: PieceFit, has_failed: np.ndarray) -> _Jobs:
    """What the kernel did not reach, and what replaces the pieces that failed."""
    reach = outcome.rank[:, -1]
    is_short = (reach < jobs.piece.stop) & (outcome.survival[:, -1] > 0)
    rest = select(jobs._replace(piece=jobs.piece._replace(start=reach)), is_short)
    if not has_failed.any():
        return rest
    piece, is_worthwhile = retried(np, jobs.piece._replace(stop=reach), outcome, jobs.failures)
    failed = jobs._replace(failures=jobs.failures + 1)
    # A cut counts as no failure, so it must make the piece shorter.
    is_crowded = (outcome.crowding > 1) & (outcome.used > 1)
    return joined(
        [
            rest,
            select(failed._replace(piece=piece), has_failed & is_worthwhile),
            _cut_evenly(jobs, outcome, np.flatnonzero(has_failed & is_crowded)),
            _cut_around_stuck(
                failed, outcome, np.flatnonzero(has_failed & ~is_worthwhile & ~is_crowded)
            ),
        ]
    )


def _fit_pieces(run: Runner, jobs: _Jobs, wanted: Piece) -> tuple[list[Parts], np.ndarray]:
    """The finished pieces, and for each row whether it was given up."""
    rows = wanted.start.size
    parts, runs, is_lost = [], np.zeros(rows, int), np.zeros(rows, bool)
    while jobs.row.size:
        outcome = run(jobs.row, jobs.piece)
        accuracy = wanted.accuracy[jobs.row]
        is_done = succeeded(outcome, accuracy, wanted.var_accuracy[jobs.row])
        parts.append(_finished(jobs, outcome, is_done))
        is_hopeless = ~(outcome.noise < accuracy) | np.isnan(outcome.crowding) | (outcome.used == 0)
        is_lost[jobs.row[is_hopeless | (jobs.failures > _MOST_FAILURES)]] = True
        jobs = _following(jobs, outcome, ~is_done & ~is_hopeless)
        runs += np.bincount(jobs.row, minlength=rows)
        is_lost |= runs > 2 * _MOST_PIECES
        jobs = select(jobs, ~is_lost[jobs.row])
    return parts, is_lost


def _are_needed(row: np.ndarray, points: FlatPoints) -> np.ndarray:
    """The places of the points that neither repeat another nor lie inside an atom."""
    repeats = row[1:] == row[:-1]
    for column in points:
        repeats &= column[1:] == column[:-1]
    places = np.flatnonzero(np.append(True, ~repeats)[: row.size])
    row, x, is_needed = row[places], points.x[places], np.ones(places.size, bool)
    is_needed[1:-1] = (row[:-2] != row[2:]) | (x[:-2] != x[2:])
    return places[is_needed]


def _put_together(parts: Parts, is_whole: np.ndarray) -> Refined:
    """The members whose pieces are all there."""
    order = np.lexsort((parts.start, parts.row))
    order = order[is_whole[parts.row[order]]]
    places = places_in(offsets_of(parts.size)[order], parts.size[order])
    owners = np.repeat(parts.row[order], parts.size[order])
    needed = _are_needed(owners, select(parts.points, places))
    rows, firsts = np.unique(parts.row[order], return_index=True)

    def over_pieces(combine: np.ufunc, column: np.ndarray) -> np.ndarray:
        return combine.reduceat(column[order], firsts)

    return Refined(
        row=rows,
        size=np.bincount(owners[needed], minlength=is_whole.size)[rows],
        error=total_error(
            over_pieces(np.maximum, parts.errors.shape),
            over_pieces(np.add, parts.errors.drift),
            over_pieces(np.maximum, parts.noise),
        ),
        var_error=over_pieces(np.maximum, parts.errors.var),
        points=select(parts.points, places[needed]),
        rank=parts.rank[places[needed]],
    )


def _jobs_between(rows: np.ndarray, wanted: Piece, given: Sequence[Parts]) -> _Jobs:
    """A job for each stretch of these rows that is wanted and not given."""
    row, starts, stops = rows, wanted.start[rows], wanted.stop[rows]
    if given:
        parts = joined(given)
        is_own = np.isin(parts.row, rows)
        row = np.append(rows, parts.row[is_own])
        starts, stops = np.append(starts, parts.stop[is_own]), np.append(stops, parts.start[is_own])
        starts, stops = (ranks[np.lexsort((ranks, row))] for ranks in (starts, stops))
        row = np.sort(row)
    piece = select(wanted, row)._replace(start=starts.astype(np.int32), stop=stops.astype(np.int32))
    return select(_Jobs(row, piece, 0 * row), starts < stops)


def refine(run: Runner, rows: np.ndarray, wanted: Piece, given: Sequence[Parts] = ()) -> Refined:
    """Fit the piece that is `wanted` of some rows, at least one. The uncertified are left out.

    `given` holds the points of any stretches that need no fit.
    """
    certified = []
    for restart in range(_MOST_RESTARTS + 1):
        tighter = wanted._replace(accuracy=wanted.accuracy / 2**restart)
        parts, is_lost = _fit_pieces(run, _jobs_between(rows, tighter, given), wanted)
        is_whole = np.zeros_like(is_lost)
        is_whole[rows] = ~is_lost[rows]
        found = _put_together(joined([*parts, *given]), is_whole)
        # Each piece keeps the accuracy, but the drifts from their rounding add up.
        is_close = found.error <= wanted.accuracy[found.row]
        certified.append(found if is_close.all() else found.take(np.flatnonzero(is_close)))
        if not (rows := found.row[~is_close]).size:
            break
    return joined(certified)
