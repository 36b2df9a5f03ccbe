"""The report: one HTML file with nothing to fetch."""

import base64
import contextlib
import io
import os
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from otvoi.arrays import describe_point
from otvoi.errors import StudyError
from otvoi.io.output_paths import refuse_foreign
from otvoi.io.saved_results import LEADS, load_result, write_text
from otvoi.report import listings, plan_text, plots, statement_text, wording
from otvoi.report.listings import Listing
from otvoi.results.answers import Answer, Ranking, Result, Update
from otvoi.results.comparisons import Comparison
from otvoi.results.plans import Plan


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write `report.html` from the answers saved in a folder, and return its path."""
    folder = Path(folder)
    leads = [file for name in LEADS if (file := folder / f"{name}.json").is_file()]
    if not leads:
        raise StudyError(f"{folder} has no result.json; make one with `otvoi study run STUDY --out {folder}`")
    refuse_foreign(folder / "report.html")
    result = load_result(leads[0])
    if not isinstance(result, Result | Plan | Update | Comparison | Ranking):
        raise StudyError(f"{leads[0]} is not the result of a run")
    others: list[Answer | Comparison] = []
    margins = None
    with contextlib.suppress(StudyError):
        margins = load_result(folder / "margins.json")
    left_out = []
    files = [
        file
        for name in ("plan", "update", "rank", "sweep-*", "compare")
        for file in sorted(folder.glob(f"{name}.json"))
    ]
    for file in (file for file in files if file != leads[0]):
        try:
            answer = load_result(file)
        except StudyError as error:
            left_out.append(str(error))
            continue
        if getattr(answer, "study", None) == result.study:
            others.append(answer)
        else:
            left_out.append(f"{file.name} was made for another version of the study")

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(
        (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    )
    parts = {"validation": _validation, "failures": _failures, "settings": _settings}
    tables = {name: part(result) for name, part in parts.items()} if isinstance(result, Answer) else {}
    template.globals.update(
        image=_image, plots=plots, listings=listings, wording=wording, signing=statement_text, plans=plan_text
    )
    page = template.render(result=result, others=others, left_out=left_out, margins=margins, **tables)
    write_text(folder / "report.html", page)
    return folder / "report.html"


def _image(figure: Figure) -> str:
    """An SVG inside an <img> can run no script, whatever its labels say."""
    buffer = io.BytesIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "otvoi"}
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):  # browsers have more glyphs
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _validation(result: Answer) -> Listing:
    rows = []
    for own in result.validation:
        errors = np.subtract(own.predicted, own.observed)
        share = np.sqrt(np.mean(errors**2)) / (np.std(own.observed) or 1)
        inside = np.mean(np.abs(errors) <= 2 * np.array(own.sd))
        rows.append(
            (
                f"{wording.with_unit(own.output, result.labels)}, by {own.model}",
                str(len(errors)),
                wording.percent(share),
                wording.percent(inside),
            )
        )
    return Listing(("Response", "Runs", "Error, of the runs' sd", "Within two predicted sd"), rows)


def _failures(result: Answer) -> Listing:
    shown = result.failures[:20]
    rows = [(f.model, describe_point(list(f.point), list(f.point.values())), f.cause) for f in shown]
    more = result.failed_calls - len(shown)
    return Listing(
        ("Model", "Point", "Cause"), rows, f"And {more:,} more, which export lists." if more else ""
    )


def _settings(result: Answer) -> Listing:
    rows = {"method": result.method, "seed": result.seed, **result.options, **result.versions}
    return Listing(
        ("Setting or package", "Value"), [(name, str(v)) for name, v in rows.items() if v not in (None, {})]
    )
