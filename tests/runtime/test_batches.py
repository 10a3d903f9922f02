"""Padding, tiles and queues give each item its own result."""

import os
import signal
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife._runtime import batches, loops, machine, programs


def doubled(factor, x):
    return factor * x


@given(st.integers(1, 3000))
def test_each_item_gets_its_own_result(count):
    found = batches.each(doubled, 2.0, over=(np.arange(count),), numbers=200, quick=True)
    assert found.tolist() == list(range(0, 2 * count, 2))


@jax.jit
def count_up(goals):
    def step(goals, state):
        return state.at[0].add(state[0] < goals)

    start = jnp.stack([jnp.zeros_like(goals), goals])
    return loops.until_done(step, lambda x: x[0] >= x[1], goals, start, 8)[0]


@given(st.lists(st.integers(0, 3) | st.just(200), min_size=37, max_size=37))
def test_a_queue_finishes_every_item(goals):
    assert count_up(np.array(goals)).tolist() == goals


def test_no_item_waits_for_the_slowest():
    """With one slow item in each tile's worth, waiting would take 8 times 100 steps."""
    steps, goals = [], np.resize([100, 1, 1, 1, 1, 1, 1, 1], 64)

    def step(goals, state):
        jax.debug.callback(lambda: steps.append(1))
        return state.at[0].add(state[0] < goals)

    start = jnp.stack([0 * goals, goals])
    jax.block_until_ready(loops.until_done(step, lambda x: x[0] >= x[1], goals, start, 8))
    jax.effects_barrier()
    assert 100 <= len(steps) < 160


@jax.jit
def squares_where(wanted):
    return loops.map_wanted(jnp.square, jnp.arange(37), wanted, 8)


@given(st.lists(st.booleans(), min_size=37, max_size=37))
def test_only_the_wanted_items_are_mapped(wanted):
    assert np.array(squares_where(np.array(wanted)))[wanted].tolist() == [
        index**2 for index in np.flatnonzero(wanted)
    ]


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "max 100000\n"}, np.inf),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, np.inf),
        ({}, np.inf),
    ],
)
def test_a_containers_quota_is_read(files, cores, tmp_path):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert machine._quota(tmp_path) == cores


@pytest.mark.parametrize(("quota", "cores"), [(3, 3), (np.inf, 64), (100, 64)])
def test_the_cores_stay_within_the_quota(quota, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_quota", lambda: quota)
    assert machine.core_count() == cores


def long_sines(x):
    return jax.lax.fori_loop(0, 30_000, lambda _, x: jnp.sin(x) + 1, x)


@pytest.mark.slow
@pytest.mark.parametrize("wait", [programs.fetch, batches.ordered])
def test_ctrl_c_does_not_wait_for_a_launch_to_end(wait):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    launched = programs.launch(long_sines, np.ones(4096))
    timer = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT))
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            wait(launched)
        assert not launched.is_ready()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, usual)
        launched.block_until_ready()


@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
@pytest.mark.parametrize("family", ["weibull_rate", "lomax"])
def test_the_host_the_device_and_an_accelerators_shapes_agree(family, monkeypatch):
    """Among the samples are some without failures, and some whose likelihood has no peak."""
    model, plan = jl.Model(family), jl.plans.type_i((6, 6), time=0.4)
    batch = jl.simulate(model, dict.fromkeys(model.by, 1.0), plan, replications=300)
    on_host = jl.fit(model, batch)
    assert {"converged", "no_mle"} == set(on_host.status)
    monkeypatch.setattr(batches, "_SMALL", 0)
    for shapes in (machine.CPU, machine.ACCELERATOR):
        monkeypatch.setattr(machine, "CPU", shapes)
        fit = jl.fit(model, batch)
        np.testing.assert_array_equal(fit.status, on_host.status)
        np.testing.assert_allclose(fit.params["shape"], on_host.params["shape"], rtol=1e-6)


def test_a_thread_that_waits_lends_its_core_and_no_more(monkeypatch):
    monkeypatch.setattr(machine, "core_count", lambda: 2)
    third, busy, most = threading.Event(), [], []

    def work(item):
        if item == 2:
            third.set()
        with machine.waiting():
            came = third.wait(20)
        busy.append(item)
        time.sleep(0.01)
        most.append(len(busy))
        busy.remove(item)
        return item, came

    assert list(machine.in_parallel(work, range(12))) == [(item, True) for item in range(12)]
    assert max(most) <= 2
