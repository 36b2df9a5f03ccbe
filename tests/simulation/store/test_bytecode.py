"""These values are those of Python 3.11, and must be the same under every later version."""

import numpy as np

from otvoi.simulation.store.bytecode import usage

LOAD, SPANS, FACTOR = 1.0, (2.0, 3.0), 4.0


def test_what_a_comprehension_names_is_its_own_but_for_its_first_iterable():
    stiffness = 2.0

    def model(a):
        moments = [FACTOR * stiffness * span for span in SPANS]
        cache = {span: np.sqrt(span) for span in moments}
        first, second = cache
        return a.LOAD + first + second

    used = usage(model)
    assert used.variables == {"SPANS": SPANS, "LOAD": LOAD, "stiffness": 2.0}
    assert used.assigned == {"moments", "cache", "first", "second"}
    assert used.names == {"SPANS", "LOAD"}


def test_an_inner_functions_annotations_and_a_reused_loop_variable_count():
    def model(pairs):
        def inner(x: np.ndarray):
            return x

        for key, item in pairs:
            pairs[key] = [inner(item) for item in item]

    used = usage(model)
    assert used.variables == {"np": np} and used.assigned >= {"key", "item", "inner"}
    assert "STORE_SUBSCR" in used.operations
