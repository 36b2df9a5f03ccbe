"""The rows that lie whole in a damaged SQLite file, read page by page without the trees that index them.

SQLite refuses such a file, and Python lacks its recovery extension. The layout is that of "Database File
Format" in SQLite's documentation.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from mmap import mmap
from typing import Any

_TABLE_LEAF = 0x0D
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_CONSTANTS = {0: None, 8: 0, 9: 1}
Content = bytes | mmap


def whole_rows(content: Content) -> Iterator[tuple[int, list[Any]]]:
    """The rowid and the columns of each, from any table. A column that is the rowid is None."""
    size = int.from_bytes(content[16:18], "big")
    page_size = 2**16 if size == 1 else size
    if page_size < 512 or page_size & (page_size - 1):  # the header is lost, but every release used these
        page_size = 2048 if content[2048:2049] in (b"\x0d", b"\x05") else 4096
    for start in range(page_size, len(content), page_size):  # the first page holds only the schema
        page = content[start : start + page_size]
        if page[0] != _TABLE_LEAF:
            continue
        for k in range(int.from_bytes(page[3:5], "big")):
            with suppress(IndexError, ValueError, struct.error):
                (offset,) = struct.unpack_from(">H", page, 8 + 2 * k)
                yield _cell(content, page, offset, page_size)


def _cell(content: Content, page: bytes, offset: int, page_size: int) -> tuple[int, list[Any]]:
    length, offset = _varint(page, offset)
    rowid, offset = _varint(page, offset)
    local, most_local = length, page_size - 35
    if length > most_local:
        least_local = (page_size - 12) * 32 // 255 - 23
        local = least_local + (length - least_local) % (page_size - 4)
        local = local if local <= most_local else least_local
    if length > len(content):
        raise ValueError
    record, link = bytearray(_exactly(page, offset, local)), page[offset + local : offset + local + 4]
    while len(record) < length:  # the rest is in a chain of overflow pages
        start = (struct.unpack(">I", link)[0] - 1) * page_size
        link = _exactly(content, start, 4)
        record += _exactly(content, start + 4, min(page_size - 4, length - len(record)))
    return rowid, _columns(bytes(record))


def _columns(record: bytes) -> list[Any]:
    header_end, position = _varint(record, 0)
    columns: list[Any] = []
    start = header_end
    while position < header_end:
        kind, position = _varint(record, position)
        size = (kind - 12) // 2 if kind >= 12 else 8 if kind == 7 else _INTEGER_BYTES.get(kind, 0)
        data, start = _exactly(record, start, size), start + size
        if kind >= 12:
            columns.append(data.decode() if kind % 2 else data)
        elif kind == 7:
            columns.append(struct.unpack(">d", data)[0])
        else:
            columns.append(int.from_bytes(data, "big", signed=True) if size else _CONSTANTS.get(kind))
    if start != len(record):
        raise ValueError
    return columns


def _exactly(content: Content, start: int, size: int) -> bytes:
    if start < 0 or start + size > len(content):
        raise ValueError
    return content[start : start + size]


def _varint(data: bytes, position: int) -> tuple[int, int]:
    """Its value, and the position after it. None in a store needs the ninth byte."""
    value = 0
    for end in range(position + 1, position + 9):
        value = value << 7 | data[end - 1] & 0x7F
        if data[end - 1] < 0x80:
            return value, end
    raise ValueError
