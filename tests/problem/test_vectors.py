import numpy as np
import openturns as ot
import pytest

import otvoi
from otvoi.problem.evaluation import evaluate
from otvoi.problem.parser import parse
from otvoi.problem.vectors import Vector

X = otvoi.Inputs({f"a{j}": ot.Normal() for j in range(6)})
U = Vector(X, np.arange(6.0)[:, None] ** 2)
ROWS = np.random.default_rng(0).standard_normal((50, 6))
PLACES = np.arange(6.0) ** 2


def values(node):
    return evaluate([node], dict(zip(X, ROWS.T, strict=True)), len(ROWS))[:, 0]


@pytest.mark.parametrize(
    ("text", "literal"),
    [
        ("u[2] - u[-1]", lambda u: u[2] - u[-1]),
        ("max(abs(u))", lambda u: np.max(np.abs(u))),
        ("min(u[1:4]) + mean(u[::2])", lambda u: np.min(u[1:4]) + np.mean(u[::2])),
        ("sum(max(u, 0) * u[0])", lambda u: np.sum(np.maximum(u, 0) * u[0])),
        ("sum(u[0] / (2 + u^2))", lambda u: np.sum(u[0] / (2 + u**2))),
        ("max(u[1:] - u[:-1])", lambda u: (u[1:] - u[:-1]).max()),
        ("sum(u > 0.5) + mean(u <= 0)", lambda u: np.sum(u > 0.5) + np.mean(u <= 0)),
        ("all(u[0] <= 2 * u[1:])", lambda u: np.all(u[0] <= 2 * u[1:])),
        ("any(u[:3] >= u[3:])", lambda u: np.any(u[:3] >= u[3:])),
        ("max(u + u[0] * x(u))", lambda u: np.max(u + u[0] * PLACES)),
        ("any(u > 1)", lambda u: np.any(u > 1)),
        ("all(-1.5 < u < 2)", lambda u: np.all((u > -1.5) & (u < 2))),
        ("sum(where(u > 0, x(u), 1))", lambda u: np.sum(np.where(u > 0, PLACES, 1))),
        ("(2 * u)[3] + sum(x(u) * u)", lambda u: (2 * u)[3] + np.sum(PLACES * u)),
    ],
)
def test_text_and_python_agree_with_numpy(text, literal):
    expected = [float(literal(row)) for row in ROWS]
    assert values(parse(text, lambda _: U)) == pytest.approx(expected)
    assert values(literal(U)) == pytest.approx(expected)


def test_a_vector_is_interpolated_along_a_line():
    assert values(parse("at(u, 2 + 3)", lambda _: U)) == pytest.approx(
        [np.interp(5, PLACES, u) for u in ROWS]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u[6]", "no element 6"),
        ("u[1.5]", "a whole number"),
        ("u[]", "a whole number"),
        ("u[4:2]", "picks none"),
        ("u[::0]", "picks none"),
        ("u[0][0]", "is no vector"),
        ("u + u[1:]", "5 and 6 values"),
        ("mean(u[0])", "mean takes a vector"),
        ("any(u)", "takes events"),
        ("at(u, 26)", "outside the mesh"),
        ("at(u, u[0])", "cannot be random"),
        ("y(u)", "have no y"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(otvoi.StudyError, match=message):
        parse(text, lambda _: U)


def test_a_vector_is_no_cost():
    with pytest.raises(otvoi.StudyError, match="actions.go: .* a vector of 6 values"):
        otvoi.Study({"go": U, "stay": 0})


def test_a_wide_vector_is_evaluated_in_blocks():
    wide, a = Vector(X.a0 * k for k in range(300)), np.linspace(-1, 1, 30_000)
    assert evaluate([wide.max()], {X.a0: a}, len(a))[:, 0] == pytest.approx(np.maximum(299 * a, 0))


@pytest.mark.parametrize(
    "literal",
    [
        lambda u: PLACES @ u + u @ u,
        lambda u: np.max(np.outer([1, -2], PLACES) @ u),
        lambda u: np.trapezoid(np.clip(u, -1, 0.5), PLACES),
        lambda u: np.dot(np.cumsum(np.diff(u)), PLACES[1:]),
    ],
)
def test_numpys_linear_functions_work(literal):
    assert values(literal(U)) == pytest.approx([literal(row) for row in ROWS])
