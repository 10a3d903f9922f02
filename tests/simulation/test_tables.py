"""A table of the inverse gives the lives that the inverse itself does."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife._numerics import interpolation

PLANS = jl.plans.type_i(40, time=1e6), jl.plans.progressive_ii(40, "1*10,0*20")


class Kinked(jl.Family):
    """The hazard jumps from `rate` to three times as much at the time 0.7."""

    parameters = {"rate": "positive"}

    def cumulative_hazard(self, t, rate):
        return rate * (t + 2 * jnp.maximum(t - 0.7, 0))


def lives(family, truth, plan):
    table = jl.simulate(jl.Model(family), truth, plan, replications=300).table()
    return table.sort_values(["replication", "time"]).time.to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("plan", PLANS, ids=["drawn", "walked"])
def test_lives_are_the_quantiles_at_unit_exponentials(plan):
    levels = lives("exponential", {"rate": 1.0}, plan)
    kinked = np.where(levels < 0.7, levels, (levels + 1.4) / 3)
    np.testing.assert_allclose(lives(Kinked, {"rate": 1.0}, plan), kinked, rtol=1e-11)
    for shape in (0.2, 2.0, 300.0):
        law = stats.gamma(shape)
        true = np.where(levels < 1, law.ppf(-np.expm1(-levels)), law.isf(np.exp(-levels)))
        found = lives("gamma", {"shape": shape, "rate": 1.0}, plan)
        np.testing.assert_allclose(found, true, rtol=1e-11)


def test_a_piece_with_a_kink_says_so():
    def function(x):
        return np.sin(x) + 1e-6 * np.maximum(x - 5.1, 0)

    x = np.linspace(-1, 23, 2001)
    pieces = interpolation.interpolate(jnp.asarray(function(interpolation.GRID)))
    found = np.asarray(interpolation.evaluate(pieces, jnp.asarray(x)))
    unknown = np.isnan(found)
    assert unknown[(x < 0) | (abs(x - 5.1) < 0.05) | (x > 22.5)].all()
    assert unknown.mean() < 0.1
    np.testing.assert_allclose(found[~unknown], function(x[~unknown]), atol=1e-13, rtol=0)
