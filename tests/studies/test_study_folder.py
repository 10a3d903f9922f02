"""A study's folder: resuming, extending, loading, and what it refuses."""

import csv
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._runtime import machine
from jaxlife._studies import generations, store, study, tables
from jaxlife._studies.cell import Cell, Method
from jaxlife._studies.folder import Folder
from jaxlife._studies.grid import build_grid
from tests.studies.support import METHODS, MODEL, PLAN, assert_same, figure, run, unbiased
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*a few extreme replications")
STORED = ROOT / "tests" / "reference" / "study_v1"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.suffix != ".lock"}


@pytest.fixture
def computed(monkeypatch):
    """Blocks of 8 replications, and the list of those that are computed."""
    spans, original = [], Cell.run
    monkeypatch.setattr(Cell, "block_size", lambda self: 8)
    monkeypatch.setattr(machine, "core_count", lambda: 1)  # or threads race to be first in the list
    monkeypatch.setattr(
        Cell, "run", lambda self, *span: spans.append(span) or original(self, *span)
    )
    return spans


def test_the_folder_holds_the_tables_and_what_made_them(tmp_path):
    result = run(METHODS, out=tmp_path)
    written = pd.read_csv(tmp_path / "results.csv")
    columns = "truth plan method estimator parameter line cause measure value mc_se used"
    assert list(written) == list(result.table()) == [*columns.split(), "replications"]
    np.testing.assert_allclose(written["value"], result.table()["value"], rtol=1e-12)
    assert (tmp_path / "tables.tex").read_text() == result.to_latex()
    record = json.loads((tmp_path / "study.json").read_text())
    assert (record["version"], record["replications"]) == (1, 24)
    assert record["specification"]["seed"] == 5
    assert record["specification"]["methods"][2]["prior"] == "gamma(3,2)"
    assert record["versions"][0]["numpy"] == np.__version__
    loaded = jl.load_study(tmp_path)
    assert repr(loaded) == repr(result)
    assert_same(loaded, run(METHODS), rtol=0)


def test_a_folder_of_version_1_still_opens():
    result = jl.load_study(STORED)
    written = pd.read_csv(STORED / "results.csv")
    np.testing.assert_allclose(result.table()[["value", "mc_se"]], written[["value", "mc_se"]])
    assert result.plans == ["type_ii units=20 failures=10", "type_i units=20 time=0.025"]
    assert figure(result, plan=2, method="mle", measure="mean").used < 12


def test_more_replications_extend_a_run(tmp_path, computed):
    run(METHODS, 12, out=tmp_path)
    (tmp_path / "estimates.csv").write_text("of the first 12")
    computed.clear()
    extended = run(METHODS, 24, out=tmp_path)
    run(METHODS, 24, out=tmp_path)
    assert computed == [(12, 16), (16, 24)]
    assert not (tmp_path / "estimates.csv").exists()
    assert_same(extended, run(METHODS, 24))
    with pytest.raises(jl.InputError, match="already has 24 replications"):
        run(METHODS, 12, out=tmp_path)


def test_an_interrupted_run_resumes(tmp_path, computed, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half a block")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", full_disk)
        with pytest.raises(OSError, match="No space"):
            run(out=tmp_path)
    assert [path.name for path in contents(tmp_path)] == ["study.json"]
    with pytest.raises(jl.InputError, match="has not finished"):
        jl.load_study(tmp_path)
    assert_same(run(out=tmp_path), run())


@pytest.mark.slow
def test_a_killed_run_resumes_with_the_same_results(tmp_path, computed):
    script = """
import sys, time
from jaxlife._runtime.machine import waiting
from jaxlife._studies.cell import Cell
from tests.studies.support import METHODS, run
def first_two(self, start, stop, original=Cell.run):
    if start > 8:
        with waiting():  # or the stalled blocks could hold every core that the first two need
            time.sleep(600)
    return original(self, start, stop)
Cell.block_size, Cell.run = lambda self: 8, first_two
run(METHODS, 40, out=sys.argv[1])
"""
    second = tmp_path / "replications" / "truth1-plan1" / "9-16.npz"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=ROOT) as process:
        try:
            while not second.exists():
                assert process.poll() is None
                time.sleep(0.05)
            with pytest.raises(jl.InputError, match="Another run is using"):
                run(METHODS, 40, out=tmp_path)
        finally:
            process.kill()
    resumed = run(METHODS, 40, out=tmp_path)
    assert sorted(computed) == [(16, 24), (24, 32), (32, 40)]
    assert_same(resumed, run(METHODS, 40), rtol=0)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with Folder(tmp_path).locked(), pytest.raises(jl.InputError, match="Another run is using"):
        run(out=tmp_path)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"key": 6}, "seed"),
        ({"level": 0.9}, "level"),
        ({"truth": {"rate": 2.0000000001}}, "truths"),
        ({"plans": jl.plans.type_ii(units=20, failures=11)}, "plans"),
        ({"methods": {**METHODS[2], "prior": "gamma(3,2.0000000001)"}}, "methods"),
        ({"true_model": jl.Model("rayleigh")}, "true_model"),
    ],
)
def test_another_study_never_overwrites(changes, name, tmp_path):
    run(METHODS[2], out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(jl.InputError, match=f"different study: it differs in {name}"):
        run(**{"methods": METHODS[2], **changes}, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_change_in_the_users_own_function_is_noticed(tmp_path):
    def shrunk(factor):
        return lambda sample: {"rate": factor * unbiased(sample)["rate"]}

    run(shrunk(0.9), out=tmp_path)
    run(shrunk(0.9), 30, out=tmp_path)
    with pytest.raises(jl.InputError, match="a function of your own"):
        run(shrunk(0.901), 40, out=tmp_path)


def test_a_change_in_the_users_own_prior_is_noticed():
    def probe(rate):
        prior = jl.priors.LogDensity(lambda x: -rate * x)
        options = {"of": None, "level": 0.95, "key": 0, "causes": None, "covariates": None}
        method = {"method": "bayes", "prior": prior}
        return study._probes(build_grid(MODEL, MODEL, {"rate": 2}, PLAN, method, **options)[0])[0]

    assert study._same_probe(probe(1.0), probe(1.0))
    assert not study._same_probe(probe(1.0), probe(1.01))


def test_other_library_versions_are_recorded(tmp_path, monkeypatch):
    old = run(out=tmp_path).versions
    monkeypatch.setattr(study, "current_versions", lambda: {**old, "jax": "99"})
    with pytest.warns(jl.InferenceWarning, match="other library versions"):
        new = run(replications=30, out=tmp_path).versions
    assert json.loads((tmp_path / "study.json").read_text())["versions"] == [old, new]


def test_generations_of_a_method_are_never_mixed_in_silence(tmp_path, monkeypatch):
    old = run(out=tmp_path).estimates()
    record = json.loads((tmp_path / "study.json").read_text())
    assert record.pop("generations") == {"streams": 1, "methods": {"mle": [1]}}
    (tmp_path / "study.json").write_text(json.dumps(record))  # as the first release wrote it
    assert "corrected" not in repr(run(out=tmp_path))

    monkeypatch.setattr(Method, "generation", lambda self, cell: 2)
    for count in (24, 30):
        with pytest.warns(jl.InferenceWarning, match="corrected the method 'mle'.*another folder"):
            new = run(replications=count, out=tmp_path).estimates()
        assert ("corrected" in repr(jl.load_study(tmp_path))) == (count == 30)
    assert new[new.replication <= 24].reset_index(drop=True).equals(old)
    assert "corrected" not in repr(run(out=tmp_path / "again"))

    monkeypatch.setattr(generations, "STREAMS", 2)
    with pytest.raises(jl.InputError, match="other random streams"):
        run(replications=40, out=tmp_path)


class Rayleigh(jl.Family):
    parameters = {"rate": "positive"}

    def cumulative_hazard(self, t, rate):
        return rate * t**2


@pytest.mark.slow
def test_the_first_release_searched_a_users_family_from_too_few_starts(tmp_path):
    run(model=jl.Model(Rayleigh), out=tmp_path)
    record = json.loads((tmp_path / "study.json").read_text())
    del record["generations"]
    (tmp_path / "study.json").write_text(json.dumps(record))
    with pytest.warns(jl.InferenceWarning, match="corrected the method 'mle'"):
        run(model=jl.Model(Rayleigh), replications=30, out=tmp_path)


def test_a_true_value_that_has_been_corrected_is_stored(tmp_path):
    run(out=tmp_path)
    record = json.loads((tmp_path / "study.json").read_text())
    record["cells"][0]["true"] = [3.0]
    (tmp_path / "study.json").write_text(json.dumps(record))
    assert run(out=tmp_path).table().equals(jl.load_study(tmp_path).table())


def test_someone_elses_files_are_left_alone(tmp_path):
    for name, message in (("results.csv", "would be overwritten"), ("study.json", "is damaged")):
        (tmp_path / name).write_text("mine")
        with pytest.raises(jl.InputError, match=message):
            run(out=tmp_path)
        assert (tmp_path / name).read_text() == "mine"
    with pytest.raises(jl.InputError, match="is a file"):
        run(out=tmp_path / "results.csv")
    with pytest.raises(jl.InputError, match="not a study's folder"):
        jl.load_study(tmp_path / "nothing")


@pytest.mark.parametrize("damage", ["empty", "cut", "pickled", "short", "array"])
def test_a_damaged_block_is_named_and_can_be_replaced(damage, tmp_path):
    first = run(out=tmp_path).table()
    (block,) = tmp_path.rglob("*.npz")
    with np.load(block) as file:
        arrays = dict(file)
    if damage == "pickled":
        np.savez(block, **{**arrays, "points1": np.array([Path()])})
    elif damage == "short":
        np.savez(block, **{**arrays, "points1": arrays["points1"][:1]})
    elif damage == "array":
        with open(block, "wb") as file:
            np.save(file, np.zeros(3))
    else:
        block.write_bytes(block.read_bytes()[: 0 if damage == "empty" else 500])
    with pytest.raises(jl.InputError, match=r"1-24\.npz is damaged"):
        jl.load_study(tmp_path)
    block.unlink()
    with pytest.raises(jl.InputError, match="1 to 24 of truth1-plan1 are missing"):
        jl.load_study(tmp_path)
    assert run(out=tmp_path).table().equals(first)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"version": 2}, "Upgrade jaxlife"), ({"cells": []}, "damaged"), ({"versions": 1}, "damaged")],
)
def test_a_record_that_cannot_be_read_is_refused(changes, message, tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "copy")
    record = json.loads((folder / "study.json").read_text())
    (folder / "study.json").write_text(json.dumps({**record, **changes}))
    with pytest.raises(jl.InputError, match=message):
        jl.load_study(folder)


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 9))), st.integers(1, 50))
def test_blocks_fill_exactly_what_is_missing(stored, count):
    memory, cell = store.Memory(), Folder(STORED).manifest().outline.cells[0]
    for start, length in stored:
        memory.put(cell, (start, start + length), [])
    have = {i for start, length in stored for i in range(start, start + length)}
    filled = [i for span in store.blocks(memory.gaps(cell, count), 8) for i in range(*span)]
    assert filled == sorted(set(range(count)) - have)


def test_labels_stay_text(tmp_path):
    label = "=1|<b>\\input{x}$_\r"
    result = run({"method": "mle", "label": label}, out=tmp_path)
    with open(tmp_path / "results.csv", newline="") as file:
        assert {row["method"] for row in csv.DictReader(file)} == {"'" + label}
    assert r"=1&#124;&#60;b&#62;\\input\{x\}&#36;\_\\r" in result.to_markdown()
    escaped = r"=1\textbar{}\textless{}b\textgreater{}\textbackslash{}input\{x\}\$\_"
    assert escaped in result.to_latex()
    assert tables._markdown_text("k[1,2] type_i ![a](b) _c_") == r"k[1,2] type_i ![a&#93;(b) \_c\_"
    assert "<b>\\" not in result._repr_html_()
    assert "\r" not in repr(result)
    assert set(jl.load_study(tmp_path).table()["method"]) == {label}


def test_tables_are_laid_out_by_truth_plan_and_parameter():
    result = jl.load_study(STORED)
    points, left_out = unwrap(result).paper_tables(["bias"])
    assert points.header == ["plan", "method", "estimator", "measure", "used", "rate[1,1]"]
    bias = figure(result, plan=1, method="mle", measure="bias")
    assert points.rows[0][1:] == [
        *("mle", "estimate", "bias", "12"),
        f"{bias.value:.2f} ({bias.mc_se:.2f})",
    ]
    assert [row[0] for row in points.rows].count("") == len(points.rows) - 2
    assert "without mle" in left_out.header
    with pytest.raises(jl.InputError, match="Unknown measure 'msd'"):
        result.to_latex(measures=["msd"])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.02561, 0.00101, "2.0256 (0.0010)"),
        (217.3, 92.1, "217 (92)"),
        (1.8e84, 1.7e84, "1.8e+84 (1.7e+84)"),
        (1.23456e-9, 1.2e-12, "1.2346e-09 (1.2e-12)"),
        (1.0, 0.0, "1 (0)"),
        (np.inf, np.nan, "inf"),
        (np.nan, np.nan, "-"),
    ],
)
def test_a_figure_is_rounded_to_its_error(value, error, text):
    assert tables.figure_text(value, error) == text
