"""The likelihood's derivatives in the ends of an interval, where hazards are not proportional."""

import jax
import numpy as np
import pytest
from scipy import integrate

import jaxlife as jl

MODEL = jl.Model({"surge": "exponential", "wear": "weibull"})
TRUTH = {"rate": [0.3, np.nan], "shape": [np.nan, 2], "scale": [np.nan, 1.2]}


@pytest.mark.slow
def test_each_end_moves_the_chance_of_a_cause_by_its_density():
    def density(t):
        return 2 * t / 1.2**2 * np.exp(-0.3 * t - (t / 1.2) ** 2)

    rows = {"time": [0.4], "time_upper": [0.9], "cause": ["wear"]}
    leaves, tree = jax.tree.flatten(jl.read(rows, causes=["surge", "wear"]))

    def log_likelihood(ends):
        moved = [x + ends[0] * (x == 0.4) + ends[1] * (x == 0.9) for x in leaves]
        return MODEL.log_likelihood(TRUTH, tree.unflatten(moved))

    true = np.array([-density(0.4), density(0.9)]) / integrate.quad(density, 0.4, 0.9)[0]
    np.testing.assert_allclose(jax.jacfwd(log_likelihood)(np.zeros(2)), true, rtol=1e-8)


@pytest.mark.exhaustive
def test_the_derivative_in_the_start_of_an_interval():
    plan = jl.plans.progressive_interval(120, times=[0.3, 0.6, 1], removals=[5, 5])
    sample = jl.simulate(MODEL, TRUTH, plan, key=3)
    fit, table = jl.fit(MODEL, sample), sample.table()
    refit = jl.estimator(fit)
    row = np.flatnonzero((table.time_upper > table.time) & (table.time > 0))[0]
    step = 1e-4 * (np.arange(len(table)) == row)
    later, earlier = (refit(refit.times + sign * step)["shape"][0, 1] for sign in (1, -1))
    slope = (later - earlier) / 2e-4
    assert jl.influence(fit).time["shape"][row, 0, 1] == pytest.approx(float(slope), rel=1e-3)
