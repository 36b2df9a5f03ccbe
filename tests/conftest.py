import os

import pytest
from hypothesis import HealthCheck, settings

import otvoi
from otvoi.simulation.store.folder_lock import locked

# Two test processes share the machine, and so do the programs that they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A report that cannot be drawn is only a warning to users, but must fail a test.
os.environ["OTVOI_DEBUG"] = "1"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_report(monkeypatch):
    """Skips the HTML report, whose plots would take most of a short test's time."""
    monkeypatch.setattr("otvoi.report.page.write_report", lambda folder: None)


@pytest.fixture(scope="session")
def truss_folder(tmp_path_factory):
    """A finished analysis of the truss. Copy it before adding to it."""
    base = tmp_path_factory.getbasetemp()
    folder = (
        base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    ) / "truss"  # one for both processes
    with locked(folder.parent):
        if not folder.exists():
            otvoi.analyze(otvoi.load("truss"), seed=1, out=folder)
    return folder
