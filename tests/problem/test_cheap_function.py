import numpy as np
import openturns as ot
import pytest
from scipy import special
from support import X

import otvoi
from otvoi.problem.evaluation import evaluate
from otvoi.problem.parser import parse

A = np.linspace(-3, 3, 13)


def values(node):
    return evaluate([node], {X.a: A, X.b: 2 + 0 * A}, len(A))[:, 0]


@pytest.mark.parametrize(
    ("text", "node", "expected"),
    [
        (
            "interp(a, [-1, 0, 2], [5, 1, 3])",
            np.interp(X.a, [-1, 0, 2], [5, 1, 3]),
            np.interp(A, [-1, 0, 2], [5, 1, 3]),
        ),
        ("interp(a, [0, b], [b, 7])", np.interp(X.a, [0, X.b], [X.b, 7]), np.interp(A, [0, 2], [2, 7])),
        ("gamma(4 + a)", special.gamma(4 + X.a), special.gamma(4 + A)),
        ("normal_quantile(normal_cdf(a))", special.ndtri(special.ndtr(X.a)), A),
    ],
)
def test_functions_of_texts_and_of_python_agree(text, node, expected):
    assert values(parse(text, X.__getitem__)) == pytest.approx(expected) == values(node)
    assert values(parse(str(node), X.__getitem__)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "interp(a, [0, 1], [1])",
        "interp(a, [1, 0], [1, 2])",
        "interp(a, [0, -1], [1, 2])",
        "interp(a, 1, 2)",
        "interp(a)",
    ],
)
def test_a_wrong_table_is_refused(text):
    with pytest.raises(otvoi.StudyError, match="interp"):
        parse(text, X.__getitem__)


@pytest.mark.parametrize("method", ["adaptive", "mcs"])
def test_a_cheap_function_costs_no_model_call(method):
    function = ot.SymbolicFunction(["b", "a"], ["a + 2 * b", "a"])
    total, _ = otvoi.quantity(function, X)
    assert values(total) == pytest.approx(A + 4) == values(otvoi.quantity(np.add, X.a, 4))
    result = otvoi.analyze(otvoi.Study({"keep": 1000 * (total > 5), "fix": 20}), method, tolerance=0.02)
    assert result.model_calls == 0
    assert result.expected["keep"].value == pytest.approx(1000 * special.ndtr(-(5**0.5)), rel=0.02)


def test_a_function_that_fails_or_does_not_fit_is_refused():
    with pytest.raises(otvoi.StudyError, match="are not all named as inputs"):
        otvoi.quantity(ot.SymbolicFunction(["a", "c"], ["a"]), X)
    with pytest.raises(otvoi.StudyError, match="the function float failed"):
        values(otvoi.quantity(float, X.a))
