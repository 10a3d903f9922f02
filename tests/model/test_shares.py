"""The chance of each cause within an interval, where the hazards differ widely."""

import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxlife as jl


def chance(cause, hazards, levels, cuts):
    def density(t):
        return hazards[cause](t) * mp.exp(before - sum(level(t) for level in levels))

    before = sum(level(cuts[0]) for level in levels)  # mpmath's tolerance is absolute
    return float(mp.log(mp.quad(density, cuts)) - before)


def one_failure(lower, upper, cause):
    table = {"time": [lower], "time_upper": [upper], "cause": [cause]}
    return jl.read(table, causes=["a", "b"])


@pytest.mark.parametrize(
    ("shapes", "scales", "ends", "error"),
    [
        ((1.0, 2.5), (2.0, 1.2), (0.0, 0.3), 1e-12),
        ((0.3, 4.0), (2.0, 1.2), (0.0, 3.0), 1e-6),
        ((0.5, 150.0), (2.0, 1.0), (0.2, 2.0), 1e-5),  # the second takes over abruptly
        ((1.0, 2.0), (1.0, 1.5), (20.0, 30.0), 1e-10),
        ((1.0, 6.0), (1.0, 1.5), (1e-4, 2e-4), 1e-10),  # the second is very rare
    ],
)
def test_two_weibull_causes(shapes, scales, ends, error):
    pairs = list(zip(shapes, scales, strict=True))
    levels = [lambda t, c=c, s=s: (t / s) ** c for c, s in pairs]
    hazards = [lambda t, c=c, s=s: c / t * (t / s) ** c for c, s in pairs]
    cuts = np.unique(np.clip([*np.linspace(*ends, 60), *np.linspace(0.9, 1.1, 21)], *ends))
    params = {"shape": [list(shapes)], "scale": [list(scales)]}
    for number, cause in enumerate("ab"):
        found = jl.Model("weibull").log_likelihood(params, one_failure(*ends, cause))
        with mp.workdps(60 if shapes[0] < 0.5 else 20):
            assert found == pytest.approx(chance(number, hazards, levels, cuts), abs=error)


class Delayed(jl.Family):
    """No failure before the time `wait`, and an infinite hazard just after it."""

    parameters = {"rate": "positive", "wait": "positive"}

    def cumulative_hazard(self, t, rate, wait):
        return rate * jnp.where(t > wait, jnp.sqrt(jnp.where(t > wait, t - wait, 1.0)), 0.0)


def test_a_cause_that_sets_in_inside_the_interval():
    waits = (0.1, 0.6)
    levels = [lambda t, w=w: mp.sqrt(max(t - w, 0)) for w in waits]
    hazards = [lambda t, w=w: 0.5 / mp.sqrt(t - w) if t > w else 0 for w in waits]
    params = {"rate": 1.0, "wait": [list(waits)]}
    for number, cause in enumerate("ab"):
        found = jl.Model(Delayed).log_likelihood(params, one_failure(0.3, 1.0, cause))
        assert found == pytest.approx(chance(number, hazards, levels, [0.3, 0.6, 1]), abs=1e-6)
