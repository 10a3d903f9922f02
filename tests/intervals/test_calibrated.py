"""Calibrated and conditional limits, against exact ones from NumPy, SciPy and mpmath."""

import functools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.calibrated import Calibration
from jaxlife._intervals.crossing import Gap, crossing
from jaxlife._intervals.inversion import Inversion, tail_gap
from jaxlife._intervals.resampling import tests_like as replays_of
from jaxlife._sample.sample import rows_of
from tests.support import DATA, with_warnings

q = jl.quantities
FLUID = DATA / "insulating_fluid_progressive.csv"
FLUID_PLAN = "progressive_ii removals=0,0,3,0,3,0,0,5"
EXACT_RATE = stats.gamma.ppf([0.025, 0.975], 8) / 72.69


@functools.cache
def fluid(family):
    return jl.fit(jl.Model(family), jl.datasets.insulating_fluid_progressive())


def quiet_fit(model, sample):
    return with_warnings(lambda: jl.fit(model, sample))[0]


def assert_near(interval, expected, row=0, precision=0.05):
    """Within four Monte Carlo errors, which must themselves be small."""
    found = interval.table().iloc[row]
    for end, value in zip(("lower", "upper"), expected, strict=True):
        error = found[f"{end}_mc_se"]
        assert found[end] == value or abs(found[end] - value) < 4 * error < 4 * precision * value


def counted(failures, units=12, time=1.0):
    """A test that is inspected once, at its end, so that all it sees is a binomial count."""
    plan = jl.Plan(units, jl.plans.at_time(time), inspections=[time])
    rows = {"lower": [0, time], "upper": [time, np.inf], "count": [failures, units - failures]}
    return jl.read(rows, plan=plan)


@given(st.floats(-20, 20), st.floats(0.1, 10), st.sampled_from(["line", "tanh", "exp", "jump"]))
def test_the_search_finds_where_a_function_crosses(root, slope, shape):
    curve = {"line": float, "tanh": math.tanh, "exp": lambda x: math.expm1(min(x, 5))}
    curve["jump"] = lambda x: x + math.copysign(1, x)
    found = crossing(lambda x: Gap(curve[shape](slope * (x - root)), 0.01, slope), 1, 0, 1, 60)
    assert abs(found.x - root) < 0.01 / slope


def test_the_search_tells_no_limit_from_a_failure():
    assert crossing(lambda x: Gap(-0.5 - math.exp(-x), 0.01, 1), 1, 0, 1, 60).x == math.inf
    found = crossing(lambda x: Gap(x - 5 if x < 3 else math.nan, 0.01, 1), 1, 0, 1, 60)
    assert math.isnan(found.x) and found.walled


@given(st.floats(0.05, 0.9))
def test_the_search_comes_back_from_below_the_range_of_a_function(root):
    def gap(x):
        return Gap(math.tanh(20 * (x - root)) if x > 0 else math.nan, 0.01, 0.5)

    assert abs(crossing(gap, 1, 0, 1, 60).x - root) < 0.01
    assert math.isnan(crossing(lambda x: gap(x)._replace(value=gap(x)[0] + 2), 1, 0, 1, 60).x)


def test_ties_count_as_extreme():
    replayed = np.r_[np.linspace(-2, 1, 900), np.full(99, 1.5)]
    assert (
        tail_gap(1.5 + 1e-9, replayed, 0.05, 1).value < 0 < tail_gap(1.6, replayed, 0.05, 1).value
    )


def test_a_hole_in_the_replayed_law_is_not_taken_for_the_limit():
    replayed = np.r_[np.linspace(-0.2, -0.1, 985), np.full(14, 2.5)]
    assert tail_gap(-0.15, replayed, 0.025, 1).value == pytest.approx(-1.96, abs=0.05)


def test_a_calibrated_rate_is_the_chi_squared_one():
    fit = fluid("exponential")
    assert_near(found := fit.interval("calibrated", replications=10_000), EXACT_RATE, 0, 0.02)
    assert_array_equal(fit.interval("calibrated", replications=10_000)["rate"], found["rate"])
    assert_near(fit.interval("conditional", replications=10_000), EXACT_RATE, 0, 0.02)
    assert_near(fit.interval("calibrated", 0.975, side="upper"), [0, EXACT_RATE[1]])


def test_the_stated_monte_carlo_error_is_the_spread_over_keys():
    ask = functools.partial(fluid("exponential").interval, "calibrated", replications=500)
    tables = [ask(key=key).table().iloc[0] for key in range(60)]
    for end, exact in zip(("lower", "upper"), EXACT_RATE, strict=True):
        errors = np.array([(row[end] - exact) / row[f"{end}_mc_se"] for row in tables])
        assert abs(errors.mean()) < 4 / np.sqrt(60) and abs(errors.std() - 1) < 4 / np.sqrt(120)


@pytest.mark.slow
def test_calibrated_limits_are_exact_where_the_signed_root_is_a_pivot():
    """From over two million draws of the pivots."""
    ask = functools.partial(fluid("weibull").interval, "calibrated", replications=10_000, key=1)
    assert_near(ask(), [0.3981, 1.4986], precision=0.02)
    assert_near(ask(of=q.quantile(0.1)), [0.0781, 2.3152], precision=0.07)


@pytest.mark.slow
def test_signed_roots_agree_with_a_search_in_scipy():
    fit, rows = unwrap(fluid("weibull")), fluid("weibull").sample.table()
    time, count, failed = rows.time.to_numpy(), rows["count"].to_numpy(), rows.status.to_numpy() > 0

    def deviance(shape, b10):
        life = stats.weibull_min(shape, scale=b10 / (-np.log(0.9)) ** (1 / shape))
        return -2 * count @ np.where(failed, life.logpdf(time), life.logsf(time))

    target, tests = (
        fit.target_of(q.quantile(0.1)),
        functools.partial(replays_of, fit.sample, fit.layout, 1),
    )
    roots = Calibration(Inversion(target, rows_of(fit.sample), fit.solution, tests), 0)
    for b10, sign in ((1e-4, 1), (0.3, 1), (2, -1), (9, -1)):
        best = optimize.minimize_scalar(deviance, bounds=(0.05, 9), args=(b10,), method="bounded")
        expected = sign * np.sqrt(best.fun + 2 * fit.solution.log_likelihood)
        assert roots.observed(np.log(b10)).root == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_exact_conditional_interval_of_a_hybrid_test():
    """From the closed-form law of the estimate, in 50 digits."""
    rows = {"time": [4, 9, 11, 18, 27, 38, 50], "status": [1] * 6 + [0], "count": [1] * 6 + [4]}
    fit = jl.fit(jl.Model("exponential"), jl.read(rows, plan="hybrid_i failures=8 time=50"))
    found = fit.interval("conditional", of=q.mean_life(), replications=20_000)
    assert_near(found, [25.736, 127.021], precision=0.02)


@pytest.mark.slow
def test_one_late_failure_sets_no_conditional_limit_to_the_mean():
    """As the rate falls, the one failure is uniform, and so is as early as this half the time."""
    rows = {"time": [25, 50], "status": [1, 0], "count": [1, 9]}
    fit = jl.fit(jl.Model("exponential"), jl.read(rows, plan="hybrid_i failures=8 time=50"))
    found, said = with_warnings(lambda: fit.interval("conditional", of=q.mean_life()))
    assert found.upper == np.inf and 0 < found.lower < 475 and "too few replays" in said[0]


def test_a_test_without_failures_gives_a_bound():
    """The reliability at which no failure has a chance of 10%."""
    sample = jl.read({"time": [1000, 1500], "status": [0, 0], "count": [8, 4]})
    fit = quiet_fit(jl.Model("weibull", fixed={"shape": 2}), sample)
    assert "calibrated" in fit.message
    bound = fit.interval("calibrated", 0.9, side="lower", of=q.reliability(500))
    assert bound.lower == pytest.approx(0.1 ** (500**2 / 17e6), rel=1e-8) and bound.upper == 1
    assert not bound.table().lower_mc_se.any() and "not replayed" in str(bound)
    with pytest.raises(jl.NoMLEError, match="Fix the shape"):
        quiet_fit(jl.Model("weibull"), sample).interval("calibrated")
    with pytest.raises(jl.NoMLEError, match="needs an estimate"):
        fit.interval("conditional")


@pytest.mark.slow
@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal"])
@pytest.mark.parametrize(("units", "level"), [(22, 0.9), (1, 0.5), (3000, 0.999)])
def test_a_success_run_shows_what_it_was_planned_to(family, units, level):
    fixed = {"weibull": {"shape": 3}, "lognormal": {"sigma": 0.5}}.get(family)
    sample = jl.read({"time": [500], "status": [0], "count": [units]}, plan="type_i time=500")
    fit = quiet_fit(jl.Model(family, fixed=fixed), sample)
    bound = fit.interval("calibrated", level, side="lower", of=q.reliability(500))
    assert -np.log(bound.lower) == pytest.approx(-np.log1p(-level) / units, rel=1e-7)


@pytest.mark.slow
def test_a_bound_without_failures_is_for_the_worst_share_of_each_cause():
    """Before the test's end that is all to one lognormal cause, and after it half to each."""
    rows = {"time": [100], "status": [0], "count": [10], "cause": [None]}
    sample = jl.read(rows, causes=["a", "b"], plan="type_i time=100")
    fit = quiet_fit(jl.Model("lognormal", fixed={"sigma": 0.5}), sample)
    times, shares = np.array([30, 70, 80, 200]), np.linspace(0, 1, 101)[:, None]
    each = stats.norm.sf(stats.norm.isf(0.1 ** (shares / 10)) + np.log(times / 100) / 0.5)
    bound = fit.interval("calibrated", 0.9, side="lower", of=q.reliability(times))
    assert 1 - bound.lower == pytest.approx(1 - (each * each[::-1]).min(0), rel=1e-5)


@pytest.mark.slow
def test_the_worst_share_may_be_among_only_some_of_the_causes():
    rows = {"time": [100], "status": [0], "count": [10], "cause": [None]}
    fit = quiet_fit(jl.Model("lognormal", fixed={"sigma": 0.5}), jl.read(rows, causes=list("abc")))
    active = np.arange(1, 4)
    z = stats.norm.isf(0.1 ** (0.1 / active)) + np.log(0.775) / 0.5
    hazards = active * stats.norm.pdf(z) / stats.norm.sf(z) / (0.5 * 77.5)
    bound = fit.interval("calibrated", 0.9, side="upper", of=q.hazard(77.5))
    assert hazards.argmax() == 1 and bound.upper == pytest.approx(hazards[1], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("known", [0.001, 0.02])
def test_a_known_hazard_does_not_use_up_the_bound_of_another_cause(known):
    """The other cause has no failure in 1,000 hours with the chance exp(-1000 rate)."""
    rows = {"time": [100], "status": [0], "count": [10], "cause": [None]}
    sample = jl.read(rows, causes=["a", "b"], plan="type_i time=100")
    fit = quiet_fit(jl.Model("exponential", fixed={"rate": [known, np.nan]}), sample)
    rate = np.log(10) / 1000
    bound = fit.interval("calibrated", 0.9, side="upper")
    assert_near(bound, [0, rate], precision=0.1)
    assert "exact" not in str(bound)
    bound = fit.interval("calibrated", 0.9, side="lower", of=q.reliability(50))
    assert_near(bound, [np.exp(-50 * (known + rate)), 1], precision=0.05)


@pytest.mark.slow
def test_a_shared_shape_does_not_reject_every_scale_of_a_cause_without_failures():
    """The replays alone would, so the limit is where the likelihood is a quarter of its highest."""
    time, count = np.array([40, 70, 100, 100]), np.array([1, 1, 1, 7])
    rows = {"time": time, "status": [1, 1, 1, 0], "count": count, "cause": [*"aaa", None]}
    sample = jl.read(rows, causes=["a", "b"], plan="type_ii failures=3")
    fit = quiet_fit(jl.Model("weibull", by={"shape": "none"}), sample)

    def cost(scale):
        def at(shape):
            exposure = count @ time**shape
            return exposure / scale**shape - np.log(shape * time[:3] ** shape / exposure).sum()

        return optimize.minimize_scalar(at, bounds=(0.1, 30)).fun

    limit = optimize.brentq(lambda x: cost(x) - cost(np.inf) - np.log(4), 110, 1000)
    assert_near(fit.interval("calibrated", 0.75, side="lower"), [limit, np.inf], row=2)


@pytest.mark.slow
def test_a_line_without_failures_has_a_better_bound_than_with_one():
    def bound(failed):
        rows = {"time": [30, 55, 80, 100, 100, 100], "line": list("AAAABB")}
        rows |= {"status": [1, 1, 1, 0, 0, failed], "count": [1, 1, 1, 7, 9, 1]}
        model, sample = jl.Model("weibull", by={"shape": "none"}), jl.read(rows, plan=plan)
        found = quiet_fit(model, sample).interval("calibrated", side="lower", of=b10)
        return found.lower

    plan, b10 = "type_i time=100", q.quantile(0.1, line="B")
    assert bound(0) > bound(1) > 0


@pytest.mark.slow
def test_a_cured_share_of_0_has_at_least_its_profile_limit():
    """These failures are later than any cure model expects, so the replays reject every share."""
    time = np.array([70, 80, 90, 95, 99])
    rows = {"time": [*time, 100], "status": [1] * 5 + [0], "count": [1] * 5 + [5]}
    fit = quiet_fit(jl.Model("cure(exponential)"), jl.read(rows, plan="type_i time=100"))

    def cost(cured):
        def at(rate):
            alive = cured + (1 - cured) * np.exp(-100 * rate)
            return rate * time.sum() - 5 * np.log((1 - cured) * rate * alive)

        return optimize.minimize_scalar(at, bounds=(1e-4, 0.1), options={"xatol": 1e-9}).fun

    limit = optimize.brentq(lambda x: 2 * (cost(x) - cost(0)) - stats.norm.isf(0.05) ** 2, 0, 0.9)
    assert_near(fit.interval("calibrated", 0.9), [0, limit], row=1)

    other = {"time": [3, 8, 12, 20, 31, 100], "status": rows["status"], "count": [2000] * 5 + [1e4]}
    rows = {name: rows[name] + other[name] for name in rows} | {"line": list("AAAAAABBBBBB")}
    fit = quiet_fit(jl.Model("cure(exponential)"), jl.read(rows))
    gain = q.difference(q.reliability(1e5), "A", "B")  # B's cured share is as good as known: 0.5
    bound = fit.interval("calibrated", side="upper", of=gain, replications=19)
    assert bound.upper == pytest.approx(limit - 0.5, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["cure(exponential)", "gamma"])
def test_two_parameters_that_can_each_prevent_failures_have_no_bound(family):
    fit = quiet_fit(jl.Model(family), jl.read({"time": [100], "status": [0], "count": [10]}))
    with pytest.raises(jl.NoMLEError, match="no free parameter but its rate or scale"):
        fit.interval("calibrated", of=q.reliability(1000))


@pytest.mark.slow
@pytest.mark.parametrize("failures", [1, 4])
def test_a_count_gets_the_limits_of_clopper_and_pearson(failures):
    fit = jl.fit(jl.Model("exponential"), counted(failures))
    shares = stats.binomtest(failures, 12).proportion_ci(0.95)
    found = fit.interval("calibrated", replications=8000)
    assert_near(found, -np.log1p(-np.array(shares)), precision=0.1)


@pytest.mark.slow
def test_a_cause_without_failures_gets_an_upper_bound():
    """Every failure is of the other cause with the chance (other / total)^8."""
    rows = fluid("exponential").sample.table()
    rows = {
        "time": rows.time,
        "count": rows["count"],
        "status": rows.status,
        "cause": np.where(rows.status, "a", None),
    }
    sample = jl.read(rows, causes=["a", "b"], plan=FLUID_PLAN)
    fit = quiet_fit(jl.Model("exponential"), sample)
    found = fit.interval("calibrated", replications=4000).table()
    assert_allclose(found[["lower", "upper"]].iloc[0], EXACT_RATE, rtol=0.1)
    assert found.lower[1] == 0 and 2 / 72.69 < found.upper[1] < 5 / 72.69


def test_a_batch_gets_each_sample_its_own_limits():
    model, plan = jl.Model("exponential"), jl.plans.progressive_ii(19, [0, 0, 3, 0, 3, 0, 0, 5])
    fits = jl.fit(model, jl.simulate(model, {"rate": 3}, plan, replications=3))
    found = fits.interval("calibrated")
    for row, rate in enumerate(fits.params["rate"].ravel()):
        assert_near(found, EXACT_RATE * 72.69 / 8 * rate, row)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "calibrated", "replications": 20}, "at least 39"),
        ({"method": "calibrated", "key": "a"}, "key must be"),
        ({"method": "conditional", "of": q.quantile(0.1)}, "depends on 2"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(jl.InputError, match=message):
        fluid("weibull").interval(**options)


@pytest.mark.slow
def test_a_study_finds_the_exact_coverage():
    method = {"method": "mle", "intervals": ["calibrated", "conditional"], "replications": 99}
    plan = jl.plans.progressive_ii(19, [0, 0, 3, 0, 3, 0, 0, 5])
    options = {"methods": method, "replications": 100, "level": 0.6}
    table = jl.study(jl.Model("exponential"), {"rate": 2}, plan, **options).table()
    assert_allclose(table[table.measure == "coverage"].value, [0.6, 0.6], atol=4 * 0.049)
    length = 2 / 7 * np.ptp(stats.gamma.ppf([0.2, 0.8], 8))
    found = table[table.measure.str.contains("length")]
    assert len(found) == 2 and (abs(found.value - length) < 4 * found.mc_se).all()
    with pytest.raises(jl.InputError, match="depends on 2"):
        jl.study(jl.Model("weibull"), {"shape": 2, "scale": 1}, plan, of=q.mean_life(), **options)


def test_the_command_gives_calibrated_limits(command, tmp_path):
    words = "--family", "exponential", "--interval", "calibrated"
    status, out, _ = command("fit", FLUID, *words, "--plan", FLUID_PLAN, "--json")
    entry = json.loads(out)["parameters"][0]
    misses = abs(entry["intervals"]["calibrated"] - EXACT_RATE)
    assert status == 0 and (misses < 4 * np.array(entry["interval_mc_se"]["calibrated"])).all()
    assert command("fit", FLUID, *words[:2], "--replications", 99)[0] == 2

    (path := tmp_path / "none.csv").write_text("time,status,count\n1000,0,8\n1500,0,4\n")
    words = "fit", path, "--family", "weibull", "--interval", "calibrated", "--side", "lower"
    status, out, _ = command(*words, "--fixed", "shape=2")
    assert status == 0 and "95% lower bounds" in out and "inf)" in out
    status, _, err = command(*words)
    assert status == 3 and "Fix the shape" in err


@pytest.mark.slow
def test_a_threshold_gets_limits_near_the_classical_exact_ones():
    """Both are exact: n (first failure - threshold) / mean excess is F(2, 2n - 2), and the signed
    root of the spacings is another pivot, which also reads the gaps between later failures."""
    times = 5 + stats.expon.ppf((np.arange(15) + 0.5) / 15)
    fit = quiet_fit(jl.Model("threshold(exponential)"), jl.read({"time": times}, plan="complete"))
    excess = (times - times[0]).sum() / 14
    exact = excess / 15 * stats.f.ppf([0.95, 0.05], 2, 28)
    found = fit.interval("calibrated", 0.9)["threshold"].ravel()
    assert_allclose(times[0] - found, exact, rtol=0.35)


@pytest.mark.slow
def test_quantiles_past_a_threshold_get_both_limits():
    """The classical pivot is (quantile - first failure) / total excess. Spacings give another."""
    times, shares = 5 + stats.expon.ppf((np.arange(15) + 0.5) / 15), [0.1, 0.5]
    fit = quiet_fit(jl.Model("threshold(exponential)"), jl.read({"time": times}, plan="complete"))
    rng = np.random.default_rng(0)
    first, total = rng.exponential(1 / 15, 10**6), rng.gamma(14, size=10**6)
    pivots = (stats.expon.ppf(shares)[:, None] - first) / total
    exact = times[0] + (times - times[0]).sum() * np.quantile(pivots, [0.05, 0.95], axis=1)
    found = fit.interval("calibrated", 0.9, of=jl.quantities.quantile(shares))
    assert (np.abs([found.lower, found.upper] - exact) < 0.1 * (exact[1] - exact[0])).all()


@pytest.mark.slow
def test_a_chance_too_small_for_floats_gets_limits_as_small():
    """Twice the rate times the total time is chi-squared, so the rate's limits are 0.6 and 1.5."""
    times = stats.expon.ppf((np.arange(15) + 0.5) / 15)
    fit = jl.fit(jl.Model("exponential"), jl.read({"time": times}, plan="complete"))
    assert fit.interval("calibrated", 0.9, of=jl.quantities.reliability(5000)).upper == 0


@pytest.mark.slow
def test_reliability_before_the_first_failure_gets_limits():
    """R(t) = v says that t is a quantile, which has a classical pivot. Spacings give another."""
    times = 5 + stats.expon.ppf((np.arange(15) + 0.5) / 15)
    fit = quiet_fit(jl.Model("threshold(exponential)"), jl.read({"time": times}, plan="complete"))
    rng, ages = np.random.default_rng(0), np.array([4, 4.92, 5.01])
    first, total = rng.exponential(1 / 15, 10**6), rng.gamma(14, size=10**6)
    hazards = first + total * (ages[:, None] - times[0]) / (times - times[0]).sum()
    exact = np.exp(-np.maximum(np.quantile(hazards, [0.95, 0.05], axis=1), 0))
    found = fit.interval("calibrated", 0.9, of=jl.quantities.reliability(ages))
    assert found.lower[0] == exact[0, 0] == 1
    assert (found.upper == 1).all() and (exact[1] == 1).all()
    assert_allclose(found.lower, exact[0], atol=0.02)


@pytest.mark.slow
def test_a_small_quantile_gets_limits_where_the_threshold_may_be_near_0():
    """Grubbs's 19 mileages of personnel carriers. The classical upper limit is 160.5."""
    times = [162, 200, 271, 320, 393, 508, 539, 629, 706, 777, 884, 1008, 1101, 1182, 1463]
    sample = jl.read({"time": [*times, 1603, 1984, 2355, 2880]}, plan="complete")
    fit = quiet_fit(jl.Model("threshold(exponential)"), sample)
    found = fit.interval("calibrated", 0.9, of=jl.quantities.quantile([0.001, 0.005]))
    assert 0 < found.lower[0] < found.lower[1]
    assert found.upper[0] == pytest.approx(160.5, rel=0.05)


@pytest.mark.slow
def test_a_threshold_without_spacings_is_refused():
    rows = {"time": 5 + np.arange(1.0, 9) ** 2, "entry": [1, 0] * 4}
    fit = quiet_fit(jl.Model("threshold(exponential)"), jl.read(rows))
    with pytest.raises(jl.InputError, match=r"rests on spacings.*Fix the threshold"):
        fit.interval("calibrated")
    with pytest.raises(jl.InputError, match="no conditional interval"):
        fit.interval("conditional")


@pytest.mark.exhaustive
def test_a_mixture_whose_parts_are_far_apart_gets_the_limits_of_each_part():
    """Every failure's part is then known: Student's, chi-squared and binomial limits apply."""
    rng = np.random.default_rng(5)
    parts = rng.normal(3, 0.3, 12), rng.normal(9, 0.3, 18)
    sample = jl.read({"time": np.exp(np.concatenate(parts))}, plan="complete")
    fit = quiet_fit(jl.Model("mixture(lognormal, lognormal)"), sample)
    found, said = with_warnings(lambda: fit.interval("calibrated", 0.9, replications=400))
    assert len(said) == 1 and "many peaks" in said[0]
    for row, logs in zip((0, 2), parts, strict=True):
        df, sd = len(logs) - 1, logs.std(ddof=1)
        assert_near(found, stats.t.interval(0.9, df, logs.mean(), stats.sem(logs)), row, 0.01)
        assert_near(found, sd * np.sqrt(df / stats.chi2.ppf([0.95, 0.05], df)), row + 1)
    assert_near(found, stats.binomtest(12, 30).proportion_ci(0.9), 4, 0.06)


@pytest.mark.exhaustive
def test_a_fit_by_spacings_is_calibrated_on_its_own_objective():
    """The rate over its estimate is a pivot, whose law comes from a plain search over a grid."""
    times = np.sort(np.random.default_rng(1).exponential(size=(10_001, 6)))

    def spacings(rate, rows):
        survival = np.pad(np.exp(-rate * rows), [(0, 0), (1, 1)], constant_values=(1, 0))
        return np.log(-np.diff(survival)).sum(1)

    rates = np.geomspace(0.1, 20, 1000)
    values = np.array([spacings(rate, times) for rate in rates])
    drops = np.maximum(values.max(0) - spacings(1, times), 0)
    roots = np.sign(rates[values.argmax(0)] - 1) * np.sqrt(2 * drops)
    own = np.sign(values[:, 0].argmax() - np.arange(1000)) * np.sqrt(
        2 * (values[:, 0].max() - values[:, 0])
    )
    exact = np.interp(-np.quantile(roots[1:], [0.95, 0.05]), -own, rates)
    sample = jl.read({"time": times[0]}, plan="complete")
    fit = jl.fit(jl.Model("exponential"), sample, objective="spacings")
    assert_near(fit.interval("calibrated", 0.9), exact, precision=0.04)


@pytest.mark.exhaustive
def test_a_cause_without_failures_that_has_its_own_shape_is_kept_at_zero():
    """The other cause has the exact limits that it has alone."""
    rows = fluid("weibull").sample.table()
    rows = {name: rows[name] for name in ("time", "count", "status")}
    rows["cause"] = np.where(rows["status"], "a", None)
    sample = jl.read(rows, causes=["a", "b"], plan=FLUID_PLAN)
    fit = quiet_fit(jl.Model("weibull", by={"shape": "cause"}), sample)
    found, said = with_warnings(lambda: fit.interval("calibrated"))
    assert_near(found, [0.3981, 1.4986])
    assert len(said) == 1 and "exactly 0" in said[0]
    assert found.table().query("cause == 'b'")[["lower", "upper"]].isna().all(axis=None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
@pytest.mark.parametrize("family", ["gamma", "cure(exponential)"])
def test_a_cause_without_failures_that_has_two_scales_strikes_in_no_replay(family):
    """The other's estimate is 8 rate / gamma(8), as it is alone."""
    rows = fluid("weibull").sample.table()
    rows = {name: rows[name] for name in ("time", "count", "status")}
    rows["cause"] = np.where(rows["status"], "a", None)
    sample = jl.read(rows, causes=["a", "b"], plan=FLUID_PLAN)
    fit = jl.fit(jl.Model({"a": "exponential", "b": family}), sample)
    assert_near(fit.interval("calibrated"), EXACT_RATE)
    expected = 64 / 72.69 / stats.gamma.ppf([0.975, 0.025], 8)
    assert_near(jl.bootstrap(fit, 4000).interval("percentile"), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_batch_calls_no_missing_limit_exact():
    plan = jl.plans.type_i(10, time=100)
    batch = jl.simulate(jl.Model("exponential"), {"rate": 1e-9}, plan, replications=2)
    found = jl.fit(jl.Model("weibull"), batch).interval("calibrated", of=q.reliability(50))
    assert np.isnan(found.lower).all() and "exact" not in str(found)
