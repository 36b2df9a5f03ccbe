"""Compares the output that a page of the docs quotes with what otvoi prints.

The words must be the same. The numbers may differ as much as another machine's rounding can make them:
an analysis may then choose other runs, and so give another estimate with an interval of its own.
"""

import math
import re

NUMBER = re.compile(r"(?<![\w.])-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?")
# The kinds of number, in a line in which each number has been replaced by #.
PIECE = re.compile(
    r"(?P<interval>#(?: \w+)? \((?:confidence interval )?# to #\))"
    r"|(?P<runs># model calls)"
    r"|(?P<given>(?:seed|costs) #)"
    r"|(?P<estimate>#)"
)
FACTOR = 1.5  # by which the width of an interval, or a count of runs, may differ
TOLERANCE = 0.05  # relative, for an estimate that is printed without its interval


def mismatches(quoted, printed):
    """The quoted lines with which no printed line agrees. A line of three dots stands for omitted lines."""
    return [
        line
        for line in quoted.splitlines()
        if line.strip() not in ("", "...") and not any(agree(line, other) for other in printed.splitlines())
    ]


def agree(quoted, printed):
    (wording, quoted_numbers), (printed_wording, printed_numbers) = split(quoted), split(printed)
    if wording != printed_wording:
        return False
    for piece in PIECE.finditer(wording):
        first, count = wording.count("#", 0, piece.start()), piece[0].count("#")
        ours, theirs = quoted_numbers[first : first + count], printed_numbers[first : first + count]
        if not COMPARISONS[piece.lastgroup](ours, theirs):
            return False
    return True


def split(line):
    """The line's words, with # for each number and without padding, and its numbers."""
    line = " ".join(line.split()).replace("95% interval", "confidence interval")
    return NUMBER.sub("#", line), [float(text.replace(",", "")) for text in NUMBER.findall(line)]


def intervals_agree(quoted, printed):
    """Each estimate lies within both intervals, and their widths are alike."""
    lows, highs = (quoted[1], printed[1]), (quoted[2], printed[2])
    inside = all(max(lows) <= estimate <= min(highs) for estimate in (quoted[0], printed[0]))
    return inside and within_factor(highs[0] - lows[0], highs[1] - lows[1])


def within_factor(a, b):
    return max(a, b) <= FACTOR * min(a, b)


COMPARISONS = {
    "interval": intervals_agree,
    "runs": lambda quoted, printed: within_factor(*quoted, *printed),
    "given": lambda quoted, printed: quoted == printed,
    "estimate": lambda quoted, printed: math.isclose(*quoted, *printed, rel_tol=TOLERANCE),
}
