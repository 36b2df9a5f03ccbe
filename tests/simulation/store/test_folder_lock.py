import errno
import os
import shutil
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import otvoi
from otvoi.simulation.store import folder_lock, pending_runs
from otvoi.simulation.store.database import Store, as_rows

# SQLite's own locks are switched off, as on a disk where they exclude nobody.
WRITER = """
import socket, sqlite3, sys
from pathlib import Path
import numpy as np
from otvoi.simulation.store import connection, database
number, host = int(sys.argv[1]), sys.argv[2]
socket.gethostname = lambda: host
connection.Connection._connect = lambda self: sqlite3.connect(
    f"file:{self.path.as_posix()}?nolock=1", uri=True, isolation_level=None)
for k in range(60):
    store = database.Store(Path("out"), reading=number == 2)
    model = store.models()[0]
    if number == 2:
        assert all((runs.outputs == 2 * runs.points).all() for runs in store.read(model))
    else:
        store.add(model, np.array([[k + 100.0 * number]]), np.array([[2 * k + 200.0 * number]]), {})
"""


def new_store():
    store = Store(Path("out"))
    return store, store.register("m", ["a"], ["y"], ["fingerprint"], "refuse")


@pytest.mark.parametrize("hosts", ["aaa", "abc"], ids=["one host", "three hosts"])
def test_two_writers_and_a_reader_lose_no_run_where_locks_exclude_nobody(hosts):
    new_store()
    processes = [subprocess.Popen([sys.executable, "-c", WRITER, str(k), hosts[k]]) for k in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert set(otvoi.stored_runs("out").a) == {*range(60), *range(100, 160)}


def hold(host, pid):
    Path("out/.runs-lock").mkdir()
    Path(f"out/.runs-lock/{host}@{pid}@{os.stat('out').st_ino}@0").touch()


def test_the_lock_of_a_dead_process_is_broken():
    new_store()
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        pass
    hold(socket.gethostname(), process.pid)
    assert len(otvoi.stored_runs("out")) == 0 and not Path("out/.runs-lock").exists()


def test_a_lock_that_was_copied_with_its_folder_is_broken():
    new_store()
    with folder_lock.locked(Path("out")):
        shutil.copytree("out", "copy")
        assert len(otvoi.stored_runs("copy")) == 0


def test_a_lock_that_another_machine_keeps_gets_a_message_that_says_what_to_do(monkeypatch):
    new_store()
    hold("node-7", 12)
    monkeypatch.setattr(folder_lock, "_PATIENCE_WITH_OTHER_HOSTS", 0.1)
    with pytest.raises(otvoi.StudyError, match=r"process 12 on node-7.*delete the folder out.\.runs-lock"):
        new_store()
    assert sorted(os.listdir("out")) == [".runs-lock", "runs.sqlite"]


def test_a_disk_without_locks_is_refused_at_once(monkeypatch):
    fcntl = pytest.importorskip("fcntl", reason="Windows has no ENOLCK")

    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    store, _ = new_store()
    monkeypatch.setattr(fcntl, "lockf", refuse)
    with closing(store._db._connect()) as other:  # SQLite reports that error as such a lock
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(otvoi.StudyError, match="gives no file locks.*another --out"):
            new_store()


def test_a_reader_leaves_the_pending_run_of_another_machine_and_a_writer_takes_it_once(monkeypatch):
    _, model = new_store()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(socket, "gethostname", lambda: "node-7")
        file = pending_runs.write(Path("out"), as_rows(model, np.ones((1, 1)), np.ones((1, 1)), {}))
    assert len(otvoi.stored_runs("out")) == 0
    new_store(), new_store()
    assert len(otvoi.stored_runs("out")) == 1 and file.exists()
