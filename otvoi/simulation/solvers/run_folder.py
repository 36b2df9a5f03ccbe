"""The folder of one run of a solver: its input files, the process that runs in it, and its logs."""

import os
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath

from otvoi.errors import StudyError
from otvoi.simulation.execution import interrupts, processes
from otvoi.simulation.execution.faults import (
    NOT_STORED_ADVICE,
    MachineFault,
    RunFailed,
    blames_machine,
    fault_of_exit_status,
)
from otvoi.simulation.solvers.batch_files import windows_command
from otvoi.simulation.solvers.output import read_text

STDOUT, STDERR = "stdout.log", "stderr.log"
EXECUTABLE_HEADERS = (b"#!", b"\x7fELF")  # the first bytes of a script, and of a Linux program
# An output file that came with the inputs gets this time stamp, in nanoseconds, to show if it is rewritten.
_LONG_AGO = 10**18
_FULL_DISK_BYTES = 2**20  # a disk with less free space counts as full


def require_inside(name: str) -> None:
    """Refuse a file name that leaves the folder on any system, since a worker may run on another."""
    path = PureWindowsPath(name)
    if path.anchor or not path.parts or any(part.rstrip(" ") == ".." for part in path.parts):
        raise StudyError(f"{name!r} must lie inside the run's folder")


def refuse_clashing_names(names: Iterable[str]) -> None:
    """Refuse input files that would land on each other, on a log, or on the folder of another."""
    files = [PurePosixPath(name) for name in (STDOUT, STDERR, *names)]
    folders = {folder for file in files for folder in file.parents}
    for path, count in Counter([*files, *folders]).items():
        if count > 1:
            raise StudyError(
                f"two files, or a file and a log, would land on {str(path)!r} in the run's folder"
            )


def create(parent: Path | None) -> Path:
    """A new folder under `parent`, or under the temporary folder."""
    try:
        if parent is not None:
            parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="run-", dir=parent)).absolute()
    except OSError as error:
        raise MachineFault(
            f"cannot make a run's folder in {parent}: {error.strerror}. {NOT_STORED_ADVICE}"
        ) from None


def write_inputs(folder: Path, contents: Mapping[str, bytes], output_file: str | None) -> None:
    for name, content in contents.items():
        file = folder / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
        if content.startswith(EXECUTABLE_HEADERS):
            file.chmod(0o755)
    if output_file and (folder / output_file).exists():
        os.utime(folder / output_file, ns=(_LONG_AGO, _LONG_AGO))


def solver_wrote(file: Path) -> bool:
    return file.is_file() and file.stat().st_mtime_ns != _LONG_AGO


def run_solver(
    argv: list[str], folder: Path, mark: str, timeout: float | None, idle_seconds: float, install_hint: str
) -> None:
    """Run the solver to its end, and leave none of its processes behind.

    If the program returns while its job goes on, wait until that job has been idle for `idle_seconds`.
    """
    started, own_mark = time.monotonic(), processes.new_mark()
    process = _start(argv, folder, [mark, own_mark], install_hint)

    def check_interrupt_and_timeout() -> None:
        interrupts.check(mark)
        if timeout is not None and time.monotonic() - started > timeout:
            raise RunFailed(f"timed out after {timeout:g} s")

    try:
        while process.poll() is None:
            check_interrupt_and_timeout()
            processes.wait(process, 0.1)
        if process.returncode:
            raise fault_of_exit_status(process.returncode)
        for _ in processes.while_job_is_busy(process.pid, own_mark, folder, idle_seconds):
            time.sleep(0.1)
            check_interrupt_and_timeout()
    finally:
        processes.end(process, own_mark)


def _start(argv: list[str], folder: Path, marks: list[str], install_hint: str) -> subprocess.Popen[bytes]:
    command, variables = windows_command(argv, folder) if os.name == "nt" else (argv, {})
    with open(folder / STDOUT, "wb") as stdout, open(folder / STDERR, "wb") as stderr:
        try:
            return subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=os.environ | variables | dict.fromkeys(marks, "1"),
                start_new_session=True,
            )
        except OSError as error:
            message = f"cannot start {argv[0]!r}: {error.strerror}. {install_hint}"
            raise MachineFault(message.strip(". ")) from None


def diagnose(error: RunFailed | MachineFault, folder: Path) -> RunFailed | MachineFault:
    """The error with the ends of the solver's logs, and as a fault of the machine if those show one."""
    log_ends = " | ".join(filter(None, (_last_lines(folder / log) for log in (STDOUT, STDERR))))
    message = f"{error}; the solver said: {log_ends}" if log_ends else str(error)
    if shutil.disk_usage(folder).free < _FULL_DISK_BYTES:
        return MachineFault(f"the disk of {folder} is full: {message}. {NOT_STORED_ADVICE}")
    if isinstance(error, MachineFault) or blames_machine(log_ends):
        return MachineFault(f"{message}. {NOT_STORED_ADVICE}")
    return type(error)(f"{message} (kept in {folder})")


def _last_lines(log: Path) -> str:
    """The last four lines of a log, as one."""
    try:
        lines = read_text(log, None, tail=600).strip().splitlines()
    except OSError:
        return ""
    return " ".join(word for line in lines[-4:] for word in line.split())
