import pytest


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """Drawing it would take most of these tests' time."""
    monkeypatch.setattr("otvoi.report.page.write_report", lambda folder: None)
