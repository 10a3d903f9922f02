"""Simulated samples without an MLE are the extreme ones, and are never left out in silence."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._checks.supremum import supremum
from jaxlife._numerics.arrays import take
from jaxlife._sample.sample import rows_of
from tests.support import one

TIMES = np.array([0.2, 0.5, 0.6, 0.9, 1.4])


def highest(model, rows, **options):
    sample = jl.read(rows, **options)
    layout = unwrap(model).over(sample)
    value, solution = supremum(layout, take(rows_of(sample), None), np.zeros(layout.size), True)
    assert not solution.converged().any()
    return one(value)


def weibull(times):
    return stats.weibull_min.logpdf(times, *stats.weibull_min.fit(times, floc=0)).sum()


@pytest.mark.parametrize("by", ["both", pytest.param("none", marks=pytest.mark.slow)])
def test_a_line_without_failures_adds_nothing_to_the_supremum(by):
    rows = {"time": [*TIMES, 1, 2], "status": [1] * 5 + [0, 0], "line": list("AAAAABB")}
    found = highest(jl.Model("weibull", by={"shape": by}), rows)
    assert found == pytest.approx(weibull(TIMES), abs=1e-6)


@pytest.mark.slow
def test_nor_does_a_cause_without_failures_between_inspections():
    rows = {"time": [0, 1], "time_upper": [1, np.inf], "cause": ["a", None], "count": [3, 7]}
    found = highest(jl.Model("exponential"), rows, causes=["a", "b"])
    assert found == pytest.approx(3 * np.log(0.3) + 7 * np.log(0.7), abs=1e-7)


@pytest.mark.slow
def test_the_supremum_at_a_limit_of_the_family():
    """Without a failure below time 1, Burr XII rises towards Pareto."""
    times = 1 + TIMES
    best = optimize.minimize_scalar(lambda b: -stats.pareto.logpdf(times, b).sum(), bounds=(0.1, 9))
    assert highest(jl.Model("burr12"), times) == pytest.approx(-best.fun, abs=1e-5)


def test_a_likelihood_without_a_bound_gives_a_large_value():
    """With its one failure last, a Weibull line has a spike."""
    rows = {"time": [*TIMES, 1, 1], "status": [1] * 6 + [0], "count": [1] * 6 + [4]}
    found = highest(jl.Model("weibull"), rows | {"line": list("AAAAABB")})
    assert found > weibull(TIMES) + 10


@pytest.mark.slow
def test_the_likelihood_ratio_test_keeps_lines_without_failures():
    """Such a sample has a supremum, and so a statistic."""
    rows = {
        "time": [0.5, 1, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 1],
        "status": [1, 0, *[1] * 7, 0],
        "count": [1, 49, *[1] * 7, 43],
        "line": [*"AA", *"B" * 8],
    }
    sample = jl.read(rows, plan="type_i time=1")
    alike, apart = (
        jl.fit(jl.Model("exponential", by={"rate": x}), sample) for x in ("none", "both")
    )
    found = jl.likelihood_ratio_test(alike, apart, 20_000)
    t = np.random.default_rng(0).exponential(1 / one(alike.params["rate"]), (100_000, 2, 50))
    d, e = (t <= 1).sum(-1), np.minimum(t, 1).sum(-1)
    ratio = 2 * (special.xlogy(d, d / e).sum(-1) - special.xlogy(d.sum(-1), d.sum(-1) / e.sum(-1)))
    assert found.p_value == pytest.approx((ratio >= found.statistic).mean(), abs=0.005)
    assert found.used == 20_000 and found.without_mle > 0 and "are kept" in repr(found)


@pytest.mark.exhaustive
def test_samples_at_the_limit_of_the_larger_model_have_the_statistic_0():
    """Lomax has no MLE just where a sample's coefficient of variation is under 1, but for a few."""
    sample = jl.read(stats.lomax(6).ppf((np.arange(30) + 0.5) / 30))
    fits = [jl.fit(jl.Model(family), sample) for family in ("exponential", "lomax")]
    with pytest.warns(jl.InferenceWarning, match="not chi-squared"):
        found = jl.likelihood_ratio_test(*fits, 2000)
    t = np.random.default_rng(0).exponential(size=(4000, 1, 30))
    scale = np.geomspace(0.05, 1e4, 200)[:, None] * t.mean(-1, keepdims=True)
    total = np.log1p(t / scale).sum(-1)
    profile = 30 * np.log(30 / total / scale[..., 0]) - total + 30 * np.log(t.mean(-1))
    expected = (2 * profile.max(1) >= found.statistic).mean()
    assert found.used == 2000 and found.without_mle > 1000
    assert abs(found.p_value - expected) < 4 * found.mc_se * np.sqrt(1.5)


def test_a_prediction_says_when_much_of_a_tail_was_left_out():
    """With four failures expected, exp(-4) of the samples have none."""
    rows = {"time": [0.2, 0.4, 0.6, 0.8, 1], "status": [1, 1, 1, 1, 0], "count": [1, 1, 1, 1, 96]}
    fit = jl.fit(jl.Model("exponential"), jl.read(rows, plan="type_i time=1"))
    with pytest.warns(jl.InferenceWarning, match="a fifth of a tail"):
        assert "a fifth of a tail" in repr(jl.predict_failure_time(fit, age=0, replications=1000))
    assert "tail" not in repr(jl.predict_failure_time(fit, age=0, level=0.5, replications=1000))
