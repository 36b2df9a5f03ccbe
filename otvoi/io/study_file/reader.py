"""The one reader of study files."""

import functools
import math
import os
import re
import tomllib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from otvoi import examples, limits
from otvoi.errors import StudyError, located, number, unknown
from otvoi.io.study_file import distributions, entries, model_tables
from otvoi.io.study_file.field_tables import random_field
from otvoi.io.study_file.label_keys import take_labels
from otvoi.io.study_file.scope import Scope
from otvoi.io.text_files import decode, noting_files, read_bytes
from otvoi.problem.expression import AGE, Expression, constant
from otvoi.problem.inputs import Inputs, crowded_fields, fields_of
from otvoi.problem.lifetime import Lifetime, Repair
from otvoi.problem.measurement import Inspection, Measurement
from otvoi.problem.model import Model, called
from otvoi.problem.study import Study
from otvoi.problem.vectors import Vector

_TABLES = (
    "inputs",
    "fields",
    "models",
    "scenarios",
    "quantities",
    "events",
    "actions",
    "measurements",
    "given",
    "requirements",
)
_TOP = ("title", "currency", "goal", "groups", "correlations", "risk_tolerance", "aleatory", "lifetime")
_MEASUREMENT = (
    "observe",
    "noise_sd",
    "relative_sd",
    "noise_correlation",
    "noise",
    "repeats",
    "cost",
    "each",
    "place",
)
# A bare key at the start of a line, in a header, or in an inline table; strings and comments are skipped.
_KEYS = re.compile(
    r'""".*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*|([\w\u0300-\u036f-]+)', re.DOTALL
)


def load(source: str | os.PathLike[str], encoding: str | None = None) -> Study:
    """Read a study file, or the packaged example of that name. None of its code is run."""
    path = Path(source)
    packaged = not os.path.isfile(path) and str(source) in examples.names()
    if not packaged and not os.path.exists(path):
        hint = "" if path.suffix else f", and {unknown('example', str(source), examples.names())}"
        raise StudyError(f"{source}: there is no such file{hint}")
    file = examples.path(str(source)) if packaged else path.absolute()
    with located(str(source)), noting_files() as files:
        text, note = decode(read_bytes(file, limits.STUDY_BYTES), encoding)
        if note:
            warnings.warn(f"{source}: {note}", stacklevel=2)
        # A packaged example keeps its runs in the current folder, not in the installation.
        return read_study(text, file.parent, Path(file.name) if packaged else file, files)


def read_study(text: str, folder: Path, path: Path | None = None, files: Sequence[Path] = ()) -> Study:
    study = _read(text, folder, path, files, {})
    crowded = crowded_fields(study.graph.inputs, study.graph.nodes)
    return _read(text, folder, path, files, crowded) if crowded else study


def _read(
    text: str, folder: Path, path: Path | None, files: Sequence[Path], details: dict[str, int]
) -> Study:
    """`details` are for the fields that are given at more places than theirs."""
    document = entries.table(_toml(text), (*_TOP, *_TABLES))
    tables = {}
    for key in _TABLES:
        with located(key):
            tables[key] = entries.table(document.get(key, {}))
    for name, count in details.items():
        tables["fields"][name]["details"] = count
    labels, scope = take_labels(tables), Scope()
    inputs, constants = _inputs(tables, document.get("correlations", []), scope, folder)
    if "lifetime" in document:
        scope.define("age", "lifetime", lambda: AGE)
    for name, entry in tables["models"].items():
        with located(f"models.{name}"):
            model = model_tables.model(
                name, entry, folder, {"pi": math.pi} | constants, fields_of(inputs), scope.notices
            )
        for index, output in enumerate(model.results):
            scope.define(
                output, f"models.{name}", functools.partial(_output, scope, model, index), model.inputs
            )
    for name, entry in tables["scenarios"].items():
        _scenario(scope, name, entry, list(tables["inputs"]), list(tables["fields"]))
    for key in ("quantities", "events"):
        for name, value in tables[key].items():
            scope.define_text(name, f"{key}.{name}", value)
    scope.build()

    def each(key: str, build: Any) -> Iterator[tuple[str, Any]]:
        for name, entry in tables[key].items():
            with located(f"{key}.{name}"):
                built = build(scope, entry)
            yield name, built

    goal = entries.string(document.get("goal", "minimize"), "goal").strip().casefold().replace("mise", "mize")
    groups = [entries.names(group, "groups") for group in entries.listed(document.get("groups", []))]
    return Study(
        dict(each("actions", _action)),
        dict(each("measurements", _measurement)),
        {name: scope.resolve(name) for name in tables["events"]},
        goal=goal,
        title=entries.string(document.get("title", ""), "title"),
        currency=entries.string(document.get("currency", ""), "currency"),
        groups=groups if "groups" in document else None,
        given=tables["given"],
        risk_tolerance=document.get("risk_tolerance"),
        requirements=dict(each("requirements", lambda _, entry: entries.table(entry))),
        aleatory=entries.names(document.get("aleatory", []), "aleatory"),
        lifetime=_lifetime(scope, document["lifetime"]) if "lifetime" in document else None,
        inputs=inputs,
        source=text,
        path=path,
        files=files,
        labels=labels,
        names=scope.names(),
        notices=[*scope.notices, *scope.idle_scenarios()],
        fixed=sorted(scope.fixed),
    )


def _toml(text: str) -> dict[str, Any]:
    # TOML wants quotes around a name such as σ or résistance, which people do not expect.
    quoted = _KEYS.sub(lambda m: f'"{m[1]}"' if m[1] and not m[1].isascii() and _is_key(m) else m[0], text)
    try:
        return tomllib.loads(quoted)
    except RecursionError:
        raise StudyError("its lists or tables are nested too deeply") from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip() if line else ""
        hint = "; use straight quotes" if re.search("[“”‘’]", shown) else ""
        hint = hint or ("; write decimals with a point" if re.search(r"=\s*-?\d+,\d", shown) else "")
        raise StudyError(f"not valid TOML: {error}{f': {shown[:80]}' if shown else ''}{hint}") from None


def _is_key(match: re.Match[str]) -> bool:
    return match.string[match.end() : match.end() + 80].lstrip(" \t")[:1] in ("=", ".", "]")


def _inputs(
    tables: dict[str, Any], correlations: Any, scope: Scope, folder: Path
) -> tuple[Inputs, dict[str, float]]:
    if len(entries := tables["inputs"]) > limits.INPUTS:
        raise StudyError(f"inputs: {len(entries):,} are more than the limit of {limits.INPUTS}")
    marginals, constants = {}, {}
    for name, entry in entries.items():
        with located(f"inputs.{name}"):
            if isinstance(entry, dict):
                marginals[name] = distributions.distribution(entry)
            else:
                constants[name] = number(entry, "an input that is not a distribution")
    spatial = {}
    for name, entry in tables["fields"].items():
        with located(f"fields.{name}"):
            if name in entries:
                raise StudyError(f"{name!r} is already defined in inputs.{name}")
            spatial[name] = random_field(entry, folder, {"pi": math.pi} | constants, scope)
    if not marginals and not spatial:
        raise StudyError("inputs: nothing is uncertain; give at least one input a distribution")
    inputs = distributions.joint(marginals, correlations, spatial)
    for name in (*marginals, *spatial):
        scope.define(
            name,
            f"{'fields' if name in spatial else 'inputs'}.{name}",
            functools.partial(inputs.__getitem__, name),
        )
    for name, value in constants.items():
        scope.define_text(name, f"inputs.{name}", value)
    return inputs, constants


def _output(scope: Scope, model: Model, index: int) -> Any:
    return called(model, list(map(scope.resolve, model.arguments)))[index]


def _scenario(scope: Scope, name: str, entry: Any, inputs: list[str], spatial: list[str]) -> None:
    with located(f"scenarios.{name}"):
        changes = entries.table(entry)
        for key in changes:
            if key in spatial:
                raise StudyError(f"a scenario cannot replace the field {key}; give the model a factor on it")
            if key not in inputs:
                raise unknown("input", key, inputs)
        uses = [*changes, *(used for value in changes.values() for used in scope.names_in(value))]

    def build() -> dict[Expression, Expression]:
        result = {}
        for key, value in changes.items():
            with located(key):
                result[scope.resolve(key)] = scope.expression(value)
        return result

    scope.define(f"{name}.", f"scenarios.{name}", build, uses)


def _action(scope: Scope, entry: Any) -> Any:
    if not isinstance(entry, dict):
        return scope.expression(entry)
    rows = {}
    for event, cost in entries.table(entry).items():
        with located(event):
            rows[event] = scope.expression(cost)
    return rows


def _lifetime(scope: Scope, entry: Any) -> Lifetime:
    with located("lifetime"):
        keys = ("years", "failure", "failure_cost")
        spec = entries.table(entry, (*keys, "discount", "repairs"), keys)
        for key in keys[1:]:
            with located(key):
                spec[key] = scope.expression(spec[key])
        listed, spec["repairs"] = entries.table(spec.get("repairs", {})), {}
    for name, own in listed.items():
        with located(f"lifetime.repairs.{name}"):
            repair = entries.table(own, ("cost", "renews"), ("cost", "renews"))
            spec["repairs"][name] = Repair(
                scope.expression(repair["cost"]), entries.names(repair["renews"], "renews")
            )
    with located("lifetime"):
        return Lifetime(**spec)


def _measurement(scope: Scope, entry: Any) -> Measurement:
    spec = entries.table(entry, _MEASUREMENT, required=["observe"])
    observe, labels = [], []
    for item in entries.listed(spec.pop("observe")):
        if isinstance(item, dict):
            parts = entries.table(item, ("flaw", "detection", "false_alarm"), required=["flaw"])
            observe.append(Inspection(**{key: scope.value(value) for key, value in parts.items()}))
            labels.append(f"indications of {parts['flaw']}")
        else:
            observe.append(scope.value(entries.string(item, "each of observe")))
            labels.append(item.strip())
    if "noise" in spec:
        with located("noise"):
            kinds = [None if e == 0 else distributions.distribution(e) for e in entries.listed(spec["noise"])]
        spec["noise"] = kinds if isinstance(spec["noise"], list) else kinds[0]
    if isinstance(spec.get("cost"), list) and spec.get("each"):
        spec["cost"] = Vector(map(constant, entries.numbers(spec["cost"], "cost")))
    if isinstance(spec.get("cost"), str):
        with located("cost"):
            spec["cost"] = scope.value(spec["cost"])
    return Measurement(observe, labels=None if spec.get("each") is True else labels, **spec)
