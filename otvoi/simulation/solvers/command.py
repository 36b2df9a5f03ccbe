"""A model that is a program: fill in its input files, run it in a folder of its own, read its output."""

import codecs
import contextlib
import itertools
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np

from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, located, number, unknown, whole
from otvoi.simulation.execution import interrupts, processes
from otvoi.simulation.execution.faults import UNHARMED, MachineFault, RunFailed, blames_machine, of_status
from otvoi.simulation.execution.layout import Layout
from otvoi.simulation.solvers.output import read_outputs, read_text
from otvoi.simulation.solvers.placeholders import PLACEHOLDER, Placeholder, placeholders_in
from otvoi.simulation.solvers.vector_output import Column

Sizes = Mapping[str, int | None]  # of the outputs: None for a plain one
_SCRIPTS = {".py", ".sh", ".bash", ".bat", ".m", ".jl", ".r", ".pl", ".js", ".tcl", ".awk"}
_LOGS = ("stdout.log", "stderr.log")
_LONG_AGO = 10**18  # nanoseconds: the time stamp of an output file that came with the inputs


@dataclass(frozen=True, eq=False)
class Command:
    """A solver to give to `Model`, with named inputs. No shell is involved.

    `{input}` or `{input:.6e}` is replaced in `arguments` and in `templates` (file name to text), and
    `{study_dir}` by that folder. `files` (name to bytes) are copied as they are. The outputs are the
    numbers on the last line of standard output, or of `output_file`; or, with `patterns`, the groups
    of each regular expression's last match. A run's folder is kept if it fails, or with `keep`.
    A run that fails is tried `retries` more times.

    A random field is written to `NAME.txt`, a value a line: `{NAME}` is that file, and `{NAME[3]}` one
    value. `columns` maps a vector output to its column in the output's last table: a number from 1, a
    heading, or a mapping with `column` and `after`, a regular expression that comes before the table.
    `decimal` is the output's decimal mark, where its numbers leave that open.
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
    retries: int = 0
    output_encoding: str | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    decimal: str | None = None

    def __post_init__(self) -> None:
        words = () if isinstance(self.arguments, str) else self.arguments
        if not words or not all(isinstance(word, str) for word in words):
            raise StudyError(
                'command must be a list of strings, such as ["solver", "{A1}"]; there is no shell'
            )
        if self.timeout is not None:
            number(self.timeout, "timeout", minimum=1e-3)
        for name in (*self.templates, *self.files, self.output_file or "out"):
            _require_inside(name)
        if self.decimal not in (None, ".", ","):
            raise StudyError(f'decimal must be "." or ",", not {brief(self.decimal)}')
        paths = [PurePosixPath(name) for name in (*_LOGS, *self.templates.keys() | self.files.keys())]
        counts = Counter(paths) + Counter({folder for path in paths for folder in path.parents})
        for path in (path for path, count in counts.items() if count > 1):
            raise StudyError(
                f"two files, or a file and a log, would land on {str(path)!r} in the run's folder"
            )
        whole(self.retries, "retries", minimum=0, maximum=1000)
        try:
            codecs.lookup(self.output_encoding or "utf-8")
        except LookupError:
            raise StudyError(f"output_encoding {brief(self.output_encoding)} is not known") from None
        for name, own in self.columns.items():
            with located(f"columns.{name}"):
                Column.of(own)
        for pattern in self.patterns:
            try:
                re.compile(pattern)
            except re.error as error:
                raise StudyError(f"pattern {brief(pattern)} is not a regular expression: {error}") from None

    @property
    def program(self) -> str:
        return self._argv({})[0]

    def named_files(self) -> list[Path]:
        """Those that arguments or templates name through {study_dir}, and a program beside the study."""
        texts = (*self.arguments, *self.templates.values())
        names = [name for text in texts for name in re.findall(r"\{study_dir\}/([^\s\"',;|&<>)]+)", text)]
        names += [word.partition("{study_dir}/")[2] for word in self.arguments]
        paths = [*(self.study_dir / name for name in names), self.study_dir / self.program]
        return [p for p in dict.fromkeys(paths) if p.is_relative_to(self.study_dir) and os.path.isfile(p)]

    def _fields(self, names: Mapping[str, object]) -> Iterator[Placeholder]:
        names = {name: own for name, own in names.items() if not isinstance(own, str)}
        for name, text in (*(("", word) for word in self.arguments), *self.templates.items()):
            yield from placeholders_in(text, names, self.number_format, self._is_deck(name))

    def _is_deck(self, name: str) -> bool:
        words = (PurePosixPath(word).name.lower() for word in self.arguments)
        calculix = any(re.search(r"\b(ccx|calculix|abaqus)", word) for word in words)
        return bool(name) and (calculix or (name.lower().endswith(".inp") and not self.number_format))

    def check_values(self, samples: Mapping[str, Array]) -> None:
        """Refuse a format that the usual values of an input overflow, or that blurs them."""
        for own in dict.fromkeys(self._fields(samples)):
            values = samples[own.name]
            for value in (*values[:200], values.min(), values.max()):
                if fault := own.overflow(float(value)):
                    raise StudyError(f"{fault}; widen the field, or give it fewer digits")
            lost = np.sqrt(np.mean([own.error(float(value)) ** 2 for value in values[:200]]))
            if lost > (0.15 * values.std() if np.ptp(values) else 0.02 * abs(values[0])) * (
                1 + 3 * own.spec.endswith("d")
            ):
                raise StudyError(
                    f"{own} rounds {values[0]:.6g} to {own.text(values[0]).strip()}; give it more digits"
                )

    def check(
        self,
        inputs: Sequence[str],
        outputs: Sequence[str],
        fields: Mapping[str, int] | None = None,
        vectors: Mapping[str, int | None] | None = None,
    ) -> None:
        """Refuse placeholders, formats and patterns that cannot work for a model of this shape. `fields` and
        `vectors` have the lengths of such inputs and outputs."""
        fields, vectors = fields or {}, vectors or {}
        texts = (*self.arguments, *self.templates.values())
        used = {match[1] for text in texts for match in PLACEHOLDER.finditer(text)}
        elements = {f"{name}[{j}]" for name, size in fields.items() for j in range(size)}
        for stray_element in (own for own in used - elements if "[" in own and own.split("[")[0] in fields):
            raise StudyError(
                f"the placeholder {{{stray_element}}} is past the end of its field; count from 0"
            )
        for name in fields:
            _require_inside(f"{name}.txt")
        for taken in {f"{name}.txt" for name in fields} & {*self.templates, *self.files}:
            raise StudyError(f"{taken} is where its field is written; give your own file another name")
        used = {own for own in used if "[" not in own} | fields.keys()
        # Other braces belong to the solver's own syntax, unless an input is missing: then it is a slip.
        if (unused := [name for name in inputs if name not in used]) and (
            stray := used - {*inputs, "study_dir"}
        ):
            raise unknown("placeholder", min(stray), unused)
        for text in texts:
            self._fill(text, dict.fromkeys([*inputs, *elements], 1.0))
        groups = sum(re.compile(pattern).groups or 1 for pattern in self.patterns)
        for name in (name for name in self.columns if not vectors.get(name)):
            raise unknown("vector output in columns", name, filter(vectors.get, vectors))
        others = sum(vectors.get(name) or 1 for name in outputs if name not in self.columns)
        if (self.patterns or self.columns) and groups != others:
            rest = " that no column gives" * bool(self.columns)
            raise StudyError(
                f"the patterns capture {groups} value(s), but there are {others} output(s){rest}"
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
        reading: list[object] = [self.number_format, self.output_file, list(self.patterns)]
        reading += [[(name, *Column.of(own)) for name, own in self.columns.items()]] if self.columns else []
        reading += [self.decimal] if self.decimal else []
        return [list(self.arguments), texts, sorted(self.files.items()), scripts, reading]

    def _fill(self, text: str, values: Mapping[str, Any], short: bool = False) -> str:
        def replace(match: re.Match[str]) -> str:
            if match[1] not in values:
                return str(self.study_dir) if match[0] == "{study_dir}" else match[0]
            if isinstance(file := values[match[1]], str):
                return file
            return Placeholder(match[1], match[2] or self.number_format, short).text(float(values[match[1]]))

        return PLACEHOLDER.sub(replace, text)

    def _argv(self, values: Mapping[str, float]) -> list[str]:
        argv = [self._fill(argument, values) for argument in self.arguments]
        if os.path.dirname(argv[0]) and os.path.isfile(self.study_dir / argv[0]):  # such as ./solver
            argv[0] = str(self.study_dir / argv[0])
        return argv

    def __call__(
        self, values: Mapping[str, float], outputs: int = 1, parent: Path | None = None
    ) -> list[float]:
        """One run, in a new folder under `parent`, or under the temporary folder."""
        for own in self._fields(values):  # an analysis judges this by the input's spread, beforehand
            if own.error(value := float(values[own.name])) > abs(value) / 2 and not own.spec.endswith("d"):
                raise RunFailed(f"{own} rounds {value:g} to {own.text(value).strip()}")
        results = dict.fromkeys(map(str, range(outputs)))
        return self._tried(values, results, parent, processes.new_mark())

    def _tried(
        self, values: Mapping[str, Any], outputs: Sizes, parent: Path | None, mark: str
    ) -> list[float]:
        for own in self._fields(values):
            if fault := own.overflow(float(values[own.name])):
                raise RunFailed(f"{fault}, so the solver was not started")
        for attempt in range(self.retries):
            try:
                return self._once(values, outputs, parent, mark)
            except (RunFailed, MachineFault) as error:
                interrupts.stopping.wait(min(2.0**attempt, 300) if isinstance(error, MachineFault) else 0)
                interrupts.check(mark)
        return self._once(values, outputs, parent, mark)

    def _once(self, values: Mapping[str, Any], outputs: Sizes, parent: Path | None, mark: str) -> list[float]:
        try:
            if parent is not None:
                parent.mkdir(parents=True, exist_ok=True)
            folder, keep = Path(tempfile.mkdtemp(prefix="run-", dir=parent)).absolute(), False
        except OSError as error:
            raise MachineFault(
                f"cannot make a run's folder in {parent}: {error.strerror}. {UNHARMED}"
            ) from None
        try:
            self._lay_out(values, folder)
            self._launch(values, folder, mark)
            result, keep = self._read(folder, outputs), self.keep
            return result
        except OSError as error:
            raise MachineFault(
                f"cannot use the run's folder {folder}: {error.strerror}. {UNHARMED}"
            ) from None
        except (RunFailed, MachineFault) as error:
            interrupts.check(mark)
            said = " | ".join(filter(None, (self._tail(folder / name) for name in _LOGS)))
            text = f"{error}{f'; the solver said: {said}' if said else ''}"
            if shutil.disk_usage(folder).free < 2**20:
                raise MachineFault(f"the disk of {folder} is full: {text}. {UNHARMED}") from None
            if isinstance(error, MachineFault) or blames_machine(said):
                raise MachineFault(f"{text}. {UNHARMED}") from None
            keep = True
            raise type(error)(f"{text} (kept in {folder})") from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _lay_out(self, values: Mapping[str, Any], folder: Path) -> None:
        filled = {
            n: self._fill(t, values, self._is_deck(n)).encode(errors="surrogateescape")
            for n, t in self.templates.items()
        }
        for name, file in (own for own in values.items() if isinstance(own[1], str)):
            numbers = (value for key, value in values.items() if key.startswith(f"{name}["))
            filled[file] = "".join(f"{value!r}\n" for value in numbers).encode()
        for name, content in {**self.files, **filled}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            if content.startswith((b"#!", b"\x7fELF")):
                (folder / name).chmod(0o755)
        if self.output_file and (folder / self.output_file).exists():
            os.utime(folder / self.output_file, ns=(_LONG_AGO, _LONG_AGO))

    def _launch(self, values: Mapping[str, float], folder: Path, mark: str) -> None:
        argv, began = self._argv(values), time.monotonic()
        if os.path.dirname(self.arguments[0]) and os.path.normpath(self.arguments[0]) in self.templates:
            argv[0] = self.arguments[0]  # the copy that is filled in
        with open(folder / _LOGS[0], "wb") as out, open(folder / _LOGS[1], "wb") as err:
            try:
                process = subprocess.Popen(
                    argv, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err,
                    env=os.environ | {mark: "1"}, start_new_session=True,
                )  # fmt: skip
            except OSError as error:
                raise MachineFault(
                    f"cannot start {argv[0]!r}: {error.strerror}. {self.install_hint}".strip(". ")
                ) from None

        def go_on() -> None:
            interrupts.check(mark)
            if self.timeout is not None and time.monotonic() - began > self.timeout:
                raise RunFailed(f"timed out after {self.timeout:g} s")

        try:
            while process.poll() is None:
                go_on()
                processes.wait(process, 0.1)
            if process.returncode:
                raise of_status(process.returncode)
            for _ in processes.lingering(process.pid, folder, 10 if self.output_file else 2):
                time.sleep(0.1)
                go_on()
        finally:
            processes.end(process)

    def _read(self, folder: Path, outputs: Sizes) -> list[float]:
        file, source = folder / (self.output_file or _LOGS[0]), self.output_file or "standard output"
        if not file.is_file() or file.stat().st_mtime_ns == _LONG_AGO:
            raise RunFailed(f"the solver wrote no {source}")
        count = sum(size or 1 for name, size in outputs.items() if name not in self.columns)
        how = self.patterns, count, self.output_encoding, self.decimal or "."
        others = iter(read_outputs(file, source, *how) if count else ())
        text, found = read_text(file, self.output_encoding) if self.columns else "", []
        for name, size in outputs.items():
            if name in self.columns:
                found += Column.of(self.columns[name]).read(text, source, name, size or 1, self.decimal)
            else:
                found += itertools.islice(others, size or 1)
        if not np.isfinite(found).all():
            raise RunFailed(f"a column of {source} holds {found[np.argmin(np.isfinite(found))]}")
        return found

    def _tail(self, log: Path) -> str:
        with contextlib.suppress(OSError):
            return " ".join(" ".join(read_text(log, None, 600).strip().splitlines()[-4:]).split())
        return ""


def _require_inside(name: str) -> None:
    """By the rules of every system, since a study or a worker may be on another."""
    path = PureWindowsPath(name)
    if path.anchor or not path.parts or any(part.rstrip(" ") == ".." for part in path.parts):
        raise StudyError(f"{name!r} must lie inside the run's folder")


def run_command(
    command: Command, layout: Layout, parent: Path | None, point: Array, mark: str
) -> list[float]:
    """One run of an analysis."""
    values: dict[str, Any] = {}
    for name, value in layout.split(point).items():
        values[name] = f"{name}.txt" if np.ndim(value) else float(value)
        values |= {f"{name}[{j}]": own for j, own in enumerate(value.tolist())} if np.ndim(value) else {}
    return command._tried(values, layout.results, parent, mark or processes.new_mark())
