import shutil

import pytest


@pytest.fixture
def paid(truss_folder):
    """Options for an analysis of the truss that starts with the runs of a finished one."""
    shutil.copytree(truss_folder, "out", ignore=shutil.ignore_patterns("*.json"))
    return {"out": "out", "seed": 1}
