"""Bytes to text, for every file that a user brings."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from otvoi.errors import StudyError

# UTF-32's marks come first, since its little-endian one begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not Western European text, which has only single accents among Latin letters.
_NOT_WINDOWS_1252 = re.compile(
    rb"[\x80-\xff]{3}"  # three high bytes in a row: the word "вес" in cp1251
    rb"|[\x81\x8d\x8f\x90\x9d]"  # a byte that Windows-1252 leaves undefined: the "ü" of cp850
)
# A no-break or thin space, such as French puts between the thousands of "12 500".
_SPECIAL_SPACE = re.compile("[\u00a0\u202f\u2009]")
# A zero-width space, or a byte order mark that was left in the middle when two files were joined.
_INVISIBLE_CHARACTER = re.compile("[\ufeff\u200b]")
_DOS_END_OF_FILE = "\x1a"

_files_read: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextmanager
def recording_files() -> Iterator[list[Path]]:
    """Yields a list of the files that `read_bytes` reads inside the block, so that no output replaces one."""
    files: list[Path] = []
    token = _files_read.set(files)
    try:
        yield files
    finally:
        _files_read.reset(token)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file, which must not be over `limit` bytes."""
    if (files := _files_read.get()) is not None:
        files.append(path.absolute())
    try:
        if path.is_file():
            _check_size(path.stat().st_size, limit)
        with open(path, "rb") as file:
            data = file.read() if path.is_file() else file.read(limit + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise StudyError(f"cannot be read: {error.strerror}") from None
    _check_size(len(data), limit)
    return data


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise StudyError(f"the file is larger than the limit of {limit / 1e6:,.0f} MB")


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends and spaces, and a warning if its code page had to be assumed."""
    encoding = _detect_encoding(data, encoding)
    warning = None
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise StudyError(f"unknown encoding {encoding!r}; try a name such as cp1251") from None
    except UnicodeError as error:
        line = _line_at(data, getattr(error, "start", 0))
        if encoding is not None:
            raise StudyError(f"line {line} is not valid {encoding}") from None
        text = _decode_western(data)
        warning = (
            f"line {line} is not UTF-8, so Windows-1252 was assumed; if names look wrong, pass --encoding"
        )
    if "\0" in text:
        raise StudyError("it is not a text file")
    return _normalised(text), warning


def _detect_encoding(data: bytes, stated: str | None) -> str | None:
    """The encoding that a byte order mark gives, or else the stated one, or else UTF-16 if it looks so."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if stated is None and head.count(0) > len(head) / 4:  # in UTF-16, each Latin letter has a zero byte
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return stated


def _decode_western(data: bytes) -> str:
    """The text as Windows-1252, unless it seems to be in another alphabet."""
    if foreign := _NOT_WINDOWS_1252.search(data):
        raise StudyError(
            f"line {_line_at(data, foreign.start())} is not UTF-8, and its code page cannot be told; save "
            "the file as UTF-8, or name the code page with --encoding (cp1253 is Greek, cp1251 Cyrillic)"
        ) from None
    return data.decode("cp1252")


def _line_at(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def _normalised(text: str) -> str:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)
    if text.isascii():
        return text
    return _INVISIBLE_CHARACTER.sub("", _SPECIAL_SPACE.sub(" ", text))
