"""Prediction intervals, against the exact ones of an exponential progressive Type-II sample."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import jaxlife as jl
from tests.support import DATA, example_fit, published, with_warnings

FAILURES = 8


@functools.cache
def fluid():
    """The fit, and the total time on test. That times the true rate is Gamma(FAILURES)."""
    sample = jl.datasets.insulating_fluid_progressive()
    rows = sample.table()
    return jl.fit(jl.Model("exponential"), sample), rows.time @ rows["count"]


def test_failure_times_agree_with_the_exact_pivot():
    fit, exposure = fluid()
    table = jl.predict_failure_time(fit, level=0.9, replications=10_000).table()
    assert_allclose(table[["age", "units"]], [[0.96, 3], [2.78, 3], [7.35, 5]])
    for name, share in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
        exact = table.age + exposure / FAILURES * stats.f.ppf(share, 2, 2 * FAILURES)
        assert (np.abs(table[name] - exact) < 4 * table[f"{name}_mc_se"]).all()
        assert (table[f"{name}_mc_se"] < 0.01 * (exact - table.age)).all()


def test_a_count_agrees_with_the_exact_mixture():
    fit, exposure = fluid()
    row = jl.predict_failures(fit, 3, further=True, units=[150, 50], age=[0, 5]).table().iloc[0]

    def share(count):
        def integrand(gamma):
            chance = -np.expm1(-3 * gamma / exposure)
            return stats.binom.cdf(count, 200, chance) * stats.gamma.pdf(gamma, FAILURES)

        return integrate.quad(integrand, 0, 60)[0]

    assert row.units == 200
    assert row.expected == pytest.approx(-200 * np.expm1(-3 * FAILURES / exposure))
    error = 4 * np.sqrt(0.025 * 0.975 / 2000)
    for limit, level in ((row.lower, 0.025), (row.upper, 0.975)):
        assert share(limit - 1) - error < level < share(limit) + error
    assert row.probability >= 0.95
    assert row.upper > stats.binom.ppf(0.975, 200, row.expected / 200) + 15  # the plug-in limit


def test_only_units_younger_than_the_time_can_fail_by_it():
    fit, exposure = fluid()
    row = jl.predict_failures(fit, 5).table().iloc[0]
    chances = -np.expm1(-(5 - np.array([0.96, 2.78])) * FAILURES / exposure)
    assert (row.units, row.lower) == (11, 0) and row.upper <= 6
    assert row.expected == pytest.approx(3 * chances.sum())


@pytest.mark.slow
def test_lines_are_predicted_apart_and_together():
    fit = example_fit("joint_progressive")
    table = jl.predict_failures(fit, 0.7, units=1000, age=0.5).table()
    laws = stats.burr12(fit.params["c"][:, 0], fit.params["k"][:, 0])
    expected = 1000 * (1 - laws.sf(0.7) / laws.sf(0.5))
    assert_allclose(table.expected, [*expected, expected.sum()])
    assert list(table.line[:2]) == ["X", "Y"] and pd.isna(table.line[2])
    widths = table.upper - table.lower
    assert widths[:2].max() < widths[2] < widths[:2].sum()
    both, one = (jl.predict_failure_time(fit, age=[0, 0.5], line=line) for line in (None, "Y"))
    assert_allclose(both.upper[2:], one.upper)


@pytest.mark.slow
def test_the_rest_of_a_failed_group_survives():
    table = jl.predict_failures(example_fit("first_failure"), 100, replications=200).table()
    assert_array_equal(table[["units", "upper"]], [[17 * 4 - 13] * 2])


@pytest.mark.slow
def test_covariates_scale_the_prediction():
    model = jl.Model("exponential", log_linear={"rate": "load"})
    load = {"load": np.repeat([0.0, 1.0], 200)}
    truth = {"rate": 1, "rate:load": 1}
    fit = jl.fit(model, jl.simulate(model, truth, jl.plans.type_i(400, 1), covariates=load))
    rates = fit.params["rate"].item() * np.exp(fit.params["rate:load"].item() * np.array([0, 1]))
    table = jl.predict_failure_time(fit, replications=200).table()
    assert list(table.load) == [0, 1]
    # The fit's uncertainty moves a median by about 1 / failures, under 1%, and 200 refits by 0.6%.
    assert_allclose(table["median"] - 1, np.log(2) / rates, rtol=0.035)
    new = jl.predict_failure_time(fit, age=0, covariates={"load": 1}, replications=200)
    assert new.upper[0] == pytest.approx(table.upper[1] - 1)
    with pytest.raises(jl.InputError, match="load"):
        jl.predict_failure_time(fit, age=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: jl.predict_failure_time(fit.sample), r"jl\.fit"),
        (lambda fit: jl.predict_failure_time(fit, age=-1), "from 0 up"),
        (lambda fit: jl.predict_failure_time(fit, age=1e6), "no unit lives"),
        (lambda fit: jl.predict_failure_time(fit, level=95), "between 0 and 1"),
        (lambda fit: jl.predict_failure_time(fit, line="A"), "Unknown line"),
        (lambda fit: jl.predict_failure_time(fit, covariates={"x": 1}), "age=, or --age"),
        (lambda fit: jl.predict_failures(fit, 0.5), "already lived"),
        (lambda fit: jl.predict_failures(fit, 9, age=1), "units="),
        (lambda fit: jl.predict_failures(fit, 9, units=2.5), "whole number"),
        (lambda fit: jl.predict_failures(fit, 9, units=[1, 2]), "one for each age"),
        (lambda fit: jl.predict_failure_time(fit, order=6), "no failure 6 among 5"),
        (lambda fit: jl.predict_failure_time(fit, units=3, order=0), "order must be"),
        (
            lambda fit: jl.predict_failure_time(fit, plan=jl.plans.type_ii(5, 2), order=3),
            "at most 2",
        ),
        (lambda fit: jl.predict_failure_time(fit, plan=jl.plans.type_ii(5, 2), age=1), "Leave out"),
        (lambda fit: jl.predict_failures(fit, []), "1 to 100"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(jl.InputError, match=message):
        call(fluid()[0])


def test_complete_data_leave_nothing_to_predict():
    fit = jl.fit(jl.Model("exponential"), jl.datasets.relief_times())
    with pytest.raises(jl.InputError, match="age=0"):
        jl.predict_failure_time(fit)
    with pytest.raises(jl.InputError, match="units="):
        jl.predict_failures(fit, 2)


@pytest.mark.slow
def test_prediction_warns_of_a_covariate_that_the_model_ignores():
    sample = jl.read({"time": [3.0, 5, 1, 2], "volts": [10, 10, 40, 40]}, covariates=["volts"])
    fit = jl.fit(jl.Model("exponential"), sample)
    options = {"covariates": {"volts": 500}, "replications": 200}
    said = with_warnings(lambda: jl.predict_failure_time(fit, age=0, **options))[1]
    assert "volts" in "".join(said)
    assert "volts" in "".join(
        with_warnings(lambda: jl.predict_failures(fit, 1, units=5, **options))[1]
    )


@functools.cache
def posterior():
    """The rate is Gamma(9) over the exposure plus 1."""
    return jl.posterior(jl.Model("exponential"), fluid()[0].sample, "gamma(1,1)", draws=8000)


def assert_near(table, exact):
    """The median and the limits, each within four Monte Carlo errors that are small."""
    for name, share in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
        values, errors = np.array(exact(share)), table[f"{name}_mc_se"]
        assert (np.abs(table[name] - values) < 4 * errors).all() and (errors < 0.06 * values).all()


def order_quantile(share, at_risk, shape, exposure):
    """Of a sum of exponentials with the rates at_risk * Gamma(shape) / exposure."""
    at_risk = np.array(at_risk, float)
    weights = [np.prod([b / (b - a) for b in at_risk if b != a]) for a in at_risk]
    return optimize.brentq(
        lambda t: (1 + at_risk * t / exposure) ** -shape @ weights - (1 - share), 0, 1e4
    )


def test_the_third_failure_of_ten_new_units():
    table = jl.predict_failure_time(posterior(), age=0, units=10, order=3).table()
    assert_near(table, lambda share: order_quantile(share, [10, 9, 8], 9, 73.69))
    assert_allclose([table.lower[0], table.upper[0]], [0.5272, 8.8844], rtol=0.02)


def test_ordered_failures_among_the_withdrawn_units():
    fit, exposure = fluid()
    table = jl.predict_failure_time(fit, order=[2, 4]).table()
    assert_allclose(table[["units", "order"]], [[3, 2], [3, 2], [5, 2], [5, 4]])
    risks = [3, 2], [3, 2], [5, 4], [5, 4, 3, 2]
    assert_near(table, lambda p: table.age + [order_quantile(p, x, 8, exposure) for x in risks])
    bound = jl.predict_failure_time(fit, order=[2, 4], level=0.975, side="upper")
    assert_allclose([bound.lower, bound.upper], [table.age, table.upper])


def test_the_failures_of_a_future_progressive_test():
    plan, at_risk = jl.plans.progressive_ii(12, [4, 0, 5], group_size=2), [24, 14, 12]
    for source, law in ((fluid()[0], (8, 72.69)), (posterior(), (9, 73.69))):
        table = jl.predict_failure_time(source, plan=plan).table()
        assert table.order.tolist() == [1, 2, 3]
        assert_near(table, lambda p, x=law: [order_quantile(p, at_risk[:s], *x) for s in (1, 2, 3)])


@pytest.mark.slow
def test_a_future_test_of_two_lines():
    """With one rate for both, they are one line of twelve units."""
    rows = {"time": [1, 2, 3, 4], "line": list("ABAB")}
    model = jl.Model("exponential", by={"rate": "none"})
    post = jl.posterior(model, jl.read(rows), "gamma(1,1)")
    for units in ((5, 7), 12):
        table = jl.predict_failure_time(post, plan=jl.plans.type_i(units, 0.01), order=2).table()
        assert_near(table, lambda share: order_quantile(share, [12, 11], 5, 11))
    with pytest.raises(jl.InputError, match="posterior"):
        jl.predict_failure_time(jl.fit(model, post.sample), plan=jl.plans.type_ii((5, 7), 3))


@given(st.lists(st.floats(0.1, 30), min_size=1, max_size=3), st.sampled_from(["lower", "upper"]))
@settings(max_examples=5)
def test_counts_from_a_posterior_at_several_horizons(times, side):
    table = jl.predict_failures(posterior(), times, units=40, level=0.9, side=side).table()
    rates = stats.gamma.ppf(np.linspace(0, 1, 2001)[1:-1], 9) / 73.69
    assert table.time.tolist() == times
    for row in table.itertuples():
        chances = -np.expm1(-row.time * rates)
        limit, share = (row.lower, 0.1) if side == "lower" else (row.upper, 0.9)
        below, up_to = (stats.binom.cdf(x, 40, chances).mean() for x in (limit - 1, limit))
        assert below - 0.014 < share < up_to + 0.014  # four errors of a share in 8,000 draws
        assert (row.upper == 40) if side == "lower" else (row.lower == 0)
        assert row.expected == pytest.approx(40 * chances.mean(), rel=0.015)


def test_several_horizons_of_a_fit_are_each_as_if_asked_alone():
    both = jl.predict_failures(fluid()[0], [2, 5]).table()
    alone = jl.predict_failures(fluid()[0], 5).table()
    pd.testing.assert_frame_equal(both[1:].reset_index(drop=True), alone)
    assert both.upper[0] <= 3


@pytest.mark.slow
def test_inspection_data_need_no_plan():
    """With 400 units the fit is so sure that the limits are nearly its own quantiles."""
    rows = {"lower": [0, 1, 2], "upper": [1, 2, np.inf], "count": [200, 100, 100]}
    fit = jl.fit(jl.Model("exponential"), jl.read(rows))
    times = jl.predict_failure_time(fit, replications=200).table()
    assert_allclose(times[["age", "units", "median"]].iloc[0], [2, 100, 3], rtol=0.01)
    row = jl.predict_failures(fit, 3, replications=400).table().iloc[0]
    assert row.expected == pytest.approx(50)
    # The count's variance is 25 for the units, and 100^2 / (4 * 600) for the fit.
    assert_allclose([row.lower, row.upper], 50 + np.array([-1.96, 1.96]) * 5.4, atol=1.5)


@pytest.mark.slow
def test_a_fleet_with_few_failures_gets_a_forecast_near_that_of_a_flat_prior():
    """A predictive that is flat on the log parameters gives 0 to 12."""
    fit = jl.fit(jl.Model("weibull"), jl.read(published("bearing_cage.csv")))
    row = jl.predict_failures(fit, 300, further=True, replications=500).table().iloc[0]
    assert row.expected == pytest.approx(5.06, abs=0.01)
    assert row.lower <= 1 and 10 <= row.upper <= 14


def test_the_command_predicts(command):
    words = "predict", DATA / "insulating_fluid_progressive.csv", "--family", "exponential"
    more = "--prior", "gamma(1,1)", "--units", 10, "--order", 3, "--json"
    row = json.loads(command(*words, *more)[1])["predictions"][0]
    assert abs(row["upper"] - 8.8844) < 4 * row["upper_mc_se"]
    status, out, _ = command(*words, "--prior", "gamma(1,1)", "--further", "1,2", "--side", "upper")
    assert status == 0 and "95% upper prediction bounds for the failures in a further" in out
    assert command(*words, "--further", 1, "--future", "type_ii units=5 failures=2")[0] == 2


@functools.cache
def shifted():
    """Exponential lives after a threshold, with the first failure and the total time after it."""
    times = 50 + stats.expon.ppf((np.arange(10) + 0.5) / 10)
    return jl.read({"time": times}, plan="complete"), times[0], (times - times[0]).sum()


def first_after_threshold(share, units):
    """Of the first failure among new units. It precedes the sample's with the chance below."""
    _, first, excess = shifted()
    if share < (earlier := units / (10 + units)):
        return first - excess / 10 * ((earlier / share) ** (1 / 9) - 1)
    return first + excess / units * (((1 - earlier) / (1 - share)) ** (1 / 9) - 1)


def assert_first_failures(table, units):
    for name, share in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
        exact = [first_after_threshold(share, count) for count in units]
        errors = table[f"{name}_mc_se"]
        assert (abs(table[name] - exact) < 4 * errors).all() and (errors < 0.08).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_failure_can_come_before_the_fitted_threshold():
    """The pivots of the exponential with a threshold have a closed law."""
    sample, first, excess = shifted()
    fit = jl.fit(jl.Model("threshold(exponential)"), sample)
    assert_first_failures(jl.predict_failure_time(fit, units=[1, 90], age=[0, 0]).table(), [1, 90])
    future = jl.predict_failure_time(fit, plan=jl.plans.type_ii(10, 2), order=1)
    assert_first_failures(future.table(), [10])

    count = jl.predict_failures(fit, first - 0.05, units=1000, side="upper").table().iloc[0]
    rng = np.random.default_rng(0)
    rate = rng.gamma(9, 1 / excess, 200_000)
    hazard = np.maximum(rng.exponential(0.1, len(rate)) - 0.05 * rate, 0)
    exact = np.quantile(rng.binomial(1000, -np.expm1(-hazard)), 0.95)
    assert abs(count.upper - exact) < 4 * count.upper_mc_se < 0.25 * exact


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_before_a_pareto_threshold_the_pivots_are_those_of_log_time():
    """Its log life is an exponential after a threshold: here three times that of `shifted`."""
    times = np.exp(3 * (shifted()[0].table().time - 50))
    fit = jl.fit(jl.Model("pareto"), jl.read({"time": times}, plan="complete"))
    for asked in ({"units": 90}, {"plan": jl.plans.type_ii(90, 1)}):
        row = jl.predict_failure_time(fit, **asked).table().iloc[0]
        exact = np.exp(3 * (first_after_threshold(0.025, 90) - 50))
        assert abs(row.lower - exact) < 4 * row.lower_mc_se < 0.4 * exact


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_posterior_predicts_a_failure_before_its_median_threshold():
    """The threshold is far from 0, so this prior is nearly the flat one that matches the pivots."""
    post = jl.posterior(jl.Model("threshold(exponential)"), shifted()[0], "log_flat", draws=8000)
    assert_first_failures(jl.predict_failure_time(post, units=[1, 90], age=[0, 0]).table(), [1, 90])


@pytest.mark.slow
def test_a_fit_by_least_squares_forecasts_a_count_from_its_own_pivot():
    """Its estimate over the true rate is a pivot, whose law comes from a search over a grid."""
    rng, rates = np.random.default_rng(2), np.geomspace(0.1, 20, 600)
    times = np.sort(rng.exponential(size=(10_000, 8)))
    squares = [((-np.expm1(-rate * times) - np.arange(1, 9) / 9) ** 2).sum(1) for rate in rates]
    estimates = rates[np.argmin(squares, 0)]
    counts = rng.binomial(1000, -np.expm1(-0.3 * estimates[0] / estimates))
    sample = jl.read({"time": times[0]}, plan="complete")
    fit = jl.fit(jl.Model("exponential"), sample, objective="least_squares")
    row = jl.predict_failures(fit, 0.3, units=1000, level=0.8).table().iloc[0]
    for name, exact in zip(("lower", "upper"), np.quantile(counts, [0.1, 0.9]), strict=True):
        assert abs(row[name] - exact) < 4 * row[f"{name}_mc_se"] < 0.12 * exact
