"""From the paths that a user gives to the files to read, and what their members are called."""

import logging
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from ..._support.atomic import StrPath
from ..._support.errors import InputError, InputTypeError
from ..._support.memory import is_out_of_memory, not_enough_memory
from ..._support.spelling import option
from ..._support.text import listing
from ..._support.wildcards import expand_paths
from .._formats import open_table
from .._formats.frames import FrameTable, frame_as_table, is_frame
from .._formats.stack import Part, Stack
from .._formats.table import Table
from .._options import ReadOptions
from .folders import files_in, without_packing_suffix
from .parts import MARKERS, common_folder, group_parts, name_from, numbered_alike
from .pipes import copy_of_pipe, is_pipe

# A path, a table in memory, or several of either. The tables' libraries are optional.
Paths = StrPath | Iterable[StrPath] | Any
# The size of some files, and the sum of the times at which they last changed.
Stamp = tuple[int, int]

TOTAL = "Total"
_MOST_NOTICES = 20
_logger = logging.getLogger("pwljax.io")


@dataclass(frozen=True)
class File:
    """A table to read. `prefix` starts its members' names, and `label` its messages.

    With `parts`, `path` is their folder. With `added`, it stands for the total of those files.
    With `frame`, the table is in memory and `path` is only a name.
    """

    path: Path
    prefix: str
    label: str
    parts: tuple[Part, ...] = ()
    added: tuple["File", ...] = ()
    frame: pa.Table | None = field(default=None, compare=False, repr=False)

    @property
    def paths(self) -> list[Path]:
        """The files on disk."""
        if self.added:
            return [path for file in self.added for path in file.paths]
        return [] if self.in_memory else [part.path for part in self.parts] or [self.path]

    @property
    def in_memory(self) -> bool:
        """Whether the table, or one of those that it is the total of, is not on disk."""
        return self.frame is not None or any(file.in_memory for file in self.added)

    def open(self, options: ReadOptions) -> Table:
        if self.frame is not None:
            return FrameTable(self.frame, options)
        if self.parts:
            return Stack(self.parts, partial(open_table, options=options), options)
        return open_table(self.path, options)

    def stamp(self) -> Stamp:
        found = [path.stat() for path in self.paths]
        return sum(each.st_size for each in found), sum(each.st_mtime_ns for each in found)

    def check_unchanged(self, stamp: Stamp) -> None:
        """Raise if the files are no longer those that had this stamp."""
        if not all(path.is_file() for path in self.paths) or self.stamp() != stamp:
            subject = f"one of the files of the {self.label}" if self.added else self.label
            raise OSError(f"{subject} changed while the job was running; run the job again")

    def about(self, messages: Iterable[str]) -> list[str]:
        return [f"{self.label}: {message}" for message in messages]

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Name this file in the errors that it causes. Those of a bug pass unchanged."""
        try:
            yield
        except InputError as error:
            kind = InputTypeError if isinstance(error, TypeError) else InputError
            raise kind(f"{self.label}: {error}") from None
        except PermissionError as error:
            reason = f"cannot be read ({error.strerror})" if error.strerror else error
            raise PermissionError(f"{self.label}: {reason}") from None
        except OSError as error:
            if error.errno is None or error.filename is not None:
                raise
            raise OSError(error.errno, f"{self.label}: {error.strerror}") from None
        except (MemoryError, RuntimeError, pa.ArrowException) as error:
            if not is_out_of_memory(error):
                raise
            raise OSError(f"{self.label}: {not_enough_memory('to read it')}") from None


def log_notices(notices: Sequence[str]) -> None:
    """Log notices as warnings, which Python prints unless logging is set up otherwise."""
    for notice in notices[:_MOST_NOTICES]:
        _logger.warning("%s", notice)
    if len(notices) > _MOST_NOTICES:
        _logger.warning("... and %d more notices", len(notices) - _MOST_NOTICES)


def find_files(paths: Iterable[Path]) -> tuple[list[File], list[str]]:
    """Each file on disk at `paths`. A pipe is left alone, since it can be read only once."""
    kept = [path for path in paths if not is_pipe(path)]
    return find_tables(kept, ReadOptions(one_table=False)) if kept else ([], [])


def as_list(paths: Paths) -> list[Any]:
    """The paths and tables in memory that were given, one by one."""
    is_one = isinstance(paths, str | os.PathLike) or is_frame(paths)
    given = list(paths) if isinstance(paths, Iterable) and not is_one else [paths]
    for each in given:
        if not isinstance(each, str | os.PathLike) and not is_frame(each):
            raise InputTypeError(
                f"expected a path, or a pandas, polars or Arrow table, not {type(each).__name__}"
            )
    return given


def find_tables(paths: Paths, options: ReadOptions) -> tuple[list[File], list[str]]:
    """The tables that were given, and notices of what was passed over.

    Those on disk (in files, folders or wildcards) come first, and then those in memory.
    """
    given, notices = as_list(paths), list[str]()
    frames = list(filter(is_frame, given))
    on_disk = [each for each in given if not is_frame(each)]
    if frames and options.one_table and len(given) > 1:
        raise InputError(f"{option('one_table', True)} joins only files; concatenate the frames")
    files = _tables_on_disk(on_disk, options, notices, not frames) if on_disk or not frames else []
    for number, frame in enumerate(frames, start=1):
        name = f"table {number}" if len(given) > 1 else ""
        files.append(File(Path(name), name, name or "table", frame=frame_as_table(frame)))
    if options.total:
        files.append(File(files[0].path, TOTAL, TOTAL, added=tuple(files)))
    return files, notices


def _tables_on_disk(
    given: Sequence[StrPath], options: ReadOptions, notices: list[str], may_be_alone: bool
) -> list[File]:
    """The tables at some paths.

    Each gets a prefix for its members' names, unless it is the only one.
    """
    found: dict[Path, _FoundFile] = {}
    alone = len(given) == 1
    for typed in (Path(path).expanduser() for path in given):
        alone &= is_pipe(typed) or typed.is_file()
        for path in [typed] if is_pipe(typed) else expand_paths([typed]):
            for one in _found_at(path, notices):
                found.setdefault(one.path.resolve(), one)
    if not found:
        where = ", ".join(map(str, given)) or "an empty list of paths"
        raise InputError(
            f"no CSV, TSV, Parquet, Arrow, xlsx, .npy or .npz file of losses in {where}"
        )
    tables = _with_parts_joined(found, options.one_table, notices)
    alone |= len(tables) == 1 and any(one.parts for one in tables.values())
    shorts = [one.short for one in tables.values()]
    prefixes = [""] if alone and may_be_alone else _prefixes(list(tables), shorts)
    pairs = zip(tables.items(), prefixes, strict=True)
    return [File(path, prefix, one.label, one.parts) for (path, one), prefix in pairs]


@dataclass(frozen=True)
class _FoundFile:
    """A file, the path that led to it, and its name from there."""

    path: Path
    top: Path
    short: Path
    label: str
    parts: tuple[Part, ...] = ()


def _found_at(path: Path, notices: list[str]) -> list[_FoundFile]:
    if str(path) == "-":
        return [_copied(sys.stdin.buffer, "stdin")]
    if path.is_dir():
        files, others = files_in(path, notices)
        if others:
            notices.append(f"{path}: passed over {listing(others)}")
        return [_FoundFile(file, path, file.relative_to(path), str(file)) for file in files]
    if path.is_file():
        return [] if path.name in MARKERS else [_FoundFile(path, path, Path(path.name), str(path))]
    if not path.is_fifo():
        raise InputError(f"{path} is a device or a broken link; save the losses to a file")
    with path.open("rb") as pipe:
        return [_copied(pipe, path.name)]


def _copied(pipe: IO[bytes], name: str) -> _FoundFile:
    path = copy_of_pipe(pipe, name)
    return _FoundFile(path, path, Path(name), name)


def _with_parts_joined(
    found: dict[Path, _FoundFile], one_table: bool | None, notices: list[str]
) -> dict[Path, _FoundFile]:
    """The files, with one entry in place of all the parts of a table."""
    # Links are not resolved, because a folder's name, such as `year=2024`, may hold a column's
    # value.
    located = {Path(os.path.abspath(one.path)): one for one in found.values()}
    tops = {path: Path(os.path.abspath(one.top)) for path, one in located.items()}
    roots: dict[Path, tuple[Path, _FoundFile]] = {}
    for root, parts in group_parts(tops, one_table).items():
        first, top = located[parts[0].path], tops[parts[0].path]
        short = root.relative_to(top) if top in root.parents else Path(root.name)
        # On Windows, no relative path leads to another drive.
        is_near = not first.path.is_absolute() and root.anchor == Path.cwd().anchor
        label = os.path.relpath(root) if is_near else str(root)
        table = _FoundFile(root, first.top, short, label, tuple(parts))
        roots |= {part.path: (root, table) for part in parts}
        if one_table is None and len(parts) > 1:
            notices.append(
                f"{label}: read {len(parts):,} files as one table; "
                f"{option('one_table', False)} reads each by itself"
            )
    if one_table is None and (alike := numbered_alike(p for p in located if p not in roots)):
        notices.append(
            f"read {listing(path.name for path in alike)} and their like as separate tables; "
            f"{option('one_table', True)} joins them"
        )
    pairs = zip(located, found.items(), strict=True)
    return dict(roots.get(path, file) for path, file in pairs)


def _prefixes(paths: Sequence[Path], shorts: Sequence[Path]) -> list[str]:
    """A prefix for each file, which is its stem.

    Files with the same stem use their full names, and files with the same name use their paths.
    """
    names = [
        (short if path.is_dir() else without_packing_suffix(short).with_suffix("")).as_posix()
        for path, short in zip(paths, shorts, strict=True)
    ]
    common = common_folder(paths)
    for longer in (shorts, paths):
        counts = Counter(names)
        for at, name in enumerate(names):
            if counts[name] > 1:
                names[at] = name_from(common, longer[at])
    # A name must be valid text, which a path need not be.
    return [os.fsencode(name).decode(errors="replace") for name in names]
