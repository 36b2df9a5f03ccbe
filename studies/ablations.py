"""What each part of the default method is worth: its cases, with it and without, on paired seeds.

The parts are the keys of ABLATIONS. The last is no part, but the score that the prequential one was chosen
over.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest.mock import patch

import pandas as pd
import scoreboard
import scoring
from common import arguments, repeat, show

from otvoi.gp.posterior import Posterior
from otvoi.surrogates.likelihoods import Likelihood
from otvoi.surrogates.smooth import Smooth


class Ablation(NamedTuple):
    cases: str
    replaced: dict[str, Any]  # by its path within otvoi, or a setting by its name


def without_options(**plain: Any) -> dict[str, Any]:
    """One process may then have only the plain value of each of these."""
    choices = Smooth.choices

    def fewer(self: Smooth, *arguments: Any) -> Any:
        for choice in choices(self, *arguments):
            yield [
                option
                for option in choice
                if all(option.get(name, value) == value for name, value in plain.items())
            ]

    return {"surrogates.smooth.Smooth.choices": fewer}


def nothing(*arguments: Any, **options: Any) -> None:
    return None


ABLATIONS = {
    "transforms": Ablation(
        "truss cracked culvert",
        without_options(transform="linear", has_spline=False) | {"tuning.EXPONENTS": (1.0,)},
    ),
    "likelihoods": Ablation(
        "damage pipe remeshed",
        without_options(is_noisy=False)
        | {"methods.adaptive.learner.find_likelihood": lambda *_: Likelihood()},
    ),
    "jumps": Ablation("jump slip", {"tuning.MOST_SPLITS": 0}),
    "modes": Ablation("frame culvert", {"surrogates.modes.Modes.fit": nothing}),
    "kernel options": Ablation("cable resonance", without_options(has_direction=False, has_relevances=False)),
    "rivals": Ablation("absorber frame", {"tuning.MOST_RIVALS": 0}),
    "schedule": Ablation("truss cracked", {"tuning.BENCH_GROWTH": 0, "tuning.ROUGHNESS": 0}),
    "calibration": Ablation("truss absorber resonance", {"calibrate": False}),
    "truncation": Ablation("damage jump", {"surrogates.latent.draw_within_bounds": nothing}),
    "exploration": Ablation("four_branch wavy", {"explore": False}),
    "confirmation": Ablation("four_branch culvert", {"confirm": False}),
    "leave-one-out score": Ablation(
        "absorber frame", {"gp.posterior.Posterior.one_step_ahead": property(Posterior.leave_one_out.func)}
    ),
}


def run(case: str, seed: int, without: str) -> scoring.Row:
    replaced = ABLATIONS[without].replaced if without else {}
    with ExitStack() as patches:
        for path in (path for path in replaced if "." in path):
            patches.enter_context(patch(f"otvoi.{path}", replaced[path]))
        return scoreboard.run(
            case, seed, {name: value for name, value in replaced.items() if "." not in name}
        )


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args, lines = arguments(__doc__, 3, argv), {}
    for name in args.parts or (["exploration"] if args.quick else ABLATIONS):
        cases = ["wavy"] if args.quick else ABLATIONS[name].cases.split()
        for side, without in (("with", ""), ("without", name)):
            jobs = [{"case": case, "seed": seed, "without": without} for case in cases for seed in args.seeds]
            rows = repeat("ablations", run, jobs, args).to_dict("records")
            lines[name, side] = scoring.summary(scoring.by_run(rows))
    columns = ["runs", "converged", "calls", "VoI rms %", "held %", "far off", "score", "CPU s"]
    return show(pd.DataFrame(lines).T[columns])


if __name__ == "__main__":
    main()
