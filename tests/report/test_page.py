import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib
import pytest
from support import PLANE, load_study, write

import otvoi
from otvoi.report import page


@pytest.mark.parametrize(
    "broken", ["otvoi.report.page._image", "otvoi.engine.problem_statement.input_summaries"]
)
def test_an_answer_survives_its_description_and_its_report(broken, monkeypatch):
    monkeypatch.delenv("OTVOI_DEBUG")
    monkeypatch.setattr(broken, lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="though the answer stands: division by zero"):
        result = otvoi.analyze(load_study(PLANE), out="out")
    assert otvoi.load_result("out").vopi == result.vopi
    monkeypatch.setattr(broken, lambda *_: "")
    assert page.write_report("out").exists()


HOSTILE = "<script>alert(1)</script> $\\frac$ \x1b[2J {{ 7*7 }}"


def hostile_study():
    name = json.dumps(HOSTILE)
    text = PLANE.replace("protect =", f"{name} =").replace("measurements.gauge", f"measurements.{name}")
    return load_study(f"title = {name}\ncurrency = {name}\n{text}")


def test_the_report_gathers_every_answer_and_keeps_text_as_text():
    study, options = hostile_study(), {"out": "out", "samples": 2**16}
    answers = [otvoi.rank(study, **options), otvoi.sweep(study, noise=[0.2, 1], **options)]
    answers += [otvoi.update(study, None, 2, **options), otvoi.analyze(study, **options)]
    page = Path("out/report.html").read_text("utf-8")
    for heading in (
        "What is worth knowing",
        "against noise",
        "After the reading",
        "cross-validation",
        "Failed runs",
    ):
        assert heading in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt;" in page
    assert "{{ 7*7 }}" in page
    assert not re.search(r'<script|(src|href)="(?!data:)', page)
    assert not any("\x1b" in otvoi.summary(a) or "<script" in a._repr_html_() for a in answers)

    otvoi.analyze(load_study(), **options)
    assert "rank.json was made for another version" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("case", "method"), [("four_branch", "paper"), ("rare", "adaptive"), ("rare", "mcs")]
)
def test_an_unconverged_report_says_so_first(case, method):
    otvoi.analyze(otvoi.load(case), method, max_calls=12, samples=1000, out="out")
    page = Path("out/report.html").read_text("utf-8")
    assert page.index("NOT CONVERGED") < page.index("Warning:") < page.index("<img")


FRAMES = """<iframe src="report.html" width="360"></iframe><iframe src="report.html" width="1200"></iframe>
<script>const views = [...document.querySelectorAll("iframe")];
onload = () => document.body.textContent = JSON.stringify(views.map(f => {
  const d = f.contentDocument;
  return {overflow: d.documentElement.scrollWidth - d.documentElement.clientWidth,
          answer: d.getElementById("answer").innerText, drawn: [...d.images].map(i => i.naturalWidth > 0)};
}))</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_report_in_a_browser_wide_and_narrow(truss_folder):
    shutil.copy(truss_folder / "report.html", ".")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-sync --disable-component-update --allow-file-access-from-files"
    flags += " --user-data-dir=profile --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    address = Path(write(FRAMES, "frames.html")).absolute().as_uri()
    dom = subprocess.run(
        ["chromium", *flags.split(), address], capture_output=True, text=True, timeout=120
    ).stdout
    narrow, wide = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
    for view in (narrow, wide):
        assert (view["overflow"], view["drawn"]) == (0, [True] * 6)
        assert "Do not buy load_test" in view["answer"]


def test_the_report_states_the_problem_with_its_labels_as_text():
    label = f"unit = {json.dumps(HOSTILE)}, description = {json.dumps(HOSTILE)}"
    text = PLANE.replace("sd = 1 }", f"sd = 1, {label} }}", 1).replace(
        "= 1000", '= { value = 1000, unit = "EUR" }'
    )
    study = load_study(text.replace('outputs = ["y"]', 'outputs = ["y"]\nunit = "mm"'))
    after = otvoi.update(study, None, 2, method="mcs", samples=2**14, out="out")
    page = Path("out/report.html").read_text("utf-8")
    for part in (
        "Best action after",
        "y (mm)",
        "loss (EUR)",
        "loss * failure",
        "y &gt;= 3",
        "normal, sd 0.5",
        "Reliability index",
    ):
        assert part in page
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "\x1b" not in otvoi.summary(after) + otvoi.summary(otvoi.check(study))


def test_compare_writes_a_report():
    otvoi.compare(load_study(), ["mcs"], 2, samples=1000, out="out")
    assert "The methods side by side" in Path("out/report.html").read_text("utf-8")


def test_neither_a_matplotlibrc_nor_a_damaged_result_keeps_the_report_from_being_drawn():
    study = load_study()
    Path("out").mkdir()
    Path("out/result.json").write_text('{"format": 1, "ki')
    with matplotlib.rc_context({"text.usetex": True, "font.family": "No Such Font"}):
        otvoi.rank(study, method="mcs", samples=2000, out="out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "data:image/svg" in page and "not valid JSON" in page
