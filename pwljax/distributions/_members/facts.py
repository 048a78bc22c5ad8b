"""What is known of each member: its basis, its view, its years and, for a total, its parts.

Each member has a key, a number that identifies it even after a rename. The members that are
compressed together form a book, and have consecutive keys. So a total can list its parts as a few
runs of keys, however many parts it has.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xxhash

from ..._support.errors import InputError
from ..._support.runs import places_in

_BASIS_WORDS = {
    "aep": "annual aggregate (AEP)",
    "oep": "largest event of a year (OEP)",
    "event": "per event",
    "oep_sum": "sum of annual maxima (not an OEP)",
    "": "",
}
# Stands for the parts of a member that is known to be a total, but not of which members.
UNKNOWN_PARTS = b""


def new_key(*seeds: bytes) -> int:
    """A positive key made from the seeds, small enough for a book's other keys to follow it."""
    return 1 + (xxhash.xxh3_64_intdigest(b"\0".join(seeds)) >> 2)


def packed_keys(keys: np.ndarray, *others: bytes) -> bytes:
    """The union of some keys and of others that are packed already, as bytes.

    Each run of consecutive keys is stored as its first key and the key after its last.
    """
    starts, stops = np.concatenate(
        [np.column_stack([keys, keys + 1]), *map(unpacked_runs, others)]
    ).T
    order = np.argsort(starts)
    starts, stops = starts[order], np.maximum.accumulate(stops[order])
    is_gap = starts[1:] > stops[:-1]
    runs = np.append(starts[:1], starts[1:][is_gap]), np.append(stops[:-1][is_gap], stops[-1:])
    return np.column_stack(runs).astype("<i8").tobytes()


def unpacked_runs(parts: bytes) -> np.ndarray:
    """The runs that `packed_keys` made, `(runs, 2)`."""
    return np.frombuffer(parts, "<i8").reshape(-1, 2)


def check_parts(parts: bytes) -> None:
    """Refuse bytes that `packed_keys` cannot have made."""
    if len(parts) % 16 or np.any(np.diff(unpacked_runs(parts).ravel(), prepend=0) <= 0):
        raise InputError("the parts of a total are not runs of rising keys")


def _without_subtotals(places: Any, totals: Mapping[int, Any]) -> np.ndarray:
    """These places, with each subtotal among them replaced by its own parts."""
    places = np.asarray(places, np.intp)
    inner = [place for place in places.tolist() if totals.get(place) is not None]
    nested = [_without_subtotals(totals[place], totals) for place in inner]
    return np.concatenate([places[~np.isin(places, inner)], *nested])


def _column(values: Any, count: int, dtype: Any) -> np.ndarray:
    return np.array(np.broadcast_to(np.asarray(values, dtype).ravel(), count))


@dataclasses.dataclass(frozen=True, eq=False)
class Facts:
    """Read-only columns with a row for each member, in C order.

    Attributes:
        basis: "aep", "oep", "event", "oep_sum" for a sum of annual maxima, or "" if unknown.
        view: Which of several alternatives the member is, such as "gross"; or "".
        years: How many years its losses cover, or 0 if that is unknown.
        key: Its identity, which its copies share.
        parts: For a total, the `packed_keys` keys of its parts, or `UNKNOWN_PARTS`. Otherwise None.
    """

    basis: np.ndarray
    view: np.ndarray
    years: np.ndarray
    key: np.ndarray
    parts: np.ndarray

    def __post_init__(self) -> None:
        for column in vars(self).values():
            column.flags.writeable = False

    @classmethod
    def of(
        cls,
        count: int,
        basis: Any = "",
        view: Any = "",
        years: Any = 0,
        totals: Mapping[int, Any] | None = None,
        source: str = "",
    ) -> "Facts":
        """The facts of `count` new members.

        Args:
            count: How many members there are.
            basis, view, years: Each is one value for all members, or a value for each.
            totals: For the place of each total, the places of its parts. None in place of the parts
                means all the other members of its basis and view.
            source: Seeds the provisional keys, so that members from different sources differ until
                `as_one_book` gives them their final keys.
        """
        keys = new_key(source.encode(errors="replace")) + np.arange(count)
        parts = np.full(count, None)
        for place, held in (totals := totals or {}).items():
            parts[place] = (
                UNKNOWN_PARTS
                if held is None
                else packed_keys(keys[_without_subtotals(held, totals)])
            )
        blank = np.full(count, "", object)
        return cls(blank, blank, 0 * keys, keys, parts).replace(basis, view, years)

    @classmethod
    def joined(cls, tables: Sequence["Facts"]) -> "Facts":
        columns = zip(*(vars(table).values() for table in tables), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return self.key.size

    @property
    def is_total(self) -> np.ndarray:
        return np.not_equal(self.parts, np.array(None))

    @property
    def common_basis(self) -> str:
        """The basis that all members have, or "" if they differ."""
        return self.basis[0] if len(set(self.basis.tolist())) == 1 else ""

    def take(self, places: Any) -> "Facts":
        """The rows at these places, which may repeat."""
        places = np.asarray(places, np.intp).ravel()
        return Facts(*(column[places] for column in vars(self).values()))

    def replace(self, basis: Any = None, view: Any = None, years: Any = None) -> "Facts":
        """A copy with other values of these facts: one for all, or one for each member."""
        given = {"basis": (basis, object), "view": (view, object), "years": (years, np.int64)}
        changes = {
            name: _column(values, len(self), dtype)
            for name, (values, dtype) in given.items()
            if values is not None
        }
        if basis is not None and (odd := set(changes["basis"].tolist()) - _BASIS_WORDS.keys()):
            raise InputError(f"{odd.pop()!r} is not a basis")
        return dataclasses.replace(self, **changes)

    def is_part_of(self, total: int) -> np.ndarray:
        """A mask of the members that are parts of the total at the place `total`.

        A total with `UNKNOWN_PARTS` is taken to hold every member that is not a total itself, and
        whose basis and view do not contradict its own.
        """
        if self.parts[total] != UNKNOWN_PARTS:
            return (
                np.searchsorted(unpacked_runs(self.parts[total]).ravel(), self.key, "right") % 2
                == 1
            )
        is_part = ~self.is_total
        for column in (self.basis, self.view):
            if column[total]:
                is_part &= (column == column[total]) | (column == "")
        return is_part

    def as_one_book(self, *figures: Any) -> "Facts":
        """The same members with their final keys, and with each total's parts listed by those keys.

        The keys are a hash of `figures`, which have a row for each member and are usually the means
        and standard deviations. So the same samples get the same keys whenever they are compressed,
        with or without a total beside them. Other samples get other keys, even under the same
        names.
        """
        is_total = self.is_total
        # The last bits of a mean depend on the order in which it was summed, so they are dropped.
        rows = np.column_stack([np.reshape(each, (len(self), -1)) for each in figures])
        rough = (rows.astype("<f8").view("<i8") + 2**23) >> 24
        seed = rough if is_total.all() else rough[~is_total]
        keys = np.empty(len(self), np.int64)
        keys[np.argsort(is_total, stable=True)] = new_key(seed.tobytes()) + np.arange(len(self))
        parts, order = self.parts.copy(), np.argsort(self.key)
        in_order = self.key[order]
        for total in np.flatnonzero(is_total).tolist():
            # Searching for the runs, and not for every member, keeps many subtotals quick.
            first, after = np.searchsorted(in_order, unpacked_runs(parts[total]).T)
            held = (
                order[places_in(first, after - first)] if parts[total] else self.is_part_of(total)
            )
            parts[total] = packed_keys(keys[held])
        return dataclasses.replace(self, key=keys, parts=parts)

    def leaves(self, places: np.ndarray) -> bytes:
        """The `parts` of a sum of these members. A total among them is replaced by its parts."""
        parts = self.parts[places]
        has_parts = parts.astype(bool)
        return packed_keys(self.key[places][~has_parts], *parts[has_parts])


def basis_words(basis: str | Facts | Iterable[str]) -> str:
    """A basis in the words of a heading, or the bases of a batch. Empty if nothing is known."""
    bases = (
        basis.basis if isinstance(basis, Facts) else [basis] if isinstance(basis, str) else basis
    )
    words = [_BASIS_WORDS[each] for each in dict.fromkeys(bases)]
    if len(words) < 2:
        return "".join(words)
    return "mixed bases: " + ", ".join(word or "not stated" for word in words)
