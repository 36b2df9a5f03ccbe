import numpy as np
import pytest

from otvoi.simulation.store.hash_index import HashIndex


@pytest.mark.parametrize(
    "spacing", [1, 2**40 + 2**12, 0x9E3779B97F4A7C15], ids=["in a row", "colliding", "spread"]
)
def test_the_index_agrees_with_a_dict(spacing):
    rng, index, known = np.random.default_rng(0), HashIndex(), {}
    for size in (0, 1, 15, 1, 112, 1, 0, 200):
        keys = rng.permutation(400)[:size].astype(np.uint64) * np.uint64(spacing)
        positions = index.find(keys)
        assert positions.tolist() == [known.get(key, -1) for key in keys.tolist()]
        new = keys[positions < 0]
        known |= {key: len(known) + k for k, key in enumerate(new.tolist())}
        assert index.add(new).tolist() == [known[key] for key in new.tolist()]
    assert index.find(np.array(list(known), dtype=np.uint64)).tolist() == list(range(index.size))
