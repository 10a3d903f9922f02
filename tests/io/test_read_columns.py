"""What columns and their values mean, from files and from memory."""

import argparse
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife._cli.data_options import add_data_arguments, read_sample

pytestmark = pytest.mark.filterwarnings("error::jaxlife._base.errors.InferenceWarning")


def read(text, **options):
    """A slash stands for a line end."""
    return jl.read(io.StringIO(text.replace(" / ", "\n")), **options)


def rows(sample):
    frame = sample.table().astype(object)
    return frame.where(frame.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize(
    ("name", "failed", "withdrawn"),
    [
        ("status", "1", "0"),
        ("status", "1.0", "0.0"),
        ("State", "F", "S"),
        ("status", "f", "c"),
        ("event", "TRUE", "False"),
        ("Failed?", "yes", "no"),
        ("status", "Failed", "Suspended"),
        ("status", "failure", "right-censored"),
        ("censored", "0", "1"),
        ("is_censored", "false", "true"),
        ("Censored", "F", "T"),
        ("censored", "failed", "censored"),
        ("censor", "failed", "censored"),
        ("status (1=censored)", "0", "1"),
        ("status (1 = failed)", "1", "0"),
    ],
)
def test_status_words(name, failed, withdrawn):
    assert rows(read(f"days,{name} / 1,{failed} / 2,{withdrawn}")) == [[1, 1, 1], [2, 0, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,status / 1,1 / 2,2", "Row 3, column 'status' holds '2': in R's"),
        ("time,status / 1,0 / 2,1 / 3,-1", "Row 4.*-1, 0 and 1"),
        ("time,cens / 1,1 / 2,0", "in some data"),
        ("time,status / 1,T / 2,F", "terminated"),
        ("time,status / 1,1 / 2,", "Row 3, column 'status' is empty"),
        ("time,status / 1,maybe", "holds 'maybe'"),
        ("time,cause / 1,wear / 2,Suspended", "Row 3.*hardly a cause"),
        ("time,line / 1,a / 2,A", "Row 3, column 'line' holds 'A': other rows have 'a'"),
        ("time,cause / 1,1 / 2,1.0", "other rows have '1'"),
        ("time,cause / 1,wear / 2,wear.", "other rows have 'wear'"),
        ("time,line / 1,a / 2,", "Row 3, column 'line' is empty"),
        ("hours,days / 24,1", "'hours', 'days' could each be the time"),
        ("time,Time / 1,2", "could each be the time"),
        ("time,event,censored / 1,1,0", "could each be the status"),
        ("time / 1 / nan", "Row 3, column 'time' holds 'nan'"),
        ("time / 1 / inf", "finite"),
        ("time / 1 / -2 / -3", "Row 3.*negative.*first of 2"),
        ("time / 0 / 1", "Row 2.*failure at time 0"),
        ("time / 1e-320", "range of floats"),
        ("time,time_upper / 0,0", "failure at time 0"),
        ("time,count / 1,1.5", "column 'count' holds '1.5'"),
        ("time,count / 1,-1", "must be whole"),
        ("time,count / 1,inf", "finite"),
        ("time,count / 1,2 / 2,", "Row 3, column 'count' is empty"),
        ("time,count / 1,0", "add up to 0"),
        ("time,removed / 1,0.5", "must be whole"),
        ("time,removed / 1,NA", "finite"),
        ("time,time_upper / 2,1", "cannot end before"),
        ("time,time_upper,status / 2,inf,1", "says that the unit failed"),
        ("time,time_upper,status / 2,3,0", "says that the unit was withdrawn"),
        ("time,entry / 2,3", "column 'entry' holds '3'"),
        ("time,entry / 2,-1", "negative"),
        ("time,replication / 1,1 / 2,", "needs its replication"),
    ],
)
def test_bad_or_ambiguous_data_are_refused(text, message):
    with pytest.raises(jl.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message", "settled"),
    [
        ("time,cause / 1,a / 2,b / 3,", "Row 4.*read as a failure", {"columns": {"status": None}}),
        ("time,cause / 1,a / 3,", "read as a failure", {"status": {"withdrawn": ""}}),
        ("time,cause / 1,1 / 3,0", "read as a failure", {"status": {"withdrawn": 0}}),
        ("time,broke / 1,1 / 2,0", "looks like a status", {"columns": {"status": "broke"}}),
        ("time,hours / 1,5", "not from 'hours'", {"columns": {"time": "time"}}),
        ("time,R / 1,3", "'R' was not read", {"columns": {"removed": "R"}}),
        ("n,time / 1,5 / 2,6 / 3,7 / 4,8", "numbers the rows", {"columns": {"count": None}}),
        ("time,cause / 1,a / 2,NA", "a cause of that name", {"causes": ["a", "NA"]}),
        ("time,time_upper / 1,2 / 2,", "write inf", {"columns": {"status": None}}),
    ],
)
def test_a_guess_is_never_silent_and_an_option_settles_it(text, message, settled):
    with pytest.warns(jl.InferenceWarning, match=message) as caught:
        sample = read(text)
    assert str(caught[0].message) in repr(sample)
    read(text, **settled)  # here a warning is an error


def test_status_codes():
    expected = [[1, 0, 1], [2, 1, 1]]
    assert rows(read("time,status / 1,1 / 2,2", status={"failed": 2})) == expected
    assert rows(read("time,status / 1,1 / 2,2", status={"withdrawn": 1, "failed": 2})) == expected
    text = "time,status / 1,0 / 2,1 / 3,-1"
    sample = read(text, status={"failed": 0, "withdrawn": 1, "left_censored": -1})
    assert rows(sample) == [[0, 3, 1, 1], [1, None, 1, 1], [2, None, 0, 1]]
    with pytest.raises(jl.InputError, match="no meaning yet"):
        read(text, status={"withdrawn": 1})
    risks = read(
        "time,event / 1,0 / 2,1 / 3,2", columns={"cause": "event"}, status={"withdrawn": 0}
    )
    assert rows(risks) == [[1, None, 0, 1], [2, 1, 1, 1], [3, 2, 1, 1]]


def test_kinds_of_row():
    sample = read(
        "time,time_upper,entry,status / 0,,,0 / 0,1,,1 / 2,2,1,1 / 3,inf,0,0 / 4,NA,4,0",
        time_unit=2,
    )
    assert rows(sample) == [
        [0, None, 0, 0, 1],
        [0, 0.5, 0, 1, 1],
        [1, None, 0.5, 1, 1],
        [1.5, None, 0, 0, 1],
        [2, None, 2, 0, 1],
    ]
    assert rows(read("time,time_upper / 1,1 / 2,inf")) == [[1, 1, 1], [2, 0, 1]]
    assert rows(read("time,removed / 1,2 / 3,")) == [[1, 1, 1], [1, 0, 2], [3, 1, 1]]
    with pytest.warns(jl.InferenceWarning, match="end of the row's interval"):
        assert rows(read("time,time_upper,removed / 1,2,3")) == [[1, 2, 1, 1], [2, None, 0, 3]]


def test_labels():
    assert read("time,line / 1,NA / 2,None / 3,007 / 4,10 / 5,7").lines == (
        *("007", "7", "10"),
        *("NA", "None"),
    )
    assert read("time,line / 1,a / 2,A", lines=["a", "A"]).lines == ("a", "A")
    assert read("time,line / 1,e\u0301 / 2,\u00e9 ").lines == ("é",)
    assert read("time,cause,status / 1,2.0,1 / 2,,0 / 3,1.0,1").causes == ("1", "2")
    assert read("time,line / 1,2.0 / 2,2.5").lines == ("2.0", "2.5")


def test_causes_of_withdrawn_and_masked_rows():
    one = read("time,status,cause / 1,1,a / 2,1, / 3,0,b")
    assert one.causes == ("a",) and one.failures.tolist() == [[2]]
    two = read("time,status,cause / 1,1,a / 2,1, / 3,0,b", causes=["z", "a"])
    assert (two.failures.tolist(), two.units[0], two.withdrawals[0]) == ([[0, 1]], 3, 1)
    assert read("time,status,cause / 1,1, / 2,0,").causes == (None,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines": ["a"]}, "Row 3, column 'line' holds 'b'.*not among 'a'"),
        ({"lines": ["a", "b", "c"]}, "No unit is in the line 'c'"),
        ({"lines": ["a", "b", "a"]}, "each label once"),
        ({"lines": "ab"}, "list of labels"),
        ({"causes": ["x", "y"]}, "no cause column"),
        ({"covariates": ["time"]}, "cannot be called 'time'"),
        ({"covariates": ["volt"]}, "Did you mean 'volts'"),
        ({"covariates": ["volts"]}, "Row 3, column 'volts' is empty"),
        ({"columns": {"tim": "x"}}, "Did you mean 'time'"),
        ({"columns": {"time": "volts", "count": "volts"}}, "cannot be the count and the time"),
        ({"status": "volts"}, "To name the column"),
        ({"status": {"failed": 1}}, "no status column"),
        ({"time_unit": 0}, "above 0"),
        ({"time_unit": 1e-308}, "range of floats"),
        ({"decimal": ";"}, "decimal must be"),
        ({"sheet": "a"}, "not an xlsx"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jl.InputError, match=message):
        read("time,line,volts / 1,a,5 / 2,b,", **options)


def test_a_covariate_takes_no_role_by_its_name():
    sample = read("days,hours,Group / 1,8,3 / 2,9,4", covariates=["hours", "group"])
    assert sample.lines == (None,) and rows(sample) == [[1, 1, 1, 3, 8], [2, 1, 1, 4, 9]]


def test_replications_are_not_pooled_unasked():
    text = "replication,time / 10,1 / 2,2 / 2,3"
    assert read(text).units.tolist() == [[2], [1]]
    assert read(text, columns={"replication": None}).units.tolist() == [3]
    indexed = pd.DataFrame({"replication": [1, 2], "time": [1, 2]}).set_index("replication")
    assert jl.read(indexed).replications == 2


COLUMNS = {"Hours": [3.0, 1.5, 2], "event": [False, True, True], "mode": [None, "b", "a"]}


@pytest.mark.parametrize(
    "source",
    [
        COLUMNS,
        {name: np.array(values) for name, values in COLUMNS.items()},
        pd.DataFrame(COLUMNS, index=[7, 7, 2]),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).astype("category"),
        pd.DataFrame(COLUMNS).to_records(index=False),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).with_columns(pl.col("mode").cast(pl.Categorical)),
    ],
)
def test_tables_in_memory(source):
    assert rows(jl.read(source)) == [[1.5, "b", 1, 1], [2, "a", 1, 1], [3, None, 0, 1]]


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series, pl.Series, np.vstack])
def test_times_alone(kind):
    assert rows(jl.read(kind([2.0, 1.0, 2.0]))) == [[1, 1, 1], [2, 1, 2]]


@pytest.mark.parametrize("labels", [("b", "a"), ("b", "c"), (2, 1), (2.0, 3.0)])
def test_a_rare_label_in_a_long_array(labels):
    line = np.where(np.arange(10_000) == 1, labels[1], labels[0])
    assert sorted(jl.read({"time": np.ones(10_000), "line": line}).units) == [1, 9999]


def test_censored_data():
    data = stats.CensoredData(uncensored=[1], left=[2], right=[3], interval=[[4, 5]])
    assert rows(jl.read(data)) == [[0, 2, 1, 1], [1, None, 1, 1], [3, None, 0, 1], [4, 5, 1, 1]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([1, np.nan], r"Row 1 \(counting from 0\), column 'time' holds nan"),
        (np.ma.array([1.0, 2.0], mask=[0, 1]), "is empty"),
        ([], "no rows"),
        ([True, False], "not a number"),
        (np.array([1j]), "not a number"),
        ([10**400], "not a number"),
        (np.ones((3, 2)), "one column of times"),
        ([[1, 1], [2, 0]], "one column of times"),
        ({"time": [1, 2], "status": [1]}, "has 1 values"),
        ({"time": 1}, "flat list"),
        ({"time": [1], "line": [[1]]}, "one word or number"),
        (pd.DataFrame({"time": pd.to_datetime(["2024-01-02"])}), "not a date"),
        (pd.DataFrame({"time": [1, 2], "status": pd.array([True, None])}), "Row 1.*is empty"),
        (None, "Cannot read a sample from 'NoneType'"),
    ],
)
def test_bad_data_in_memory(source, message):
    with pytest.raises(jl.InputError, match=message):
        jl.read(source)


def test_command_line_options(tmp_path):
    path = tmp_path / "data.csv"
    path.write_bytes("Alter;Code;Werk;mode\n1.200;2;Ł, x;a\n3;1;b;\n".encode("cp1250"))
    parser = argparse.ArgumentParser()
    add_data_arguments(parser)
    words = "--column time=Alter --column status=code --column line=Werk --column cause= "
    words += "--status failed=2 --decimal , --encoding cp1250"
    sample = read_sample(parser.parse_args([str(path), *words.split(), "--lines", '"Ł, x", b']))
    assert sample.lines == ("Ł, x", "b") and rows(sample) == [[3, "b", 0, 1], [1200, "Ł, x", 1, 1]]
    with pytest.raises(jl.InputError, match="ROLE=NAME"):
        read_sample(parser.parse_args([str(path), "--column", "Alter"]))
