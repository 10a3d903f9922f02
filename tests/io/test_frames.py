"""What pandas, polars and NumPy may put into a table."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxlife as jl
from tests.io.support import expected, read

COLUMNS = {"time": [3.0, 5.0], "status": [1, 0]}
CLEAN = expected("time,status / 3,1 / 5,0"), ""


@pytest.mark.parametrize("missing", [pd.NA, pd.NaT, None, np.nan, np.float32("nan")])
@pytest.mark.parametrize("kind", [list, lambda cells: np.array(cells, object), pd.Series])
def test_every_missing_value_is_an_empty_cell(missing, kind):
    columns = {"time": [1, 2, 3], "status": [1, 1, 1], "cause": kind(["a", missing, "b"])}
    columns["time_upper"] = kind(["4", missing, missing])
    assert read(columns) == (expected("time,time_upper,cause / 1,4,a / 2,, / 3,,b"), "")
    assert "every row needs its line" in read({"time": [1, 2], "line": kind(["a", missing])})[1]


def test_series_with_different_indexes_are_not_paired_in_silence():
    frame = pd.DataFrame({"time": [4.0, 1, 3, 2], "status": [0, 1, 1, 1]})
    columns = {"time": frame.time.sort_values(), "status": frame.status}
    assert "different indexes" in read(columns)[1]
    by_index = expected("time,status / 4,0 / 1,1 / 2,1 / 3,1"), ""
    assert read(pd.DataFrame(columns)) == read(dict(frame.sort_values("time"))) == by_index


def test_missing_values_and_indexes_of_pandas():
    sample = jl.read({"time": [1.0, 2, 3], "status": [1, 1, 1], "cause": ["a", pd.NA, "b"]})
    assert sample.causes == ("a", "b")
    frame = pd.DataFrame({"time": [4.0, 1, 3, 2], "status": [0, 1, 1, 1]})
    with pytest.warns(jl.InferenceWarning):
        jl.read({"time": frame.time.sort_values(), "status": frame.status})


def test_counts_by_time_are_not_taken_for_times():
    counts = pd.Series([5.0, 5, 8], name="time").value_counts()
    assert "series.reset_index()" in read(counts)[1]
    assert read(counts.reset_index()) == (expected("time,count / 5,2 / 8,1"), "")


@pytest.mark.parametrize(
    "column",
    [
        [[1], [2, 3]],
        [{"a": 1}, {}],
        [np.ones(2), np.ones(3)],
        [object(), len],
        [b"\xff", b"a"],
        [1j, 2j],
        [10**5000, 1],
        [decimal.Decimal("sNaN"), decimal.Decimal("-1.5")],
        pd.period_range("2024-01", periods=2, freq="M"),
        pd.interval_range(0, 2),
        pd.arrays.SparseArray([-1.5, np.nan]),
        pd.to_datetime(["2024-01-01", None], utc=True),
        pd.Categorical([(1, 2), (3, 4)]),
        pd.array([None, None], "Int64"),
    ],
    ids=range(14),
)
def test_an_unused_column_of_pandas_never_stops_a_frame(column):
    cells = pd.Series(column, dtype=object if isinstance(column, list) else None)
    assert read(pd.DataFrame(COLUMNS).assign(extra=cells)) == CLEAN
    assert read({**COLUMNS, "extra": column}) == CLEAN


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([[1], [2, 3]]),
        pl.Series([[1, 2], [3, 4]], dtype=pl.Array(pl.Int64, 2)),
        pl.Series([{"a": 1, "b": "x"}, {"a": 2, "b": None}]),
        pl.Series([object(), object()], dtype=pl.Object),
        pl.Series([-(2**100), 1], dtype=pl.Int128),
        pl.Series([decimal.Decimal("-1.5"), None]),
        pl.Series([b"\xff", None]),
        pl.Series([None, None]),
        pl.Series([datetime.time(8), None]),
        pl.Series(["a", None], dtype=pl.Enum(["a"])),
    ],
    ids=range(10),
)
def test_an_unused_column_of_polars_never_stops_a_frame(column):
    assert read(pl.DataFrame(COLUMNS).with_columns(extra=column)) == CLEAN


def test_a_matrix_may_go_unused_but_cannot_be_read():
    assert read({**COLUMNS, "extra": np.ones((2, 3))}) == CLEAN
    assert "not a number" in read({"time": np.ones((2, 3))})[1]


def test_a_frame_in_rows():
    frame = pd.DataFrame({"unit": ["time", "status"], "a": [3, 1], "b": [5, 0]})
    assert "--transpose" in read(frame)[1]
    assert read(frame, transpose=True) == CLEAN


@pytest.mark.parametrize("space", ["\u00a0", "\u2009", "\u202f", "\u3000", "\t"])
def test_the_kind_of_space_does_not_make_another_label(space):
    odd = f"line{space}A"
    columns = {"time": [1, 2, 3], "line": [odd, "line A", "B"]}
    assert read(columns) == (expected("time,line / 1,line A / 2,line A / 3,B"), "")
    assert jl.read(columns, lines=[odd, "B"]).units.tolist() == [2, 1]
    assert jl.read(columns, lines=[odd, "line A", "B"]).units.tolist() == [1, 1, 1]
    assert jl.read({"time": [1], "cause": [odd]}).causes == (odd,)
