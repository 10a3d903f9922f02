"""A plan's expected information, against closed forms, exact arithmetic and simulation."""

import itertools

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jaxlife as jl
from tests.support import plan_from, reference

WEIBULL, UNIT = jl.Model("weibull"), {"shape": 1.0, "scale": 1.0}
EXPONENTIAL = jl.Model("exponential")
P = jl.plans


def evaluate(model, truth, plan, **options):
    return jl.evaluate_plan(model, truth, plan, **{"check_mle": False, **options})


def exact_weibull(removals):
    """The information about (shape, scale) at (1, 1), by the alternating sum at 120 digits."""
    with mpmath.workdps(120):
        rates = [mpmath.mpf(int(x)) for x in np.cumsum(np.add(removals[::-1], 1))[::-1]]
        first = second = 0
        for j, rate in enumerate(rates):
            weight, mean = mpmath.mpf(1), 1 - mpmath.euler - mpmath.log(rate)
            for i, other in enumerate(rates):
                weight *= 1 if i == j else other / (other - rate)
                if i >= j:
                    first += weight * mean
                    second += weight * (mean**2 + mpmath.pi**2 / 6)
        return np.array([[second, -first], [-first, len(rates)]], float)


@pytest.mark.parametrize(("family", "power"), [("exponential", 1), ("rayleigh", 2)])
@pytest.mark.parametrize(("units", "size"), [(1, 1), (12, 1), (12, 4), (10**6, 1)])
def test_closed_forms_under_type_i_and_type_ii(family, power, units, size):
    model, rate, failures = jl.Model(family), 0.03, (units + 1) // 2
    for time in (0.01, 4.0, 900.0):
        expected = -units * np.expm1(-size * rate * time**power)
        found = evaluate(model, {"rate": rate}, P.type_i(units, time, group_size=size))
        assert found.method == "quadrature"
        assert found.information[0, 0] == pytest.approx(expected / rate**2, rel=1e-8)
        assert found.failures == pytest.approx(expected, rel=1e-8)
    found = evaluate(model, {"rate": rate}, P.type_ii(units, failures, group_size=size))
    assert found.se["rate"].item() == pytest.approx(rate / np.sqrt(failures), rel=1e-8)
    if power == 1:
        waits = special.digamma(units + 1) - special.digamma(units - failures + 1)
        assert found.duration == pytest.approx(waits / rate / size, rel=1e-8)


def test_a_test_ends_when_no_unit_is_left():
    expected = integrate.quad(lambda t: 1 - (1 - np.exp(-t)) ** 3, 0, 2.5)[0]
    assert evaluate(EXPONENTIAL, {"rate": 1}, P.type_i(3, 2.5)).duration == pytest.approx(expected)


def test_the_published_plan():
    covariance = evaluate(WEIBULL, UNIT, P.progressive_ii(10, (0, 5, 0, 0, 0))).covariance
    assert np.linalg.det(covariance) == pytest.approx(0.018343, abs=5e-7)
    assert np.trace(covariance) == pytest.approx(0.291755, abs=5e-7)


@pytest.mark.parametrize("removals", [(60, *[0] * 39), (*[0] * 39, 60), (1, 2) * 20, (3,) * 100])
def test_many_failures_keep_their_digits(removals):
    found = evaluate(WEIBULL, UNIT, P.progressive_ii(sum(removals) + len(removals), removals))
    np.testing.assert_allclose(found.information, exact_weibull(removals), rtol=1e-8)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=8), st.floats(0.2, 20), st.floats(-20, 20))
def test_any_progressive_plan_at_any_truth(removals, shape, log_scale):
    plan, scale = P.progressive_ii(sum(removals) + len(removals), removals), np.exp(log_scale)
    found, slopes = (
        evaluate(WEIBULL, {"shape": shape, "scale": scale}, plan),
        np.array([shape, scale / shape]),
    )
    information = found.information * slopes * slopes[:, None]
    np.testing.assert_allclose(information, exact_weibull(removals), rtol=1e-7, atol=1e-8)
    assert found.failures == pytest.approx(len(removals), rel=1e-9)


def test_the_two_quadratures_agree_on_any_stopping_rule():
    # A withdrawal after the last failure that the test can see changes the route and nothing else.
    usual = P.first_of(P.last_of(P.at_failure(5), P.at_time(0.4)), P.at_time(0.9))
    stop = P.first_of(P.last_of(P.at_failure(2), usual), P.at_failure(8))
    late = P.withdraw_at_failures([0] * 8 + [1])
    truth = {"shape": 1.7, "scale": 1.1}
    plain, chain = (evaluate(WEIBULL, truth, jl.Plan(12, stop, rule)) for rule in (None, late))
    np.testing.assert_allclose(plain.information, chain.information, rtol=1e-7)
    assert plain.duration == pytest.approx(chain.duration, rel=1e-7)


@pytest.mark.parametrize("shape", [0.4, 1.0, 1.05, 3.0])
@pytest.mark.parametrize("removals", [(0, 0, 0), (4, 0, 0), (1, 0, 2)])
def test_the_duration_under_a_pareto_tail(shape, removals):
    rates = shape * np.cumsum(np.add(removals[::-1], 1))
    expected = np.prod(rates / (rates - 1)) - 1 if rates.min() > 1 else np.inf
    plan = P.progressive_ii(3 + sum(removals), removals)
    found = evaluate(jl.Model("lomax"), {"shape": shape, "scale": 1.0}, plan)
    assert found.duration == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("units", [(3, 4), (2, 3, 2)])
def test_lines_that_share_a_stop(units):
    rates, failures = np.array([1.0, 2.5, 0.3])[: len(units)], 4
    chances, counts, duration = {units: 1.0}, 0, 0
    for _ in range(failures):  # the exponential's lack of memory makes it a walk over the counts
        following = {}
        for alive, chance in chances.items():
            shares = rates * alive / (rates @ alive)
            counts, duration = counts + chance * shares, duration + chance / (rates @ alive)
            for line in np.flatnonzero(shares):
                left = tuple(np.subtract(alive, np.arange(len(units)) == line))
                following[left] = following.get(left, 0) + chance * shares[line]
        chances = following
    found = evaluate(EXPONENTIAL, {"rate": rates}, P.type_ii(units, failures))
    np.testing.assert_allclose(found.information, np.diag(counts / rates**2), rtol=1e-8)
    assert found.duration == pytest.approx(duration, rel=1e-8)


def test_causes_with_very_different_shapes():
    shapes, scales = np.array([0.5, 12.0]), np.array([3.0, 1.0])
    found = evaluate(WEIBULL, {"shape": shapes, "scale": scales}, P.type_i(10, 1.1))

    def integrand(x, cause):
        z = shapes * (x - np.log(scales))
        return 10 * (1 + z[cause]) ** 2 * np.exp(z[cause] - np.exp(z).sum()) / shapes[cause]

    for cause in range(2):
        pieces = itertools.pairwise([-90, -2, np.log(1.1)])
        expected = sum(integrate.quad(integrand, *ends, (cause,))[0] for ends in pieces)
        assert found.information[cause, cause] == pytest.approx(expected, rel=1e-7)


def test_a_hazard_with_a_step():
    class Step(jl.Family):
        parameters = {"low": "positive", "high": "positive"}

        def cumulative_hazard(self, t, low, high):
            return low * jnp.minimum(t, 0.7) + high * jnp.maximum(t - 0.7, 0.0)

    found = evaluate(jl.Model(Step), {"low": 0.5, "high": 3.0}, P.type_i(10, 1.0))
    early, late = 10 * -np.expm1(-0.35), 10 * np.exp(-0.35) * -np.expm1(-0.9)
    np.testing.assert_allclose(found.information, np.diag([early / 0.25, late / 9]), rtol=1e-6)


def test_covariates_by_line_or_by_unit_and_a_quantity():
    model = jl.Model("exponential", by={"rate": "none"}, log_linear={"rate": "x"})
    truth, x, units = {"rate": 0.5, "rate:x": 0.8}, np.array([1.0, 2.0]), np.array([7, 3])
    failures = units * -np.expm1(-0.5 * np.exp(0.8 * x) * 0.6)
    # The log rate at 0 is 2 log rate(1) - log rate(2).
    expected = 2.0 * np.sqrt(4 / failures[0] + 1 / failures[1])
    of = jl.quantities.quantile(1 - np.exp(-1), line=1, covariates={"x": 0})
    for plan, values in ((P.type_i(units, 0.6), x), (P.type_i(10, 0.6), np.repeat(x, units))):
        found = evaluate(model, truth, plan, covariates={"x": values}, of=of)
        assert found.se.item() == pytest.approx(expected, rel=1e-7)
    with pytest.warns(jl.InferenceWarning, match="singular"):
        assert evaluate(model, truth, P.type_i(10, 0.6), covariates={"x": 1}).se["rate"] == np.inf


@pytest.mark.parametrize("method", ["quadrature", "simulation"])
@pytest.mark.parametrize("inspected", [False, True])
def test_withdrawals_at_times(method, inspected):
    rate, times, removals = 0.8, np.array([0.4, 1.0, 1.5]), (4, 3)
    law, counts, gaps = np.eye(11)[10], np.arange(11), np.diff(times, prepend=0)
    at_risk, duration = [], 0.0
    for gap, removal in zip(gaps, (*removals, 0), strict=True):
        at_risk.append(law @ counts)
        empty = integrate.quad(lambda t, law=law: law @ (1 - np.exp(-rate * t)) ** counts, 0, gap)
        duration += gap - (gap * law[0] if inspected else empty[0])
        law = stats.binom.pmf(counts[:, None], counts, np.exp(-rate * gap)) @ law
        law = np.bincount(np.maximum(counts - removal, 0), law, 11)
    failures = at_risk @ -np.expm1(-rate * gaps)
    information = at_risk @ (gaps**2 / np.expm1(rate * gaps)) if inspected else failures / rate**2
    plan = (P.progressive_interval if inspected else P.progressive_i)(10, times, removals)
    found = evaluate(EXPONENTIAL, {"rate": rate}, plan, method=method)
    for name, value in {
        "information": information,
        "failures": failures,
        "duration": duration,
    }.items():
        assert np.abs(getattr(found, name) - value) <= 4 * found.mc_se[name] + 1e-8 * value


def test_inspections_of_two_lines_and_two_causes():
    times, units, size = np.array([0.3, 0.7, 1.4]), (12, 8), 2
    truth = {name: np.array(x) for name, x in reference("plans")["truth"].items()}
    plan = P.progressive_interval(units, times, (0, 0), group_size=size)
    found = evaluate(WEIBULL, truth, plan, method="quadrature")

    def chances(values):
        shape, scale = values[:2], values[2:]

        def densities(t):
            hazards = size * (t / scale) ** shape
            return shape * hazards / t * np.exp(-hazards.sum())

        ends = itertools.pairwise([0, *times])
        cells = np.ravel([integrate.quad_vec(densities, *x, epsrel=1e-11)[0] for x in ends])
        return np.r_[cells, np.exp(-size * ((times[-1] / scale) ** shape).sum())]

    values = np.r_[truth["shape"][0], truth["scale"][0]]
    slopes = np.array(
        [(chances(values + d) - chances(values - d)) / 2e-5 for d in 1e-5 * np.eye(4)]
    )
    expected = units[0] * slopes / chances(values) @ slopes.T
    np.testing.assert_allclose(found.information[:4, :4], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "method", ["quadrature", pytest.param("auto", marks=pytest.mark.exhaustive)]
)
def test_duration_and_failures_of_the_reference_plans(method):
    cases, checked = reference("plans"), 0
    for case in cases["plans"]:
        try:
            found = evaluate(WEIBULL, cases["truth"], plan_from(case["plan"]), method=method)
        except jl.InputError:
            continue
        checked += 1
        for name in ("duration", "failures"):
            mean, error = case[name]
            assert abs(getattr(found, name) - mean) < 4 * np.hypot(error, found.mc_se[name]) + 1e-5
    assert checked >= (len(cases["plans"]) if method == "auto" else 5)


def test_simulation_agrees_with_quadrature_and_knows_its_error():
    plan = P.progressive_hybrid_ii(12, (3, 0, 2, 0, 2), 1.0)
    exact = evaluate(WEIBULL, UNIT, plan)
    runs = [evaluate(WEIBULL, UNIT, plan, method="simulation", key=key) for key in range(30)]
    assert "Monte Carlo error" in str(runs[0]) and "mc_se" in runs[0].table()
    for pick in (
        lambda x: x["information"],
        lambda x: x["se"]["shape"],
        lambda x: x["duration"],
        lambda x: x["failures"],
    ):
        z = np.array([(pick(vars(run)) - pick(vars(exact))) / pick(run.mc_se) for run in runs])
        assert (np.abs(z.mean(0)) < 4 / np.sqrt(30)).all()
        assert (np.abs(z.std(0) - 1) < 4 / np.sqrt(60)).all()


def test_a_plan_that_often_has_no_mle_warns():
    with pytest.warns(jl.InferenceWarning, match="no MLE"):
        found = jl.evaluate_plan(EXPONENTIAL, {"rate": 0.1}, P.type_i(8, 1.0))
    assert abs(found.no_mle - np.exp(-0.8)) < 4 * found.mc_se["no_mle"]
    assert jl.evaluate_plan(EXPONENTIAL, {"rate": 3.0}, P.type_i(8, 1.0)).no_mle == 0


@pytest.mark.slow
def test_the_variance_of_the_mle_in_large_samples():
    model, truth = jl.Model("burr12", by={"c": "line"}), {"c": 2.0, "k": [1.3, 1.8]}
    plan, count = P.progressive_ii(1200, (300, *[0] * 598, 300)), 4000
    expected = evaluate(model, truth, plan)
    fits = jl.fit(model, jl.simulate(model, truth, plan, replications=count))
    for name in truth:
        ratio = fits.params[name].var(0) / expected.se[name] ** 2
        assert (np.abs(ratio - 1) < 4 * np.sqrt(2 / count)).all()


@pytest.mark.filterwarnings("ignore:The model does not depend")
def test_bad_arguments_are_named():
    plan = P.adaptive_progressive(10, (5, 0, 0, 0, 0), 1.0)
    for options, words in (
        ({"method": "quadrature"}, "Quadrature applies"),
        ({"method": "exact"}, "Unknown method"),
        ({"replications": 3}, "replications"),
        ({"covariates": {"x": np.nan}}, "finite numbers"),
        ({"covariates": {"x": [1, 2, 3]}}, "one for each"),
        ({"of": "shape"}, "jl.quantities"),
    ):
        with pytest.raises(jl.InputError, match=words):
            evaluate(WEIBULL, UNIT, plan, **options)
    with pytest.raises(jl.InputError, match="Expected a plan"):
        evaluate(WEIBULL, UNIT, "type_i")


@pytest.mark.slow
def test_a_test_that_may_never_end_has_an_infinite_duration():
    class Cure(jl.Family):
        parameters = {"p": "unit", "rate": "positive"}

        def cumulative_hazard(self, t, p, rate):
            return -jnp.log1p(p * jnp.expm1(-rate * t))

    with pytest.warns(jl.InferenceWarning, match="never fail"):
        found = evaluate(
            jl.Model(Cure), {"p": 0.5, "rate": 1}, P.type_ii(20, 8), method="simulation"
        )
    assert found.duration == np.inf and "duration inf," in repr(found)
    failures = stats.binom.pmf(range(21), 20, 0.5) @ np.minimum(range(21), 8)
    assert abs(found.failures - failures) < 4 * found.mc_se["failures"]
