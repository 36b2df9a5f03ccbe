"""Everything public has a numpydoc docstring, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import otvoi
from otvoi.results.answers import Reliability
from otvoi.results.comparisons import Comparison, Sharing
from otvoi.results.outline import Outline
from otvoi.results.record import Record
from otvoi.results.status import Status

# In the order that numpydoc gives them.
SECTIONS = [
    "Parameters",
    "Attributes",
    "Methods",
    "Returns",
    "Yields",
    "Other Parameters",
    "Raises",
    "Warns",
    "Warnings",
    "See Also",
    "Notes",
    "References",
    "Examples",
]
HEADING = re.compile(r"^(\S.*)\n(-{3,})$", re.MULTILINE)


def public_objects():
    """By name: the exports, the plots, and the answers that calls return without being exported.

    `age` is an instance and `plots` a module, so neither has parameters to describe.
    """
    objects = {name: getattr(otvoi, name) for name in otvoi.__all__ if name not in ("age", "year", "plots")}
    objects |= {f"plots.{name}": getattr(otvoi.plots, name) for name in otvoi.plots.__all__}
    return objects | {kind.__name__: kind for kind in (Comparison, Outline, Reliability, Sharing, Status)}


def is_subclass(public, base):
    return inspect.isclass(public) and issubclass(public, base)


PUBLIC = public_objects()
# An exception needs only a summary.
WITH_SECTIONS = [name for name, public in PUBLIC.items() if not is_subclass(public, Exception)]
FUNCTIONS = [name for name, public in PUBLIC.items() if not inspect.isclass(public)]


def docstring(name):
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")  # getdoc would fall back on a base class


def sections(text):
    """The body of each section, by its heading."""
    pieces = HEADING.split(text)
    return dict(zip(pieces[1::3], pieces[3::3], strict=True))


def described(text, *headings):
    """The names that have a description under these headings. `a, b : float` describes two."""
    names = set()
    for heading in headings:
        for entry in re.findall(r"(?m)^(\S.*)\n +\S", sections(text).get(heading, "")):
            names |= {name.strip(" *\\") for name in entry.partition(" :")[0].split(",")}
    return names


@pytest.mark.parametrize("name", PUBLIC)
def test_a_summary_is_followed_by_numpydoc_sections_in_order(name):
    text = docstring(name)
    assert text.split("\n\n")[0].endswith(".")
    headings = [heading for heading, _ in HEADING.findall(text)]
    assert headings == [heading for heading in SECTIONS if heading in headings]
    for heading, underline in HEADING.findall(text):
        assert f"\n\n{heading}\n{underline}\n" in text
        assert len(underline) == len(heading)


@pytest.mark.parametrize("name", WITH_SECTIONS)
def test_every_parameter_is_described(name):
    public, text = PUBLIC[name], docstring(name)
    parameters = {parameter for parameter in inspect.signature(public).parameters if parameter[0] != "_"}
    assert described(text, "Parameters", "Other Parameters") - parameters == set()
    if is_subclass(public, Record):  # the fields that all answers share may be described in one place
        parameters -= {field.name for field in dataclasses.fields(public.__base__)}
    assert parameters - described(text, "Parameters", "Other Parameters", "Attributes") == set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_is_returned_is_described(name):
    returns_something = inspect.signature(PUBLIC[name]).return_annotation is not None
    assert bool(described(docstring(name), "Returns")) == returns_something


@pytest.mark.parametrize("name", WITH_SECTIONS)
def test_there_is_an_example(name):
    assert ">>> " in sections(docstring(name)).get("Examples", "")


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name):
    """Each begins in an empty folder, with no names defined."""
    examples = doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    assert not outcome.failed, "".join(report)
