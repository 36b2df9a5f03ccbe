import ast
import graphlib

from support import ROOT

import otvoi

# Imports point towards the start of this list only.
LAYERS = [
    "problem",
    "decision",
    "surrogate",
    "methods",
    "simulation",
    "analysis",
    "results",
    "files",
    "report",
    "questions",
]


def imports():
    found = {}
    for file in (ROOT / "otvoi").rglob("*.py"):
        name = ".".join(file.relative_to(ROOT).with_suffix("").parts)
        froms = [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)]
        own = [node for node in froms if node.module.startswith("otvoi")]
        found[name] = {node.module for node in own} | {
            f"{node.module}.{a.name}" for node in own for a in node.names
        }
    del found["otvoi.__init__"]
    return found


def layer(module):
    part = [*module.split("."), ""][1]
    return LAYERS.index(part) if part in LAYERS else -1


def test_imports_have_no_cycle_and_point_one_way():
    found = imports()
    graphlib.TopologicalSorter(found).prepare()
    assert [(name, used) for name in found for used in found[name] if layer(used) > layer(name)] == []


def test_every_export_resolves_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in otvoi.__all__ if not getattr(otvoi, name) or f"`{name}" not in manual] == []
