"""From the paths that a user gives to the files to read, and what their members are called."""

import glob
import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from ..._support.atomic import StrPath
from .._archive.container import is_archive
from .._layouts.vocabulary import listing

Paths = StrPath | Iterable[StrPath]

_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".parquet", ".pq", ".xlsx", ".xlsm", ".npy", ".npz"}
_MOST_NOTICES = 20
_logger = logging.getLogger("pwljax.io")


@dataclass(frozen=True)
class File:
    """A file to read. `prefix` starts its members' names, and `label` its messages."""

    path: Path
    prefix: str
    label: str

    def about(self, messages: Iterable[str]) -> list[str]:
        return [f"{self.label}: {message}" for message in messages]

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, pa.ArrowNotImplementedError) as error:
            raise ValueError(f"{self.label}: {error}") from None
        except MemoryError:
            raise OSError(f"{self.label}: there is not enough memory to read it") from None


def tell(notices: Sequence[str]) -> None:
    """Log notices as warnings, which Python prints unless logging is set up otherwise."""
    for notice in notices[:_MOST_NOTICES]:
        _logger.warning("%s", notice)
    if len(notices) > _MOST_NOTICES:
        _logger.warning("... and %d more notices", len(notices) - _MOST_NOTICES)


def find_files(paths: Paths) -> tuple[list[File], list[str]]:
    """The files at `paths` (files, folders or wildcards), and notices of those passed over."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    found: dict[Path, tuple[Path, Path]] = {}
    notices = []
    alone = len(given) == 1
    for typed in (Path(path).expanduser() for path in given):
        # Windows leaves wildcards to the program.
        matches = [typed] if typed.exists() else sorted(map(Path, glob.glob(str(typed))))
        if not matches:
            raise FileNotFoundError(f"{typed}: no such file or folder")
        alone &= typed.is_file()
        for path in matches:
            if path.is_dir():
                files, others = _files_in(path)
                if others:
                    notices.append(f"{path}: passed over {listing(others)}")
            elif path.is_file():
                files = [path]
            else:
                raise ValueError(f"{path} is a pipe or a device; save its content to a file")
            for file in files:
                short = file.relative_to(path) if path.is_dir() else Path(file.name)
                found.setdefault(file.resolve(), (file, short))
    if not found:
        where = ", ".join(map(str, given)) or "an empty list of paths"
        raise ValueError(f"no CSV, TSV, Parquet, xlsx, .npy or .npz file of losses in {where}")
    prefixes = [""] if alone else _prefixes(list(found), [short for _, short in found.values()])
    pairs = zip(found.items(), prefixes, strict=True)
    return [File(path, prefix, str(typed)) for (path, (typed, _)), prefix in pairs], notices


def _without_gz(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _files_in(folder: Path) -> tuple[list[Path], list[str]]:
    """The tables in a folder and below it, and the names of the other visible files."""
    files, others = [], []
    for path in sorted(folder.rglob("*"), key=lambda path: path.parts):
        parts = path.relative_to(folder).parts
        if path.is_dir() or any(part.startswith((".", "~$")) for part in parts):
            continue
        if (
            _without_gz(path).suffix.lower() in _SUFFIXES
            and path.is_file()
            and not is_archive(path)
        ):
            files.append(path)
        else:
            others.append("/".join(parts))
    return files, others


def _prefixes(paths: Sequence[Path], shorts: Sequence[Path]) -> list[str]:
    """Each file's stem; where two are alike, its name; where those are, its path."""
    names = [_without_gz(short).with_suffix("").as_posix() for short in shorts]
    for attempt in range(2):
        counts = Counter(names)
        for at, name in enumerate(names):
            if counts[name] > 1:
                longer = paths[at].relative_to(os.path.commonpath(paths)) if attempt else shorts[at]
                names[at] = longer.as_posix()
    # A name must be valid text, which a path need not be.
    return [os.fsencode(name).decode(errors="replace") for name in names]
