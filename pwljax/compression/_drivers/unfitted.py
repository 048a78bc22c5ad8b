"""The stretches of members that need no kernel, because their points are the sample's own steps."""

import numpy as np

from .._fits import FlatPoints
from .._kernel.arrays import select
from .._kernel.certificate import Certificate
from .._kernel.ledger import Columns, LedgerHeader
from .._kernel.piece import TO_THE_END
from .._ledgers.atoms import AtomRanks
from .._ledgers.steps import THINNEST_FITTED, body_of, steps_between
from .refinement import Parts


def _exact_parts(
    headers: LedgerHeader, stretches: AtomRanks, points: FlatPoints, ranks: np.ndarray
) -> Parts:
    """Stretches that each have the same number of points, and no error but the ledger's noise."""
    row, start, stop = stretches
    return Parts(
        row=row,
        start=start,
        stop=np.where(stop < headers.size[row], stop, TO_THE_END),
        size=np.full(row.size, ranks.size // row.size),
        errors=Certificate(*np.zeros((3, row.size))),
        noise=headers.noise[row],
        points=points,
        rank=ranks,
    )


def thin_tails(columns: Columns, headers: LedgerHeader) -> tuple[list[Parts], np.ndarray]:
    """Of weighted ledgers: the tails that are too thin for the kernel, and the usable rows."""
    parts, is_usable = [], np.ones(headers.size.size, bool)
    second = headers.offset + np.minimum(headers.size - 1, 1)
    last = headers.offset + headers.size - 1
    is_thin = np.minimum(columns.below[second], columns.above[last]) < THINNEST_FITTED
    for row in np.flatnonzero(is_thin & (headers.size > 1)):
        member = select(columns, slice(headers.offset[row], last[row] + 1))
        first, stop = body_of(member.below, member.above)
        for tail in ((0, first), (stop, headers.size[row])):
            steps = steps_between(member, *tail)
            is_usable[row] &= steps is not None
            if steps is not None and tail[0] < tail[1]:
                parts.append(_exact_parts(headers, AtomRanks(*np.atleast_1d(row, *tail)), *steps))
    return parts, is_usable


def inner_atoms(columns: Columns, headers: LedgerHeader, atoms: AtomRanks) -> list[Parts]:
    """Of equally likely values: the atoms that border only on other atoms or on the sample's ends.

    No segment of a fit can reach them. They are most of a sample that has few distinct values.
    """
    member, start, stop = select(atoms, np.lexsort((atoms.start, atoms.member)))
    meets_next = (member[1:] == member[:-1]) & (start[1:] == stop[:-1])
    is_inner = np.append(False, meets_next)[: member.size] | (start == 0)
    is_inner &= np.append(meets_next, False)[: member.size] | (stop == headers.size[member])
    if not is_inner.any():
        return []
    inner = select(AtomRanks(member, start, stop), is_inner)
    own = select(headers, inner.member)
    zeros_under = np.clip(inner.start - own.first_zero, 0, own.zeros)
    values = columns.low.take(own.offset + inner.start - zeros_under, mode="clip")
    is_zero = (inner.start == own.first_zero) & (own.zeros > 0)
    # The kernel reads a subnormal number as zero, and these points must rise with its own.
    values[is_zero | (np.abs(values) < np.finfo(float).tiny)] = 0
    ranks, size = np.stack([inner.start, inner.stop], axis=1).ravel(), own.size.repeat(2)
    points = FlatPoints(values.repeat(2), ranks / size, (size - ranks) / size)
    return [_exact_parts(headers, inner, points, ranks)]
