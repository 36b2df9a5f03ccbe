import sqlite3
from pathlib import Path

import pytest
from support import cli, load_study, plane

import otvoi


@pytest.mark.usefixtures("no_report")
def test_status_and_export_read_while_another_writes():
    seen = []
    study = plane(lambda a, b: a + b if a < 2.5 else 1 / 0)
    result = otvoi.analyze(
        study, out="out", max_calls=14, progress=lambda _: seen.append(otvoi.status("out"))
    )
    assert (seen[0].state, seen[0].models["plane"].done > 5) == ("running", True)
    with sqlite3.connect("out/runs.sqlite", isolation_level=None) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert len(otvoi.stored_runs("out")) == 14
        status, text = otvoi.status("out"), cli("study", "status", "out").stdout
    assert (status.state, status.latest.estimates["gauge"]) == ("finished", result.measurements["gauge"].voi)
    assert sum(status.models["plane"].causes.values()) == result.failed_calls > 0
    assert "ZeroDivisionError" in text


@pytest.mark.parametrize(
    "content", [b"", b'{"format": 1, "kind": "res', b"\0\xff\n# " * 50, b'{"format": 1}']
)
def test_a_damaged_result_blocks_nothing(content, no_report):
    study, quick = load_study(), {"method": "mcs", "samples": 200, "out": "out"}
    result = otvoi.analyze(study, **quick)
    Path("out/result.json").write_bytes(content)
    assert otvoi.status("out").models["plane"].done == 200
    assert otvoi.analyze(study, **quick).new_calls == 0
    assert otvoi.load_result("out").vopi == result.vopi
