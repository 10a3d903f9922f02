"""Units that are in the data only because they failed by some age."""

import functools
import io

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import jaxlife as jl

RATE = jl.Model("exponential")
RNG = np.random.default_rng(3)
LIMIT = RNG.uniform(1, 4, 40)
TIME = stats.expon.ppf(RNG.random(40) * stats.expon.cdf(LIMIT))


def by_hand(rate, time=TIME, limit=LIMIT):
    return (np.log(rate) - rate * time - np.log(-np.expm1(-rate * limit))).sum()


def best(time=TIME, limit=LIMIT):
    def score(rate):
        return (1 / rate - time - limit / np.expm1(rate * limit)).sum()

    return optimize.brentq(score, 0.01, 20, xtol=1e-14)


@functools.cache
def fitted():
    return jl.fit(RATE, jl.read({"time": TIME, "right_truncation": LIMIT}))


def test_every_kind_of_row_has_its_conditional_chance():
    nan = np.nan
    data = {
        "time": [1.0, 0.7, 0.5, 0.0, 1.2, 0.9],
        "time_upper": [nan, nan, 1.5, 0.8, nan, nan],
        "entry": [0.2, 0, 0.3, 0, 0.1, 0],
        "right_truncation": [2.0, 0.7, 1.8, 3.0, nan, 1e200],
        "status": [1, 1, 1, 1, 0, 1],
        "cause": ["a", "", "b", "", "", "b"],
        "x": [0.0, 1, 2, 1, 0, 1],
    }
    model = jl.Model("burr12", by={"c": "line"}, log_linear={"k": "x"})
    params = {"c": 1.5, "k": [2.0, 1.5], "k:x": [0.3, -0.2]}
    expected = 0.0
    for time, upper, entry, limit, failed, cause, x in zip(*data.values(), strict=True):
        a, b = (stats.burr12(1.5, k) for k in params["k"] * np.exp(np.multiply(params["k:x"], x)))

        def density(t, a=a, b=b, cause=cause):
            return (cause != "b") * a.pdf(t) * b.sf(t) + (cause != "a") * b.pdf(t) * a.sf(t)

        chance = density(time) if failed else a.sf(time) * b.sf(time)
        if upper > 0:
            chance = integrate.quad(density, time, upper, epsabs=1e-12)[0]
        later = a.sf(limit) * b.sf(limit) if limit < 10 else 0
        expected += np.log(chance / (a.sf(entry) * b.sf(entry) - later))
    sample = jl.read(data, covariates=["x"])
    assert model.log_likelihood(params, sample) == pytest.approx(expected, abs=1e-7)


def test_a_limit_at_which_the_hazard_overflows_changes_nothing():
    sample = jl.read({"time": [1.0, 2.0], "right_truncation": [1e300, 1e300]})
    slope = jax.jit(jax.grad(jl.Model("weibull").log_likelihood))(
        {"shape": 2.0, "scale": 1.0}, sample
    )
    assert slope["scale"] == pytest.approx(2 * (1 + 4) - 2 * 2)


@given(
    st.lists(st.tuples(st.floats(0.01, 5), st.floats(1, 9)), min_size=1, max_size=6),
    st.floats(1e-6, 9),
)
def test_the_likelihood_is_the_truncated_density_and_survives_a_file(rows, rate):
    time, times = np.array(rows).T
    sample = jl.read({"time": time, "right_truncation": time * times})
    sample.to_csv(file := io.StringIO())
    found = RATE.log_likelihood({"rate": rate}, jl.read(io.StringIO(file.getvalue())))
    assert found == pytest.approx(by_hand(rate, time, time * times), abs=1e-9)


def test_the_fit_and_its_profile_and_influence():
    fit, rate = fitted(), best()
    assert fit.params["rate"].item() == pytest.approx(rate, rel=1e-8)
    ends = fit.interval().table().loc[0, ["lower", "upper"]]
    assert [2 * (by_hand(rate) - by_hand(x)) for x in ends] == pytest.approx(
        [stats.chi2.ppf(0.95, 1)] * 2, rel=1e-5
    )
    scores = 1 / rate - TIME - LIMIT / np.expm1(rate * LIMIT)
    information = (1 / rate**2 - (LIMIT / 2 / np.sinh(rate * LIMIT / 2)) ** 2).sum()
    assert jl.influence(fit).weight["rate"].ravel() == pytest.approx(
        scores[np.argsort(TIME)] / information, rel=1e-6
    )


def test_resampled_units_keep_their_limits():
    draws = np.random.default_rng(0).integers(0, 40, (400, 40))
    expected = [best(TIME[at], LIMIT[at]) for at in draws]
    assert (
        stats.ks_2samp(jl.bootstrap(fitted(), 400).estimates["rate"].ravel(), expected).pvalue
        > 0.01
    )


def test_the_posterior_is_not_taken_for_a_gamma():
    grid = np.linspace(0.01, 4, 2000)
    mass = np.exp([by_hand(x) for x in grid]) * stats.gamma.pdf(grid, 2)
    found = jl.posterior(RATE, fitted().sample, jl.priors.Gamma(2, 1)).mean().table().iloc[0]
    assert abs(found["estimate"] - grid @ mass / mass.sum()) < 4 * found["mc_se"]


def test_failures_that_do_not_thin_out_have_no_mle():
    with pytest.warns(jl.InferenceWarning, match="thin out"):
        fit = jl.fit(RATE, jl.read({"time": LIMIT * 0.7, "right_truncation": LIMIT}))
    assert fit.status == "no_mle"


@pytest.mark.parametrize(
    "method",
    [
        jl.goodness_of_fit,
        lambda fit: jl.kaplan_meier(fit.sample),
        lambda fit: jl.aalen_johansen(fit.sample),
        lambda fit: jl.predict_failure_time(fit, age=0),
        lambda fit: jl.read(fit.sample, plan="complete"),
        lambda fit: jl.plans.type_ii(40, 5).censor(fit.sample),
        lambda fit: jl.plots.residuals(fit),
    ],
)
def test_what_counts_or_replays_units_refuses(method):
    with pytest.raises(jl.InputError, match="cannot use right-truncated"):
        method(fitted())


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"status": [0]}, "withdraws"),
        ({"removed": [1]}, "withdraws"),
        ({"time_upper": [4]}, "no earlier"),
    ],
)
def test_an_impossible_row_is_refused(more, words):
    with pytest.raises(jl.InputError, match=words):
        jl.read({"time": [1], "right_truncation": [3], **more})


def test_limits_follow_the_unit_of_time_and_may_be_dates_or_absent():
    dates = {"start": ["2024-01-01"], "end": ["2024-01-05"], "closed": ["2024-01-11"]}
    roles = {"start": "start", "end": "end", "right_truncation": "closed"}
    assert jl.read(dates, columns=roles, time_unit=2).table()["right_truncation"].tolist() == [5]
    assert jl.read({"time": [1], "right_truncation": [np.inf]}).rows.right_truncation is None
