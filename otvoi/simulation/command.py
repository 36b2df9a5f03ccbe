"""A model that is a program: fill in its input files, run it in a folder of its own, read its output."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path, PurePosixPath

import psutil

from otvoi.errors import ModelError, StudyError, brief, number, unknown
from otvoi.simulation.tasks import RunFailed

_PLACEHOLDER = re.compile(r"\{([^\W\d]\w*)(?::([^{}\s]*))?\}")
# With Fortran's exponents: 1.0D-03, and 1.0-103 where three digits leave no room for the letter.
_NUMBER = re.compile(
    r"(?:(?<![\w.])[-+]?|(?<=\d)[-+])"
    r"(?:\d*\.\d+[-+]\d{3}(?![\d.])|(?:\d+\.?\d*|\.\d+)(?:[ED][-+]?\d+)?|nan\b|inf(?:inity)?\b)",
    re.IGNORECASE,
)
_SCRIPTS = {".py", ".sh", ".bash", ".bat", ".m", ".jl", ".r", ".pl", ".js", ".tcl", ".awk"}
_running: set[subprocess.Popen[bytes]] = set()
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Command:
    """A solver to give to `Model`, with named inputs. No shell is involved.

    `{input}` or `{input:.6e}` is replaced in `arguments` and in `templates` (file name to text), and
    `{study_dir}` by that folder. `files` (name to bytes) are copied as they are. The outputs are the
    numbers on the last line of standard output, or of `output_file`; or, with `patterns`, the groups
    of each regular expression's last match. A run's folder is kept if it fails, or with `keep`.
    """

    arguments: Sequence[str]
    _: KW_ONLY
    templates: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict)
    number_format: str = ""
    output_file: str | None = None
    patterns: Sequence[str] = ()
    timeout: float | None = None
    keep: bool = False
    study_dir: Path = field(default_factory=Path.cwd)
    install_hint: str = ""

    def __post_init__(self) -> None:
        words = () if isinstance(self.arguments, str) else self.arguments
        if not words or not all(isinstance(word, str) for word in words):
            raise StudyError(
                'command must be a list of strings, such as ["solver", "{A1}"]; there is no shell'
            )
        if self.timeout is not None:
            number(self.timeout, "timeout", minimum=1e-3)
        for name in (*self.templates, *self.files, self.output_file or "out"):
            if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
                raise StudyError(f"{name!r} must lie inside the run's folder")
        for pattern in self.patterns:
            try:
                re.compile(pattern)
            except re.error as error:
                raise StudyError(f"pattern {brief(pattern)} is not a regular expression: {error}") from None

    @property
    def program(self) -> str:
        return self._argv({})[0]

    def check(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """Refuse placeholders, formats and patterns that cannot work for a model of this shape."""
        texts = (*self.arguments, *self.templates.values())
        used = {match[1] for text in texts for match in _PLACEHOLDER.finditer(text)}
        # Other braces belong to the solver's own syntax, unless an input is missing: then it is a slip.
        if (unused := [name for name in inputs if name not in used]) and (
            stray := used - {*inputs, "study_dir"}
        ):
            raise unknown("placeholder", min(stray), unused)
        for text in texts:
            self._fill(text, dict.fromkeys(inputs, 1.0))
        groups = sum(re.compile(pattern).groups or 1 for pattern in self.patterns)
        if self.patterns and groups != len(outputs):
            raise StudyError(
                f"the patterns capture {groups} value(s), but there are {len(outputs)} output(s)"
            )

    def definition(self) -> list[object]:
        """All that decides the outputs, with the scripts that the arguments name."""
        scripts = []
        for position, argument in enumerate(self._argv({})):
            path = Path(argument)
            own_program = position == 0 and path.is_relative_to(self.study_dir)
            is_script = own_program or path.suffix.lower() in _SCRIPTS
            if is_script and path.is_absolute() and os.path.isfile(path):
                scripts.append(path.read_bytes())
        texts = sorted((name, text.replace("\r\n", "\n")) for name, text in self.templates.items())
        reading = [self.number_format, self.output_file, list(self.patterns)]
        return [list(self.arguments), texts, sorted(self.files.items()), scripts, reading]

    def _fill(self, text: str, values: Mapping[str, float]) -> str:
        def replace(match: re.Match[str]) -> str:
            if match[1] not in values:
                return str(self.study_dir) if match[0] == "{study_dir}" else match[0]
            value, spec = float(values[match[1]]), match[2] or self.number_format
            try:
                return format(round(value) if spec.endswith("d") else value, spec)
            except ValueError:
                raise StudyError(f"{spec!r} is not a number format; try one such as 12.5E") from None

        return _PLACEHOLDER.sub(replace, text)

    def _argv(self, values: Mapping[str, float]) -> list[str]:
        argv = [self._fill(argument, values) for argument in self.arguments]
        if os.path.dirname(argv[0]) and os.path.isfile(self.study_dir / argv[0]):  # such as ./solver
            argv[0] = str(self.study_dir / argv[0])
        return argv

    def __call__(
        self, values: Mapping[str, float], outputs: int = 1, parent: Path | None = None
    ) -> list[float]:
        """One run, in a new folder under `parent`, or under the temporary folder."""
        if parent is not None:
            parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=parent))
        try:
            result = self._run(values, outputs, folder)
        except RunFailed as error:
            said = " | ".join(filter(None, (_tail(folder / name) for name in ("stdout.log", "stderr.log"))))
            raise RunFailed(
                f"{error}{f'; the solver said: {said}' if said else ''} (kept in {folder})"
            ) from None
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)
        return result

    def _run(self, values: Mapping[str, float], outputs: int, folder: Path) -> list[float]:
        filled = {
            n: self._fill(t, values).encode(errors="surrogateescape") for n, t in self.templates.items()
        }
        for name, content in {**self.files, **filled}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        self._launch(self._argv(values), folder)
        source = self.output_file or "standard output"
        try:
            text = (folder / (self.output_file or "stdout.log")).read_text("utf-8", "replace")
        except OSError:
            raise RunFailed(f"the solver wrote no {source}") from None
        if self.patterns:
            found = [n for pattern in self.patterns for n in _captured(pattern, text, source)]
        else:
            found = read_numbers((text.strip().splitlines() or [""])[-1])
        if len(found) != outputs:
            raise RunFailed(f"expected {outputs} number(s) at the end of {source}, but found {len(found)}")
        if not all(abs(value) < float("inf") for value in found):
            raise RunFailed(f"the output is {found}")
        return found

    def _launch(self, argv: list[str], folder: Path) -> None:
        with open(folder / "stdout.log", "wb") as out, open(folder / "stderr.log", "wb") as err, _lock:
            try:
                process = subprocess.Popen(
                    argv, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
                )
            except OSError as error:
                raise ModelError(
                    f"cannot start {argv[0]!r}: {error.strerror}. {self.install_hint}".strip()
                ) from None
            _running.add(process)
        try:
            status = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise RunFailed(f"timed out after {self.timeout:g} s") from None
        finally:
            with _lock:
                stopped = process not in _running
                _running.discard(process)
            _end(process)
        if stopped:  # by the user, so this is no verdict on the point
            raise KeyboardInterrupt
        if status:
            raise RunFailed(f"exit status {status}" if status > 0 else f"killed by signal {-status}")


def read_numbers(text: str) -> list[float]:
    """The numbers in a line of solver output; digits inside names such as U2 are not numbers."""
    text = re.sub(r"(^|[=:])(\s*)- +(?=[\d.])", r"\1\2-", text.replace("\N{MINUS SIGN}", "-"))
    return [float(re.sub(r"(?<=\d)(?=[-+])|d", "e", match.lower())) for match in _NUMBER.findall(text)]


def _captured(pattern: str, text: str, source: str) -> list[float]:
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    if not matches:
        raise RunFailed(f"nothing in {source} matches {brief(pattern)}")
    groups = matches[-1].groups("") or (matches[-1][0],)
    found = [read_numbers(group) for group in groups]
    if any(len(numbers) != 1 for numbers in found):
        raise RunFailed(f"{brief(pattern)} captured {brief(groups)}, and not one number in each group")
    return [numbers[0] for numbers in found]


def _tail(log: Path) -> str:
    with contextlib.suppress(OSError), open(log, "rb") as file:
        file.seek(max(0, log.stat().st_size - 600))
        return " ".join(" ".join(file.read().decode(errors="replace").strip().splitlines()[-4:]).split())
    return ""


def _end(process: subprocess.Popen[bytes]) -> None:
    """End a solver and all that it started, also children that left its process group."""
    family: list[psutil.Process] = []
    with contextlib.suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
    with contextlib.suppress(OSError, AttributeError):
        os.killpg(process.pid, signal.SIGKILL)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
    process.kill()
    process.wait()


def stop_solvers() -> None:
    """End every solver that this process is waiting for."""
    with _lock:
        processes = list(_running)
        _running.clear()
    for process in processes:
        _end(process)
