import sqlite3
from pathlib import Path

import pytest
from support import load_study, write

import otvoi


def test_a_foreign_store_is_left_as_it_is():
    Path("out").mkdir()
    write("not a database, but somebody's work", "out/runs.sqlite")
    with pytest.raises(otvoi.StudyError, match="left as it is"):
        otvoi.analyze(load_study(), out="out")
    assert Path("out/runs.sqlite").read_text("utf-8").endswith("work")
    Path("out/runs.sqlite").unlink()
    sqlite3.connect("out/runs.sqlite").execute("PRAGMA user_version = 99").connection.close()
    with pytest.raises(otvoi.StudyError, match="newer otvoi"):
        otvoi.analyze(load_study(), out="out")
