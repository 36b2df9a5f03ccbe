"""Mesh files, which meshio reads."""

import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

from otvoi import limits
from otvoi.errors import StudyError, last_line
from otvoi.io.text_files import read_bytes

# The start of a line that gives a format away, in any letter case.
_FIRST_LINES = {
    "abaqus": rb"\*node\b[^\n]*\n\s*\d+\s*,",  # and CalculiX: "*NODE", and "1, 0.0, 0.0" on the next line
    "gmsh": rb"\$MeshFormat",
    "vtu": rb"<VTKFile",
    "vtk": rb"# vtk DataFile",
    "nastran": rb"GRID[ ,*]+\d",
    "tecplot": rb"ZONE\b[^\n]*\b(N|NODES)\s*=",
    "": rb"NBLOCK,",  # of Ansys, which meshio does not read
}
# Their nodes are captured: the 8 of "TYPE=C3D8R", and the 4 of "type=CPE4P".
_SOLID_ELEMENT = re.compile(r"(?i)type\s*=\s*D?C3D(\d+)\w*")
_PLANE_ELEMENT = re.compile(r"(?i)type\s*=\s*(?:D?C(?:PEG?|PS|G?AX|2D)|M3D|D?S)([3468])\w*")
_SHELLS = {"3": "S3", "4": "S4", "6": "STRI65", "8": "S8R"}
_REMEDY = "export its nodes as a table of x, y and z"


def _format_by_content(path: Path) -> str | None:
    with contextlib.suppress(OSError), open(path, "rb") as file:
        start = file.read(100_000)
        return next(
            (name for name, line in _FIRST_LINES.items() if re.search(rb"(?im)^\s*" + line, start)), None
        )
    return None


def _formats_by_name(path: Path) -> list[str]:
    """Not of ".dat", which is far more often a table than Tecplot's."""
    import meshio

    endings = (ending for ending in meshio.extension_to_filetypes if ending != ".dat")
    return [
        name
        for ending in endings
        if path.name.casefold().endswith(ending)
        for name in meshio.extension_to_filetypes[ending]
    ]


def is_mesh_file(path: Path) -> bool:
    return path.is_file() and (_format_by_content(path) is not None or bool(_formats_by_name(path)))


def read_mesh(path: Path) -> Any:
    """A meshio.Mesh, with its nodes in the file's order."""
    import meshio

    content, by_content = read_bytes(path, limits.MESH_BYTES), _format_by_content(path)
    cause = "meshio does not know its format"
    for name in [by_content] if by_content else _formats_by_name(path):
        source = _plain_deck(content, path) if name == "abaqus" else path
        # meshio prints its failures, and then exits.
        with (
            contextlib.redirect_stdout(printed := io.StringIO()),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
        ):
            try:
                mesh = meshio.read(source, name)
            except (Exception, SystemExit) as error:
                said = printed.getvalue().strip() if isinstance(error, SystemExit) else last_line(error)
                cause = (
                    f"meshio fails on it as {name}: {said.splitlines()[0] if said else type(error).__name__}"
                )
                continue
        if len(mesh.points):
            return mesh
        cause = "it has no nodes"
    raise StudyError(f"the mesh cannot be read ({cause}); {_REMEDY}")


def _plain_deck(content: bytes, path: Path) -> io.StringIO:
    """An Abaqus or CalculiX deck, with each solid or plane element as one of its shape that meshio knows."""
    text = content.decode("utf-8-sig", "replace")
    if len(re.findall(r"(?im)^\s*\*node\s*(,|\r?$)", text)) > 1:  # meshio would silently keep only the last
        raise StudyError(f"the deck has several *NODE blocks; join them, or {_REMEDY}")
    text = _SOLID_ELEMENT.sub(r"TYPE=C3D\1", text)
    deck = io.StringIO(_PLANE_ELEMENT.sub(lambda match: f"TYPE={_SHELLS[match[1]]}", text), newline=None)
    deck.name = str(path)  # beside which included files are sought
    return deck
