"""The same results from any batches, cores, devices and clusters."""

import os
import signal
import subprocess
import sys
import threading

import pytest

import jaxlife as jl
from jaxlife._runtime import machine, programs
from jaxlife._studies import workers
from jaxlife._studies.cell import Cell
from jaxlife._studies.folder import Folder
from tests.studies.support import METHODS, TOML, assert_same, rows, run, unbiased
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*a few extreme replications")


@pytest.mark.parametrize(("block", "cores"), [(1, 3), (7, 1)])
def test_blocks_and_cores_change_nothing(block, cores, monkeypatch):
    expected = run([*METHODS, unbiased])
    monkeypatch.setattr(Cell, "block_size", lambda self: block)
    monkeypatch.setattr(machine, "core_count", lambda: cores)
    assert_same(run([*METHODS, unbiased]), expected)


@pytest.mark.slow
def test_the_width_of_a_batch_changes_nothing(monkeypatch):
    expected = run(METHODS[:2])
    monkeypatch.setattr(machine, "CPU", machine.CPU._replace(tile_items=4, launch_items=16))
    assert_same(run(METHODS[:2]), expected)


@pytest.mark.slow
def test_chains_agree_across_blocks(monkeypatch):
    method = {"method": "bayes", "prior": "lognormal(0,1)"}
    whole = run(method).table()
    monkeypatch.setattr(Cell, "block_size", lambda self: 5)
    parts = run(method).table()
    means = [rows(table, measure="mean") for table in (whole, parts)]
    # A posterior mean from over 400 effective draws errs by under a 20th of the sampling spread.
    assert (abs(means[0]["value"] - means[1]["value"]) < 4 * means[0]["mc_se"] / 14).all()


def test_the_progress_bar_counts_replications(capsys):
    run(progress=True)
    assert "0/24" in capsys.readouterr().err


@pytest.mark.slow
def test_several_devices_change_nothing(tmp_path):
    script = """
import sys, jax
jax.config.update("jax_num_cpu_devices", 3)
from jaxlife._studies.cell import Cell
from tests.studies.support import METHODS, run
seen, original = set(), Cell.run
Cell.block_size = lambda self: 4
Cell.run = lambda self, *span: seen.add(jax.device_put(0).device) or original(self, *span)
run(METHODS, out=sys.argv[1])
assert len(seen) == 3, seen
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], cwd=ROOT, check=True)
    assert_same(jl.load_study(tmp_path), run(METHODS))


@pytest.fixture
def client(monkeypatch):
    """Two worker processes on loopback, which start in 32-bit mode as a real cluster's do."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    monkeypatch.setattr(Cell, "block_size", lambda self: 2)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_changes_nothing(client, tmp_path, monkeypatch, command):
    methods = [*METHODS, lambda sample: unbiased(sample)]
    pids, stored, original = set(client.run(os.getpid).values()), [], Folder.put

    def put(self, cell, span, outcomes):
        stored.append(span)
        if len(stored) == 3:  # most blocks are still to come, and both workers hold some
            os.kill(min(pids), signal.SIGKILL)
        original(self, cell, span, outcomes)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "put", put)
        result = run(methods, 80, client=client, out=tmp_path / "python")
    assert len(stored) == 40
    assert min(pids) not in client.run(os.getpid).values()
    assert_same(result, run(methods, 80))

    (tmp_path / "study.toml").write_text(TOML)
    words = ("--out", tmp_path / "command", "--scheduler", client.scheduler.address)
    with monkeypatch.context() as patch:
        patch.setattr(Cell, "run", None)  # so that only the workers can
        assert command("study", tmp_path / "study.toml", *words)[0] == 0
    assert_same(jl.load_study(tmp_path / "command"), run(METHODS))


@pytest.mark.slow
def test_a_dask_client_that_is_not_the_default(client):
    assert run(replications=8, client=client).table().used.max() == 8


FACTOR = 1.0


def scaled(sample):
    return {"rate": FACTOR * unbiased(sample)["rate"]}


@pytest.mark.slow
def test_workers_get_a_global_as_it_is_now(client, monkeypatch):
    """They could import this module, but would find the number that it started with."""
    plain = run(unbiased, 8).estimates().estimate
    for factor in (2.0, 3.0):
        monkeypatch.setitem(globals(), "FACTOR", factor)
        found = run(scaled, 8, client=client).estimates().estimate
        assert list(found) == pytest.approx(list(factor * plain))


@pytest.mark.slow
def test_a_block_outlives_many_workers(client, tmp_path, monkeypatch):
    """By itself Dask gives a task up when a fourth worker has died under it."""
    original = workers._run_on_worker

    def fatal(*arguments, folder=tmp_path):
        if len(os.listdir(folder)) < 5:
            (folder / str(os.getpid())).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return original(*arguments)

    monkeypatch.setattr(workers, "_run_on_worker", fatal)
    assert_same(run(replications=2, client=client), run(replications=2))
    assert len(os.listdir(tmp_path)) == 5


@pytest.mark.slow
def test_a_lost_scheduler_and_a_closed_client_are_named(client, tmp_path, monkeypatch):
    original = Folder.put

    def put(self, *block):
        original(self, *block)
        client.close()  # a scheduler that dies would cost a minute of attempts to reach it

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "put", put)
        with pytest.raises(jl.InputError, match="scheduler was lost"):
            run(replications=80, client=client, out=tmp_path)
    assert_same(run(replications=80, out=tmp_path), run(replications=80))
    with pytest.raises(jl.InputError, match="client is closed"):
        run(client=client)


def test_a_worker_with_another_jax_is_refused():
    with pytest.raises(jl.InputError, match=r"runs under jaxlife 0\.1 with JAX 0\.4"):
        workers._run_on_worker("jaxlife 0.1 with JAX 0.4", b"", (0, (0, 1)))


def test_ctrl_c_says_how_to_resume(tmp_path, monkeypatch, command):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Cell, "run", interrupt)
    (tmp_path / "study.toml").write_text(TOML)
    status, _, said = command("study", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert status == 130
    assert "Run the study again to resume it" in said
    with pytest.raises(KeyboardInterrupt, match="Nothing was kept"):
        run()


def test_abandoned_work_ends_at_its_next_launch(monkeypatch):
    monkeypatch.setattr(machine, "core_count", lambda: 2)
    began, ended = threading.Event(), threading.Event()

    def work(endless):
        if not endless:
            return began.wait()
        try:
            while True:
                began.set()
                programs.launch(abs, 1.0)
        finally:
            ended.set()

    results = machine.in_parallel(work, [False, True])
    assert next(results)
    results.close()
    assert ended.wait(60)
