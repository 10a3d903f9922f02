"""Prediction intervals, against the exact ones of an exponential progressive Type-II sample."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jaxlife as jl
from tests.support import example_fit, with_warnings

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
        (lambda fit: jl.predict_failure_time(fit, covariates={"x": 1}), "give age="),
        (lambda fit: jl.predict_failures(fit, 0.5), "already lived"),
        (lambda fit: jl.predict_failures(fit, 9, age=1), "units="),
        (lambda fit: jl.predict_failures(fit, 9, units=2.5), "whole number"),
        (lambda fit: jl.predict_failures(fit, 9, units=[1, 2]), "one for each age"),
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


def test_prediction_warns_of_a_covariate_that_the_model_ignores():
    sample = jl.read({"time": [3.0, 5, 1, 2], "volts": [10, 10, 40, 40]}, covariates=["volts"])
    fit = jl.fit(jl.Model("exponential"), sample)
    options = {"covariates": {"volts": 500}, "replications": 200}
    said = with_warnings(lambda: jl.predict_failure_time(fit, age=0, **options))[1]
    assert "volts" in "".join(said)
    assert "volts" in "".join(
        with_warnings(lambda: jl.predict_failures(fit, 1, units=5, **options))[1]
    )
