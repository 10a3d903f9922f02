"""Stress that changes in time, against closed forms, SciPy and published answers."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._model.prepared import prepare
from jaxlife._quantities.target import Target
from jaxlife._sample import profiles
from jaxlife._sample.sample import rows_of
from tests.support import one, published

Q = jl.quantities
LEVELS, AT = [1.0, 1.5, 2.5], [0.6, 0.9]
STEPS = jl.stress.steps(LEVELS, at=AT)
TIMES = np.array([0.2, 0.6, 0.7, 0.9, 1.0, 1.3])
DATA = {"time": TIMES, "status": [1, 1, 1, 0, 1, 1]}
TRUTH = {"shape": 2.0, "scale": 1.5, "scale:log(volts)": -1.0}
MODELS = ("cumulative_exposure", "tampered_failure_rate")


def weibull(stress_model="cumulative_exposure", **options):
    terms = {"scale": "log(volts)"}
    return jl.Model("weibull", log_linear=terms, stress_model=stress_model, **options)


def by_stages(laws, tampered, t):
    """H and the log hazard, from each stage's SciPy distribution."""
    worn, age, start = 0.0, 0.0, 0.0
    for law, end in zip(laws, [*AT, np.inf], strict=True):
        age = start if tampered else law.isf(np.exp(-worn))
        now = age + min(t, end) - start
        worn, start = worn + law.logsf(age) - law.logsf(now), end
        if t <= end:
            break
    return worn, law.logpdf(now) - law.logsf(now)


FAMILIES = {
    "weibull": (TRUTH, lambda s: stats.weibull_min(2, scale=1.5 / s)),
    "lognormal": (
        {"mu": 0.3, "sigma": 0.8, "mu:volts": -0.4, "sigma:volts": -0.2},
        lambda s: stats.lognorm(0.8 * np.exp(-0.2 * s), scale=np.exp(0.3 - 0.4 * s)),
    ),
    "rayleigh": ({"rate": 0.5, "rate:log(volts)": 3.0}, lambda s: stats.rayleigh(0, s**-1.5)),
    "burr12": ({"c": 2.0, "k": 0.5, "k:log(volts)": 2.0}, lambda s: stats.burr12(2, 0.5 * s**2)),
}


@pytest.mark.parametrize("stress_model", MODELS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_under_steps(family, stress_model):
    """Two of the times are those of the changes, and so have the old stress."""
    params, law = FAMILIES[family]
    terms = dict(name.split(":") for name in params if ":" in name)
    model = jl.Model(family, log_linear=terms, stress_model=stress_model)
    laws, tampered = list(map(law, LEVELS)), stress_model != MODELS[0]
    worn, logs = np.array([by_stages(laws, tampered, t) for t in TIMES]).T
    found = model.log_likelihood(params, jl.read(DATA, covariates={"volts": STEPS}))
    assert found == pytest.approx(logs @ DATA["status"] - worn.sum(), rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("stress_model", MODELS)
@pytest.mark.parametrize("family", ["weibull", "burr12"])
def test_each_unit_fails_when_it_has_worn_through_its_draw(family, stress_model):
    params, law = FAMILIES[family]
    terms = dict(name.split(":") for name in params if ":" in name)
    model, plan = (
        jl.Model(family, log_linear=terms, stress_model=stress_model),
        jl.plans.complete(40),
    )
    times = jl.simulate(model, params, plan, covariates={"volts": STEPS}).table().time
    draws = jl.simulate(jl.Model("exponential"), {"rate": 1}, plan).table().time
    laws, tampered = list(map(law, LEVELS)), stress_model != MODELS[0]
    assert set(np.searchsorted(AT, times)) == {0, 1, 2}
    np.testing.assert_allclose([by_stages(laws, tampered, t)[0] for t in times], draws, rtol=1e-9)


@pytest.mark.parametrize("stress_model", MODELS)
@pytest.mark.parametrize(("start", "shape"), [(0, 0.3), (0, 2), (1, 0.3), (1, 12)])
def test_the_likelihood_under_a_ramp(stress_model, start, shape):
    """The scale is 1.5 over the stress, which is start + 2 t."""

    def hazard(t):
        if stress_model == MODELS[0]:
            return shape * ((start * t + t**2) / 1.5) ** (shape - 1) * (start + 2 * t) / 1.5
        return shape / t * (t * (start + 2 * t) / 1.5) ** shape

    def worn(t):
        return integrate.quad(
            lambda x: hazard(np.exp(x)) * np.exp(x),
            -150,
            np.log(t),
            epsabs=0,
            epsrel=1e-13,
            limit=200,
        )[0]

    sample = jl.read(DATA, covariates={"volts": jl.stress.ramp(2, start)})
    expected = np.log(hazard(TIMES)) @ DATA["status"] - sum(map(worn, TIMES))
    found = weibull(stress_model).log_likelihood(TRUTH | {"shape": shape}, sample)
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "params", "law"),
    [
        (
            "threshold(weibull)",
            {"shape": 2, "scale": 1, "threshold": 0.15, "scale:volts": 0},
            stats.weibull_min(2, 0.15),
        ),
        ("pareto", {"shape": 2, "threshold": 0.15, "shape:volts": 0}, stats.pareto(2, scale=0.15)),
        ("lognormal", {"mu": 0, "sigma": 0.05, "sigma:volts": 0}, stats.lognorm(0.05)),
    ],
)
def test_a_step_without_effect_keeps_the_age_of_a_unit_without_wear(family, params, law):
    model = jl.Model(family, log_linear=dict(name.split(":") for name in params if ":" in name))
    sample = jl.read({"time": TIMES}, covariates={"volts": jl.stress.steps([0, 1], at=[0.1])})
    assert model.log_likelihood(params, sample) == pytest.approx(law.logpdf(TIMES).sum(), rel=1e-10)


@pytest.mark.slow
def test_a_step_on_the_threshold_shortens_the_time_that_is_left_before_it():
    """The scale and the threshold halve together, so the clock runs twice as fast after 0.1."""
    model = jl.Model("threshold(weibull)", log_linear={"scale": "volts", "threshold": "volts"})
    params = {"shape": 2, "scale": 1, "threshold": 0.25}
    params |= dict.fromkeys(["scale:volts", "threshold:volts"], -np.log(2))
    sample = jl.read({"time": TIMES}, covariates={"volts": jl.stress.steps([0, 1], at=[0.1])})
    expected = np.log(2 * stats.weibull_min(2, 0.25).pdf(2 * TIMES - 0.1)).sum()
    assert model.log_likelihood(params, sample) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_a_step_to_a_larger_cured_share_brings_no_unit_back():
    model = jl.Model("cure(exponential)", log_linear={"cured": "volts"})
    step = {"volts": jl.stress.steps([0, 1], at=[2])}
    sample = jl.read({"time": [5], "status": [0]}, covariates=step)
    found = model.log_likelihood({"rate": 1, "cured": 0.2, "cured:volts": 3}, sample)
    assert found == pytest.approx(np.log(0.2 + 0.8 * np.exp(-2)), rel=1e-12)


@pytest.mark.slow
def test_a_ramp_ages_units_of_which_most_are_cured():
    model = jl.Model("cure(weibull)", log_linear={"scale": "log(volts)"})
    sample = jl.read({"time": TIMES}, covariates={"volts": jl.stress.ramp(2)})
    expected = np.log(0.4 * stats.weibull_min(2, scale=1.5).pdf(TIMES**2) * 2 * TIMES).sum()
    assert model.log_likelihood(TRUTH | {"cured": 0.6}, sample) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-5, 1, 1e6])
def test_a_ramp_is_fitted_in_any_unit_of_time(unit):
    """The hazard is rate exp(b t), whose rate has a closed form for each b."""
    times = stats.gompertz(0.1).ppf((np.arange(20) + 0.5) / 20)
    rate = lambda b: 20 * b / np.expm1(b * times).sum()  # noqa: E731
    slope = optimize.minimize_scalar(lambda b: -np.log(rate(b)) - b * times.mean(), (0.5, 2)).x
    model, load = jl.Model("exponential", log_linear={"rate": "load"}), jl.stress.ramp(1 / unit)
    sample = jl.read({"time": times * unit}, covariates={"load": load})
    params = {"rate": rate(slope) / unit, "rate:load": slope}
    highest = 20 * (np.log(params["rate"]) + slope * times.mean() - 1)
    assert model.log_likelihood(params, sample) == pytest.approx(highest, rel=1e-9)
    found = jl.fit(model, sample).params
    assert {name: one(x) for name, x in found.items()} == pytest.approx(params, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_under_a_ramp_that_slows_ageing_some_units_never_fail(unit):
    """The hazard is exp(-2 t), so H is (1 - exp(-2 t)) / 2."""
    model = jl.Model("exponential", log_linear={"rate": "load"})
    plan, load = jl.plans.complete(500), {"load": jl.stress.ramp(1 / unit)}
    truth = {"rate": 1 / unit, "rate:load": -2}
    with pytest.warns(jl.InferenceWarning, match="never fail"):
        table = jl.simulate(model, truth, plan, covariates=load).table()
    levels = jl.simulate(jl.Model("exponential"), {"rate": 1}, plan).table().time
    expected = -np.log1p(-2 * levels[levels < 0.5]) / 2
    np.testing.assert_allclose(table.time[table.status == 1], expected * unit, rtol=1e-6)
    for time in (1e6, 1e40, 1e140):
        late = jl.read({"time": [time * unit], "status": [0]}, covariates=load)
        assert model.log_likelihood(truth, late) == pytest.approx(-0.5, rel=1e-9)


def tampered(family, parameter):
    return jl.Model(family, log_linear={parameter: "log(volts)"}, stress_model=MODELS[1])


@pytest.mark.exhaustive
@pytest.mark.parametrize("shape", [0.3, 1.0, 2.5])
def test_a_tampered_ramp_after_a_threshold(shape):
    """The hazard is t shape w^(shape - 1), for w = t - 0.15."""

    def worn(t):
        return 0.15 * (t - 0.15) ** shape + shape / (shape + 1) * (t - 0.15) ** (shape + 1)

    model, volts = tampered("threshold(weibull_rate)", "rate"), {"volts": jl.stress.ramp(1)}
    truth = {"shape": shape, "rate": 1, "rate:log(volts)": 1, "threshold": 0.15}
    hazards = TIMES * shape * (TIMES - 0.15) ** (shape - 1)
    data = {"time": [*TIMES, 0.1], "status": [*DATA["status"], 0]}
    found = model.log_likelihood(truth, jl.read(data, covariates=volts))
    assert found == pytest.approx(np.log(hazards) @ DATA["status"] - worn(TIMES).sum(), rel=1e-9)
    plan = jl.plans.complete(20)
    times = jl.simulate(model, truth, plan, covariates=volts).table().time
    levels = jl.simulate(jl.Model("exponential"), {"rate": 1}, plan).table().time
    np.testing.assert_allclose(worn(times), levels, rtol=1e-7)


@pytest.mark.slow
def test_a_tampered_ramp_long_after_the_uncured_have_failed():
    def hazard(t):
        law = stats.weibull_min(4, scale=0.01 / t)
        return 0.6 * law.pdf(t) / (0.4 + 0.6 * law.sf(t))

    sample = jl.read(
        {"time": [0.1, 2.0], "status": [1, 0]}, covariates={"volts": jl.stress.ramp(1)}
    )
    truth = {"shape": 4, "scale": 0.01, "scale:log(volts)": -1, "cured": 0.4}
    worn = sum(integrate.quad(hazard, 0, end, epsabs=1e-13)[0] for end in (0.1, 0.2))
    found = tampered("cure(weibull)", "scale").log_likelihood(truth, sample)
    assert found == pytest.approx(np.log(hazard(0.1)) - worn, rel=1e-7)


def under_a_ramp(model, role, truth, quantity):
    """The first value of a quantity, for two lines or causes, where the volts are 1 + t/2."""
    volts = {"volts": jl.stress.ramp(0.5, start=1)}
    layout = unwrap(model).over(jl.read({"time": [1.0, 2.0], role: [1, 2]}, covariates=volts))
    shape = (2, 1) if role == "line" else (1, 2)
    theta = layout.unconstrained(
        layout.flatten({k: np.reshape(v, shape) for k, v in truth.items()})
    )
    target = Target.of(layout, quantity(covariates=volts))
    return target.natural(target.values(theta))[0]


def chance_of_first(first, second):
    """That the first of two hazards is the one that strikes."""

    def change(log_time, state):
        time = np.exp(log_time)
        return time * np.array([first(time) + second(time), first(time) * np.exp(-state[0])])

    path = integrate.solve_ivp(change, (-30, 60), [0, 0], rtol=1e-11, atol=1e-14, max_step=0.1)
    return path.y[1, -1]


FIRST = {"line": lambda **at: Q.fails_first(1, 2, **at), "cause": Q.cause_probability}


@pytest.mark.slow
@pytest.mark.parametrize("role", FIRST)
def test_which_fails_first_where_a_ramp_lengthens_both_lives(role):
    """The hazards level off at 0.007 and 30, or at 2 and 0.5."""

    def hazard(shape, scale, slope):
        def age(t):
            return -np.expm1((1 - slope) * np.log1p(t / 2)) * 2 / (slope - 1) / scale

        return lambda t: shape * age(t) ** (shape - 1) * (1 + t / 2) ** -slope / scale

    model = jl.Model("weibull", log_linear={"scale": "log(volts)"})
    for lives in ([(3.86, 2.48, 3.95), (3.75, 1.47, 1.55)], [(1, 1, 2), (1, 2, 3)]):
        truth = dict(zip(["shape", "scale", "scale:log(volts)"], np.transpose(lives), strict=True))
        expected = chance_of_first(*(hazard(*life) for life in lives))
        assert under_a_ramp(model, role, truth, FIRST[role]) == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
def test_a_ramp_under_which_ageing_slows_only_gently():
    """With a slope of 1.05 the age is 40 (1 - (1 + t/2)^-0.05) scales."""
    model = jl.Model("weibull", log_linear={"scale": "log(volts)"})
    truth = {"shape": 1, "scale": 10, "scale:log(volts)": 1.05}
    for time in (0.1, 1e4, 1e12, 1e100):
        volts = {"volts": jl.stress.ramp(0.5, start=1)}
        found = model.log_likelihood(
            truth, jl.read({"time": [time], "status": [0]}, covariates=volts)
        )
        assert found == pytest.approx(4 * ((1 + time / 2) ** -0.05 - 1), rel=1e-7)


@pytest.mark.slow
def test_intervals_under_a_ramp_whose_rate_falls_to_a_floor():
    """The early row must not depend on how late the other one ends."""

    def rate(t):
        return 1e-4 * np.exp(10 / (1 + t))

    def level(t):
        edges = np.r_[0, np.geomspace(0.01, t, 40)]
        return sum(
            integrate.quad(rate, *ends, epsabs=1e-14)[0] for ends in itertools.pairwise(edges)
        )

    rows = {"time": [1000, 2000], "time_upper": [1001, 1e5]}
    ends = zip(*rows.values(), strict=True)
    expected = sum(np.log(np.exp(-level(a)) - np.exp(-level(b))) for a, b in ends)
    model = jl.Model("exponential", log_linear={"rate": "inverse(volts)"})
    sample = jl.read(rows, covariates={"volts": jl.stress.ramp(1, start=1)})
    found = model.log_likelihood({"rate": 1e-4, "rate:inverse(volts)": 10}, sample)
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("far", [1e15, 1e99, 1e300])
def test_a_very_late_row_leaves_the_others_under_a_ramp_alone(far):
    def survival(t):
        def rate(s):
            return np.exp(0.5 * 11605 / (298.15 + s)) / 1e10

        edges = itertools.pairwise(np.r_[0, np.geomspace(1, t, 40)])
        return np.exp(-(sum(integrate.quad(rate, *ends)[0] for ends in edges) ** 2))

    model = jl.Model("weibull", log_linear={"scale": "arrhenius(degrees)"})
    truth = {"shape": 2, "scale": 1e10, "scale:arrhenius(degrees)": -0.5}
    rows = {"time": [10, 10], "time_upper": [1e6, far]}
    sample = jl.read(rows, covariates={"degrees": jl.stress.ramp(1, start=25)})
    expected = np.log((survival(10) - survival(1e6)) * survival(10))
    assert model.log_likelihood(truth, sample) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_a_tampered_ramp_that_changes_nothing_leaves_a_heavy_tail_its_mean():
    truth = {"shape": [3, 3], "scale": [1, 1], "scale:log(volts)": [0, 0]}
    found = under_a_ramp(tampered("loglogistic", "scale"), "line", truth, Q.mean_life)
    assert found == pytest.approx(stats.fisk(3).mean(), rel=1e-8)


@pytest.mark.slow
def test_a_tampered_ramp_between_two_peaks_of_the_hazard():
    """Time over the scale rises to a peak at t = 1 and falls again."""

    def hazard(t):
        power = (t / (0.001 * (1 + t / 2) ** 3)) ** 4
        return 4 * power / t * 0.7 * np.exp(-power) / (0.3 + 0.7 * np.exp(-power))

    truth = {"shape": 4, "scale": 0.001, "scale:log(volts)": 3, "cured": 0.3}
    sample = jl.read({"time": [0.01], "status": [0]}, covariates={"volts": jl.stress.ramp(0.5, 1)})
    expected = -integrate.quad(hazard, 0, 0.01, epsabs=1e-13)[0]
    found = tampered("cure(weibull)", "scale").log_likelihood(truth, sample)
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_which_cure_fails_first_under_a_tampered_ramp():
    def hazard(shape, scale, slope, cured):
        def at(t):
            age = t / (scale * (1 + t / 2) ** slope)
            uncured = (1 - cured) * np.exp(-(age**shape))
            return shape * age**shape / t * uncured / (cured + uncured)

        return at

    lives = [(3.0, 1.8, -1.3, 0.46), (1.3, 1.1, -2.0, 0.35)]
    names = ["shape", "scale", "scale:log(volts)", "cured"]
    truth = dict(zip(names, np.transpose(lives), strict=True))
    found = under_a_ramp(tampered("cure(weibull)", "scale"), "line", truth, FIRST["line"])
    assert found == pytest.approx(chance_of_first(*(hazard(*life) for life in lives)), rel=1e-7)


@pytest.mark.slow
def test_the_mean_of_a_heavy_tail_under_a_ramp():
    """The age is t^k / k for k = 1 - slope, and has a limit where k is below 0."""
    sample, shape = jl.read(DATA, covariates={"volts": jl.stress.ramp(1)}), 0.8
    model = jl.Model("loglogistic", log_linear={"scale": "log(volts)"})
    layout = unwrap(model).over(sample)

    def mean(slope, start=0):
        asked = Q.mean_life(covariates={"volts": jl.stress.ramp(1, start)})
        theta = layout.unconstrained(np.array([shape, 1.0, slope]))
        return np.exp(Target.of(layout, asked).values(theta)[0])

    for k in (1.5, 2, 6):
        exact = k ** (1 / k) * stats.fisk(shape * k).mean()
        assert mean(1 - k) == pytest.approx(exact, rel=1e-6)
    assert mean(-0.2) == mean(3.0, start=1) == np.inf


@pytest.mark.slow
def test_a_regression_may_leave_a_profile_unread():
    model = jl.Regression("exponential", lambda p, x: {"rate": jnp.exp(p * x["one"])}, 0.1)
    sample = jl.read(DATA | {"one": [1] * 6}, covariates={"volts": STEPS, "one": None})
    assert jl.fit(model, sample).params == pytest.approx(np.log(5 / TIMES.sum()))


def test_step_voltage():
    """ReliaSoft prints a B10 of 507.9438 at 2 V. The rest is SciPy's."""
    volts = jl.stress.steps([2, 3, 4, 5, 6, 7], at=[250, 350, 370, 380, 390])
    fit = jl.fit(weibull(), jl.read(published("step_voltage.csv"), covariates={"volts": volts}))
    found = one(fit.params["shape"]), one(fit.params["scale:log(volts)"]), fit.log_likelihood
    assert found == pytest.approx([2.678288, -3.998468, -48.888821], rel=1e-5)
    b10 = fit.estimate(Q.quantile(0.1, covariates={"volts": 2}))
    assert one(b10.estimate) == pytest.approx(507.9438, rel=1e-5)


def test_connectors():
    stress = jl.stress.steps(np.array([131.5, 142.5, 158]) / 150, at=[1.25, 1.41])
    sample = jl.read(published("connectors_step_stress.csv"), covariates={"stress": stress})
    model = jl.Model(
        "weibull_rate",
        by={"shape": "none", "rate:log(stress)": "none"},
        log_linear={"rate": "log(stress)"},
        stress_model="tampered_failure_rate",
    )
    fit = jl.fit(model, sample)
    found = one(fit.params["shape"]), one(fit.params["rate:log(stress)"]), fit.log_likelihood
    assert found == pytest.approx([2.173399, 8.004467, -96.635380], rel=1e-5)
    assert fit.params["rate"].ravel() == pytest.approx([0.495599, 0.280121, 0.409408], rel=1e-4)


def exposure(t):
    return np.clip(np.subtract.outer(t, [0, *AT]), 0, np.diff([0, *AT, np.inf])) @ LEVELS


def test_each_line_is_simulated_under_its_own_profile():
    volts = [STEPS, 2.0, jl.stress.steps([1, 3], at=[0.5])]
    model = weibull(by={"shape": "none", "scale": "none"})
    table = jl.simulate(
        model, TRUTH, jl.plans.complete([4000] * 3), covariates={"volts": volts}
    ).table()
    assert "volts" not in table
    ages = exposure, lambda t: 2 * t, lambda t: t + 2 * np.maximum(t - 0.5, 0)
    for (_, rows), age in zip(table.groupby("line"), ages, strict=True):
        assert stats.kstest((age(rows.time.to_numpy()) / 1.5) ** 2, "expon").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("stress_model", MODELS)
def test_a_ramp_is_simulated(stress_model):
    """With a rate equal to the stress 2 t, H is t^2."""
    model = jl.Model("exponential", log_linear={"rate": "log(load)"}, stress_model=stress_model)
    truth, load = {"rate": 1, "rate:log(load)": 1}, {"load": jl.stress.ramp(2)}
    times = jl.simulate(model, truth, jl.plans.complete(500), covariates=load).table().time
    plain = jl.simulate(jl.Model("exponential"), {"rate": 1}, jl.plans.complete(500)).table().time
    np.testing.assert_allclose(times**2, plain, rtol=1e-10)


@pytest.fixture(scope="module")
def fit():
    plan = jl.plans.type_i(200, 1.3)
    return jl.fit(weibull(), jl.simulate(weibull(), TRUTH, plan, covariates={"volts": STEPS}))


def survival(fit):
    shape, scale, slope = (one(fit.params[name]) for name in TRUTH)
    widths, rates = np.diff([0, *AT, np.inf]), np.power(LEVELS, -slope) / scale
    return lambda t: np.exp(-((np.clip(t - np.array([0, *AT]), 0, widths) @ rates) ** shape))


def test_quantities_under_a_profile(fit):
    at, true = {"covariates": {"volts": STEPS}}, survival(fit)
    found = fit.estimate([Q.reliability(1.0, **at), Q.quantile(0.5, **at), Q.mean_life(**at)])
    median = optimize.brentq(lambda t: true(t) - 0.5, 0, 9, xtol=1e-14)
    mean = integrate.quad(true, 0, 20, points=AT, epsabs=1e-13)[0]
    np.testing.assert_allclose(found.table().estimate, [true(1.0), median, mean], rtol=1e-9)
    assert "at volts=steps 1,1.5,2.5 at=0.6,0.9" in str(found)
    assert "Stress volts: steps 1,1.5,2.5 at=0.6,0.9" in str(fit.sample)
    with pytest.raises(jl.InputError, match="no one distribution"):
        fit.distribution(**at)


@pytest.mark.slow
def test_every_method_takes_a_profile(fit, tmp_path):
    slope = "scale:log(volts)"
    se = one(fit.se[slope])
    assert np.std(jl.bootstrap(fit, 1000).estimates[slope]) == pytest.approx(se, rel=0.15)
    draws = jl.posterior(
        weibull(),
        fit.sample,
        {"shape": "lognormal(0,3)", "scale": "lognormal(0,3)", slope: "normal(0,9)"},
    ).draws()
    assert np.std(draws[slope]) == pytest.approx(se, rel=0.15)
    assert (jl.goodness_of_fit(fit, replications=200).table().p_value > 0.005).all()
    later = jl.predict_failure_time(fit, age=0, covariates={"volts": STEPS}).table()
    assert survival(fit)(later["median"].item()) == pytest.approx(0.5, abs=0.02)
    assert later.volts.item() == str(STEPS)
    curve = max(jl.plots.survival(fit).lines, key=lambda x: len(np.unique(x.get_ydata())))
    times, heights = curve.get_data()
    np.testing.assert_allclose(heights, list(map(survival(fit), times)), atol=0.06)
    jl.report(fit, path=tmp_path / "report.html")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stress_model", "volts", "inspected"),
    [
        *((name, STEPS, inspected) for name in MODELS for inspected in (False, True)),
        *((name, jl.stress.ramp(1.5, 0.5), False) for name in MODELS),
    ],
)
def test_the_score_has_mean_zero_and_the_information_as_covariance(stress_model, volts, inspected):
    model = weibull(stress_model, by={"scale:log(volts)": "none"})
    truth = {"shape": [[2, 1]], "scale": [[1.5, 3]], "scale:log(volts)": -1.0}
    plan = jl.plans.type_i(16, 1.2)
    if inspected:
        plan = jl.plans.progressive_interval(8, [0.3, 0.75, 1.2], [1, 1])
    batch = jl.simulate(model, truth, plan, replications=2048, covariates={"volts": volts})
    layout = unwrap(model).over(batch)
    theta = layout.unconstrained(layout.flatten(truth))
    score, hessian = jax.lax.map(
        lambda rows: layout.second_order(jnp.asarray(theta), prepare(rows))[1:], rows_of(batch)
    )
    row, column = np.triu_indices(layout.size)
    terms = np.c_[score, score[:, row] * score[:, column] + hessian[:, row, column]]
    assert (abs(terms.mean(0)) < 4.5 * terms.std(0) / np.sqrt(len(terms))).all()


def test_a_stage_without_failures_has_no_mle():
    model = jl.Model("exponential", log_linear={"rate": "high"})
    step = {"high": jl.stress.steps([0, 1], at=[0.1])}
    with pytest.warns(jl.InferenceWarning):
        assert jl.fit(model, jl.read(DATA, covariates=step)).status == "no_mle"


def test_the_best_step_time():
    """At use the log rate is (1 + x) a - x b, for stage log rates of variance 1 / failures."""
    model = jl.Model("exponential", log_linear={"rate": "load"})
    times, end, x = np.arange(0.2, 1.5, 0.1), 1.5, 1.0
    first, second = np.exp(-1 + np.array([1, 2]) * 0.8)
    early = 30 * -np.expm1(-first * times)
    late = (30 - early) * -np.expm1(-second * (end - times))
    variances = (1 + x) ** 2 / early + x**2 / late
    choices = [{"load": jl.stress.steps([1, 2], at=[t])} for t in times]
    best = jl.optimal_plan(
        model,
        {"rate": np.exp(-1), "rate:load": 0.8},
        units=30,
        time=end,
        covariates=choices,
        criterion=Q.mean_life(covariates={"load": 0}),
        check_mle=False,
    )
    assert best.covariates is choices[variances.argmin()]
    np.testing.assert_allclose(best.table().value[:5], np.sort(variances)[:5], rtol=1e-7)
    assert best.table().covariates[0] == f"load={best.covariates['load']}"


@pytest.mark.slow
def test_a_study_and_the_command_line(command, tmp_path):
    """With two stages, an exponential's estimates are each stage's failures over its exposure."""
    model, truth = jl.Model("exponential", log_linear={"rate": "high"}), {"rate": 1, "rate:high": 1}
    step, plan = jl.stress.steps([0, 1], at=[0.5]), jl.plans.complete(40)
    sample = jl.simulate(model, truth, plan, covariates={"high": step})
    times = sample.table().time
    rate = (times <= 0.5).sum() / times.clip(upper=0.5).sum()
    study = jl.study(
        model, truth, plan, replications=2, covariates={"high": {"steps": [0, 1], "at": [0.5]}}
    )
    assert study.estimates().estimate[0] == pytest.approx(rate)
    sample.to_csv(tmp_path / "steps.csv")
    words = "--family", "exponential", "--log-linear", "rate=high", "--stress", f"high={step}"
    status, shown, _ = command("fit", tmp_path / "steps.csv", *words, "--json")
    assert status == 0
    assert json.loads(shown)["parameters"][0]["estimate"] == pytest.approx(rate)


PROFILES = st.lists(st.integers(1, 9), max_size=3, unique=True).flatmap(
    lambda at: st.permutations(range(4)).map(
        lambda x: jl.stress.steps(x[: len(at) + 1], sorted(at))
    )
)


@given(st.lists(st.tuples(PROFILES, PROFILES), min_size=1, max_size=3))
def test_profiles_survive_their_columns_and_their_text(lines):
    given = dict(zip("ab", zip(*lines, strict=True), strict=True))
    columns = profiles.encoded(given)
    for line, pair in enumerate(lines):
        setting = {name: x[line] for name, x in columns.items()}
        assert tuple(profiles.decoded(name, setting) for name in "ab") == pair
        assert profiles.parse_profile(str(pair[0])) == pair[0]


def fitted(model, volts):
    return jl.fit(model, jl.read(DATA, covariates={"volts": volts}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jl.stress.steps([1, 2], at=[1, 2]), "2 levels and 2 times"),
        (lambda: jl.stress.steps([1, 2, 3], at=[2, 1]), "increase"),
        (lambda: jl.stress.ramp(0), "rate"),
        (lambda: profiles.parse_profile("steps 1,2"), "Cannot read the stress"),
        (lambda: fitted(weibull(), [STEPS, STEPS]), "each of the 1 line"),
        (lambda: fitted(weibull(), jl.stress.steps([1, -1], [1])), "above 0"),
        (lambda: fitted(weibull(), jl.stress.ramp(9, -1)), "above 0"),
        (
            lambda: fitted(jl.Model("burr12", log_linear={"k": "volts"}), jl.stress.ramp(1)),
            "scale of time",
        ),
        (lambda: fitted(tampered("pareto", "threshold"), jl.stress.ramp(1)), "small steps"),
        (lambda: fitted(tampered("cure(pareto)", "shape"), jl.stress.ramp(1)), "outermost"),
        (lambda: profiles.encoded({"a": [STEPS], "b": [jl.stress.ramp(1)]}), "steps and ramps"),
        (lambda: Q.mean_life(covariates={"volts": [STEPS, STEPS]}), "one profile"),
        (
            lambda: jl.simulate(
                weibull(), TRUTH, jl.plans.complete(2), covariates={"volts": [STEPS, 2.0]}
            ),
            "2 profiles of stress, but the plan has 1 line",
        ),
        (lambda: weibull("tampered"), "tampered_failure_rate"),
        (
            lambda: fitted(
                jl.Regression("exponential", lambda p, x: {"rate": jnp.exp(p * x["volts"])}, 0.1),
                STEPS,
            ),
            "cannot follow a stress",
        ),
    ],
)
def test_what_cannot_be_is_refused(make, message):
    with pytest.raises(jl.InputError, match=message):
        make()
