"""A share of one file's members: the unit that a worker runs and that a job resumes by."""

import math
from collections.abc import Generator, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from ... import __version__, compression
from ..._support.progress import progress
from ..._support.samples import MemberError
from ...distributions import PWL
from .._formats import is_columnar, open_table
from .._layouts.source import BATCH_VALUES, BadMember, Member, Source
from .._options import ReadOptions
from .batches import as_arguments, concatenate
from .paths import File

# A task is one batch at most, since each call of `compress` ends with some cores idle.
TASK_VALUES = BATCH_VALUES
# Long and year tables have few columns, and each share would read them all again.
_LEAST_COLUMNS_A_TASK = 16
_SMALL_FILE_BYTES = 2**22


@dataclass(frozen=True)
class Task:
    """Share `part` of `parts` of a file, whose size and time of last change are `stamp`."""

    file: File
    stamp: tuple[int, int]
    part: int
    parts: int
    reading: ReadOptions
    settings: dict[str, Any]
    skip_bad: bool
    version: str = __version__


@dataclass
class Outcome:
    """What a task gives. `skipped` has the reason for each member, or file, that was left out."""

    fits: PWL | None = None
    notices: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    values: int = 0


def _stamp(file: File) -> tuple[int, int]:
    status = file.path.stat()
    return status.st_size, status.st_mtime_ns


def plan(file: File, reading: ReadOptions, settings: dict[str, Any], skip_bad: bool) -> list[Task]:
    """One task for a file, or several if its columns are many and can be read apart."""
    stamp, parts = _stamp(file), 1
    # A file that cannot be opened is reported by its task.
    with suppress(ValueError, OSError):
        if stamp[0] > _SMALL_FILE_BYTES and is_columnar(file.path):
            table = open_table(file.path, reading)
            columns = len(table.names)
            each = max(TASK_VALUES // max(table.rows, 1), _LEAST_COLUMNS_A_TASK)
            parts = math.ceil(columns / each) or 1
    return [Task(file, stamp, part, parts, reading, settings, skip_bad) for part in range(parts)]


def run_here(tasks: Iterable[Task]) -> Generator[tuple[Task, Outcome], None, None]:
    """Run tasks one after the other, opening each file once."""
    opened: dict[File, Source] = {}
    for task in tasks:
        if task.file not in opened:
            opened.clear()
        yield task, run(task, opened)


def run(task: Task, opened: dict[File, Source] | None = None) -> Outcome:
    """Read and compress a task's members."""
    if task.version != __version__:
        raise ValueError(f"a worker has pwljax {__version__}, but the job needs {task.version}")
    file, outcome = task.file, Outcome()
    if not file.path.is_file() or (stamp := _stamp(file))[0] != task.stamp[0]:
        raise OSError(f"{file.path} has changed, or is not at that path for the worker reading it")
    opened = {} if opened is None else opened
    try:
        with file.named_in_errors():
            if file not in opened:
                opened[file] = Source(file.path, task.reading, file.prefix)
            _compress_share(task, opened[file], outcome)
    except ValueError as error:
        if not task.skip_bad:
            raise
        return Outcome(skipped={file.prefix or file.label: str(error)})
    if _stamp(file) != stamp:
        raise OSError(f"{file.label} changed while it was being read")
    return outcome


def _compress_share(task: Task, source: Source, outcome: Outcome) -> None:
    count = len(source.slots)
    slots = source.slots[count * task.part // task.parts : count * (task.part + 1) // task.parts]
    batches = []

    def refuse(bad: Sequence[BadMember]) -> None:
        if bad and not task.skip_bad:
            name, reason = bad[0]
            whose = "" if repr(name) in reason else f"{name!r}: "
            others = ". --skip-bad keeps the other members" if count > 1 or task.file.prefix else ""
            raise ValueError(f"{whose}{reason}{others}")
        outcome.skipped.update({name: f"{task.file.label}: {reason}" for name, reason in bad})

    def compress(read: Sequence[Member | BadMember]) -> None:
        refuse([member for member in read if isinstance(member, BadMember)])
        members = [member for member in read if isinstance(member, Member)]
        while members:
            samples, weights = as_arguments(members)
            try:
                batches.append(compression.compress(samples, weights=weights, **task.settings))
                return
            except MemberError as error:
                refuse([BadMember(members.pop(error.index).name, str(error))])

    # A stream shows its own progress, which a bar around it would hide.
    bar = nullcontext(lambda _: None) if source.streams else progress(len(slots), "Members")
    with bar as advance:
        for batch in source.batches(slots):
            compress(source.read(batch, stream=True))
            outcome.values += sum(len(s.rows) for s in batch if s.name not in outcome.skipped)
            advance(len(batch))
    outcome.fits = concatenate(batches) if batches else None
    first = source.table.notices if task.part == 0 else []
    outcome.notices = task.file.about(first + source.notices())
