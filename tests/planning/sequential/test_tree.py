import functools

import numpy as np
import pytest

from otvoi.planning.sequential.tree import grow_tree, least_loss


def test_a_tree_with_no_slack_is_the_optimum():
    table = np.random.default_rng(0).uniform(size=(4, 5, 2))
    table[-1] *= 3
    table[:, -1] *= 4

    @functools.cache
    def literal(i, j):
        buy = []
        buy += [sum(literal(k, j) for k in range(3))] if i < 0 else []
        buy += [sum(literal(i, k) for k in range(4))] if j < 0 else []
        return min([table[i, j].min(), *buy])

    assert least_loss(table, 2) == pytest.approx(literal(-1, -1))
    assert grow_tree(table, {0: (3,), 1: (2, 2)}, 0, {})[1] == pytest.approx(literal(-1, -1))
