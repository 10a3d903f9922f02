"""Models with covariates: the log-linear form, and any function of a pytree."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxlife as jl

VOLTS = np.repeat([1.0, 2.0, 4.0], 16)
TRUTH = {"shape": 1.8, "scale": 10.0, "scale:log(volts)": -1.5}
LOG_LINEAR = jl.Model("weibull", log_linear={"scale": "log(volts)"})


def power_law(params, unit):
    scale = jnp.exp(params["life"][0]) * unit["volts"] ** params["life"][1]
    return {"shape": jnp.exp(params["log_shape"]), "scale": scale}


REGRESSION = jl.Regression("weibull", power_law, {"life": [0.0, 0.0], "log_shape": 0.0})


@functools.cache
def sample():
    time = 10 * VOLTS**-1.5 * np.random.default_rng(0).weibull(1.8, len(VOLTS))
    whole = jl.read(pd.DataFrame({"time": time, "volts": VOLTS}), covariates=["volts"])
    return jl.plans.type_i(len(VOLTS), 8).censor(whole)


@functools.cache
def by_scipy():
    """The log scale at 1 volt, its slope and the log shape; their errors; the log-likelihood."""
    rows = sample().table()

    def loss(x):
        law = stats.weibull_min(np.exp(x[2]), scale=np.exp(x[0]) * rows.volts ** x[1])
        return -np.where(rows.status, law.logpdf(rows.time), law.logsf(rows.time)) @ rows["count"]

    best = optimize.minimize(loss, [2, -1, 0.5], method="Nelder-Mead", tol=1e-11)
    steps = 1e-4 * np.eye(3)
    hessian = [
        [sum(s * t * loss(best.x + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ]
    return best.x, np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-8))), -best.fun


def test_the_log_linear_form_agrees_with_scipy():
    (intercept, slope, log_shape), se, log_likelihood = by_scipy()
    fit = jl.fit(LOG_LINEAR, sample())
    found = [fit.params[name].item() for name in TRUTH]
    np.testing.assert_allclose(found, [np.exp(log_shape), np.exp(intercept), slope], rtol=1e-6)
    assert fit.se["scale:log(volts)"] == pytest.approx(se[1], rel=1e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-9)
    at_use = fit.distribution(covariates={"volts": 0.5})
    assert at_use.params["scale"] == pytest.approx(np.exp(intercept) * 0.5**slope, rel=1e-6)


@pytest.mark.parametrize("optimizer", [None, pytest.param(optax.adam(0.1), marks=pytest.mark.slow)])
def test_a_regression_agrees_with_scipy(optimizer):
    estimate, se, log_likelihood = by_scipy()
    fit = jl.fit(REGRESSION, sample(), optimizer=optimizer)
    np.testing.assert_allclose(np.r_[fit.params["life"], fit.params["log_shape"]], estimate, 1e-6)
    np.testing.assert_allclose(fit.table()["se"], se, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-9)


@pytest.mark.slow
def test_the_two_forms_give_the_same_profile_and_bootstrap():
    found = []
    for model, row in ((LOG_LINEAR, 2), (REGRESSION, 1)):
        fit = jl.fit(model, sample())
        intervals = fit.interval("profile"), jl.bootstrap(fit, 200, key=1).interval("studentized")
        found.append([x.table().loc[row, ["lower", "upper"]].to_numpy(float) for x in intervals])
    np.testing.assert_allclose(*found, rtol=1e-5)


@pytest.mark.slow
def test_a_large_regression_is_climbed_by_optax_to_its_closed_form():
    levels, rng = 60, np.random.default_rng(1)
    batch = np.arange(4 * levels) % levels
    time = rng.exponential(np.exp(rng.normal(size=levels))[batch])
    data = jl.read(pd.DataFrame({"time": time, "batch": batch}), covariates=["batch"])

    def own_rate(log_rates, unit):
        return {"rate": jnp.exp(log_rates[unit["batch"].astype(int)])}

    fit = jl.fit(jl.Regression("exponential", own_rate, np.zeros(levels)), data)
    np.testing.assert_allclose(fit.params, np.log(4 / np.bincount(batch, time)), atol=1e-8)
    np.testing.assert_allclose(fit.se, 0.5, rtol=1e-8)


def test_a_regression_by_line_and_cause_simulates_and_differentiates():
    def rates(params, unit):
        return {"rate": jnp.exp(params["cause"] + params["line"] * unit["line"])}

    truth = {"cause": np.log([1.0, 3.0]), "line": np.log(2)}
    model = jl.Regression("exponential", rates, truth)
    data = jl.simulate(model, truth, jl.plans.type_i((2000, 2000), 0.1))
    chance = -np.expm1(-0.1 * np.array([[4], [8]])) * [0.25, 0.75]
    assert (abs(data.failures - 2000 * chance) < 4 * np.sqrt(2000 * chance * (1 - chance))).all()
    rows = data.table()
    exposure = (rows.time * rows["count"]).groupby(rows.line).sum().to_numpy()
    residual = data.failures - exposure[:, None] * np.array([[1, 3], [2, 6]])
    score = jax.jit(jax.grad(model.log_likelihood))(truth, data)
    np.testing.assert_allclose(score["cause"], residual.sum(0), rtol=1e-9)
    np.testing.assert_allclose(score["line"], residual[1].sum(), rtol=1e-9)


def returning(**values):
    return jl.Regression("weibull", lambda params, unit: values, {"a": 0.0})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jl.fit(jl.Model("weibull", log_linear={"scale": "amps"}), sample()), "'amps'"),
        (lambda: jl.Model("weibull", log_linear={"rate": "volts"}), "Unknown parameter"),
        (lambda: jl.Model("weibull", log_linear={"scale": "exp(volts)"}), "Unknown transform"),
        (lambda: jl.simulate(LOG_LINEAR, TRUTH, jl.plans.complete(4)), "'volts'"),
        (
            lambda: jl.simulate(
                LOG_LINEAR, TRUTH, jl.plans.complete(2), covariates={"volts": [0, 1]}
            ),
            "above 0",
        ),
        (
            lambda: jl.simulate(
                LOG_LINEAR, TRUTH, jl.plans.complete(4), covariates={"volts": [1, 2]}
            ),
            "each of the plan's 4 units",
        ),
        (lambda: jl.fit(REGRESSION, jl.read(pd.DataFrame({"time": [1, 2]}))), "'volts'"),
        (lambda: jl.fit(returning(shape=1.0), sample()), "dict of shape, scale"),
        (lambda: jl.fit(returning(shape=1.0, scale=np.ones(3)), sample()), "each of 1 cause"),
        (lambda: jl.Regression("weibull", power_law, {"a": np.nan}), "finite"),
        (lambda: REGRESSION.log_likelihood({"life": [1.0]}, sample()), "structure"),
        (lambda: jl.fit(REGRESSION, sample(), optimizer="adam"), "optax"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(jl.InputError, match=words):
        call()
