"""The report: one HTML file with nothing to fetch."""

import base64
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
from otvoi.files.results import load_result, write_text
from otvoi.report import listings, plots, wording
from otvoi.report.listings import Listing
from otvoi.results.answers import Answer, Result


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write `report.html` from the answers saved in a folder, and return its path."""
    folder = Path(folder)
    if not (folder / "result.json").is_file():
        raise StudyError(f"{folder} has no result.json; make one with `otvoi study run STUDY --out {folder}`")
    result = load_result(folder)
    if not isinstance(result, Result):
        raise StudyError(f"{folder / 'result.json'} is not the result of a run")
    others: list[Answer] = []
    left_out = []
    for file in (f for name in ("update", "rank", "sweep-*") for f in sorted(folder.glob(f"{name}.json"))):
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
    tables = {"validation": _validation(result), "failures": _failures(result), "settings": _settings(result)}
    template.globals.update(image=_image, plots=plots, listings=listings, wording=wording)
    page = template.render(result=result, others=others, left_out=left_out, **tables)
    write_text(folder / "report.html", page)
    return folder / "report.html"


def _image(figure: Figure) -> str:
    """An SVG inside an <img> can run no script, whatever its labels say."""
    buffer = io.BytesIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "otvoi"}
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):  # browsers have more glyphs
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _validation(result: Result) -> Listing:
    rows = []
    for own in result.validation:
        errors = np.subtract(own.predicted, own.observed)
        share = np.sqrt(np.mean(errors**2)) / (np.std(own.observed) or 1)
        inside = np.mean(np.abs(errors) <= 2 * np.array(own.sd))
        rows.append(
            (f"{own.output} ({own.model})", str(len(errors)), wording.percent(share), wording.percent(inside))
        )
    return Listing(("Response", "Runs", "Error, of the runs' sd", "Within two predicted sd"), rows)


def _failures(result: Result) -> Listing:
    shown = result.failures[:20]
    rows = [(f.model, describe_point(list(f.point), list(f.point.values())), f.cause) for f in shown]
    more = result.failed_calls - len(shown)
    return Listing(
        ("Model", "Point", "Cause"), rows, f"And {more:,} more, which export lists." if more else ""
    )


def _settings(result: Result) -> Listing:
    rows = {"method": result.method, "seed": result.seed, **result.options, **result.versions}
    return Listing(
        ("Setting or package", "Value"), [(name, str(v)) for name, v in rows.items() if v not in (None, {})]
    )
