"""Text to expression. Nothing is ever executed as Python."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from otvoi import limits
from otvoi.errors import StudyError, brief, unknown
from otvoi.problem.expression import COMPARISONS, FUNCTIONS, LOGIC, Expression, apply, constant, fold

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME}(?:\.{_NAME})?)|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),])|(?P<other>\S))"
)
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT, _SIGN = 3, 7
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


def parse(text: str, resolve: Callable[[str], Expression]) -> Expression:
    """The expression that `text` spells; `resolve` gives the meaning of each name."""
    parser = _Parser(text, resolve)
    node = parser.expression(0, 0)
    parser.expect("")
    return node


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str, resolve: Callable[[str], Expression]) -> None:
        self.text, self.resolve = text, resolve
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

    def expression(self, floor: int, depth: int) -> Expression:
        if depth > limits.EXPRESSION_DEPTH:
            raise self.error(self.ahead[-1], f"nesting passes the limit of {limits.EXPRESSION_DEPTH} levels")
        left = self.operand(depth + 1)
        compared: Expression | None = None
        while _BINDING.get(self.ahead[-1].text, 0) > floor:
            op = self.ahead.pop().text
            # The power binds to the right and takes a signed exponent: 2^-x^2 is 2^(-(x^2)).
            right = self.expression(_SIGN if op == "^" else _BINDING[op], depth + 1)
            if op in COMPARISONS and compared is not None:  # a < b < c, as in mathematics
                left = left & apply(op, compared, right)
            else:
                left = apply(op, left, right)
            compared = right if op in COMPARISONS else None
        return left

    def operand(self, depth: int) -> Expression:
        token = self.ahead.pop()
        if token.kind == "number":
            value = float(token.text.replace("_", ""))
            if math.isinf(value):
                raise self.error(token, "the number is too large")
            return constant(value)
        if token.kind == "name":
            return self.function(token, depth) if self.accept("(") else self.resolve(token.text)
        if token.text == "(":
            node = self.expression(0, depth)
            self.expect(")")
            return node
        if token.text == "not":
            return ~self.expression(_NOT, depth)
        if token.text in ("-", "+"):
            node = self.expression(_SIGN, depth)
            return -node if token.text == "-" else node
        raise self.unexpected(token, "a number, a name or '('")

    def function(self, token: _Token, depth: int) -> Expression:
        if token.text not in (known := (*FUNCTIONS, "min", "max", "where")):
            raise unknown("function", token.text, known)
        args = [self.expression(0, depth)]
        while self.accept(","):
            args.append(self.expression(0, depth))
        self.expect(")")
        if token.text == "where":
            return apply("where", *args)
        single = token.text in FUNCTIONS
        if single != (len(args) == 1):
            wanted = "one argument" if single else "two or more arguments"
            raise self.error(token, f"{token.text} takes {wanted}")
        return apply(token.text, *args) if single else fold(token.text, args)
