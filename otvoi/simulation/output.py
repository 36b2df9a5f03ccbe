"""Numbers from a solver's output. What is garbled fails the run, and is never read as a number."""

import re
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from otvoi.errors import brief
from otvoi.simulation.faults import RunFailed

# With Fortran's exponents: 1.0D-03, and 1.0-103 where three digits leave no room for the letter.
_NUMBER = re.compile(
    r"(?:(?<![\w.])[-+]?|(?<=\d)[-+])"
    r"(?:\d*\.\d+[-+]\d{3}(?![\d.])|(?:\d+\.?\d*|\.\d+)(?:[EDQ][-+]?\d+)?|nan\b|inf(?:inity)?\b)",
    re.IGNORECASE,
)
# After a number: the mark of Microsoft's NaN, an exponent that is cut off, or a second point.
_BROKEN = re.compile(r"\.?#[A-Z]|[EDQ][-+]|[ED](?![A-Z])|\.\d", re.IGNORECASE)
_NO_NUMBER = r"[-+]?(\*{2,}|nan|inf|1\.#|\?{2,}|#{3,})"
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
_TAIL = 2**20  # bytes in which the last line is sought


def read_numbers(text: str) -> list[float]:
    """The numbers in a line of solver output; digits inside names such as U2 are not numbers."""
    text = re.sub(r"(^|[=:])(\s*)- +(?=[\d.])", r"\1\2-", text.replace("\N{MINUS SIGN}", "-"))
    matches = list(_NUMBER.finditer(text))
    if any(_BROKEN.match(text, own.end()) for own in matches) or re.search(
        r"\*{3}", _BANNER.sub(r"\1", text)
    ):
        raise RunFailed(f"{brief(text.strip())} is garbled")
    return [float(re.sub(r"(?<=\d)(?=[-+])|[dq]", "e", match[0].lower())) for match in matches]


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


def read_outputs(
    file: Path, source: str, patterns: Sequence[str], count: int, encoding: str | None
) -> list[float]:
    text = read_text(file, encoding, None if patterns else _TAIL)
    if patterns:
        found = [number for pattern in patterns for number in _captured(pattern, text, source)]
    else:
        line = text.strip().rpartition("\n")[2]
        if _COMPLAINT.search(line) or _SENTENCE.search(line):
            raise RunFailed(
                f"{source} ends in a message, {brief(line)}; if that is the result, give patterns"
            )
        found = read_numbers(line)
    if len(found) != count:
        raise RunFailed(f"expected {count} number(s) at the end of {source}, but found {len(found)}")
    if not all(abs(value) < float("inf") for value in found):
        raise RunFailed(f"the output is {found}")
    return found


def _captured(pattern: str, text: str, source: str) -> list[float]:
    last = deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1)
    if not last:
        raise RunFailed(f"nothing in {source} matches {brief(pattern)}")
    match = last[0]
    groups = range(1, match.re.groups + 1) or [0]
    found = [read_numbers(match[k] or "") for k in groups]
    if any(len(numbers) != 1 for numbers in found):
        raise RunFailed(
            f"{brief(pattern)} captured {brief(match.groups('') or match[0])}, not one number a group"
        )
    for k in groups:
        if match[k][-1] in "0123456789." and _BROKEN.match(text, match.end(k)) and text[match.end(k)] != ".":
            raise RunFailed(
                f"{brief(pattern)} captured only part of {brief(text[match.start(k) : match.end(k) + 6])}"
            )
    # A pattern that takes only digits would pass over a last value that has none, and give an earlier one.
    label = r"\s*".join(map(re.escape, text[match.start() : match.start(groups[0])].split()))
    if label and (later := re.compile(rf"{label}\s*{_NO_NUMBER}", re.IGNORECASE).search(text, match.end())):
        raise RunFailed(f"the last value in {source} is garbled: {brief(later[0])}")
    return [numbers[0] for numbers in found]
