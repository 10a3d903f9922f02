"""The options that choose between layouts, and how they are misused."""

import itertools
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.io.support import expected, lines, read

LISTS = "A,B / 410,760 / 980,"
TALLY = "Hours,Inspected,Failed / 100,20,2 / 200,15,3"


def test_lists_can_be_pooled():
    found = read(LISTS, columns={"time": ["A", "B"], "line": None})
    assert found == (expected("time / 410 / 980 / 760"), "")


def test_each_list_may_name_its_own_columns():
    text = "a,b,c,d / 410,2,3,760 / 980,1,,"
    found = read(text, columns={"time": ["d", "a"], "count": ["c", "b"]})
    assert found == (expected("time,count,line / 410,2,a / 980,1,a / 760,3,d"), "")


def test_three_lists_of_fates():
    text = "failures,right_censored,left_censored / 120,800,50 / 340,900,60"
    assert "say which is which" in read(text)[1]
    status = {"failed": "failures", "withdrawn": "right_censored", "left_censored": "left_censored"}
    clean = "time,time_upper,status / 120,,1 / 340,,1 / 800,,0 / 900,,0 / 0,50,1 / 0,60,1"
    assert read(text, columns={"time": [*status.values()]}, status=status) == (expected(clean), "")


def test_repeated_inspections_follow_each_line_and_share_a_time_among_causes():
    text = "line,time,count,cause / a,10,1,x / a,10,2,y / b,15,1,x / a,30,4,x / b,20,5,y"
    clean = "time,time_upper,count,line,cause / 0,10,1,a,x / 0,10,2,a,y / 10,30,4,a,x / "
    clean += "0,15,1,b,x / 15,20,5,b,y"
    assert read(text, inspection="repeated") == (expected(clean), "")


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("A,B / 410,760 / 980,soon", {"columns": {"time": ["A", "B"]}}, "Row 3, column 'B'"),
        ("A,B / 410, / 980,760", {"columns": {"time": ["A", "B"]}}, "Row 2, column 'B' is empty"),
        (LISTS, {"columns": {"time": ["A", "A"]}}, "only one list"),
        (LISTS, {"columns": {"count": ["A", "B"]}}, "as many columns"),
        ("A,status,B / 1,1,2", {"columns": {"time": ["A", "B"]}}, "one column for each list"),
        ("hours,days / 1,2", {"columns": {"time": ["hours", "days"]}}, "different units"),
        (LISTS, {"columns": {"lower": "A"}}, "No column is the upper"),
        (LISTS, {"columns": {"time": "A", "upper": "B"}}, "not more than one of these"),
        ("lower,upper / 1,2 / ,", {"ignore": 5}, "list of column names"),
        ("lower,upper,n / 1,2,1 / *,*,1", {}, "needs one of its ends"),
        ("lower,upper,status / 1,2,0", {}, "says that the unit was withdrawn"),
        ("time,status / 1+,failed", {}, "says that the unit failed"),
        ("time,status / <1,censored", {}, "If the signs say all"),
        ("time,status / 1,interval", {}, "has no interval"),
        ("time,status,entry / 5,left censored,5", {}, "cannot enter after"),
        ("time / 200-100", {}, "not a number"),
        (TALLY, {"inspection": "twice"}, "inspection must be"),
        (TALLY + " / 300,14,1", {"inspection": "repeated"}, "more than were working"),
        (TALLY + " / 150,12,1", {"inspection": "repeated"}, "in order of time"),
        ("time,a,b / 1,2,3", {"columns": {"inspected": "a", "count": "b"}}, "--inspection"),
        (
            "time,a,b / 1,2,3",
            {"columns": {"inspected": "a", "count": "b"}, "inspection": "once"},
            "fewer than the row's failures",
        ),
        (
            "time,tested,failed,removed / 1,20,2,5 / 2,17,1,0",
            {"inspection": "repeated"},
            "does not agree",
        ),
        ("time,1,2 / status,1,x", {"transpose": True}, "Column 3, row 'status' holds 'x'"),
        ("time / 1", {"transpose": "yes"}, "transpose must be"),
    ],
)
def test_misuse_is_refused(text, options, words):
    found, said = read(text, **options)
    assert found is None and words in said


def test_the_command_has_every_option(command, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text(lines("Installed,01/02/24,01/02/24 / Failure date,02/02/24, / k,3,9"))
    words = "--transpose --date-order dmy --observed-until 2024-02-04 --time-unit hours --ignore k"
    status, out, err = command("fit", path, "--family", "exponential", "--json", *words.split())
    assert (status, err) == (0, "")
    assert json.loads(out)["parameters"][0]["estimate"] == pytest.approx(1 / (24 + 72))


UNITS = st.lists(st.tuples(st.integers(1, 9999), st.booleans()), min_size=3, max_size=9)


@given(UNITS, st.sampled_from(",;\t|"))
def test_every_layout_of_the_same_units_reads_alike(units, separator):
    units = [(5, True), *units, (7000, False)]
    failures, survivors = ([t for t, failed in units if failed == kind] for kind in (True, False))
    layouts = [
        [("Hours", "Result"), *((t, "Fail" if failed else "Pass") for t, failed in units)],
        [("Hours",), *((t if failed else f"{t}+",) for t, failed in units)],
        [("Start", "End"), *((t, t if failed else "*") for t, failed in units)],
        [("Hours", "No. failed", "No. suspended"), *((t, int(f), int(not f)) for t, f in units)],
        [
            ("Failure times", "Suspension times"),
            *itertools.zip_longest(failures, survivors, fillvalue=""),
        ],
    ]
    clean = expected(" / ".join(["time,status", *(f"{t},{int(f)}" for t, f in units)]))
    for rows in layouts:
        assert read("\n".join(separator.join(map(str, row)) for row in rows)) == (clean, "")


NAMES = ["time", "Hours", "Start", "End", "left", "right", "status", "Failed", "Failures", "n"]
NAMES += ["Suspensions", "Suspension times", "Inspected", "Survivors", "Unit", "Last inspected"]
NAMES += ["Install date", "Failure date", "Last seen", "cause", "entry", "removed", "x", ""]
CELLS = [*"0112", "5", "30", "2.5", "", "*", "inf", "-1", "7+", "<3", "1-4", "F", "Pass", "days"]
CELLS += ["2024-01-05", "03/04/2025", "4:30", "6 h", "Total", "1e400"]
OPTIONS = [{}, {}, {"inspection": "once"}, {"inspection": "repeated"}, {"transpose": True}]
OPTIONS += [{"observed_until": "2026-01-01"}, {"time_unit": "days"}, {"ignore": "#1"}]
OPTIONS += [{"columns": {"time": ["#1", "#2"]}}, {"columns": {"start": "#1", "end": "#2"}}]


@st.composite
def tables(draw):
    size, columns = draw(st.integers(1, 5)), []
    for name in draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4)):
        few = st.sampled_from(draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3)))
        columns.append([name, *draw(st.lists(few, min_size=size, max_size=size))])
    return "\n".join(map(",".join, zip(*columns, strict=True)))


@settings(max_examples=300)
@given(tables(), st.sampled_from(OPTIONS))
def test_any_table_gives_valid_units_or_an_input_error(text, options):
    found, said = read(text, **options)
    assert found or said.endswith((".", "?"))
    for time, upper, entry, *_ in found or ():
        assert 0 <= entry <= time < float("inf") and (upper == 0 or time < upper < float("inf"))
    assert "encountered" not in said  # as in NumPy's own warnings
