"""Arrays that are kept in memory up to a budget, and beyond it in a temporary file."""

import tempfile
import threading
import weakref
from bisect import bisect_right
from typing import IO, NamedTuple

import numpy as np

MEMORY_BYTES = 2**28


class _Stored(NamedTuple):
    offset: int
    dtype: np.dtype
    row_shape: tuple[int, ...]


class Spool:
    """The budget and the file that some tapes share. The file goes when the spool does."""

    def __init__(self) -> None:
        self._held = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, array: np.ndarray) -> np.ndarray | _Stored:
        if self._held + array.nbytes <= MEMORY_BYTES:
            self._held += array.nbytes
            return array
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(array).data)
        except OSError as error:
            raise OSError(
                f"a long table needs room in {tempfile.gettempdir()} ({error}); the variable "
                "TMPDIR names another folder"
            ) from None
        return _Stored(offset, array.dtype, array.shape[1:])

    def get(self, kept: np.ndarray | _Stored, start: int, stop: int) -> np.ndarray:
        if isinstance(kept, np.ndarray):
            return kept[start:stop]
        assert self._file is not None
        array = np.empty((stop - start, *kept.row_shape), kept.dtype)
        with self._lock:
            self._file.seek(kept.offset + start * array.strides[0])
            self._file.readinto(array.data)  # type: ignore[attr-defined]
        return array


class Tape:
    """An array that grows at its end."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._chunks: list[np.ndarray | _Stored] = []
        self._starts = [0]

    def __len__(self) -> int:
        return self._starts[-1]

    def append(self, array: np.ndarray) -> None:
        if len(array):
            self._chunks.append(self._spool.put(array))
            self._starts.append(len(self) + len(array))

    def read(self, start: int, stop: int) -> np.ndarray:
        found = []
        while start < stop:
            chunk = bisect_right(self._starts, start) - 1
            first, end = self._starts[chunk], min(stop, self._starts[chunk + 1])
            found.append(self._spool.get(self._chunks[chunk], start - first, end - first))
            start = end
        return found[0] if len(found) == 1 else np.concatenate(found or [np.zeros(0)])
