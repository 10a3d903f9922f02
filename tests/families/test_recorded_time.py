"""A user's family sees each time, and each value that was given, exactly as it was recorded."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._quantities.hazards import hazard_at

q = jl.quantities
WHOLE = np.arange(1.0, 61)  # exp(log t) is above t for some of these, and below for others


def family(formula, names=("a", "b", "change"), **members):
    members |= {"parameters": dict.fromkeys(names, "positive")}
    members["cumulative_hazard"] = lambda self, t, **p: formula(t, *(p[name] for name in names))
    return type("Mine", (jl.Family,), members)


def test_a_family_sees_the_time_that_was_recorded():
    """Failures at the change are on the side that the formula puts them."""
    change = 30.0

    class Step(jl.Family):
        parameters = {"a": "positive", "b": "positive"}

        def cumulative_hazard(self, t, a, b):
            return jnp.where(t <= change, a * t, a * change + b * (t - change))

    t = np.array([2, 4, 7, 10, 10, 10, 11, 13, 15, 18]) * (change / 10)
    found = jl.fit(jl.Model(Step), jl.read(t)).params["a"].item()
    assert found == pytest.approx(6 / np.minimum(t, change).sum())


def late(t, a, b, c):
    return a * c + b * (t - c)


# The hazard is 2 before the change and 5 after it. Each formula, with its hazard at the change.
STEPS = {
    "at most": (lambda t, a, b, c: jnp.where(t <= c, a * t, late(t, a, b, c)), 2),
    "below": (lambda t, a, b, c: jnp.where(t < c, a * t, late(t, a, b, c)), 5),
    "power": (lambda t, a, b, c: jnp.where((t / c) ** a < 1, a * t, late(t, a, b, c)), 5),
    "min, max": (lambda t, a, b, c: a * jnp.minimum(t, c) + b * jnp.maximum(t - c, 0), 2),
    "log": (lambda t, a, b, c: jnp.where(jnp.log(3 * t / (3 * c)) < 0, a * t, late(t, a, b, c)), 5),
    "clip": (lambda t, a, b, c: a * t + (b - a) * jnp.clip(t - c, 0, 1e3), 2),
    "clamp": (lambda t, a, b, c: a * t + (b - a) * lax.clamp(0.0, t - c, 1e3), 2),
    "abs": (lambda t, a, b, c: a * t + (b - a) * (t - c + jnp.abs(t - c)) / 2, 2),
    "largest": (lambda t, a, b, c: a * t + (b - a) * jnp.array([t - c, 0.0]).max(), 2),
    "mixed": (lambda t, a, b, c: jnp.where(t < c, a * t, a * c + b * jnp.maximum(t - c, 0)), 2),
}


@pytest.mark.parametrize(
    "name", [*list(STEPS)[:4], *(pytest.param(x, marks=pytest.mark.slow) for x in list(STEPS)[4:])]
)
def test_the_hazard_at_a_change_is_that_of_one_side(name):
    formula, at_change = STEPS[name]
    steps = family(formula)
    for change in WHOLE[::3]:
        times = [change * (1 - 1e-13), change, change * (1 + 1e-13)]
        found = jl.Distribution(steps, a=2, b=5, change=change).hazard(times)
        np.testing.assert_allclose(found, [2, at_change, 5], rtol=1e-10)


def test_a_fixed_change_is_the_number_that_was_given():
    steps = family(STEPS["below"][0])
    for change in WHOLE[::3]:
        model, sample = jl.Model(steps, fixed={"change": change}), jl.read([change])
        found = model.log_likelihood({"a": 2, "b": 5}, sample)
        assert found == pytest.approx(np.log(5) - 2 * change)


# Failures come only on whole days, so that a time just short of one counts a day less.
DAILY = family(lambda t, rate: rate * (jnp.floor(t) + t), ("rate",))


def test_entries_and_the_ends_of_intervals_and_of_truncation_are_as_recorded():
    rows = {"entry": WHOLE, "time": WHOLE + 1, "time_upper": WHOLE + 3}
    sample = jl.read(rows | {"right_truncation": WHOLE + 7})
    chance = (np.exp(-0.2) - np.exp(-0.6)) / -np.expm1(-1.4)
    assert jl.Model(DAILY).log_likelihood({"rate": 0.1}, sample) == pytest.approx(
        60 * np.log(chance)
    )


def test_quantities_and_checks_ask_at_the_times_that_they_are_given():
    fit, times = jl.fit(jl.Model(DAILY), jl.read(WHOLE)), WHOLE[:20]
    rate = 30 / WHOLE.sum()
    assert fit.params["rate"].item() == pytest.approx(rate)
    np.testing.assert_allclose(
        fit.estimate(q.reliability(times)).estimate, np.exp(-2 * rate * times)
    )
    found = hazard_at(unwrap(fit).layout, unwrap(fit).theta[None], times[None], None)
    np.testing.assert_allclose(found.ravel(), 2 * rate * times)


def test_a_time_just_inside_the_support_is_inside():
    uniform = family(lambda t, a: -a * jnp.log((1e3 - t) / 1e3), ("a",), max_time=1e3)
    time = np.nextafter(1e3, 0)
    found = jl.Distribution(uniform, a=1).cumulative_hazard(time)
    assert found == pytest.approx(-np.log((1e3 - time) / 1e3))
