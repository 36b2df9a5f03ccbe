"""Each script of studies/ in its quick mode."""

import importlib

import pytest
from common import references
from openturns import experimental

needs_peer = pytest.mark.skipif(
    not hasattr(experimental, "ActiveLearningReliabilityAlgorithm"), reason="needs OpenTURNS 1.28"
)


def quick(script, *parts):
    return importlib.import_module(script).main([*parts, "--quick", "--out", "results"])


def test_accuracy_saves_its_repeats_and_does_not_redo_them():
    table = quick("accuracy")
    assert table.loc["rare", "rms error %"] < 4
    assert quick("accuracy").equals(table)  # down to the seconds


def test_references():
    assert quick("references", "wavy")["wavy"]["vopi"]["value"] == pytest.approx(
        references()["wavy"]["vopi"]["value"], rel=0.02
    )


def test_table_iii_and_figure_3(tmp_path):
    assert quick("methods")["mean calls"].to_dict() == {"paper": 30, "mcs-1e4": 30_000}
    assert (tmp_path / "results" / "esc.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_table_iv():
    assert quick("sharing")["mean calls"].between(12, 30).tolist() == [True] * 4


@needs_peer
@pytest.mark.slow
def test_reliability():
    table = quick("reliability").loc["four-branch-6"]
    assert list(table.index) == ["default", "plain-esc", "openturns"]
    assert table.loc["default", "within 5%"] == 1


@needs_peer
@pytest.mark.slow
def test_speed():
    figures = quick("speed").measured
    assert figures.filter(like="largest difference").max() < 1e-4
    assert figures["  the fast estimate"] == pytest.approx(
        figures["  the sum over evenly spaced outcomes"], rel=0.05
    )
    assert len(figures) == 18


@pytest.mark.slow
def test_solvers():
    table = quick("solvers", "killed", "sleeping")["mean"]
    assert (table["killed", "same result"], table["sleeping", "times the calls"]) == (1, 1)


@pytest.mark.slow
def test_questions():
    assert quick("questions", "sweep").worst.max() < 8


@pytest.mark.slow
def test_flood():
    assert quick("flood").loc["calls", "max"] == 12


def test_interruptions():
    row = quick("interruptions", "signals").iloc[0]
    assert (row["false failures"], row["processes left"], row["repeated"]) == (0, 0, 0)


@pytest.mark.slow
def test_plans():
    row = quick("plans").iloc[0]
    assert row["converged"] == 1 and row["worst error"] < 0.04


@pytest.mark.slow
def test_fields():
    assert quick("fields").error.max() < 0.03
