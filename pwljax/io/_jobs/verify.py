"""Checking an archive against the files that it was made from."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ... import compression
from ..._support.atomic import StrPath
from ..._support.progress import progress
from ...distributions import PWL
from .._archive.container import describe
from .._archive.results import load_kind
from .._formats.table import Integers
from .._layouts.catalogue import GENERIC
from .._layouts.source import Batch, Source
from .._options import ReadOptions
from .._reports.report import margins
from .batches import as_arguments
from .paths import File, Paths, find_tables, tell
from .statistics import ROUNDING, ROUNDING_OF_POINTS, mismatches
from .totals import open_source


@dataclasses.dataclass(frozen=True)
class Verified:
    """What `verify_files` found. It is true if the archive matches its source.

    Attributes:
        names: The archive's members; their positions if they have no names.
        true_error: The error of each, recomputed; NaN for one that the source lacks.
        certified_error: The bound that the archive states for each.
        hashed: Whether each was also compared with the hash of its sample.
        problems: What does not match, by member.
        note: Set if an earlier version made the archive, and read such a source differently.
    """

    names: tuple[str, ...]
    true_error: np.ndarray
    certified_error: np.ndarray
    hashed: np.ndarray
    problems: dict[str, str]
    note: str | None = None

    def __bool__(self) -> bool:
        return not self.problems


def verify_files(archive: StrPath, paths: Paths, **options: Any) -> Verified:
    """Recompute each member's true error from the source files, and compare it with the archive's.

    Each sample's hash, weight and statistics must match too, and neither side may have a member
    that the other lacks. Members are matched by name or, if they have none, by position. The files
    are read as `compress_files` read them, unless `options` (of `read_samples`) say otherwise.
    """
    fits = margins(load_kind(archive, "pwl", purpose="verify"))
    reading = recorded_options(archive, options)
    notes = describe(archive)["notes"]
    files, notices = find_tables(paths, reading)
    check, skipped = _Check(fits), notes.get("skipped", {})
    is_revised = any(file.parts for file in files)
    for file in files:
        if (file.prefix or file.label) not in skipped:
            try:
                with file.named_in_errors():
                    source = open_source(file, reading)
                    check.source(source, skipped)
            except ValueError as error:
                note = _note_on_reading(notes, files)
                raise ValueError(f"{error}. {note}" if note else str(error)) from None
            is_revised |= _is_revised(source)
    if skipped:
        notices.append(f"the archive records {len(skipped):,} skipped members or files")
    tell(notices)
    names, problems = check.names, check.problems
    for position in np.flatnonzero(np.isnan(check.true_error)):
        problems.setdefault(names[position], "is in the archive but not in the source")
    is_revised |= any(problem.startswith("is in the") for problem in problems.values())
    note = _note_on_reading(notes, files) if problems and is_revised else None
    hashed = np.zeros(len(names), bool) if fits.provenance is None else fits.provenance.digest != ""
    return Verified(names, check.true_error, np.asarray(fits.error), hashed, problems, note)


def recorded_options(archive: StrPath, options: Mapping[str, Any]) -> ReadOptions:
    """The options that an archive's source was read with, changed by `options`."""
    recorded = describe(archive)["notes"].get("reading", {})
    # The limits protect whoever is reading now, so an archive cannot lift them.
    return ReadOptions(**{**recorded, "no_limits": False, **options})


class _Check:
    """Holds batches of samples against the fits of the same names, or the same positions."""

    def __init__(self, fits: PWL) -> None:
        self._fits, self._seen = fits, 0
        self.names = fits.names or tuple(map(str, range(len(fits))))
        self._positions = {name: position for position, name in enumerate(self.names)}
        self.true_error = np.full(len(self.names), np.nan)
        self.problems: dict[str, str] = {}

    def source(self, source: Source, skipped: Collection[str]) -> None:
        places = np.flatnonzero([name not in skipped for name in source.names])
        names = source.names
        if not self._fits.names:
            names = [str(self._seen + place) for place in range(len(names))]
            self._seen += len(names)
        positions = np.array([self._positions.get(name, -1) for name in names])
        for place in places[positions[places] < 0]:
            self.problems[names[place]] = "is in the source but not in the archive"
        places = places[positions[places] >= 0]
        with progress(places.size, "Members") as advance:
            for run in source.batches(places):
                batch = source.read(run, stream=True)
                for place in np.setdiff1d(run, batch.places):
                    self.problems[names[place]] = (
                        f"cannot be read: {batch.bad[source.names[place]]}"
                    )
                if batch:
                    self._batch(batch, positions[batch.places])
                advance(run.size)

    def _batch(self, batch: Batch, positions: Integers) -> None:
        fits = self._fits[positions]
        samples, weights = as_arguments(batch)
        self.true_error[positions] = true = compression.verify(samples, fits, weights=weights)
        certified = np.asarray(fits.error)
        beyond = np.flatnonzero(~(true <= certified * (1 + ROUNDING) + ROUNDING_OF_POINTS))
        found = {
            at: f"has a true error of {true[at]:.4g}, above the certified {certified[at]:.4g}"
            for at in beyond.tolist()
        }
        for at, problem in sorted((found | mismatches(batch, fits)).items()):
            self.problems[self.names[positions[at]]] = problem


def _is_revised(source: Source) -> bool:
    """Whether a table has what versions without layouts and roles could misread."""
    roles = source.roles
    if roles.layout.name == "oasis-splt":
        return bool(roles.all("part"))
    return roles.layout is not GENERIC or bool(roles.all("view", "part", "rate", "weight"))


def _note_on_reading(notes: Mapping[str, Any], files: Sequence[File]) -> str | None:
    """What to say of an archive from before readings were recorded, if its source fails."""
    if "sources" not in notes or "readings" in notes:
        return None
    size = sum(path.stat().st_size for file in files if not file.added for path in file.paths)
    same = size == sum(notes["sources"].values())
    return (
        "The archive was made by an earlier version of pwljax, and such a source is now read "
        f"differently. The files {'still have' if same else 'do not have'} the size that it "
        f"records, so they {'need not' if same else 'may also'} have changed. `pwljax inspect` "
        "shows today's reading; compress them again if that is the right one"
    )
