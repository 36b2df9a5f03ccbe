"""What every study shares: its flags, its references, and repeats that are saved as they end."""

import argparse
import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

import loky
import pandas as pd

import otvoi

HERE = Path(__file__).parent
# Development used seeds below 1000, so the published figures start there.
FIRST_SEED = 1000


def arguments(description: str | None, repeats: int, argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help="run only these parts")
    parser.add_argument("--quick", action="store_true", help="a tiny version, which the tests run")
    parser.add_argument("--repeats", type=int, default=repeats)
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument(
        "--out", type=Path, default=HERE / "results", help="repeats found here are not redone"
    )
    args = parser.parse_args(argv)
    args.seeds = range(args.seed, args.seed + (1 if args.quick else args.repeats))
    return args


def load(name: str) -> otvoi.Study:
    """One of the problems beside these scripts, or a packaged example."""
    folder = HERE / "problems"
    files = folder / f"{name}.toml", folder / name / "study.toml", folder / "whole_fields" / f"{name}.toml"
    return otvoi.load(next((file for file in files if file.exists()), name))


def references() -> dict[str, Any]:
    """The right answers, by case."""
    files = (HERE / "expected.json", HERE / "problems" / "expected.json")
    return {name: known for file in files for name, known in json.loads(file.read_text()).items()}


def digest(files: Iterable[Path], root: Path) -> str:
    """Of their names and contents, so that a saved row can tell which code made it."""
    checksum = hashlib.sha256()
    for file in sorted(files):
        checksum.update(
            file.relative_to(root).as_posix().encode() + b"\0" + file.read_bytes().replace(b"\r\n", b"\n")
        )
    return checksum.hexdigest()[:12]


def package_digest(package: Path = Path(otvoi.__file__).parent) -> str:
    return digest((file for file in package.rglob("*") if file.suffix in (".py", ".toml", ".inp")), package)


def repeat(
    title: str, run: Callable[..., dict[str, Any]], jobs: Sequence[dict[str, Any]], args: argparse.Namespace
) -> pd.DataFrame:
    """A row for each job: its arguments, and what `run` returned for them.

    A saved row is used again only if the package, these scripts and their problems are as they were.
    """
    args.out.mkdir(parents=True, exist_ok=True)
    scripts = digest(
        [*HERE.glob("*.py"), *(path for path in HERE.glob("problems/**/*.*") if path.suffix != ".pyc")], HERE
    )
    file = args.out / f"{title}{'-quick' if args.quick else ''}-{package_digest()}-{scripts}.jsonl"
    lines = file.read_text().splitlines() if file.exists() else []
    done = {json.dumps(entry["job"]): entry["row"] for entry in map(json.loads, lines)}

    def keep(job: dict[str, Any], row: dict[str, Any]) -> None:
        done[json.dumps(job)] = row
        with file.open("a") as saved:
            print(json.dumps({"job": job, "row": row}), file=saved)

    waiting = [job for job in jobs if json.dumps(job) not in done]
    if args.workers == 1:
        for job in waiting:
            keep(job, run(**job))
    else:
        with loky.ProcessPoolExecutor(args.workers) as pool:
            futures = {pool.submit(run, **job): job for job in waiting}
            for future in as_completed(futures):
                keep(futures[future], future.result())
    return pd.DataFrame([job | done[json.dumps(job)] for job in jobs])


def show(table: pd.DataFrame) -> pd.DataFrame:
    print(table.to_string(float_format=lambda x: f"{x:,.4g}" if abs(x) < 1000 else f"{x:,.0f}"), end="\n\n")
    return table
