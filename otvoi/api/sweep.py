"""How does the answer change with the noise, the number of readings, or a constant?"""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from otvoi.engine.assembly import to_result
from otvoi.engine.loop import Analysis
from otvoi.engine.options import RunOptions, with_documented_options
from otvoi.engine.session import Session, require_study
from otvoi.errors import StudyError, brief, located, number, whole
from otvoi.io.output_paths import set_aside
from otvoi.io.saved_results import load_result
from otvoi.methods.objectives import ValueOfInformation
from otvoi.notices import Notice
from otvoi.problem.formulas import Formulas
from otvoi.problem.graph import Graph
from otvoi.problem.measurement import Inspection, Measurement
from otvoi.problem.study import Study
from otvoi.results.answers import Result, Sweep, SweepPoint, Valuation

_MOST_VALUES = 200


@dataclass(frozen=True)
class Population:
    """`assets` like decisions a year for `years`, the first of them now, discounted at `rate` a year.

    The measurement is bought once and informs them all, which holds only if what it observes is common
    to them. With `measure_each`, every asset is measured and its price is paid each time.
    """

    assets: float
    years: float = 1
    rate: float = 0.0
    measure_each: bool = False

    def __post_init__(self) -> None:
        number(self.assets, "assets", minimum=1e-9)
        number(self.years, "years", minimum=1e-9)
        number(self.rate, "rate (a share, such as 0.03)", minimum=0, maximum=1)

    @property
    def size(self) -> float:
        """assets * (1 + 1/(1+rate) + ... + 1/(1+rate)^(years-1))"""
        decay = math.log1p(self.rate)
        return self.assets * (math.expm1(-decay * self.years) / math.expm1(-decay) if decay else self.years)


@with_documented_options
def sweep(
    study: Study,
    measurement: str | None = None,
    *,
    noise: Iterable[float] | None = None,
    noise_scale: Iterable[float] | None = None,
    readings: Iterable[int] | None = None,
    constant: tuple[str, Iterable[float]] | None = None,
    fixed_cost: float | None = None,
    unit_cost: float | None = None,
    population: Population | None = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """A measurement's VoI and net value against one thing.

    That is the sd of its `noise`, a factor `noise_scale` on all its noise, the number of `readings`
    (priced at `fixed_cost + unit_cost * n`; by default in proportion to the study's price), or a named
    `constant` with its values.
    """
    name, base = (study := require_study(study)).measurement(measurement)
    axes = {"noise": noise, "noise_scale": noise_scale, "readings": readings, "constant": constant}
    chosen = [key for key, given in axes.items() if given is not None]
    if len(chosen) > 1 or not (chosen or population):
        raise StudyError("sweep one of noise, noise_scale, readings or a constant, or give a population")
    costs = number(fixed_cost or 0, "fixed_cost", minimum=0), number(unit_cost or 0, "unit_cost", minimum=0)
    if fixed_cost is None and unit_cost is None:
        costs = 0.0, base.cost / base.repeats
    elif readings is None:
        raise StudyError("a fixed and a unit cost only apply to a sweep of the readings")
    if (
        population
        and not population.measure_each
        and (study.risk_tolerance or constant and constant[0] == "risk_tolerance")
    ):
        raise StudyError(
            "risk_tolerance cannot be combined with a population that shares one measurement, since its "
            "risks are then not independent; measure each, or state the costs for the whole population"
        )

    parameter, given = constant or ((chosen[0], axes[chosen[0]]) if chosen else ("readings", [base.repeats]))
    values = _values(given, parameter)
    single = study.with_measurements({name: base})
    labels = [name] * len(values)
    if constant:
        _refuse_built_in(study, parameter)
        studies = [single.with_constant(parameter, value) for value in values]
    else:  # these share the states of the world, so one analysis values them all
        labels = [f"{name} at {parameter} {value!r}" for value in values]
        with located(f"measurements.{name}"):
            varied = [_vary(base, parameter, value, costs) if chosen else base for value in values]
        studies = [study.with_measurements(dict(zip(labels, varied, strict=True)))]
    with Session(single.graph, options, study, remember=bool(constant)) as session:
        analysis = [session.answer(ValueOfInformation(own)) for own in studies]
        results = [to_result(session, own, s, rules=False) for own, s in zip(studies, analysis, strict=True)]

    size = population.size if population else 1.0
    each = bool(population and population.measure_each)
    points = []
    for index, (value, label) in enumerate(zip(values, labels, strict=True)):
        result = results[index if constant else 0]
        one = result.measurements[label]
        net = one.net.scaled(size) if each or size == 1 else None
        scaled = Valuation.of(one.voi.scaled(size), one.cost * (size if each else 1), net=net)
        points.append(SweepPoint(**vars(scaled), value=value, prior_action=result.prior_action))
    top = max(points, key=lambda point: point.net.value)
    answer = Sweep(
        **_joined(results, analysis, single.graph, parameter, values),
        measurement=name,
        parameter=parameter,
        points=points,
        best=top.value if top.net.value > 0 else None,
        population=size,
        measure_each=each,
        of_constant=bool(constant),
    )
    file = re.sub(r"\W", "-", f"sweep-{name[:40]}-{parameter[:40]}")
    if session.folder:
        _make_room(session.folder / f"{file}.json", answer)
    session.keep(answer, file)
    return answer


def _make_room(file: Path, answer: Sweep) -> None:
    """The newest sweep takes the plain name. Another moves aside, and only the same one is replaced."""

    def asked(sweep: Sweep) -> object:
        values = [point.value for point in sweep.points]
        prices = [point.cost for point in sweep.points if sweep.parameter == "readings"]
        return (
            sweep.measurement,
            sweep.parameter,
            sweep.of_constant,
            values,
            prices,
            sweep.population,
            sweep.measure_each,
        )

    def is_same(path: Path) -> bool:
        try:
            return isinstance(held := load_result(path), Sweep) and asked(held) == asked(answer)
        except StudyError:
            return False

    for spare in file.parent.glob(f"{file.stem}-[0-9]*.json"):
        if is_same(spare):
            spare.unlink()
    if file.exists() and not is_same(file):
        set_aside(file)


def _values(given: Any, what: str) -> list[float]:
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise StudyError(f"{what} needs a list of values, not {brief(given)}")
    values = [number(value, f"each value of {what}") for value in itertools.islice(given, _MOST_VALUES + 1)]
    if not 0 < len(values) <= _MOST_VALUES:
        raise StudyError(f"a sweep takes 1 to {_MOST_VALUES} values of {what}")
    return list(dict.fromkeys(values))


def _refuse_built_in(study: Study, constant: str) -> None:
    for model, name in study.graph.models.items():
        if isinstance(model.function, Formulas) and constant in model.function.constants:
            raise StudyError(
                f"{constant} is built into model {name!r}; list it among the model's inputs to sweep it"
            )


def _vary(base: Measurement, parameter: str, value: float, costs: tuple[float, float]) -> Measurement:
    if isinstance(base.observe[0], Measurement):
        raise StudyError("it combines other measurements; sweep one of those")
    if parameter == "readings":
        count = whole(value, "the number of readings")
        return replace(base, repeats=count, cost=costs[0] + costs[1] * count)
    number(value, parameter, minimum=0)
    given = {"noise_sd": base.noise_sd, "relative_sd": base.relative_sd}
    sds = {key: np.ravel(sd).astype(float) for key, sd in given.items() if sd is not None}
    correlation = base.noise_correlation if value else None  # exact readings have no errors to correlate
    if parameter == "noise_scale":
        if base.noise is not None or not any(sd.any() for sd in sds.values()):
            raise StudyError("noise_scale multiplies normal noise, which is not this measurement's kind")
        scaled: dict[str, Any] = {key: np.resize(sd * value, len(base.observe)) for key, sd in sds.items()}
        return replace(base, **scaled, noise_correlation=correlation)
    plain = [not isinstance(item, Inspection) and not item.is_event for item in base.observe]
    if not any(plain) or base.noise is not None:
        raise StudyError("it has no reading with normal noise or none; sweep a constant of it instead")
    if len(set(np.resize(sds.get("noise_sd", 0.0), len(plain))[plain])) > 1:
        raise StudyError(
            "its readings have different noise, so one sd cannot stand for all; sweep noise_scale"
        )
    return replace(base, noise_sd=[value * noisy for noisy in plain], noise_correlation=correlation)


def _joined(
    results: list[Result], analysis: list[Analysis[Any]], graph: Graph, parameter: str, values: list[float]
) -> dict[str, Any]:
    """The fields of the last analysis, with the calls and warnings of all."""
    if len(results) == 1:
        return results[0].shared()
    calls = {
        name: len(np.unique(np.concatenate([np.flatnonzero(own.run_tables[model].used) for own in analysis])))
        for model, name in graph.models.items()
    }
    pairs = zip(values, results, strict=True)
    notices = {
        n: Notice(n.code, f"at {parameter} = {v:g}: {n.text}") for v, own in pairs for n in own.notices
    }
    return results[-1].shared(
        converged=all(result.converged for result in results),
        model_calls=sum(calls.values()),
        calls_by_model=calls,
        new_calls=sum(result.new_calls for result in results),
        notices=list(notices.values()),
    )
