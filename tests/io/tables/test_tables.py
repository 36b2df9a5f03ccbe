"""One table, saved in random combinations of the forms that people use."""

import random
from pathlib import Path

import numpy as np
import openpyxl

from otvoi import StudyError
from otvoi.io.tables.table import read_table

STATISTICS = {"Total": np.sum, "Mittelwert": np.mean, "Std dev": lambda x: np.std(x, ddof=1), "max": np.max}
MONEY = ["{}", "{}", "${}", "{} €", "CHF {}", "{} EUR", "£ {}", "{} kr"]


def saved(seed):
    """The file's name, and the columns that it must give."""
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    delimiter = pick.choice([",", ";", "\t", "  ", "xlsx"])
    comma, digits = delimiter in ";\t" and pick.random() < 0.5, pick.choice([0, 2, 2])
    group, money = pick.choice(["", "'", "." if comma else ","]), pick.choice(MONEY)
    brackets = pick.random() < 0.3
    values = np.round(rng.normal([17000, 900], [2500, 1500], (120, 2)), digits)
    values[::17, 1] = 0

    def cell(value):
        if delimiter == "xlsx":
            return round(float(value), digits)
        text = f"{abs(value):_.{digits}f}".replace(".", "," if comma else ".").replace("_", group)
        if brackets and value == 0 and money != "{}":
            return money.format("-")
        return ("({})" if brackets else "-{}").format(money.format(text)) if value < 0 else money.format(text)

    names = pick.choice(
        [["keep", "repair"], ["do nothing", "repair"], ["2025", "2030"][: 2 * bool(digits)] or ["a1", "a2"]]
    )
    head = [names] + [pick.choice([["EUR", "EUR"], ["[€]", "[€]"]])] * (
        pick.random() < 0.3 and names[0] != "2025"
    )
    rows = [[cell(value) for value in row] for row in values]
    chosen = pick.sample(list(STATISTICS), pick.choice([0, 0, 1, 3]))
    foot = [[cell(STATISTICS[name](column)) for column in values.T] for name in chosen]
    if pick.random() < 0.5:
        place, numbers = pick.randrange(3), pick.choice([range(1, 121), rng.permutation(150)[:120].tolist()])
        labels = chosen if pick.random() < 0.6 or delimiter == "  " else [""] * len(chosen)
        extra = [pick.choice(["run", "No.", "sim_id"]), *["-"] * (len(head) - 1), *numbers, *labels]
        head, rows, foot = (
            [[*r[:place], extra.pop(0), *r[place:]] for r in part] for part in (head, rows, foot)
        )
    if delimiter == "  " and pick.random() < 0.5:
        head.append(["-------"] * len(head[0]))
    if pick.random() < 0.2 and delimiter != "xlsx" and head[0][0] != "2025":
        head[0] = [pick.choice(["# ", "% ", "#"]) + head[0][0], *head[0][1:]]
    if delimiter == "xlsx" and pick.random() < 0.5:
        rows[2] += [None, "Mean", 17000.5]
    above = pick.choice(
        [[], [["Costs of the bridge"], []], [["Project", "Bridge"], ["Seed", 42], ["Date", "2026-01-03"]]]
    )
    below = pick.choice([[], [[], ["Source: our model"]], [["* in prices of 2024"]]])
    table = [*above, *head, *rows, *[[]] * (bool(foot) and pick.random() < 0.5), *foot, *below]
    if delimiter == "xlsx":
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save("t.xlsx")
    else:
        lines = (
            delimiter.join(f'"{entry}"' if delimiter in str(entry) else str(entry) for entry in row)
            for row in table
        )
        Path("t.txt").write_text("\n".join(lines) + "\n", pick.choice(["utf-8", "utf-16"]))
    return "t.xlsx" if delimiter == "xlsx" else "t.txt", dict(zip(names, values.T.tolist(), strict=True))


def test_every_form_gives_the_clean_table_or_a_located_refusal():
    refused, wrong = [], []
    for seed in range(150):
        file, clean = saved(seed)
        try:
            table = read_table(file, "costs")
            if {name: table.numbers(name).tolist() for name in table.names} != clean:
                wrong.append(seed)
        except StudyError as error:
            refused.append((seed, str(error)))
    assert wrong == []
    assert [
        refusal for refusal in refused if not refusal[1].startswith(("t.txt: line", "t.xlsx: line"))
    ] == []
    assert len(refused) <= 15, refused
