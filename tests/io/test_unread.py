"""A column or a row that may matter is never dropped in silence, and the others stay quiet."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.io.support import expected, read, workbook

TIMES = [410, 980, 1100, 1250]
FAILURES = expected("time / 410 / 980 / 1100 / 1250")


def beside(name, values):
    rows = zip(["Hours", *TIMES], [name, *values], strict=True)
    return " / ".join(f"{time},{value}" for time, value in rows)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("k", [1, 2, 3, 4]),
        ("k", [103, 101, 104, 102]),
        ("k", [7004411, 7001234, 7009001, 7005555]),
        ("Serial no.", [1234, 871, 33, 5]),
        ("Part", ["A-17", "A-22", "B-03", "B-09"]),
        ("Notes", ["seal leaked", "", "sent to the lab", ""]),
        ("Temp (C)", [80, 100, 80, 120]),
        ("Lot", [1, 2, 2, 1]),
        ("Weight (kg)", [1.2, 1.4, 1.1, 1.3]),
        ("Supplier", ["Acme", "Bolt", "Acme", "Bolt"]),
        ("Median rank", [0.159, 0.386, 0.614, 0.841]),
        ("In weeks", [2.4, 5.8, 6.5, 7.4]),
        ("Tested on", ["2024-01-05", "2024-01-05", "2024-02-01", "2024-03-01"]),
        ("Unit", ["h", "h", "hours", "h"]),
        ("x", [-0.4, 1.2, 0.3, -2]),
    ],
)
def test_harmless_columns_stay_quiet(name, values):
    assert read(beside(name, values)) == (FAILURES, "")


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("k", [1, 1, 0, 1], "looks like a status"),
        ("Code", [1, 2, 2, 1], "looks like a status"),
        ("Type", ["E", "R", "L", "E"], "looks like a status"),
        ("Side", ["Left", "Right", "Left", "Right"], "looks like a status"),
        ("Reason for removal", ["worn", "scheduled", "worn", "worn"], "looks like a status"),
        ("Failure date", ["2024-01-05", "", "2024-02-01", ""], "If an empty cell marks"),
        ("Notes", ["", "", "still running on Monday", ""], "did not fail"),
        ("k", [1, 1, 12, 40], "counts the units"),
        ("Left censored times", [50, 70, "", ""], "marked 'left censored'"),
        ("Batch size", [20, 20, 25, 20], "counts the units"),
        ("Unit", [1, 1, 2, 93], "counts the units"),
        ("Lot B", [300, 760, 1900, ""], "side by side"),
        ("Install time", ["about 100", 200, 300, 150], "a clock"),
        ("Defekt", ["ja", "ja", "nein", "ja"], "looks like a status"),
        ("Comment", ["", "", "OK at the end", ""], "did not fail"),
        ("k", [0, 3, 0, 5], "withdrawn"),
        ("k", [300, 760, 1900, ""], "side by side"),
        ("k", [500, 1200, 1100, 2000], "lies between"),
        ("k", [100.5, 0, 800, 20], "observed from"),
        ("k", [1500.5] * 4, "right-truncated"),
        ("Truncation time", [1500, 1400, 1300, 1300], "right-truncated"),
        ("weight", [0.5, 1.5, 2, 1], "case weights"),
        ("Sampling weight", [20, 35.5, 8, 1], "case weights"),
        ("p", [0.1, 0.2, 0.3, 0.4], "case weights"),
        ("Cumulative failures", [2, 5, 9, 12], "running total"),
        ("Number surviving", [18, 15, 9, 2], "still working"),
        ("Cum % failed", [2, 5.5, 9, 20], "points of a curve"),
        ("Unit", ["hours", "cycles", "hours", "hours"], "the unit of each time"),
    ],
)
def test_a_column_that_may_matter_is_named_until_it_is_ignored(name, values, words):
    found, said = read(beside(name, values))
    assert found == FAILURES and f"The column {name!r} was not read" in said and words in said
    assert read(beside(name, values), ignore=[name]) == (FAILURES, "")


def test_an_ignored_column_gets_no_role():
    text = "Hours,Group,Days,Status / 410,a,1,x / 980,b,7,y / 1100,a,2,y / 1250,b,1,x"
    assert read(text, ignore=["group", "Days", "#4"]) == (FAILURES, "")
    assert "both read and ignored" in read(text, ignore="Days", columns={"time": "Days"})[1]
    assert "Did you mean 'Group'" in read(text, ignore=["Grup"])[1]


def test_many_doubtful_columns_get_few_warnings():
    said = read({"time": TIMES, **{f"v{'a' * i}": [1, 1, 12, 40] for i in range(30)}})[1]
    assert said.count("was not read") == 5 and "More columns were not read" in said


@pytest.mark.parametrize(("usual", "rare"), [("", "runout"), (1, 93), ("1", "93"), (True, False)])
def test_one_telling_row_among_many_is_seen(usual, rare):
    column = np.array([usual] * 20_000, object if isinstance(usual, str) else None)
    column[7777] = rare
    found, said = read({"time": np.full(20_000, 1e4), "k": column})
    assert "'k' was not read" in said or [row[3] for row in found] == [0, 1]


def test_formulas_without_values_in_an_unread_column():
    rows = [["Hours", "Check"], *([time, f"=A{row}>1000"] for row, time in enumerate(TIMES, 2))]
    found, said = read(workbook(rows))
    assert found == FAILURES and "'Check' was not read" in said and "without their values" in said


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("Hours / 410 / 980 / 1100 / 1250 / 3740", "Row 6.*sum of the times"),
        ("Hours / 410 / 980 / 1100 / 1250 /  / 935 / 366", "Row 7.*mean of the times"),
        ("Unit,Hours / 1,410 / 2,980 / 3,1100 / 4,1250 / ,935", "Row 6.*mean of the times"),
        ("Teil,Hours / a1,410 / a2,980 / a3,1100 / a4,1250 / Mittel,935", "Row 6.*mean"),
        ("Unit,Hours / 1,410 / 2,980 / 3,1100 / Weibull slope,2.9", "Row 5.*a word where"),
        ("Group,Hours / A,410 / A,980 / A mean,695 / B,1100 / B,1250", "Row 4.*mean of some"),
        ("20 units, stopped at 1500 h / Hours / 410 / 980", "says '20 units'"),
        ("Suspension times / 410 / 980", "read as a failure"),
        ("Failure date / 45100 / 45200", "If they are dates"),
        (workbook([["Hours"], [410]], Suspensions=[[1500], [1500]]), "'Suspensions' was not"),
    ],
    ids=range(10),
)
def test_rows_and_headings_that_speak_against_the_reading(data, words):
    found, said = read(data)
    assert found is not None and re.search(words, said)


@pytest.mark.parametrize("cell", ["", "NA", "-", "runout", "no failure", "DNF", "inf"])
def test_nobody_is_told_to_delete_a_survivor(cell):
    found, said = read(f"Unit,Hours / 1,410 / 2,980 / 3,{cell}")
    assert found is None and "keep its row" in said and "delete" not in said


NAMES = st.text("bgjqz", min_size=2, max_size=5)
CODINGS = [("1", "0"), ("0", "1"), ("Fail", "Pass"), ("F", "S"), ("", "x"), ("yes", "no")]
UNITS = st.lists(st.tuples(st.integers(1, 9999), st.booleans()), min_size=1, max_size=8)


@given(NAMES, st.sampled_from(CODINGS), UNITS)
def test_a_status_under_any_name_is_read_or_questioned(name, coding, units):
    units = [*units, (77, True), (5000, False), (12, False)]
    text = " / ".join(f"{time},{coding[not failed]}" for time, failed in units)
    found, said = read(f"Hours,{name} / {text}")
    clean = " / ".join(f"{time},{int(failed)}" for time, failed in units)
    assert repr(name) in said or (found, said) == (expected(f"time,status / {clean}"), "")


@given(NAMES, st.lists(st.tuples(st.integers(100, 9999), st.integers(1, 60)), max_size=8))
def test_a_count_under_any_name_is_questioned(name, rows):
    times, counts = zip(*rows, (150, 1), (700, 1), (800, 93), strict=True)
    assert f"count={name}" in read({"time": times, name: counts})[1]
