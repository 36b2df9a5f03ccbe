"""Random lifetimes with every key, against an independent simulator that lives the printed plan.

A part's resistance is site * make * (1 - rate * age / 100). It fails when a load exceeds that.
"""

import itertools
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import arguments, repeat, show
from scipy import special

import otvoi

NOTHING, REPLACE, COAT = -1, 0, 1
REPAIRS = {None: NOTHING, "replace": REPLACE, "coat": COAT}


class Lived(NamedTuple):
    cost: float
    error: float  # its standard error
    worst_risk: float  # on any branch, as a share of the cap, less three standard errors


@dataclass(frozen=True)
class RandomLifetime:
    years: int
    load: float  # its mean
    is_yearly: bool
    growth: float  # of the load, in each calendar year
    site_sd: float  # of the factor that no repair renews
    noise: float | None  # of a gauge. Without one, the inspection only detects.
    price: float
    failure_cost: float
    has_coat: bool  # a repair that draws the rate afresh, and lets the age run on
    goes_on: bool  # after a failure
    cap: float | None

    @classmethod
    def drawn(cls, seed: int) -> "RandomLifetime":
        rng = np.random.default_rng(seed)
        is_yearly = rng.random() < 0.6
        return cls(
            years=int(rng.integers(8, 17)),
            load=round(rng.uniform(48, 56) if is_yearly else rng.uniform(56, 64), 1),
            is_yearly=is_yearly,
            growth=0.5 * (rng.random() < 0.25),
            site_sd=0.04 * (rng.random() < 0.4),
            noise=round(rng.uniform(1, 5), 1) if rng.random() < 0.6 else None,
            price=round(rng.uniform(0.3, 3), 1),
            failure_cost=float(rng.choice([300, 1000, 3000])),
            has_coat=rng.random() < 0.3,
            goes_on=rng.random() < 0.35,
            cap=float(rng.choice([2e-3, 5e-3])) if rng.random() < 0.4 else None,
        )

    def text(self) -> str:
        site = f'{{ distribution = "Normal", mean = 1, sd = {self.site_sd} }}' if self.site_sd else 1
        reading = f'["resistance"]\nnoise_sd = {self.noise}'
        if self.noise is None:
            reading = '[{ flaw = "rate > 0", detection = "normal_cdf((76 - resistance) / 4)" }]'
        lines = [
            f"[inputs]\nsite = {site}",
            'make = { distribution = "Normal", mean = 100, sd = 5 }',
            'rate = { distribution = "LogNormal", parameters = [0.2, 0.45, 0] }',
            f'load = {{ distribution = "Normal", mean = {self.load}, sd = 6 }}',
            '[quantities]\nresistance = "site * make * (1 - rate * age / 100)"',
            f"[measurements.look]\nobserve = {reading}\ncost = {self.price}",
            f"[lifetime]\nyears = {self.years}\ndiscount = 0.03\nfailure_cost = {self.failure_cost}",
            f'failure = "load{f" + {self.growth} * year" * bool(self.growth)} > resistance"',
            'yearly = ["load"]' * self.is_yearly,
            'on_failure = "replace"' * self.goes_on,
            f"max_yearly_failure = {self.cap}" * bool(self.cap),
            '[lifetime.repairs.replace]\ncost = 40\nrenews = ["make", "rate"'
            + ', "load"' * (not self.is_yearly)
            + "]",
            '[lifetime.repairs.coat]\ncost = 20\nrenews = ["rate"]\nresets_age = false' * self.has_coat,
        ]
        return "\n".join(lines)

    def live(self, policy: "Policy", count: int) -> Lived:
        """Each life pays its failures by their probability, and then fails or not by a draw."""
        rng = np.random.default_rng(1)
        site, normals = 1 + self.site_sd * rng.standard_normal(count), rng.standard_normal((3, count))
        ages, costs, alive = np.zeros(count), np.zeros(count), np.ones(count, dtype=bool)
        paths, worst_risk = np.zeros(count, dtype=np.int64), 0.0  # a number for each sequence of branches
        latest = np.zeros(count, dtype=int)  # the range, 2 wide, of the latest reading of the part
        for year in range(1, self.years + 1):
            ages += 1
            discount, (noise, *fresh) = 1.03**-year, rng.standard_normal((4, count))
            resistance = site * (100 + 5 * normals[0]) * (1 - np.exp(0.2 + 0.45 * normals[1]) * ages / 100)
            scores = (self.load + self.growth * year - resistance) / 6
            hazards = alive * (special.ndtr(scores) if self.is_yearly else scores + normals[2] > 0)
            if self.cap:
                paths = np.unique(paths, return_inverse=True)[1]
                groups = np.unique(256 * paths + latest, return_inverse=True)[1]
                sizes, sums, squares = (np.bincount(groups, each) for each in (alive, hazards, hazards**2))
                risks = (sums - 3 * np.sqrt(np.maximum(squares - sums**2 / (sizes + 1e-9), 0))) / (
                    sizes + 1e-9
                )
                worst_risk = max(worst_risk, risks[sizes >= 30].max(initial=0) / self.cap)
            costs += discount * hazards * (self.failure_cost + 40 * self.goes_on)
            failed = rng.random(count) < hazards
            readings = (
                resistance + self.noise * noise if self.noise else 1.0 * (noise < (76 - resistance) / 4)
            )
            inspected, repairs, branches = policy(year, ages, readings, alive & ~failed, failed)
            costs += discount * (self.price * inspected + 40 * (repairs == REPLACE) + 20 * (repairs == COAT))
            alive &= ~failed | self.goes_on
            replaced = (repairs == REPLACE) | (failed & self.goes_on)
            normals = np.where([replaced, replaced | (repairs == COAT), replaced], fresh, normals)
            latest = np.where(inspected, (readings / 2).clip(0, 200).astype(int), latest) * ~replaced
            ages[replaced], paths = 0, 64 * paths + np.where(failed, 63, branches)
        return Lived(costs.mean(), costs.std() / math.sqrt(count), worst_risk)

    def simple_policies(self) -> Iterator["Policy"]:
        """Replacement at an age, one inspection, and inspections at intervals of years or from an age on."""
        years = range(1, self.years)
        yield scheduled(lambda year, ages: ages < 0, None)
        for age in years:
            yield scheduled(lambda year, ages, age=age: (ages >= age) & (year < self.years), None)
        schedules = [(first, self.years, False) for first in years[1::2]]
        schedules += [(interval, interval, False) for interval in years[:8]]
        schedules += [(first, interval, True) for first in years[3::3] for interval in (1, 2, 4)]
        for (first, interval, by_age), threshold in itertools.product(
            schedules, (68, 72, 76, 80) if self.noise else [0]
        ):

            def is_due(
                year: int,
                ages: np.ndarray,
                first: int = first,
                interval: int = interval,
                by_age: bool = by_age,
            ) -> np.ndarray:
                since = (ages if by_age else np.full(len(ages), year)) - first
                return (since >= 0) & (since % interval == 0) & (year < self.years)

            yield scheduled(
                is_due, lambda readings, limit=threshold: readings < limit if limit else readings > 0
            )


# From the year, the ages, the readings, and the flags of the survivors and of those that have just failed, to
# the flags of those inspected, their repairs, and the numbers of their branches.
Policy = Callable[..., tuple[np.ndarray, np.ndarray, np.ndarray]]


def scheduled(is_due: Callable[..., np.ndarray], is_indication: Callable[..., np.ndarray] | None) -> Policy:
    def policy(year: int, ages: np.ndarray, readings: np.ndarray, alive: np.ndarray, _: np.ndarray) -> Any:
        due = alive & is_due(year, ages)
        replaced = due & (is_indication(readings) if is_indication else True)
        return due & bool(is_indication), np.where(replaced, REPLACE, NOTHING), 1 * replaced

    return policy


def printed(plan: dict[str, Any], count: int) -> Policy:
    """From the JSON's steps."""
    at_step = np.full(count, 0 if plan["steps"] else -1)
    restarts = {entry["year"]: entry["then"] for entry in plan["after_failure"]}

    def policy(year: int, _: np.ndarray, readings: np.ndarray, alive: np.ndarray, failed: np.ndarray) -> Any:
        inspected, repairs, branches = (
            np.zeros(count, dtype=bool),
            np.full(count, NOTHING),
            np.zeros(count, dtype=int),
        )
        at_step[failed] = restarts.get(year, -1)
        for index, step in enumerate(plan["steps"]):
            if step["year"] != year:
                continue
            rows = np.flatnonzero(alive & (at_step == index))
            inspected[rows] = step["measurement"] is not None
            for number, branch in enumerate(step["branches"]):
                low, high = branch["low"], branch["high"]
                low, high = -math.inf if low is None else low, math.inf if high is None else high
                taken = rows[(readings[rows] == high) | ((low < readings[rows]) & (readings[rows] <= high))]
                repairs[taken], branches[taken] = REPAIRS[branch["action"]], number
                at_step[taken] = -1 if branch["then"] is None else branch["then"]
        return inspected, repairs, branches

    return policy


def run(seed: int, lives: int) -> dict[str, Any]:
    case = RandomLifetime.drawn(seed)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "study.toml")).write_text(case.text())
        plan = otvoi.plan(otvoi.load(file), seed=seed)
    best, policies = case.live(printed(plan.to_dict(), lives), lives), list(case.simple_policies())
    screened = [(case.live(policy, lives // 40), k) for k, policy in enumerate(policies)]
    leaders = [k for lived, k in sorted(screened) if lived.worst_risk <= 1]
    priced = (case.live(policies[k], lives) for k in leaders[:8])
    simple = min(itertools.islice((lived for lived in priced if lived.worst_risk <= 1), 3), default=None)

    def holds(estimate: otvoi.Estimate, lived: Lived) -> bool:
        return bool(estimate.low - 2 * lived.error <= lived.cost <= estimate.high + 2 * lived.error)

    return {
        key: bool(getattr(case, key)) for key in ("is_yearly", "growth", "has_coat", "goes_on", "cap")
    } | {
        "converged": plan.converged,
        "best held": holds(plan.best, best),
        "without held": holds(plan.without, case.live(policies[0], lives)),
        "error": plan.best.value / best.cost - 1,
        "simulator's error": best.error / best.cost,
        "worst risk": best.worst_risk,
        "over simple": best.cost / simple.cost - 1 if simple else -1.0,
        "bound holds": bool(plan.bound.low <= best.cost),
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, 40, argv)
    jobs = [{"seed": seed, "lives": 60_000 if args.quick else 200_000} for seed in args.seeds]
    rows = repeat("lifetimes", run, jobs, args)
    show(rows.drop(columns=["seed", "lives"]).agg(["sum", "min", "max"]).T)
    return rows


if __name__ == "__main__":
    main()
