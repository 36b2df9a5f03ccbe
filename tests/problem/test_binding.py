import openturns as ot
import pytest
from support import X

import otvoi


@pytest.mark.parametrize(
    "function",
    [lambda b, a: a + 0 * b, ot.SymbolicFunction(["b", "a"], ["a"])],
    ids=["callable", "ot.Function"],
)
def test_the_same_names_in_another_order_are_bound_by_name(function):
    y = otvoi.Model(function, ["a", "b"])(X, a=7)
    assert otvoi.analyze(otvoi.Study({"y": y, "z": 0}), "mcs", samples=100).expected["y"].value == 7


def test_outputs_in_another_order_are_bound_by_name():
    function = ot.SymbolicFunction(["a", "b"], ["5", "7"])
    function.setOutputDescription(["h", "g"])
    y = otvoi.Model(function, outputs=["g", "h"])(X).g
    assert otvoi.analyze(otvoi.Study({"y": y, "z": 0}), "mcs", samples=100).expected["y"].value == 7


def test_models_bind_by_name_and_have_several_outputs():
    x = otvoi.Inputs({"a": ot.Normal(1, 0.1), "b": ot.Normal(5, 0.1)})
    model = otvoi.Model(ot.SymbolicFunction(["b", "a"], ["b - a", "b * a"]), outputs=["gap", "product"])
    study = otvoi.Study({"gap": model(x).gap, "moved": model(x, a=x.a + 1)["product"]})
    result = otvoi.analyze(study, "mcs", samples=1024)
    assert [cost.value for cost in result.expected.values()] == pytest.approx([4, 10], abs=0.01)
    assert result.model_calls == 2048


def bound(function, *names):
    x = otvoi.Inputs({"R (kN)": ot.LogNormalMuSigma(10, 1), "S": ot.Normal(4, 1)})
    study = otvoi.Study({"y": otvoi.Model(function, *names)(x), "z": 0})
    result, outline = otvoi.analyze(study, "mcs", samples=256), otvoi.check(study)
    doubts = [
        any(notice.code == "doubtful_binding" for notice in answer.notices) for answer in (result, outline)
    ]
    return round(result.expected["y"].value), *outline.bindings, sum(doubts)


def test_names_bind_whatever_their_case_or_unit_and_position_is_doubted():
    assert bound(ot.SymbolicFunction(["s", "r"], ["r - s"])) == (6, "model(s = S, r = R (kN))", 0)
    assert bound(lambda s, r: r - s, ["R (kN)", "S"]) == (6, "model(s = S, r = R (kN))", 0)
    assert bound(lambda load, strength: strength - load) == (-6, "model(load = R (kN), strength = S)", 2)
    assert bound(lambda strength, load: strength - load, ["R (kN)", "S"])[::2] == (6, 0)
    assert bound(lambda s, strength: strength - s, ["R (kN)", "S"])[::2] == (-6, 2)
    with pytest.raises(otvoi.StudyError, match=r"Model\(function, list\(x.names\)\)"):
        bound(lambda s, strength: strength - s)


def test_a_use_case_attaches_as_shipped():
    from openturns.usecases.flood_model import FloodModel

    flood = FloodModel()
    overflow = otvoi.Model(flood.model)(otvoi.Inputs(flood.distribution))["S"]
    mean_overflow = otvoi.analyze(otvoi.Study({"s": overflow, "z": 0}), "mcs", samples=4096).expected["s"]
    assert mean_overflow.value == pytest.approx(
        flood.model(flood.distribution.getSample(20000)).computeMean()[1], abs=0.1
    )
