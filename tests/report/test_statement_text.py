import re

from support import ROOT

from otvoi.report import statement_text


def test_every_warning_has_a_meaning_for_the_decision():
    codes = re.findall(r"(?m)^\| `(\w+)` \|", (ROOT / "docs" / "warnings.md").read_text("utf-8"))
    assert [code for code in codes if statement_text.meaning(code) == statement_text.meaning("")] == [
        "uncoded"
    ]
