import numpy as np

from otvoi.arrays import distinct_rows, row_keys


def test_a_row_has_one_key_wherever_it_stands():
    points = np.random.default_rng(0).standard_normal((20_000, 3))
    points[[5, 19_000]] = [[0.0, 1.0, 2.0], [-0.0, 1.0, 2.0]]
    assert row_keys(points[::-1]).tolist() == row_keys(np.asfortranarray(points))[::-1].tolist()
    assert set(range(len(points))) - set(distinct_rows(points).tolist()) == {19_000}
