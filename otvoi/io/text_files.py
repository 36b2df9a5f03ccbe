"""Bytes to text, for every file that a user brings."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from otvoi.errors import StudyError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")


_files_read: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextmanager
def noting_files() -> Iterator[list[Path]]:
    """The list of the files that are read inside, so that no output replaces one."""
    files: list[Path] = []
    token = _files_read.set(files)
    try:
        yield files
    finally:
        _files_read.reset(token)


def read_bytes(path: Path, limit: int) -> bytes:
    if (files := _files_read.get()) is not None:
        files.append(path.absolute())
    try:
        if path.is_file() and path.stat().st_size > limit:
            raise StudyError(f"the file is larger than the limit of {limit / 1e6:,.0f} MB")
        with open(path, "rb") as file:
            data = file.read(limit + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise StudyError(f"cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise StudyError(f"the file is larger than the limit of {limit / 1e6:,.0f} MB")
    return data


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends and spaces, and a warning if its code page had to be assumed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head, note = data[:2000], None
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise StudyError(f"unknown encoding {encoding!r}; try a name such as cp1251") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding is not None:
            raise StudyError(f"line {line} is not valid {encoding}") from None
        # Accents among Latin letters are Western. Whole words of high bytes could be any other alphabet.
        if foreign := _FOREIGN_WORD.search(data):
            line = data.count(b"\n", 0, foreign.start()) + 1
            raise StudyError(
                f"line {line} is not UTF-8, and its code page cannot be told; save the file as UTF-8, or "
                "name the code page with --encoding (cp1253 is Greek, cp1251 Cyrillic)"
            ) from None
        text = data.decode("cp1252")
        note = f"line {line} is not UTF-8, so Windows-1252 was assumed; if names look wrong, pass --encoding"
    if "\0" in text:
        raise StudyError("it is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b]", "", re.sub("[\u00a0\u202f\u2009]", " ", text))
    return text, note
