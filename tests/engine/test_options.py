import inspect
import pydoc
import re

import pytest
from support import load_study

import otvoi

CALLS = ["analyze", "update", "rank", "sweep", "check", "ask", "compare", "compare_sharing", "reliability"]


@pytest.mark.parametrize("name", CALLS)
def test_help_names_and_describes_every_option(name):
    function = getattr(otvoi, name)
    parameters = inspect.signature(function).parameters
    assert [p for p in parameters.values() if p.kind is p.VAR_KEYWORD] == []
    assert (parameters["tolerance"].default, parameters["seed"].annotation) == (0.05, int | None)
    assert re.search(r"tolerance : float, default 0.05\s+The half-width wanted", pydoc.render_doc(function))


def test_a_misspelt_option_is_refused():
    with pytest.raises(otvoi.StudyError, match="unknown option 'tolerence'; did you mean 'tolerance'"):
        otvoi.analyze(load_study(), tolerence=0.1)
