"""One-sided bounds from every method, and the normal bootstrap interval."""

import functools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from tests.support import DATA, one, with_warnings

FAILURES, EXPOSURE = 8, 72.69
RATE = FAILURES / EXPOSURE


@functools.cache
def fluid():
    return jl.fit(jl.Model("exponential"), jl.datasets.insulating_fluid_progressive())


def limits(interval):
    return interval.table()[["lower", "upper"]].iloc[0].tolist()


@given(st.floats(0.51, 0.999))
def test_bounds_of_a_rate_have_their_closed_forms(level):
    z = stats.norm.ppf(level)
    found = fluid().interval("wald_log", level, side="lower")
    assert_allclose(limits(found), [RATE * np.exp(-z / np.sqrt(FAILURES)), np.inf])
    ratio = optimize.brentq(lambda x: 2 * FAILURES * (x - 1 - np.log(x)) - z**2, 1, 9)
    assert_allclose(limits(fluid().interval("profile", level, side="UPPER")), [0, RATE * ratio])


@pytest.mark.parametrize("method", ["wald", "wald_log", "profile"])
def test_a_bound_at_one_half_is_the_estimate(method):
    found = fluid().interval(method, 0.5, side="lower", of=jl.quantities.reliability(2))
    assert_allclose(limits(found), [np.exp(-2 * RATE), 1])
    assert found.side == "lower" and f"50% lower {method} bounds" in repr(found)


def test_every_result_gives_one_limit_of_the_interval_with_twice_the_tail():
    boot = jl.bootstrap(fluid())
    asks = [functools.partial(boot.interval, x) for x in ("percentile", "studentized", "bca")]
    asks += [functools.partial(jl.sandwich(fluid()).interval, "wald_log")]
    for ask in asks:
        lower, upper = limits(ask(0.9))
        assert_allclose(limits(ask(0.95, side="lower")), [lower, np.inf])
        assert_allclose(limits(ask(0.95, side="upper")), [0, upper])
    for curve in (jl.kaplan_meier, jl.aalen_johansen):
        both = curve(fluid().sample, level=0.9).table()
        bound = curve(fluid().sample, side="lower").table()
        assert_allclose(bound.lower, both.lower)
        assert (bound.upper == 1).all()


@pytest.mark.parametrize("method", ["equal_tail", "hpd"])
def test_a_credible_bound_is_a_quantile(method):
    post = jl.posterior(fluid().model, fluid().sample, "gamma(1,1)")
    expected = stats.gamma.ppf(0.9, FAILURES + 1) / (EXPOSURE + 1)
    assert_allclose(limits(post.interval(method, 0.9, side="upper")), [0, expected])


def test_bad_sides_are_refused():
    with pytest.raises(jl.InputError, match="Unknown side 'left'"):
        fluid().interval(side="left")
    with pytest.raises(jl.InputError, match=r"upper bound at the level 0\.95"):
        fluid().interval(level=0.05, side="lower")


def test_the_normal_interval_of_a_mean_life():
    """The resampled mean is the estimate times a Gamma(8) over 8, whose kurtosis is 3.75."""
    count, reach = 4000, stats.norm.ppf(0.975) / RATE / np.sqrt(FAILURES)
    boot = jl.bootstrap(fluid(), count)
    row = boot.interval("normal", of=jl.quantities.mean_life()).table().iloc[0]
    error = reach * np.sqrt(2.75 / count) / 2
    assert_allclose([row.lower, row.upper], [1 / RATE - reach, 1 / RATE + reach], atol=4 * error)
    assert row.lower_mc_se == pytest.approx(error, rel=0.2)
    sd = np.std(boot.estimates["rate"], ddof=1)
    assert one(boot.interval("normal", 0.9).upper["rate"]) == pytest.approx(RATE + 1.644854 * sd)
    assert boot.interval("normal", 0.999, of=jl.quantities.mean_life()).lower == 0


def test_the_normal_interval_warns_of_a_few_extreme_resamples():
    sample = jl.read({"time": [1, 1], "status": [1, 0], "count": [1, 4]}, plan="type_ii failures=1")
    boot = jl.bootstrap(jl.fit(jl.Model("exponential"), sample))
    assert "dominated" in with_warnings(lambda: boot.interval("normal"))[1][0]


@pytest.mark.slow
def test_a_study_measures_bounds():
    """With 8 failures the true rate over its estimate is a Gamma(8) over 8."""
    methods = [
        {"method": "mle", "intervals": "wald_log", "side": "lower"},
        {"method": "bootstrap", "replications": 200, "intervals": "normal", "side": "upper"},
        {"method": "bayes", "prior": "log_flat", "intervals": "hpd", "side": "upper"},
    ]
    plan = jl.plans.type_ii(12, FAILURES)
    study = jl.study(fluid().model, {"rate": 1}, plan, methods=methods, replications=1000)
    assert "mle are one-sided lower" in repr(study) and "bayes are one-sided upper" in repr(study)
    table = study.table()
    found = table[table.measure == "coverage"].value.to_numpy()
    z, sd = stats.norm.ppf(0.95), 8 / 7 / np.sqrt(6)
    expected = stats.gamma.sf(8 * np.exp(-z / np.sqrt(8)), 8), stats.gamma.cdf(8 * (1 + z * sd), 8)
    expected += (0.95,)  # that posterior's bound is exact
    assert (
        abs(found - expected) < 4 * np.sqrt(np.multiply(expected, 1 - np.array(expected)) / 1000)
    ).all()


def test_the_command_gives_bounds(command):
    words = "fit", DATA / "insulating_fluid_progressive.csv", "--family", "exponential"
    found = json.loads(command(*words, "--side", "lower", "--bootstrap", 200, "--json")[1])
    intervals = found["parameters"][0]["intervals"]
    assert found["side"] == "lower" and "normal" in intervals
    assert all(upper is None for _, upper in intervals.values())
    assert intervals["wald"][0] == pytest.approx(RATE * (1 - stats.norm.ppf(0.95) / np.sqrt(8)))
    assert "95% upper bounds" in command(*words, "--side", "upper")[1]
