"""What choices cannot be combined with."""

from otvoi.errors import StudyError
from otvoi.problem.evaluation import walk
from otvoi.problem.noise import reading_count
from otvoi.problem.study import Study

_MOST_REQUIRED_READINGS = 5  # pass or fail readings, whose outcomes can all be tried


def refuse_unsupported(study: Study, method: str) -> None:
    graph = study.graph
    if not graph.choices:
        return
    first = graph.choices[0].payload.stem
    if method not in ("adaptive", "mcs"):
        raise StudyError(f"the choice {first} needs the method adaptive or mcs, not {method}")
    fed = [node for node in walk(graph.calls) if node.op == "choice"]
    if method == "mcs" and fed:
        raise StudyError(
            f"mcs cannot search the choice {fed[0].payload.stem}, since it feeds a model: each value that is "
            "tried would take all the samples' runs. Use adaptive or, if the model is cheap, [quantities]"
        )
    if study.risk_tolerance and study.prices:
        name = next(iter(study.prices))
        raise StudyError(
            f"measurements.{name}: choices cannot have both a risk_tolerance and an uncertain price"
        )
    vectors = [node.payload.stem for node in graph.choices if node.payload.size]
    for name, measurement in study.measurements.items() if vectors and study.requirements else ():
        count = reading_count(measurement.channels)
        are_flags = all(signal.is_event for signal in measurement.signals) and all(
            channel.is_exact for channel in measurement.channels
        )
        if count > (_MOST_REQUIRED_READINGS if are_flags else 1):
            if name.startswith("knowing "):  # rank's own measurement of inputs
                raise StudyError(
                    f"rank cannot value {name} under [requirements] on {vectors[0]}; pass --no-inputs"
                )
            raise StudyError(
                f"measurements.{name}: a rule for each element of {vectors[0]} from several readings cannot "
                "keep [requirements] after every reading. Price the event as a cost, or use update on actual "
                "readings"
            )
