from dataclasses import replace

import numpy as np
from preference_cases import FAILS, FREE, A, near
from scipy import stats
from support import study

import otvoi


def test_the_reducible_vopi_leaves_out_the_aleatory_inputs():
    own, prior = study('aleatory = ["b"]\n' + FREE), stats.norm.pdf(A) / stats.norm.pdf(A).sum()
    truth = prior @ np.maximum(1000 * FAILS - 40, 0)
    result, ranking = otvoi.analyze(own, samples=2**16), otvoi.rank(own, samples=2**16)
    assert near(result.reducible_vopi, truth) and near(ranking.reducible_vopi, truth)
    assert list(ranking.inputs) == ["a"] and list(result.measurements) == ["gauge"]
    assert [n.code for n in otvoi.check(replace(own, aleatory=["a"])).notices] == ["reads_aleatory"]
