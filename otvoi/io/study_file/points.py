"""The points of a field or a vector: a list, a grid, a table of coordinates or a mesh."""

import math
import warnings
from collections.abc import Sequence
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
    length_unit,
)
from otvoi.io.study_file.mesh_files import is_mesh_file, read_mesh
from otvoi.io.tables.table import Table, read_table
from otvoi.notices import Notice
from otvoi.problem.geometry import as_points, check_size
from otvoi.problem.meshes import varying_axes


class Points(NamedTuple):
    coordinates: Array  # (points, dimension)
    axis_by_name: dict[str, int]  # the column of `coordinates` that each name in a formula means
    mesh: Any = None  # meshio's, if they are its nodes

    def flattened(self) -> "Points":
        """Without the coordinates that are the same for all. In x and z, the second is z as well as y."""
        kept = varying_axes(self.coordinates)
        by_name = {name: kept.index(axis) for name, axis in self.axis_by_name.items() if axis in kept}
        return Points(self.coordinates[:, kept], _xyz_axes(len(kept)) | by_name, self.mesh)


def read_points(entry: Any, folder: Path, notices: list[Notice]) -> Points:
    with located("points"):
        if isinstance(entry, str):
            return _from_file({"file": entry}, folder, notices)
        if isinstance(entry, dict) and "file" in entry:
            return _from_file(entry, folder, notices)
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


def _from_file(entry: dict[str, Any], folder: Path, notices: list[Notice]) -> Points:
    """A file is a table if it can be read as one, whatever its name."""
    spec = entries.table(entry, ("file", "columns", "decimal", "encoding"))
    file = entries.string(spec["file"], "file")
    path = path_in(folder, file)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            points = in_table(read_place_table(path, file, spec), file, spec, notices)
    except StudyError:
        if len(spec) > 1 or not is_mesh_file(path):
            raise
        with located(file):
            mesh = read_mesh(path)
            coordinates = as_points(mesh.points)
        return Points(coordinates, _xyz_axes(coordinates.shape[1]), mesh)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    return points


def in_table(table: Table, file: str, spec: dict[str, Any], notices: list[Notice]) -> Points:
    named_columns = entries.names(spec.get("columns", []), "columns")
    columns = [table.find(name) for name in named_columns] or coordinate_columns(table, file, notices)
    if not 1 <= len(set(columns)) == len(columns) <= 3:
        raise StudyError("columns must name one to three different columns")
    _check_one_unit(table, columns, file)
    axis_by_name = _xyz_axes(len(columns))
    for axis, heading in enumerate(columns):  # in a table of x and z, the second is z as well as y
        axis_by_name[coordinate_name(heading)] = axis
    return Points(as_points(np.column_stack([table.numbers(name) for name in columns])), axis_by_name)


def read_place_table(path: Path, file: str, spec: dict[str, Any], others: Sequence[str] = ()) -> Table:
    """A table with a place in each row, and perhaps some `others` among its columns."""
    encoding = entries.string(spec["encoding"], "encoding") if "encoding" in spec else None
    wanted = [*(entries.names(spec.get("columns", []), "columns") or "xyz"), *others]
    try:
        table = read_table(path, "points", encoding, spec.get("decimal"), wanted, literal=True)
    except StudyError as error:
        raise StudyError(_with_study_keys(str(error), file)) from None
    for note in table.notes:  # a row that was left out would shift every later point
        warnings.warn(_with_study_keys(note.text, file), stacklevel=2)
    return table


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
