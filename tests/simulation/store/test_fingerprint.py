from pathlib import Path

import pytest
from support import FORMULAS, PLANE, load_study, write

from otvoi.simulation.store.fingerprint import fingerprint


@pytest.mark.parametrize(
    ("entry", "files"),
    [
        (
            'python = "m.py:f"',
            {"m.py": "from lib.h import k\ndef f(a, b): return k * a", "lib/h.py": "k = 1"},
        ),
        ('command = ["env", "{study_dir}/solver", "{a}"]', {"solver": "#!/bin/sh\necho 1"}),
        ('command = ["cae", "noGUI={study_dir}/s.py"]', {"s.py": "import helper", "helper.py": "k = 1"}),
    ],
)
def test_code_that_a_model_reaches_is_in_its_fingerprint(entry, files):
    Path("lib").mkdir()
    prints = set()
    for version in "12":
        for name, text in files.items():
            write(text.replace("1", version), name)
        prints |= {fingerprint(model) for model in load_study(PLANE.replace(FORMULAS, entry)).graph.models}
    assert len(prints) == 2
