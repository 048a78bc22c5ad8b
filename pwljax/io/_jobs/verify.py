"""Checking an archive against the files that it was made from."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ... import compression
from ..._support.atomic import StrPath
from ..._support.progress import progress
from ..._support.samples import checked_block
from ...distributions import PWL, Digest
from .._archive.container import describe
from .._archive.results import load_kind
from .._layouts.source import BadMember, Member, Source
from .._options import ReadOptions
from .._reports.report import margins
from .batches import as_arguments
from .paths import Paths, find_files, tell

# Sums of the same values in another order differ by less than this share of their size.
_ROUNDING = 1e-9
_ROUNDING_OF_POINTS = 1e-13


@dataclasses.dataclass(frozen=True)
class Verified:
    """What `verify_files` found. It is true if the archive matches its source.

    Attributes:
        names: The archive's members; their positions if they have no names.
        true_error: The error of each, recomputed; NaN for one that the source lacks.
        certified_error: The bound that the archive states for each.
        hashed: Whether each was also compared with the hash of its sample.
        problems: What does not match, by member.
    """

    names: tuple[str, ...]
    true_error: np.ndarray
    certified_error: np.ndarray
    hashed: np.ndarray
    problems: dict[str, str]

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
    skipped = describe(archive)["notes"].get("skipped", {})
    names = fits.names or tuple(map(str, range(len(fits))))
    positions = {name: position for position, name in enumerate(names)}
    true_error, means = np.full(len(names), np.nan), np.asarray(fits.mean())
    problems: dict[str, str] = {}
    seen = 0
    with progress(len(names), "Members") as advance:
        for batch in _batches(paths, reading, skipped):
            members, places = [], []
            for member in batch:
                name = member.name if fits.names else str(seen)
                seen += 1
                if name not in positions:
                    problems[name] = "is in the source but not in the archive"
                elif isinstance(member, BadMember):
                    problems[name] = f"cannot be read: {member.reason}"
                else:
                    members.append(dataclasses.replace(member, name=name))
                    places.append(positions[name])
            if members:
                samples, weights = as_arguments(members)
                true_error[places] = compression.verify(samples, fits[places], weights=weights)
            for member, place in zip(members, places, strict=True):
                true, certified = true_error[place], fits.error[place]
                if mismatch := _mismatch(member, fits, place, means[place]):
                    problems[member.name] = mismatch
                elif not true <= certified * (1 + _ROUNDING) + _ROUNDING_OF_POINTS:
                    problems[member.name] = (
                        f"has a true error of {true:.4g}, above the certified {certified:.4g}"
                    )
            advance(len(members))
    for position in np.flatnonzero(np.isnan(true_error)):
        problems.setdefault(names[position], "is in the archive but not in the source")
    hashed = np.zeros(len(names), bool) if fits.provenance is None else fits.provenance.digest != ""
    return Verified(names, true_error, np.asarray(fits.error), hashed, problems)


def recorded_options(archive: StrPath, options: Mapping[str, Any]) -> ReadOptions:
    """The options that an archive's source was read with, changed by `options`."""
    recorded = describe(archive)["notes"].get("reading", {})
    # The limits protect whoever is reading now, so an archive cannot lift them.
    return ReadOptions(**{**recorded, "no_limits": False, **options})


def _batches(
    paths: Paths, reading: ReadOptions, skipped: Collection[str]
) -> Iterator[list[Member | BadMember]]:
    files, notices = find_files(paths)
    for file in files:
        if file.prefix in skipped:
            continue
        with file.named_in_errors():
            source = Source(file.path, reading, file.prefix)
            for batch in source.batches([s for s in source.slots if s.name not in skipped]):
                yield source.read(batch, stream=True)
    if skipped:
        notices.append(f"the archive records {len(skipped):,} skipped members or files")
    tell(notices)


def _mismatch(member: Member, fits: PWL, place: int, fitted_mean: float) -> str | None:
    """How a sample differs from what the archive says of it, if it does."""
    # Scaled, so that squares of the largest floats do not overflow.
    scale = float(np.abs(fits.x[place]).max()) or 1.0
    digest, sums, low, high = Digest(), np.zeros(3), np.inf, -np.inf
    blocks = (block() for block in member.blocks)
    for part in blocks if member.blocks else [(member.values, member.weights)]:
        pair = part if isinstance(part, tuple) else (part, None)
        values, weights = checked_block(pair[0], pair[1], member.name, place)
        digest.update(values, weights)
        low, high = values.min(initial=low), values.max(initial=high)
        with np.errstate(over="ignore", invalid="ignore"):
            centred = values / scale - fitted_mean / scale
            weighted = centred if weights is None else weights * centred
            total = values.size if weights is None else weights.sum()
            sums += total, weighted.sum(), (weighted * centred).sum()
    offset, std = sums[1] / sums[0], np.sqrt(sums[2] / sums[0])
    tolerance = _ROUNDING * std + _ROUNDING_OF_POINTS
    agrees = {"mean": abs(offset) <= tolerance}
    if fits.provenance is not None:
        record = fits.provenance[place]
        if str(record.digest) not in ("", str(digest)):
            return "is not the sample that was compressed: its hash differs"
        agrees["mean"] &= abs(record.mean / scale - fitted_mean / scale - offset) <= tolerance
        agrees["std"] = abs(record.std / scale - std) <= 1e-6 * std + tolerance
        agrees["weight"] = abs(fits.weight[place] - sums[0]) <= _ROUNDING * sums[0]
        agrees["minimum"], agrees["maximum"] = low == record.minimum, high == record.maximum
    wrong = [name for name, agreed in agrees.items() if not agreed]
    return f"does not have the archive's {' and '.join(wrong)}" if wrong else None
