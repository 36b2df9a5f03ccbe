import numpy as np
import pytest
from support import plane

import otvoi


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("method", ["adaptive", "paper", "mcs"])
def test_failures_beyond_the_limit_state_are_called_out(method):
    result = otvoi.analyze(
        plane(lambda x: y if (y := x.sum() + np.sin(2 * x[0])) < 3 else np.nan),
        method,
        samples=2**14,
        max_calls=None if method == "mcs" else 80,
    )
    assert not result.converged
    assert "cluster near or beyond the limit state failure" in " ".join(result.warnings)
