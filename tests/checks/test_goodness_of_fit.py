"""Goodness-of-fit statistics against SciPy and quadrature, and the size of their tests."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlife as jl
from benchmarks import calibration
from jaxlife._base.wrapper import unwrap
from jaxlife._checks import replay
from jaxlife._numerics import random
from tests.support import example_fit


@functools.cache
def relief():
    fit = jl.fit(jl.Model("burr12"), jl.datasets.relief_two_lines())
    return fit, jl.goodness_of_fit(fit, 200).table()


def burr(fit, line):
    return stats.burr12(fit.params["c"][line, 0], fit.params["k"][line, 0])


def test_the_published_distances():
    table = relief()[1].query("test == 'kolmogorov_smirnov'")
    assert_allclose(table.statistic[:2], [0.12332, 0.12682], atol=6e-6)
    assert table.statistic.iloc[2] == pytest.approx(0.12682 * 15**0.5, abs=3e-5)


def test_complete_data_give_the_classical_statistics():
    fit, table = relief()
    rows = fit.sample.table()
    for index, line in enumerate("XY"):
        times = np.repeat(*rows.loc[rows.line == line, ["time", "count"]].to_dict("list").values())
        law, found = burr(fit, index), table[table.line == line]
        u, odd = np.sort(law.cdf(times)), 2 * np.arange(15) + 1
        anderson = -15 - (odd * np.log(u * (1 - u[::-1]))).mean()
        ks, cvm = stats.kstest(times, law.cdf), stats.cramervonmises(times, law.cdf)
        assert_allclose(found.statistic, [ks.statistic, cvm.statistic, anderson], rtol=1e-9)
        assert_allclose(found.classical_p_value, [ks.pvalue, np.nan, np.nan])
        assert found.p_value.iloc[0] < ks.pvalue


@pytest.mark.slow
def test_the_classical_p_value_is_doubted_only_where_parameters_were_estimated():
    sample = jl.read({"time": [50, 100, 150]})
    for fixed in ({}, {"rate": 0.01}):
        fit = jl.fit(jl.Model("exponential", fixed=fixed), sample)
        assert ("too large" in str(jl.goodness_of_fit(fit, 20))) == (not fixed)


def test_censored_statistics_agree_with_quadrature():
    fit = example_fit("joint_progressive")
    rows = fit.sample.table().query("line == 'X'")
    rows = rows.loc[rows.index.repeat(rows["count"])]
    u = burr(fit, 0).cdf(rows.time)
    estimate = stats.ecdf(stats.CensoredData.right_censored(u, rows.status == 0)).cdf.evaluate

    def integral(weight):
        def integrand(x):
            return 15 * (estimate(x) - x) ** 2 * weight(x)

        return integrate.quad(integrand, 0, u.max(), points=u, limit=200)[0]

    largest = max(np.abs(estimate(x) - x).max() for x in (u, u - 1e-12))
    table = jl.goodness_of_fit(fit, 200).table()
    expected = [largest, integral(lambda x: 1), integral(lambda x: 1 / (x - x * x))]
    assert_allclose(table.statistic[:3], expected, rtol=1e-7)
    assert table.classical_p_value.isna().all()


def test_the_key_alone_sets_the_result():
    fit, table = relief()
    assert table.equals(jl.goodness_of_fit(fit, 200, key=0).table())
    assert not table.equals(jl.goodness_of_fit(fit, 200, key=1).table())


def test_rayleigh_is_rejected_for_the_complete_mice():
    fit = jl.fit(jl.Model("rayleigh"), jl.datasets.hoel_mice_two_causes(time_unit=100))
    result = jl.goodness_of_fit(fit)
    table = result.table()
    assert (table.p_value + 3 * table.mc_se < 0.05).all()
    assert result.used + result.without_mle + result.not_converged == 1000


def exponential_fit(plan=None, **columns):
    return jl.fit(jl.Model("exponential"), jl.read(pd.DataFrame(columns), plan=plan))


TIMES = np.array([0.1, 0.3, 0.35, 0.4, 0.9, 1.0, 1.1, 1.2])


@pytest.mark.slow
def test_the_p_value_is_that_of_the_lilliefors_test():
    ours = jl.goodness_of_fit(exponential_fit(time=TIMES), 4000).table()
    theirs = [
        stats.goodness_of_fit(
            stats.expon, TIMES, known_params={"loc": 0}, statistic=name, random_state=1
        ).pvalue
        for name in ("ks", "cvm", "ad")
    ]
    assert (np.abs(ours.p_value - theirs) < 4 * ours.mc_se * np.sqrt(1 + 4000 / 9999)).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["late", "groups"])
def test_late_entry_and_groups_reduce_to_a_plain_exponential_sample(kind):
    """The exponential has no memory, and the first of k is exponential too."""
    plain = jl.goodness_of_fit(exponential_fit(time=TIMES), 4000).table()
    fit = exponential_fit(jl.plans.complete(8, group_size=3), time=TIMES)
    if kind == "late":
        fit = exponential_fit(time=TIMES + np.arange(8), entry=np.arange(8))
    found = jl.goodness_of_fit(fit, 4000, key=1).table()
    assert_allclose(found.statistic, plain.statistic, rtol=1e-7)
    assert (np.abs(found.p_value - plain.p_value) < 4 * np.sqrt(2) * plain.mc_se).all()


@pytest.mark.slow
def test_without_a_plan_withdrawals_are_like_those_seen():
    fit = exponential_fit(time=[1, 2, 3, 4, 4], status=[1, 0, 1, 1, 0])
    draw, chunk = replay.sampler(unwrap(fit))[0], 256
    block = draw(random.fold(random.seed_of(0), np.arange(chunk)), False).exact
    time, left = block.time[:, 0, :5], block.withdrawn[:, 0, :5] == 1
    # A quarter of the units at risk were withdrawn at time 2, and the rest at 4.
    assert [set(time[left[:, unit], unit]) for unit in range(5)] == [{2, 4}, {2}, {4}, {4}, {4}]
    expected = np.exp(-3 / 14 * np.array([2, 2, 4])) * [1 / 4, 1, 1]
    found = [np.mean(time[:, unit] == at) for unit, at in enumerate([2, 2, 4])]
    assert (np.abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / chunk)).all()


INSPECTED = {
    "time": [0, 1, 2, 3],
    "time_upper": [1, 2, 3, None],
    "status": [1, 1, 1, 0],
    "count": [1, 20, 5, 4],
}


@pytest.mark.slow
def test_inspected_data_are_compared_at_the_inspections():
    fit = exponential_fit(jl.plans.progressive_interval(30, [1, 2, 3], [0, 0]), **INSPECTED)
    u = -np.expm1(-fit.params["rate"].item() * np.arange(4))
    gap, rise = np.array([1, 21, 26]) / 30 - u[1:], np.diff(u)
    weighted = gap**2 * rise / (u - u * u)[1:]
    table = jl.goodness_of_fit(fit).table()
    assert_allclose(table.statistic, [np.abs(gap).max(), 30 * gap**2 @ rise, 30 * weighted.sum()])
    assert (table.p_value < 0.01).all()
    assert (jl.goodness_of_fit(exponential_fit(**INSPECTED)).table().p_value < 0.01).all()


@pytest.mark.slow
def test_samples_without_an_mle_are_counted():
    plan = jl.plans.type_i(8, 1)
    fit = exponential_fit(plan, time=[0.5, 1], status=[1, 0], count=[1, 7])
    with pytest.warns(jl.InferenceWarning, match="no estimate"):
        result = jl.goodness_of_fit(fit, 2000)
    share = np.exp(-8 / 7.5)
    assert abs(result.without_mle / 2000 - share) < 4 * np.sqrt(share * (1 - share) / 2000)
    assert f"{result.without_mle} have no MLE" in repr(result)


def test_bad_arguments_are_refused():
    with pytest.raises(jl.InputError, match=r"jl\.fit"):
        jl.goodness_of_fit(relief()[0].sample)
    with pytest.raises(jl.InputError, match="replications"):
        jl.goodness_of_fit(relief()[0], 0)


@pytest.mark.slow
@pytest.mark.parametrize("plan", ["progressive", "hybrid"])
def test_tests_hold_their_size_and_predictions_their_coverage(plan):
    table = calibration.study(plan, tests=150, replications=99).set_index("measure")
    sizes = table[table.target < 0.5].drop("likelihood_ratio, chi-squared")
    assert len(sizes) == 7
    assert ((sizes.share - 0.05).abs() < 3 * np.sqrt(0.05 * 0.95 / sizes.tests)).all(), table
    intervals = table[table.target > 0.5]
    assert len(intervals) == 3
    assert ((intervals.share - intervals.target).abs() < 4 * intervals.mc_se).all(), table
