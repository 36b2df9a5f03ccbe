import pytest


@pytest.fixture(autouse=True)
def skip_reports(no_report):
    """No test in this folder reads a report."""
