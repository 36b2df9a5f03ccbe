"""A table's file, whether text or a workbook, as numbered rows of trimmed cells."""

import os
from pathlib import Path
from typing import NamedTuple

from otvoi import limits
from otvoi.errors import StudyError
from otvoi.io.tables.cells import Rows
from otvoi.io.tables.delimited_text import read_delimited
from otvoi.io.tables.workbooks import read_workbook
from otvoi.io.text_files import decode, read_bytes

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # begins an xls file, and an encrypted xlsx one
_ZIP_SIGNATURE = b"PK\x03\x04"  # begins an xlsx file


class Sheet(NamedTuple):
    rows: Rows  # those that are not empty
    delimiter: str = ""  # empty in a workbook, and in a text of one column
    is_workbook: bool = False
    needs_decimal_mark: bool = True  # a workbook does only if some of its numbers are stored as text
    encoding_warning: str | None = None


def read_sheet(source: str, encoding: str | None) -> Sheet:
    """`source` is the name of a file, or "book.xlsx#Sheet"."""
    path, sheet_name = source, ""
    if "#" in source and not os.path.exists(source):
        path, _, sheet_name = source.rpartition("#")
    data = read_bytes(Path(path), limits.TABLE_BYTES)
    if data.startswith(_OLE_SIGNATURE):
        raise StudyError("it is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(_ZIP_SIGNATURE):
        rows, needs_decimal_mark = read_workbook(data, sheet_name or None)
        return Sheet(rows, is_workbook=True, needs_decimal_mark=needs_decimal_mark)
    text, encoding_warning = decode(data, encoding)
    del data
    rows, delimiter = read_delimited(text)
    return Sheet(rows, delimiter, encoding_warning=encoding_warning)
