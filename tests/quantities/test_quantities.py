"""Quantities and their intervals, against SciPy and closed forms."""

import argparse
import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import jaxlife as jl
from jaxlife._cli import quantity_options
from tests.support import example, example_fit

q = jl.quantities
A, B = "conventional", "germ-free"
Z = stats.norm.ppf(0.975)


def integral(function, upper=np.inf):
    return integrate.quad(function, 0, upper, epsabs=1e-12, epsrel=1e-12, limit=200)[0]


def delta_se(function, fit):
    """By central differences in the free parameters, in the order of the fit's table."""
    x = fit.table().estimate.to_numpy()
    steps = np.diag(1e-5 * np.abs(x))
    slopes = np.array([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps])
    return np.sqrt(np.einsum("p...,pq,q...->...", slopes, fit.covariance, slopes))


def profile_drop(log_likelihood, function, value, start):
    """How far the maximum falls when function(x) is held at the value. x is positive."""
    found = optimize.minimize(
        lambda y: -log_likelihood(np.exp(y)),
        np.log(start),
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda y: function(np.exp(y)) / value - 1},
        options={"ftol": 1e-11, "maxiter": 300},
    )
    assert found.success
    return log_likelihood(start) + found.fun


MICE = [
    q.reliability(0.4),
    q.hazard(0.4),
    q.quantile(0.1),
    q.mean_life(),
    q.incidence(0.4, line=A),
    q.cause_probability(line=B),
    q.reliability(0.4, line=B, cause="other"),
    q.difference(q.reliability(0.4), A, B),
    q.ratio(q.reliability(0.4), A, B),
    q.difference(q.quantile(0.1), A, B),
    q.ratio(q.quantile(0.1), A, B),
    q.fails_first(A, B),
    q.function(lambda p: p["c"][0] / p["c"][1], constraint="positive"),
]


def mice_by_scipy(x):
    """MICE, where each line has c and then a k for each cause."""
    (c, *k), (d, *m) = x.reshape(2, 3)
    a, b = lives = stats.burr12(c, sum(k)), stats.burr12(d, sum(m))
    survival, b10 = [life.sf(0.4) for life in lives], [life.ppf(0.1) for life in lives]
    return np.r_[
        survival,
        [life.pdf(0.4) / life.sf(0.4) for life in lives],
        b10,
        [life.mean() for life in lives],
        np.divide(k, sum(k)) * a.cdf(0.4),
        np.divide(m, sum(m)),
        stats.burr12.sf(0.4, d, m[1]),
        [np.subtract(*survival), np.divide(*survival), np.subtract(*b10), np.divide(*b10)],
        integral(lambda t: a.pdf(t) * b.sf(t)),
        c / d,
    ]


def test_estimates_and_errors_with_proportional_causes():
    fit = example_fit("joint_type_i")
    found = fit.estimate(MICE)
    assert_allclose(found.estimate, mice_by_scipy(fit.table().estimate.to_numpy()), rtol=1e-7)
    assert_allclose(found.se, delta_se(mice_by_scipy, fit), rtol=1e-5)
    assert found[f"incidence(0.4)[{A},other]"] == found.estimate[9]


def test_wald_limits_follow_their_scale_and_keep_their_range():
    fit = example_fit("joint_type_i")
    point, plain, linked = (
        fit.estimate(MICE),
        *(fit.interval(m, of=MICE) for m in ("wald", "wald_log")),
    )
    r, life = point.estimate[[0, 4]]
    assert plain.upper[0] == pytest.approx(r + Z * point.se[0])
    assert linked.lower[0] == pytest.approx(
        special.expit(special.logit(r) - Z * point.se[0] / (r - r * r))
    )
    assert linked.upper[4] == pytest.approx(life * np.exp(Z * point.se[4] / life))
    wide = fit.interval("wald", 1 - 1e-12, of=MICE)
    assert 0 in wide.lower[[2, 3, 10, 11, 12]] and wide.upper[[0, 1, 10, 11, 12]].max() == 1


@functools.cache
def fluid():
    return jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())


def weibull_log_likelihood(sample):
    """For one line; x has a shape for each cause, and then a scale for each."""
    rows = sample.table()
    time, count = rows.time.to_numpy(), rows["count"].to_numpy()
    causes = rows.cause.astype(str) if "cause" in rows else pd.Series([None] * len(rows))
    failed = np.array([(rows.status == 1) & ((causes == c) | (c is None)) for c in sample.causes])

    def log_likelihood(x):
        shape, scale = x.reshape(2, -1, 1)
        hazard = (time / scale) ** shape
        return (count * (failed * np.log(shape / time * hazard) - hazard)).sum()

    return log_likelihood


def test_profile_limits_agree_with_a_constrained_search():
    fit = fluid()
    log_likelihood = weibull_log_likelihood(fit.sample)
    scales = [  # at which each quantity has a value, for a shape
        lambda shape, value: 2 / (-np.log(value)) ** (1 / shape),
        lambda shape, value: value / (-np.log(0.9)) ** (1 / shape),
        lambda shape, value: value / special.gamma(1 + 1 / shape),
    ]

    def deviance(shape, scale, value):
        return 2 * (fit.log_likelihood - log_likelihood(np.array([shape, scale(shape, value)])))

    limits = fit.interval("profile", of=[q.reliability(2), q.quantile(0.1), q.mean_life()])
    assert ((limits.lower < limits.estimate) & (limits.estimate < limits.upper)).all()
    for scale, *ends in zip(scales, limits.lower, limits.upper, strict=True):
        for end in ends:
            found = optimize.minimize_scalar(deviance, bounds=(0.1, 4), args=(scale, end))
            assert found.fun == pytest.approx(Z**2, abs=1e-6)


@pytest.mark.slow
def test_bootstrap_limits_agree_with_the_exact_law_of_an_exponential_mean():
    """With r failures under any progressive Type-II plan, r times estimate / truth is Gamma(r)."""
    fit = jl.fit(jl.Model("exponential"), fluid().sample)
    mean, ratios = 1 / fit.params["rate"].item(), stats.gamma(8).ppf([0.025, 0.975]) / 8
    boot = jl.bootstrap(fit, 20_000, key=1)
    exact = mean / ratios[::-1]
    for method, expected in (("percentile", mean * ratios), ("studentized", exact), ("bca", exact)):
        table = boot.interval(method, of=[q.mean_life(), q.reliability(40)]).table()
        error = 4 * table.loc[0, ["lower_mc_se", "upper_mc_se"]].to_numpy(float)
        assert (np.abs(table.loc[0, ["lower", "upper"]].to_numpy(float) - expected) < error).all()
        assert 0 < table.lower[1] < np.exp(-40 / mean) < table.upper[1] < 1


@functools.cache
def crossing():
    """One line with two Weibull causes, whose hazards are far from proportional."""
    model, truth = jl.Model("weibull"), {"shape": [0.7, 4], "scale": [3, 1]}
    return jl.fit(model, jl.simulate(model, truth, jl.plans.type_i(80, 1.2), key=3))


def crossing_incidence(x, time, cause=0):
    shape, scale = x.reshape(2, 2)

    def density(t):
        hazard = (t / scale) ** shape
        return shape[cause] / t * hazard[cause] * np.exp(-hazard.sum())

    return integral(density, time)


def crossing_by_scipy(x):
    shape, scale = x.reshape(2, 2)

    def survival(t):
        return np.exp(-((t / scale) ** shape).sum())

    return np.r_[
        [crossing_incidence(x, t, cause) for t in (0.01, 0.9, 20) for cause in (0, 1)],
        optimize.brentq(lambda t: survival(t) - 0.5, 0.01, 5, xtol=1e-14),
        integral(survival, 20),
        shape[1] / 0.9 * (0.9 / scale[1]) ** shape[1],
    ]


@pytest.mark.slow
def test_estimates_and_errors_where_hazards_are_not_proportional():
    fit = crossing()
    of = [q.incidence([0.01, 0.9]), q.cause_probability(), q.quantile(0.5), q.mean_life()]
    found = fit.estimate([*of, q.hazard(0.9, cause=2)])
    assert_allclose(found.estimate, crossing_by_scipy(fit.table().estimate.to_numpy()), rtol=1e-6)
    assert_allclose(found.se, delta_se(crossing_by_scipy, fit), rtol=1e-4)


@pytest.mark.slow
def test_profile_of_an_incidence_where_hazards_are_not_proportional():
    fit = crossing()
    (limits,) = fit.interval("profile", of=q.incidence(0.9, cause=1)).values()
    formula, start = (
        functools.partial(crossing_incidence, time=0.9),
        fit.table().estimate.to_numpy(),
    )
    for limit in limits:
        drop = profile_drop(weibull_log_likelihood(fit.sample), formula, limit, start)
        assert 2 * drop == pytest.approx(Z**2, abs=1e-4)


def heavy_tailed(tail):
    """Quantiles of a Burr XII whose mean exists only if tail = c k is above 1."""
    times = stats.burr12(2, tail / 2).ppf((np.arange(30) + 0.5) / 30)
    return jl.fit(jl.Model("burr12"), jl.read(pd.DataFrame({"time": times})))


HEAVY = [q.mean_life(), q.quantile(0.5)]


@pytest.mark.slow
def test_a_mean_that_does_not_exist_is_infinite_and_spoils_nothing_else():
    fit = heavy_tailed(0.9)
    found = fit.estimate(HEAVY)
    median = stats.burr12(fit.params["c"].item(), fit.params["k"].item()).median()
    assert_allclose(found.estimate, [np.inf, median])
    assert np.isnan(found.se[0]) and found.se[1] > 0
    limits = fit.interval("profile", of=HEAVY)
    assert limits.lower[1] < median < limits.upper[1]


@pytest.mark.slow
def test_a_mean_that_may_not_exist_has_no_upper_limit():
    fit = heavy_tailed(1.2)
    c, k = fit.params["c"].item(), fit.params["k"].item()
    profile = fit.interval("profile", of=HEAVY)
    assert profile.estimate[0] == pytest.approx(k * special.beta(k - 1 / c, 1 + 1 / c), rel=1e-7)
    for limits in (profile, jl.bootstrap(fit, 500).interval("percentile", of=HEAVY)):
        assert 0 < limits.lower[0] < profile.estimate[0] and limits.upper[0] == np.inf


@pytest.mark.slow
def test_covariates_set_the_conditions():
    model = jl.Model("weibull", log_linear={"scale": "log(volts)"})
    truth = {"shape": 2, "scale": 1000, "scale:log(volts)": -2}
    volts = {"volts": np.repeat([20.0, 30, 40], 10)}
    fit = jl.fit(model, jl.simulate(model, truth, jl.plans.complete(30), covariates=volts))

    def b10(x):
        return x[1] * 10 ** x[2] * (-np.log(0.9)) ** (1 / x[0])

    found = fit.estimate(q.quantile(0.1, covariates={"volts": 10}))
    assert found["quantile(0.1) at volts=10[1]"] == pytest.approx(b10(fit.table().estimate))
    assert_allclose(found.se, np.abs(delta_se(b10, fit)), rtol=1e-5)
    with pytest.raises(jl.InputError, match="volts"):
        fit.estimate(q.quantile(0.1))


def test_a_single_cause_is_certain():
    found = fluid().interval(
        "wald_log", of=[q.cause_probability(), q.incidence(2), q.reliability(2)]
    )
    assert (found.lower[0], found.estimate[0], found.upper[0]) == (1, 1, 1)
    assert_allclose(
        [found.lower[1], found.estimate[1]], [1 - found.upper[2], 1 - found.estimate[2]]
    )


def test_a_label_means_the_same_line_in_any_order():
    of = q.quantile(0.5, line="X")
    fits = [
        jl.fit(jl.Model("burr12"), jl.datasets.relief_two_lines(lines=lines))
        for lines in (["X", "Y"], ["Y", "X"])
    ]
    expected = stats.burr12(4.37728, 7.44484).median()
    assert_allclose([fit.estimate(of).estimate[0] for fit in fits], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: q.quantile(10), r"give 0\.1"),
        (lambda: q.reliability(0), "above 0"),
        (lambda: q.hazard([]), "1 to 100"),
        (lambda: q.reliability("soon"), "finite number"),
        (lambda: q.mean_life(covariates=3), "dict of numbers"),
        (lambda: q.mean_life(line="wild"), "Unknown line"),
        (lambda: q.incidence(1, cause="wear"), "Unknown cause"),
        (lambda: q.fails_first(A, A), "two different lines"),
        (lambda: q.ratio(q.mean_life(line=A), A, B), "without line="),
        (lambda: np.sum, "jl.quantities.function"),
    ],
)
def test_bad_quantities_are_refused(make, message):
    with pytest.raises(jl.InputError, match=message):
        example_fit("joint_type_i").estimate(make())


def asked(*words, sample=None):
    parser = argparse.ArgumentParser()
    quantity_options.add_quantity_arguments(parser)
    return quantity_options.quantities(
        parser.parse_args(words), sample or example("joint_type_i")[1]
    )


def test_options_become_quantities():
    assert asked() == []
    assert asked("--times", "0.2,0.4", "--times", "0.2", "--cause-probabilities") == [
        *(make([0.2, 0.4]) for make in (q.reliability, q.hazard, q.incidence)),
        q.cause_probability(),
    ]
    assert asked("--quantiles", "0.1", "--mean-life", "--contrast", f"{B},{A}") == [
        q.quantile(0.1),
        q.mean_life(),
        q.fails_first(B, A),
        q.ratio(q.quantile(0.1), B, A),
        q.ratio(q.mean_life(), B, A),
    ]


def test_options_take_covariates_and_labels_with_commas():
    frame = pd.DataFrame({"time": [1, 2], "line": ["a,b", "c"], "volts": [3, 4]})
    sample = jl.read(frame, covariates=["volts"])
    found = asked("--contrast", "a,b,c", "--at", "volts=2", sample=sample)
    assert found == [q.fails_first("a,b", "c", covariates={"volts": 2})]
    with pytest.raises(jl.InputError, match="covariates are: volts"):
        asked("--mean-life", sample=sample)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--times", "1;2"], "numbers between commas"),
        (["--quantiles", "10"], "between 0 and 1"),
        (["--contrast", A], "two lines"),
        (["--contrast", f"{A},germfree"], "Did you mean 'germ-free'"),
        (["--at", "volts=2"], "needs a quantity"),
        (["--mean-life", "--at", "volts=2"], "covariates are: none"),
    ],
)
def test_bad_options_are_refused(words, message):
    with pytest.raises(jl.InputError, match=message):
        asked(*words)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda params: np.log(params["rate"]), "use jax.numpy"),
        (lambda params: params["scale"], "KeyError: 'scale'"),
        (lambda params: None, "return numbers"),
        (lambda params: params["rate"][:0], "at least one number"),
    ],
)
def test_a_faulty_function_is_refused_by_name(function, words):
    fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
    with pytest.raises(jl.InputError, match=f"'mine'.*{words}"):
        fit.estimate(q.function(function, name="mine"))
