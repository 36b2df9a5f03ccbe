"""No argument is dropped in silence."""

import json

import pytest
from support import PLANE, QUICK_FLAGS, cli, write


@pytest.mark.parametrize(
    "twice",
    [
        ("--constant", "loss=1,2", "--constant=loss=3"),
        ("--noise", "1", "--noise", "2"),
        ("--readings", "1", "--repeats", "2"),
        ("--noise", "1", "--set", "checks=1", "--set", "checks=2"),
    ],
)
def test_an_argument_that_would_be_dropped_is_refused(twice):
    done = cli("study", "sweep", write(PLANE), *twice)
    assert (done.exit_code, "given twice" in done.stderr) == (2, True)


def test_a_setting_may_be_overridden_and_an_idle_one_given_but_not_in_silence():
    done = cli(
        "study", "run", write(PLANE), *QUICK_FLAGS, "--seed", 1, "--seed", 2, "--until", "decided", "--json"
    )
    assert json.loads(done.stdout)["seed"] == 2
    assert "only the last, 2, is used" in done.stderr and "until decided has no effect" in done.stderr
