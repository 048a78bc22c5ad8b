"""Finding the repeated values that a fit must keep, and handing each piece the next few."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...distributions import Settings
from .._kernel.arrays import count_up_to, first_places, pick
from .._kernel.forced import Spans
from .._kernel.ledger import Columns, Ledger, LedgerHeader, levels
from .._kernel.piece import ATOMS_PER_PIECE

LEAST_ATOM_SHARE = 1e-6


class AtomRanks(NamedTuple):
    """On the host: the ranks at which each atom starts and stops, in its member's ledger."""

    member: np.ndarray
    start: np.ndarray
    stop: np.ndarray


def atom_share(settings: Settings) -> float:
    """The share of the weight from which a repeated value is kept exact."""
    return 2.0 if settings.atoms is None else max(settings.atoms, LEAST_ATOM_SHARE)


def least_mass(xp: Any, share: Any, lightest: Any) -> Any:
    """The probability of the lightest atom, which is at least that of two light values."""
    rounding = max(1e-9, 8 * float(np.finfo(lightest.dtype).eps))
    return xp.maximum(share, 2 * lightest) * (1 - rounding)


def runs_in(values: np.ndarray, is_heavy: np.ndarray | None = None) -> AtomRanks:
    """The runs of equal values in sorted rows, and the single values that are heavy."""
    width = values.shape[1]
    follows = np.zeros(values.size + 1, bool)
    np.equal(values.ravel()[1:], values.ravel()[:-1], out=follows[1:-1])
    follows[::width] = False
    opens, closes = follows[1:] > follows[:-1], follows[1:] < follows[:-1]
    if is_heavy is not None:
        alone = is_heavy.ravel() > (follows[1:] | follows[:-1])
        opens, closes = opens | alone, closes | alone
    member, start = np.divmod(np.flatnonzero(opens), width)
    return AtomRanks(member, start, np.flatnonzero(closes) + 1 - member * width)


def weighted_atoms(
    columns: Columns, size: np.ndarray, mass: np.ndarray, least: np.ndarray
) -> AtomRanks:
    """The atoms of ledgers in rows, whose cells have the probabilities `mass`."""
    # A bin's lower bound can be the value of the atom under it.
    is_flat = columns.low == columns.high
    runs = runs_in(np.where(is_flat, columns.low, np.nan), (mass >= least[:, None]) & is_flat)
    runs = runs._replace(stop=np.minimum(runs.stop, size[runs.member]))
    first, last = (runs.member, runs.start), (runs.member, runs.stop - 1)
    by_below, by_above = (
        np.abs(level[last] - level[first]) for level in (columns.below, columns.above)
    )
    masses = mass[last] + np.where(columns.below[last] <= 0.5, by_below, by_above)
    is_atom = (masses >= least[runs.member]) & (runs.start < runs.stop)
    return AtomRanks(*(column[is_atom] for column in runs))


class AtomTable:
    """Atoms in order, for looking up those that follow a rank."""

    def __init__(self, atoms: AtomRanks) -> None:
        keys = self._key(atoms.member, atoms.stop)
        order = np.argsort(keys)
        self._keys = keys[order]
        self._atoms = AtomRanks(
            *(np.append(column[order], -1).astype(np.int32) for column in atoms)
        )

    @staticmethod
    def _key(member: np.ndarray, rank: np.ndarray) -> np.ndarray:
        return (member.astype(np.int64) << 32) + rank

    def following(
        self, member: np.ndarray, rank: np.ndarray, count: int = ATOMS_PER_PIECE
    ) -> Spans:
        """For each member and rank, the first atoms that reach beyond it."""
        first = np.searchsorted(self._keys, self._key(member, rank), side="right")
        places = np.minimum(first[:, None] + np.arange(count), self._keys.size)
        places = np.where(self._atoms.member[places] == member[:, None], places, -1)
        return Spans(self._atoms.start[places], self._atoms.stop[places])


def span_probabilities(ledger: Ledger, spans: Spans) -> Array:
    """On a device: the probability of each span."""
    (p, q), (next_p, next_q) = levels(ledger, spans.start), levels(ledger, spans.stop)
    return jnp.where(spans.stop > 0, jnp.where(next_p <= 0.5, next_p - p, q - next_q), 0)


def atoms_on_device(columns: Columns, header: LedgerHeader, least: Array, count: int) -> Spans:
    """The first `count` atoms of one sorted member."""
    values, cell = columns.low, jnp.arange(columns.low.size, dtype=jnp.int32)
    differs = values[1:] != values[:-1]
    start = jax.lax.cummax(jnp.where(jnp.append(True, differs), cell, 0))
    closes = (jnp.append(differs, True) & (cell < header.size)) | (cell == header.size - 1)
    if columns.below is None:
        # The mass is judged by the count, since a difference of float32 levels would blur it.
        is_heavy = cell + 1 - start >= least * header.size
    else:
        is_heavy = span_probabilities(Ledger(columns, header), Spans(start, cell + 1)) >= least
    last = first_places(closes & is_heavy, count)
    found = last < values.size
    return Spans(jnp.where(found, start[last], -1), jnp.where(found, last + 1, -1))


def atoms_at_the_ends(columns: Columns, header: LedgerHeader, least: Array) -> Spans:
    """On a device: the atoms of a binned member, whose least and greatest values have own bins."""
    first = jnp.stack([0 * header.size, header.size - 1])
    ends = Spans(first, first + 1)
    is_atom = span_probabilities(Ledger(columns, header), ends) >= least
    places = first_places(is_atom, 2)
    return Spans(*(pick(jnp.append(end, -1), places) for end in ends))


def following_on_device(table: Spans, member: Array, rank: Array) -> Spans:
    """As `AtomTable.following`, for one member of a table that is padded with -1."""
    stops = table.stop[member]
    first = count_up_to(jnp.where(stops < 0, np.iinfo(np.int32).max, stops), rank)
    places = first + jnp.arange(ATOMS_PER_PIECE)
    return Spans(*(end.at[member, places].get(mode="fill", fill_value=-1) for end in table))
