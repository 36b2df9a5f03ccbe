import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otvoi import StudyError
from otvoi.errors import unknown
from otvoi.problem.evaluation import evaluate
from otvoi.problem.expression import constant
from otvoi.problem.parser import parse


def value(text):
    def resolve(name):
        if name not in ("x", "λ", "lambda"):
            raise unknown("name", name, ["x"])
        return constant(3)

    return evaluate([parse(text, resolve)], {}, 1)[0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9), ("2^x^2", 512), ("2**-1", 0.5), ("2*x^2", 18), ("8/4/2", 1), ("1-2-3", -4),
        ("1 < x < 2", 0), ("1 < x <= 3", 1), ("not x > 1 or x == 3", 1), ("x > 5 and log(-x) > 1", 0),
        ("10 * (x > 1) + max(1, x, 2)", 13), ("λ × lambda − 1", 8), ("1e3 + .5", 1000.5),
        ("9^9^9^9", math.inf), ("+".join(["1"] * 5000), 5000),
    ],
    ids=lambda item: str(item)[:20],
)  # fmt: skip
def test_binds_as_in_mathematics(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x +", "column 4"), ("x = 3", "use == to compare"), ("(x", "expected '\\)'"), ("2 x", "an operator"),
        ("__import__('os')", "unknown function"), ("sqrt(1, 2)", "one argument"), ("x and x", "joins events"),
        ("(" * 5000 + "1" + ")" * 5000, "nesting"), ("-" * 5000 + "1", "nesting"),
        ("1+" * 20000 + "1", "limit"), ("1e999", "too large"),
    ],
    ids=lambda item: item[:20],
)  # fmt: skip
def test_refuses_with_the_cause(text, message):
    with pytest.raises(StudyError, match=message):
        value(text)


PIECES = [*"x()+-*/^,<>=.0123 e_λ'\n", "**", " and ", " not ", "min(", "sqrt(", "<=", "1e308"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_number_or_a_located_message(text):
    try:
        assert isinstance(value(text), float)
    except StudyError as error:
        assert any(mark in str(error) for mark in ("at column", "unknown", "joins events"))


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "1.5", "2.0", "7.0"]),
    lambda operand: (
        st.builds("{} {} {}".format, operand, st.sampled_from("+-*/"), operand)
        | operand.map("({})".format)
        | operand.map("-{}".format)
        | operand.map("({})**2".format)
    ),
    max_leaves=8,
)


@given(ARITHMETIC)
def test_arithmetic_agrees_with_python(text):
    try:
        expected = eval(text, {"x": 3.0})
    except ZeroDivisionError:
        return
    np.testing.assert_allclose(value(text), expected, rtol=1e-12)
