"""Fits of thresholds, cured shares and mixtures, whose highest point may be no estimate."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import jaxlife as jl
from tests.fitting.test_peaks import TwoWeibulls

pytestmark = pytest.mark.filterwarnings("ignore:The estimates of .* peak")
TIMES = np.array([0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35])
LEAVING = np.array([1, 1, 4, 1, 4, 1, 1, 6])
MIXTURE = "mixture(weibull, weibull)"


def fluid():
    return jl.read({"time": TIMES, "removed": LEAVING - 1})


def values(params):
    return np.concatenate([np.ravel(x) for x in params.values()])


def test_an_abrupt_hazard_puts_the_threshold_at_the_first_failure():
    model = jl.Model("threshold(exponential)")
    fit, rate = jl.fit(model, fluid()), 8 / (LEAVING @ (TIMES - 0.19))
    assert values(fit.params) == pytest.approx([rate, 0.19], rel=1e-12)
    assert values(fit.se) == pytest.approx([rate / 8**0.5, 1 / (19 * rate)], rel=1e-6)
    assert model.log_likelihood(fit.params, fluid()) == pytest.approx(8 * np.log(rate) - 8)
    with pytest.warns(jl.InferenceWarning, match="not regular"):
        fit.interval("wald")


def test_the_pareto_and_its_profile_which_ends_at_the_first_failure():
    fit, total = jl.fit(jl.Model("pareto"), fluid()), LEAVING @ np.log(TIMES / 0.19)
    assert values(fit.params) == pytest.approx([8 / total, 0.19], rel=1e-12)
    with pytest.warns(jl.InferenceWarning, match="not regular"):
        limits = fit.interval("profile")["threshold"].ravel()
    gap = total * np.expm1(stats.chi2.ppf(0.95, 1) / 16) / 19
    assert limits == pytest.approx([0.19 * np.exp(-gap), 0.19], rel=1e-7)


@pytest.mark.slow
def test_thresholds_by_line_under_a_shape_that_makes_them_abrupt():
    sample = jl.read({"time": [3, 4, 9, 20, 21, 26], "line": list("aaabbb")})
    model = jl.Model("threshold(weibull)", fixed={"shape": 1}, by={"scale": "none"})
    assert values(jl.fit(model, sample).params) == pytest.approx([1, 1, 14 / 6, 3, 20])


def test_a_gradual_hazard_has_a_peak_inside_or_no_estimate():
    model = jl.Model("threshold(weibull)")
    times = stats.weibull_min.ppf((np.arange(20) + 0.5) / 20, 2, 10, 5)
    shape, place, scale = stats.weibull_min.fit(times, 2, loc=10, scale=5)
    assert values(jl.fit(model, jl.read(times)).params) == pytest.approx(
        [shape, scale, place], 1e-4
    )
    with pytest.warns(jl.InferenceWarning, match="as the threshold nears the first failure"):
        assert jl.fit(model, jl.read(10 + (times - 10) ** 4)).status == "no_mle"
    with pytest.warns(jl.InferenceWarning, match="as the threshold falls to 0.*Fit weibull"):
        assert jl.fit(model, jl.read(22 - (times - 10) ** 2 / 5)).status == "no_mle"


@pytest.mark.slow
def test_the_resamples_of_a_threshold_have_their_exact_law():
    model, plan = jl.Model("threshold(exponential)"), jl.plans.type_ii(20, 12)
    fit = jl.fit(model, jl.simulate(model, {"rate": 0.5, "threshold": 3}, plan))
    (rate, first), boot = values(fit.params), jl.bootstrap(fit, 300)
    assert boot.used == 300
    later = 20 * rate * (boot.estimates["threshold"].ravel() - first)
    assert stats.kstest(later, "expon").pvalue > 0.001
    assert stats.kstest(24 * rate / boot.estimates["rate"].ravel(), "chi2", (22,)).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["uniform(0,5)", "gamma(1,1)"])
def test_the_posterior_of_a_threshold_is_its_integral(prior):
    def mass(x, power):
        return x**power * np.exp(-x * ("gamma" in prior)) / (1 + LEAVING @ (TIMES + 2 - x)) ** 10

    first, whole = (integrate.quad(mass, 0, 2.19, (k,), epsabs=0)[0] for k in (1, 0))
    sample = jl.read({"time": TIMES + 2, "removed": LEAVING - 1})
    priors = {"rate": "gamma(2,1)", "threshold": prior}
    post = jl.posterior(jl.Model("threshold(exponential)"), sample, priors)
    mean = post.mean()
    assert post.trusted
    assert abs(mean.estimate["threshold"] - first / whole) < 4 * mean.mc_se["threshold"]


def test_a_cured_share_or_no_sign_of_one():
    """The survivors are so far out that the share is theirs."""
    model, status = jl.Model("cure(exponential)"), [1, 1, 1, 1, 0]
    sample = jl.read({"time": [1, 2, 3, 6, 500], "status": status, "count": [1, 1, 1, 1, 16]})
    assert values(jl.fit(model, sample).params) == pytest.approx([1 / 3, 0.8])
    sample = jl.read({"time": [1, 2, 3, 6, 0.5], "status": status, "count": [1, 1, 1, 1, 16]})
    with pytest.warns(jl.InferenceWarning, match="no sign of units that never fail"):
        assert jl.fit(model, sample).status == "no_mle"


@pytest.mark.slow
def test_a_test_that_waits_for_the_cured_ends_at_its_last_failure():
    model, truth = jl.Model("cure(exponential)"), {"rate": 1, "cured": 0.5}
    with pytest.warns(jl.InferenceWarning, match="never came"):
        batch = jl.simulate(model, truth, jl.plans.type_ii(10, 9), replications=2000)
    rows = batch.table()
    failures = rows["count"][rows["status"] == 1].sum() / 2000
    assert failures == pytest.approx(5 - 2.0**-10, abs=4 * np.sqrt(2.5 / 2000))
    assert rows["time"].max() < 30


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_a_scale_makes_a_family_blind_to_the_unit(unit):
    times = stats.burr12.ppf((np.arange(40) + 0.5) / 40, 2, 1.5) * unit
    ours, theirs = (
        jl.fit(jl.Model(x), jl.read(times)) for x in ("scaled(burr12)", "burr12_scaled")
    )
    assert values(ours.params) == pytest.approx(values(theirs.params), rel=1e-6)


def two_kinds(seed):
    """Thirty failures, two of them nearly tied, and SciPy's peak from the truth."""
    rng, density = np.random.default_rng(seed), stats.weibull_min.pdf
    t = np.r_[12 * rng.weibull(3, 12), 50 * rng.weibull(4, 18)]
    t[-1] = t[-2] * (1 + 1e-7)

    def loss(z):
        (b1, s1, b2, s2), p = np.exp(z[:4]), special.expit(z[4])
        return -np.log(p * density(t, b1, scale=s1) + (1 - p) * density(t, b2, scale=s2)).sum()

    z = optimize.minimize(loss, [*np.log([3, 12, 4, 50]), 0]).x
    return t, [*np.exp(z[:4]), special.expit(z[4])]


def test_a_mixture_passes_over_a_spurious_peak_and_orders_its_components():
    t, true = two_kinds(0)
    spurious = {"shape_1": 1e7, "scale_1": t[-1], "shape_2": 1.5, "scale_2": 35, "weight": 0.06}
    with pytest.warns(jl.InferenceWarning, match="more than 2.5 failures.*higher elsewhere"):
        fit = jl.fit(jl.Model(MIXTURE), jl.read(t), start=spurious)
    assert values(fit.params) == pytest.approx(true, rel=1e-4)
    exchanged = dict(zip(spurious, [*true[2:4], *true[:2], 1 - true[4]], strict=True))
    again = jl.fit(jl.Model(MIXTURE), jl.read(t), start=exchanged)
    assert values(again.params) == pytest.approx(true, rel=1e-4)
    assert again.covariance == pytest.approx(fit.covariance, rel=1e-6)


@pytest.mark.slow
def test_too_few_failures_for_two_components():
    with pytest.warns(jl.InferenceWarning, match="no peak at which each component"):
        fit = jl.fit(jl.Model("mixture(exponential, exponential)"), jl.read([0.01, 1, 2, 30]))
    assert fit.status == "no_mle"


@pytest.mark.slow
def test_a_users_own_mixture_does_not_end_on_a_spurious_peak_in_silence():
    t = stats.weibull_min.ppf((np.arange(30) + 0.5) / 30, 2, scale=35)
    t[-1] = t[-2] * 1.002
    start = {"b1": 1000, "s1": t[-1], "b2": 2, "s2": 35, "p": 0.06}
    with pytest.warns(jl.InferenceWarning, match="narrow spike on 2 failure"):
        fit = jl.fit(jl.Model(TwoWeibulls), jl.read(t), start=start)
    assert "probably spurious" in repr(fit)


@pytest.mark.exhaustive
def test_resamples_and_draws_keep_the_order_and_a_truth_is_asked_to():
    model, plan = jl.Model("mixture(exponential, exponential)"), jl.plans.type_i(80, time=40)
    with pytest.warns(jl.InferenceWarning, match="Exchange them"):
        sample = jl.simulate(model, {"rate_1": 0.1, "rate_2": 1.5, "weight": 0.4}, plan)
    fit = jl.fit(model, sample)
    assert values(fit.params) == pytest.approx([1.5, 0.1, 0.6], rel=0.5)
    boot = jl.bootstrap(fit, 100)
    assert boot.used > 95 and (boot.estimates["rate_1"] > boot.estimates["rate_2"]).all()
    post = jl.posterior(model, sample, {"*": "gamma(1,1)", "weight": "uniform(0,1)"})
    assert (post.draws()["rate_1"] > post.draws()["rate_2"]).all() and post.trusted


@pytest.mark.parametrize(
    ("options", "sets"),
    [
        ({}, 2),
        ({"by": {"weight": "none"}}, 1),
        ({"fixed": {"shape_1": 2, "shape_2": 2}}, 2),
        ({"fixed": {"shape_1": [2, np.nan]}}, 1),
        ({"fixed": {"weight": 0.3}}, 0),
        ({"by": {"shape_1": "none"}}, 0),
    ],
)
def test_only_components_that_nothing_tells_apart_change_places(options, sets):
    model = jl.Model(MIXTURE, **options)
    layout = model._unwrap().over(jl.read({"time": [1, 2], "line": ["a", "b"]}))
    assert sum(len(exchange.member) for exchange in layout.exchanges()) == sets
