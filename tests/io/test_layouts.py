"""Data as other programs and people lay them out give the right units, or the option that does."""

import datetime

import pytest

from tests.io.support import expected, follow, lines, read, workbook

PLAIN = "time,status / 410,1 / 980,1 / 1500,0 / 1500,0"
ALL_FAILED = "time / 410 / 980 / 1100 / 1250"
GROUPED = "time,status,count / 120,1,1 / 340,1,2 / 800,0,93"
BINNED = "time,time_upper,status,count / 0,200,1,2 / 200,400,1,3 / 400,,0,10"
LIFE_TABLE = "time,status,count / 100,1,2 / 200,1,3 / 200,0,1 / 350,0,4"
GROUPS = "time,line / 410,A / 980,A / 1100,A / 760,B / 1210,B"
PAIRS = "time,status,line / 410,1,{0} / 1500,0,{0} / 1500,0,{0} / 760,1,{1} / 1400,0,{1}"
ONCE = "time,time_upper,status,count / 0,100,1,2 / 100,,0,18 / 0,200,1,3 / 200,,0,12"
REPEATED = "time,time_upper,status,count / 0,100,1,2 / 100,,0,3 / 100,200,1,3 / 200,,0,12"
WATCHED = "time,status,count / 100,1,2 / 100,0,3 / 200,1,3 / 200,0,12"
AGES = "time,status / 188,1 / 354,1 / 515,0"


def beside(name, *values):
    """The times of PLAIN, with one more column."""
    rows = zip(["Hours", 410, 980, 1500, 1500], [name, *values], strict=True)
    return " / ".join(f"{time},{value}" for time, value in rows)


def hours(number):
    return datetime.timedelta(hours=number)


CERTAIN = {
    "Weibull++, times to failure": (
        "State F or S,Time to F or S (Hr),Subset ID / F,410, / F,980, / S,1500, / S,1500,",
        PLAIN,
    ),
    "Weibull++, grouped": (
        "Number in Group,State F or S,Time to F or S / 1,F,120 / 2,F,340 / 93,S,800",
        GROUPED,
    ),
    "Weibull++, suspended after the last inspection": (
        "Number in State,Last Inspected (Hr),State F or S,State End Time (Hr) / 2,0,F,200 / "
        "3,200,F,400 / 10,200,S,400",
        BINNED,
    ),
    "last inspected, beside a usual name": (
        "Last inspection,Hours,Status,Qty / 0,200,F,2 / 200,400,F,3 / 400,400,S,10",
        BINNED,
    ),
    "Weibull++, complete": (
        "Time Failed (Hr),Subset ID / 410,A / 980,A / 1100,A / 1250,A",
        ALL_FAILED,
    ),
    "Minitab, letters": (beside("Censor", "F", "F", "C", "C"), PLAIN),
    "Minitab, column numbers": (
        "C1\tC2\tC3 / StartTime\tEndTime\tFreq / *\t200\t2 / 200\t400\t3 / 400\t*\t10",
        BINNED,
    ),
    "JMP, words": (beside("Censor", "Failed", "Failed", "Censored", "Censored"), PLAIN),
    "JMP, intervals with a type": (
        "Hours Lower,Hours Upper,Censoring Type,Count / ,200,Left,2 / 200,400,Interval,3 / "
        "400,,Right,10",
        BINNED,
    ),
    **{
        f"an open end as {mark!r}": (
            f"Start,End,Count / {mark},200,2 / 200,400,3 / 400,{mark},10",
            BINNED,
        )
        for mark in ("*", ".", "NA", "NULL", "", "-", "#N/A")
    },
    "from and to": ("From (h);To (h);Failures / 0;200;2 / 200;400;3", BINNED.rpartition(" / ")[0]),
    "R, interval2": ("L,R,n / -Inf,200,2 / 200,400,3 / 400,Inf,10", BINNED),
    "R, write.table of intervals": (
        '"left" "right" "n" / "1" NA 200 2 / "2" 200 400 3 / "3" 400 NA 10',
        BINNED,
    ),
    "R, write.csv2": (
        '"";"time";"status" / "7";410;1 / "3";980;1 / "12";1500;0 / "40";1500;0',
        PLAIN,
    ),
    "R, a printed frame": ("  time status / 1  410 1 / 2  980 1 / 3 1500 0 / 4 1500 0", PLAIN),
    "R, a printed Surv": ("x / 1500+ / 410 / 980 / 1500+", PLAIN),
    "R, a table of survfit": (
        "time,n.risk,n.event,n.censor / 100,20,2,3 / 200,15,3,12",
        WATCHED,
    ),
    "no header, and a sign first": ("1500+ / 410 / 980 / >1500", PLAIN),
    "signs with decimal commas": (
        "Hours;Qty / <0,5;2 / 1;1 / \u2265 3,5;4",
        "time,time_upper,status,count / 0,0.5,1,2 / 1,,1,1 / 3.5,,0,4",
    ),
    "signs beside a status": ("Hours,Status / 410,F / 980,F / 1500+,S / >1500,S", PLAIN),
    "ranges": ("Hours,Count / 0-200,2 / 200 \u2013 400,3 / 400+,10", BINNED),
    "pass and fail": (beside("Outcome", "FAIL", "fail", "Passed", "PASS"), PLAIN),
    "P and F": (beside("P/F", "F", "F", "P", "P"), PLAIN),
    "OK and failed": (beside("Outcome", "Failed", "Failed", "OK", "OK"), PLAIN),
    "broken and run-out": (beside("Remarks", "broken", "broken", "run-out", "run-out"), PLAIN),
    "a runout flag": (beside("Runout", "no", "no", "yes", "yes"), PLAIN),
    "a survived flag": (beside("Survived?", 0, 0, 1, 1), PLAIN),
    "a failure flag": (beside("has_failed", "TRUE", "TRUE", "FALSE", "FALSE"), PLAIN),
    "none and right": (beside("Censoring", "None", "None", "Right", "Right"), PLAIN),
    "no failure at all": (
        beside("Result", *["Pass"] * 4),
        "time,status,count / 410,0,1 / 980,0,1 / 1500,0,2",
    ),
    **{
        f"a count called {name}": (f"Hours,Status,{name} / 120,F,1 / 340,F,2 / 800,S,93", GROUPED)
        for name in ("# of units", "Number of items", "NumUnits", "Unit count", "Pcs")
    },
    **{
        f"counts called {names}": (f"Hours,{names} / 100,2,0 / 200,3,1 / 350,0,4", LIFE_TABLE)
        for names in (
            "Failures,Suspensions",
            "Failed,Suspended",
            "# failed,# censored",
            "Failed,Removed",
            "deaths,withdrawn",
        )
    },
    "counts with empty cells": (
        "Hours,Failures,Suspensions / 100,2, / 200,3,1 / 350,,4",
        LIFE_TABLE,
    ),
    "counts with a row of totals": (
        "Hours,Failures,Suspensions / 100,2,0 / 200,3,1 / 350,0,4 / Total,5,5",
        LIFE_TABLE,
    ),
    "two lists": ("Failures,Suspensions / 410,1500 / 980,1500", PLAIN),
    "two lists, the longer second": (
        "Time to failure,Censored times / 410,1500 / ,1500 / ,1600",
        "time,status / 410,1 / 1500,0 / 1500,0 / 1600,0",
    ),
    "two lists with counts": (
        "Failure time,Qty,Suspension time,Qty / 120,1,800,93 / 340,2,,",
        GROUPED,
    ),
    "one of two times for each unit": (
        "Unit,Hours at failure,Hours at suspension / a,410, / b,,1500 / c,980, / d,,1500",
        PLAIN,
    ),
    "a failure or the current age": (
        "Unit,Hours at failure,Current hours / a,410,1500 / b,980,1500 / c,,1500 / d,,1500",
        PLAIN,
    ),
    "units in the cells": ("Time,Status / 410 h,F / 980 hrs,F / 62.5 days,S / 1500h,S", PLAIN),
    "elapsed hours as text": (
        "Hours,Status / 410:00,F / 980:00,F / 1500:00,S / 1500:00:00,S",
        PLAIN,
    ),
    "elapsed hours in a sheet": (
        workbook(
            [["Time", "Status"], *zip(map(hours, [410, 980, 1500, 1500]), "FFSS", strict=True)]
        ),
        PLAIN,
    ),
    "dates with the day first": (
        "Installed;Removed;Status / 05.01.2024;11.07.2024;F / 01.02.2024;20.01.2025;F / "
        "01.02.2024;30.06.2025;S",
        AGES,
    ),
    "dates with the month first": (
        "Start,End,Status / 1/5/2024,7/11/2024,F / 2/1/2024,1/20/2025,F / 2/1/2024,6/30/2025,S",
        AGES,
    ),
    "dates with named months": (
        'In service,Returned,Failed / 5-Jan-2024,11 July 2024,1 / "Feb 1, 2024",20-Jan-2025,1 / '
        "1st Feb 2024,30-JUN-2025,0",
        AGES,
    ),
    "a failure date or the last sighting": (
        "Install date,Failure date,Last seen / 2024-01-05,2024-07-11, / "
        "2024-02-01,2025-01-20,2025-06-30 / 2024-02-01,,2025-06-30",
        AGES,
    ),
    "dates as eight digits": (
        "Install,Removal,Status / 20240105,20240711,F / 20240201,20250120,F / 20240201,20250630,S",
        AGES,
    ),
    "dates with times of day": (
        "Start time,Failure time / 2024-01-01 08:30,2024-01-02 8:30 PM",
        "time / 1.5",
    ),
    "ranges with counts of failures": (
        "Interval,Failures,Suspensions / 0-200,2,0 / 200-400,3,0",
        BINNED.rpartition(" / ")[0],
    ),
    "a count that happens to run 1, 2, 3": (
        "Hours,No. of units / 5,1 / 8,2 / 20,3",
        "time,count / 5,1 / 8,2 / 20,3",
    ),
    "dates beside ages": (
        "Install date,Removal date,Days,Status / 2024-01-05,2024-07-11,188,F / "
        "2024-02-01,2025-01-20,354,F / 2024-02-01,2025-06-30,515,S",
        AGES,
    ),
    "a total": ("Serial,Hours / A1,410 / A2,980 / A3,1100 / A4,1250 / Total,3740", ALL_FAILED),
    "a block of statistics": (
        "Serial,Hours / A1,410 / A2,980 / A3,1100 / A4,1250 / n,4 / Mean life,935 / Max,1250",
        ALL_FAILED,
    ),
    "a total among the lines": ("line,time / a,1 / b,2 / Total,3", "time,line / 1,a / 2,b"),
    "an average beside a status": (
        "Serial,Hours,Status / a,410,F / b,980,F / c,1500,S / d,1500,S / Average,1097.5,",
        PLAIN,
    ),
    "a cause called total": (
        "time,cause / 5,seal / 9,seal / 30,total",
        "time,cause / 5,seal / 9,seal / 30,total",
    ),
    "merged lines and statuses": (
        workbook(
            [
                ["Group", "Hours", "Status"],
                ["A", 410, "F"],
                [None, 1500, "S"],
                [None, 1500],
                ["B", 760, "F"],
                [None, 1400, "S"],
            ],
            merged=["A2:A4", "A5:A6", "C3:C4"],
        ),
        PAIRS.format("A", "B"),
    ),
    "a merged number of removals counts once": (
        workbook([["time", "removed"], [5, 3], [5]], merged=["B2:B3"]),
        "time,status,count / 5,1,2 / 5,0,3",
    ),
}

# The data, the words after which a message gives the right option, and the units.
TWO_READINGS = {
    "a flag for survivors": (beside("Still OK at end", 0, 0, 1, 1), "If '1' marks", PLAIN),
    "a flag for failures": (beside("Cracked", "Y", "Y", "N", "N"), "If 'N' marks", PLAIN),
    "failures marked with x": (
        beside("Failure seen", "x", "x", "", ""),
        "an empty cell marks",
        PLAIN,
    ),
    "remarks": (
        beside("Remarks", '"seal, worn"', "", "no failure", "test stopped"),
        "marks a unit",
        PLAIN,
    ),
    "words in another language": (
        beside("Befund", "defekt", "defekt", "in Ordnung", "in Ordnung"),
        "If 'in Ordnung' marks",
        PLAIN,
    ),
    "a nameless column": (beside("", "", "", "s", "s"), "If 's' marks", PLAIN),
    "pass and fail beside an upper end": (
        "time,time_upper,Result / 100,200,Fail / 400,400,Pass",
        "If 'Pass' marks",
        "time,time_upper,status / 100,200,1 / 400,,0",
    ),
    "asterisks": ("Hours / 410 / 980 / 1500* / 1500*", "had not failed", PLAIN),
    "survivors among the causes": (
        beside("Mode", "seal", "seal", "OK", "n/a"),
        "If such rows",
        "time,status,cause / 410,1,seal / 980,1,seal / 1500,0, / 1500,0,",
    ),
    "a check that is not the test": (
        "Hours,Visual check / 410,Pass / 980,Fail / 1100,Pass / 1250,Pass",
        "does not matter",
        ALL_FAILED,
    ),
    **{
        f"a count called {name}": (
            f"Hours,Status,{name} / 120,F,1 / 340,F,2 / 800,S,93",
            "counts the units",
            GROUPED,
        )
        for name in ("Anzahl", "Weight", "Units", "C3", "How many")
    },
    "removals": (
        "x_i,time,R_i / a,5,0 / b,8,3",
        "further units",
        "time,status,count / 5,1,1 / 8,1,1 / 8,0,3",
    ),
    "ones and zeros that count": (
        "Time,Failed,Removed / 100,1,0 / 200,0,4",
        "If it counts",
        "time,status,count / 100,1,1 / 200,0,4",
    ),
    "ones and zeros that are a status": (
        "Time,Failed,Removed / 100,1,0 / 200,0,4",
        "If that is so",
        "time,status,count / 100,1,1 / 200,0,5",
    ),
    "failed as a count": (
        "Time,Failed / 100,3 / 200,4",
        "counts the failures",
        "time,count / 100,3 / 200,4",
    ),
    **{
        f"{names}, {words}": (f"Hours,{names} / 100,{first} / 200,{second}", words, clean)
        for names, first, second in [
            ("Inspected,Failed", "20,2", "15,3"),
            ("n,Number failed", "20,2", "15,3"),
            ("Failures,Survivors", "2,18", "3,12"),
        ]
        for words, clean in [
            ("inspected once", ONCE),
            ("repeatedly", REPEATED),
            ("exactly", WATCHED),
        ]
    },
    "survivors that left": (
        "Hours,Failures,Survivors / 100,2,3 / 200,3,12",
        "survivors left",
        WATCHED,
    ),
    "readouts": ("Inspection time,Failures,Removed / 100,2,3 / 200,3,12", "repeatedly", REPEATED),
    "counts at evenly spaced times": (
        "Month,Failures,Removed / 1,2,0 / 2,0,1 / 3,4,9",
        "repeatedly",
        "time,time_upper,status,count / 0,1,1,2 / 2,,0,1 / 2,3,1,4 / 3,,0,9",
    ),
    "one look at each unit": (
        "Age at inspection,Failed,Count / 100,1,2 / 100,0,18 / 200,1,3 / 200,0,12",
        "only once",
        ONCE,
    ),
    "one look at each unit, a row each": (
        "Age at inspection,Failed / 100,0 / 200,1",
        "only once",
        "time,time_upper,status / 100,,0 / 0,200,1",
    ),
    "years": ("Start year,End year / 1990,2005 / 1992,2001", "a clock", "time / 15 / 9"),
    "an actuarial table": (
        "Start,End,Deaths,Withdrawn / 0,100,2,3 / 100,200,3,12",
        "read as withdrawn at the end",
        REPEATED,
    ),
    "R, a counting process": (
        "start,stop,event / 0,410,1 / 200,1500,0",
        "observed from",
        "time,entry,status / 410,0,1 / 1500,200,0",
    ),
    "hour meters": (
        "Start,End,Status / 100,510,F / 20,1000,F / 0,1500,S / 700,2200,S",
        "a clock",
        PLAIN,
    ),
    "intervals without an open end": (
        "Start,End / 100,510 / 20,1000",
        "lies between",
        "time,time_upper / 100,510 / 20,1000",
    ),
    "an entry under another name": (
        "Age at purchase,Age,Status / 100,410,F / 200,1500,S",
        "observed from",
        "time,entry,status / 410,100,1 / 1500,200,0",
    ),
    "an upper end under another name": (
        "time,time2 / 100,200 / 200,400 / 400,",
        "lies between",
        "time,time_upper,status / 100,200,1 / 200,400,1 / 400,,0",
    ),
    "an empty time_upper": (
        "time,time_upper / 410,410 / 980,980 / 1500, / 1500,",
        "had not failed",
        PLAIN,
    ),
    "Minitab, a column for each group": (
        "A,B / 410,760 / 980,1210 / 1100,*",
        "side by side",
        GROUPS,
    ),
    "Minitab, pairs of columns": (
        "Temp80,Cens80,Temp100,Cens100 / 410,F,760,F / 1500,C,1400,C / 1500,C,,",
        "side by side",
        PAIRS.format("Temp80", "Temp100"),
    ),
    "pairs under titles": (
        "Old,,,New, / Hours,Status,,Hours,Status / 410,F,,760,F / 1500,S,,1400,S / 1500,S,,,",
        "side by side",
        PAIRS.format("Old", "New"),
    ),
    "pairs with the same names": (
        "time,status,time,status / 410,1,760,1 / 1500,0,1400,0 / 1500,0,,",
        "side by side",
        PAIRS.format(1, 2),
    ),
    "groups with signs": (
        "Old,New / 410,760 / 1500+,1400+ / 1500+,",
        "side by side",
        PAIRS.format("Old", "New"),
    ),
    "two wheels": (
        "Left,Right / 410,760 / 980,1210 / 1100,",
        "side by side",
        GROUPS.replace("A", "Left").replace("B", "Right"),
    ),
    "two full lists": (
        "Failure time,Suspension time / 410,1500 / 980,1500",
        "lists further units",
        PLAIN,
    ),
    "a table in rows": (
        "Unit,a,b,c,d / Hours,410,980,1500,1500 / Status,F,F,S,S",
        "in rows",
        PLAIN,
    ),
    "a sheet in rows": (
        workbook([["Hours", 410, 980, 1500, 1500], ["Failed", 1, 1, 0, 0]]),
        "in rows",
        PLAIN,
    ),
    "one row of times": ("410,980,1100,1250", "one row of times", ALL_FAILED),
    "units far from the times": (
        "Time,Status,Measured in / 410,F,h / 980,F,h / 62.5,S,d / 1500,S,h",
        "the unit of each time",
        PLAIN,
    ),
    "units that differ by column": (
        "Time (h),Entry (days) / 410,2",
        "different units",
        "time,entry / 410,48",
    ),
    "dates with either first, read by day": (
        "Start,End / 01/02/2024,03/02/2024",
        "If the day",
        "time / 2",
    ),
    "dates with either first, read by month": (
        "Start,End / 01/02/2024,03/02/2024",
        "If the month",
        "time / 60",
    ),
}


@pytest.mark.parametrize("name", CERTAIN)
def test_a_certain_layout_needs_no_option(name):
    data, clean = CERTAIN[name]
    assert read(data) == (expected(clean), "")


@pytest.mark.parametrize("name", TWO_READINGS)
def test_the_advice_gives_the_right_units(name, tmp_path):
    data, condition, clean = TWO_READINGS[name]
    path = tmp_path / "data"
    path.write_bytes(data if isinstance(data, bytes) else lines(data).encode())
    assert follow(path, condition) == (expected(clean), "")
