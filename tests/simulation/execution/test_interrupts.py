import signal
import time

import openturns as ot
import pytest
from support import plane

import otvoi


def test_ctrl_c_inside_an_openturns_function_is_no_failed_run():
    calls = []

    def model(x):
        calls.append(x)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGINT)
            time.sleep(30)
        return [x[0]]

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        otvoi.analyze(plane(ot.PythonFunction(2, 1, model)), out="out")
    assert otvoi.stored_runs("out").failure.tolist() == ["", ""]
