"""A new number compiles nothing, and gives its own answer."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxlife as jl

q = jl.quantities
TIMES = np.array([0.3, 0.5, 0.8, 0.9, 1.1, 1.4, 1.6, 2.2, 2.5, 3.1])
VOLTS = np.array([2.0, 1.0] * 5)
RATE = len(TIMES) / TIMES.sum()


def one(values):
    return float(np.ravel(values)[0])


def exponential():
    return jl.fit(jl.Model("exponential"), jl.read(TIMES))


def of_a_time(x):
    found = exponential().interval("profile", of=q.reliability(x))
    return one(found.estimate), np.exp(-RATE * x)


def of_a_time_in_an_estimator(x):
    return one(jl.estimator(exponential(), of=q.reliability(x))()), np.exp(-RATE * x)


def of_a_share(x):
    found = jl.bootstrap(exponential(), 200).interval(of=q.quantile(x))
    return one(found.estimate), -np.log1p(-x) / RATE


def of_a_fixed_value(x):
    fit = jl.fit(jl.Model("weibull", fixed={"shape": x}), jl.read(TIMES))
    median = fit.estimate(q.quantile(0.5)).estimate
    return one(median), (np.mean(TIMES**x) * np.log(2)) ** (1 / x)


def of_a_fixed_value_in_a_function(x):
    fit = jl.fit(jl.Model("weibull", fixed={"shape": x}), jl.read(TIMES))
    return one(fit.estimate(q.function(lambda p: 2 * p["shape"])).estimate), 2 * x


def of_a_setting(x):
    sample = jl.read({"time": TIMES, "volts": VOLTS}, covariates=["volts"])
    fit = jl.fit(jl.Model("exponential", log_linear={"rate": "volts"}), sample)
    low, high = 1 / TIMES[1::2].mean(), 1 / TIMES[::2].mean()
    fit.interval("profile", of=q.hazard(1, covariates={"volts": x}))
    found = fit.distribution(covariates={"volts": x}).params["rate"]
    return found, low * (high / low) ** (x - 1)


def of_a_level(x):
    found = exponential().interval("wald_log", x)
    exponential().interval("profile", x)
    return one(found.upper["rate"]), RATE * np.exp(stats.norm.ppf((1 + x) / 2) / np.sqrt(10))


def of_a_gamma_prior(x):
    post = jl.posterior(jl.Model("exponential"), jl.read(TIMES), jl.priors.Gamma(3 * x, x))
    return one(post.mean().estimate["rate"]), (10 + 3 * x) / (TIMES.sum() + x)


def of_a_plan(x):
    plan = jl.plans.type_i(30, time=x)
    sample = jl.simulate(jl.Model("exponential"), {"rate": x}, plan)
    return sample.table().time.max(), x


def of_a_start(x):
    def rate(params, unit):
        return {"rate": np.e ** params["b"]}

    fit = jl.fit(jl.Regression("exponential", rate, {"b": x}), jl.read(TIMES))
    return one(fit.params["b"]), np.log(RATE)


def of_a_distribution(x):
    found = jl.Distribution("weibull", shape=x, scale=2).survival(x)
    return found, np.exp(-((x / 2) ** x))


@pytest.mark.parametrize("case", [x for name, x in vars().items() if name.startswith("of_")])
def test_a_new_number_compiles_nothing(case, compilations):
    case(0.7)
    compilations.clear()
    for number in (0.4, 0.9):
        found, expected = case(number)
        assert found == pytest.approx(expected, rel=1e-7)
    assert not compilations


def test_the_ends_of_a_uniform_prior_compile_nothing(compilations):
    for number, ends in enumerate([(0.1, 3.0), (0.6, 1.1), (0.0, 0.8)]):
        compilations.clear()
        post = jl.posterior(jl.Model("exponential"), jl.read(TIMES), jl.priors.Uniform(*ends))
        assert not (number and compilations)
        law, mean = stats.gamma(11, scale=1 / TIMES.sum()), post.mean()
        exact = integrate.quad(lambda x, law=law: x * law.pdf(x), *ends)[0] / np.ptp(law.cdf(ends))
        assert abs(one(mean.estimate["rate"]) - exact) < 4 * one(mean.mc_se["rate"])


def test_a_new_model_is_counted(compilations):
    jl.Distribution("weibull", shape=1, scale=2).survival(np.ones((3, 1, 7)))
    assert len(compilations) == 1


def test_equal_fixed_values_with_different_ranges_stay_apart():
    class Shifted(jl.Family):
        parameters = {"shape": "real", "scale": "positive"}

        def cumulative_hazard(self, t, shape, scale):
            return (t / scale) ** (1 + shape)

    t = np.array([1.0, 2, 3, 4])
    sample = jl.read({"time": t, "cause": list("abab")})
    model = jl.Model(["weibull", Shifted], fixed={"shape": 2})
    expected = np.log(2 * t[::2]).sum() + np.log(3 * t[1::2] ** 2).sum() - (t**2 + t**3).sum()
    assert model.log_likelihood({"scale": 1}, sample) == pytest.approx(expected)
