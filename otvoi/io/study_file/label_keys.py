"""The `unit` and `description` keys of a study file."""

from collections.abc import Sequence
from typing import Any

from otvoi.errors import StudyError, located, unknown
from otvoi.problem.labels import Label, as_label

_KEYS = ("unit", "description")
VECTOR_KEYS = ("size", "points", "on")


def take_labels(tables: dict[str, dict[str, Any]]) -> dict[str, Label]:
    """Removes them from the tables, which then hold only what is computed with."""
    found: dict[str, Label] = {}
    for table in ("inputs", "fields", "models", "measurements"):
        for name, entry in list(tables[table].items()):
            if not isinstance(entry, dict):
                continue
            with located(f"{table}.{name}"):
                given = {key: entry.pop(key) for key in _KEYS if key in entry}
                if table == "inputs":
                    found |= _each([name], given)
                    tables[table][name] = entry["value"] if list(entry) == ["value"] else entry
                elif table == "models":
                    found |= _outputs(entry, given)
                elif all(isinstance(text, str) for text in given.values()):
                    found |= _each([name], given)
                else:
                    observed = entry.get("observe")
                    readings = observed if isinstance(observed, list) else [observed]
                    found |= _each([f"{name}: {str(own).strip()}" for own in readings], given)
    return found


def _outputs(entry: dict[str, Any], given: dict[str, Any]) -> dict[str, Label]:
    """An output may also be written as { name, unit, description }."""
    outputs, found = entry.get("outputs", []), dict[str, Label]()
    outputs = outputs if isinstance(outputs, list) else [outputs]
    for k, own in enumerate(outputs):
        if isinstance(own, dict) and isinstance(own.get("name"), str):
            name, shape = own.pop("name"), {key: own.pop(key) for key in VECTOR_KEYS if key in own}
            outputs[k] = {"name": name, **shape} if shape else name
            found |= {name: as_label(own)} if own or not shape else {}
            entry["outputs"] = outputs
    return _each([str(own.get("name") if isinstance(own, dict) else own) for own in outputs], given) | found


def _each(names: Sequence[str], given: dict[str, Any]) -> dict[str, Label]:
    """Each key holds one text for all the names, a list with one for each, or a table by name."""
    parts: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in given.items():
        if isinstance(value, list) and len(value) != len(names):
            raise StudyError(f"{key} has {len(value)} entries for {len(names)} name(s)")
        texts = (
            value
            if isinstance(value, dict)
            else dict(zip(names, value if isinstance(value, list) else [value] * len(names), strict=True))
        )
        for name, text in texts.items():
            if name not in parts:
                raise unknown(f"name in {key}", name, names)
            parts[name][key] = text
    return {name: as_label(own) for name, own in parts.items() if own}
