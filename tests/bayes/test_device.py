"""A study's posteriors stay on the device, and do not depend on its shapes.

That needs no GPU, and does not prove that they run on one.
"""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._bayes import batch
from jaxlife._bayes.run import Sampling
from jaxlife._priors.bind import bind
from jaxlife._quantities.target import Target
from jaxlife._runtime import batches, machine
from jaxlife._simulation.schedule import schedule_of
from jaxlife._simulation.simulate import simulate_launch
from tests.runtime.test_export import BURR, PLANS, SHARED, host_calls

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")

RAYLEIGH = jl.Model("rayleigh"), {"rate": [[1, 2], [1, 0.5]]}
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("model", "plan", "prior", "sampler"),
    [
        (BURR, "drawn", "gamma(1,1)", "independence"),
        (RAYLEIGH, "drawn", "gamma(1,1)", "exact"),
        pytest.param(SHARED, "inspected", "log_flat", "independence", marks=SLOW),
        pytest.param(BURR, "drawn", "gamma(1,1)", "gibbs", marks=SLOW),
        pytest.param(SHARED, "drawn", "lognormal(0,1)", "nuts", marks=SLOW),
    ],
)
def test_a_block_lowers_for_cuda_from_its_seeds_to_its_summaries(
    model, plan, prior, sampler, monkeypatch
):
    monkeypatch.setattr(machine, "shapes", lambda: machine.ACCELERATOR)
    layout, theta = unwrap(model[0]).for_truth(model[1], 2)
    sampling = Sampling(layout, bind(prior, layout), plan == "inspected", sampler, 200)
    targets = Target.of(layout), Target.of(layout, jl.quantities.reliability(0.5))
    request, count = batch.Request(targets, 0.9, (2.0,), (1.0,)), np.int64(50)
    collapsed = np.count_nonzero(sampling.density.collapsed)
    laws = batch.Standard(np.ones((64, collapsed, 4, 50)), np.ones((64, 4 * sampling.is_exact, 5)))

    @jax.jit
    def block(schedule, seeds, laws):
        rows = simulate_launch(layout, schedule, theta, seeds, count)[0]
        explored = batch.explore(sampling, rows, seeds, count)
        return batch.conclude(sampling, request, explored, laws, count)._asdict()

    arguments = schedule_of(PLANS[plan]), np.zeros(64, np.uint64), laws
    assert not host_calls(block, *arguments)
    summary = block.eval_shape(*arguments)
    assert summary["points"].shape == (64, 4, layout.size + 2)
    assert summary["limits"].shape == (64, 2, 2, layout.size + 2)


@pytest.fixture
def widths(monkeypatch):
    """The samples, padding included, in each launch of posteriors."""
    found, sweep = [], batches.sweep

    def recorded(start, items, size):
        def counted(part, count):
            found.append(len(jax.tree.leaves(part)[0]))
            return start(part, count)

        return sweep(counted, items, size)

    monkeypatch.setattr(batches, "sweep", recorded)
    return found


@pytest.mark.slow
def test_an_accelerators_shapes_give_a_study_the_same_results(monkeypatch, widths):
    def estimates():
        method = {"method": "bayes", "prior": "gamma(2,1)", "linex": 2, "entropy": 1, "draws": 404}
        model, plan = jl.Model("weibull_rate"), jl.plans.type_ii(12, 8)
        return jl.study(model, {"shape": 2, "rate": 1}, plan, [method], replications=2).estimates()

    expected = estimates()
    monkeypatch.setattr(machine, "shapes", lambda: machine.ACCELERATOR)
    widths.clear()
    pd.testing.assert_frame_equal(estimates(), expected, rtol=1e-8)
    assert max(widths) == 8


@pytest.mark.exhaustive
def test_an_accelerators_shapes_give_a_batch_the_same_draws(monkeypatch, widths):
    model = jl.Model("weibull_rate")
    two = jl.simulate(model, {"shape": 2, "rate": 1}, jl.plans.type_ii(12, 8), replications=2)
    expected = jl.posterior(model, two, "gamma(2,1)").draws()
    monkeypatch.setattr(machine, "shapes", lambda: machine.ACCELERATOR)
    widths.clear()
    for name, draws in jl.posterior(model, two, "gamma(2,1)").draws().items():
        np.testing.assert_allclose(draws, expected[name], rtol=1e-8)
    assert max(widths) == 8


def test_new_numbers_compile_no_new_summary(compilations):
    def study(prior, a, level):
        method = {"method": "bayes", "prior": prior, "linex": a}
        model, plan = jl.Model("exponential"), jl.plans.type_ii(10, 5)
        jl.study(model, {"rate": 1}, plan, [method], replications=3, level=level)

    study("gamma(2,1)", 1, 0.95)
    compilations.clear()
    study("gamma(0.1,3)", -0.5, 0.8)
    assert not compilations
