"""Is the measurement worth its price?"""

from typing import Unpack

from otvoi.engine.assembly import save_result
from otvoi.engine.options import AnalyzeOptions, with_documented_options
from otvoi.engine.screening import large_families, value_measurements
from otvoi.engine.session import Session, require_study
from otvoi.problem.study import Study
from otvoi.results.answers import Result


@with_documented_options
def analyze(study: Study, method: str = "adaptive", **options: Unpack[AnalyzeOptions]) -> Result:
    """Find the best action now and the value of each measurement, with 95% intervals.

    With `out`, the result and its report are written there too. An analysis that does not converge raises
    nothing, so check the result's `converged` and `warnings`.

    Parameters
    ----------
    study : Study
        The decision and its measurements.
    method : {"adaptive", "paper", "mcs", "is", "ak-mcs"}, default "adaptive"
        "mcs" (Monte Carlo) and "is" (importance sampling) sample the model itself. The others train
        a surrogate of it.

    Returns
    -------
    Result
        The prior action, the expected costs, the VoPI, and each measurement's VoI, verdict and decision rule.

    Examples
    --------
    >>> import otvoi
    >>> result = otvoi.analyze(otvoi.load("wildcatter"), samples=16384)
    >>> result.prior_action
    'drill'
    >>> result.measurements["seismic"].verdict
    'worthwhile'
    """
    study = require_study(study)
    needs_screening = bool(large_families(study))
    with Session(
        study.graph, {"method": method, **options}, study, keep_in_memory=needs_screening
    ) as session:
        valued_study, result, finding = value_measurements(session, study)
    save_result(session, valued_study, result, finding)
    return result
