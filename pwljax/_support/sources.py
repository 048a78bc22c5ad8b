"""A hash of the source that some modules can reach through their imports.

A compiled program is made from this source and no other, so an edit elsewhere leaves it valid.
Imports are found by a regular expression, because parsing the files would slow every start.
"""

import functools
import os
import re
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import xxhash

PACKAGE = "pwljax"
_ROOT = Path(__file__).parents[2]
_IMPORTED_AT = time.time()
_FROM_IMPORT = re.compile(r"\n *from (\.[\w.]*|pwljax[\w.]*) import (\([^)]*\)|.*)")
_COMMENT = re.compile(r"#.*")


class Import(NamedTuple):
    """`from module import name as alias`, with the module's full name."""

    module: str
    name: str
    alias: str


class _SourceFile(NamedTuple):
    digest: str
    imports: tuple[Import, ...]


def imports_in(text: str, package: str) -> Iterator[Import]:
    """What a file in `package` imports from pwljax, at its top or inside a function."""
    for source, names in _FROM_IMPORT.findall("\n" + _COMMENT.sub("", text)):
        relative = source.lstrip(".")
        dots = len(source) - len(relative)
        parent = package.rsplit(".", dots - 1)[0] if dots else ""
        module = f"{parent}.{relative}".strip(".")
        for words in map(str.split, names.strip("()").split(",")):
            if words:
                yield Import(module, words[0], words[-1])


@functools.cache
def _read(path: Path) -> _SourceFile:
    text, status = path.read_text("utf-8"), path.stat()
    # On Windows st_ctime is the time of creation.
    if (status.st_mtime if os.name == "nt" else status.st_ctime) > _IMPORTED_AT:
        raise OSError(f"{path} has changed, and may no longer be what this process runs")
    package = ".".join(path.parent.relative_to(_ROOT).parts)
    return _SourceFile(xxhash.xxh3_128_hexdigest(text.encode()), tuple(imports_in(text, package)))


@functools.cache
def _file_of(module: str) -> Path | None:
    """A module's file. For a package it is the stub of lazy names, or else its `__init__.py`."""
    path = _ROOT.joinpath(*module.split("."))
    # Windows and macOS ignore case, and would take the class `Total` for the file total.py.
    if not path.name.islower():
        return None
    files = path / "__init__.pyi", path / "__init__.py", path.with_suffix(".py")
    return next(filter(Path.is_file, files), None)


def reachable(modules: Iterable[str]) -> dict[str, str]:
    """The hash of each file that the modules can reach, and the origin of each lazy name used."""
    found: dict[str, str] = {}

    def add_file(path: Path) -> None:
        if (name := path.relative_to(_ROOT).as_posix()) not in found:
            found[name] = _read(path).digest
            for each in _read(path).imports:
                add_name(each.module, each.name)

    def add_module(module: str) -> None:
        if not (path := _file_of(module)):
            raise OSError(f"the source of {module} is missing")
        # Whoever holds a whole package can reach any of its modules as an attribute.
        files = path.parent.rglob("*.py") if path.stem == "__init__" else ()
        for file in (path, *files):
            add_file(file)

    def add_name(module: str, name: str) -> None:
        path = _file_of(module)
        if not path or path.stem != "__init__":
            add_module(module)
            return
        is_lazy = path.suffix == ".pyi"
        origin = next((each for each in _read(path).imports if each.alias == name), None)
        if is_lazy and origin and origin.module != module:
            found[f"{module}:{name}"] = f"{origin.module}:{origin.name}"
            add_name(origin.module, origin.name)
        elif _file_of(f"{module}.{name}"):
            add_module(f"{module}.{name}")
            if not is_lazy:  # its __init__.py may give the same name to something else
                add_file(path)
        else:
            add_file(path.with_suffix(".py"))

    for module in modules:
        add_module(module)
    return found


@functools.cache
def source_digest(modules: frozenset[str]) -> str:
    """One hash of all that the modules reach. Raises OSError if the source cannot be trusted."""
    return xxhash.xxh3_128_hexdigest(repr(sorted(reachable(modules).items())).encode())
