"""The points of a field or a vector: a list, a grid, or a table of coordinates."""

import contextlib
import math
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array, distinct_rows
from otvoi.errors import StudyError, brief, located, whole
from otvoi.io.study_file import entries
from otvoi.io.study_file.case_files import beside
from otvoi.io.tables.header import split_unit
from otvoi.io.tables.table import Table, read_table
from otvoi.notices import Notice
from otvoi.problem.geometry import as_points, check_size

_POSITION = (
    r"(?:points?|coord(?:inate)?s?|coor|koord(?:inate)?|pos(?:ition)?|loc(?:ation)?|node|nodal|global)"
)
_UNIT = r"(?: (?:in )?(?:[mck]?m|ft|in))?"
_LETTER = re.compile(rf"(?:{_POSITION} ?)*([xyz])(?: ?{_POSITION})?{_UNIT}")
_NUMBERED = re.compile(rf"(?:(?:{_POSITION} ?)+|x ?)([0-3]){_UNIT}")
_NAMED = {"x": "easting east chainage station distance", "y": "northing north", "z": "depth elevation height"}
_LABEL = re.compile(
    r"(?:(?:node|point|grid|vertex|element|vtk\w*) ?)?(?:ids?|no|nr|number|label|index|tag|#)?"
)
_MESH = re.compile(
    rb"(?im)^\s*(\*node\b[^\n]*\n\s*\d+\s*,|\$MeshFormat|<VTKFile|# vtk DataFile|GRID[ ,*]+\d|NBLOCK,)"
)


class Points(NamedTuple):
    coordinates: Array
    names: dict[str, int]  # by which an expression knows each of their columns


def read_points(entry: Any, folder: Path, notices: list[Notice]) -> Points:
    with located("points"):
        if isinstance(entry, str) or (isinstance(entry, dict) and "file" in entry):
            return _from_table({"file": entry} if isinstance(entry, str) else entry, folder, notices)
        coordinates = _grid(entry) if isinstance(entry, dict) else as_points(entry)
        return Points(coordinates, {name: j for j, name in enumerate("xyz"[: coordinates.shape[1]])})


def _grid(entry: dict[str, Any]) -> Array:
    spec = entries.table(entry, keys := ("from", "to", "count"), keys)
    low, high = (entries.numbers(spec[key], key) for key in keys[:2])
    counts = [whole(own, "count", minimum=2) for own in entries.listed(spec["count"])]
    if not 1 <= len(low) == len(high) == len(counts) <= 3:
        raise StudyError("from, to and count each need a number for each of one to three dimensions")
    if not all(a < b for a, b in zip(low, high, strict=True)):
        raise StudyError("to must be greater than from")
    check_size(math.prod(counts))
    axes = [np.linspace(*own) for own in zip(low, high, counts, strict=True)]
    return np.column_stack([own.ravel(order="F") for own in np.meshgrid(*axes, indexing="ij")])


def _from_table(entry: dict[str, Any], folder: Path, notices: list[Notice]) -> Points:
    spec = entries.table(entry, ("file", "columns", "decimal", "encoding"))
    file = entries.string(spec["file"], "file")
    listed = entries.names(spec["columns"], "columns") if "columns" in spec else []
    table = _table(beside(folder, file), file, spec, listed)
    if not (listed or _axes(table.names)):
        _refuse_mesh(beside(folder, file), file)
    for note in table.notes:  # a row that was left out would shift every later point
        warnings.warn(_with_keys(note.text, file), stacklevel=2)
    columns = [table.find(name) for name in listed] or _coordinate_columns(table, file, notices)
    if not 1 <= len(set(columns)) == len(columns) <= 3:
        raise StudyError("columns must name one to three different columns")
    suffixes = {name: re.search(r" ([mck]?m|ft|in)$", _plain(name)) for name in columns}
    units = {table.unit(name) or (found[1] if found else "") for name, found in suffixes.items()}
    if len(units := units - {""}) > 1:
        raise StudyError(
            f"{file}: the coordinates are in {' and '.join(sorted(units))}; convert them to one unit"
        )
    names = {name: j for j, name in enumerate("xyz"[: len(columns)])}
    for j, column in enumerate(columns):  # in a table of x and z, the second is z as well as y
        heading = _plain(column)
        names[letter[1] if (letter := _LETTER.fullmatch(heading)) else heading.split(" ")[0]] = j
    return Points(as_points(np.column_stack([table.numbers(name) for name in columns])), names)


def _table(path: Path, file: str, spec: dict[str, Any], listed: list[str]) -> Table:
    encoding = entries.string(spec["encoding"], "encoding") if "encoding" in spec else None
    try:
        return read_table(path, "points", encoding, spec.get("decimal"), listed or "xyz", literal=True)
    except StudyError as error:
        _refuse_mesh(path, file)
        raise StudyError(_with_keys(str(error), file)) from None


def _refuse_mesh(path: Path, file: str) -> None:
    with contextlib.suppress(OSError), open(path, "rb") as opened:
        if _MESH.search(opened.read(100_000)):
            text = f"{file} is a mesh file, which is not read; export its nodes as a table of x, y and z"
            raise StudyError(text) from None


def _with_keys(text: str, file: str) -> str:
    """A table's message, with the study's keys in place of the options of `otvoi table`."""
    text = text.replace(
        "pass --decimal . or --decimal ,", f'write {{ file = "{file}", decimal = "." }} or ","'
    )
    return text.replace("--encoding", f'{{ file = "{file}", encoding = "NAME" }}')


def _plain(heading: str) -> str:
    return " ".join(re.split(r"[\s_:./-]+", split_unit(heading)[0].casefold())).strip()


def _axes(headings: list[str]) -> dict[str, list[str]]:
    """The headings that can mean each of x, y and z, of the plainest kind that any does."""
    plain = {heading: _plain(heading) for heading in headings}
    numbered = {heading: int(m[1]) for heading, text in plain.items() if (m := _NUMBERED.fullmatch(text))}
    first = min([1, *numbered.values()])
    found: dict[str, list[str]] = {}
    for j, axis in enumerate("xyz"):
        kinds = (
            [heading for heading, text in plain.items() if text == axis],
            [heading for heading, text in plain.items() if (m := _LETTER.fullmatch(text)) and m[1] == axis],
            [heading for heading, number in numbered.items() if number - first == j],
            [
                heading
                for heading, text in plain.items()
                if re.sub(f"{_UNIT}$", "", text) in _NAMED[axis].split()
            ],
        )
        if plainest := next(filter(None, kinds), None):
            found[axis] = plainest
    return found


def _coordinate_columns(table: Table, file: str, notices: list[Notice]) -> list[str]:
    numeric = [name for name in table.names if table.has_numbers(name)]
    axes, remedy = _axes(table.names), f'write {{ file = "{file}", columns = [...] }} to name the coordinates'
    if not axes:
        raise StudyError(
            f"{file} has no column such as x, y, z or depth, only {brief(table.names)}; {remedy}"
        )
    for axis, headings in axes.items():
        if len(headings) > 1:
            raise StudyError(f"{file}: {axis} could be {' or '.join(headings)}; {remedy}")
    columns = [headings[0] for headings in axes.values()]

    def distinct(names: list[str]) -> int:
        return len(
            distinct_rows(np.column_stack([np.unique(table.texts(n), return_inverse=True)[1] for n in names]))
        )

    # Beside coordinates that tell the points apart already, such a column may as well be a value at each.
    may_be_value = _NAMED["z"].split() if len(columns) == 3 else ["height"]
    if (
        len(columns) > 1
        and _plain(columns[-1]).split()[0] in may_be_value
        and distinct(columns[:-1]) == len(table)
    ):
        columns.pop()
    if len(columns) > 1 and _plain(columns[0]) == "station" and distinct(columns[1:]) == len(table):
        columns = columns[1:] if np.all(np.diff(table.numbers(columns[0])) == 1) else columns  # a number
    others = [
        name for name in numeric if name not in columns and not (name and _LABEL.fullmatch(_plain(name)))
    ]
    if others and len(columns) < 3:
        shown = ", ".join(name or "the column without a heading" for name in others[:5])
        text = f"{file}: the coordinates were taken from {' and '.join(columns)}, not {shown}"
        if 2 * distinct(columns) <= len(table) and distinct(columns) < distinct(columns + others):
            raise StudyError(f"{text}, so most points would coincide; {remedy}")
        notices.append(Notice("unused_columns", f"{text}; {remedy}"))
    return columns
