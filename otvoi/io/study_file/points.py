"""The points of a field or a vector: a list, a grid, or a table of coordinates."""

import contextlib
import math
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError, located, whole
from otvoi.io.study_file import entries
from otvoi.io.study_file.case_files import path_in
from otvoi.io.study_file.coordinate_columns import (
    coordinate_columns,
    coordinate_name,
    headings_by_axis,
    length_unit,
)
from otvoi.io.tables.table import Table, read_table
from otvoi.notices import Notice
from otvoi.problem.geometry import as_points, check_size

# The start of a line that gives a mesh file away, in any letter case.
_MESH_LINE = re.compile(
    rb"(?im)^\s*("
    rb"\*node\b[^\n]*\n\s*\d+\s*,"  # Abaqus and CalculiX: "*NODE", and "1, 0.0, 0.0" on the next line
    rb"|\$MeshFormat"  # Gmsh: "$MeshFormat"
    rb"|<VTKFile|# vtk DataFile"  # VTK: "<VTKFile type=", "# vtk DataFile Version 3.0"
    rb"|GRID[ ,*]+\d"  # Nastran: "GRID    1"
    rb"|NBLOCK,)"  # Ansys: "NBLOCK,6,SOLID"
)


class Points(NamedTuple):
    coordinates: Array  # (points, dimension)
    axis_by_name: dict[str, int]  # the column of `coordinates` that each name in a formula means


def read_points(entry: Any, folder: Path, notices: list[Notice]) -> Points:
    with located("points"):
        if isinstance(entry, str):
            return _from_table({"file": entry}, folder, notices)
        if isinstance(entry, dict) and "file" in entry:
            return _from_table(entry, folder, notices)
        coordinates = _grid(entry) if isinstance(entry, dict) else as_points(entry)
        return Points(coordinates, _xyz_axes(coordinates.shape[1]))


def _xyz_axes(dimension: int) -> dict[str, int]:
    return {name: axis for axis, name in enumerate("xyz"[:dimension])}


def _grid(entry: dict[str, Any]) -> Array:
    """A regular grid, of shape (points, dimension), in which the first coordinate changes fastest."""
    keys = ("from", "to", "count")
    spec = entries.table(entry, keys, required=keys)
    lows = entries.numbers(spec["from"], "from")
    highs = entries.numbers(spec["to"], "to")
    counts = [whole(count, "count", minimum=2) for count in entries.listed(spec["count"])]
    if not 1 <= len(lows) == len(highs) == len(counts) <= 3:
        raise StudyError("from, to and count each need a number for each of one to three dimensions")
    if not all(low < high for low, high in zip(lows, highs, strict=True)):
        raise StudyError("to must be greater than from")
    check_size(math.prod(counts))
    axes = [np.linspace(low, high, count) for low, high, count in zip(lows, highs, counts, strict=True)]
    return np.column_stack([mesh.ravel(order="F") for mesh in np.meshgrid(*axes, indexing="ij")])


def _from_table(entry: dict[str, Any], folder: Path, notices: list[Notice]) -> Points:
    spec = entries.table(entry, ("file", "columns", "decimal", "encoding"))
    file = entries.string(spec["file"], "file")
    named_columns = entries.names(spec.get("columns", []), "columns")
    table = _read_table(path_in(folder, file), file, spec, named_columns)
    for note in table.notes:  # a row that was left out would shift every later point
        warnings.warn(_with_study_keys(note.text, file), stacklevel=2)
    columns = [table.find(name) for name in named_columns] or coordinate_columns(table, file, notices)
    if not 1 <= len(set(columns)) == len(columns) <= 3:
        raise StudyError("columns must name one to three different columns")
    _check_one_unit(table, columns, file)
    axis_by_name = _xyz_axes(len(columns))
    for axis, heading in enumerate(columns):  # in a table of x and z, the second is z as well as y
        axis_by_name[coordinate_name(heading)] = axis
    return Points(as_points(np.column_stack([table.numbers(name) for name in columns])), axis_by_name)


def _read_table(path: Path, file: str, spec: dict[str, Any], named_columns: list[str]) -> Table:
    """The table in the file. If it gives no coordinates because it is a mesh, the error says so."""
    encoding = entries.string(spec["encoding"], "encoding") if "encoding" in spec else None
    wanted = named_columns or ["x", "y", "z"]
    try:
        table = read_table(path, "points", encoding, spec.get("decimal"), wanted, literal=True)
    except StudyError as error:
        _refuse_mesh(path, file)
        raise StudyError(_with_study_keys(str(error), file)) from None
    if not named_columns and not headings_by_axis(table.names):
        _refuse_mesh(path, file)
    return table


def _refuse_mesh(path: Path, file: str) -> None:
    with contextlib.suppress(OSError), open(path, "rb") as opened:
        if _MESH_LINE.search(opened.read(100_000)):
            text = f"{file} is a mesh file, which is not read; export its nodes as a table of x, y and z"
            raise StudyError(text) from None


def _check_one_unit(table: Table, columns: list[str], file: str) -> None:
    units = {table.unit(name) or length_unit(name) for name in columns} - {""}
    if len(units) > 1:
        raise StudyError(
            f"{file}: the coordinates are in {' and '.join(sorted(units))}; convert them to one unit"
        )


def _with_study_keys(message: str, file: str) -> str:
    """A table's message, with the study's keys in place of the options of `otvoi table`."""
    decimal_remedy = f'write {{ file = "{file}", decimal = "." }} or ","'
    message = message.replace("pass --decimal . or --decimal ,", decimal_remedy)
    return message.replace("--encoding", f'{{ file = "{file}", encoding = "NAME" }}')
