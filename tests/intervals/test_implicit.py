"""Derivatives of a fit in its data, against closed forms, refits and R."""

import functools

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxlife as jl


@functools.cache
def fluid(family):
    fit = jl.fit(jl.Model(family), jl.datasets.insulating_fluid_progressive())
    return fit, jl.estimator(fit), fit.sample.table()["status"].to_numpy()


def weibull_refit(times, weights, failed):
    """(shape, scale), from the profile equation."""

    def equation(shape):
        powers = weights * times**shape
        mean = (weights * failed) @ np.log(times) / (weights @ failed)
        return 1 / shape + mean - powers @ np.log(times) / powers.sum()

    shape = optimize.brentq(equation, 0.05, 20, xtol=1e-15)
    return np.array([shape, (weights @ times**shape / (weights @ failed)) ** (1 / shape)])


def differences(function, x, step=1e-5):
    moves = step * np.eye(len(x))
    return np.array([(function(x + d) - function(x - d)) / (2 * step) for d in moves]).T


@pytest.mark.parametrize("mode", [jax.jacrev, pytest.param(jax.jacfwd, marks=pytest.mark.slow)])
def test_gradients_agree_with_refits_anywhere(mode):
    _, estimate, failed = fluid("weibull")
    jacobian = jax.jit(mode(estimate, (0, 1)))
    moved = estimate.times**1.2, estimate.weights * np.linspace(0, 2, len(failed))  # one is 0
    for times, weights in ((estimate.times, estimate.weights), moved):
        by_time = differences(lambda x, w=weights: weibull_refit(x, w, failed), times)
        by_weight = differences(lambda x, t=times: weibull_refit(t, x, failed), weights)
        found = jacobian(times, weights)
        for row, name in enumerate(("shape", "scale")):
            expected = [by_time[row], by_weight[row]]
            np.testing.assert_allclose(np.squeeze(found[name]), expected, rtol=1e-6, atol=1e-8)
    # With one failure, and nobody left after it, the likelihood rises for ever with the shape.
    last = failed * (estimate.times == estimate.times.max())
    assert np.isnan(jacobian(estimate.times, 1.0 - failed + last)["shape"]).all()


def test_first_and_second_derivatives_in_closed_form():
    _, estimate, failed = fluid("exponential")
    times, weights = estimate.times, estimate.weights
    count, exposure = weights @ failed, weights @ times
    curvature = jax.jit(jax.hessian(lambda x: estimate(x)["rate"].sum()))(times)
    np.testing.assert_allclose(curvature, 2 * count / exposure**3 * np.outer(weights, weights))
    batch = np.array([weights, weights[::-1]])
    rates = jax.jit(jax.vmap(lambda x: estimate(weights=x)["rate"]))(batch)
    np.testing.assert_allclose(np.ravel(rates), batch @ failed / (batch @ times))


def test_no_mle_and_impossible_data_give_nan():
    _, estimate, failed = fluid("exponential")
    times, weights = estimate.times, estimate.weights
    both = jax.jit(jax.value_and_grad(lambda *x: estimate(*x)["rate"].sum(), (0, 1)))
    assert np.isfinite(both(times, weights)[0])
    first = np.arange(len(times)) == 0
    for data in (
        (times, weights * (1 - failed)),
        (np.where(first, -1.0, times), weights),
        (np.where(first, np.nan, times), weights),
        (times, np.where(first, -0.5, weights)),
    ):
        assert all(np.isnan(x).all() for x in jax.tree.leaves(both(*data)))
    with pytest.raises(jl.InputError, match="one number for each"):
        estimate(times[1:])


def test_the_influence_of_each_row():
    fit, estimate, failed = fluid("weibull")
    times, weights = estimate.times, estimate.weights

    def median(times, weights):
        shape, scale = weibull_refit(times, weights, failed)
        return scale * np.log(2) ** (1 / shape)

    found = jl.influence(fit, of=jl.quantities.quantile(0.5))
    np.testing.assert_allclose(
        found.time[:, 0], differences(lambda x: median(x, weights), times), 1e-6
    )
    np.testing.assert_allclose(
        found.weight[:, 0], differences(lambda x: median(times, x), weights), 1e-6
    )
    plain, moves = (
        jl.influence(fit),
        differences(lambda x: weibull_refit(times, x, failed), weights),
    )
    np.testing.assert_allclose(plain.distance, (moves * (fit.information @ moves)).sum(0) / 2, 1e-6)
    np.testing.assert_allclose(plain.table()["d shape / d weight"], moves[0], 1e-6)
    assert "largest first" in str(plain)


def test_the_sandwich_agrees_with_survreg():
    # survreg(Surv(time, status) ~ 1, robust = TRUE), one row a unit: of log scale and -log shape.
    robust = np.array([[0.1413695944093, 0.0359155837075], [0.0359155837075, 0.0769602791719]])
    shape, scale = 1 / 1.02635330744, np.exp(2.22196318197)
    slopes = np.array([[0, -shape], [scale, 0]])
    found = jl.sandwich(fluid("weibull")[0])
    np.testing.assert_allclose(found.covariance, slopes @ robust @ slopes.T, rtol=1e-6)
    assert found.se["scale"].item() == pytest.approx(scale * np.sqrt(robust[0, 0]))
    limits = scale * np.exp(np.array([-1, 1]) * 1.959963985 * np.sqrt(robust[0, 0]))
    np.testing.assert_allclose(found.interval()["scale"].ravel(), limits, rtol=1e-6)
    with pytest.raises(jl.InputError, match="wald_log"):
        found.interval("profile")


@pytest.mark.slow
def test_every_kind_of_row():
    nan = np.nan
    data = {
        "time": [0.0, 0.5, 0.8, 1.0, 1.3, 1.7, 2.0],
        "time_upper": [0.6, 1.1, nan, nan, nan, nan, nan],
        "entry": [0, 0, 0.2, 0, 0, 0.4, 0],
        "status": [1, 1, 1, 1, 1, 1, 0],
        "cause": ["a", "b", "a", None, "b", "a", None],
        "count": [2, 1, 1, 2, 1, 3, 4],
    }
    fit = jl.fit(jl.Model("exponential"), jl.read(data))
    estimate = jl.estimator(fit, of=jl.quantities.hazard(1.0))
    upper, entry, failed = (np.array(data[name]) for name in ("time_upper", "entry", "status"))

    def refit(times, weights):
        def score(rate):
            gaps = upper - times
            failing = np.where(np.isnan(gaps), failed / rate, gaps / np.expm1(rate * gaps))
            return weights @ (failing - times + entry)

        return optimize.brentq(score, 0.01, 10, xtol=1e-15)

    times, weights = estimate.times, estimate.weights
    found = jax.jit(jax.grad(lambda *x: estimate(*x)[0], (0, 1)))(times, weights)
    np.testing.assert_allclose(
        found[0][1:], differences(lambda x: refit(x, weights), times)[1:], 1e-6
    )
    np.testing.assert_allclose(found[1], differences(lambda x: refit(times, x), weights), 1e-6)


@pytest.mark.parametrize("function", [jl.estimator, jl.influence, jl.sandwich])
def test_a_fit_with_an_mle_is_needed(function):
    with pytest.raises(jl.InputError, match=r"jl\.fit"):
        function(jl.Model("weibull"))
    with pytest.warns(jl.InferenceWarning):
        empty = jl.fit(jl.Model("exponential"), jl.read({"time": [1.0, 2.0], "status": [0, 0]}))
    with pytest.raises(jl.NoMLEError):
        function(empty)
