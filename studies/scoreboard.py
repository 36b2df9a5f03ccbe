"""The default method on every problem that has a reference: its calls, and every one of its intervals.

    python scoreboard.py                            # the quick tier, for daily work
    python scoreboard.py --against HEAD             # and its change since a commit, on the same seeds
    python scoreboard.py --whole --against 9c4a5c9  # every case, on the seeds that are kept for final figures

The real solvers need `pip install ".[studies]"`. Each run is saved as it ends, under the code that made it.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import pandas as pd
import scoring
from cases import QUICK, cases
from common import HERE, package_digest, show

import otvoi

QUICK_SEEDS = range(3)
FINAL_SEEDS = range(5000, 5010)  # never to be tuned on
BASELINES = HERE / "baselines"  # rows of releases, which no machine needs to make again
Job = tuple[str, int]  # a case and a seed


def run(name: str, seed: int, settings: dict[str, Any]) -> scoring.Row:
    """A run that raises has no figures, and so holds none of its intervals."""
    case = cases()[name]
    study, began = case.build(), time.process_time()
    row = {"case": name, "seed": seed, "settings": settings, "problem": case.digest, "code": package_digest()}
    try:
        answer = (otvoi.plan if case.is_plan else otvoi.analyze)(
            study, seed=seed, max_calls=case.budget, settings=settings
        )
    except Exception as error:
        if "cannot be imported" in str(error):  # the machine's fault, which must not be saved as the method's
            raise
        outcome = {"calls": case.budget, "converged": False, "notices": [repr(error)], "figures": {}}
    else:
        outcome = {"calls": answer.model_calls, "converged": answer.converged, "figures": figures(answer)}
        outcome["notices"] = [notice.code for notice in answer.notices]
    return row | outcome | {"cpu_seconds": round(time.process_time() - began, 2)}


def figures(answer: Any) -> dict[str, list[float]]:
    if answer.kind == "plan":
        estimates = {f"plan.{name}": cost for name, cost in answer.costs.items()}
    else:
        estimates = {"vopi": answer.vopi}
        for name, measurement in answer.measurements.items():  # a family's best goes by the family's name
            estimates[f"voi.{name.partition('[')[0]}"] = measurement.voi
        for kind in ("expected", "events"):
            estimates |= {f"{kind}.{name}": estimate for name, estimate in getattr(answer, kind).items()}
    return {
        name: [float(f"{end:.8g}") for end in (estimate.value, estimate.low, estimate.high)]
        for name, estimate in estimates.items()
    }


def package_at(commit: str | None, out: Path) -> Path:
    """A copy of the package as of that commit, or as it now is. Later edits do not reach it."""
    if commit is None:
        data = io.BytesIO()
        with tarfile.open(fileobj=data, mode="w") as archive:
            archive.add(
                Path(otvoi.__file__).parent,
                "otvoi",
                filter=lambda member: None if "__pycache__" in member.name else member,
            )
        content, name = data.getvalue(), package_digest()
    else:
        git = ["git", "-C", str(HERE.parent)]
        content = subprocess.check_output([*git, "archive", commit, "otvoi"])
        name = subprocess.check_output([*git, "rev-parse", f"{commit}:otvoi"], text=True).strip()
    folder = out / "code" / name
    if not folder.exists():
        with tarfile.open(fileobj=io.BytesIO(content)) as archive:
            archive.extractall(draft := folder.with_suffix(f".{os.getpid()}"), filter="data")
        draft.rename(folder)
    return folder / "otvoi"


def saved(files: Sequence[Path], code: str, settings: dict[str, Any]) -> dict[Job, scoring.Row]:
    """The rows that this code made of the problems as they now are."""
    lines = (line for file in files if file.exists() for line in file.read_text().splitlines())
    rows = (json.loads(line) for line in lines if line.endswith("}"))  # a kill may have cut the last one
    return {
        (row["case"], row["seed"]): row
        for row in rows
        if row["case"] in cases()
        and (row["code"], row["problem"], row["settings"]) == (code, cases()[row["case"]].digest, settings)
    }


def rows_of(
    commit: str | None, jobs: Sequence[Job], settings: dict[str, Any], args: argparse.Namespace
) -> list[scoring.Row]:
    """Runs import the package from a copy, so any commit can be run by today's scripts."""
    package = package_at(commit, args.out)
    code = package_digest(package)
    file = args.out / f"scoreboard-{code}.jsonl"
    done = saved([*BASELINES.glob("*.jsonl"), file], code, settings)
    if waiting := [job for job in jobs if job not in done]:
        with ThreadPoolExecutor(args.workers) as pool:
            futures = [pool.submit(_in_own_process, package, [*job, settings]) for job in waiting]
            try:
                for row in (future.result() for future in as_completed(futures)):
                    assert row["code"] == code, "the run imported another otvoi"
                    done[row["case"], row["seed"]] = row
                    with file.open("a") as kept:
                        kept.write("\n" + json.dumps(row))
            finally:
                pool.shutdown(cancel_futures=True)
    return [done[job] for job in jobs]


def _in_own_process(package: Path, job: list[Any]) -> scoring.Row:
    """A real solver may print, keep state or crash, so each run has a process."""
    code = (
        "import json, sys, scoreboard; print('\\nROW', json.dumps(scoreboard.run(*json.loads(sys.argv[1]))))"
    )
    path = os.pathsep.join([str(package.parent.resolve()), str(HERE.resolve())])
    done = subprocess.run(
        [sys.executable, "-P", "-c", code, json.dumps(job)],
        env=os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if "\nROW " not in done.stdout:
        raise RuntimeError(f"{job[0]} could not be run:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.partition("\nROW ")[2].splitlines()[0])


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="only these cases or groups")
    parser.add_argument("--whole", action="store_true", help="every case, on the ten reserved seeds")
    parser.add_argument("--seeds", type=int, nargs="+", help="in place of the tier's")
    parser.add_argument("--commit", help="score this commit, and not the files as they are")
    parser.add_argument("--against", help="also compare with this commit")
    parser.add_argument(
        "--set", nargs="+", default=[], metavar="NAME=VALUE", help="settings of the scored side"
    )
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=HERE / "results")
    args = parser.parse_args(argv)
    if strange := set(args.parts) - {key for case in cases().values() for key in (case.name, case.group)}:
        parser.error(f"no such case or group: {', '.join(sorted(strange))}")
    tier = list(cases()) if args.whole else QUICK
    names = [
        name
        for name, case in cases().items()
        if name in args.parts or (name in tier and case.group in args.parts)
    ]
    seeds = args.seeds or (FINAL_SEEDS if args.whole else QUICK_SEEDS)
    jobs = [(name, seed) for seed in seeds for name in names or tier]
    settings = {name: json.loads(value) for name, value in (text.split("=") for text in args.set)}
    rows = rows_of(args.commit, jobs, settings, args)
    table = show(scoring.table(rows))
    if not args.against:
        return table, None
    return table, show(scoring.comparison(rows, rows_of(args.against, jobs, {}, args)))


if __name__ == "__main__":
    main()
