import inspect
import subprocess
import sys

import otvoi


def test_the_exports_are_lazy_and_the_same_for_type_checkers():
    code = "import sys, otvoi, otvoi_cli.main; print({'numpy', 'rich'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
    stub = inspect.getfile(otvoi) + "i"
    with open(stub) as file:
        assert sorted(eval(file.read().split("__all__ = ")[1].split("]")[0] + "]")) == otvoi.__all__
