import os

import pytest
from hypothesis import HealthCheck, settings

import otvoi

# Two test processes share the machine, and so do the programs that they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def truss_folder(tmp_path_factory):
    """A finished analysis of the truss. Copy it before adding to it."""
    folder = tmp_path_factory.mktemp("truss")
    otvoi.analyze(otvoi.load("truss"), seed=1, out=folder)
    return folder
