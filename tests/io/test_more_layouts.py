"""Exports, field returns and laboratory logs are read rightly, or else the reader speaks up."""

import datetime

import pandas as pd
import pytest

from tests.io.support import advice, expected, follow, lines, read, workbook

TIMES, FAILED = [120, 340, 560, 780, 1000], [True, True, False, True, False]
FIVE = "time,status / 120,1 / 340,1 / 560,0 / 780,1 / 1000,0"
GROUPED = "time,status,count / 120,1,2 / 340,1,1 / 560,0,4 / 780,1,3 / 1000,0,20"
AGES = "time,status / 30,1 / 60,1 / 100,0 / 45,1"
COUNTED = {"time": TIMES, "status": list("FFSFS")}


def beside(name, failed, withdrawn):
    """The times of FIVE, with one more column."""
    rows = zip(TIMES, FAILED, strict=True)
    return " / ".join([f"Hours,{name}", *(f"{t},{failed if f else withdrawn}" for t, f in rows)])


CERTAIN = {
    "Weibull++, an empty subset": (
        "State F or S\tTime to F or S (hr)\tSubset ID 1 / F\t120\t / F\t340\t / S\t560\t / "
        "F\t780\t / S\t1000\t",
        FIVE,
    ),
    "Minitab, a text column": (
        "C1\tC2-T\tC3 / Hours\tCensor\tFreq / 120\tF\t2 / 340\tF\t1 / 560\tC\t4 / 780\tF\t3 "
        "/ 1000\tC\t20",
        GROUPED,
    ),
    "R, write.csv2": (
        '"";"time";"event" / "1";12,5;TRUE / "2";34,25;TRUE / "3";56;FALSE',
        "time,status / 12.5,1 / 34.25,1 / 56,0",
    ),
    "R, futime and fustat": ("futime,fustat / 120,1 / 340,1 / 560,0 / 780,1 / 1000,0", FIVE),
    "SPSS, value labels": (
        "\ufeffid;time;status;filter_$ / 1;120,00;Event;1 / 2;340,00;Event;1 / "
        "3;560,00;Censored;1 / 4;780,00;Event;1 / 5;1000,00;Censored;1",
        FIVE,
    ),
    "points for thousands": (
        "Time;Status / 1.250,5;F / 980,0;F / 2.000,0;S",
        "time,status / 1250.5,1 / 980,1 / 2000,0",
    ),
    "ranges": (
        "Hours,Count / 0-100,2 / 100-200,5 / 200-300,3 / >300,10",
        "time,time_upper,status,count / 0,100,1,2 / 100,200,1,5 / 200,300,1,3 / 300,,0,10",
    ),
    "R, a summary of survfit": (
        "time,n.risk,n.event,n.censor,surv / 120,10,2,0,0.8 / 340,8,1,3,0.7 / 780,4,1,3,0.525",
        "time,status,count / 120,1,2 / 340,1,1 / 340,0,3 / 780,1,1 / 780,0,3",
    ),
    "a censoring indicator": (
        "Hours,Censoring Indicator,Count / 120,Failed,2 / 340,Failed,1 / 560,Censored,4 / "
        "780,Failed,3 / 1000,Censored,20",
        GROUPED,
    ),
    "progressive removals": (
        "time,removed / 120,0 / 340,1 / 560,0 / 780,1",
        "time,status / 120,1 / 340,1 / 340,0 / 560,1 / 780,1 / 780,0",
    ),
    "a row of units": (
        "Unit,Time,Status / -,[h],- / 1,120,F / 2,340,F / 3,560,S / 4,780,F / 5,1000,S",
        FIVE,
    ),
    "Markdown": (
        "| Hours | Status | / |---|---| / | 120 | F | / | 340 | F | / | 560 | S | / | 780 | "
        "F | / | 1000 | S |",
        FIVE,
    ),
    "a laboratory's log": (
        "Slot,Operator,Date,Temp (C),Hours,Result,Cost / 1,JB,2024-03-01,85,120,FAIL,11.50 "
        "/ 2,JB,2024-03-02,85,340,FAIL,12.50 / 3,JB,2024-03-03,85,560,PASS,13.50 / "
        "4,JB,2024-03-04,85,780,FAIL,14.50 / 5,JB,2024-03-05,85,1000,PASS,15.50",
        FIVE,
    ),
    "two lines": (
        "Line,Time,Status / A,120,F / A,340,F / A,560,S / A,780,F / A,1000,S / B,90,F / B,400,S",
        "time,status,line / 120,1,A / 340,1,A / 560,0,A / 780,1,A / 1000,0,A / 90,1,B / 400,0,B",
    ),
    "a supplier named once": (
        "Supplier,Hours,Status / Acme,120,F / ,340,F / ,560,S / Bolt,780,F / ,1000,S",
        FIVE,
    ),
    "a flag for alive": ("Days,Alive / 120,0 / 340,0 / 560,1 / 780,0 / 1000,1", FIVE),
    "a legend in the name": (
        "Hours,Status (0=failed; 1=suspended) / 120,0 / 340,0 / 560,1 / 780,0 / 1000,1",
        FIVE,
    ),
    "titles and a total": (
        workbook(
            [
                ["Bearing endurance test"],
                ["Engineer:", "J. Bloggs"],
                [],
                [None, "Hours", "Status", "Qty"],
                [None, 120, "F", 2],
                [None, 340, "F", 1],
                [None, 560, "S", 4],
                [None, 780, "F", 3],
                [None, 1000, "S", 20],
                [None, "Total", None, 30],
            ],
            ["A1:D1"],
        ),
        GROUPED,
    ),
    "a merged status": (
        workbook(
            [
                ["Status", "Hours"],
                ["Failed", 120],
                [None, 340],
                [None, 780],
                ["Suspended", 560],
                [None, 1000],
            ],
            ["A2:A4", "A5:A6"],
        ),
        FIVE,
    ),
    "pandas, lifelines' names": (pd.DataFrame({"duration": TIMES, "observed": FAILED}), FIVE),
    "pandas, times in the index": (
        pd.DataFrame(
            {"time": TIMES, "failed": FAILED, "volts": [3.1, 3.3, 3.2, 3.6, 3.5]}
        ).set_index("time"),
        FIVE,
    ),
    "pandas, a status in the index": (
        pd.DataFrame({"time": TIMES, "status": list("FFSFS")}).set_index("status"),
        FIVE,
    ),
    "pandas, durations": (
        pd.DataFrame({"age": pd.to_timedelta(TIMES, unit="D"), "is_censored": ~pd.array(FAILED)}),
        FIVE,
    ),
    "numbered failures": ("Failure no.,Hours / 1,120 / 2,340 / 3,780", "time / 120 / 340 / 780"),
    "a flag for no failure": (beside("No failure", 0, 1), FIVE),
    "one note": ("Hours,Notes / 120, / 340,new seal / 780,", "time / 120 / 340 / 780"),
    "serial numbers with a B": (
        "Unit,Hours / B7,120 / B8,340 / B9,780 / B10,900",
        "time / 120 / 340 / 780 / 900",
    ),
    "the ranks of a complete sample": (
        "Hours,Median rank / 120,0.206 / 340,0.5 / 780,0.794",
        "time / 120 / 340 / 780",
    ),
}

# The data, the words before each piece of advice to take, and the units.
ADVISED = {
    "Weibull++, modes as subsets": (
        "Number in State,State F or S,State End Time,Subset ID / 2,F,120,Seal / "
        "1,F,340,Shaft / 4,S,560, / 3,F,780,Seal",
        ["names causes"],
        "time,status,count,cause / 120,1,2,Seal / 340,1,1,Shaft / 560,0,4, / 780,1,3,Seal",
    ),
    "R, a counting process": (
        "id,start,stop,event / 1,0,120,1 / 2,50,340,1 / 3,100,560,0 / 4,20,780,1",
        ["observed from"],
        "time,status,entry / 120,1,0 / 340,1,50 / 560,0,100 / 780,1,20",
    ),
    "a reason for removal": (
        "Serial,Installed,Removed,Reason for removal / A1,01-Jan-2023,31-Jan-2023,Failure / "
        "A2,01-Jan-2023,02-Mar-2023,Failure / A3,01-Feb-2023,12-May-2023,Scheduled / "
        "A4,01-Mar-2023,15-Apr-2023,Failure",
        ["'Scheduled' marks"],
        AGES,
    ),
    "a meter": (
        "Pump,Hours at install,Hours at removal,Failed / P1,1000,1120,Y / P2,2000,2340,Y / "
        "P3,500,1060,N",
        ["readings of a clock"],
        "time,status / 120,1 / 340,1 / 560,0",
    ),
    "comments": (
        "Unit,Hours,Comments / 1,120,cracked / 2,340,leak at seal / 3,560,removed for "
        "teardown - did not fail / 4,780,cracked / 5,1000,test stopped",
        ["'test stopped' marks"],
        FIVE,
    ),
    "DNF": (
        "Specimen,Cycles,Notes / 1,120, / 2,340, / 3,560,DNF / 4,780, / 5,1000,DNF",
        ["'DNF' marks"],
        FIVE,
    ),
    "no mode": (
        "Hours,Failure mode / 120,Seal / 340,Shaft / 560, / 780,Seal / 1000,None",
        ["are withdrawals"],
        "time,status,cause / 120,1,Seal / 340,1,Shaft / 560,0, / 780,1,Seal / 1000,0,",
    ),
    "arrows": (
        "Specimen,Cycles, / 1,120, / 2,340, / 3,560,-> / 4,780, / 5,1000,->",
        ["'->' marks"],
        FIVE,
    ),
    "asterisks": ("Hours / 120 / 340 / 560* / 780 / 1000*", ["If it marks"], FIVE),
    "last good and first bad": (
        "Unit,Last OK (h),Found failed (h) / 1,100,200 / 2,200,300 / 3,300, / 4,0,100",
        ["lies between"],
        "time,time_upper,status / 100,200,1 / 200,300,1 / 300,,0 / 0,100,1",
    ),
    "removals called R": (
        "i,time,R / 1,120,0 / 2,340,3 / 3,560,0 / 4,780,5",
        ["further units"],
        "time,status,count / 120,1,1 / 340,1,1 / 340,0,3 / 560,1,1 / 780,1,1 / 780,0,5",
    ),
    "lifelines, T and E": (
        ",T,E / 1,120,1 / 2,340,1 / 3,560,0 / 4,780,1 / 5,1000,0",
        ["'0' marks"],
        FIVE,
    ),
    "failures at inspections": (
        "Inspection time,Failures / 168,1 / 500,2 / 1000,3",
        ["repeatedly"],
        "time,time_upper,count / 0,168,1 / 168,500,2 / 500,1000,3",
    ),
    "an unknown mark": (beside("Mark", "", "RO"), ["'RO' marks"], FIVE),
    "two unknown words": (
        beside("Action", "Corrective", "Preventive"),
        ["'Preventive' marks"],
        FIVE,
    ),
    "no fault": (beside("Fault", "crack", "none"), ["'none' marks"], FIVE),
    "no return date": (beside("Return date", "2024-01-02", ""), ["an empty cell marks"], FIVE),
    "a legend above": (
        "0 = failed; 1 = suspended / " + beside("Status", 0, 1),
        ["did not fail"],
        FIVE,
    ),
    "a legend beside": (
        "Hours,Status,Key / 120,0,0 = failed / 560,1,",
        ["did not fail"],
        "time,status / 120,1 / 560,0",
    ),
}

# The data, some words of the message without options, the options that it leads to, and the units.
WITH_OPTIONS = {
    "JMP, a censor code and a weight": (
        "Hours,Censor,Weight / 120,0,2 / 340,0,1 / 560,1,4 / 780,0,3 / 1000,1,20",
        "under this name",
        {"status": {"failed": 0, "withdrawn": 1}, "columns": {"count": "Weight"}},
        GROUPED,
    ),
    "R, 1 and 2": (
        '"","inst","time","status" / "1",3,120,2 / "2",3,340,2 / "3",3,560,1 / "4",3,780,2 '
        '/ "5",3,1000,1',
        "1/2 coding",
        {"status": {"failed": 2}, "ignore": ["inst"]},
        FIVE,
    ),
    "SAS, ADTTE": (
        "USUBJID,PARAMCD,AVAL,CNSR / 01-001,TTF,120,0 / 01-002,TTF,340,0 / 01-003,TTF,560,1 "
        "/ 01-004,TTF,780,0 / 01-005,TTF,1000,1",
        "No column is the time",
        {
            "columns": {"time": "AVAL", "status": "CNSR"},
            "status": {"failed": 0, "withdrawn": 1},
            "ignore": ["USUBJID"],
        },
        FIVE,
    ),
    "SAS, a listing": (
        "The SAS System /  / Obs    hours    censor /   1      120       0 /   2      340   "
        "    0 /   3      560       1 /   4      780       0 /   5     1000       1",
        "under this name",
        {"status": {"failed": 0, "withdrawn": 1}},
        FIVE,
    ),
    "Stata, stset": (
        "id,_st,_d,_t,_t0 / 1,1,1,120,0 / 2,1,1,340,50 / 3,1,0,560,100 / 4,1,1,780,0",
        "'_d' was not read",
        {"columns": {"status": "_d", "entry": "_t0", "time": "_t"}},
        "time,status,entry / 120,1,0 / 340,1,50 / 560,0,100 / 780,1,0",
    ),
    "Stata, studytime": (
        "studytime,died / 120,1 / 340,1 / 560,0 / 780,1 / 1000,0",
        "No column is the time",
        {"columns": {"time": "studytime"}},
        FIVE,
    ),
    "German": (
        "Nr.;Laufleistung [km];Ausfall;Anzahl / 1;12.500;ja;1 / 2;34.000;ja;2 / 3;100.000;nein;15",
        "decimals or thousands",
        {"decimal": ",", "columns": {"status": "Ausfall", "count": "Anzahl"}},
        "time,status,count / 12500,1,1 / 34000,1,2 / 100000,0,15",
    ),
    "points that may be decimal": (
        "Cycles;Status / 950;F / 12.500;F / 34.000;F / 100.000;S",
        "decimals or thousands",
        {"decimal": ","},
        "time,status / 950,1 / 12500,1 / 34000,1 / 100000,0",
    ),
    "French": (
        "Heures;État / 1 250,5;défaillant / 980;défaillant / 2 000;suspendu",
        "No column is the time",
        {"columns": {"time": "Heures", "status": "État"}, "status": {"withdrawn": "suspendu"}},
        "time,status / 1250.5,1 / 980,1 / 2000,0",
    ),
    "quoted thousands": (
        'Miles,Status / "12,500",Failed / "34,000",Failed / "100,000",Running',
        "decimals or thousands",
        {"decimal": "."},
        "time,status / 12500,1 / 34000,1 / 100000,0",
    ),
    "warranty returns": (
        "Serial,Ship date,Return date / A1,2023-01-01,2023-01-31 / A2,2023-01-01,2023-03-02 "
        "/ A3,2023-02-01, / A4,2023-03-01,2023-04-15",
        "--observed-until",
        {"observed_until": "2023-05-12"},
        AGES,
    ),
    "claims and units at risk": (
        "Months in service,Claims,Units at risk / 1,3,1000 / 2,5,800 / 3,8,500",
        "'Units at risk' was not read",
        {"columns": {"inspected": "Units at risk", "count": "Claims"}, "inspection": "repeated"},
        "time,time_upper,status,count / 0,1,1,3 / 1,,0,197 / 1,2,1,5 / 2,,0,295 / 2,3,1,8 / "
        "3,,0,492",
    ),
    "SurPyval": (
        "x,c,n / 120,0,2 / 340,0,1 / 560,1,4 / 780,0,3 / 1000,1,20",
        "No column is the time",
        {"columns": {"time": "x", "status": "c"}, "status": {"failed": 0, "withdrawn": 1}},
        GROUPED,
    ),
    "statistics beside the data": (
        workbook(
            [
                ["Hours", "Status", None, "Beta", 1.4],
                [120, "F", None, "Eta", 900],
                [340, "F"],
                [560, "S"],
                [780, "F"],
                [1000, "S"],
            ]
        ),
        "--ignore 1.4",
        {"ignore": ["1.4"]},
        FIVE,
    ),
    "pandas, group sizes": (
        pd.DataFrame(COUNTED | {"size": [2, 1, 4, 3, 20]}),
        "count=size",
        {"columns": {"count": "size"}},
        GROUPED,
    ),
}

# Data that must be edited, and some words of the message.
QUESTIONED = {
    "a Nevada chart": (
        "Month,Shipped,1,2,3 / 1,1000,3,5,8 / 2,1200,,4,6 / 3,900,,,2",
        "Nevada chart",
    ),
    "negative times": ("Hours / 120 / 340 / -560 / 780 / -1000", "use a status column"),
    "times in brackets": ("Hours / 120 / 340 / (560) / 780 / (1000)", "1500+"),
    "survivors in a footnote": (
        "Hours / 120 / 340 / 780 / # 17 other units were still running at 1000 h",
        "keep its row",
    ),
    "survivors in a title": (
        "20 units on test; stopped at 1000 h /  / Failure no.,Hours / 1,120 / 2,340 / 3,780",
        "says '20 units'",
    ),
    "running totals": (
        "Readout (h),Sample size,Cumulative failures / 168,77,1 / 500,77,3 / 1000,77,6",
        "No column is the time",
    ),
    "two blocks": (
        "Failures / Hours / 120 / 340 / 780 /  / Suspensions / Hours / 560 / 1000",
        "heads the rows below",
    ),
    "counts only where above 1": (
        "Hours,Status,Pcs / 120,F, / 340,F, / 780,F, / 1000,S,17",
        "fill its empty cells",
    ),
    "the end of the test beside failures": (
        "Unit,Failure time,Test end / 1,120,1000 / 2,340,1000 / 3,,560 / 4,780,1000 / 5,,1000",
        "keep its row",
    ),
    "logarithms": ("log10 cycles,Status / 4,F / 5,F / 7,S", "If they are logarithms"),
    "hours and minutes": ("Run time,Status / 120:30,F / 340:15,F / 560:00,S", "put (hours)"),
    "k and M": ("Cycles,Status / 120k,F / 340k,F / 1.2M,S", "not a number"),
    "the ranks of a larger sample": (
        "Rank,Hours,Median rank / 1,120,0.0343 / 2,340,0.0833 / 3,780,0.1324 / 4,900,0.1814",
        "ends at 18%",
    ),
    "a B10 life below": (
        "Unit,Hours / U1,120 / U2,340 / U3,780 / U4,900 / B10,131",
        "may be a summary",
    ),
    "a header of two rows": (
        workbook(
            [
                ["Hours", "Number of units"],
                [None, "Failed", "Suspended"],
                [120, 2, 0],
                [340, 1, 3],
                [1000, 0, 20],
            ],
            ["A1:A2", "B1:C1"],
        ),
        "'Number of units Failed', 'Number of units Suspended'",
    ),
    "suspensions on a second sheet": (
        workbook([["Hours"], [120], [340], [780]], Suspensions=[["Hours"], [560], [1000]]),
        "copy them into one sheet",
    ),
    "averages between batches": (
        workbook(
            [
                ["Batch", "Hours"],
                ["A", 120],
                ["A", 340],
                ["A Average", 230],
                ["B", 780],
                ["B", 900],
                ["B Average", 840],
            ]
        ),
        "may be a summary",
    ),
    "estimates below": (
        "Unit,Hours / U1,120 / U2,340 / U3,780 / Weibull eta,450",
        "may be a summary",
    ),
    "OK throughout": (beside("Result", "OK", "OK"), "looks like a status"),
    "active throughout": (beside("Active", 1, 1), "looks like a status"),
}


@pytest.mark.parametrize("name", CERTAIN)
def test_a_certain_layout_needs_no_option(name):
    data, clean = CERTAIN[name]
    assert read(data) == (expected(clean), "")


@pytest.mark.parametrize("name", ADVISED)
def test_the_advice_gives_the_right_units(name, tmp_path):
    data, conditions, clean = ADVISED[name]
    path = tmp_path / "data"
    path.write_bytes(lines(data).encode())
    assert follow(path, *conditions) == (expected(clean), "")


@pytest.mark.parametrize("name", WITH_OPTIONS)
def test_options_settle_what_is_questioned(name):
    data, words, options, clean = WITH_OPTIONS[name]
    assert words in read(data)[1]
    assert read(data, **options) == (expected(clean), "")


@pytest.mark.parametrize("name", QUESTIONED)
def test_a_layout_that_needs_editing_is_questioned(name):
    data, words = QUESTIONED[name]
    assert words in read(data)[1]


@pytest.mark.parametrize("name", ["Runout", "Passed", "OK"])
@pytest.mark.parametrize(
    ("flags", "condition"), [((0, 1), "did not fail"), ((1, 0), "marks a failure")]
)
def test_a_named_flag_for_survivors_asks_for_its_sense(name, flags, condition):
    data, columns = beside(name, *flags), {"status": name}
    _, options = advice(read(data, columns=columns)[1], condition)
    assert read(data, columns=columns, **options) == (expected(FIVE), "")


def test_polars_frames_with_group_sizes_and_dates():
    pl = pytest.importorskip("polars")
    sizes = pl.DataFrame(COUNTED | {"len": [2, 1, 4, 3, 20], "tags": [["a"]] * 5})
    _, options = advice(read(sizes)[1], "counts the units")
    assert read(sizes, **options) == (expected(GROUPED), "")
    start = datetime.date(2023, 1, 1)
    ends = [start + datetime.timedelta(days) for days in (30, 60, 100, 45)]
    dates = pl.DataFrame({"start": [start] * 4, "end": ends, "failed": FAILED[:4]})
    assert read(dates) == (expected(AGES), "")
