"""Which columns of a table of points are the coordinates, judged by their headings.

Headings are compared as plain words: in lower case, with single spaces, and without a unit in brackets.
So "Coord_X (m)" is matched as "coord x".
"""

import re

import numpy as np

from otvoi.arrays import distinct_rows
from otvoi.errors import StudyError, brief
from otvoi.io.tables.header import split_unit
from otvoi.io.tables.table import Table
from otvoi.notices import Notice

# What separates the words of a heading: the "_" of "coord_x", the ":" of "Points:0".
_SEPARATOR = re.compile(r"[\s_:./-]+")
# A word that only says that a column is a position: "coord", "position", "node".
_POSITION = (
    r"(?:points?|coord(?:inate)?s?|coor|koord(?:inate)?|pos(?:ition)?|loc(?:ation)?|node|nodal|global)"
)
# A unit of length that ends a heading, which it captures: the " mm" of "x mm".
_FINAL_UNIT = re.compile(r" ([mck]?m|ft|in)$")
# Nothing, or a unit of length after a name: " m", " in mm".
_OPTIONAL_UNIT = r"(?: (?:in )?(?:[mck]?m|ft|in))?"
# The same at the end of a heading: the " in m" of "depth in m".
_OPTIONAL_FINAL_UNIT = re.compile(f"{_OPTIONAL_UNIT}$")
# A heading with the letter of an axis, which it captures: "x", "coord y", "z position in mm".
_LETTERED_AXIS = re.compile(rf"(?:{_POSITION} ?)*([xyz])(?: ?{_POSITION})?{_OPTIONAL_UNIT}")
# A heading with the number of an axis, which it captures: "points 0", "coor1", "x2 mm".
_NUMBERED_AXIS = re.compile(rf"(?:(?:{_POSITION} ?)+|x ?)([0-3]){_OPTIONAL_UNIT}")
# The heading of the points' numbers. Either of its two parts may be missing: "node", "id", "point no".
_POINT_NUMBER = re.compile(
    r"(?:(?:node|point|grid|vertex|element|vtk\w*) ?)?(?:ids?|no|nr|number|label|index|tag|#)?"
)
_AXIS_WORDS = {
    "x": ("easting", "east", "chainage", "station", "distance"),
    "y": ("northing", "north"),
    "z": ("depth", "elevation", "height"),
}


def coordinate_columns(table: Table, file: str, notices: list[Notice]) -> list[str]:
    """The headings of the coordinates, in the order x, y, z."""
    candidates = headings_by_axis(table.names)
    if not candidates:
        raise StudyError(
            f"{file} has no column such as x, y, z or depth, only {brief(table.names)}; {_remedy(file)}"
        )
    for axis, headings in candidates.items():
        if len(headings) > 1:
            raise StudyError(f"{file}: {axis} could be {' or '.join(headings)}; {_remedy(file)}")
    columns = [headings[0] for headings in candidates.values()]
    if _last_may_be_a_value(table, columns):
        columns = columns[:-1]
    if _first_numbers_stations(table, columns):
        columns = columns[1:]
    if len(columns) < 3:
        _review_unused_columns(table, columns, file, notices)
    return columns


def headings_by_axis(headings: list[str]) -> dict[str, list[str]]:
    """For each of x, y and z that some heading can mean, the headings that mean it most plainly."""
    words = {heading: _plain_words(heading) for heading in headings}
    letters, numbers, without_unit = {}, {}, {}
    for heading, text in words.items():
        if lettered := _LETTERED_AXIS.fullmatch(text):
            letters[heading] = lettered[1]
        if numbered := _NUMBERED_AXIS.fullmatch(text):
            numbers[heading] = int(numbered[1])
        without_unit[heading] = _OPTIONAL_FINAL_UNIT.sub("", text)
    first_number = 0 if 0 in numbers.values() else 1

    candidates = {}
    for index, axis in enumerate("xyz"):
        exact = [heading for heading, text in words.items() if text == axis]
        by_letter = [heading for heading, letter in letters.items() if letter == axis]
        by_number = [heading for heading, number in numbers.items() if number == first_number + index]
        by_word = [heading for heading, text in without_unit.items() if text in _AXIS_WORDS[axis]]
        if plainest := exact or by_letter or by_number or by_word:
            candidates[axis] = plainest
    return candidates


def coordinate_name(heading: str) -> str:
    """What a formula calls the column: the letter of its axis, or else its first word."""
    text = _plain_words(heading)
    lettered = _LETTERED_AXIS.fullmatch(text)
    return lettered[1] if lettered else text.split(" ")[0]


def length_unit(heading: str) -> str:
    """The unit that ends a heading without brackets, as in "x_mm". Empty if there is none."""
    unit = _FINAL_UNIT.search(_plain_words(heading))
    return unit[1] if unit else ""


def _last_may_be_a_value(table: Table, columns: list[str]) -> bool:
    """Beside coordinates that tell the points apart already, a height may as well be a value at each."""
    if len(columns) < 2:
        return False
    value_words = _AXIS_WORDS["z"] if len(columns) == 3 else ("height",)
    first_word = _plain_words(columns[-1]).split()[0]
    return first_word in value_words and _count_distinct(table, columns[:-1]) == len(table)


def _first_numbers_stations(table: Table, columns: list[str]) -> bool:
    """Whether a first column "station" merely counts points that the other columns tell apart."""
    if len(columns) < 2 or _plain_words(columns[0]) != "station":
        return False
    if _count_distinct(table, columns[1:]) < len(table):
        return False
    return bool(np.all(np.diff(table.numbers(columns[0])) == 1))


def _review_unused_columns(table: Table, columns: list[str], file: str, notices: list[Notice]) -> None:
    """Warn of numeric columns that may be coordinates too. Refuse the table if its points need them."""
    unused = [
        name for name in table.names if name not in columns and table.has_numbers(name) and not _is_id(name)
    ]
    if not unused:
        return
    shown = ", ".join(name or "the column without a heading" for name in unused[:5])
    text = f"{file}: the coordinates were taken from {' and '.join(columns)}, not {shown}"
    distinct_points = _count_distinct(table, columns)
    if 2 * distinct_points <= len(table) and distinct_points < _count_distinct(table, columns + unused):
        raise StudyError(f"{text}, so most points would coincide; {_remedy(file)}")
    notices.append(Notice("unused_columns", f"{text}; {_remedy(file)}"))


def _is_id(heading: str) -> bool:
    return bool(heading and _POINT_NUMBER.fullmatch(_plain_words(heading)))


def _count_distinct(table: Table, columns: list[str]) -> int:
    """The number of rows that differ in the text of these columns."""
    codes = [np.unique(table.texts(name), return_inverse=True)[1] for name in columns]
    return len(distinct_rows(np.column_stack(codes)))


def _plain_words(heading: str) -> str:
    name, _ = split_unit(heading)
    return _SEPARATOR.sub(" ", name.casefold()).strip()


def _remedy(file: str) -> str:
    return f'write {{ file = "{file}", columns = [...] }} to name the coordinates'
