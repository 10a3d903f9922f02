"""A user's optional members never make an answer worse, and special functions work or are named."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import betainc, gammainc, gammaincc, gammaln
from scipy import integrate, stats

import jaxlife as jl
from tests.families.test_families import InvertedExponential


def test_an_exact_inverse_does_not_break_moments():
    """This one rounds to infinity in the upper tail, where H is still accurate."""

    class WithInverse(InvertedExponential):
        def inverse_cumulative_hazard(self, h, alpha, lam):
            return -lam / jnp.log(-jnp.expm1(-h / alpha))

    mean = integrate.quad(lambda t: (-np.expm1(-2 / t)) ** 1.5, 0, np.inf, limit=500)[0]
    law = jl.Distribution(WithInverse, alpha=1.5, lam=2)
    assert law.mean() == pytest.approx(mean, rel=1e-5)
    shares = 1 - np.array([0.5, 1e-6, 1e-15])
    true = -2 / np.log1p(-((1 - shares) ** (1 / 1.5)))
    np.testing.assert_allclose(law.quantile(shares), true, rtol=1e-10)


@pytest.mark.slow
def test_an_exact_inverse_does_not_break_standard_errors():
    """This one has no derivative in the lower tail."""

    class WithInverse(InvertedExponential):
        def inverse_cumulative_hazard(self, h, alpha, lam):
            return -lam / jnp.log1p(-jnp.exp(-h / alpha))

    sample = jl.read([17.9, 28.9, 42.1, 45.6, 48.4, 52.0, 67.8, 68.6, 68.9])
    plain, given = (
        jl.fit(jl.Model(f), sample).estimate(jl.quantities.mean_life()).se.item()
        for f in (InvertedExponential, WithInverse)
    )
    assert given == pytest.approx(plain, rel=1e-5)


class Lomax(jl.Family):
    parameters = {"a": "positive"}

    def cumulative_hazard(self, t, a):
        return a * jnp.log1p(t)

    def log_hazard(self, t, a):
        survival = jnp.tanh(1e3) * (1 + t) ** -a  # which underflows
        return jnp.log(a * survival / (1 + t)) - jnp.log(survival)

    def moment(self, order, a):
        return jnp.exp(gammaln(1 + order) + gammaln(a - order) - gammaln(a))


def test_a_hazard_that_underflows_gives_way_to_the_derived_one():
    times = np.array([0, 1, 1e9])
    np.testing.assert_allclose(jl.Distribution(Lomax, a=50).hazard(times), 50 / (1 + times))


def test_a_formula_does_not_give_a_moment_that_does_not_exist():
    assert jl.Distribution(Lomax, a=1.5).mean() == pytest.approx(2, rel=1e-13)
    assert jl.Distribution(Lomax, a=1.5).moment(2) == np.inf


def test_a_mean_needs_no_tail_that_the_formula_has_lost():
    class FromCDF(jl.Family):
        parameters = {"c": "positive"}

        def cumulative_hazard(self, t, c):
            return -jnp.log1p(jnp.expm1(-(t**c)))

    for c in (0.7, 5, 40):
        assert jl.Distribution(FromCDF, c=c).mean() == pytest.approx(stats.weibull_min(c).mean())


@pytest.mark.slow
def test_a_family_may_use_the_incomplete_gamma_function():
    class GeneralizedGamma(jl.Family):
        parameters = {"k": "positive", "c": "positive", "scale": "positive"}

        def cumulative_hazard(self, t, k, c, scale):
            return -jnp.log(gammaincc(k, (t / scale) ** c))

    t = stats.gengamma.rvs(2, 1.5, scale=10, size=100, random_state=0)
    best = stats.gengamma.logpdf(t, *stats.gengamma.fit(t, 2, 1.5, floc=0, scale=10)).sum()
    found = jl.fit(jl.Model(GeneralizedGamma), jl.read(t)).log_likelihood
    assert found == pytest.approx(best, abs=1e-4)


def one_parameter(formula):
    members = {"parameters": {"a": "positive"}, "cumulative_hazard": lambda _, t, a: formula(t, a)}
    return type("Mine", (jl.Family,), members)


@pytest.mark.slow
def test_it_may_use_it_on_arrays_and_through_jaxs_distributions():
    shapes, times = np.array([1.0, 3.0]), np.array([0.1, 1, 7])
    mixed = one_parameter(lambda t, a: -jnp.log1p(-gammainc(a * shapes, t).mean()))
    true = stats.gamma(2 * shapes).pdf(times[:, None]).mean(1)
    np.testing.assert_allclose(jl.Distribution(mixed, a=2).density(times), true, rtol=1e-11)
    plain = one_parameter(lambda t, a: -jax.scipy.stats.gamma.logsf(t, a))
    true = stats.gamma(2.5).pdf(times)
    np.testing.assert_allclose(jl.Distribution(plain, a=2.5).density(times), true, rtol=1e-11)


@jax.custom_vjp
def backwards_only(x):
    return x


backwards_only.defvjp(lambda x: (x, None), lambda _, g: (g,))


def on_the_host(x):
    return jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct((), float), x, vmap_method="expand_dims")


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        (lambda t, a: -jnp.log(betainc(a, 2.0, 1 / (1 + t))), "betainc"),
        (lambda t, a: t ** backwards_only(a), "a function with a custom_vjp"),
        (lambda t, a: t ** on_the_host(a), "pure_callback"),
        (lambda t, a: t ** lax_branch(a), "cond"),
    ],
)
def test_an_operation_without_derivatives_is_refused_by_name(formula, name):
    with pytest.raises(jl.InputError, match=f"Mine.cumulative_hazard uses {name}, which"):
        jl.fit(jl.Model(one_parameter(formula)), jl.read([1.0, 2, 4]))


def lax_branch(a):
    return jax.lax.cond(a > 0, lambda x: gammainc(x, 1.0), lambda x: x, a)


def test_such_an_operation_may_read_a_fixed_parameter():
    class BetaPrime(jl.Family):
        parameters = {"a": "positive", "scale": "positive"}

        def cumulative_hazard(self, t, a, scale):
            return -jnp.log(betainc(a, 2.0, scale / (scale + t)))

    times = np.array([1.0, 2, 4])

    def log_likelihood(scale):
        return jl.Model(BetaPrime, fixed={"a": 3}).log_likelihood({"scale": scale}, jl.read(times))

    true = (3 - 5 * 2 / (2 + times)).sum() / 2  # the score of SciPy's betaprime(2, 3) at scale 2
    assert jax.jacfwd(log_likelihood)(2.0) == pytest.approx(true)
