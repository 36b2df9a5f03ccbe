import errno
import os
import subprocess

import pytest
from support import SHELL, plane

import otvoi


def full_disk(a, b):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    "function",
    [
        full_disk,
        lambda a, b: subprocess.run(["no-such-solver"]),
        otvoi.Command([*SHELL, "no-such-solver"]),
        otvoi.Command([*SHELL, "echo Licence checkout failed, error -15"]),
    ],
)
def test_a_fault_of_the_machine_stops_and_poisons_no_point(function):
    with pytest.raises(otvoi.ModelError, match="not stored as a failure"):
        otvoi.analyze(plane(function), out="out")
    assert len(otvoi.stored_runs("out")) == 0
