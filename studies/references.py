"""Brute-force answers to the problems in problems/: the true models on 2^23 Sobol' points.

The part `fields` gives those of fields.py. The real solvers each have a reference.py of their own.
"""

import json
from collections.abc import Sequence
from typing import Any

import fields
import numpy as np
from common import HERE, arguments, load
from scipy import stats

import otvoi


def brute_force(name: str, samples: int) -> dict[str, Any]:
    if name in ("shared_scatter", "fresh_scatter"):
        return specimen(name == "shared_scatter")
    result = otvoi.analyze(load(name), "mcs", samples=samples, seed=999)

    def figure(estimate: otvoi.Estimate) -> dict[str, float]:
        return {"value": float(f"{estimate.value:.6g}"), "error": float(f"{estimate.half_width:.2g}")}

    return {
        "prior_action": result.prior_action,
        "expected": {action: figure(cost) for action, cost in result.expected.items()},
        "events": {event: figure(probability) for event, probability in result.events.items()},
        "vopi": figure(result.vopi),
        "voi": {measurement: figure(m.voi) for measurement, m in result.measurements.items()},
    }


def specimen(shared: bool) -> dict[str, Any]:
    """The scatter problems in closed form. Their response is normal, with a variance of 1.36."""
    covariance = 1.36 if shared else 1.0  # with the test's reading, whose variance is 1.37
    explained = covariance**2 / 1.37
    chance = stats.norm.sf(1.5 / 1.36**0.5)
    scores, step = np.linspace(-9, 9, 180_001, retstep=True)
    given = stats.norm.sf(1.5, scores * explained**0.5, (1.36 - explained) ** 0.5)
    voi = np.maximum(100 * given - 15, 0) @ stats.norm.pdf(scores) * step

    def figure(value: float) -> dict[str, float]:
        return {"value": float(f"{value:.7g}"), "error": 0.0}

    return {
        "prior_action": "keep",
        "expected": {"keep": figure(100 * chance), "repair": figure(15)},
        "events": {"failure": figure(chance)},
        "vopi": figure(85 * chance),
        "voi": {"test": figure(voi)},
    }


def of_fields() -> dict[str, Any]:
    """The VoIs of the cases of fields.py. Those of the linear field are exact."""
    values = {name: float(f"{build()[1]():.6g}") for name, build in fields.CASES.items()}
    answers = {
        name: {
            "voi": {
                "m": {"value": value, "error": 0.0 if "linear" in name else float(f"{0.003 * value:.2g}")}
            }
        }
        for name, value in values.items()
    }
    (HERE / "problems" / "fields.json").write_text(json.dumps(answers, indent=1) + "\n")
    return answers


def main(argv: Sequence[str] | None = None) -> dict[str, Any]:
    args = arguments(__doc__, 1, argv)
    if args.parts == ["fields"]:
        return of_fields()
    file = HERE / "problems" / "expected.json"
    names = args.parts or sorted(path.stem for path in file.parent.glob("*.toml"))
    answers = {name: brute_force(name, 2**16 if args.quick else 2**23) for name in names}
    if not args.quick:
        file.write_text(json.dumps(json.loads(file.read_text()) | answers, indent=1) + "\n")
    return answers


if __name__ == "__main__":
    main()
