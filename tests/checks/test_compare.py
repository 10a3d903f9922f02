"""Ranking families, and the likelihood-ratio test."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from jaxlife._checks import compare
from tests.support import DATA, with_warnings

FAMILIES = ["rayleigh", "weibull", "exponential"]
FLUID = DATA / "insulating_fluid_progressive.csv"
WEIBULL = -25.650320  # the published log-likelihood


@functools.cache
def ranked():
    return jl.compare(jl.datasets.insulating_fluid_progressive(), FAMILIES)


def closed_form(power):
    """The highest log-likelihood of the fluid data where H(t) = rate t^power."""
    rows = jl.datasets.insulating_fluid_progressive().table()
    rate = 8 / (rows.time**power @ rows["count"])
    return np.log(power * rate * rows.time[rows.status == 1] ** (power - 1)).sum() - 8


def test_families_are_ranked_with_their_criteria():
    table = ranked().table()
    assert list(table.family) == list(ranked().fits) == ["exponential", "weibull", "rayleigh"]
    deviance, size = -2 * np.array([closed_form(1), WEIBULL, closed_form(2)]), np.array([1, 2, 1])
    assert_allclose(table.aic, deviance + 2 * size, rtol=1e-7)
    assert_allclose(table.bic, deviance + np.log(19) * size, rtol=1e-7)
    odds = np.exp(-deviance / 2 - size)
    assert_allclose(table.weight, odds / odds.sum(), rtol=1e-5)
    assert ranked().best is ranked().fits["exponential"]


def test_the_criterion_sets_the_order():
    times = stats.weibull_min(1.2).ppf((np.arange(60) + 0.5) / 60)
    sample = jl.read(pd.DataFrame({"time": times}))
    best = [next(iter(jl.compare(sample, FAMILIES, criterion=c).fits)) for c in ("aic", "bic")]
    assert best == ["weibull", "exponential"]


def test_every_built_in_family_is_the_default():
    assert len(compare._candidates(None)) == 16


def test_a_family_without_a_fit_is_listed_last_with_its_reason():
    sample = jl.read(pd.DataFrame({"time": [2.0], "count": [5]}))
    result = jl.compare(sample, ["kumaraswamy", "weibull", "exponential"])
    table = result.table()
    assert list(table.status) == ["converged", "not_applicable", "no_mle"]
    assert_allclose(table.weight, [1, np.nan, np.nan])
    assert "no unit lives to time 1" in table.reason[1] and table.reason[2] in repr(result)
    with pytest.raises(jl.NoMLEError, match="No model"):
        _ = jl.compare(sample, ["weibull"]).best


def test_options_reach_the_families_that_have_the_parameter():
    sample = ranked().best.sample
    models = {"held": "weibull", "plain": jl.Model("exponential")}
    table = jl.compare(sample, models, fixed={"shape": 2}).table()
    assert list(table.family) == ["plain", "held"]
    assert_allclose(table.log_likelihood, [closed_form(1), closed_form(2)])
    table = jl.compare(sample, FAMILIES[:2], log_linear={"scale": "volts"}).table()
    assert "ignore the covariates" in table.reason[0] and "volts" in table.reason[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": ["weibul"]}, "Did you mean 'weibull'"),
        ({"families": "weibull"}, "a list or a dict"),
        ({"families": []}, "at least one"),
        ({"families": ["weibull", jl.families.Weibull]}, "listed twice"),
        ({"by": {"shap": "line"}}, "Unknown parameter in by"),
        ({"by": "line"}, "must be a dict"),
        ({"criterion": "dic"}, "Unknown criterion"),
    ],
)
def test_bad_comparisons_are_refused(options, message):
    with pytest.raises(jl.InputError, match=message):
        jl.compare(jl.datasets.relief_times(), **options)


def test_the_command_prints_a_table_or_json(command):
    words = ["compare", FLUID, "--family", "rayleigh,weibull", "--family", "kumaraswamy"]
    status, out, _ = command(*words)
    assert status == 0 and out.index("\nweibull") < out.index("\nrayleigh")
    document = json.loads(command(*words, "--json", "--criterion", "bic")[1])
    first, _, last = document["families"]
    assert document["criterion"] == "bic"
    assert first["bic"] == pytest.approx(2 * np.log(19) - 2 * WEIBULL) and first["reason"] is None
    assert (last["status"], last["aic"]) == ("not_applicable", None)


def test_the_command_reports_failure_in_its_status(command, tmp_path):
    (tmp_path / "tied.csv").write_text("time,count\n2,5\n")
    assert command("compare", tmp_path / "tied.csv", "--family", "weibull")[0] == 3
    assert command("compare", FLUID, "--family", "kumaraswamy")[0] == 2
    status, _, error = command("compare", FLUID, "--family", "normal")
    assert status == 2 and "Unknown family" in error


def test_the_exponential_is_tested_inside_the_weibull():
    fits = ranked().fits
    test = jl.likelihood_ratio_test(fits["exponential"], fits["weibull"], 0)
    statistic = 2 * (WEIBULL - closed_form(1))
    assert (test.statistic, test.df) == (pytest.approx(statistic, abs=2e-6), 1)
    assert test.chi_squared_p_value == pytest.approx(stats.chi2.sf(statistic, 1), abs=1e-4)
    assert np.isnan(test.p_value)


def two_lines(family, **by):
    frame = pd.DataFrame({"time": [0.2, 0.5, 0.9, 1.1, 2.5, 4.0], "line": list("AAABBB")})
    return jl.fit(jl.Model(family, by=by), jl.read(frame))


@pytest.mark.slow
def test_the_simulated_p_value_is_the_exact_one_for_two_exponential_lines():
    test = jl.likelihood_ratio_test(
        two_lines("exponential", rate="none"), two_lines("exponential"), 20_000
    )
    # The first line's share of the total time is Beta(3, 3).
    share = optimize.brentq(lambda s: -6 * np.log(4 * s * (1 - s)) - test.statistic, 0.01, 0.5)
    assert share == pytest.approx(1.6 / 9.2)
    assert abs(test.p_value - 2 * stats.beta.cdf(share, 3, 3)) < 4 * test.mc_se
    assert test.p_value - test.chi_squared_p_value > 4 * test.mc_se


@pytest.mark.slow
def test_models_that_are_not_nested_are_refused():
    with pytest.raises(jl.InputError, match="not nested"):
        jl.likelihood_ratio_test(two_lines("exponential"), two_lines("weibull", scale="none"))


@pytest.mark.slow
def test_a_limit_of_the_larger_model_has_no_chi_squared_p_value():
    times = stats.lomax(2).ppf((np.arange(30) + 0.5) / 30)
    fits = jl.compare(jl.read(pd.DataFrame({"time": times})), ["exponential", "lomax"]).fits
    with pytest.warns(jl.InferenceWarning, match="not chi-squared"):
        test = jl.likelihood_ratio_test(fits["exponential"], fits["lomax"], 0)
    assert test.statistic > 0 and np.isnan(test.chi_squared_p_value)


def test_other_samples_and_the_wrong_order_are_refused():
    fits = ranked().fits
    other = jl.fit(jl.Model("exponential"), jl.datasets.insulating_fluid_progressive(time_unit=2))
    with pytest.raises(jl.InputError, match="different samples"):
        jl.likelihood_ratio_test(other, fits["weibull"])
    with pytest.raises(jl.InputError, match="smaller first"):
        jl.likelihood_ratio_test(fits["weibull"], fits["exponential"])


@pytest.mark.slow
def test_a_threshold_is_tested_by_simulation_alone():
    """Was refused as not nested. The statistic is 2n log(1 + F / (n - 1)), for F(2, 2n - 2)."""
    times, family = 2 + np.random.default_rng(0).exponential(size=40), "threshold(exponential)"
    models = jl.Model(family, fixed={"threshold": times.min() - 0.05}), jl.Model(family)
    fits, _ = with_warnings(lambda: [jl.fit(model, jl.read(times)) for model in models])
    test, notes = with_warnings(lambda: jl.likelihood_ratio_test(*fits, 400))
    ratio = 39 * 0.05 / (times - times.min()).mean()
    assert test.statistic == pytest.approx(80 * np.log1p(ratio / 39))
    assert abs(test.p_value - stats.f(2, 78).sf(ratio)) < 3 * test.mc_se
    assert np.isnan(test.chi_squared_p_value) and "need not be chi-squared" in "".join(notes)


@pytest.mark.slow
def test_equal_hazards_after_a_threshold_do_not_make_models_nested():
    """Was given a chi-squared p-value of 6e-5."""
    sample = jl.read(0.2 + np.random.default_rng(0).weibull(2, 40))
    models = jl.Model("threshold(exponential)", fixed={"threshold": 0.2}), jl.Model("weibull")
    with pytest.raises(jl.InputError, match="not nested"):
        jl.likelihood_ratio_test(*(jl.fit(model, sample) for model in models), 0)


@pytest.mark.slow
def test_a_family_is_nested_in_itself_with_a_threshold():
    times = 2 + np.random.default_rng(0).weibull(1.6, 60)
    models = jl.Model("weibull"), jl.Model("threshold(weibull)")
    fits, _ = with_warnings(lambda: [jl.fit(model, jl.read(times)) for model in models])
    test, _ = with_warnings(lambda: jl.likelihood_ratio_test(*fits, 0))
    law = stats.weibull_min
    small, large = law.fit(times, floc=0), law.fit(times, 1.6, loc=1.9, scale=1)
    gain = law.logpdf(times, *large).sum() - law.logpdf(times, *small).sum()
    assert test.statistic == pytest.approx(2 * gain, abs=1e-3)
