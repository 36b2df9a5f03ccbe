import time

from otvoi.simulation.execution.pools import LocalPools, tolerate_cancellation


def test_a_cancelled_future_does_not_upset_the_shutdown():
    pools = LocalPools(1)
    futures = [pools.processes("OTVOI_TEST").submit(time.sleep, 5) for _ in range(10)]
    for future in futures:
        tolerate_cancellation(future)
    assert futures[-1].cancel()
    futures[-1].set_exception(RuntimeError())  # as loky does
    pools.close()
    assert futures[-1].cancelled() and all(future.done() for future in futures)
