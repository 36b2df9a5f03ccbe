from pathlib import Path

import pytest
from support import with_model, write

import otvoi


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("entry", "landed"),
    [
        ('templates = ["x/p", "y/p"]', {"x/p", "y/p"}),
        ('templates = ["x/p", "y/q"]', {"x/p", "y/q"}),
        ('templates = ["y/p", "y/q"]', {"p", "q"}),
        ('templates = ["y/q"]\nfiles = ["y"]', {"y/p", "y/q"}),
        ('files = { mesh = "y" }', {"mesh/p", "mesh/q"}),
    ],
)
def test_where_a_cases_files_land(entry, landed):
    for name in ("x/p", "y/p", "y/q"):
        Path(name).parent.mkdir(exist_ok=True)
        write("{a} {b}", name)
    (model,) = with_model(f'command = ["solver"]\n{entry}').graph.models
    assert sorted([*model.function.templates, *model.function.files]) == sorted(landed)
    with pytest.raises(otvoi.StudyError, match="would land on"):
        with_model('command = ["solver"]\ntemplates = { p = "x/p" }\nfiles = { "./p" = "y/p" }')
