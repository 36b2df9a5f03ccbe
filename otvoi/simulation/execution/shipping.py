"""Sending a model to another process, and telling a loss on the way from a failure of the model."""

import re
import sys
import threading
from typing import Any

import cloudpickle

_packing = threading.Lock()


def pack(value: Any) -> bytes:
    """A pickle that carries a script's functions with all that they use.

    OpenTURNS hands the Python inside its objects to dill, which leaves out a script's globals, and even
    with `recurse` its imports of submodules. So cloudpickle stands in for it meanwhile; dill reads that.
    """
    if "openturns" not in sys.modules:
        return cloudpickle.dumps(value)
    import dill

    with _packing:
        original_dumps = dill.dumps
        dill.dumps = lambda inner, *_, **__: cloudpickle.dumps(inner)
        try:
            return cloudpickle.dumps(value)
        finally:
            dill.dumps = original_dumps


def was_left_behind(cause: str) -> bool:
    """Whether a run on a worker failed for lack of a name or a module that this process has."""
    if missing := re.search(r"name '(\w+)' is not defined", cause):
        return hasattr(sys.modules["__main__"], missing[1])
    if missing := re.search(r"module '([\w.]+)' has no attribute '(\w+)'", cause):
        return hasattr(sys.modules.get(missing[1]), missing[2])
    return False
