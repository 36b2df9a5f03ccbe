"""A workbook's numbers and formulas, and words that are categories."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import otvoi
from otvoi.io.tables.table import read_table

WEAR = np.random.default_rng(0).integers(8, 24, 120) / 4 + 0.125
TABLE = pd.DataFrame({"wear": WEAR, "keep": 2 * WEAR + 0.125})


@pytest.mark.parametrize("file", ["t.xlsx", "t.csv"])
@pytest.mark.parametrize("remark", ["1,2", "0,5 €"])
def test_a_remark_does_not_change_the_numbers(file, remark):
    table = TABLE.assign(note=[remark] + ["all"] * 119)
    (table.to_excel if file == "t.xlsx" else table.to_csv)(file, index=False)
    assert read_table(file, "t").numbers("keep").tolist() == TABLE.keep.tolist()


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_number_cell_is_that_number_beside_text_with_decimal_commas(decimal):
    TABLE.assign(keep=["1,5", *TABLE.keep[1:]], other="2,25").to_excel("t.xlsx", index=False)
    assert read_table("t.xlsx", "t", decimal=decimal).numbers("keep").tolist() == [1.5, *TABLE.keep[1:]]


def with_formulas(stored, recalculate=True):
    TABLE.assign(fix=[f"=A{row + 2}+1" for row in range(120)]).to_excel("plain.xlsx", index=False)
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("t.xlsx", "w") as new:
        for name in old.namelist():
            data = re.sub(rb"<v ?/>|<v></v>", stored, old.read(name))
            new.writestr(name, data if recalculate else data.replace(b'fullCalcOnLoad="1"', b""))
    return "t.xlsx"


@pytest.mark.parametrize(("stored", "recalculate"), [(b"<v>0</v>", True), (b"", True), (b"", False)])
def test_a_formula_that_was_never_calculated_is_refused(stored, recalculate):
    file = with_formulas(stored, recalculate)
    with pytest.raises(otvoi.StudyError, match="line 2, column 'fix': its formula was never calculated"):
        otvoi.analyze_table(TABLE[["wear"]], costs=file)
    assert otvoi.analyze_table(file, actions=["wear", "keep"]).prior_action == "wear"


@pytest.mark.parametrize(
    ("stored", "recalculate", "value"), [(b"<v>0</v>", False, 0), (b"<v>7</v>", True, 7)]
)
def test_a_formula_with_its_value_is_read(stored, recalculate, value):
    assert set(read_table(with_formulas(stored, recalculate), "t").numbers("fix")) == {value}


def test_empty_cells_count_towards_the_limit_only_between_values(monkeypatch):
    monkeypatch.setattr("otvoi.limits.TABLE_CELLS", 1000)
    TABLE.to_excel("t.xlsx", index=False)
    book = openpyxl.load_workbook("t.xlsx")
    for row in range(1, 122):
        book.active.cell(row, 500).number_format = "0.0"
    book.save("t.xlsx")
    assert read_table("t.xlsx", "t").numbers("wear").tolist() == WEAR.tolist()
    for row in range(1, 122):
        book.active.cell(row, 500).value = 1
    book.save("t.xlsx")
    with pytest.raises(otvoi.StudyError, match="sheet Sheet1 is over the limit.*1,000 cells"):
        read_table("t.xlsx", "t")


@pytest.mark.parametrize("word", ["Total", "none", "NA", "failed", "max", "mean", "Sum", "n", "inf"])
@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("share", [0.03, 0.4])
def test_a_category_may_be_any_word(word, first, share):
    kinds = np.random.default_rng(1).choice([word, "partial", "slight"], 120, p=[share, 0.5, 0.5 - share])
    kinds[[0, -1]] = word
    table = TABLE.assign(damage=kinds)
    table[["damage", "wear", "keep"] if first else list(table)].to_csv("t.csv", index=False)
    read_back = read_table("t.csv", "t")
    assert (read_back.codes("damage").tolist(), read_back.notes) == (
        np.unique(kinds, return_inverse=True)[1].tolist(),
        [],
    )


def test_true_totals_among_categories_are_still_left_out():
    parts = []
    for _, rows in TABLE.assign(site=np.repeat(list("abcdef"), 20)).groupby("site"):
        parts += [rows, pd.DataFrame([{"site": "Subtotal", **rows[["wear", "keep"]].sum()}])]
    pd.concat(parts)[["site", "wear", "keep"]].to_csv("t.csv", index=False)
    assert read_table("t.csv", "t").numbers("wear").tolist() == WEAR.tolist()


@pytest.mark.parametrize("words", [("% low", "% mid", "* hi"), ("1", "2", "2a"), ("+", "++", "-")])
def test_marks_and_numbers_may_be_categories_and_the_answer_says_how_they_are_numbered(words):
    pd.concat([pd.Series(np.resize(words, 120), name="kind"), TABLE], axis=1).to_csv("t.csv", index=False)
    assert read_table("t.csv", "t").codes("kind").tolist() == [0, 1, 2] * 40
    result = otvoi.analyze_table("t.csv", actions=["wear", "keep"], learn=["kind"])
    assert f"2 is {words[2]!r}" in otvoi.summary(result)
