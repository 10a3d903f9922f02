"""Families given by a survival or a distribution function, typed as papers print them."""

import types

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy import special, stats

import jaxlife as jl
from jaxlife._families.law import Law
from jaxlife._families.registry import traced_family
from tests.families.test_families import differences

JAX = types.SimpleNamespace(
    exp=jnp.exp, log=jnp.log, sqrt=jnp.sqrt, tanh=jnp.tanh, erf=special.erf, Phi=stats.norm.cdf
)
MP = types.SimpleNamespace(exp=mp.exp, log=mp.log, sqrt=mp.sqrt, tanh=mp.tanh, erf=mp.erf)
MP.Phi, JAX.P = mp.ncdf, special.gammainc
MP.P = lambda a, x: mp.gammainc(a, 0, x, regularized=True)

CDFS = {
    "weibull": lambda m, t, a, b: 1 - m.exp(-((t / b) ** a)),
    "loglogistic": lambda m, t, a, b: t**a / (b**a + t**a),
    "transmuted": lambda m, t, a, b: (1 + a) * (1 - m.exp(-b * t)) - a * (1 - m.exp(-b * t)) ** 2,
    "kumaraswamy_g": lambda m, t, a, b: 1 - (1 - (1 - m.exp(-t)) ** a) ** b,
    "alpha_power": lambda m, t, a, b: (a ** (1 - m.exp(-b * t)) - 1) / (a - 1),
    "power_lindley": lambda m, t, a, b: 1 - (1 + b * t**a / (1 + b)) * m.exp(-b * t**a),
    "lognormal": lambda m, t, a, b: m.Phi(m.log(t / b) / a),
    "gompertz": lambda m, t, a, b: 1 - m.exp(-b / a * (m.exp(a * t) - 1)),
    "inverse_weibull": lambda m, t, a, b: m.exp(-((b / t) ** a)),
    "burr3": lambda m, t, a, b: (1 + t**-a) ** -b,
    "half_logistic": lambda m, t, a, b: ((1 - m.exp(-b * t)) / (1 + m.exp(-b * t))) ** a,
    "odd_loglogistic": lambda m, t, a, b: (
        (1 - m.exp(-b * t)) ** a / ((1 - m.exp(-b * t)) ** a + m.exp(-b * t) ** a)
    ),
    "poisson": lambda m, t, a, b: (1 - m.exp(-a * (1 - m.exp(-b * t)))) / (1 - m.exp(-a)),
    "half_normal": lambda m, t, a, b: m.erf((t / b) ** a / m.sqrt(2.0)),
    "tanh": lambda m, t, a, b: m.tanh(b * t) ** a,
    "gamma": lambda m, t, a, b: m.P(a, b * t),
}
SURVIVALS = {
    "marshall_olkin": lambda m, t, a, b: a * m.exp(-b * t) / (1 - (1 - a) * m.exp(-b * t)),
    "inverted": lambda m, t, a, b: (1 - m.exp(-b / t)) ** a,
    "two_rates": lambda m, t, a, b: a * m.exp(-t) + (1 - a) * m.exp(-b * t),
    "logarithmic": lambda m, t, a, b: m.log(1 - (1 - a) * m.exp(-b * t)) / m.log(a),
}
QUICK = ("transmuted",)
LEVELS = np.array([1e-120, 1e-20, 1e-6, 0.3, 1.5, 12, 50, 300])


def family_of(formula, member="cdf", first="positive", **members):
    members[member] = lambda self, t, a, b: formula(JAX, t, a, b)
    return type("Mine", (jl.Family,), {"parameters": {"a": first, "b": "positive"}, **members})


def check(formula, member, values, levels=LEVELS, first="positive"):
    family = traced_family(family_of(formula, member, first))
    kinds = list(family.ranges.values())
    theta = np.array([kind.unconstrain(x) for kind, x in zip(kinds, values, strict=True)])

    def ours(x, theta):
        return Law(family, dict(zip("ab", theta, strict=True))).cumulative_hazard(x)

    def true(point):
        a = mp.exp(point[1]) if first == "positive" else 1 / (1 + mp.exp(-point[1]))
        value = formula(MP, mp.exp(point[0]), a, mp.exp(point[2]))
        return -mp.log(value if member == "survival" else 1 - value)

    @jax.jit
    def computed(theta):
        log_time = Law(family, dict(zip("ab", theta, strict=True))).log_time(levels, False)
        points = jnp.c_[log_time, jnp.tile(theta, (len(levels), 1))]
        slope = jax.jacfwd(lambda x: (ours(x[0], x[1:]),) * 2, has_aux=True)
        bend = jax.jacfwd(lambda x: (slope(x)[0], slope(x)), has_aux=True)
        return points, jax.vmap(bend)(points)

    points, (hessians, (slopes, hazards)) = jax.device_get(computed(theta))
    np.testing.assert_allclose(hazards, levels, rtol=1e-9)
    for point, *found in zip(points, hazards, slopes, hessians, strict=True):
        with mp.workdps(260):
            truth = differences(true, point)
        for part, value in zip(found, truth, strict=True):
            assert abs(part - value).max() <= 1e-9 * (abs(value).max() + truth[0])


@pytest.mark.parametrize(
    "name",
    [x if x in QUICK else pytest.param(x, marks=pytest.mark.exhaustive) for x in CDFS | SURVIVALS],
)
def test_value_and_two_derivatives_hold_in_both_tails(name):
    first = "unit" if name in ("transmuted", "two_rates") else "positive"
    member = "cdf" if name in CDFS else "survival"
    check((CDFS | SURVIVALS)[name], member, (0.7, 2.5), first=first)


# JAX's normal distribution function differs by version, and CI runs quick tests on two.
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x != "lognormal")) for x in CDFS]
)
def test_both_tails_of_printed_distribution_functions(name):
    first = "unit" if name == "transmuted" else "positive"
    law = jl.Distribution(family_of(CDFS[name], first=first), a=0.7, b=2.5)
    times = np.array([1e-30, 1e-9, 0.01, 1, 5, 60])
    times = times[:-1] if name == "gompertz" else times
    with mp.workdps(250):
        values = mp.mpf(0.7), mp.mpf(2.5)
        true = [float(-mp.log1p(-CDFS[name](MP, mp.mpf(t), *values))) for t in times]
    np.testing.assert_allclose(law.cumulative_hazard(times), true, rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize("normal", [special.ndtr, lambda z: special.erfc(-z / np.sqrt(2)) / 2])
def test_a_normal_tail_too_small_for_floats_keeps_its_log(normal):
    family = family_of(lambda m, t, a, b: 1 - (1 - normal(m.log(t) / a)) ** b)
    scores = np.array([5, 29.9, 30.1, 38, 500])
    true = [float(-0.002 * mp.log(mp.ncdf(-z))) for z in scores]
    found = jl.Distribution(family, a=0.1, b=0.002).cumulative_hazard(np.exp(0.1 * scores))
    np.testing.assert_allclose(found, true, rtol=1e-11)


Weibull = family_of(CDFS["weibull"])


@settings(max_examples=20)
@given(st.floats(0.1, 50), st.floats(-20, 20), st.floats(-200, 200))
def test_a_weibull_by_its_cdf_has_the_weibulls_hazard(shape, log_scale, log_hazard):
    law = jl.Distribution(Weibull, a=shape, b=np.exp(log_scale))
    time = np.exp(log_scale + np.clip(log_hazard / shape, -300, 300))
    true = np.exp(shape * (np.log(time) - log_scale))
    assert law.cumulative_hazard(time) == pytest.approx(true, rel=1e-11, abs=0)


@pytest.mark.slow
def test_a_fit_is_that_of_the_built_in_family():
    table = {"time": [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35]}
    sample = jl.read({**table, "removed": [0, 0, 3, 0, 3, 0, 0, 5]})
    fit = jl.fit(jl.Model(Weibull), sample)
    assert np.ravel([fit.params["a"], fit.params["b"]]) == pytest.approx([0.9743, 9.2254], rel=1e-4)
    assert fit.covariance == pytest.approx(jl.fit(jl.Model("weibull"), sample).covariance)


def test_a_multiplier_is_found_through_the_power():
    assert traced_family(family_of(SURVIVALS["inverted"], "survival")).multiplier == "a"
    assert traced_family(family_of(CDFS["kumaraswamy_g"])).multiplier == "b"
    assert traced_family(Weibull).multiplier is None


def test_a_support_that_ends():
    family = family_of(lambda m, t, a, b: 1 - (1 - t**a) ** b, max_time=1.0)
    times = np.array([1e-40, 0.5, 1 - 2.0**-30])
    true = [float(-30 * mp.log1p(-(mp.mpf(t) ** 2))) for t in times[:2]]
    true += [-30 * np.log(2.0**-29 - 2.0**-60)]
    found = jl.Distribution(family, a=2, b=30).cumulative_hazard(times)
    np.testing.assert_allclose(found, true, rtol=1e-12)


def test_a_tail_that_cannot_be_kept_is_named_and_is_not_a_number():
    family = family_of(lambda m, t, a, b: jnp.sin(np.pi / 2 * (1 - m.exp(-((t / b) ** a)))))
    with pytest.warns(jl.InferenceWarning, match="Mine.cdf loses its digits.*survival is below"):
        law = jl.Distribution(family, a=1, b=1)
        survival, cdf = law.survival([5, 17, 40]), law.cdf([1e-40, 40])
        assert np.isnan(law.hazard(17))
    assert survival[0] == pytest.approx(2 * np.sin(np.pi / 4 * np.exp(-5)) ** 2, rel=1e-9)
    assert np.isnan(survival[1:]).all()
    np.testing.assert_allclose(cdf, [np.pi / 2 * 1e-40, 1], rtol=1e-12)


def test_gaps_that_cancel_too_are_noticed():
    family = family_of(lambda m, t, a, b: (1 + b * t**a) * m.exp(-b * t**a), "survival")
    with pytest.warns(jl.InferenceWarning, match="failure is below 1e-1[3-9]"):
        found = jl.Distribution(family, a=1, b=1).cdf([1e-6, 1e-15])
    assert found[0] == pytest.approx(1e-12 / 2 - 1e-18 / 3, rel=1e-8, abs=0)
    assert np.isnan(found[1])


@pytest.mark.parametrize(
    ("member", "formula", "words"),
    [
        ("cdf", lambda m, t, a, b: m.exp(-a * t / b), "cdf must lie between 0 and 1, and rise"),
        ("survival", CDFS["weibull"], "survival must lie between 0 and 1, and fall"),
        ("cdf", lambda m, t, a, b: 1 - m.exp(-a * t - b), "cdf must start from 0"),
        ("cdf", lambda m, t, a, b: 1 - np.exp(-t), "Mine.cdf could not be traced"),
        ("density", CDFS["weibull"], "or survival or cdf"),
    ],
)
def test_a_faulty_probability_is_refused(member, formula, words):
    with pytest.raises(jl.InputError, match=words):
        jl.Model(family_of(formula, member))
