"""With an accelerator's shapes on the CPU: the same results, little padding and few launches."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from benchmarks import gpu
from jaxlife._fitting import replay
from jaxlife._runtime import batches, machine, programs
from jaxlife._studies import likelihood_methods
from tests.studies.support import METHODS, MODEL, PLAN, assert_same, run
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*a few extreme replications")


@contextlib.contextmanager
def accelerator():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "CPU", machine.ACCELERATOR)
        yield


def test_a_study_gives_the_same_results():
    of = ["parameters", jl.quantities.quantile(0.1)]
    expected = run(METHODS[:2], of=of)
    with accelerator():
        assert_same(run(METHODS[:2], of=of), expected)


def test_the_gpu_check_passes_the_same_results_and_fails_others(monkeypatch, capsys):
    monkeypatch.setattr(machine, "CPU", machine.CPU)  # which the command changes
    monkeypatch.setattr(gpu, "STUDIES", {"MLE": ((MODEL, {"rate": 2.0}, PLAN), "mle", 24)})
    monkeypatch.setattr(sys, "argv", ["gpu", "--rehearse", "--scale", "1"])
    gpu.main()
    assert "100.00%" in capsys.readouterr().out
    monkeypatch.setattr(gpu, "run", lambda *_: (1.0, np.array([1 + 1e-5 * machine.CPU.sorts])))
    monkeypatch.setattr(machine, "CPU", machine.CPU._replace(sorts=False))
    with pytest.raises(SystemExit, match="disagrees"):
        gpu.main()


@given(st.integers(1, 5000), st.integers(1, 200_000), st.sampled_from([8, 160, 20_000]))
def test_padding_is_a_quarter_or_a_few_samples(sets, items, numbers):
    with accelerator():
        packing = batches.packing(sets, items, numbers)
    real = min(sets, packing.sets) * items
    assert packing.counts(min(sets, packing.sets), items).sum() == real
    assert packing.rows * packing.size <= max(1.25 * real, real + 7)


@given(st.integers(1, 20_000))
def test_so_it_is_in_a_sweep(count):
    sizes = []
    with accelerator():
        found = batches.sweep(lambda x, _: sizes.append(len(x)) or x, np.arange(count), 4096)
    assert found.tolist() == list(range(count))
    assert sum(sizes) <= max(1.25 * count, count + 7)


@pytest.mark.slow
def test_launches_follow_the_work_and_not_the_replications(monkeypatch):
    launched = []

    def counted(*arguments, **options):
        launched.append(arguments[0])
        return programs.launch(*arguments, **options)

    for module in (replay, likelihood_methods, batches):
        monkeypatch.setattr(module, "launch", counted)

    def launches(replications, resamples):
        launched.clear()
        with accelerator():
            run({"method": "bootstrap", "replications": resamples}, replications)
        return len(launched)

    assert launches(400, 40) == launches(8, 2000) < 12


def test_the_host_starts_a_launch_before_it_waits_for_the_last(monkeypatch):
    events = []
    monkeypatch.setattr(batches, "fetch", lambda x: events.append("wait") or x)
    batches.sweep(lambda x, _: events.append("start") or x, np.arange(24), 8)
    assert events == ["start", "start", "wait", "start", "wait", "wait"]


@pytest.mark.slow
def test_the_default_device_is_respected():
    script = """
import jax
jax.config.update("jax_num_cpu_devices", 2)
from jaxlife._runtime import programs
from tests.studies.support import METHODS, run
with jax.default_device(jax.devices()[1]):
    run(METHODS, 300)
assert {key[-1] for key in programs._programs} == {1}
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
