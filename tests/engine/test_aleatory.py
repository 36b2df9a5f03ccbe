from dataclasses import replace

import numpy as np
from preference_cases import FAILS, FREE, A, near
from scipy import stats
from support import load_study

import otvoi


def test_the_reducible_vopi_leaves_out_the_aleatory_inputs():
    study, prior = load_study('aleatory = ["b"]\n' + FREE), stats.norm.pdf(A) / stats.norm.pdf(A).sum()
    truth = prior @ np.maximum(1000 * FAILS - 40, 0)
    result, ranking = otvoi.analyze(study, samples=2**16), otvoi.rank(study, samples=2**16)
    assert near(result.reducible_vopi, truth) and near(ranking.reducible_vopi, truth)
    assert list(ranking.inputs) == ["a"] and list(result.measurements) == ["gauge"]
    assert [notice.code for notice in otvoi.check(replace(study, aleatory=["a"])).notices] == [
        "reads_aleatory"
    ]
