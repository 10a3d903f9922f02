"""The search finds the highest peak, and says that there is none only on evidence."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxlife as jl
from benchmarks import hard_models


def one(value):
    return float(np.ravel(value)[0])


def masked(seed):
    """A sample with 70% of its causes masked, and the height of the peak nearest the truth."""
    rng = np.random.default_rng(seed)
    life = np.stack([3 * rng.weibull(0.6, 200), rng.weibull(5, 200)])
    t, cause, known = life.min(0), life.argmin(0), rng.random(200) > 0.7

    def loss(z):
        shape, scale = np.exp(z[:2, None]), np.exp(z[2:, None])
        hazard = shape * (t / scale) ** shape / t
        seen = np.where(known, hazard[cause, np.arange(200)], hazard.sum(0))
        return ((t / scale) ** shape).sum() - np.log(seen).sum()

    labels = np.where(known, np.array(["infant", "wear"])[cause], None)
    table = {"time": t, "status": np.ones(200), "cause": labels}
    return table, -optimize.minimize(loss, np.log([0.6, 5, 3, 1])).fun


def test_masked_causes_reach_the_higher_peak():
    table, best = masked(0)
    found = jl.fit(jl.Model("weibull"), jl.read(table)).log_likelihood
    assert found == pytest.approx(best, abs=1e-5)


def test_masked_causes_reach_it_in_a_batch():
    tables, best = zip(*map(masked, range(12)), strict=True)
    table = {name: np.concatenate([x[name] for x in tables]) for name in tables[0]}
    batch = jl.read({**table, "replication": np.repeat(np.arange(1, 13), 200)})
    np.testing.assert_allclose(jl.fit(jl.Model("weibull"), batch).log_likelihood, best, atol=1e-5)


class TwoWeibulls(jl.Family):
    parameters = {"p": "unit"} | dict.fromkeys(["b1", "s1", "b2", "s2"], "positive")

    def cumulative_hazard(self, t, p, b1, s1, b2, s2):
        return -jnp.log(p * jnp.exp(-((t / s1) ** b1)) + (1 - p) * jnp.exp(-((t / s2) ** b2)))


def two_kinds():
    rng = np.random.default_rng(5)
    return np.r_[12 * rng.weibull(3, 45), 50 * rng.weibull(4, 55)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The estimates of .* are the highest peak")
@pytest.mark.parametrize("unit", [1, 1e-7, 1e9])
def test_a_well_separated_mixture_has_a_peak(unit):
    t, density = two_kinds(), stats.weibull_min.pdf

    def loss(z):
        p, (b1, s1, b2, s2) = special.expit(z[0]), np.exp(z[1:])
        return -np.log(p * density(t, b1, scale=s1) + (1 - p) * density(t, b2, scale=s2)).sum()

    best = -optimize.minimize(loss, [0, *np.log([3, 12, 4, 50])]).fun - 100 * np.log(unit)
    fit = jl.fit(jl.Model(TwoWeibulls), jl.read(t * unit))
    assert fit.log_likelihood == pytest.approx(best, abs=1e-5)


@pytest.mark.filterwarnings("ignore:The estimates of .* are the highest peak")
def test_a_start_decides_between_equal_peaks():
    for first, second in ((12, 50), (50, 12)):
        start = {"s1": first, "s2": second}
        fit = jl.fit(jl.Model(TwoWeibulls), jl.read(two_kinds()), start=start)
        assert one(fit.params["s1"]) == pytest.approx(first, rel=0.15)


def test_a_spike_is_reported_and_is_no_estimate():
    t = two_kinds()
    with pytest.warns(jl.InferenceWarning, match="highest peak found.*without bound"):
        fit = jl.fit(
            jl.Model(TwoWeibulls), jl.read(t), start={"b1": 3000, "s1": t.max(), "p": 0.01}
        )
    assert fit.status == "converged" and max(map(one, fit.params.values())) < 60
    assert "without bound" in repr(fit)


def test_a_failed_search_is_not_converged_and_a_start_mends_it():
    """The formula fails at scales between 1e6 and 1e8, which lie on the way from its own start."""

    class Gap(jl.Family):
        parameters = {"scale": "positive"}

        def cumulative_hazard(self, t, scale):
            return (t / scale) * jnp.where((scale > 1e6) & (scale < 1e18), jnp.nan, 1.0)

        def start(self, time):
            return {"scale": 1.0}

    model, sample = jl.Model(Gap), jl.read([1e20, 2e20, 6e20])
    with pytest.warns(jl.InferenceWarning, match="start="):
        assert jl.fit(model, sample).status == "not_converged"
    assert one(jl.fit(model, sample, start={"scale": 1e19}).params["scale"]) == pytest.approx(3e20)


@pytest.mark.parametrize(
    ("start", "message"),
    [({"shape": -1}, "must be above 0"), ({"shap": 1}, "shape"), ([1, 2], "dict by name")],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(jl.InputError, match=message):
        jl.fit(jl.Model("weibull"), jl.read([1.0, 2, 4]), start=start)


def test_a_start_at_the_command_line(command, tmp_path):
    (data := tmp_path / "data.csv").write_text("time\n1\n2\n4\n")
    status, _, error = command("fit", data, "--family", "weibull", "--start", "shape=-2")
    assert status == 2 and "The start of shape must be above 0" in error


def test_a_failure_on_a_kink_still_has_a_peak():
    """The peak is -50.805 if such a failure has the old stress, and -48.691 if the new."""
    starts, volts = np.array([0, 250, 350, 370, 380, 390.0]), np.arange(2, 8.0)

    class Steps(jl.Family):
        parameters = {"shape": "positive", "scale": "positive", "n": "positive"}

        def cumulative_hazard(self, t, shape, scale, n):
            spent = jnp.clip(t - starts, 0, np.r_[np.diff(starts), np.inf])
            return (jnp.sum(spent * (volts / 2) ** n) / scale) ** shape

    times = [280.0, 310, 330, 350, 360, 366, 370, 374, 378, 380, 385]
    fit = jl.fit(jl.Model(Steps), jl.read(times))
    assert fit.status == "converged" and -50.81 < fit.log_likelihood < -48.69


def test_a_profile_that_never_falls_far_enough_is_unbounded():
    """As the shape falls to 0 the log-likelihood drops by only 1.535."""
    rows = {
        "time": [0, 100, 0, 200, 0, 300],
        "time_upper": [100, np.inf, 200, np.inf, 300, np.inf],
        "count": [2, 6, 4, 4, 6, 3],
    }
    assert one(jl.fit(jl.Model("weibull"), jl.read(rows)).interval("profile")["shape"]) == 0


IN_CI = ("masked_unlike", "intervals_lomax", "covariate_shape", "own_lomax", "own_modified")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(x, marks=pytest.mark.slow if x in IN_CI else pytest.mark.exhaustive)
        for x in hard_models.CASES
    ],
)
def test_random_samples_agree_with_the_search(case):
    assert [hard_models.judge(case, index)[1] for index in range(4)] == [None] * 4


@pytest.mark.slow
def test_a_narrow_peak_beside_a_broad_one_is_found():
    """SciPy's BFGS reaches this height from about one random start in fifty. It is not the top."""
    trial = hard_models.Trial("own_mixture", 21)
    fit, theta = trial.fit()
    assert fit.log_likelihood > -121.8582212 - 1e-6
    assert fit.log_likelihood == pytest.approx(trial.log_likelihood(theta), abs=1e-6)
    assert hard_models.independent.is_peak(trial.log_likelihood, theta)


@pytest.mark.slow
def test_a_search_that_overflows_on_a_spike_has_a_verdict():
    """Was `not_converged`. Seven of SciPy's eight searches climb it too, and none finds a peak."""
    fit, _ = hard_models.Trial("own_mixture", 99).fit()
    assert fit.status == "no_mle" and "rises without bound" in fit.message


@pytest.mark.slow
def test_a_weibull_scale_beyond_floats_is_not_told_to_fit_a_weibull():
    """The likelihood rises as the shape falls to 0, with (100 / scale)^shape held."""
    sample = jl.read({"time": [0, 300], "time_upper": [100, np.inf], "count": [3, 20]})
    with pytest.warns(jl.InferenceWarning, match="scale left the range"):
        assert "fit weibull" not in jl.fit(jl.Model("weibull"), sample).message


class TwoRates(jl.Family):
    parameters = {"a": "positive", "b": "positive"}

    def cumulative_hazard(self, t, a, b):
        return (a + b) * t


@pytest.mark.filterwarnings("ignore:No MLE")
def test_no_point_of_a_level_ridge_that_bends_is_a_peak():
    for key in range(40):
        truth = {"shape": 1.3, "scale": 1 + key % 5}
        sample = jl.simulate(jl.Model("weibull"), truth, jl.plans.type_ii(20, 15), key=key)
        assert jl.fit(jl.Model(TwoRates), sample).status == "no_mle"


class TwoSquares(jl.Family):
    parameters = {"a": "real", "b": "real"}

    def cumulative_hazard(self, t, a, b):
        return (a**2 + b**2) * t


def test_a_point_of_a_level_ridge_is_never_given_in_silence():
    for key in range(40):
        times = np.random.default_rng(key).weibull(1.5, 30) * 10.0 ** (key % 5 - 2)
        with pytest.warns(jl.InferenceWarning, match=r"No MLE|No convergence|hardly determine"):
            jl.fit(jl.Model(TwoSquares), jl.read({"time": times}))


@pytest.mark.slow
def test_nor_is_it_in_a_batch():
    model = jl.Model(TwoSquares)
    batch = jl.simulate(model, {"a": 1, "b": 2}, jl.plans.complete(30), replications=200, key=1)
    with pytest.warns(jl.InferenceWarning) as caught:
        on_ridge = (jl.fit(model, batch).status == "converged").sum()
    said = f"In {on_ridge} of the samples, the data hardly determine"
    assert any(said in str(warning.message) for warning in caught)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_failures_in_two_adjacent_intervals_have_no_mle(family):
    """Only a life that is certain to end at their border gives the two all of the chance."""
    for border, *counts in itertools.product([5, 100], range(1, 7), range(1, 7)):
        rows = {"time": [border - 1, border], "time_upper": [border, border + 1], "count": counts}
        assert jl.fit(jl.Model(family), jl.read(rows)).status == "no_mle", rows


@pytest.mark.slow
def test_rounding_is_not_taken_for_a_creep_towards_a_limit():
    time, days = np.array([62, 188, 101, 81, 54, 26]), np.repeat([0.0, 1, 2], 2)

    def life(p, unit):
        return {"scale": jnp.exp(p["a"] + p["b"] * unit["x"]), "shape": jnp.exp(p["c"])}

    def loss(x):
        return -stats.weibull_min.logpdf(time, np.exp(x[2]), 0, np.exp(x[0] + x[1] * days)).sum()

    model = jl.Regression("weibull", life, start={"a": 5.0, "b": 0.0, "c": 0.0})
    fit = jl.fit(model, jl.read({"time": time, "x": 45000 + days}, covariates=["x"]))
    assert fit.status == "converged"
    assert fit.log_likelihood == pytest.approx(-optimize.minimize(loss, [5, 0, 0]).fun, abs=1e-7)
