"""Samples of the kinds that make other libraries wrong in silence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxlife as jl
from benchmarks import hard_samples, independent
from tests.support import reference

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")

REASONS = {
    "weibull_one_failure_last": "every failure is at one time",
    "exponential_no_failures": "no failures",
    "burr12_all_above_one": "no failure lies below time 1.*Pareto.*--time-unit.*burr12_scaled",
    "burr12_scaled_weibull_limit": "Weibull",
    "weibull_failure_at_zero": "time 0",
    "lognormal_negative_time": "negative",
}


def fit(family, time, status=1, count=1, **more):
    columns = {"time": time, "status": status, "count": count, **more}
    table = {name: np.broadcast_to(x, len(time)) for name, x in columns.items()}
    return jl.fit(jl.Model(family), jl.read(table))


@pytest.mark.parametrize("case", reference("hard_cases"), ids=lambda case: case["name"])
def test_reference_case(case):
    data = (case["family"], case["time"], case["failed"], case.get("count", 1))
    expected = case["expect"]
    if "error" in expected:
        with pytest.raises(jl.InputError, match=REASONS[case["name"]]):
            fit(*data)
    elif "no_mle" in expected:
        with pytest.warns(jl.InferenceWarning, match=REASONS[case["name"]]):
            result = fit(*data)
        assert result.status == "no_mle"
        assert np.isnan([*result.params.values(), *result.se.values()]).all()
    else:
        result = fit(*data)
        assert result.status == "converged"
        assert result.log_likelihood == pytest.approx(expected["loglik"], abs=1e-6)
        for name, se in expected["se"].items():
            assert abs(result.params[name].item() - expected["params"][name]) < 1e-3 * se
            assert result.se[name].item() == pytest.approx(se, rel=1e-3)


def weibull_mle(time, status, count=1):
    """The root of the hand-derived profile score."""
    x, failed = np.log(time) - np.log(np.max(time)), np.asarray(status) * count

    def score(log_shape):
        weights = count * np.exp(np.exp(log_shape) * x)
        return np.exp(-log_shape) + failed @ x / failed.sum() - weights @ x / weights.sum()

    shape = np.exp(optimize.brentq(score, -10, 25, xtol=1e-13))
    return shape, np.max(time) * (np.sum(count * np.exp(shape * x)) / failed.sum()) ** (1 / shape)


@pytest.mark.parametrize(
    ("time", "status", "count"),
    [
        ([1e-9, 2e-9, 3.5e-9, 4e-9], [1, 1, 1, 0], 1),
        ([1e12, 2e12, 3.5e12, 4e12], [1, 1, 1, 0], 1),
        ([1e-6, 1e-3, 1, 1e3, 1e6], [1, 1, 1, 1, 1], 1),
        ([1e6, 1e6 + 0.1, 1e6 + 0.2, 1e6 + 0.5], [1, 1, 1, 1], 1),
        ([10, 30, 50], [1, 1, 0], np.array([1, 1, 10**9])),
        ([1, 1.1, 0.9, 1e8], [1, 1, 1, 0], 1),
        ([5, 5, 5, 6], [1, 1, 1, 0], 1),
    ],
    ids=[
        "1e-9",
        "1e12",
        "twelve decades",
        "cluster",
        "censored",
        "far survivor",
        "tied, one beyond",
    ],
)
def test_weibull_kinds_match_the_profile_score(time, status, count):
    result = fit("weibull", time, status, count)
    found = result.params["shape"].item(), result.params["scale"].item()
    np.testing.assert_allclose(found, weibull_mle(time, status, count), rtol=1e-6)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma", "burr12", "burr12_scaled"])
def test_all_tied_has_no_mle(family):
    result = fit(family, [0.4], count=7)
    assert result.status == "no_mle"
    assert "one time" in result.message


def test_scaled_burr_names_its_pareto_limit():
    time = stats.pareto(1.2).ppf((np.arange(15) + 0.5) / 15)
    result = fit("burr12_scaled", time)
    assert result.status == "no_mle"
    assert "Pareto" in result.message


@pytest.mark.parametrize(
    ("time", "upper", "status"),
    [
        ([0, 3], [3, np.nan], [1, 0]),  # one inspection: only S(3) is known
        ([0, 1], [1, np.nan], [1, 0]),
        ([0, 0], [2, 5], [1, 1]),  # all had failed before anyone looked
        ([1, 1], [2, 2], [1, 1]),
    ],
)
def test_what_intervals_cannot_identify_has_no_mle(time, upper, status):
    assert fit("weibull", time, status, [4, 6], time_upper=upper).status == "no_mle"


def test_a_cause_without_failures_leaves_the_others_their_estimates():
    time = np.array([0.2, 0.3, 0.5, 0.6, 0.9])
    sample = jl.read({"time": time, "cause": ["a"] * 5}, causes=["a", "b"])
    with pytest.warns(jl.InferenceWarning, match="no failures in cause 'b'"):
        result = jl.fit(jl.Model("rayleigh"), sample)
    assert result.status == "no_mle"
    np.testing.assert_allclose(result.params["rate"], [[5 / (time @ time), np.nan]])
    assert np.isfinite(result.interval("profile")["rate"][0, 0]).all()
    with pytest.raises(jl.NoMLEError, match="no failures"):
        jl.goodness_of_fit(result)

    shared = jl.fit(jl.Model("rayleigh", by={"rate": "line"}), sample)
    np.testing.assert_allclose(shared.params["rate"], [5 / (2 * time @ time)])


def test_a_profile_limit_that_does_not_exist_is_unbounded():
    time = stats.lomax(4).ppf((np.arange(30) + 0.5) / 30)
    result = fit("lomax", time)
    exponential_limit = 30 * (np.log(30 / time.sum()) - 1)
    assert 0 < result.log_likelihood - exponential_limit < stats.chi2(1).ppf(0.95) / 2
    interval = result.interval("profile")
    assert interval.upper["shape"] == interval.upper["scale"] == np.inf
    assert 0 < interval.lower["shape"] < result.params["shape"]
    assert "unbounded" in repr(interval)


def test_an_estimate_beyond_floats_is_not_called_converged():
    result = fit("burr12", [0.5, 0.50001, 0.50002, 0.50004])
    assert result.status == "not_converged"
    assert "time unit" in result.message


@pytest.mark.parametrize("unit", [0.1, 1, 10, 1e4])
def test_a_ridge_that_narrows_as_it_flattens_is_no_peak(unit):
    """The likelihood rises for ever towards that of a Pareto law from the first failure."""
    result = fit("burr12_scaled", unit * np.array([64, 162, 391]), [0, 1, 1], [2, 4, 2])
    assert result.status == "no_mle"
    assert "Pareto" in result.message


rows = st.lists(
    st.tuples(st.integers(1, 400), st.booleans(), st.integers(1, 4)), min_size=2, max_size=12
).map(lambda rows: np.array(rows).T)


@pytest.mark.parametrize("family", ["weibull", "burr12_scaled", "gamma"])
@given(rows, st.integers(-9, 12))
def test_a_change_of_unit_changes_nothing_else(family, data, power):
    time, status, count = data
    plain, scaled = (fit(family, time * unit, status, count) for unit in (1.0, 10.0**power))
    assert scaled.status == plain.status
    shift = status @ count * power * np.log(10)
    np.testing.assert_allclose(scaled.log_likelihood + shift, plain.log_likelihood, atol=1e-7)
    for name in plain.params:
        factor = 10.0 ** (power * {"scale": 1, "rate": -1}.get(name, 0))
        np.testing.assert_allclose(scaled.params[name], plain.params[name] * factor, rtol=1e-5)
        np.testing.assert_allclose(scaled.se[name], plain.se[name] * factor, rtol=1e-4)


@given(rows, st.randoms(use_true_random=False))
def test_row_order_and_counts_are_irrelevant(data, random):
    time, status, count = data
    order = np.repeat(np.arange(len(time)), count).tolist()
    random.shuffle(order)
    counted, repeated = fit("weibull", *data), fit("weibull", time[order], status[order])
    assert counted.status == repeated.status
    np.testing.assert_equal(counted.params, repeated.params)


@pytest.mark.parametrize("family", ["weibull", "burr12"])
@given(rows.filter(lambda data: data[1].any()))
def test_a_multistart_search_finds_nothing_higher(family, data):
    time, status, _ = data
    assert hard_samples.judge(family, time / 100, status == 1, np.zeros(2))[1] is None


@pytest.mark.slow
@pytest.mark.parametrize("family", independent.FAMILIES)
def test_random_censored_samples_agree_with_the_search(family):
    verdicts = [hard_samples.judge(family, *hard_samples.draw(family, i)) for i in range(8)]
    assert [objection for _, objection in verdicts if objection] == []
