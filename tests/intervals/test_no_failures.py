"""A cause without failures, against the same data without that cause; and a wholly fixed model."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxlife as jl
from tests.support import with_warnings

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
q = jl.quantities
PLAN = "progressive_ii removals=0,0,3,0,3,0,0,5"


@functools.cache
def samples(plan=PLAN):
    """The first cause has no failures."""
    rows = jl.datasets.insulating_fluid_progressive().table()
    rows = {
        "time": rows.time,
        "count": rows["count"],
        "status": rows.status,
        "cause": np.where(rows.status, "b", None),
    }
    return jl.read(rows, causes=["a", "b"], plan=plan), jl.read(rows, plan=plan)


def test_quantities_are_those_of_the_cause_that_was_seen():
    both, alone = (jl.fit(jl.Model("weibull"), sample) for sample in samples())
    life = stats.weibull_min(alone.params["shape"].item(), scale=alone.params["scale"].item())
    own = q.function(lambda p: p["shape"].ravel())
    found = both.estimate(
        [q.reliability(2, cause="a"), q.reliability(2, cause="b"), q.incidence(2), own]
    )
    assert_allclose(found.estimate, [1, life.sf(2), 0, life.cdf(2), np.nan, life.args[0]])
    for method in ("wald_log", "profile"):
        ask = functools.partial(both.interval, method, of=q.quantile(0.1))
        interval, said = with_warnings(ask)
        expected = alone.interval(method, of=q.quantile(0.1))
        assert_allclose([interval.lower, interval.upper], [expected.lower, expected.upper], 1e-6)
        assert "exactly 0" in said[0]


def test_a_line_without_failures_never_fails():
    rows = {"time": [1, 2, 3, 3], "status": [1, 1, 0, 0], "line": list("AAAB")}
    fit = jl.fit(jl.Model("exponential"), jl.read(rows))
    found = fit.estimate([q.mean_life(), q.fails_first("A", "B")])
    assert_allclose(found.estimate, [3, np.inf, 1])


def test_the_bootstrap_replays_the_other_cause():
    """The rate over its resampled estimate is a Gamma(8) over 8."""
    boot = jl.bootstrap(jl.fit(jl.Model("exponential"), samples()[0]), 2000)
    table = boot.interval("percentile").table()
    assert boot.used == 2000 and np.isnan(table.lower[0])
    exact = 64 / 72.69 / stats.gamma.ppf([0.975, 0.025], 8)
    assert (abs(table.iloc[1][["lower", "upper"]] - exact) < 4 * table.upper_mc_se[1]).all()
    found = boot.interval("bca", of=[q.reliability(2, cause="a"), q.reliability(2)])
    assert np.isnan(found.lower[0]) and found.lower[1] < np.exp(-16 / 72.69) < found.upper[1]


def test_units_are_resampled_as_if_the_cause_were_not_there():
    both, alone = (jl.bootstrap(jl.fit(jl.Model("exponential"), x), 200) for x in samples(None))
    assert_allclose(both.interval("bca")["rate"][0, 1], alone.interval("bca")["rate"][0, 0])


def test_families_are_ranked_as_if_the_cause_were_not_there():
    both, alone = (jl.compare(x, ["weibull", "exponential"]) for x in samples())
    figures = ["parameters", "log_likelihood", "aic", "bic"]
    assert_allclose(both.table()[figures], alone.table()[figures])
    assert_array_equal(list(both.fits), list(alone.fits))
    assert "hazard of 0" in repr(both)


def test_a_wholly_fixed_model_can_be_the_null():
    sample, rate = samples()[1], 0.06
    null = jl.fit(jl.Model("exponential", fixed={"rate": rate}), sample)
    assert null.log_likelihood == pytest.approx(8 * np.log(rate) - 72.69 * rate)
    assert "log-likelihood" in repr(null)
    assert null.estimate(q.mean_life()).estimate == pytest.approx(1 / rate)
    test = jl.likelihood_ratio_test(null, jl.fit(jl.Model("exponential"), sample), 2000)

    def statistic(exposure):
        return 2 * (exposure - 8 - 8 * np.log(exposure / 8))

    exposures = stats.gamma.ppf(np.linspace(0, 1, 100_001)[1:-1], 8)
    assert (test.df, test.statistic) == (1, pytest.approx(statistic(72.69 * rate)))
    assert abs(test.p_value - np.mean(statistic(exposures) >= test.statistic)) < 4 * test.mc_se
    for call in (null.interval, lambda: jl.bootstrap(null)):
        with pytest.raises(jl.InputError, match="all are fixed"):
            call()


def test_a_wholly_fixed_model_gets_kolmogorovs_own_test():
    sample = jl.datasets.relief_times()
    times = np.repeat(sample.table().time, sample.table()["count"])
    fit = jl.fit(jl.Model("exponential", fixed={"rate": 1 / np.mean(times)}), sample)
    row = jl.goodness_of_fit(fit, 500).table().iloc[0]
    expected = stats.kstest(times, stats.expon(scale=np.mean(times)).cdf)
    assert abs(row.p_value - expected.pvalue) < 4 * row.mc_se + 1 / 501
