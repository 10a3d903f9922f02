"""The kernels of a study lower for CUDA, and never call back to the host.

That needs no GPU, and does not prove that they run on one.
"""

import re

import jax
import numpy as np
import pytest

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._fitting.search import Search, maximise
from jaxlife._intervals import bootstrap_limits as formulas
from jaxlife._runtime import machine, programs
from jaxlife._simulation.schedule import schedule_of
from jaxlife._simulation.simulate import simulate_launch
from jaxlife._studies import likelihood_methods

BURR = jl.Model("burr12", by={"c": "line"}), {"c": [2, 1.2], "k": [[1.3, 1.8], [2, 2]]}
SHARED = jl.Model("weibull", by={"shape": "none"}), {"shape": 2, "scale": [1, 2]}
PLANS = {
    "drawn": jl.plans.hybrid_i(units=(8, 8), failures=10, time=0.8),
    "walked": jl.plans.progressive_ii(units=(8, 8), removals="1*8"),
    "binomial": jl.plans.binomial_progressive(units=(8, 8), failures=6, probability=0.2),
    "inspected": jl.plans.progressive_interval(units=(8, 8), times=[0.5, 1], removals=[2]),
}
SEEDS = np.zeros(256, np.uint64)


def host_calls(kernel, *arguments):
    """What the CUDA program would ask of Python or of the CPU."""
    text = jax.export.export(jax.jit(kernel), platforms=["cuda"])(*arguments).mlir_module()
    assert "f32" not in text
    custom = re.findall(r"custom_call @(\w+)", text)
    on_host = [name for name in custom if re.search("callback|python|lapack", name)]
    return on_host + re.findall(r"stablehlo\.(?:infeed|outfeed|send|recv)", text)


def simulation(model, plan):
    layout, theta = unwrap(model[0]).for_truth(model[1], 2)

    def kernel(schedule, theta, seeds):
        return simulate_launch(layout, schedule, theta, seeds, 200)[0]

    return layout, kernel, (schedule_of(PLANS[plan]), theta, SEEDS)


def test_a_callback_would_be_found():
    def kernel(x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), float), x)

    assert not host_calls(jax.numpy.sin, 1.0)
    with pytest.raises((NotImplementedError, ValueError)):  # export itself refuses it
        host_calls(kernel, 1.0)


@pytest.mark.parametrize("plan", PLANS)
def test_simulation(plan):
    _, kernel, arguments = simulation(BURR, plan)
    assert not host_calls(kernel, *arguments)


@pytest.mark.parametrize(("model", "plan"), [(BURR, "drawn"), (SHARED, "inspected")])
def test_fit_and_bootstrap(model, plan):
    """A bootstrap is the simulator followed by the fit, from the estimate or from new starts."""
    layout, simulate, arguments = simulation(model, plan)

    def kernel(search, schedule, theta, seeds):
        rows = simulate(schedule, theta, seeds)
        start = jax.numpy.broadcast_to(theta, (*seeds.shape, layout.size))
        return maximise(layout, search, rows, start, start < np.inf, 200)

    assert not host_calls(kernel, Search(), *arguments)


@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_block_with_its_nested_bootstrap(monkeypatch):
    """Every program of such a study lowers, and no resample returns to the host."""
    returned, fetch = [], likelihood_methods.fetch
    monkeypatch.setattr(machine, "CPU", machine.ACCELERATOR)
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(likelihood_methods, "fetch", lambda x: returned.append(x) or fetch(x))
    methods = ["mle", {"method": "bootstrap", "replications": 400}]
    jl.study(*BURR, jl.plans.type_i((8, 8), 0.8), methods, replications=8)
    assert max(np.size(x) for x in jax.tree.leaves(returned)) <= 8 * 6 * 2 * len(formulas.METHODS)
    kernels = {key[0].__name__ for key in programs._programs}
    assert {"_replayed", "_spread", "_sort", "_limits"} <= kernels
    for key, program in programs._programs.items():
        assert not host_calls(program.traceable(), *(jax.ShapeDtypeStruct(*x) for x in key[3]))
