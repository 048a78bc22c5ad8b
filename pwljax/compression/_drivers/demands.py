"""The settings of `compress` as the kernel takes them."""

import numpy as np

from ...distributions import Settings
from .._kernel.forced import ExactLevels
from .._kernel.ledger import LedgerHeader
from .._kernel.piece import TO_THE_END, Capacity, Piece
from .._ledgers.atoms import AtomRanks

TINY = Capacity(intervals=32, window=4, forced_knots=10, survey_steps=64, atoms=4)
_SMALL = Capacity(intervals=64, window=5)
_USUAL = Capacity(intervals=88, window=6)
_ROOMY = Capacity(intervals=128, window=7)
_FOR_VAR = _ROOMY._replace(bounds_var=True)
# The tiny kernel takes a member that is mostly atoms, such as zero, up to this many other values.
# Beside zeros alone they must form one tail.
_MOST_FOR_TINY, _FINEST_FOR_TINY = 72, 1e-3
# The numbers of values from which a member with one tail, and one with two, need the next size.
# Exact levels take some of the room.
_LONG, _LONG_WITH_LEVELS = (2**14, 2**15), (2**13, 2**9)
_FEW_LEVELS = 8


def capacity_for(settings: Settings) -> Capacity:
    """The one capacity for a device, where launches cost more than arithmetic."""
    return Capacity() if settings.var_accuracy is None else _FOR_VAR


def capacities_for(
    headers: LedgerHeader, atoms: AtomRanks, settings: Settings, *, weighted: bool
) -> dict[Capacity, np.ndarray]:
    """For the host: the members that suit each capacity, each judged by itself.

    The kernel takes most of a short member's time, and most of its intervals go to the tails.
    """
    levels, everyone = (
        len(settings.exact_var + settings.exact_tvar),
        np.ones(headers.size.size, bool),
    )
    if settings.var_accuracy is not None:
        return {_FOR_VAR: everyone}
    usual, roomy = (
        size._replace(eases_pins=True, forced_knots=48) if levels <= _FEW_LEVELS else size
        for size in (_USUAL, _ROOMY)
    )
    if weighted:
        return {roomy: everyone}
    one_tail = np.abs(headers.excess) > 0.6 * headers.spread
    values = headers.size - headers.zeros
    is_long = values >= np.where(one_tail, *(_LONG_WITH_LEVELS if levels else _LONG))
    in_atoms = np.bincount(atoms.member, atoms.stop - atoms.start, everyone.size)
    is_tiny = headers.size - in_atoms <= np.minimum(in_atoms, _MOST_FOR_TINY)
    is_tiny &= one_tail | (in_atoms > headers.zeros)
    is_tiny &= not levels and settings.accuracy >= _FINEST_FOR_TINY and settings.wasserstein is None
    return {
        TINY: is_tiny,
        _SMALL: one_tail & ~is_long & ~is_tiny,
        usual: (one_tail == is_long) & ~is_tiny,
        roomy: ~one_tail & is_long & ~is_tiny,
    }


def levels_of(settings: Settings) -> ExactLevels:
    """The exact levels, padded to one of a few sizes."""
    levels = settings.exact_var + settings.exact_tvar
    size = next(size for size in (_FEW_LEVELS, 32, 256, 2048) if size >= len(levels))
    padded = np.append(levels, np.full(size - len(levels), np.nan))
    return ExactLevels(padded, np.arange(size) < len(settings.exact_var))


def whole_pieces(count: int, settings: Settings) -> Piece:
    """For each of some members, all of it as one piece."""
    return Piece(
        start=np.zeros(count, np.int32),
        stop=np.full(count, TO_THE_END, np.int32),
        accuracy=np.full(count, settings.accuracy),
        var_accuracy=np.full(count, settings.var_accuracy or np.inf),
        cap=np.full(count, np.inf),
        density=np.ones(count),
    )
