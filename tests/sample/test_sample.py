"""A sample's counts, and its table, which reads back as the same sample."""

import csv
import io

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife._base.spreadsheet import from_spreadsheet, spreadsheet_safe

pytestmark = pytest.mark.filterwarnings("error::jaxlife._base.errors.InferenceWarning")


def written(sample):
    stream = io.StringIO()
    sample.to_csv(stream)
    return stream.getvalue()


def assert_same(a, b):
    assert (a.lines, a.causes, a.plan) == (b.lines, b.causes, b.plan)
    assert a.table().equals(b.table())
    np.testing.assert_array_equal(a.failures, b.failures)


def assert_reads_back(sample):
    text = io.StringIO(written(sample))
    assert_same(jl.read(text, plan=sample.plan, covariates=sample.covariates), sample)
    assert_same(jl.read(sample.table(), plan=sample.plan), sample)
    assert_same(jl.read(sample), sample)


@pytest.mark.parametrize(
    ("name", "units", "failures"),
    [
        ("hoel_mice", [99, 82], 181),
        ("hoel_mice_two_causes", [99, 82], 181),
        ("insulating_fluid_progressive", [19], 8),
        ("mice_first_failure", [17], 13),
        ("relief_joint_progressive", [15, 15], 12),
        ("relief_times", [30], 30),
        ("relief_two_lines", [15, 15], 30),
        ("two_burr_lines", [30, 30], 60),
    ],
)
def test_bundled_data(name, units, failures):
    sample = getattr(jl.datasets, name)()
    assert sample.units.tolist() == units and sample.failures.sum() == failures
    assert_reads_back(sample)


TIMES = st.floats(1e-300, 1e300)
LABELS = ["b", "a", "007", "7", "-40", "=1+1", "'=x", 'x,"y"\nz', "None", "é", "1.0", "a;b"]


@st.composite
def samples(draw):
    """Every kind of row at once, with labels that are awkward and out of order."""
    labels = st.lists(st.sampled_from(LABELS), min_size=1, max_size=3, unique=True)
    lines, causes = draw(labels), draw(labels)
    size = draw(st.integers(len(lines), 8))

    def column(values):
        return np.array(draw(st.lists(values, min_size=size, max_size=size)))

    time, failed = column(TIMES), column(st.booleans())
    data = {
        "time": time,
        "status": failed,
        "count": column(st.integers(1, 10**9)),
        "line": np.resize(lines, size),
        "cause": column(st.sampled_from([*causes, ""])),
        "time_upper": np.where(failed & column(st.booleans()), time * 3, np.nan),
        "entry": time * column(st.sampled_from([0, 1 / 3])),
        "@volts": column(st.floats(-1e9, 1e9)),
    }
    if draw(st.booleans()):
        data["replication"] = column(st.integers(1, 3))
    return jl.read(data, lines=lines, causes=causes, covariates=["@volts"])


@given(samples())
def test_any_sample_reads_back_to_the_last_bit(sample):
    assert_reads_back(sample)


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 1), st.integers(1, 3)), min_size=1))
def test_row_order_and_counts_do_not_matter(rows):
    time, status, count = np.array(rows).T
    counted = jl.read({"time": time, "status": status, "count": count})
    repeated = jl.read({"time": time.repeat(count)[::-1], "status": status.repeat(count)[::-1]})
    assert jax.tree.all(jax.tree.map(np.array_equal, counted, repeated))
    assert counted.withdrawals[0] == count[status == 0].sum()


def test_a_simulated_batch_reads_back(command):
    plan = jl.plans.type_i(units=(6, 6), time=0.8)
    truth = {"rate": [[1, 1e-9], [2, 1e-9]]}
    batch = jl.simulate(jl.Model("exponential"), truth, plan, replications=3)
    assert batch.failures[..., 1].sum() == 0
    assert np.isfinite(batch.rows.time).all()
    assert_reads_back(batch)
    assert_reads_back(batch[1])
    status, out, _ = command(
        *("simulate", "--family", "exponential", "--truth", "rate=[[1,1e-9],[2,1e-9]]"),
        *("--plan", "type_i units=6,6 time=0.8", "--replications", 3),
    )
    assert status == 0
    assert_same(jl.read(io.StringIO(out), plan="type_i time=0.8"), batch)


def test_a_sample_can_be_read_under_jit():
    def rate(sample):
        return sample.failures.sum() / (sample.rows.time * sample.rows.leaving()).sum()

    sample = jl.read({"time": [1, 3], "status": [1, 0], "count": [2, 2]})
    assert jax.jit(rate)(sample) == 0.25 and sample.interval_rows is None
    assert jl.read({"time": [1], "time_upper": [2]}).interval_rows.upper[0, 0] == 2


def test_a_cause_without_failures_has_a_row_of_no_units():
    sample = jl.read({"time": [1.5], "cause": ["a"]}, causes=["a", "b"])
    assert written(sample) == "time,cause,status,count\n1.5,a,1,1\n1.5,b,1,0\n"


def test_groups_are_not_taken_for_units_in_silence():
    with pytest.warns(jl.InferenceWarning, match="groups of 4"):
        jl.read(jl.datasets.mice_first_failure().table())


def test_a_filtered_table_keeps_the_order_of_its_labels():
    table = jl.read({"time": [1, 2, 3], "line": list("abc")}, lines=list("cba")).table()
    assert jl.read(table[table.line != "b"]).lines == ("c", "a")


def test_a_formula_stays_text(tmp_path):
    labels = ["+1", "=1+1", "@SUM(A1)"]
    jl.read({"time": [1, 2, 3], "line": labels}).to_csv(tmp_path / "out.csv")
    with open(tmp_path / "out.csv") as stream:
        assert [row["line"] for row in csv.DictReader(stream)] == ["'" + x for x in labels]
    assert jl.read(tmp_path / "out.csv").lines == tuple(labels)


@given(st.text("'=+-@\t 1a."))
def test_the_guard_has_an_exact_inverse(text):
    safe = spreadsheet_safe(text)
    assert from_spreadsheet(safe) == text
    assert not safe.lstrip().startswith(("=", "+", "@")) and not safe.startswith("\t")
    if safe.startswith("-"):
        assert float(safe) <= 0
