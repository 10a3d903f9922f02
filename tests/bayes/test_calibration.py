"""Simulation-based calibration: a truth drawn from the prior has a uniform rank among the draws."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._bayes import run
from jaxlife._bayes.density import Density
from jaxlife._numerics import random
from jaxlife._numerics.arrays import take
from jaxlife._sample.sample import Observed
from jaxlife._simulation.schedule import schedule_of
from jaxlife._simulation.simulator import simulate_batch

pytestmark = pytest.mark.filterwarnings("ignore:Of .* posteriors")

PLAN = jl.plans.hybrid_i(units=(8, 8), failures=11, time=0.7)
LABELS = ("1", "2")
LAWS = {
    "gamma(4,2)": stats.gamma(4, scale=1 / 2),
    "gamma(2,2)": stats.gamma(2, scale=1 / 2),
    "uniform(0.5,3)": stats.uniform(0.5, 2.5),
    "lognormal(0,0.6)": stats.lognorm(0.6),
}
BURR = {
    "c[1]": "gamma(4,2)",
    "k[1,1]": "gamma(2,2)",
    "k[1,2]": "gamma(4,2)",
    "c[2]": "uniform(0.5,3)",
    "k[2,1]": "gamma(2,2)",
    "k[2,2]": "lognormal(0,0.6)",
}
RAYLEIGH = {f"rate[{line},{cause}]": "gamma(2,2)" for line in LABELS for cause in LABELS}
MODELS = {
    "burr12": (jl.Model("burr12", by={"c": "line"}), BURR),
    "rayleigh": (jl.Model("rayleigh"), RAYLEIGH),
}


@functools.cache
def drawn_from_the_prior(family):
    model, prior = MODELS[family]
    layout, generator = unwrap(model).layout(LABELS, LABELS, ()), np.random.default_rng(0)
    truths = np.stack([LAWS[prior[str(label)]].rvs(800, generator) for label in layout.labels], 1)

    @jax.jit
    @jax.vmap
    def simulate(theta, seed):
        return take(simulate_batch(layout, schedule_of(PLAN, {}), theta, seed[None]), 0)

    return truths, simulate(np.log(truths), random.fold(random.seed_of(0), np.arange(800)))


def least_p_value(family, sampler, count):
    """Of uniformity, for each parameter's rank and for its distance from the middle rank."""
    truths, rows = take(jax.device_get(drawn_from_the_prior(family)), slice(count))
    model, prior = MODELS[family]
    batch = jl.Sample(Observed(rows), LABELS, LABELS, PLAN)
    post = jl.posterior(model, batch, prior, sampler=sampler, draws=400, key=1)
    draws = post._chains()[:, :, ::5].reshape(count, -1, truths.shape[1])
    ranks = (draws < truths[:, None]).sum(1) + np.random.default_rng(1).random(truths.shape)
    shares = ranks / (draws.shape[1] + 1)
    return stats.kstest(np.c_[shares, np.abs(2 * shares - 1)], "uniform").pvalue.min()


@pytest.mark.parametrize(
    ("family", "sampler", "count"),
    [
        pytest.param("rayleigh", "exact", 800, marks=pytest.mark.slow),
        pytest.param("burr12", "independence", 800, marks=pytest.mark.slow),
        pytest.param("burr12", "gibbs", 800, marks=pytest.mark.slow),
        pytest.param("burr12", "metropolis", 800, marks=pytest.mark.slow),
        pytest.param("burr12", "nuts", 160, marks=pytest.mark.exhaustive),
    ],
)
def test_ranks_are_uniform(family, sampler, count):
    assert least_p_value(family, sampler, count) > 0.01 / 12


@pytest.mark.slow
def test_the_check_fails_without_the_jacobian(monkeypatch):
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Careless(Density):
        def log_jacobian(self, u):
            return jnp.zeros_like(u)

    monkeypatch.setattr(run, "Density", Careless)
    assert least_p_value("burr12", "independence", 160) < 1e-6
