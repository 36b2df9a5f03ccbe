"""Text to expression. Nothing is ever executed as Python."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

from otvoi import limits
from otvoi.errors import StudyError, brief, unknown
from otvoi.problem.evaluation import named_constants
from otvoi.problem.expression import COMPARISONS, FUNCTIONS, LOGIC, constant
from otvoi.problem.vectors import REDUCTIONS, Vector, each, fixed_value, reduced

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME}(?:\.{_NAME})?)|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),:[\]])|(?P<other>\S))"
)
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT, _SIGN = 3, 7
_AXES = ("x", "y", "z")
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="})
_HINTS = {"=": "use == to compare", "&": "use 'and'", "|": "use 'or'", "~": "use 'not'", "!": "use 'not'"}


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def canonical(name: str) -> str:
    """One spelling for names that look the same: accents composed, the micro sign as mu."""
    return unicodedata.normalize("NFC", name).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def check_name(name: str) -> None:
    """Refuse a name that no expression could refer to."""
    if not re.fullmatch(_NAME, name) or name in LOGIC:
        raise StudyError(
            f"{brief(name)} cannot be a name: use letters, digits and _, start with a letter, "
            "and avoid 'and', 'or' and 'not'"
        )


def _tokens(text: str) -> list[_Token]:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise StudyError(f"the expression is over the limit of {limits.EXPRESSION_LENGTH:,} characters")
    text = canonical(text).translate(_TYPESET).rstrip()
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word = "^" if match[kind] == "**" else match[kind]
        tokens.append(_Token("symbol" if word in LOGIC else kind, word, match.start(kind) + 1))
    return [*tokens, _Token("end", "", len(text) + 1)]


def names_in(text: str) -> list[str]:
    """The names that an expression refers to, without parsing it."""
    tokens = _tokens(text)
    return [
        t.text for t, after in zip(tokens, tokens[1:], strict=False) if t.kind == "name" and after.text != "("
    ]


def parse(text: str, resolve: Callable[[str], Any], fixed: set[str] | None = None) -> Any:
    """The expression or the vector that `text` spells; `resolve` gives the meaning of each name.

    `fixed` gets the names of the constants that set a place, and so leave no trace in the graph.
    """
    parser = _Parser(text, resolve)
    node = parser.expression(0, 0)
    parser.expect("")
    if fixed is not None:
        fixed |= parser.fixed
    return node


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, resolve: Callable[[str], Any]) -> None:
        self.text, self.resolve = text, resolve
        self.fixed: set[str] = set()
        self.ahead = _tokens(text)[::-1]

    def error(self, token: _Token, problem: str) -> StudyError:
        return StudyError(f"{problem} at column {token.column} of {brief(self.text)}")

    def unexpected(self, token: _Token, wanted: str) -> StudyError:
        found = "the end" if token.kind == "end" else brief(token.text, 20)
        hint = f" ({_HINTS[token.text]})" if token.text in _HINTS else ""
        return self.error(token, f"expected {wanted} but found {found}{hint}")

    def accept(self, text: str) -> bool:
        return self.ahead[-1].text == text and bool(self.ahead.pop())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(self.ahead[-1], repr(text) if text else "an operator")

    def expression(self, floor: int, depth: int) -> Any:
        if depth > limits.EXPRESSION_DEPTH:
            raise self.error(self.ahead[-1], f"nesting passes the limit of {limits.EXPRESSION_DEPTH} levels")
        left = self.operand(depth + 1)
        compared: Any = None
        while _BINDING.get(self.ahead[-1].text, 0) > floor:
            op = self.ahead.pop().text
            # The power binds to the right and takes a signed exponent: 2^-x^2 is 2^(-(x^2)).
            right = self.expression(_SIGN if op == "^" else _BINDING[op], depth + 1)
            if op in COMPARISONS and compared is not None:  # a < b < c, as in mathematics
                left = left & each(op, compared, right)
            else:
                left = each(op, left, right)
            compared = right if op in COMPARISONS else None
        return left

    def operand(self, depth: int) -> Any:
        token = self.ahead.pop()
        if token.kind == "number":
            value = float(token.text.replace("_", ""))
            if math.isinf(value):
                raise self.error(token, "the number is too large")
            return constant(value)
        if token.kind == "name":
            return self.indexed(self.function(token, depth) if self.accept("(") else self.resolve(token.text))
        if token.text == "(":
            node = self.expression(0, depth)
            self.expect(")")
            return self.indexed(node)
        if token.text == "not":
            return ~self.expression(_NOT, depth)
        if token.text in ("-", "+"):
            node = self.expression(_SIGN, depth)
            return -node if token.text == "-" else node
        raise self.unexpected(token, "a number, a name or '('")

    def indexed(self, node: Any) -> Any:
        """As in Python: from 0, and up to but without the end of a slice."""
        while self.ahead[-1].text == "[":
            token, parts = self.ahead.pop(), [self.index()]
            if not isinstance(node, Vector):
                raise self.error(token, f"{node} is no vector, yet is indexed")
            while len(parts) < 3 and self.accept(":"):
                parts.append(self.index())
            if parts == [None]:
                raise self.unexpected(self.ahead[-1], "a whole number")
            self.expect("]")
            node = node[slice(*parts) if len(parts) > 1 else parts[0]]
        return node

    def index(self) -> int | None:
        sign = -1 if self.accept("-") else 1
        if re.fullmatch("[0-9]{1,9}", self.ahead[-1].text):
            return sign * int(self.ahead.pop().text)
        if sign < 0 or self.ahead[-1].text not in (":", "]"):
            raise self.unexpected(self.ahead[-1], "a whole number")
        return None

    def function(self, token: _Token, depth: int) -> Any:
        if token.text not in (known := (*FUNCTIONS, *REDUCTIONS, "where", "at", *_AXES)):
            raise unknown("function", token.text, known)
        args = [self.expression(0, depth)]
        while self.accept(","):
            args.append(self.expression(0, depth))
        self.expect(")")
        if token.text == "where":
            return each("where", *args)
        reduces = len(args) == 1 and isinstance(args[0], Vector) and token.text in REDUCTIONS
        if reduces or token.text not in (*FUNCTIONS, "min", "max"):
            return self.of_vector(token, *args)
        single = token.text in FUNCTIONS
        if single != (len(args) == 1):
            wanted = "one argument" if single else "two or more arguments, or a vector"
            raise self.error(token, f"{token.text} takes {wanted}")
        return (
            each(token.text, *args) if single else functools.reduce(functools.partial(each, token.text), args)
        )

    def of_vector(self, token: _Token, vector: Any, *others: Any) -> Any:
        if not isinstance(vector, Vector) or bool(others) != (token.text == "at"):
            raise self.error(token, f"{token.text} takes a vector{' and a place' * (token.text == 'at')}")
        if None in (place := [fixed_value(own) for own in others]):
            raise self.error(token, "a place cannot be random")
        self.fixed |= named_constants(others)
        if token.text in _AXES:
            return vector.coordinate(_AXES.index(token.text))
        return vector.at(*place) if place else reduced(token.text, vector)
