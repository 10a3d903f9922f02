"""Past a limit the refusal is clear, and comes before the memory is spent."""

import collections
import io
import re
import tracemalloc
import zipfile

import numpy as np
import pytest

import jaxlife as jl
from jaxlife._base import limits
from jaxlife._intervals.resampling import Reweighter
from jaxlife._plans.text import parse_plan
from jaxlife._sample.sample import rows_of
from tests.support import ROOT


def distinct(column, count):
    return {"time": np.ones(count), column: np.arange(count) + 1, "status": np.ones(count)}


def sparse_batch():
    size = 100_000
    return {**distinct("replication", size), "line": np.arange(size) % limits.LINES}


def simulate(units, **options):
    plan = jl.plans.type_i(units=units, time=1)
    return jl.simulate(jl.Model("exponential"), {"rate": 1}, plan, **options)


TOO_MUCH = {
    "rows": (lambda: jl.read(range(limits.ROWS + 1)), limits.ROWS),
    "count": (lambda: jl.read({"time": [1], "count": [1e13]}), limits.UNITS),
    "units": (lambda: jl.read({"time": [1, 2], "count": [1e12, 1]}), limits.UNITS),
    "lines": (lambda: jl.read(distinct("line", limits.LINES + 1)), limits.LINES),
    "causes": (lambda: jl.read(distinct("cause", limits.CAUSES + 1)), limits.CAUSES),
    "listed causes": (lambda: jl.read([1], causes=range(10**12)), limits.CAUSES),
    "padding": (lambda: jl.read(sparse_batch()), limits.NUMBERS),
    "columns": (lambda: jl.read(io.StringIO("time" + ",a" * limits.COLUMNS)), limits.COLUMNS),
    "long row": (lambda: jl.read(io.StringIO("," * (limits.TEXT + 1))), limits.TEXT),
    "removals": (lambda: parse_plan("progressive_ii removals=0*99999999999", 5), limits.REMOVALS),
    "plan text": (lambda: parse_plan("(" * (limits.TEXT + 1)), limits.TEXT),
    "replications": (lambda: simulate(5, replications=10**15), limits.REPLICATIONS),
    "batch": (lambda: simulate(1000, replications=10**7), limits.NUMBERS),
    "simulated units": (lambda: simulate(10**11), limits.SIMULATED_UNITS),
    "one simulated unit more": (lambda: simulate(10**7 + 1), limits.SIMULATED_UNITS),
    "over two lines": (lambda: simulate((6 * 10**6, 5 * 10**6)), limits.SIMULATED_UNITS),
    "with covariates": (lambda: simulate(10**11, covariates={"x": 1}), limits.SIMULATED_UNITS),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_a_refusal_names_the_limit_and_allocates_little(name):
    attempt, limit = TOO_MUCH[name]
    with pytest.raises(jl.InputError, match=f"{limit:,}"):
        attempt()  # which also imports all that it needs
    tracemalloc.start()
    try:
        with pytest.raises(jl.InputError):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_lines_and_causes_at_their_limits():
    assert len(jl.read(distinct("line", limits.LINES)).lines) == limits.LINES
    assert len(jl.read(distinct("cause", limits.CAUSES)).causes) == limits.CAUSES


@pytest.mark.parametrize("limit", ["FILE_BYTES", "FILE_CELLS", "ROWS"])
def test_large_files(limit, monkeypatch, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("time\n" + "1\n" * 2000)
    monkeypatch.setattr(limits, limit, 1999)
    for source in (path, io.StringIO(path.read_text())):
        with pytest.raises(jl.InputError, match="limit of 1,999"):
            jl.read(source)


def test_a_workbook_is_measured_unpacked(monkeypatch):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(100_000))
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(jl.InputError, match="unpacks to more"):
        jl.read(io.BytesIO(stream.getvalue()))


def test_a_count_of_a_million_costs_one_row():
    def sample(count):
        return jl.read({"time": [1, 2, 3], "status": [1, 1, 0], "count": [count, 2, count]})

    small, large = sample(1), sample(10**6)
    assert rows_of(large).exact.time.shape == rows_of(small).exact.time.shape
    rate = jl.fit(jl.Model("exponential"), large).params["rate"]
    np.testing.assert_allclose(rate, (10**6 + 2) / (4 * 10**6 + 4), rtol=1e-8)
    assert Reweighter(large).numbers == Reweighter(small).numbers
    drawn = Reweighter(large).resampled(np.arange(4, dtype=np.uint64))
    assert drawn.exact.leaving().sum((1, 2)).tolist() == [2 * 10**6 + 2] * 4


def test_the_manual_states_every_limit():
    stated = re.findall(r"\| ([\d,]+) \|", (ROOT / "docs" / "limits.md").read_text())
    values = [f"{value:,}" for name, value in vars(limits).items() if name.isupper()]
    assert not collections.Counter(values) - collections.Counter(stated)
