import importlib

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4, 1058])
def test_random_studies_agree_with_brute_force(seed):
    row = importlib.import_module("differential").run(seed, power=16)
    assert (row["silently wrong"], row["answers with a warning"]) == ([], 0)
    assert row["held"] >= row["figures"] - 1


@pytest.mark.slow
def test_rare_modes_in_several_states_are_all_within_their_intervals():
    """This VoI is a small difference of large costs, so sampling may leave it wide, and must then say so."""
    row = importlib.import_module("differential").run(1202, power=16)
    assert row["held"] == row["figures"]
    assert set(row["notices"]) <= {"wide_interval", "budget_spent", "masked_mode"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [13, 14])
def test_random_decisions_and_what_they_print_agree_with_brute_force(seed):
    row = importlib.import_module("differential").decide(seed, power=16)
    assert (row["held"], row["unconverged"], row["rules that lose 10%"]) == (row["figures"], 0, 0)
    assert 0.7 < max(row["breaches"].values()) < 1.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [3077, 3242, 4246],
    ids=["a rare state that looks safe", "a sharp reading", "an exact reading's tail"],
)
def test_steep_decisions_are_safe_or_unconverged(seed):
    row = importlib.import_module("differential").decide(seed, power=16)
    assert (row["silently wrong"], row["breaches over 20%"]) == ([], 0)
    assert row["printed"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_statements_agree_with_brute_force(seed):
    row = importlib.import_module("differential").PARTS["statements"](seed, power=16)
    assert row["silently wrong"] == [] and row["held"] >= row["figures"] - 1
