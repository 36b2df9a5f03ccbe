from pathlib import Path

import pytest
from support import PRINT_FILE

import otvoi
from otvoi.simulation.execution.faults import RunFailed
from otvoi.simulation.solvers.output import read_numbers


def scalar(output, *patterns, count=1, **options):
    command = otvoi.Command([*PRINT_FILE, "o"], files={"o": output.encode()}, patterns=patterns, **options)
    return command({}, count, Path("runs"))


@pytest.mark.parametrize(
    ("output", "pattern"),
    [
        ("U = 2,5E-01", r"U = ([\d.]+)"),
        ("U = 2,5E-01", r"U = (\S+)"),
        ("U = 2.5", r"U = (\d+)"),
        ("U = 2.567", r"U = (\d\.\d)"),
        ("U = -2.5", r"U\D*([\d.]+)"),
        ("U = \N{MINUS SIGN}2.5", r"U\D*([-\d.]+)"),
        ("U = 12.5", r"U.*([\d.]+)"),
        ("U = 1.5E-03", r"(\d+)$"),
        ("U = 0.5\nU = -2.5", r"U = ([\d.]+)"),
        ("step 1 U = 1.5\nstep 2 U = NaN", r"step \d+ U = ([-\d.]+)"),
        ("U = 1.5 mm\nU = 2.5e-3 mm", r"U = ([-\d.]+) mm"),
        ("U = 1.5\nU =-2.5", r"U = (\S+)"),
        ("U = 1.5\nU = \n", r"U = (\S+)"),
        ("U = 1.5\nU = N/A", r"U = (?P<u>[-\d.]+)"),
        *((f"U = {cut}", r"U = ([\d.]+).*") for cut in ("1.5-103", "1.5-", "1'234.5", "1.5 E-03", "1,5 mm")),
        *(
            (f"U = {cut}", r"U = ([\d.]+)")
            for cut in ("1 234.5", "12\u202f345", "1.5 x 10^3", "2\u00b710\u00b3")
        ),
        ("U = 1\u00a0234.5", r"([\d.]+)$"),
        ("U = - 1.5", r"U =.*?([\d.]+)"),
        *((line, None) for line in ("Done in 3 s", "Exit 0", "25-")),
        ("UY-2.5E-01", None),
        ("U = 2.5-", None),
        ("finished at 12:30", None),
    ],
)
def test_a_scalar_is_read_whole_and_with_its_sign_or_refused(output, pattern):
    with pytest.raises(RunFailed):
        scalar(output, *filter(None, [pattern]), count=2 if "12:30" in output else 1)


@pytest.mark.parametrize(
    ("output", "patterns", "options", "numbers"),
    [
        ("U = \N{EN DASH}2.5", [], {}, [-2.5]),
        ("U = 2,5E-01", [], {"decimal": ","}, [0.25]),
        ("U = -2,5", [r"U = (\S+)"], {"decimal": ","}, [-2.5]),
        ("1,2.5", [], {}, [1, 2.5]),
        ("3,4", [r"(\d+),(\d+)"], {}, [3, 4]),
        ("U = -2.5", [r"U = -([\d.]+)"], {}, [2.5]),
        ("RES,15,20", [r"RES,(\d+)"], {}, [15]),
        ("U = 1,234.5", [r"U = (\S+)"], {}, [1234.5]),
        ("Total: 2.5\nTotal: 3 warnings", [r"Total: (\d+\.\d+)"], {}, [2.5]),
        ("U = 1 234.5", [r"U = (\d+) \S+"], {}, [1]),
        ("U = 1.5 234.5", [r"U = (\S+)"], {}, [1.5]),
        ("It is 25.", [r"is (\d+)"], {}, [25]),
        ("step-3 done", [r"step\D(\d+)"], {}, [3]),
        ("U ...... 2.5 and V.....3.5", [r"V\.*([\d.]+)"], {}, [3.5]),
        ("1.50002.5000", [r"^(.{6})(.{6})"], {}, [1.5, 2.5]),
    ],
)
def test_scalars_that_are_plain_or_settled_are_read(output, patterns, options, numbers):
    assert scalar(output, *patterns, count=len(numbers), **options) == numbers


@pytest.mark.parametrize(
    ("line", "numbers"),
    [
        ("1.0D-03 2.5d+2", [1e-3, 250]), ("U2 = -4.5E-01 m", [-0.45]), ("1.5-103", [1.5e-103]),
        ("-1.0E+00-2.0E+00", [-1, -2]), ("3, .5; 7.", [3, 0.5, 7]), ("g = − 1.5", [-1.5]),
    ],
)  # fmt: skip
def test_solver_numbers(line, numbers):
    assert read_numbers(line) == numbers


def read(output, *patterns):
    return otvoi.Command([*PRINT_FILE, "o"], files={"o": output}, patterns=patterns)({}, 1, Path("runs"))


GARBLED = [b"-1.#IND00", b"1.#J", b"1.#QNAN0", b"4.51E+", b"4.51E", b"1.2.3", b"********", b"-nan(ind)"]


@pytest.mark.parametrize("value", GARBLED)
def test_a_garbled_value_is_no_number(value):
    ways_to_read = [(), [r"U = (\S+)"]]
    if value != b"1.2.3":
        ways_to_read.append([r"U = +([-\d.]+)"])
    for patterns in ways_to_read:
        with pytest.raises(RunFailed):
            read(b"U = 0.5\nU = " + value + b"\n", *patterns)


@pytest.mark.parametrize(
    "line",
    [
        b"ERROR: 37",
        b"Too many attempts in increment 37",
        b"Job aborted after 12",
        b"step 3 *******",
        b"Exit code: 2",
    ],
)
def test_a_message_that_ends_in_a_number_is_none(line):
    with pytest.raises(RunFailed):
        read(line)


@pytest.mark.parametrize(
    "output",
    [
        *(
            b"failure load = 2.5",
            b"error = 2.5",
            b"*** RESULT 2.5 ***",
            b"2.5mm",
            b"0.25Q+01",
            b"\xff\xfe \xe9\n2.5",
        ),
        *("σ = 2.5\r\n".encode(code) for code in ("utf-16", "utf-16-be", "utf-8-sig")),
    ],
)
def test_ordinary_output_is_read(output):
    assert read(output) == [2.5]
