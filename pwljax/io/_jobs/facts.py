"""The tags and facts of all the members of a job, and which of them are totals of the others."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._support.runs import groups_of
from ..._support.text import listing
from ...distributions import Facts, Tags
from .._formats.table import Floats, Integers
from .._layouts import evidence, vocabulary
from .._layouts.description import MEMBER, TAG
from .._layouts.sketches import WIDTH
from .._layouts.sorting import group_starts


class JobMembers(NamedTuple):
    """The tags and facts of a job's members, and which of them are totals.

    Attributes:
        totals: The parts of each total, by its place; None where only its name marks it.
        notices: Possible totals that the values do not settle, and files that repeat each other.
        repeated: A message if two files hold the same losses, so that no sum may take both.
            Otherwise it is empty.
    """

    tags: Tags
    facts: Facts
    totals: dict[int, Integers | None]
    notices: list[str]
    repeated: str


def describe_members(descriptions: Sequence[pa.Table]) -> JobMembers:
    """Join what some tables say of their members, and find the totals among all of them."""
    whole = pa.concat_tables(descriptions, promote_options="default")
    perspectives = whole["perspective"]
    if len({*pc.unique(perspectives).to_pylist()} - {""}) < 2:
        perspectives = pa.repeat("", len(whole))
    joined = pc.binary_join_element_wise(whole["view"], perspectives, "/")
    views = _objects(pc.replace_substring_regex(joined, "^/|/$", ""))
    search = _TotalSearch(whole, [len(each) for each in descriptions], _coded(perspectives)[1])
    facts = Facts.of(
        len(whole),
        basis=_objects(whole["basis"]),
        view=views,
        years=whole["years"].to_numpy(),
        totals=search.totals,
    )
    return JobMembers(tags_of(whole), facts, search.totals, search.notices, search.repeated)


def tags_of(description: pa.Table) -> Tags:
    columns: dict[str, pa.ChunkedArray] = {}
    for heading in description.column_names:
        if heading.startswith((MEMBER, TAG)):
            name, cells = heading.partition(":")[2], description[heading]
            columns[name] = pc.coalesce(columns[name], cells) if name in columns else cells
    return Tags(len(description), {name: _typed(cells) for name, cells in columns.items()})


def _typed(texts: pa.ChunkedArray) -> np.ndarray:
    """Labels become numbers only if nothing is lost, so that `007` stays text."""
    texts = pc.if_else(pc.equal(texts, ""), None, texts)
    plain = pc.match_substring_regex(texts, r"^-?(0|[1-9]\d{0,14})(\.\d+)?(e[-+]?\d\d?)?$")
    for kind in (pa.int64(), pa.float64()) if pc.all(plain).as_py() else ():
        with suppress(pa.ArrowInvalid):
            numbers = texts.cast(kind)
            if len(pc.unique(numbers)) == len(pc.unique(texts)):
                return _objects(numbers)
    return _objects(texts)


def _coded(texts: pa.ChunkedArray | pa.Array) -> tuple[pa.Array, Integers]:
    """The distinct texts, and each row's position among them."""
    whole = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    encoded = whole.dictionary_encode(null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)


def _objects(cells: pa.ChunkedArray) -> np.ndarray:
    """The cells as Python objects, with None for a null. Equal texts share one object."""
    if pa.types.is_string(cells.type) or cells.null_count:
        distinct, codes = _coded(cells)
        return np.array(distinct.to_pylist(), object)[codes]
    return np.asarray(cells.to_numpy().astype(object))


class _TotalSearch:
    """Looks for totals among each table's columns, then its labels, and last among the tables.

    A total is a whole column, label or file, which may hold many members. So the sketches of each
    one's members are added up before they are compared.
    """

    def __init__(self, whole: pa.Table, sizes: list[int], perspectives: Integers) -> None:
        self.totals: dict[int, Integers | None] = {}
        self.notices: list[str] = []
        self.repeated = ""
        self._whole, self._perspectives = whole, perspectives
        self._files = np.repeat(np.arange(len(sizes)), sizes)
        self._sketches = self._read_sketches()
        headings = ["column", *(name for name in whole.column_names if name.startswith(MEMBER))]
        self._axes = {heading: _coded(whole[heading]) for heading in headings}
        self._kinds = [perspectives, *(_coded(whole[name])[1] for name in ("view", "basis"))]
        for start, stop in pairwise(np.cumsum([0, *sizes])):
            for heading in headings if stop - start > 1 else ():
                self._search_table(np.arange(start, stop), heading)
        if len(sizes) > 1:
            self._search_files()

    def _read_sketches(self) -> Floats:
        if "sketch" not in self._whole.column_names:
            return np.zeros((len(self._whole), 0))
        column = self._whole["sketch"]
        rows = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        held = rows.flatten().to_numpy().reshape(-1, WIDTH)
        if not rows.null_count:
            return np.asarray(held)
        sketches = np.zeros((len(rows), WIDTH))
        sketches[np.asarray(rows.is_valid())] = held
        return sketches

    def _added_up(self, places: Integers, codes: Integers) -> tuple[Integers, Floats]:
        """The distinct codes of the members at `places`, and the summed sketch of each code."""
        if places.size == len(self._sketches) and np.all(np.diff(codes) > 0):
            return codes, self._sketches
        places = places[np.argsort(codes[places], kind="stable")]
        starts = group_starts(codes[places])
        found, sketches = codes[places[starts]], self._sketches[places]
        with np.errstate(over="ignore", invalid="ignore"):
            return found, sketches if found.size == places.size else np.add.reduceat(
                sketches, starts
            )

    def _sums(
        self, places: Integers, codes: Integers, names: pa.Array
    ) -> Iterator[tuple[int, Integers]]:
        """Yield the code of each total with the codes of its parts.

        Each perspective, such as gross or net, is searched by itself.
        """
        expected = self._whole["layout_total"][int(places[0])].as_py()
        for group in groups_of(self._perspectives[places]) if self._sketches.size else ():
            found, sketches = self._added_up(places[group], codes)
            for one in evidence.find_sums(sketches):
                total, parts = int(found[one.total]), found[one.parts]
                name, of_parts = names[total].as_py(), names.take(parts).to_pylist()
                if (
                    one.certain
                    or vocabulary.names_total(name)
                    or vocabulary.names_the_whole(name, of_parts)
                    or vocabulary.key(name) == expected != ""
                ):
                    yield total, parts
                else:
                    self.notices.append(
                        f"{name!r} is the sum of {listing(of_parts)}, but as "
                        "all are in proportion it was taken for one more share; if it is their "
                        "total, leave it out of any sum"
                    )

    def _search_table(self, places: Integers, heading: str) -> None:
        names, codes = self._axes[heading]
        if not np.ptp(codes[places]):
            return
        others = [other for name, (_, other) in self._axes.items() if name != heading]
        for total, parts in self._sums(places, codes, names):
            self._mark(places, codes, total, parts, self._kinds + others)
        own = names.take(codes[places])
        pattern = vocabulary.TOTAL_COLUMN if heading == "column" else vocabulary.TOTAL_LABEL
        self._mark_by_name(places, np.asarray(pc.match_substring_regex(own, pattern)))

    def _mark_by_name(self, places: Integers, is_named: np.ndarray) -> None:
        for place in () if is_named.all() else places[is_named].tolist():
            self.totals.setdefault(place, None)

    def _mark(
        self, places: Integers, codes: Integers, total: int, parts: Integers, alike: list[Integers]
    ) -> None:
        """Record each member with the code `total` as a total.

        Its parts are the members that have a code in `parts` and agree with it in each of `alike`.
        """
        places = places[np.isin(codes[places], [total, *parts])]
        for group in groups_of(
            evidence.combined_codes([column[places] for column in alike], places.size)
        ):
            is_total = codes[places[group]] == total
            for place in places[group][is_total].tolist():
                if self.totals.get(place) is None and not is_total.all():
                    self.totals[place] = places[group][~is_total]

    def _search_files(self) -> None:
        everyone, files = np.arange(len(self._whole)), self._files
        names = self._whole["file"].take(np.searchsorted(files, np.arange(files[-1] + 1)))
        is_named = np.array([vocabulary.names_total(name) for name in names.to_pylist()])
        places = everyone[~np.isin(everyone, list(self.totals))]
        for total, parts in self._sums(places, files, names):
            self._mark_file(places, total, parts, names)
        places = everyone[~np.isin(everyone, list(self.totals))]
        for group in groups_of(self._perspectives[places]) if self._sketches.size else ():
            self._search_equal_files(places[group], names)
        self._mark_by_name(everyone, is_named[files])

    def _search_equal_files(self, places: Integers, names: pa.Array) -> None:
        """Find two files whose members have the same sum.

        That happens when one model run is summarized at two levels, and the coarser file is then a
        total of the finer one.
        """
        found, sums = self._added_up(places, self._files)
        order = np.argsort(np.abs(sums).max(axis=1), kind="stable")
        kept = order[0]
        for other in order[1:]:
            if not evidence.are_equal_sums(sums[kept], sums[other]):
                kept = other
                continue
            held = {at: places[self._files[places] == found[at]] for at in (kept, other)}
            fewer, kept = sorted(held, key=lambda at: held[at].size)
            # Files that agree member by member may be two equal lines on one contract, so neither
            # is a total.
            coarse, fine = self._sketches[held[fewer]], self._sketches[held[kept]]
            if coarse.shape != fine.shape or not np.allclose(coarse, fine):
                self._mark_file(places, found[fewer], found[[kept]], names)

    def _mark_file(self, places: Integers, total: int, parts: Integers, names: pa.Array) -> None:
        own = places[self._files[places] == total]
        if evidence.is_unique(
            evidence.combined_codes([kind[own] for kind in self._kinds], own.size)
        ):
            self._mark(places, self._files, total, parts, self._kinds)
            return
        self.repeated = (
            f"the members of {names[total].as_py()!r} add up to the same losses as those of "
            f"{listing(names.take(parts).to_pylist())}, so a sum of all would count them twice"
        )
        self.notices.append(self.repeated)
