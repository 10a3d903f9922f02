"""A sweep that takes failures by their density finds what SciPy's densities say."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammainc, gammaincc
from scipy import stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._families.law import Law
from jaxlife._fitting.replay import Replay
from jaxlife._numerics import random
from jaxlife._simulation.schedule import schedule_of


def own(given_by, formula):
    members = {given_by: lambda _, t, a, b: formula(t, a, b)}
    return type("Own", (jl.Family,), {"parameters": {"a": "positive", "b": "positive"}, **members})


def nakagami(a, b):
    return stats.nakagami(a, scale=np.sqrt(a / b))


NAKAGAMI = own("cumulative_hazard", lambda t, a, b: -jnp.log(gammaincc(a, b * t**2)))
LAWS = {
    "lognormal": ({"mu": 0.2, "sigma": 0.7}, lambda mu, s: stats.lognorm(s, scale=np.exp(mu))),
    "gamma": ({"shape": 9.0, "rate": 7.0}, lambda a, rate: stats.gamma(a, scale=1 / rate)),
    "inverse_weibull": ({"shape": 2.0, "scale": 1.0}, lambda c, s: stats.invweibull(c, scale=s)),
    "generalized_exponential": (
        {"shape": 2.0, "rate": 1.0},
        lambda a, rate: stats.exponweib(a, 1, scale=1 / rate),
    ),
    "exponentiated_weibull": (
        {"shape": 1.5, "scale": 1.0, "power": 1.5},
        lambda c, s, a: stats.exponweib(a, c, scale=s),
    ),
    NAKAGAMI: ({"a": 2.0, "b": 1.5}, nakagami),
}
PLANS = {
    "stopped": jl.plans.hybrid_i(40, failures=30, time=1.5),
    "at_failures": jl.plans.progressive_hybrid_i(40, "2,0,3,0*10,1,0*17,2", time=1.5),
    "at_times": jl.plans.progressive_i(40, times=[0.5, 1, 1.5], removals=[3, 4]),
}
CASES = [
    *(("lognormal", plan) for plan in PLANS),
    *((family, "stopped") for family in list(LAWS)[1:]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "plan"), CASES)
def test_the_height_of_each_peak(family, plan):
    (truth, law), model, plan = LAWS[family], jl.Model(family), PLANS[plan]
    layout, theta = unwrap(model).for_truth(truth, 1)
    replay = Replay(layout, layout, schedule_of(plan))
    assert layout.has_densities()
    assert replay.schedule.survivor_rows()
    found = replay.fits(theta, random.fold(random.seed_of(0), np.arange(20)))
    table = jl.simulate(model, truth, plan, replications=20).table()
    assert found.converged().sum() > 10
    for (_, rows), at, value, good in zip(
        table.groupby("replication"),
        found.theta,
        found.log_likelihood,
        found.converged(),
        strict=True,
    ):
        if good:
            fitted = law(*layout.natural(at))
            logs = np.where(rows.status, fitted.logpdf(rows.time), fitted.logsf(rows.time))
            assert value.sum() == pytest.approx(rows["count"] @ logs, abs=1e-8)


@pytest.mark.parametrize(
    ("given_by", "formula", "law"),
    [
        ("cdf", lambda t, a, b: gammainc(a, b * t**2), nakagami),
        ("cumulative_hazard", lambda t, a, b: -jnp.log1p(-gammainc(a, b * t**2)), nakagami),
        ("survival", lambda t, a, b: gammainc(a, b / t), lambda a, b: stats.invgamma(a, scale=b)),
        ("survival", lambda t, a, b: gammaincc(a, t) ** b, None),
        ("cdf", lambda t, a, b: gammaincc(a * t, b), None),
        ("cdf", lambda t, a, b: gammainc(a, jnp.maximum(t, b * t**2)), None),
        ("cdf", lambda t, a, b: gammainc(a, jax.nn.relu(t - b)), None),
        ("cdf", lambda t, a, b: gammainc(a, (t / b) ** 2.0), lambda a, b: nakagami(a, b**-2)),
    ],
)
def test_an_incomplete_gamma_function_has_a_density_without_a_quadrature(given_by, formula, law):
    family = unwrap(own(given_by, formula)())
    assert family.has_cheap_density() == (law is not None)
    if law is not None:
        times = law(2.5, 0.7).ppf([1e-9, 0.3, 1 - 1e-9])
        found = jax.jit(Law(family, {"a": np.log(2.5), "b": np.log(0.7)}).log_density)
        np.testing.assert_allclose(found(np.log(times)), law(2.5, 0.7).logpdf(times), rtol=1e-11)


@pytest.mark.slow
def test_a_sweep_keeps_the_digits_of_a_difference_inside_an_incomplete_gamma_function():
    """The gamma-G family of an exponential G, as it is printed, is the gamma family."""
    family = own("cdf", lambda t, a, b: gammainc(a, -jnp.log(1 - (1 - jnp.exp(-b * t)))))
    law, times = Law(unwrap(family()), {"a": np.log(0.15), "b": 0.0}), np.array([1e-18, 1e-14, 40])

    def as_swept(x):
        if law.family.has_cheap_density():
            return law.log_density(x)
        return law.log_hazard(x) - law.cumulative_hazard(x)

    found = jax.jit(as_swept)(np.log(times))
    np.testing.assert_allclose(found, stats.gamma(0.15).logpdf(times), rtol=1e-11)


def prentice(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu + sigma * np.log(q * q) / q))


@pytest.mark.parametrize(
    ("family", "law", "points"),
    [
        ("inverse_gaussian", lambda m, s: stats.invgauss(m / s, scale=s), [(1, 0.05), (3e4, 2e6)]),
        ("generalized_gamma", prentice, [(1, 0.6, q) for q in (-2, -0.26, -0.24, 0.1, 0.25, 3)]),
    ],
)
def test_densities_whose_sweeps_take_long_to_compile(family, law, points):
    names = list(jl.Model(family).by)
    layout = unwrap(jl.Model(family)).for_truth(dict.fromkeys(names, 1.0), 1)[0]
    density = jax.jit(jax.vmap(layout.families[0][0].source._log_density))
    for point in points:
        times = law(*point).ppf([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
        found = density(times, *(np.full(5, float(x)) for x in point))
        np.testing.assert_allclose(found, law(*point).logpdf(times), rtol=1e-11, atol=1e-11)
