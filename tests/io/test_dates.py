"""Ages from dates and durations, in files and in frames."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.io.support import expected, read, workbook

STARTS = [datetime.datetime(2024, 1, 5), datetime.datetime(2024, 2, 1)]
ENDS = [datetime.datetime(2024, 7, 11, 12), None]
COLUMNS = {"Installed": STARTS, "Failure date": ENDS}
AGES = expected("time,status / 188.5,1 / 515,0")
TEXT = "Installed,Failure date / 2024-01-05,2024-07-11 12:00 / 2024-02-01,"
SPANS = [datetime.timedelta(hours=36), datetime.timedelta(days=3)]


@pytest.mark.parametrize(
    "source",
    [
        TEXT,
        workbook([list(COLUMNS), *zip(STARTS, ENDS, strict=True)]),
        COLUMNS,
        {name: np.array(cells, "datetime64[ns]") for name, cells in COLUMNS.items()},
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).astype(object),
        pd.DataFrame(COLUMNS).apply(lambda column: column.dt.tz_localize("Asia/Tokyo")),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).with_columns(pl.col("Installed").cast(pl.Date)),
        pl.DataFrame(COLUMNS).with_columns(pl.all().dt.replace_time_zone("Asia/Tokyo")),
    ],
    ids=range(10),
)
def test_survivors_need_the_date_up_to_which_they_were_observed(source):
    found, said = read(source)
    assert found is None and "--observed-until" in said
    for until in ("2025-06-30", datetime.date(2025, 6, 30), np.datetime64("2025-06-30")):
        assert read(source, observed_until=until) == (AGES, "")


def test_the_unit_of_ages():
    options = {"observed_until": "2025-06-30"}
    hours = expected("time,status / 4524,1 / 12360,0")
    assert read(TEXT, time_unit="Hours", **options) == (hours, "")
    assert read(TEXT, time_unit=0.5, **options)[0] == expected("time,status / 377,1 / 1030,0")
    assert read("Hours / 36", time_unit="days") == (expected("time / 1.5"), "")


def test_a_change_of_clocks_is_not_time_on_test():
    zone = zoneinfo.ZoneInfo("Europe/Berlin")
    start, end = (datetime.datetime(2024, 3, day, 12, tzinfo=zone) for day in (30, 31))
    assert read({"start": [start], "end": [end]}, time_unit="hours") == (expected("time / 23"), "")


def test_an_entry_date_becomes_an_age():
    text = "Installed,Entry,Failure date / 2024-01-01,2024-01-11,2024-02-01 / "
    text += "2024-01-20,2024-01-11,2024-02-01"
    assert read(text) == (expected("time,entry / 31,10 / 12,0"), "")


def test_days_as_numbers_with_open_ends():
    options = {"columns": {"start": "a", "end": "b"}, "observed_until": "45300"}
    found = read("a,b / 45000,45100 / 45010,", **options)
    assert found == (expected("time,status / 100,1 / 290,0"), "")


@pytest.mark.parametrize(
    "column", [SPANS, np.array(SPANS, "timedelta64[ns]"), pd.Series(SPANS), pl.Series(SPANS)]
)
def test_durations_are_in_days_unless_the_name_has_a_unit(column):
    assert read({"time": column}) == read(column) == (expected("time / 1.5 / 3"), "")
    assert read({"Hours": column}) == (expected("time / 36 / 72"), "")


def test_durations_in_frames_and_as_pandas_writes_them():
    columns = {"time": SPANS, "entry": [None, datetime.timedelta(hours=6)]}
    clean = expected("time,entry / 1.5,0 / 3,0.25"), ""
    assert read(pd.DataFrame(columns)) == read(pl.DataFrame(columns)) == clean
    assert read(pd.DataFrame(columns).to_csv()) == clean


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("Start,End / 01/02/2024,03/04/2024", {}, "more than one order"),
        ("Start,End / 13/02/24,14/04/24", {}, "If the year comes first"),
        ("Start,End / 13/02/2024,04/14/2024", {}, "not a date with the day first"),
        ("Start,End / 13/02/2024,14/04/2024", {"date_order": "mdy"}, "with the month first"),
        ("Start,End / 2024-01-01,2024-02-30", {"columns": {"end": "End"}}, "not a date"),
        ("Start,End / 2024-02-01,2024-01-01", {}, "cannot end before"),
        ("Start,End / 2024-02-01,2024-03-01 / ,2024-03-01", {}, "on which it started"),
        ("Start,End / 2024-02-01 10:00Z,2024-03-01", {}, "time zone"),
        ("Start,End,Status / 2024-02-01,,F", {"observed_until": "2025-01-01"}, "unit failed"),
        ("Built,Sold,Returned / 2024-01-01,2024-02-01,2024-03-01", {}, "No column is the start"),
        (TEXT, {"observed_until": "01/02/2025"}, "must be a date such as"),
        (TEXT, {"observed_until": "2024-01-20"}, "after observed_until"),
        (TEXT, {"date_order": "dd/mm"}, "date_order must be"),
        ("time / 5", {"observed_until": "2025-01-01"}, "needs a start and an end"),
        ("time / 5", {"time_unit": "hours"}, "unit is not known"),
        ("time / 5", {"time_unit": "fortnights"}, "time_unit must be"),
        ("time / 5 h / 7", {}, "unit is not known"),
        ("Hours / 120 / 800 S", {}, "a unit or a status"),
        ("time / 120 D / 800 S", {}, "a unit or a status"),
        ("time / 5 h / 7 cycles", {}, "Cannot convert"),
        ("time,status / 8:30,1", {}, "hours and minutes, or minutes and seconds"),
        ("time,status / 08:30:00,1", {}, "time of day"),
        ({"time": SPANS, "entry": [1, 2]}, {}, "unit is not known"),
    ],
)
def test_what_is_unclear_is_refused(data, options, words):
    found, said = read(data, **options)
    assert found is None and words in said


FORMATS = {"%Y-%m-%d": "ymd", "%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d.%m.%y": "dmy"}
FORMATS |= {"%d-%b-%y": "dmy", "%B %d %Y": "mdy", "%y/%m/%d": "ymd"}
DAYS = st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1))


@pytest.mark.parametrize("form", FORMATS)
@given(st.lists(st.tuples(DAYS, st.integers(1, 4000)), min_size=1, max_size=3))
def test_a_date_is_read_rightly_or_not_at_all(form, units):
    rows = [f"{day:{form}},{day + datetime.timedelta(age):{form}}" for day, age in units]
    text = " / ".join(["Start,End", *rows])
    clean = expected(" / ".join(["time", *(str(age) for _, age in units)])), ""
    found, said = read(text)
    assert (found, said) == clean or (found is None and "--date-order" in said)
    assert read(text, date_order=FORMATS[form]) == clean
