import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.figure
import openturns as ot
import pytest
from scipy import stats
from support import PLANE, ROOT, plane_voi, study, write

import otvoi
from otvoi.report import statement_text

HOSTILE = "<script>alert(1)</script> $\\frac$ \x1b[2J {{ 7*7 }}"


def hostile_study():
    name = json.dumps(HOSTILE)
    text = PLANE.replace("protect =", f"{name} =").replace("measurements.gauge", f"measurements.{name}")
    return study(f"title = {name}\ncurrency = {name}\n{text}")


def test_a_saved_result_loads_again(truss_folder):
    result = otvoi.load_result(truss_folder)
    assert result.to_json() + "\n" == (truss_folder / "result.json").read_text()
    assert result.to_dataframe().iloc[0][["name", "verdict"]].tolist() == ["load_test", "not worthwhile"]
    assert "<table" in result._repr_html_()
    write(json.dumps(result.to_dict() | {"later": "key"}), "r.json")
    assert otvoi.load_result("r.json") == result


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not valid JSON"), ('{"format": 2}', "newer otvoi"), ('{"format": 1}', "not a whole")],
)
def test_a_broken_result_is_named(text, message):
    with pytest.raises(otvoi.StudyError, match=f"r.json: .*{message}"):
        otvoi.load_result(write(text, "r.json"))


def test_plots_show_the_results_own_figures(truss_folder):
    result = otvoi.load_result(truss_folder)
    voi = result.measurements["load_test"].voi.value
    for name in ("value", "expected", "probabilities", "decision_rule", "convergence", "cross_validation"):
        assert isinstance(getattr(otvoi.plots, name)(result), matplotlib.figure.Figure)
    assert [bar.get_width() for bar in otvoi.plots.value(result).axes[0].patches] == [voi, result.vopi.value]
    graph = otvoi.plots.convergence_graph(result)
    assert isinstance(graph, ot.Graph)
    assert list(graph.getDrawable(0).getData()[-1]) == [result.model_calls, voi]


def test_the_report_gathers_every_answer_and_keeps_text_as_text():
    own, options = hostile_study(), {"out": "out", "samples": 2**16}
    answers = [otvoi.rank(own, **options), otvoi.sweep(own, noise=[0.2, 1], **options)]
    answers += [otvoi.update(own, None, 2, **options), otvoi.analyze(own, **options)]
    page = Path("out/report.html").read_text()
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

    otvoi.analyze(study(), **options)
    assert "rank.json was made for another version" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("case", "method"), [("four_branch", "paper"), ("rare", "adaptive"), ("rare", "mcs")]
)
def test_an_unconverged_report_says_so_first(case, method):
    otvoi.analyze(otvoi.load(case), method, max_calls=12, samples=1000, out="out")
    page = Path("out/report.html").read_text()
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
    own = study(text.replace('outputs = ["y"]', 'outputs = ["y"]\nunit = "mm"'))
    after = otvoi.update(own, None, 2, method="mcs", samples=2**14, out="out")
    page = Path("out/report.html").read_text()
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
    assert "\x1b" not in otvoi.summary(after) + otvoi.summary(otvoi.check(own))


def test_the_margins_are_where_the_closed_form_changes_its_verdict():
    otvoi.analyze(study(), "mcs", samples=2**18, out="out")
    rows = {(own.verdict, own.cost): own for own in otvoi.load_result("out/margins.json").rows}
    assert rows["accept is best now", "loss"].high == pytest.approx(40 / stats.norm.sf(3 / 2**0.5), rel=0.05)
    assert plane_voi(loss=rows["buy gauge", "loss"].low) == pytest.approx(2, rel=0.15)
    assert "How far the price and the costs could move" in Path("out/report.html").read_text()


def test_compare_writes_a_report():
    otvoi.compare(study(), ["mcs"], 2, samples=1000, out="out")
    assert "The methods side by side" in Path("out/report.html").read_text()


def test_every_warning_has_a_meaning_for_the_decision():
    codes = re.findall(r"(?m)^\| `(\w+)` \|", (ROOT / "docs" / "warnings.md").read_text())
    assert [code for code in codes if statement_text.meaning(code) == statement_text.meaning("")] == [
        "uncoded"
    ]
