"""From a text file's bytes, packed or not and in any encoding, to UTF-8."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from .._options import ReadOptions
from . import limits

GZIP_MAGIC = b"\x1f\x8b"
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|(?:[\x80-\xff][\x40-\x7e]?){4}")
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_utf8(path: Path, options: ReadOptions) -> tuple[bytes, list[str]]:
    """A file's text as UTF-8, and notices of what was assumed."""
    limits.TEXT_BYTES.check(path.stat().st_size, options)
    with path.open("rb") as file:
        packed = file.read(2) == GZIP_MAGIC
    data = _unpack(path, options) if packed else path.read_bytes()
    encoding = _marked_encoding(data) or options.encoding
    if encoding is None and b"\0" in data[:4096]:
        raise ValueError("not a CSV, TSV, Parquet, xlsx, .npy or .npz file")
    if encoding is None and data.isascii():
        return data, []
    try:
        return data.decode(encoding or "utf-8").encode(), []
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding is None and _looks_western(data):
        notice = "the text is not UTF-8 and was read as Windows-1252; --encoding names another"
        return data.decode("cp1252").encode(), [notice]
    raise ValueError(
        f"line {line} is not valid {encoding or 'UTF-8'}; mend it, or name the file's encoding "
        "with --encoding"
    )


def _looks_western(data: bytes) -> bool:
    """Not so if it is UTF-8 with a stray byte, or has whole words of letters beyond ASCII."""
    beyond_ascii = len(data.translate(None, bytes(range(128))))
    not_utf8 = len(data) - len(data.decode(errors="ignore").encode())
    return 2 * not_utf8 > beyond_ascii and not _NOT_WESTERN.search(data)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    head = data[:4096]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 and not head[low::2].count(0):
            return encoding
    return None


def _unpack(path: Path, options: ReadOptions) -> bytes:
    parts = []
    size = 0
    try:
        with path.open("rb") as file, gzip.GzipFile(fileobj=file) as text:
            while part := text.read(2**24):
                size += len(part)
                limits.DEFLATE.check(file.tell(), size, options)
                limits.TEXT_BYTES.check(size, options)
                parts.append(part)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"the gzip file is cut short or damaged ({error})") from None
    return b"".join(parts)
