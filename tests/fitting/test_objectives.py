"""Spacings, least squares and a user's objective, against their definitions under SciPy."""

import json
import types

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import jaxlife as jl

TIMES = np.array([0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35])
REMOVED = np.array([0, 0, 3, 0, 3, 0, 0, 5])
OTHERS = ("spacings", "least_squares", "weighted_least_squares")


def fluid():
    plan = "progressive_ii removals=0,0,3,0,3,0,0,5"
    return jl.read({"time": TIMES, "removed": REMOVED}, plan=plan)


def values(params):
    return np.concatenate([np.ravel(x) for x in params.values()])


def definition(objective, law, time, failed):
    """What is maximised, for one unit a row."""
    x = np.sort(time[failed])
    if objective == "spacings":
        gaps = np.diff(np.r_[0, law.cdf(x), 1])
        gaps[1:-1] = np.where(np.diff(x) == 0, law.pdf(x[1:]), gaps[1:-1])
        return np.log(gaps).sum() + law.logsf(time[~failed]).sum()
    risk = len(time) - np.arange(len(x)) - (time[~failed] < x[:, None]).sum(1)
    mean = np.cumprod(risk / (risk + 1))
    variance = np.cumprod(risk / (risk + 2)) - mean**2 if "weighted" in objective else 1
    return -((law.sf(x) - mean) ** 2 / variance).sum()


LAWS = {
    "weibull": lambda a, b: stats.weibull_min(a, scale=b),
    "lognormal": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    "burr12": stats.burr12,
}


def check(objective, family, seed, size=24, grid=10):
    """A sample with ties, and with withdrawals before, at and after failures."""
    rng = np.random.default_rng(seed)
    life, limit = LAWS[family](1.5, 1.2).rvs(size, random_state=rng), rng.uniform(1, 12, size)
    time, failed = np.ceil(np.minimum(life, limit) * grid) / grid, life < limit
    fit = jl.fit(
        jl.Model(family), jl.read({"time": time, "status": 1 * failed}), objective=objective
    )

    def loss(x):
        return -definition(objective, LAWS[family](*np.exp(x)), time, failed)

    best = optimize.minimize(loss, np.log([1.5, 1.2]), method="Nelder-Mead", tol=1e-9)
    assert values(fit.params) == pytest.approx(np.exp(best.x), rel=1e-5)


@pytest.mark.parametrize("objective", OTHERS)
@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_random_samples_with_ties_agree_with_scipy(objective, seed):
    check(objective, "weibull", seed)


@pytest.mark.slow
def test_a_long_sample_is_sorted():
    check("spacings", "weibull", 0, size=400, grid=200)


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("objective", OTHERS)
def test_many_random_samples_agree_with_scipy(objective, family):
    for seed in range(67):
        check(objective, family, seed)


PLANNED = {
    "weibull": (lambda t, a, b: np.exp(-((t / b) ** a)), jl.plans.progressive_ii(24, "6,0*10,6")),
    "lognormal": (lambda t, a, b: special.ndtr((a - np.log(t)) / b), jl.plans.type_i(24, 6)),
    "burr12": (lambda t, a, b: (1 + t**a) ** -b, jl.plans.hybrid_i(24, failures=14, time=1)),
    "gamma": (
        lambda t, a, b: special.gammaincc(a, b * t) ** 3,
        jl.plans.progressive_ii(24, [1] * 12, group_size=3),
    ),
    "loglogistic": (
        lambda t, a, b: 1 / (1 + (t / b) ** a),
        jl.plans.adaptive_progressive(24, [1] * 12, time=0.7),
    ),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", PLANNED)
@pytest.mark.parametrize("objective", OTHERS)
def test_batches_under_several_plans_agree_with_scipy(objective, family):
    (survival, plan), model = PLANNED[family], jl.Model(family)
    batch = jl.simulate(model, dict(zip(model.by, (1.5, 1.2), strict=True)), plan, replications=40)
    found = values(jl.fit(model, batch, objective=objective).params).reshape(2, -1).T

    def loss(x, time, failed):
        def sf(t):
            return survival(t, *np.exp(x))

        law = types.SimpleNamespace(
            sf=sf, cdf=lambda t: 1 - sf(t), logsf=lambda t: np.log(sf(t)), pdf=lambda t: np.nan
        )
        return -definition(objective, law, time, failed)

    rows = batch.rows
    each = (np.asarray(x)[:, 0] for x in (rows.time, rows.failures.sum(2), rows.withdrawn))
    for ours, time, *counts in zip(found, *each, strict=True):
        units = np.concatenate([time.repeat(np.rint(x).astype(int)) for x in counts])
        given = units, np.arange(len(units)) < counts[0].sum()
        best = optimize.minimize(loss, np.log([1.5, 1.2]), given, "Nelder-Mead", tol=1e-8)
        assert len(units) == 24 and ours == pytest.approx(np.exp(best.x), rel=1e-5)


@pytest.mark.parametrize("size", [24, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("gap", [3e-16, 1e-12, 2e-9, 1e-6])
def test_times_that_almost_tie_have_the_spacings_of_a_tie(size, gap):
    """As 0.1 + 0.2 and 0.3 do. A spacing tends to the density times a constant."""
    time = stats.weibull_min.ppf((np.arange(size // 2) + 0.5) / (size // 2), 1.5)
    failed = np.ones(size, bool)
    best = optimize.minimize(
        lambda x: -definition("spacings", LAWS["weibull"](*x), np.tile(time, 2), failed),
        [1.5, 1],
        method="Nelder-Mead",
        tol=1e-7,
    )
    sample = jl.read({"time": np.r_[time, time * (1 + gap)], "status": 1 * failed})
    fit = jl.fit(jl.Model("weibull"), sample, objective="spacings")
    assert values(fit.params) == pytest.approx(best.x, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("spacings", [0.759422, 11.729016]),
        ("least_squares", [0.709587, 13.46642]),
        ("weighted_least_squares", [0.711861, 13.513728]),
    ],
)
def test_a_bootstrap_refits_by_the_same_objective(objective, expected):
    model = jl.Model("weibull")
    fit = jl.fit(model, fluid(), objective=objective)
    assert values(fit.params) == pytest.approx(expected, rel=1e-5)
    boot = jl.bootstrap(fit, 200)
    again = jl.fit(model, jl.simulate(model, fit, fluid().plan), objective=objective)
    assert boot.used > 190
    assert boot.estimates["shape"][0] == pytest.approx(again.params["shape"], rel=1e-6)


@pytest.mark.slow
def test_spacings_of_groups_and_of_competing_causes():
    """A group's first failure has k times the rate, and the causes share it by their counts."""
    table = {"time": TIMES, "removed": REMOVED, "cause": list("aabaabab")}
    sample = jl.read(table, plan="progressive_ii removals=0,0,3,0,3,0,0,5 group_size=3")
    time = np.r_[TIMES, TIMES.repeat(REMOVED)]
    rate = optimize.minimize_scalar(
        lambda x: -definition("spacings", stats.expon(scale=1 / x), time, np.arange(19) < 8),
        (0.05, 0.1),
    ).x
    fit = jl.fit(jl.Model("exponential"), sample, objective="spacings")
    assert values(fit.params) == pytest.approx(np.array([5, 3]) / 8 * rate / 3, rel=1e-6)


@pytest.mark.slow
def test_spacings_fit_a_threshold_where_the_likelihood_is_unbounded():
    model = jl.Model("threshold(weibull)")
    sample = jl.read([10.4, 10.6, 11.1, 11.3, 12.2, 13.5, 14.1, 17.0, 21.9, 30.5])
    with pytest.warns(jl.InferenceWarning, match="spacings"):
        assert jl.fit(model, sample).status == "no_mle"
    found = values(jl.fit(model, sample, objective="spacings").params)
    assert found == pytest.approx([0.58279, 4.42174, 10.320278], rel=1e-4)
    tied = jl.read([10.4, 10.4, 10.4, 10.6, 11.1, 11.3, 12.2, 13.5, 14.1, 17.0, 21.9, 30.5])
    with pytest.warns(jl.InferenceWarning, match="failures tie at that time"):
        assert jl.fit(model, tied, objective="spacings").status == "no_mle"


def test_your_own_objective_and_its_bootstrap():
    model, penalty = jl.Model("exponential"), [1.0]

    def unbiased(params, sample):
        return model.log_likelihood(params, sample) - penalty[0] * jnp.log(params["rate"]).sum()

    fit = jl.fit(model, fluid(), objective=unbiased)
    assert values(fit.params) == pytest.approx([7 / 72.69]) and np.isnan(fit.se["rate"])
    rates = jl.bootstrap(fit, 200).estimates["rate"].ravel()
    assert stats.kstest(14 * 7 / 72.69 / rates, "chi2", (16,)).pvalue > 0.001
    penalty[0] = 2.0
    assert values(jl.fit(model, fluid(), objective=unbiased).params) == pytest.approx([6 / 72.69])


def test_what_belongs_to_a_likelihood_refuses_the_others():
    fit = jl.fit(jl.Model("weibull"), fluid(), objective="least_squares")
    assert "by least_squares" in repr(fit) and np.isnan(fit.log_likelihood)
    for call in (
        lambda: fit.aic,
        lambda: jl.sandwich(fit),
        lambda: jl.likelihood_ratio_test(fit, fit),
    ):
        with pytest.raises(jl.InputError, match="belongs to the likelihood"):
            call()
    with pytest.raises(jl.InputError, match="needs an information matrix"):
        fit.interval()
    with pytest.raises(jl.InputError, match="Only the product of spacings"):
        jl.posterior(fit.model, fluid(), "gamma(1,1)", objective="least_squares")


@pytest.mark.parametrize(
    ("table", "objective", "words"),
    [
        ({"time_upper": [2, 3, 4]}, "spacings", "in an interval"),
        ({"entry": [0, 1, 0]}, "spacings", "entered late"),
        ({"volts": [1, 2, 2]}, "spacings", "covariates that differ within a line"),
        ({"cause": list("aba")}, "least_squares", "does not identify"),
        ({}, "spacing", "Did you mean 'spacings'"),
        ({}, lambda params, sample: jnp.ones(2), "one number"),
        ({}, lambda params: 1.0, "could not be traced"),
        ({}, lambda params, sample: params["scale"], "could not be traced.*KeyError: 'scale'"),
    ],
)
def test_data_without_one_order_are_refused_by_name(table, objective, words):
    terms = {"log_linear": {"rate": "volts"}} if "volts" in table else {}
    sample = jl.read({"time": [1, 2, 3], **table}, covariates=["volts"] if terms else [])
    with pytest.raises(jl.InputError, match=words):
        jl.fit(jl.Model("exponential", **terms), sample, objective=objective)


@pytest.mark.slow
def test_a_posterior_by_spacings_is_its_integral():
    rates, time = np.linspace(1e-4, 0.6, 600), np.r_[TIMES, TIMES.repeat(REMOVED)]
    logs = [
        definition("spacings", stats.expon(scale=1 / x), time, np.arange(19) < 8) for x in rates
    ]
    mean = jl.posterior(jl.Model("exponential"), fluid(), "gamma(1,1)", objective="spacings").mean()
    true = np.average(rates, weights=np.exp(logs - rates))
    assert abs(mean.estimate["rate"] - true) < 4 * mean.mc_se["rate"]


@pytest.mark.exhaustive
def test_a_study_compares_objectives_on_the_same_samples():
    model, truth, plan = jl.Model("exponential"), {"rate": 2}, jl.plans.type_ii(12, 8)
    nested = {"method": "bootstrap", "objective": "least_squares", "replications": 40}
    table = jl.study(
        model, truth, plan, ["spacings", "least_squares", nested], replications=30
    ).table()
    batch = jl.simulate(model, truth, plan, replications=30)
    for objective in OTHERS[:2]:
        mine = table[(table["method"] == objective) & (table["measure"] == "mean")]
        true = jl.fit(model, batch, objective=objective).params["rate"].mean()
        assert mine["value"].item() == pytest.approx(true, rel=1e-6)
    assert "bootstrap_least_squares" in set(table["method"])
    with pytest.raises(jl.InputError, match="no information matrix"):
        jl.study(model, truth, plan, [{"method": "least_squares", "intervals": ["wald"]}])


@pytest.mark.slow
def test_a_study_by_spacings_has_the_samples_of_its_key():
    model, truth, plan = jl.Model("exponential"), {"rate": 2}, jl.plans.type_ii(12, 8)
    table = jl.study(model, truth, plan, ["spacings"], replications=30).table()
    fits = jl.fit(model, jl.simulate(model, truth, plan, replications=30), objective="spacings")
    found = table["value"][table["measure"] == "mean"].item()
    assert found == pytest.approx(fits.params["rate"].mean(), rel=1e-6)


@pytest.mark.slow
def test_a_study_takes_your_own_objective(tmp_path):
    """It takes one from the eight failures, so that each estimate is 7/8 of the MLE."""
    model, penalty = jl.Model("exponential"), [1.0]

    def unbiased(params, sample):
        return model.log_likelihood(params, sample) - penalty[0] * jnp.log(params["rate"]).sum()

    def study(count):
        own = {"method": "mle", "objective": unbiased}
        given = model, {"rate": 2}, jl.plans.type_ii(12, 8), ["mle", own], count
        return jl.study(*given, out=tmp_path / "study")

    study(10)
    rows = study(20).estimates().query("estimator == 'estimate'")
    mle, own = (rows["estimate"][rows["method"] == x].to_numpy() for x in ("mle", "unbiased"))
    assert len(own) == 20 and own == pytest.approx(mle * 7 / 8)
    penalty[0] = 2.0
    with pytest.raises(jl.InputError, match="has changed"):
        study(30)


@pytest.mark.parametrize("objective", OTHERS[:2])
def test_the_command_line_takes_an_objective(command, tmp_path, objective):
    (data := tmp_path / "data.csv").write_text("time\n" + "\n".join(map(str, TIMES)))
    words = "fit", data, "--family", "weibull", "--objective", objective
    status, output, _ = command(*words, "--json")
    fit, found = (
        jl.fit(jl.Model("weibull"), jl.read(TIMES), objective=objective),
        json.loads(output),
    )
    assert (status, found["objective"], found["aic"]) == (0, objective, None)
    assert [x["estimate"] for x in found["parameters"]] == pytest.approx(values(fit.params))
    assert f"by {objective}: converged" in command(*words)[1]
