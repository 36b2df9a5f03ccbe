"""What do we buy first, and what then? Over a lifetime, when do we inspect and repair?"""

from collections.abc import Sequence
from typing import Any, Unpack

from otvoi.engine.options import RunOptions, with_defaults, with_documented_options
from otvoi.engine.plan_assembly import plan_objective, to_plan
from otvoi.engine.session import Session, require_study
from otvoi.problem.study import Study
from otvoi.results.plans import Plan


@with_documented_options
def plan(
    study: Study, history: Sequence[Any] = (), year: int | None = None, **options: Unpack[RunOptions]
) -> Plan:
    """Find the best order in which to buy the measurements or, with a lifetime, when to inspect and repair.

    The method must be "adaptive" or "mcs".

    Parameters
    ----------
    study : Study
        The decision and its measurements, or a lifetime.
    history : sequence, optional
        What has been done so far, such as ``("hammer", 70)`` for a reading or, over a lifetime,
        ``(8, "scan", 0)`` and ``(14, "replace")``. The plan goes on from there, so its first step is what
        to do next.
    year : int, optional
        The last year of a lifetime that has ended without failure. By default, it is the history's last.

    Returns
    -------
    Plan
        The best plan's steps, and its expected total cost beside those of the best fixed plan and of none.

    Examples
    --------
    >>> import otvoi
    >>> best = otvoi.plan(otvoi.load("two_tests"), method="mcs", samples=16384)
    >>> best.steps[0].measurement
    'hammer'
    """
    study = require_study(study, keep_lifetime=True)
    objective = plan_objective(study, with_defaults(options)["method"], history, year)
    with Session(objective.study.graph, options, study) as session:
        result = to_plan(session, study, objective, session.answer(objective), history)
    session.save(result, "plan")
    return result
