import ast
import graphlib
import re
import subprocess
import sys
import tomllib

from support import ROOT

import otvoi

# Imports point towards the start of this list only.
LAYERS = [
    "sampling",
    "problem",
    "decision",
    "planning",
    "gp",
    "surrogates",
    "methods",
    "simulation",
    "results",
    "io",
    "report",
    "engine",
    "api",
]


def imports():
    imported = {}
    for file in (ROOT / "otvoi").rglob("*.py"):
        name = ".".join(file.relative_to(ROOT).with_suffix("").parts)
        froms = [
            node for node in ast.walk(ast.parse(file.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        internal = [node for node in froms if node.module.startswith("otvoi")]
        imported[name] = {node.module for node in internal} | {
            f"{node.module}.{a.name}" for node in internal for a in node.names
        }
    del imported["otvoi.__init__"]
    return imported


def layer(module):
    part = [*module.split("."), ""][1]
    return LAYERS.index(part) if part in LAYERS else -1


def test_imports_have_no_cycle_and_point_one_way():
    imported = imports()
    graphlib.TopologicalSorter(imported).prepare()
    assert [(name, used) for name in imported for used in imported[name] if layer(used) > layer(name)] == []


def test_every_export_resolves_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in otvoi.__all__ if getattr(otvoi, name) is None or f"`{name}" not in manual] == []


def test_no_method_imports_another():
    folders = [f"otvoi.methods.{name}." for name in ("adaptive", "paper", "baselines")]
    for name, used in imports().items():
        others = tuple(folder for folder in folders if not name.startswith(folder))
        if name.startswith("otvoi.methods.") and name != "otvoi.methods.registry":
            assert [module for module in used if module.startswith(others)] == [], name


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    packages = {
        ".".join(file.parent.relative_to(ROOT).parts) for file in (ROOT / "otvoi").rglob("__init__.py")
    }
    assert packages | {"otvoi_cli"} == set(listed)


PROJECT_TESTS = {"test_docs.py", "test_docstrings.py", "test_layout.py", "released/test_released.py"}


def names_its_subject(test_file):
    """Whether a path such as gp/test_covariance.py names a module or a package in the matching folder."""
    is_outside_the_package = test_file.parts[0] in ("cli", "studies")
    folder = (ROOT if is_outside_the_package else ROOT / "otvoi") / test_file.parent
    subject = test_file.stem.removeprefix("test_")
    return (folder / f"{subject}.py").is_file() or (subject == folder.name and any(folder.glob("*.py")))


def test_every_test_file_names_a_module_or_a_package():
    files = [file.relative_to(ROOT / "tests") for file in (ROOT / "tests").rglob("test_*.py")]
    strays = {file.as_posix() for file in files if not names_its_subject(file)}
    assert strays - PROJECT_TESTS == set()


def test_the_manual_has_every_warnings_code_and_no_other():
    calls = [
        node
        for file in (ROOT / "otvoi").rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Notice"
    ]
    codes = {
        node.value for call in calls for node in ast.walk(call.args[0]) if isinstance(node, ast.Constant)
    }
    rows = re.findall(
        r"(?m)^\| `(\w+)` \| [^|]+ \| [^|]+ \|$", (ROOT / "docs" / "warnings.md").read_text("utf-8")
    )
    assert sorted(rows) == sorted(codes)


def test_plots_can_be_the_first_thing_asked_for():
    code = "import otvoi; print(otvoi.plots.value.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "value\n"
