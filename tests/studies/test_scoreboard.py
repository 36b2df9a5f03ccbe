"""The scoreboard's arithmetic, and what it may take for a saved run."""

import json
import math

import numpy as np
import pytest
import scoreboard
import scoring
from cases import QUICK, cases
from common import HERE
from scipy import stats


def row(seed, calls=30, shift=0.0, width=0.1, converged=True):
    """Every figure of the truss, `shift` off and `width` wide to either side, in shares of its value."""
    figures = {
        name: [value * (1 + shift + side) for side in (0, -width, width)]
        for name, (value, _) in cases()["truss"].reference.items()
    }
    return {
        "case": "truss",
        "seed": seed,
        "calls": calls,
        "converged": converged,
        "cpu_seconds": 1,
        "figures": figures,
    }


def test_the_true_quantiles_have_the_best_interval_score():
    truths = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    scores = {
        half: np.mean([scoring.interval_score(-half, half, truth, 0, 100) for truth in truths])
        for half in (0.5, 1.6, 1.96, 2.4, 5)
    }
    assert min(scores, key=scores.get) == 1.96


def test_misses_and_unbounded_intervals_are_counted():
    rows = [row(0), row(1, shift=0.5), row(2, shift=0.5, converged=False), row(3, width=math.inf)]
    line = scoring.table(rows).loc["truss"]
    assert (line["intervals"], line["unbounded"], line["far off"]) == (60, 15, 1)
    assert line["held %"] == pytest.approx(100 * (15 + 2) / 60)  # a probability of zero cannot be shifted
    assert line["bias %"] == pytest.approx(25 * 9 / 10)


def test_a_comparison_is_paired_by_seed():
    before = [row(seed, calls) for seed, calls in enumerate((20, 50, 100))]
    after = [row(seed, 2 * calls) for seed, calls in enumerate((20, 50, 100))]
    line = scoring.comparison(after[::-1], before).loc["truss"]
    assert (line["calls %"], line["calls % se"]) == pytest.approx((100 * math.log(2), 0))


def test_a_saved_run_belongs_to_its_code_its_problem_and_its_settings(tmp_path):
    current = row(0) | {"code": "abc", "problem": cases()["truss"].digest, "settings": {}}
    others = [{"code": "old"}, {"problem": "edited"}, {"settings": {"explore": False}}]
    rows = [current, *(current | other | {"seed": seed} for seed, other in enumerate(others, 1))]
    (file := tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, rows)) + '\n{"case": "tru')
    assert list(scoreboard.saved([file], "abc", {})) == [("truss", 0)]


@pytest.mark.slow
def test_the_scoreboard_runs_a_case_and_does_not_redo_it():
    arguments = ["normal", "--seeds", "0", "--out", "results"]
    table, _ = scoreboard.main(arguments)
    assert table.loc["normal", "VoI rms %"] < 2 and scoreboard.main(arguments)[0].equals(table)


def test_the_baseline_has_every_case_on_every_reserved_seed():
    file = HERE / "baselines" / "9c4a5c9.jsonl"
    code = json.loads(file.read_text("utf-8").splitlines()[0])["code"]
    # It truncated whole fields, and had no choices.
    names = [name for name, case in cases().items() if case.group not in ("whole fields", "choices")]
    jobs = {(name, seed) for name in names for seed in scoreboard.FINAL_SEEDS}
    assert set(scoreboard.saved([file], code, {})) == jobs
    assert set(QUICK) <= cases().keys()
