import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from otvoi.sampling.designs import latin_hypercube


def test_threads_with_one_seed_get_one_design():
    def design(_):
        return latin_hypercube(12, 3, np.random.default_rng(1)).tobytes()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as threads:
            assert set(threads.map(design, range(200))) == {design(0)}
    finally:
        sys.setswitchinterval(interval)
