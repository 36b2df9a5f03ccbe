"""The reducible VoPI: the value of knowing every input that is not aleatory, which no measurement exceeds."""

from otvoi.errors import StudyError
from otvoi.methods.objectives import ValueOfInformation
from otvoi.notices import Notice
from otvoi.problem.evaluation import walk
from otvoi.problem.inputs import members
from otvoi.problem.measurement import Measurement
from otvoi.problem.relevance import informative_inputs
from otvoi.problem.study import Study
from otvoi.problem.vectors import stem

REDUCIBLE = "all but the aleatory inputs"


def voi_objective(study: Study) -> ValueOfInformation:
    """The VoI of the study's measurements and, if it has aleatory inputs, of knowing all the others."""
    if not study.aleatory:
        return ValueOfInformation(study)
    if REDUCIBLE in study.measurements:
        raise StudyError(f"rename the measurement {REDUCIBLE!r}: the reducible VoPI needs that name")
    aleatory_inputs = study.unlearnable
    epistemic_inputs = [
        study.graph.inputs[str(node)] for node in informative_inputs(study) if node not in aleatory_inputs
    ]
    exact_reading = Measurement(epistemic_inputs or [0])  # a constant tells nothing
    return ValueOfInformation(study.with_measurements({**study.measurements, REDUCIBLE: exact_reading}))


def aleatory_notices(study: Study) -> list[Notice]:
    """A warning for each measurement that depends on an aleatory input."""
    if not study.aleatory:
        return []
    notices = []
    for name, measurement in study.measurements.items():
        inputs_read = {str(node) for node in walk(measurement.signals) if node.op == "input"}
        aleatory_read = [
            aleatory
            for aleatory in study.aleatory
            if inputs_read.intersection(members(study.graph.inputs, aleatory))
        ]
        if aleatory_read:
            text = (
                f"measurements.{stem(name)} depends on {', '.join(aleatory_read)}, which aleatory says "
                "nobody can learn beforehand; it was valued as it is written"
            )
            notices.append(Notice("reads_aleatory", text))
    return list(dict.fromkeys(notices))  # the members of a family give the same text
