"""Counts in text, logs, charts and headers of two rows: none is misread in silence."""

import datetime
import io
import re

import pandas as pd
import polars as pl
import pytest

import jaxlife as jl
from tests.io.support import advice, expected, follow, lines, read, workbook

THREE = expected("time,status / 410,1 / 980,1 / 1500,0")


def beside(name, *cells, **more):
    return {"Hours": [410, 980, 1500], "Status": list("FFS"), name: list(cells), **more}


@pytest.mark.parametrize(
    "text",
    [
        *("x3", "X 12", "\u00d73", "3x", "stopped (x3)", "SN 7 x3", "3 units", "12 pcs", "4 off"),
        *("qty 4", "Qty: 40", "n=7", "batch of 20", "7 survived", "three units", "all others"),
        *("SN 1-5", "s/n 104 to 110 taken off", "units 3, 4", "#3-#9", "P3-P9"),
    ],
)
@pytest.mark.parametrize("name", ["Notes", "Unit"])
def test_a_count_in_text_is_questioned_until_it_has_a_column(name, text):
    found, said = read(beside(name, "seal", "", text))
    assert found == THREE and f"It has {text!r} in a row that was read as one unit" in said
    counted = expected("time,status,count / 410,1,1 / 980,1,1 / 1500,0,3")
    assert read(beside(name, "seal", "", text, count=[1, 1, 3])) == (counted, "")
    assert read(beside(name, "seal", "", text), ignore=[name]) == (THREE, "")


@pytest.mark.parametrize(
    "cells", ["1|2|3-9", "U1|U2|U3-U9", "1-2|3-5|6-9", "3|1, 5|2", "1|2|3,4 & 7", "1|2|3,4"]
)
def test_ranges_and_lists_of_serial_numbers_are_questioned(cells):
    assert "read as one unit" in read(beside("Serial no.", *cells.split("|")))[1]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Unit", "X1|X2|X3"),
        ("Unit", "1-1|1-2|1-3"),
        ("Unit", "SN 1-2|SN 1-3|SN 2-4"),
        ("Serial", "2024-001|2024-002|2024-007"),
        ("Serial", "24-101|24-102|25-007"),
        ("Serial", "AX3|B-X4|7X9"),
        ("Notes", "bolt M8 x 20|plate 2x4|crack of 2-3 mm"),
        ("Serial", "1|2|" + "1," * 90 + "a"),  # which a pattern that backtracks never finishes
        ("Part no", "12-345|12-345|12-345"),
        ("Notes", "1 unit|x1|qty 1"),
        ("Notes", "load x2.5|after 3 days|seen at 10x zoom"),
    ],
)
def test_labels_and_measures_are_no_counts(name, cells):
    assert read(beside(name, *cells.split("|"))) == (THREE, "")


def test_a_count_in_the_status_or_the_cause_is_pointed_out():
    assert "read as one unit" in read(beside("Mode", "seal x3", "seal", ""))[1]
    assert "'7 S' stands for several units" in read("Hours,Status / 410,F / 1500,7 S")[1]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("A,100,0 / B,100,0 / A,200,1 / B,200,0", "inspections of one unit"),
        ("A,410,1 / A,980,1 / A,1500,0 / B,300,1", "renewed at each failure"),
    ],
)
def test_several_rows_of_one_unit_are_questioned(rows, words):
    assert words in read(f"Unit,Hours,Failed / {rows}")[1]


@pytest.mark.parametrize(
    "rows", ["1,100,1 / 2,150,1 / 1,400,1 / 2,900,1", "A,410,1 / A,80,1 / B,900,1 / B,300,0"]
)
def test_labels_that_start_again_and_times_between_failures_stay_quiet(rows):
    assert read(f"Unit,Hours,Failed / {rows}")[1] == ""


def test_a_column_of_marks_for_each_cause():
    said = read("Hours,Seal,Bearing / 410,x, / 980,,x / 1500,,")[1]
    assert "'Seal', 'Bearing' each mark one cause" in said


MONTHS = [datetime.date(2024, month, 1) for month in range(1, 5)]
CHART = [[1000, 3, 5, 6], [1200, None, 2, 4], [900, None, None, 1]]
ROWS = "Jan,1000,3,5,6 / Feb,1200,,2,4 / Mar,900,,,1"


@pytest.mark.parametrize(
    "data",
    [
        f"Month,Shipped,Feb-24,Mar-24,Apr-24 / {ROWS}",
        f",,Returns,, / Month,Sales,Feb,Mar,Apr / {ROWS}",
        f"Lot,Units,2024-02,2024-03,2024-04 / {ROWS}",
        "Months,Quantity,Month 1,Month 2 / 2,1000,3,5 / 1,1200,2,0",
        "Shipped in,Units,1,2,3 / 2024-01,1000,3,5,6 / 2024-02,1200,2,4, / 2024-03,900,1,,",
        "Monat,Menge,Mai,Juni,Juli,Okt / a,90,3,5,6,1 / b,80,,2,4,1 / c,70,,,1,2 / d,60,,,,3",
        ",,Returns,, / Month,Shipped,1,2,3 / Jan,1000,3,5,6 / Feb,1200,2,4,",
        "Month,Shipped,Returns,, / ,,1,2,3 / 1,1000,3,5,6 / 2,1200,2,4,",
        "Warranty / Month,Shipped,1,2,3 / 1,1000,3,5,6 / 2,1200,2,4,",
        "Return month,Jan,Feb / Shipped,1000,1200 / Feb,3, / Mar,5,2",
        "Lot,168h,500h,1000h / A,0/77,1/77,2/76",
        "DUT,100,200,300 / 1,P,P,F / 2,P,F,",
        workbook([["Month", "Shipped", *MONTHS[1:]], *([MONTHS[i], *CHART[i]] for i in range(3))]),
        pd.DataFrame(CHART, columns=["Shipped", *pd.to_datetime(MONTHS[1:])]),
    ],
    ids=range(14),
)
def test_a_column_for_each_period_is_recognised(data):
    said = read(data)[1]
    assert "Nevada chart" in said and "side by side" not in said and "--column" not in said


def test_lists_of_times_under_periods_are_no_chart():
    said = read("Jan,Feb,Mar / 410,500,300 / 980,760, / 1500,,")[1]
    assert "side by side" in said and "Nevada" not in said


@pytest.mark.parametrize(
    ("header", "rows", "clean"),
    [
        ("Unit,Time to,Failed or / number,failure,suspended", "1,410,F / 2,1500,S", "410,1,1"),
        ("Time,Number of units, / ,Failed,Suspended", "410,2,0 / 1500,0,1", "410,1,2"),
        ("Hours,Hours / failed,suspended", "410,1500 / 410,", "410,1,2"),
        ("Cycles to,Test / failure,result", "410,Fail / 1500,Pass", "410,1,1"),
    ],
)
def test_the_names_that_are_advised_for_two_rows_can_be_read(header, rows, clean):
    names = re.search(r"with names such as (.*?')\.", read(f"{header} / {rows}")[1])[1]
    edited = names.replace("', '", ",").strip("'") + f" / {rows}"
    assert read(edited) == (expected(f"time,status,count / {clean} / 1500,0,1"), "")


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Test,Censored / Hours,Status", "Censored Status"),
        ("Test,Not / Hours,Failed", "Not Failed"),
        ("Time,Status / (h),censored", "Status censored"),
        ("Test,Cumulative / Hours,Count", "Cumulative Count"),
    ],
)
def test_a_word_in_the_next_row_may_change_a_name(header, name):
    assert f"whole name may be {name!r}" in read(f"{header} / 410,0 / 980,1 / 1500,1")[1]


@pytest.mark.parametrize(
    "header",
    [
        "Suspension arm test, / Hours,Status",
        "Part:,Suspension arm / Hours,Status",
        "Time,Status / (h),0 = censored",
    ],
)
def test_titles_and_legends_change_no_name(header):
    assert read(f"{header} / 410,1 / 980,1 / 1500,0") == (THREE, "")


def test_lists_whose_fates_stand_in_the_row_above(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text(lines("Failure,Suspension / Hours,Hours / 410,1500 / 980,"))
    assert follow(path, "did not fail") == (THREE, "")


@pytest.mark.parametrize("cell", ["120k", "1.2M", "2 million", "8.5x10^5", "10\u2077"])
def test_shorthand_is_to_be_written_in_full(cell):
    found, said = read(f"Cycles / 410 / {cell}")
    assert found is None and "in full" in said and "delete" not in said


@pytest.mark.parametrize("cell", ["(1500)", "1500 x 7", "~410", "980?"])
def test_nobody_is_told_to_delete_a_time(cell):
    found, said = read(f"Hours / 410 / {cell}")
    assert found is None and "1500+" in said and "delete" not in said


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"time": [1, 2, 3], "lot": pd.Categorical([5, 2, 10])}),
        {"time": [1, 2, 3], "lot": pd.Categorical([5, 2, 10])},
        pl.DataFrame({"time": [1, 2, 3], "lot": pl.Series(["5", "2", "10"], dtype=pl.Categorical)}),
    ],
)
def test_a_categorical_of_numbers_stays_numbers_with_a_warning(frame):
    with pytest.warns(jl.InferenceWarning, match="is categorical") as caught:
        assert jl.read(frame, covariates=["lot"]).table()["lot"].tolist() == [5, 2, 10]
    _, options = advice(str(caught[0].message), "If it is a factor")
    assert jl.read(frame, covariates=["lot"], **options).factors == {"lot": ("2", "5", "10")}


@pytest.mark.parametrize("weights", [[1, 2, 3], [2, 2, 2], [0.5, 1, 1], [410, 980, 1500]])
def test_written_weights_are_not_lost_in_silence(weights):
    sample = jl.read(beside("w", *weights), columns={"weight": "w"})
    sample.to_csv(file := io.StringIO())
    text = file.getvalue()
    for source in (lambda: io.StringIO(text), lambda: sample.table().to_dict("list")):
        _, options = advice(read(source())[1], "case weights")
        assert jl.read(source(), **options).table()["weight"].tolist() == weights


@pytest.mark.parametrize("cell", ["about 100", "#DIV/0!", "900"])
def test_intervals_with_a_bad_cell_are_not_only_offered_as_groups(cell):
    data = f"Lower,Upper / 0,100 / {cell},200 / 200,300 / 300,"
    _, options = advice(read(data)[1], "lies between")
    assert read(data, **options)[1].startswith("Row 3")


def test_last_sightings_as_a_spreadsheet_s_days_are_questioned():
    data = "Installed,Failure date,Last seen / 45306,45494, / 45336,,45838"
    ends = {"start": "Installed", "end": "Failure date"}
    assert "ends some units' lives" in read(data, columns=ends, observed_until=45900)[1]
