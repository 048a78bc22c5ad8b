"""Opening an archive, and choosing some of its members by name and by tag."""

import contextlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..._support.errors import InputError
from ..._support.spelling import option
from ..._support.text import names_or_places
from ..._support.wildcards import expand_paths
from ...distributions import PWC, PWL, Discrete, Facts, Tags, chosen_where
from .._layouts.vocabulary import find_names
from .._options import ReadOptions
from .container import describe, is_archive
from .kinds import margins
from .results import load, load_kind

# Names or patterns, such as "motor,fire" or ["* AEP"].
Members = str | Sequence[str] | None
# The values to keep of each tag: {"region": ["JP", "US"]}, or as typed, "region=JP,US".
Where = Mapping[str, Any] | str | Sequence[str] | None

# The kinds of archive that hold an ordinary fit for each member.
KINDS_OF_FITS = ("pwl", "joint")


@dataclass(frozen=True)
class Chosen:
    """Some or all of the members of a result.

    Attributes:
        result: The whole result, as `load` gives it.
        path: Its archive, or None if it was given in memory.
        fits: The chosen members, as one row of fits.
        names: Their names. Members without names go by their positions in the result.
        places: Their positions among the result's margins.
        is_whole: Whether these are all the members, in their own order.
    """

    result: Any
    path: Path | None
    fits: PWL
    names: list[str]
    places: np.ndarray
    is_whole: bool = True

    @cached_property
    def header(self) -> dict[str, Any]:
        return {} if self.path is None else describe(self.path)

    @property
    def bases(self) -> list[str]:
        return self.fits._facts.basis.tolist()

    @property
    def separate(self) -> PWL | Discrete:
        """The chosen members as separate risks.

        A `Discrete` is not converted to fits, because its prices would then lose their bounds.
        """
        held = self.result
        if isinstance(held, Discrete) and not held.joint and len(held.batch_shape) == 1:
            return held if self.is_whole else held[self.places]
        return self.fits

    def take(self, places: Sequence[int] | np.ndarray) -> Self:
        places = np.asarray(places, int)
        if np.array_equal(places, np.arange(len(self.names))):
            return self
        names = [self.names[place] for place in places]
        return replace(
            self, fits=self.fits[places], names=names, places=self.places[places], is_whole=False
        )

    def matching(self, members: Members, where: Where) -> Self:
        return self.take(matching_places([self], members, where)) if members or where else self

    def find(self, names: Sequence[str]) -> np.ndarray:
        """The position of each name among these members, or -1 if it is not here."""
        places = {name: place for place, name in enumerate(self.names)}
        return np.array([places.get(name, -1) for name in names], int)

    def named(self, names: Sequence[str]) -> Self:
        """Those of `names` that are here, in that order."""
        places = self.find(names)
        return self.take(places[places >= 0])


def paths_among(*sources: Any) -> list[Path]:
    """The sources that are names of files, and not results in memory."""
    return [Path(each).expanduser() for each in sources if isinstance(each, str | os.PathLike)]


def archives_and_others(paths: Iterable[Path]) -> tuple[list[Path], list[Path]]:
    """Expand wildcards, and split the paths into archives and everything else."""
    archives, others = [], []
    for path in paths:
        matches = []
        # A path that matches nothing is left to the reader of losses. That reports a missing file,
        # and knows that "-" is a pipe.
        with contextlib.suppress(FileNotFoundError):
            matches = expand_paths([path])
        found = [each for each in matches if each.is_file() and is_archive(each)]
        archives += found
        others += [each for each in matches if each not in found] if found else [path]
    return archives, others


def choose(
    source: Any, members: Members = None, where: Where = None, *, needs_fits_for: str | None = None
) -> Chosen:
    """Open an archive, or take a result, and keep the members that match both conditions.

    With `needs_fits_for`, which names the purpose, an archive of trees or scenarios is refused.
    """
    path = next(iter(paths_among(source)), None)
    if path is None:
        result = source
    elif needs_fits_for:
        result = load_kind(path, *KINDS_OF_FITS, purpose=needs_fits_for)
    else:
        result = load(path)
    fits = margins(result)
    # A tree holds no facts, so the command that saves one writes its basis in the notes.
    basis = describe(path)["notes"].get("basis") if path and isinstance(result, PWC) else None
    if basis in ("aep", "oep", "event"):
        fits = fits._replace(facts=fits._facts.replace(basis=basis))
    whole = Chosen(result, path, fits, names_or_places(fits.names, len(fits)), np.arange(len(fits)))
    return whole.matching(members, where)


def matching_places(parts: Sequence[Chosen], members: Members, where: Where) -> np.ndarray:
    """The positions of the members that match, with the parts laid end to end.

    They come in the order of `members`. A name or a tag needs to be in only one of the parts.
    """
    names = [name for part in parts for name in part.names]
    places = np.arange(len(names))
    if members:
        distinct = list(dict.fromkeys(names))
        found = find_names(distinct, patterns_of(members), option("members"), "member")
        ranks = {distinct[at]: rank for rank, at in enumerate(found)}
        rank = np.array([ranks.get(name, -1) for name in names])
        places = np.argsort(rank, stable=True)[np.sum(rank < 0) :]
    if where:
        tags = Tags.joined([part.fits._tags for part in parts])
        facts = Facts.joined([part.fits._facts for part in parts])
        places = places[np.isin(places, chosen_where(tags, facts, _conditions(where, tags)))]
        if not places.size:
            both = f" and {option('members')}" if members else ""
            raise InputError(f"no member matches all of {option('where')}{both}")
    return places


def matching_names(parts: Sequence[Chosen], members: Members, where: Where) -> list[str]:
    """The names that match in any of the parts, so that a changed tag does not lose a member."""
    names = [name for part in parts for name in part.names]
    return list(dict.fromkeys(names[place] for place in matching_places(parts, members, where)))


def split_conditions(chosen: Chosen, where: Where) -> tuple[dict[str, Any], dict[str, Any]]:
    """The conditions on the members' tags and facts, and those on anything else."""
    known = {name.casefold() for name in (*chosen.fits._tags.columns, "basis", "view", "years")}
    conditions = _conditions(where, chosen.fits._tags)
    on_tags = {name: values for name, values in conditions.items() if name.casefold() in known}
    typed = ReadOptions(where=where).where  # type: ignore[arg-type]
    return on_tags, {name: values for name, values in typed.items() if name not in on_tags}


def patterns_of(members: Members) -> list[str]:
    return [members] if isinstance(members, str) else [str(each) for each in members or ()]


def _conditions(where: Where, tags: Tags) -> dict[str, Any]:
    """The values to keep, by tag.

    In text, commas separate the values, unless some member's tag is the whole text, commas and all.
    """
    if isinstance(where, Mapping):
        return dict(where)
    conditions: dict[str, list[str]] = {}
    for tag, texts in ReadOptions(where=where).where.items():  # type: ignore[arg-type]
        held = set(tags.columns.get(tag, ()))
        conditions[tag] = [
            value
            for text in texts
            for value in ([text] if text in held else map(str.strip, text.split(",")))
        ]
    return conditions
