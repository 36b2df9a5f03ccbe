"""Brute-force answers to the problems in problems/: the true models on 2^23 Sobol' points."""

import json
from collections.abc import Sequence
from typing import Any

from common import HERE, arguments, load

import otvoi


def brute_force(name: str, samples: int) -> dict[str, Any]:
    result = otvoi.analyze(load(name), "mcs", samples=samples, seed=999)

    def figure(estimate: otvoi.Estimate) -> dict[str, float]:
        return {"value": float(f"{estimate.value:.6g}"), "error": float(f"{estimate.half_width:.2g}")}

    return {
        "prior_action": result.prior_action,
        "expected": {action: figure(e) for action, e in result.expected.items()},
        "events": {event: figure(e) for event, e in result.events.items()},
        "vopi": figure(result.vopi),
        "voi": {measurement: figure(m.voi) for measurement, m in result.measurements.items()},
    }


def main(argv: Sequence[str] | None = None) -> dict[str, Any]:
    args = arguments(__doc__, 1, argv)
    file = HERE / "problems" / "expected.json"
    names = args.parts or sorted(path.stem for path in file.parent.glob("*.toml"))
    answers = {name: brute_force(name, 2**16 if args.quick else 2**23) for name in names}
    if not args.quick:
        file.write_text(json.dumps(json.loads(file.read_text()) | answers, indent=1) + "\n")
    return answers


if __name__ == "__main__":
    main()
