"""Fitting the members of one book on the host."""

import functools
import operator
from collections.abc import Callable, Sequence

import jax
import numpy as np

from ..._support.cpu import count_threads, in_threads
from ..._support.runs import joined, offsets_of
from ...distributions import Settings
from .._fits import Fits
from .._kernel.arrays import select
from .._kernel.forced import ExactLevels
from .._kernel.ledger import Columns, LedgerHeader
from .._kernel.piece import Capacity, Piece, PieceFit
from .._ledgers.atoms import AtomTable
from .._ledgers.book import Book, BookEntries
from .demands import TINY, capacities_for, levels_of, whole_pieces
from .host_kernel import LANES, TURNS, fit_in_turns
from .refinement import Refined, refine
from .unfitted import inner_atoms, thin_tails
from .wasserstein import refined_within_distance

_Kernel = tuple[bool, Capacity]  # whether its ledgers are weighted, and its size
_used_kernels: set[_Kernel] = set()


def _run(
    columns: Columns,
    headers: LedgerHeader,
    atoms: AtomTable,
    exact: ExactLevels,
    capacity: Capacity,
    rows: np.ndarray,
    pieces: Piece,
) -> PieceFit:
    outcomes = []
    if capacity == TINY:
        exact = select(exact, slice(1))  # It is given no levels, and each unused one takes time.
    for first in range(0, rows.size, TURNS * LANES):
        count = min(rows.size - first, TURNS * LANES)
        jobs = first + np.minimum(np.arange(TURNS * LANES), count - 1)
        piece = select(pieces, jobs)
        following = atoms.following(rows[jobs], piece.start, capacity.atoms)
        lanes = select(headers, rows[jobs]), piece, following
        turns = np.int32(-(-count // LANES))
        outcome = fit_in_turns(columns, lanes, exact, turns, capacity=capacity)
        outcomes.append(select(jax.tree.map(np.asarray, outcome), slice(count)))
    return joined(outcomes)


def _unscaled(found: Refined, entries: BookEntries) -> Fits:
    entries, x = select(entries, found.row), found.points.x
    error, var_error = found.error + entries.extra_error, found.var_error
    ends = np.abs([entries.sources.minimum, entries.sources.maximum])
    # The kernel reads a subnormal number as zero, which may lie outside the range.
    if entries.exponent.any() or ((ends > 0) & (ends < 2.0**-1000)).any():
        exponent, least, most = (
            np.repeat(column, found.size)
            for column in (entries.exponent, entries.sources.minimum, entries.sources.maximum)
        )
        x = np.ldexp(x, -exponent).clip(least, most)
        # Subnormal numbers hold fewer digits than the kernel gave.
        moved = np.abs(np.ldexp(x, exponent) - found.points.x)
        moved = np.maximum.reduceat(moved, offsets_of(found.size)[:-1])
        with np.errstate(divide="ignore"):
            moved = np.divide(3 * moved, entries.header.spread, out=moved, where=moved > 0)
        error, var_error = error + moved, var_error + moved
    return Fits(
        entries.member, found.size, error, var_error, entries.sources, found.points._replace(x=x)
    )


def _jobs_of(book: Book, settings: Settings) -> dict[_Kernel, Callable[[], Fits]]:
    """For each kernel that the book's members need, the work of fitting them. Clears the book."""
    if not book.members:
        return {}
    entries, atoms = book.contents()
    wanted = whole_pieces(book.members, settings)
    book.clear()
    run = functools.partial(
        _run, book.columns, entries.header, AtomTable(atoms), levels_of(settings)
    )
    if book.weighted:
        steps, is_usable = thin_tails(book.columns, entries.header)
    else:
        steps = inner_atoms(book.columns, entries.header, atoms)
        is_usable = np.ones(entries.member.size, bool)

    def fit_rows(capacity: Capacity, rows: np.ndarray) -> Fits:
        fit = functools.partial(refine, functools.partial(run, capacity), given=steps)
        if settings.wasserstein is None:
            found = fit(rows, wanted)
        else:
            found = refined_within_distance(
                fit, rows, wanted, book.columns, entries, settings.wasserstein
            )
        fits = _unscaled(found, entries)
        is_close = (fits.error <= settings.accuracy) & (
            fits.var_error <= wanted.var_accuracy[found.row]
        )
        return fits if is_close.all() else fits.take(np.flatnonzero(is_close))

    capacities = capacities_for(entries.header, atoms, settings, weighted=book.weighted)
    return {
        (book.weighted, capacity): functools.partial(fit_rows, capacity, rows)
        for capacity, suits in capacities.items()
        if (rows := np.flatnonzero(suits & is_usable)).size
    }


def fit_books(books: Sequence[Book], settings: Settings) -> list[Fits]:
    """The members that could be certified. The books, at most one of each kind, are then empty."""
    jobs = {kernel: job for book in books for kernel, job in _jobs_of(book, settings).items()}
    # Kernels that may still have to be compiled are compiled at the same time.
    threads = 1 if _used_kernels.issuperset(jobs) else count_threads() + 1
    fitted = list(in_threads(operator.call, list(jobs.values()), threads))
    _used_kernels.update(jobs)
    return fitted


def fit_book(book: Book, settings: Settings) -> list[Fits]:
    """`fit_books` of one book."""
    return fit_books([book], settings)
