"""Every built-in family against its textbook formula in mpmath, and against SciPy."""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxlife as jl
from jaxlife._families.law import Law
from jaxlife._families.registry import BUILT_IN, as_family, traced_family


def log1mexp(u):
    return mp.log(-mp.expm1(-u)) if u < 1 else mp.log1p(-mp.exp(-u))


def normal_hazard(z):
    return -mp.log(mp.ncdf(-z)) if z > 0 else -mp.log1p(-mp.ncdf(z))


def gamma_hazard(a, x):
    if x > a + 1:
        return -mp.log(mp.gammainc(a, x, regularized=True))
    return -mp.log1p(-mp.gammainc(a, 0, x, regularized=True))


def generalized_gamma_hazard(t, mu, sigma, q):
    a = q**-2
    x = a * mp.exp(q * (mp.log(t) - mu) / sigma)
    return gamma_hazard(a, x) if q > 0 else -log1mexp(gamma_hazard(a, x))


def inverse_gaussian_hazard(t, mean, shape):
    a, b = (mp.sqrt(shape / t) * (t / mean + sign) for sign in (-1, 1))
    mirrored = mp.exp(2 * shape / mean) * mp.ncdf(-b)
    return -mp.log(mp.ncdf(-a) - mirrored) if a > 0 else -mp.log1p(-mp.ncdf(a) - mirrored)


# Each family's cumulative hazard, and parameter values of different characters.
FAMILIES = {
    "burr12": (lambda t, c, k: k * mp.log1p(t**c), [(2, 1.5), (0.3, 40), (60, 0.2)]),
    "burr12_scaled": (
        lambda t, c, k, s: k * mp.log1p((t / s) ** c),
        [(2, 1.5, 3), (0.7, 1e6, 1e9), (300, 0.01, 1e-4)],
    ),
    "rayleigh": (lambda t, r: r * t**2, [(0.7,), (1e-12,)]),
    "exponential": (lambda t, r: r * t, [(0.7,), (1e9,)]),
    "weibull": (lambda t, a, s: (t / s) ** a, [(1.7, 3), (0.2, 1e-5), (80, 1e6)]),
    "weibull_rate": (lambda t, a, r: r * t**a, [(1.7, 0.4), (0.2, 50), (30, 1e-90)]),
    "lognormal": (
        lambda t, mu, sigma: normal_hazard((mp.log(t) - mu) / sigma),
        [(0.4, 0.8), (-9, 4), (12, 0.01)],
    ),
    "loglogistic": (lambda t, a, s: mp.log1p((t / s) ** a), [(3.5, 2), (0.4, 1e5), (90, 1e-3)]),
    "gamma": (lambda t, a, r: gamma_hazard(a, r * t), [(2.5, 0.7), (0.05, 1e4), (150, 3)]),
    "lomax": (lambda t, a, s: a * mp.log1p(t / s), [(3.5, 2), (0.2, 1e-4), (1e7, 1e8)]),
    "gompertz": (lambda t, a, r: r * mp.expm1(a * t) / a, [(0.8, 0.3), (1e-9, 2), (0.1, 1e-8)]),
    "chen": (lambda t, a, r: r * mp.expm1(t**a), [(0.8, 0.3), (0.2, 1e-6), (9, 400)]),
    "inverse_weibull": (lambda t, a, s: -log1mexp((s / t) ** a), [(3.5, 2), (0.3, 1e5), (70, 0.1)]),
    "generalized_exponential": (
        lambda t, a, r: -log1mexp(-a * log1mexp(r * t)),
        [(2.5, 0.7), (0.05, 1e3), (1e12, 0.01)],
    ),
    "exponentiated_weibull": (
        lambda t, a, s, p: -log1mexp(-p * log1mexp((t / s) ** a)),
        [(1.7, 3, 0.6), (0.2, 1e-4, 1e5), (200, 10, 0.01)],
    ),
    "kumaraswamy": (lambda t, a, b: -b * log1mexp(-a * mp.log(t)), [(2, 3), (0.2, 50), (40, 1e9)]),
    "generalized_gamma": (
        generalized_gamma_hazard,
        [(0.4, 0.8, 0.6), (-9, 3, -2.5), (12, 0.05, 0.24), (1, 1, -0.15)],
    ),
    "birnbaum_saunders": (
        lambda t, a, s: normal_hazard((mp.sqrt(t / s) - mp.sqrt(s / t)) / a),
        [(0.8, 2), (0.02, 1e5), (30, 1e-3)],
    ),
    "inverse_gaussian": (inverse_gaussian_hazard, [(2, 3), (1e4, 1), (1e-3, 0.5)]),
    "lindley": (lambda t, r: r * t - mp.log1p(r * t / (1 + r)), [(0.7,), (1e-9,), (1e6,)]),
}
LEVELS = np.array([1e-250, 1e-30, 1e-6, 0.05, 0.69, 1.3, 8, 45, 800, 1e5])  # of H


def timed(names, *rest, slower=0):
    """Cases, with those of the families that compile slowly left to the longer runs."""
    marks = [(), pytest.mark.slow, pytest.mark.exhaustive]
    heavy = ("generalized_gamma", "inverse_gaussian")
    return [pytest.param(name, *rest, marks=marks[slower + (name in heavy)]) for name in names]


def unconstrained(name, values):
    kinds = traced_family(name).ranges.values()
    return np.array([kind.unconstrain(float(v)) for kind, v in zip(kinds, values, strict=True)])


def law_of(name, theta):
    family = traced_family(name)
    return Law(family, dict(zip(family.ranges, theta, strict=True)))


def exact(name, log_time, theta):
    """H and log h, in high precision."""
    formula, rules = FAMILIES[name][0], as_family(name).parameters.values()
    values = [x if rule == "real" else mp.exp(x) for rule, x in zip(rules, theta, strict=True)]
    step = mp.mpf(10) ** -40
    before, after = (formula(mp.exp(log_time + sign * step), *values) for sign in (-1, 1))
    return np.array([(before + after) / 2, mp.log((after - before) / (2 * step)) - log_time])


def differences(function, point, digits=25):
    """The value, gradient and Hessian, by central differences in high precision."""
    step, size = mp.mpf(10) ** -digits, len(point)

    @functools.cache
    def at(*moves):
        return function([mp.mpf(x) + step * m for x, m in zip(point, moves, strict=True)])

    unit, middle = np.eye(size, dtype=int).astype(object), at(*[0] * size)
    slope = [(at(*e) - at(*-e)) / (2 * step) for e in unit]
    bend = [(at(*e) + at(*-e) - 2 * middle) / step**2 for e in unit]
    hessian = np.empty((size, size, *np.shape(middle)), object)
    for i, j in itertools.product(range(size), repeat=2):
        both = (at(*(unit[i] + unit[j])) + at(*(-unit[i] - unit[j])) - 2 * middle) / step**2
        hessian[i, j] = bend[i] if i == j else (both - bend[i] - bend[j]) / 2
    return tuple(np.array(x, float) for x in (middle, slope, hessian))


@functools.cache
def log_times(name):
    """For each set of parameters: theta, the levels of H that a float can reach, and log times."""
    solve = jax.jit(lambda theta: law_of(name, theta).log_time(LEVELS))
    found = []
    for values in FAMILIES[name][1]:
        theta = unconstrained(name, values)
        log_time = np.asarray(solve(theta))
        assert not np.isnan(log_time).any()
        found.append((theta, log_time < np.log(traced_family(name).max_time) - 1e-6, log_time))
    return found


@functools.cache
def expected(name):
    with mp.workdps(130):
        return [
            (x, theta, differences(functools.partial(exact, name, mp.mpf(x)), theta))
            for theta, reached, log_time in log_times(name)
            for x in log_time[reached]
        ]


def test_every_family_of_the_package_is_checked():
    assert [*FAMILIES, "pareto"] == list(BUILT_IN)  # it is not regular: see test_combined.py


@pytest.mark.parametrize("name", timed(FAMILIES))
def test_the_inverse_holds_in_both_tails(name):
    for theta, reached, log_time in log_times(name):
        assert reached[:6].all()
        with mp.workdps(130):
            found = [exact(name, mp.mpf(x), list(map(mp.mpf, theta)))[0] for x in log_time[reached]]
        np.testing.assert_allclose(np.array(found, float), LEVELS[reached], rtol=2e-11)


@pytest.mark.parametrize(
    ("name", "mode"), [*timed(FAMILIES, "forward"), *timed(FAMILIES, "reverse", slower=1)]
)
def test_value_gradient_and_hessian_hold_in_both_tails(name, mode):
    derivative = jax.jacfwd if mode == "forward" else jax.jacrev

    @jax.jit
    def computed(x, theta):
        def values(theta):
            law = law_of(name, theta)
            return (jnp.stack([law.cumulative_hazard(x), law.log_hazard(x)]),) * 2

        def slopes(theta):
            slope, value = derivative(values, has_aux=True)(theta)
            return slope.T, (value, slope.T)

        hessian, (value, slope) = derivative(slopes, has_aux=True)(theta)
        return value, slope, hessian.transpose(0, 2, 1)

    for x, theta, truth in expected(name):
        for order, (found, true) in enumerate(zip(computed(x, theta), truth, strict=True)):
            # H must be right relative to its size, however small. A log needs absolute accuracy.
            size = np.abs(true).reshape(-1, 2).max(0) + np.array([truth[0][0], 1.0])
            allowed = 1e-9 * np.abs(true) + (1e-12, 1e-11, 1e-10)[order] * size
            assert (np.abs(found - true) <= allowed).all(), (order, x, theta, found, true)


# SciPy's equivalents, as docs/families.md gives them.
SCIPY = {
    "burr12": lambda c, k: stats.burr12(c, k),
    "burr12_scaled": lambda c, k, scale: stats.burr12(c, k, scale=scale),
    "rayleigh": lambda rate: stats.rayleigh(scale=(2 * rate) ** -0.5),
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "weibull_rate": lambda shape, rate: stats.weibull_min(shape, scale=rate ** (-1 / shape)),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "lomax": lambda shape, scale: stats.lomax(shape, scale=scale),
    "gompertz": lambda shape, rate: stats.gompertz(rate / shape, scale=1 / shape),
    "inverse_weibull": lambda shape, scale: stats.invweibull(shape, scale=scale),
    "generalized_exponential": lambda shape, rate: stats.exponweib(shape, 1, scale=1 / rate),
    "exponentiated_weibull": lambda shape, scale, power: stats.exponweib(power, shape, scale=scale),
    "generalized_gamma": lambda mu, sigma, q: stats.gengamma(
        q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q)
    ),
    "birnbaum_saunders": lambda shape, scale: stats.fatiguelife(shape, scale=scale),
    "inverse_gaussian": lambda mean, shape: stats.invgauss(mean / shape, scale=shape),
}


def distribution(name, *values):
    return jl.Distribution(name, **dict(zip(as_family(name).parameters, values, strict=True)))


@pytest.mark.parametrize("name", timed(SCIPY))
def test_density_and_quantile_agree_with_scipy(name):
    values = FAMILIES[name][1][0]
    ours, theirs = distribution(name, *values), SCIPY[name](*values)
    shares = np.array([1e-6, 0.1, 0.5, 0.9, 0.9999])
    np.testing.assert_allclose(ours.quantile(shares), theirs.ppf(shares), rtol=1e-9)
    times = theirs.ppf(shares)
    np.testing.assert_allclose(ours.density(times), theirs.pdf(times), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_moments_are_integrals_of_the_survival_function(name):
    formula, (values, *_) = FAMILIES[name]
    ours = distribution(name, *values)
    end = {"kumaraswamy": 1, "gompertz": 30, "chen": 30}.get(name, np.inf)
    for order in (0.5, 1, 2):
        true = integrate.quad(
            lambda t, r=order: r * t ** (r - 1) * float(mp.exp(-formula(mp.mpf(t), *values))),
            *(0, end),
            epsrel=1e-11,
            epsabs=0,
            limit=200,
        )[0]
        assert ours.moment(order) == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "values", "order", "true"),
    [
        ("lomax", (1 + 2.0**-20, 3), 1, 3 * 2.0**20),
        ("lomax", (1.002, 3), 1, 1500),
        ("lomax", (1, 3), 1, np.inf),
        ("lomax", (0.4, 3), 1, np.inf),
        ("lomax", (1e9, 1e9), 2, 2 / (1 - 1e-9) / (1 - 2e-9)),
        ("burr12", (2, 0.5), 1, np.inf),
        ("burr12", (0.01, 101), 1, 101 * special.beta(1, 101)),
        ("inverse_weibull", (2.001, 3), 2, 9 * special.gamma(1 - 2 / 2.001)),
        ("inverse_weibull", (2, 3), 2, np.inf),
        ("weibull", (0.02, 1), 1, special.gamma(51)),
        ("weibull", (500, 1), 1000, 2),
        ("lognormal", (-100, 15), 1, np.exp(12.5)),
        ("generalized_exponential", (1e12, 2), 1, (special.digamma(1e12 + 1) + np.euler_gamma) / 2),
    ],
)
def test_moments_at_the_edge_of_existence(name, values, order, true):
    assert distribution(name, *values).moment(order) == pytest.approx(true, rel=1e-8)


@pytest.mark.exhaustive
def test_the_generalized_gamma_is_smooth_through_the_lognormal():
    """To second order in q, the density of W is phi(w) times this polynomial."""

    def density(w, q):
        return mp.npdf(w) * (1 - q * w**3 / 6 + q * q * (w**6 / 72 - w**4 / 24 - mp.mpf(1) / 12))

    def true(w, point):
        return -mp.log(mp.quad(lambda x: density(x, point[0]), [w, w + 1, w + 4, w + 20]))

    def ours(q, w):
        return law_of("generalized_gamma", [0.0, 0.0, q]).cumulative_hazard(w)

    kernel = jax.jit(lambda *x: [f(*x) for f in (ours, jax.jacfwd(ours), jax.hessian(ours))])
    for w in (-3.0, 0.0, 0.5, 6.0):
        with mp.workdps(40):
            truth = differences(functools.partial(true, w), [0.0], digits=10)
        np.testing.assert_allclose(kernel(0.0, w), [x.item() for x in truth], rtol=1e-10)


def test_variance_is_exact_when_tight_and_infinite_when_heavy():
    tight = distribution("lognormal", 3, 1e-6).variance()
    assert tight == pytest.approx(np.expm1(1e-12) * np.exp(6 + 1e-12), rel=1e-7)
    for shape in (0.5, 1.5, 2):
        assert distribution("lomax", shape, 3).variance() == np.inf
    assert distribution("lomax", 2.001, 3).variance() == pytest.approx(
        stats.lomax(2.001, scale=3).var(), rel=1e-9
    )


def test_the_ends_of_the_support():
    times = np.array([-1, 0, np.inf, np.nan, 1e-200])
    law = distribution("weibull", 1.5, 2)
    np.testing.assert_array_equal(law.survival(times), [1, 1, 0, np.nan, 1])
    np.testing.assert_allclose(law.cdf(times), [0, 0, 1, np.nan, 0.5e-200**1.5], rtol=1e-12)
    np.testing.assert_array_equal(law.density(times)[:4], [0, 0, 0, np.nan])
    at_zero = [distribution("weibull", shape, 2).hazard(0) for shape in (0.9999, 1, 1.0001)]
    assert at_zero == [np.inf, pytest.approx(0.5), 0]
    assert distribution("lomax", 3, 2).hazard(0) == pytest.approx(1.5, rel=1e-12)
    bounded = distribution("kumaraswamy", 2, 3)
    np.testing.assert_allclose(bounded.survival([0.5, 1, 7]), [0.75**3, 0, 0])
    np.testing.assert_array_equal(bounded.quantile([0, 1]), [0, 1])


def test_samples_follow_the_distribution_and_the_key():
    law = distribution("weibull", 1.5, 2)
    draws = law.sample(20_000, key=1)
    assert stats.kstest(draws, stats.weibull_min(1.5, scale=2).cdf).pvalue > 0.001
    assert (draws == law.sample(20_000, key=1)).all()
    assert (draws != law.sample(20_000, key=2)).all()


def test_a_distribution_can_be_differentiated():
    def mean(shape):
        return jl.Distribution("lomax", shape=shape, scale=3.0).mean()

    assert jax.jit(jax.grad(mean))(1.01) == pytest.approx(-3 / 0.01**2, rel=1e-8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jl.Distribution("weibul", shape=1, scale=1), "Did you mean 'weibull'"),
        (lambda: jl.Distribution("weibull", shape=1), "needs a value for scale"),
        (lambda: jl.Distribution("weibull", shape=1, rate=1), "Unknown parameter"),
        (lambda: distribution("weibull", -1, 1), "shape must be"),
        (lambda: distribution("weibull", 1, 1).quantile(10), "B10"),
        (lambda: distribution("weibull", 1, 1).moment(0), "order"),
        (lambda: distribution("weibull", 1, 1).survival("soon"), "number"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(jl.InputError, match=words):
        call()


class InvertedExponential(jl.Family):
    parameters = {"alpha": "positive", "lam": "positive"}

    def cumulative_hazard(self, t, alpha, lam):
        return -alpha * jnp.log(-jnp.expm1(-lam / t))


def test_everything_is_derived_for_a_users_family():
    law = jl.Distribution(InvertedExponential, alpha=2, lam=3)
    times = np.array([0.5, 2, 40, 1e6])
    survival = np.expm1(-3 / times) ** 2
    density = -6 * np.expm1(-3 / times) * np.exp(-3 / times) / times**2
    np.testing.assert_allclose(law.density(times), density, rtol=1e-11)
    np.testing.assert_allclose(law.quantile(1 - survival[:3]), times[:3], rtol=1e-11)
    assert law.mean() == pytest.approx(6 * np.log(2), rel=1e-10)  # a Frullani integral
    assert law.moment(2) == np.inf
    # Most of this mean lies beyond the largest float, where the formula cannot be evaluated.
    alpha = mp.mpf(1.001)
    near = mp.quad(lambda u: ((-mp.expm1(-u)) ** alpha - u**alpha) / u**2, [0, 1])
    far = mp.quad(lambda u: (-mp.expm1(-u)) ** alpha / u**2, [1, 10, mp.inf])
    heavy = jl.Distribution(InvertedExponential, alpha=1.001, lam=1)
    assert heavy.mean() == pytest.approx(float(near + far + 1 / (alpha - 1)), rel=1e-6)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"cumulative_hazard": lambda self, t, a: jnp.exp(-a * t)}, "rise with t"),
        ({"cumulative_hazard": lambda self, t, a: np.log1p(t) * a}, "jax.numpy"),
        ({"log_hazard": lambda self, t, a: jnp.log(2 * a)}, "derivative"),
        ({"inverse_cumulative_hazard": lambda self, h, a: h * a}, "invert"),
        ({"parameters": {"a": "big"}}, "constraint"),
        ({"parameters": {}}, "list its parameters"),
    ],
)
def test_a_faulty_family_is_refused(members, words):
    sound = {"parameters": {"a": "positive"}, "cumulative_hazard": lambda self, t, a: a * t}
    with pytest.raises(jl.InputError, match=words):
        jl.Model(type("Mine", (jl.Family,), {**sound, **members}))
