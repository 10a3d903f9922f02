"""Demonstration tests, against the binomial law."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxlife as jl

WEIBULL = jl.Model("weibull", fixed={"shape": 2})


@given(st.floats(0.5, 0.9999), st.floats(0.5, 0.99), st.integers(0, 20), st.floats(0.2, 3))
def test_one_unit_fewer_would_not_do(reliability, level, failures, ratio):
    options = {"level": level, "failures": failures, "duration": 500 * ratio, "model": WEIBULL}
    found = jl.demonstration_test(reliability, 500, **options)
    chance = 1 - reliability ** (ratio**2)
    fewer, enough = stats.binom.sf(failures, [found.units - 1, found.units], chance)
    assert fewer - 1e-9 < level < enough + 1e-9 and found.level == pytest.approx(enough)


def test_the_success_run_needs_no_model():
    found = jl.demonstration_test(0.9, 100, level=0.9, failures=[0, 1, 2])
    assert found.units.tolist() == [22, 38, 52] and (found.duration == 100).all()


def test_the_duration_for_given_units():
    found = jl.demonstration_test(0.9, 500, level=0.9, units=10, model=WEIBULL)
    assert found.duration == pytest.approx(500 * np.sqrt(np.log(0.1) / (10 * np.log(0.9))))
    model = jl.Model("lognormal", fixed={"sigma": 0.7})
    found = jl.demonstration_test(0.99, 500, units=30, failures=2, model=model)
    chance = stats.norm.cdf(stats.norm.ppf(0.01) + np.log(found.duration / 500) / 0.7)
    assert stats.binom.cdf(2, 30, chance) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": 5}, "known shape"),
        ({"units": 5, "duration": 2}, "not both"),
        ({"units": 2, "failures": 2, "model": WEIBULL}, "units must be"),
        ({"duration": 2, "model": jl.Model("weibull")}, "shape, scale"),
        ({"duration": 1e-9, "model": WEIBULL}, "more than"),
        ({"failures": -1}, "failures must be"),
        ({"model": "weibull"}, "jl.Model"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(jl.InputError, match=message):
        jl.demonstration_test(0.9, 1, **options)


def test_the_command(command):
    words = "demonstrate", "--reliability", 0.9, "--time", 500, "--level", 0.9, "--failures", "0,1"
    assert [x["units"] for x in json.loads(command(*words, "--json")[1])["tests"]] == [22, 38]
    status, out, _ = command(*words, "--units", 10, "--family", "weibull", "--fixed", "shape=2")
    assert status == 0 and "739.16" in out
    assert command(*words, "--duration", 900)[0] == 2
