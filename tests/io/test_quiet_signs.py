"""Survivors, placeholders and units that show only by small signs: none is misread in silence."""

import io
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from openpyxl.comments import Comment

from tests.io.support import advice, expected, read, workbook

STOPPED = expected("time,status,count / 410,1,1 / 980,1,1 / 1120,1,1 / 1500,0,2")
HOURS = [410, 980, 1120, 1500, 1500]
METER = {"start": "Start", "end": "End"}


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Crack length mm", [2.5, 3.1, 2.2, None, None]),
        ("Claim cost", ["$120.50", "$88.00", "$310.10", "$0.00", "$0.00"]),
    ],
)
def test_a_value_that_only_the_units_at_the_last_time_lack(name, cells):
    data = {"Hours": HOURS, name: cells}
    options = advice(read(data)[1], "and every other unit failed")[1]
    assert read(data, **options) == (STOPPED, "")


def test_a_crowd_at_the_last_time_is_questioned_until_it_is_confirmed():
    text = "Hours,Qty / 410,1 / 980,2 / 1500,12"
    found, said = read(text)
    assert "12 units share this last time" in said
    assert found == expected("time,count / 410,1 / 980,2 / 1500,12")
    assert read(text, **advice(said.replace("it with", "it: give"), "confirm")[1]) == (found, "")
    for harmless in ("Hours / 4 / 9 / 15 / 15", "Hours,Qty / 1,4 / 2,7 / 3,9"):
        assert read(harmless)[1] == ""


def test_a_legend_of_colours():
    rows = [["Hours", None, "red = still running"], [410], [980], [1500]]
    assert "colours and fonts are not read" in read(workbook(rows))[1]
    assert read(workbook([["Red pumps"], ["Hours"], [410], [980], [1500]]))[1] == ""


def test_a_status_that_heads_several_rows_is_not_advised_as_it_stands():
    said = read(",Hours / Failed,410 / ,980 / ,1120 / Suspended,1500 / ,1500")[1]
    assert "Fill in its empty cells" in said and "--status" not in said
    filled = ",Hours / Failed,410 / Failed,980 / Failed,1120 / Suspended,1500 / Suspended,1500"
    assert read(filled) == (STOPPED, "")


def test_failure_times_beside_the_times_on_test():
    data = {"Failure time": [410, 980, 1120, None, None], "Test time": [1500] * 5}
    for options in ({}, {"columns": {"time": "Test time"}}):
        mended = advice(read(data, **options)[1], "fill those cells from 'Test time'")[1]
        filled = data | {"Failure time": HOURS, "status": [1, 1, 1, 0, 0]}
        assert read(filled, **mended) == (STOPPED, "")


def test_failures_at_uneven_inspections():
    text = "Hours,Failures / 168,0 / 500,2 / 1000,5"
    options = advice(read(text)[1], "since the inspection before")[1]
    assert read(text, **options) == (
        expected("time,time_upper,count / 168,500,2 / 500,1000,5"),
        "",
    )


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("Hours,Status,Valid / 410,F,Y / 5,F,N / 980,S,Y", "to be left out"),
        ("Hours,Reliability / 410,0.95 / 980,0.9 / 1120,0.85", "It ends at 85%"),
        ("Hours,% failed / 410,20% / 980,40%", "points of a curve"),
        ("Unit,Hours / Average,600 / 1,410 / 2,790", "the mean of the times below"),
        ("Hours,Minutes / 410,30 / 980,15", "parts of one time"),
        ("Hours / 410 / 980 / 1.500", "could mark thousands"),
        (workbook([["Hours"], [410], [980], ["1.500"]]), "could mark thousands"),
        (pd.Series([410, 980], pd.Index([1, 0], name="status")), "without 'status' in its index"),
        ("Start,End / 2020-01-01,2020-03-01 / 2020-01-01,9999-12-31", "stands for no date"),
        ("Start,End / 1900-01-01,2020-03-01 / 2020-01-01,2020-03-01", "an unknown one"),
    ],
    ids=range(10),
)
def test_a_sign_is_pointed_out(source, words):
    assert words in read(source)[1]


@pytest.mark.parametrize(
    "source",
    [
        "Hours / 1.125 / 2.250 / 0.375 / 12",
        "Hours / 1.125 / 2 / 3.375",
        "Hours,Reliability / 410,0.75 / 980,0.5 / 1120,0.25",
        "Hours,Sex / 410,F / 980,M / 1120,F",
        "Hours,Firmware / 410,1.2.0 / 980,1.3.1 / 1120,1.2.0",
        "Hours,Barcode / 410,400638133393 / 980,978020137962 / 1120,123456789012",
    ],
)
def test_harmless_files_stay_quiet(source):
    assert read(source)[1] == ""


def test_dates_that_a_spreadsheet_converted_in_part():
    def said(converted):
        return read(workbook([["Installed", "Failure date"], [converted, "25/07/2024"]]))[1]

    assert "swapped their days and months" in said(datetime(2024, 5, 1))
    assert said(datetime(2024, 5, 13)) == ""


def test_a_second_end_date_is_not_advised_as_the_status():
    text = "Installed,Failed on,Retired on / 2020-01-01,2020-01-31, / 2020-01-01,,2020-03-01"
    said = read(text, columns={"end": "Failed on"}, observed_until="2021-01-01")[1]
    assert "each unit's last date in one column" in said and "--status" not in said


@pytest.mark.parametrize("unit", ["days", 24])
def test_the_last_reading_of_a_meter_is_in_the_unit_of_the_others(unit):
    text = "Start (hours),End (hours) / 24,72 / 48,"
    found = read(text, columns=METER, time_unit=unit, observed_until=240)
    assert found == (expected("time,status / 2,1 / 8,0"), "")


@pytest.mark.parametrize(
    ("role", "readings", "ages"),
    [("right_truncation", [40, 40], [28, 26]), ("entry", [13, 15], [1, 1])],
)
def test_a_third_reading_of_a_meter_is_questioned(role, readings, ages):
    data = {"Start": [12, 14], "End": [30, 35]}
    assert "on the same clock" in read(data | {role: readings}, columns=METER)[1]
    assert read(data | {role: ages}, columns=METER)[1] == ""


@pytest.mark.parametrize("name", ["Life (1e3 h)", "Life (x1,000 h)"])
def test_a_unit_with_a_multiplier_is_not_taken_for_the_plain_unit(name):
    assert "its unit is not known" in read({name: [1, 2]}, time_unit="hours")[1]


FATIGUE = "time,status / 84000,1 / 152000,1 / 900000,0"
PUMPS = "time,status / 410,1 / 980,0 / 1120,1 / 1500,0"


@pytest.mark.parametrize(
    ("text", "condition", "meant"),
    [
        (
            "Frequency (Hz),Cycles,Runout / 1,84000,no / 2,152000,no / 20,9e5,yes",
            "setting",
            FATIGUE,
        ),
        ("Frequency,Cycles,Runout / 2,84000,no / 2,152000,no / 2,9e5,yes", "setting", FATIGUE),
        ("Hours,N,Status / 410,82,F / 980,196,S / 1120,224,F / 1500,300,S", "setting", PUMPS),
        ("Hours,Removed / 410,1 / 980,0 / 1120,1 / 1500,0", "unit that failed", PUMPS),
        ("Hours,Status,Removed / 410,F,0 / 980,S,1 / 1120,F,0 / 1500,S,1", "repeats", PUMPS),
        ("time,removed / 1120, / 980,1 / 410, / 1500,1", "did not fail", PUMPS),
    ],
)
def test_a_column_that_only_has_the_name_of_a_count(text, condition, meant):
    found, said = read(text)
    assert read(text, **advice(said, condition)[1]) == (expected(meant), "")
    assert read(text, **advice(said, "read rightly")[1]) == (found, "")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hours,Count (cumulative) / 100,3 / 250,5 / 300,9", "running total"),
        ("Hours,Failures (cum.),Suspensions / 100,3,0 / 250,5,1 / 300,9,10", "running total"),
        ("Hours,Frequency (%) / 100,2 / 250,68 / 300,30", "a share"),
        ("Entry,Hours,Status / 1,41,F / 2,98,F / 3,120,S / 4,133,F", "numbers the rows"),
        ("Entry,Hours,Status / 0,41,F / 1,98,F / 2,120,S / 3,133,F", "it runs 0, 1, 2"),
        ("Hours,N / 100,8 / 250,7 / 300,6 / 320,5 / 400,4", "still at risk"),
        ("Hours,Number failed,Population / 100,3,1000 / 250,5,997 / 300,2,992", "in service"),
    ],
)
def test_other_columns_that_only_have_the_name_of_a_role(text, words):
    found, said = read(text)
    assert words in said
    assert read(text, **advice(said, "read rightly")[1]) == (found, "")


def test_columns_that_are_what_their_names_say_stay_quiet():
    for text in (
        "Hours,Qty (pcs),Population / 100,3,1 / 250,1,2 / 300,2,1",
        "Hours,Frequency,Status / 100,1,F / 250,7,F / 300,20,S",
        "Lower,Upper,Frequency / 0,100,12 / 100,200,17 / 200,,30",
        "time,removed / 1,1 / 2,0 / 3,1",
        "Hours,Number failed,Number suspended / 10,40,0 / 23,22,0 / 31,11,0 / 47,5,0 / 55,2,900",
        "Hours,Cause / 410,seal / 980,Routine wear",
    ):
        assert read(text)[1] == ""
    assert read("Hours,Removed / 1,1 / 2,0 / 3,1", plan="progressive_ii removals=1,0,1")[1] == ""


@pytest.mark.parametrize(
    "word",
    [
        "PM",
        "P.M.",
        "Preventive replacement",
        "Scheduled",
        "Maintenance",
        "Routine maintenance",
        "Planned outage",
    ],
)
def test_maintenance_is_not_taken_for_a_cause_of_failure(word):
    text = f"Hours,Cause / 410,seal / 980,{word} / 1120,shaft"
    meant = expected("time,status,cause / 410,1,seal / 980,0, / 1120,1,shaft")
    assert read(text, **advice(read(text)[1], "are withdrawals")[1]) == (meant, "")


def test_one_unit_in_two_rows():
    text = "Serial,Hours,Mode / A1,410,seal / A1,410,shaft / A2,980,seal"
    assert "Two rows have 'A1' and the same time" in read(text)[1]
    assert "Two rows have 'A1'" in read(text + " / A2,980,shaft")[1]
    assert read("Unit,Hours,Status / 1,500,S / 2,41,F / 1,500,S / 2,98,F")[1] == ""


@pytest.mark.parametrize(("text", "matters"), [("J. Ross:\nsuspended", True), ("photo 12", False)])
def test_a_comment_on_a_cell(text, matters):
    book, stream = (
        openpyxl.load_workbook(io.BytesIO(workbook([["Hours"], [41], [98]]))),
        io.BytesIO(),
    )
    book.active["A3"].comment = Comment(text, "J. Ross")
    book.save(stream)
    assert ("comments are not read" in read(stream.getvalue())[1]) == matters


@pytest.mark.parametrize("word", ["lost to follow-up", "loss to follow-up", "LTFU"])
def test_lost_to_follow_up_is_no_death(word):
    text = f"days,outcome / 10,dead / 20,alive / 25,{word}"
    assert read(text) == (expected("time,status / 10,1 / 20,0 / 25,0"), "")
