"""The most that any measurement could be worth: that of reading every input that is not aleatory."""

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


def valuing(study: Study) -> ValueOfInformation:
    """The objective of `run`, with that reading among its measurements."""
    if not study.aleatory:
        return ValueOfInformation(study)
    if REDUCIBLE in study.measurements:
        raise StudyError(f"rename the measurement {REDUCIBLE!r}: the reducible VoPI needs that name")
    hidden = study.unlearnable
    others = [node for node in informative_inputs(study) if node not in hidden]
    return ValueOfInformation(
        study.with_measurements({**study.measurements, REDUCIBLE: Measurement(others or [0])})
    )


def unlearnable(study: Study) -> list[Notice]:
    notices = []
    for name, own in study.measurements.items() if study.aleatory else ():
        used = {str(node) for node in walk(own.signals) if node.op == "input"}
        if read := [own for own in study.aleatory if used.intersection(members(study.graph.inputs, own))]:
            text = f"measurements.{stem(name)} depends on {', '.join(read)}, which aleatory says "
            text += "nobody can learn "
            notices.append(Notice("reads_aleatory", text + "beforehand; it was valued as it is written"))
    return list(dict.fromkeys(notices))
