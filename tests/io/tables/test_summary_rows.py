import numpy as np

from otvoi.io.tables.table import read_table


def test_rows_of_data_are_not_taken_for_summaries():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        values = np.round(rng.normal(50, 10, (100, 1 + seed % 2)), seed % 3)
        values = np.sort(values, axis=0) if seed % 5 == 0 else values
        np.savetxt("t.csv", values, "%g", ",", header=",".join("ab"[: values.shape[1]]), comments="")
        assert len(read_table("t.csv", "t")) == 100, seed
