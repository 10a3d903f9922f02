"""Code or numbers that have changed never meet an old program, and a result keeps its own."""

import copy
import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlife as jl
from jaxlife._runtime.traced import Traced

TIMES = np.array([0.3, 0.5, 0.8, 0.9, 1.1, 1.4, 1.6, 2.2, 2.5, 3.1])
POWER = 1.0


def one(values):
    return float(np.ravel(values)[0])


class Power(jl.Family):
    """H = rate t^power, where a subclass says where the power is kept."""

    parameters = {"rate": "positive"}

    def cumulative_hazard(self, t, rate):
        return rate * t ** self.read()

    def read(self):
        return POWER


def in_a_global(monkeypatch):
    return Power(), lambda x: monkeypatch.setitem(globals(), "POWER", x)


def in_an_array(monkeypatch):
    array = np.ones(2)
    family = type("Own", (Power,), {"read": lambda self: jnp.sum(array) / 2})()
    return family, array.fill


def in_a_scalar_array(monkeypatch):
    array = np.ones(())
    return type("Own", (Power,), {"read": lambda self: array})(), array.fill


def in_a_branch(monkeypatch):
    array = np.ones(())

    def read(self):
        return jnp.where(True, jax.lax.cond(True, lambda: 1.0 * jnp.exp(0.0) * array, float), 0.0)

    return type("Own", (Power,), {"read": read})(), array.fill


def in_a_closure(monkeypatch):
    held = {}
    return type("Own", (Power,), {"read": lambda self: held["x"]})(), lambda x: held.update(x=x)


def in_a_private_slot(monkeypatch):
    family = type("Own", (Power,), {"__slots__": ("_x",), "read": lambda self: self._x})()
    return family, lambda x: setattr(family, "_x", x)


def in_a_nested_object(monkeypatch):
    @dataclasses.dataclass
    class Own(Power):
        settings: dict

        def read(self):
            return self.settings["power"]

    family = Own({})
    return family, lambda x: family.settings.update(power=x)


def in_the_code(monkeypatch):
    class Own(Power):
        pass

    codes = {1.0: lambda self: 1.0, 3.0: lambda self: 3.0}
    return Own(), lambda x: setattr(Own, "read", codes[x])


def in_a_built_in_family(monkeypatch):
    def change(x):
        monkeypatch.setattr(
            jl.families.Rayleigh, "cumulative_hazard", lambda s, t, rate: rate * t**x
        )

    for method in ("log_hazard", "inverse_cumulative_hazard"):
        monkeypatch.delattr(jl.families.Rayleigh, method)
    return jl.families.Rayleigh(), change


@pytest.mark.parametrize("place", [x for name, x in vars().items() if name.startswith("in_")])
def test_a_family(place, monkeypatch):
    family, change = place(monkeypatch)
    change(1.0)
    model, distribution, fits = jl.Model(family), jl.Distribution(family, rate=1), {}
    for power in (1.0, 3.0):
        change(power)
        fits[power] = jl.fit(model, jl.read(TIMES))
        assert distribution.cumulative_hazard(2.0) == pytest.approx(2**power)
    for power, fit in fits.items():  # each keeps its code, also in programs that are new to it
        change(4.0 - power)
        rate = 10 / np.sum(TIMES**power)
        assert one(fit.params["rate"]) == pytest.approx(rate)
        median = (np.log(2) / rate) ** (1 / power)
        assert one(fit.estimate(jl.quantities.quantile(0.5)).estimate) == pytest.approx(median)
        assert fit.distribution().quantile(0.5) == pytest.approx(median)


def test_an_estimator():
    settings = {}

    def estimator(sample):
        return {"rate": settings["value"] * jnp.ones(())}

    for settings["value"] in (1.0, 0.5):
        plan = jl.plans.type_ii(10, 5)
        table = jl.study(jl.Model("exponential"), {"rate": 1}, plan, [estimator], 8).table()
        assert one(table.query("measure == 'mean'").value) == settings["value"]


def test_a_quantity():
    fit, settings = jl.fit(jl.Model("exponential"), jl.read(TIMES)), {}
    quantity = jl.quantities.function(lambda p: settings["factor"] * p["rate"])
    boot, post = jl.bootstrap(fit, 200), jl.posterior(fit.model, fit.sample, "gamma(1,1)")
    for factor in (1.0, 3.0):
        settings["factor"] = factor
        for result in (fit, boot, post):
            expected = factor * one(result.interval().upper["rate"])
            # The posterior's own limit is exact, and the quantity's is from 4,000 draws.
            tolerance = 0.04 if result is post else 1e-6
            assert one(result.interval(of=quantity).upper) == pytest.approx(expected, rel=tolerance)


def test_a_derivative_of_ones_own():
    settings = {}
    same = jax.custom_jvp(lambda x: x)
    same.defjvp(lambda x, change: (x[0], settings["slope"] * change[0]))
    fit = jl.fit(jl.Model("exponential"), jl.read(TIMES))
    for settings["slope"] in (1.0, 3.0):
        found = fit.estimate(jl.quantities.function(lambda p: same(p["rate"])))
        assert one(found.se) == pytest.approx(settings["slope"] * one(fit.se["rate"]))


@pytest.mark.parametrize("kind", [jl.priors.LogDensity, jl.priors.Joint])
def test_a_prior(kind):
    settings = {}
    prior = kind(lambda x: -settings["rate"] * jnp.sum(jax.tree.leaves(x)[0]))
    for settings["rate"] in (1.0, 30.0):
        mean = jl.posterior(jl.Model("exponential"), jl.read(TIMES), prior).mean()
        exact = 11 / (TIMES.sum() + settings["rate"])
        assert abs(one(mean.estimate["rate"]) - exact) < 4 * one(mean.mc_se["rate"])


def test_a_regression():
    settings = {"factor": 1.0}
    model = jl.Regression(
        "exponential", lambda b, _: {"rate": settings["factor"] * jnp.exp(b)}, 0.0
    )
    for settings["factor"] in (1.0, 3.0):
        expected = np.log(10 / TIMES.sum() / settings["factor"])
        assert jl.fit(model, jl.read(TIMES)).params == pytest.approx(expected)


def test_a_callback_is_never_taken_for_an_earlier_one():
    for value in (1.0, 0.5):

        def estimator(sample, value=value):
            shape = jax.ShapeDtypeStruct((), float)
            return {"rate": jax.pure_callback(lambda: np.float64(value), shape)}

        plan = jl.plans.type_ii(10, 5)
        table = jl.study(jl.Model("exponential"), {"rate": 1}, plan, [estimator], 8).table()
        assert one(table.query("measure == 'mean'").value) == value


def test_a_result_that_is_sent_on_refuses_other_code(monkeypatch):
    monkeypatch.setitem(globals(), "POWER", 1.25)
    sent = pickle.dumps(jl.fit(jl.Model(Power), jl.read(TIMES)))
    rate = 10 / np.sum(TIMES**1.25)
    assert pickle.loads(sent).distribution().survival(2) == pytest.approx(np.exp(-rate * 2**1.25))
    monkeypatch.setitem(globals(), "POWER", 2.0)
    monkeypatch.setenv("JAXLIFE_NO_CACHE", "1")
    fit = pickle.loads(sent)
    assert one(fit.params["rate"]) == pytest.approx(rate)
    with pytest.raises(jl.InputError, match="is not what it was"):
        fit.distribution().quantile(0.5)


def test_a_resumed_study_notices_a_change_that_its_first_samples_do_not_show(tmp_path):
    settings = {"most": 1e6}

    def capped(sample):
        return {"rate": jnp.minimum(sample.rows.time.sum(), settings["most"])}

    def study(count):
        plan = jl.plans.type_ii(10, 5)
        return jl.study(jl.Model("exponential"), {"rate": 1}, plan, capped, count, out=tmp_path)

    study(8)
    assert study(16).replications == 16
    settings["most"] = 1e5
    with pytest.raises(jl.InputError, match="function of your own has changed"):
        study(24)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: jnp.where(x > 1, x, jax.nn.softplus(x)),
        lambda x: jnp.interp(x, np.arange(3.0), np.arange(3.0) ** 2),
        lambda x: jax.scipy.special.log_ndtr(x) + jnp.sort(x * np.arange(3)).cumsum()[1],
        lambda x: jax.lax.fori_loop(0, 3, lambda _, y: y * x, x),
        lambda x: x + jax.random.normal(jax.random.key(0)),
    ],
)
def test_ordinary_code_has_the_same_key_each_time(formula):
    first, second, other = (Traced(f, 1.0) for f in (formula, formula, lambda x: 2 * formula(x)))
    assert first == second != other


def test_a_family_with_a_branch_compiles_once_and_works_under_jit(compilations):
    class Kinked(Power):
        def cumulative_hazard(self, t, rate):
            return rate * jnp.where(t < 1, t, 2 * t - 1)

    survival = jax.jit(lambda rate: jl.Distribution(Kinked, rate=rate).survival(2.0))
    assert survival(0.5) == pytest.approx(np.exp(-1.5))
    jl.fit(jl.Model(Kinked), jl.read(TIMES))
    compilations.clear()
    rate = jl.fit(jl.Model(Kinked), jl.read(TIMES)).params["rate"]
    assert one(rate) == pytest.approx(10 / np.maximum(TIMES, 2 * TIMES - 1).sum())
    assert compilations == []


def test_code_that_cannot_be_described_is_compared_as_far_as_it_can_be(monkeypatch):
    def with_rule(x):
        same = jax.custom_vjp(lambda y: y)
        same.defvjp(lambda y: (y, None), lambda _, change: (change,))
        return POWER * same(x)

    first = Traced(with_rule, 1.0)
    assert first != Traced(with_rule, 1.0)
    sent = [copy.copy(first) for _ in range(2)]  # as pickling does, this drops the formula
    assert sent[0](3.0) == 3
    monkeypatch.setitem(globals(), "POWER", 2.0)
    assert copy.deepcopy(first)(3.0) == 3
    with pytest.raises(jl.InputError, match="is not what it was"):
        sent[1](3.0)


def test_a_resumed_study_says_that_it_cannot_see_into_a_callback(tmp_path):
    def estimator(sample):
        return {"rate": jax.pure_callback(lambda: np.float64(1), jax.ShapeDtypeStruct((), float))}

    arguments = jl.Model("exponential"), {"rate": 1}, jl.plans.type_ii(10, 5), estimator
    jl.study(*arguments, 8, out=tmp_path)
    with pytest.warns(jl.InferenceWarning, match="calls back to Python"):
        assert jl.study(*arguments, 16, out=tmp_path).replications == 16
