from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import write

from otvoi import StudyError
from otvoi.io.tables.table import read_table, to_csv

CLEAN = pd.DataFrame(
    {"span length": [1500.25, -2.5, 0.125, 7], "dégât": [1e-7, 3, 4.75, 2], "lambda": [9, 8.5, 1, 4]}
)


def read(source, **options):
    table = read_table(source, "table", **options)
    return {name: table.numbers(name).tolist() for name in table.names}


@settings(max_examples=200)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    marks=st.sampled_from([",.", ",,", ";.", ";,", "\t.", "\t,"]),
    title=st.sampled_from(
        ["", "Runs of 3 May\n", "Bridge 7, second batch\n\n", "# made by a script\n", "Title|||\n"]
    ),
    labels=st.sampled_from(["", "pandas", "R"]),
    spaces=st.booleans(),
    gaps=st.sampled_from(["", "\n", "||\n"]),
    width=st.integers(1, 3),
)
def test_any_way_of_saving_gives_the_clean_table(encoding, ending, marks, title, labels, spaces, gaps, width):
    (delimiter, decimal), clean = marks, CLEAN.iloc[:, :width]
    frame = clean.set_axis(list("1234")) if labels == "R" else clean
    text = frame.to_csv(
        sep=delimiter, decimal=decimal, index=bool(labels), quoting=2 * (labels == "R"), lineterminator="\n"
    )
    text = text.replace(delimiter, f" {delimiter} ") if spaces and '"' not in text else text
    filler = delimiter if delimiter in text else ""
    text = title.replace("|", filler) + text.replace("\n", "\n" + gaps.replace("|", filler))
    Path("t.csv").write_bytes(text.replace("\n", ending).encode(encoding))
    assert read("t.csv") == clean.to_dict("list")


def test_other_programs_exports():
    sample = ot.Sample.BuildFromDataFrame(CLEAN)
    sample.exportToCSVFile("openturns.csv")
    CLEAN.to_excel("book.xlsx", startrow=2, startcol=1)
    CLEAN.set_axis(list("abcd")).to_csv("r.txt", sep=" ", index_label=False, quoting=2)
    write("sep=;\n" + CLEAN.to_csv(sep=";", index=False), "excel.csv")
    for source in ("openturns.csv", "book.xlsx", "r.txt", "excel.csv", sample, CLEAN.reset_index()):
        assert read(source) == CLEAN.to_dict("list")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gain\n1,5\n-2,25\n3\n", {"gain": [1.5, -2.25, 3]}),
        ('net gain\n,,\n"1,5"\n,,\n"-2,25"\n,,\n"3,0"\n', {"net gain": [1.5, -2.25, 3]}),
        ("a;b\n1.234,5;2\n-1 000,5;12%\n", {"a": [1234.5, -1000.5], "b": [2, 0.12]}),
        ('a,b\n"$1,234.50",1.0D-03\n(20),TRUE\n', {"a": [1234.5, -20], "b": [1e-3, 1]}),
        ("gain\n４.５\n2.5-\n−3\n", {"gain": [4.5, -2.5, -3]}),
        ("# a b\n1.5 2\n3 4\n", {"a": [1.5, 3], "b": [2, 4]}),
        ("Seed,42\na,b\n5,2\na,b\n3,4\n", {"a": [5, 3], "b": [2, 4]}),
        ("run,a\nx,5\ny,2\nz,3\nTotal,10\n", {"a": [5, 2, 3]}),
    ],
)
def test_numbers_as_people_write_them(text, expected):
    assert read(write(text, "t.csv")) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("1,2\n3,4\n", "need a row of names"),
        ("a,a\n5,2\n3,4\n", "2 columns have the same name, 'a'"),
        ("a,b\n5,\n3,4\n", "line 2, column 'b': the value is missing"),
        ("a,b\nNA,NA\n3,4\n", "line 2, column 'a': the value is missing"),
        ("gain\nNaN\n3\n4\n", "line 2, column 'gain': the value is missing"),
        ("gain\nabout 4.5\n3\n4\n", "line 2, column 'gain': 'about 4.5' is not a number"),
        ("a,b\n5,2\n\n3,x4\n", "line 4, column 'b': 'x4' is not a number"),
        ("a,b\n5,2\n3,4,5\n", "line 3 has 3 cells under 2 name"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "decimal commas"),
        ("a;b\n1,234;2\n3;4\n", "line 2: the comma in '1,234' may mark decimals or thousands"),
        ("a;b\n1,5;2\n3;4.5\n", "line 2 has '1,5'.* but line 3 has '4.5'"),
        ("a\tb\n18.880\t2.500\n", "line 2: the point in '18.880' may mark decimals or thousands"),
        ("a,b\n$5,2\n€3,4\n", "column 'a' mixes"),
        ("PK\x03\x04 and no more", "not a readable xlsx"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, message):
    with pytest.raises(StudyError, match=f"t.csv: .*{message}"):
        read(write(text, "t.csv"))


def test_two_lines_that_could_be_the_header_get_a_note():
    assert (
        "line 2 was taken for the column names"
        in read_table(write("a,b\nfar,near\n3,4\n", "t.csv"), "t").notes[0].text
    )


def test_the_decimal_mark_can_be_given():
    write("a;b\n1,234;2\n3;4\n", "t.csv")
    assert (read("t.csv", decimal=",")["a"], read("t.csv", decimal=".")["a"]) == ([1.234, 3], [1234, 3])


def test_a_workbook_with_two_tables_needs_a_sheet():
    with pd.ExcelWriter("book.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="one")
        (2 * CLEAN).to_excel(book, sheet_name="two")
    with pytest.raises(StudyError, match="sheets one, two"):
        read("book.xlsx")
    assert read("book.xlsx#two") == (2 * CLEAN).to_dict("list")


def test_letter_case_is_ignored_only_where_unambiguous():
    table = read_table(write("Load,ab,AB\n5,2,3\n", "t.csv"), "t")
    assert (table.find("LOAD"), table.find("ab")) == ("Load", "ab")
    with pytest.raises(StudyError, match="could be ab or AB"):
        table.find("Ab")


@settings(max_examples=400)
@given(st.text('ab10,.;\t \n"#-e', max_size=30).map(str.encode) | st.binary(max_size=20))
def test_any_bytes_give_a_table_or_a_located_message(data):
    Path("t.csv").write_bytes(data)
    try:
        assert all(np.isfinite(column).all() for column in read("t.csv").values())
    except StudyError as error:
        assert str(error).startswith("t.csv: ")


def test_exported_text_is_no_formula_and_reads_back():
    text = to_csv(pd.DataFrame({"=a": [-0.1 - 0.2], "cause": ["@SUM(1)"]}))
    assert text == "'=a,cause\n-0.30000000000000004,'@SUM(1)\n"
    assert read_table(write(text, "t.csv"), "t").numbers("=a") == [-0.1 - 0.2]
