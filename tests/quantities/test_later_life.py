"""Reliability and mean life past an age, the spread of life, and acceleration factors."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlife as jl
from tests.support import DATA

q = jl.quantities
ONE_FAILURE = jl.read({"time": [1.0]})


def value(family, quantity, **params):
    return jl.fit(jl.Model(family, fixed=params), ONE_FAILURE).estimate(quantity).estimate


@given(st.floats(0.3, 8), st.floats(0.5, 20), st.floats(0.001, 200))
def test_a_weibull_life(shape, scale, lived):
    age = scale * lived ** (1 / shape)
    asked = [q.reliability(1.01 * age, age=age), q.mean_residual_life(age), q.standard_deviation()]
    left = (
        scale * special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, lived) * np.exp(lived)
    )
    expected = np.exp(lived * (1 - 1.01**shape)), left, stats.weibull_min.std(shape, scale=scale)
    assert_allclose(value("weibull", asked, shape=shape, scale=scale), expected, rtol=1e-6)


def test_a_heavy_tail():
    """With c = 1 the mean life left is (1 + age) / (k - 1), and the variance needs k > 2."""
    asked = [q.mean_residual_life([0.5, 1e4]), q.standard_deviation()]
    assert_allclose(value("burr12", asked, c=1, k=1.1), [15, 100_010, np.inf], rtol=1e-6)
    assert np.isinf(value("burr12", asked, c=1, k=0.9)).all()


def test_an_exponential_has_no_memory_in_its_errors_either():
    fit = jl.fit(jl.Model("exponential"), jl.datasets.insulating_fluid_progressive())
    found = fit.estimate([q.mean_residual_life(5), q.standard_deviation()])
    assert_allclose([found.estimate, found.se], [[72.69 / 8] * 2, [72.69 / 8**1.5] * 2], 1e-6)
    old, new = (fit.interval(of=x) for x in (q.reliability(7, age=5), q.reliability(2)))
    assert_allclose([old.lower, old.upper], [new.lower, new.upper], 1e-6)
    assert list(old) == ["reliability(7 | 5)"]


def test_an_acceleration_factor_is_a_ratio_of_mean_lives(command, tmp_path):
    (path := tmp_path / "volts.csv").write_text("time,volts\n30,10\n50,10\n1,40\n3,40\n")
    model = jl.Model("exponential", log_linear={"rate": "log(volts)"})
    fit = jl.fit(model, jl.read(path, covariates=["volts"]))
    found = fit.estimate(q.acceleration_factor({"volts": 10}, {"volts": 40}))
    assert_allclose([found.estimate, found.se], [[20], [20]])
    assert list(found) == ["acceleration_factor(0.5) at volts=40 against volts=10"]
    words = "--family", "exponential", "--log-linear", "rate=log(volts)", "--at", "volts=10"
    out = command("fit", path, *words, "--acceleration", "volts=40", "--json")[1]
    assert json.loads(out)["quantities"][0]["estimate"] == pytest.approx(20)


def test_the_command_reports_them(command):
    words = "fit", DATA / "insulating_fluid_progressive.csv", "--family", "exponential", "--json"
    more = "--times", 7, "--age", 5, "--mean-residual-life", 5, "--standard-deviation"
    found = [x["estimate"] for x in json.loads(command(*words, *more)[1])["quantities"]]
    assert_allclose(found[2:], [np.exp(-16 / 72.69), 72.69 / 8, 72.69 / 8], 1e-6)
    assert command(*words, "--age", 5)[0] == 2


def test_bad_arguments_are_refused():
    with pytest.raises(jl.InputError, match="age plus its length"):
        q.reliability(2, age=5)
    with pytest.raises(jl.InputError, match="above 0"):
        q.mean_residual_life(0)
    with pytest.raises(jl.InputError, match="covariates"):
        q.acceleration_factor({}, {"volts": 2})


def test_a_mixture_weights_the_life_left_in_each_part():
    params = {"weight": 0.3, "rate_1": 100, "rate_2": 0.001}
    ages, family = np.array([0.01, 50]), jl.families.mixture("exponential", "exponential")
    alive = np.array([0.3, 0.7]) * np.exp(-np.outer(ages, [100, 0.001]))
    found = value(family, q.mean_residual_life(ages), **params)
    assert_allclose(found, alive @ [0.01, 1000] / alive.sum(1), rtol=1e-6)
