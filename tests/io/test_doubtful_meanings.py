"""Flags, verdicts, factors and weights whose meaning the data alone do not settle."""

import decimal
import fractions

import pandas as pd
import polars as pl
import pytest

import jaxlife as jl
from tests.io.support import advice, expected, follow, lines, read

STOPPED = expected("time,status,count / 410,1,1 / 980,1,1 / 1500,0,2")


def beside(name, values, times=(410, 980, 1500, 1500)):
    rows = zip(["Hours", *times], [name, *values.split()], strict=True)
    return " / ".join(f"{time},{value}" for time, value in rows)


@pytest.mark.parametrize("name", ["Still in use", "Good", "Operational", "Failure-free"])
def test_a_named_flag_of_good_units_is_read_so_with_a_warning(name):
    found, said = read(beside(name, "0 0 1 1"), columns={"status": name})
    assert found == STOPPED and "read as withdrawn" in said
    assert f"{name!r} was not read" in read(beside(name, "0 0 1 1"))[1]


@pytest.mark.parametrize(
    "name",
    ["Result", "Läuft", "Pass/Fail", "P/F", "Not removed", "Uncracked", "Status (in use)", "Up"],
)
@pytest.mark.parametrize(
    ("flags", "condition"), [("0 0 1 1", "did not fail"), ("yes yes no no", "marks a failure")]
)
def test_a_flag_whose_name_does_not_suggest_failure_asks_for_its_sense(name, flags, condition):
    data, columns = beside(name, flags), {"status": name}
    _, options = advice(read(data, columns=columns)[1], condition)
    assert read(data, columns=columns, **options) == (STOPPED, "")


@pytest.mark.parametrize(
    "name",
    [
        "Cracked",
        "Failed in service",
        "Unit failed (yes/no)",
        "Status code",
        "d",
        "V12",
        "k (1=failed)",
    ],
)
def test_a_flag_of_failure_stays_quiet(name):
    assert read(beside(name, "1 1 0 0"), columns={"status": name}) == (STOPPED, "")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Leak test", "Pass Fail Pass Pass"),
        ("Leak test result", "Pass Pass Pass Pass"),
        ("Hipot", "NOK NOK NOK OK"),
        ("X-ray status", "P F P P"),
        ("Solder", "good broken good good"),
        ("Paint condition", "intact intact intact intact"),
    ],
)
def test_the_verdict_of_another_check_is_not_the_status(name, values):
    found, said = read(beside(name, values))
    assert found == expected("time / 410 / 980 / 1500 / 1500")
    _, options = advice(said, f"{name!r} was not read")
    withdrawn = sum(row[-1] for row in read(beside(name, values), **options)[0] if not row[3])
    assert withdrawn == sum(x not in ("Fail", "NOK", "F", "broken") for x in values.split())


def test_verdicts_that_only_the_times_make_a_status_get_a_warning(tmp_path):
    (path := tmp_path / "data.csv").write_text(lines(beside("Leak test", "Fail Fail Pass Pass")))
    found, said = read(path)
    assert found == STOPPED and "'Leak test' was read as the status" in said
    assert follow(path, "had not failed") == (STOPPED, "")
    assert follow(path, "another check") == (expected("time / 410 / 980 / 1500 / 1500"), "")


def test_verdicts_are_the_status_where_the_name_shows_it():
    mixed = "Hours,Leak test,Test result / 410,Pass,Pass / 980,Fail,Pass / 1500,Pass,Fail"
    assert read(mixed) == (expected("time,status / 410,0 / 980,0 / 1500,1"), "")


def test_a_verdict_beside_two_ends_is_questioned_if_it_disagrees():
    assert read("Lower,Upper,Seal / 100,200,Fail / 800,,Pass")[1] == ""
    assert "'Seal' was not read" in read("Lower,Upper,Seal / 100,200,Fail / 800,,Fail / 9,,OK")[1]


@pytest.mark.parametrize("cells", ["85C 105C", "10V 1kV", "5% 10%", "$3 $4", "1O 2O", "1/2 3/4"])
def test_amounts_do_not_become_a_factor_in_silence(cells):
    data = beside("x", cells, (1, 2))
    _, options = advice(read(data, covariates=["x"])[1], "If it is a factor")
    assert read(data, covariates=["x"], **options)[1] == ""


def test_a_name_with_a_digit_is_a_level():
    assert read(beside("x", "3M Acme L1 L2"), covariates=["x"])[1] == ""


@pytest.mark.parametrize(
    ("frame", "kind"),
    [(pd.DataFrame, decimal.Decimal), (pl.DataFrame, decimal.Decimal), (dict, fractions.Fraction)],
)
def test_numbers_of_any_type_are_no_factor(frame, kind):
    sample = jl.read(frame({"time": [1, 2], "x": [kind("1.5"), kind("2.5")]}), covariates=["x"])
    assert not sample.factors and sample.table()["x"].tolist() == [1.5, 2.5]


def test_an_unread_flag_of_decimals_is_questioned():
    flags = [decimal.Decimal(x) for x in "1101"]
    assert "looks like a status" in read({"time": [410, 980, 1100, 1250], "k": flags})[1]


def test_fractional_counts_point_to_case_weights(tmp_path):
    (path := tmp_path / "data.csv").write_text(lines("time,freq / 1,0.5 / 2,2.5"))
    assert follow(path, "case weights") == (expected("time / 1 / 2"), "")
    assert "Every case weight is 0" in read("time,w / 1,0", columns={"weight": "w"})[1]


def test_replications_that_differ_in_the_kind_of_space_are_one():
    runs = ["run 1", "run\u00a01", "run 2", "run 2"]
    assert jl.read({"time": [1, 2, 3, 4], "replication": runs}).units.tolist() == [[2], [2]]
