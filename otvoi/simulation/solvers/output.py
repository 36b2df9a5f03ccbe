"""Numbers from a solver's output. What is garbled fails the run, and is never read as a number."""

import re
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from otvoi.errors import brief
from otvoi.numerals import UNSIGNED, marks_that_fit, plain_signs, read_number
from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.output_patterns import BROKEN, is_cut, passed_over

_NUMBER = re.compile(rf"(?:(?<![\w.])[-+]?|(?<=\d)[-+])(?:{UNSIGNED}|nan\b|inf(?:inity)?\b)", re.IGNORECASE)
DATE = r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\2(?:\d{4}|\d\d)"
CLOCK = r"\d+:\d\d:\d\d(?:[.,]\d+)?|\d\d?:[0-5]\d"
_MOMENT = re.compile(rf"(?<![\d.])(?:{DATE}|{CLOCK})(?![\d.])")
# A minus that may as well be a hyphen, or that follows its number.
_STRAY_SIGN = re.compile(r"[^\W\d_](?<![\d.][EDQ])-\d*\.\d|(\.\d+|(?<!\S)\d+)-(?![\w.>-])", re.IGNORECASE)
_BANNER = re.compile(r"^\s*\*+\s*([^\W\d].*?)\s*\**\s*$")
_COMPLAINT = re.compile(
    r"^\W*(error|fatal|exception|warning|stop)\b(?![\w ]*=)(?! (norm|estimate|indicator))|\w+Error:"
    r"|\b(failed|abort(ed|ing)?|diverged|terminated|killed|cannot|could not|unable|denied|errno|segmentation"
    r"|out of memory|no convergence|not converged?"
    r"|error (code|no|number|in|at)|exit (code|status))\b(?!\s*[=:])"
    r"|\b(error|exit) (code|status)",
    re.IGNORECASE,
)
# Such as "too many attempts in increment 37".
_SENTENCE = re.compile(
    r"([a-z]+,? ){2,}(line|step|increment|iteration|element|node|cycle|row|equation) #?\d+\W*$", re.IGNORECASE
)
_FAREWELL = re.compile(r"^\W*((done|finished|completed?) (in|after) |exit(ed|ing)?:? \d+$)", re.IGNORECASE)
_TAIL = 2**20  # bytes in which the last line is sought


def read_numbers(text: str, decimal: str = ".") -> list[float]:
    """The numbers in a line of solver output; digits inside names such as U2 are not numbers."""
    shown, text = brief(text.strip()), re.sub(r"(^|[=:])(\s*)- +(?=[\d.])", r"\1\2-", plain_signs(text))
    if decimal == ",":
        if re.search(r"\d\.\d", text):
            raise RunFailed(f'{shown} has a decimal point, though decimal is ","')
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    matches = list(_NUMBER.finditer(text))
    if any(BROKEN.match(text, own.end()) for own in matches) or "***" in _BANNER.sub(r"\1", text):
        raise RunFailed(f"{shown} is garbled")
    if _STRAY_SIGN.search(text):
        raise RunFailed(f"in {shown}, a minus may or may not be a number's sign; capture it with patterns")
    return [float(own[0]) if (value := read_number(own[0])) is None else value for own in matches]


def read_text(file: Path, encoding: str | None, tail: int | None = None) -> str:
    """The whole of it, or its last `tail` bytes. UTF-16 shows by its zero bytes."""
    with open(file, "rb") as opened:
        head = opened.read(4096)
        opened.seek(max(0, (file.stat().st_size - tail) // 4 * 4) if tail else 0)
        data = opened.read()
    zeros = [head[k::2].count(0) for k in (0, 1)]
    if encoding is None and max(zeros) > len(head) / 4:
        encoding = (
            "utf-32" if min(zeros) > len(head) / 8 else "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
        )
    try:
        text = data.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:  # each line by itself, since one stray byte should not spoil the others
        text = "\n".join(_decoded(line) for line in data.split(b"\n"))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def is_complaint(line: str) -> bool:
    return bool(_COMPLAINT.search(line))


def read_outputs(
    file: Path, source: str, patterns: Sequence[str], count: int, encoding: str | None, decimal: str = "."
) -> list[float]:
    text = read_text(file, encoding, None if patterns else _TAIL)
    if patterns:
        found = [number for pattern in patterns for number in _captured(pattern, text, source, decimal)]
    else:
        line = text.strip().rpartition("\n")[2]
        if any(kind.search(line) for kind in (_COMPLAINT, _SENTENCE, _FAREWELL, _MOMENT)):
            raise RunFailed(
                f"{source} ends in a message, {brief(line)}; if that is the result, give patterns"
            )
        found = read_numbers(line, decimal)
        if decimal == "." and _has_decimal_commas(line):
            raise RunFailed(f'{brief(line)} in {source} may have decimal commas; if so, give decimal = ","')
    if len(found) != count:
        raise RunFailed(f"expected {count} number(s) at the end of {source}, but found {len(found)}")
    if not all(abs(value) < float("inf") for value in found):
        raise RunFailed(f"the output is {found}")
    return found


def _has_decimal_commas(line: str) -> bool:
    """Whether a comma stands within a number, in a line that something else divides or that holds one."""
    cells = [cell for cell in re.split(r"[\s;|=:]+", line) if re.match(r"[-+]?\d", cell)]
    within = [cell for cell in cells if "," in cell and marks_that_fit(cell)]
    return bool(within) and (len(cells) > 1 or bool(re.search(r",0\d", within[0])))


def _captured(pattern: str, text: str, source: str, decimal: str) -> list[float]:
    last = deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1)
    if not last:
        raise RunFailed(f"nothing in {source} matches {brief(pattern)}")
    match = last[0]
    groups = range(1, match.re.groups + 1) or [0]
    found = [read_numbers(_ungrouped(match[k] or "", decimal), decimal) for k in groups]
    if any(len(numbers) != 1 for numbers in found):
        captured = match.groups("") or match[0]
        remedy = '; for decimal commas, give decimal = ","' * bool(
            re.search(r"\d,\d+(?![\d.,])", str(captured))
        )
        raise RunFailed(f"{brief(pattern)} captured {brief(captured)}, not one number a group{remedy}")
    for k in (k for k in groups if is_cut(match, k, decimal)):
        around = text[max(0, match.start(k) - 6) : match.end(k) + 6]
        raise RunFailed(f"{brief(pattern)} captured only part of a number, in {brief(around)}")
    if later := passed_over(pattern, plain_signs(text[match.end() :])):
        text = f"{brief(pattern)} passes over a later value in {source}, {brief(later)}, which is garbled"
        raise RunFailed(f"{text} or has a sign or an exponent that it does not take")
    return [numbers[0] for numbers in found]


def _ungrouped(captured: str, decimal: str) -> str:
    """Without the commas of 1,234.5, which can only mark thousands."""
    return captured.replace(",", "") if decimal == "." and marks_that_fit(captured) == ["."] else captured
