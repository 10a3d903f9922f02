"""Every family's likelihood in NumPy and SciPy, and a multistart search: no JAX, no jaxlife."""

import numpy as np
from scipy import optimize, special


def softplus(z):
    return np.logaddexp(0, z)


def log1mexp(log_x):
    """log(1 - exp(-x)), from log x."""
    x = np.exp(log_x)
    return np.where(
        log_x < -35, log_x, np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))
    )


def from_hazard(log_hazard, cumulative):
    return log_hazard - cumulative, -cumulative


def burr(x, c, k, log_scale):
    z = np.exp(c) * (x - log_scale)
    return from_hazard(c + k - x - softplus(-z), np.exp(k) * softplus(z))


def weibull(x, shape, log_scale):
    z = np.exp(shape) * (x - log_scale)
    return from_hazard(shape + z - x, np.exp(z))


def exponentiated_weibull(x, shape, log_scale, power):
    z = np.exp(shape) * (x - log_scale)
    log_cdf = log1mexp(z)
    log_minus_log_cdf = np.where(z > 3.5, -np.exp(z), np.log(-log_cdf))
    ratio = np.where(z < -35, 0.0, z - log_cdf)
    density = power + shape - x - np.exp(z) + ratio + np.exp(power) * log_cdf
    return density, log1mexp(power + log_minus_log_cdf)


def lognormal(x, mu, sigma):
    z = (x - mu) / np.exp(sigma)
    return -(z**2) / 2 - sigma - x - np.log(2 * np.pi) / 2, special.log_ndtr(-z)


def gamma(x, shape, rate):
    a, gap = np.exp(shape), x + rate - shape
    stirling = (
        special.gammaln(a) - a * shape + a
        if a < 1e4
        else (np.log(2 * np.pi) - shape) / 2 + 1 / (12 * a)
    )
    y = np.exp(x + rate)
    tiny = log1mexp(np.log(special.gammaln(a + 1) - a * (x + rate)))
    survival = np.where(x + rate < -600, tiny, np.log(special.gammaincc(a, y)))
    return a * (gap - np.expm1(gap)) - stirling - x, survival


def gompertz(x, shape, rate):
    y = np.exp(shape + x)
    return from_hazard(rate + y, np.exp(rate - shape + y + log1mexp(shape + x)))


def chen(x, shape, rate):
    z = np.exp(shape) * x
    return from_hazard(rate + shape + z - x + np.exp(z), np.exp(rate + np.exp(z) + log1mexp(z)))


def inverse_weibull(x, shape, log_scale):
    z = np.exp(shape) * (log_scale - x)
    return shape + z - x - np.exp(z), log1mexp(z)


def kumaraswamy(x, a, b):
    rest = log1mexp(a + np.log(-x))
    return from_hazard(a + b + (np.exp(a) - 1) * x - rest, -np.exp(b) * rest)


# From log t and the logs of the parameters (mu as it is) to the log density and log survival.
FAMILIES = {
    "burr12": lambda x, c, k: burr(x, c, k, 0.0),
    "burr12_scaled": burr,
    "rayleigh": lambda x, rate: weibull(x, np.log(2), -rate / 2),
    "exponential": lambda x, rate: weibull(x, 0.0, -rate),
    "weibull": weibull,
    "weibull_rate": lambda x, shape, rate: weibull(x, shape, -rate / np.exp(shape)),
    "lognormal": lognormal,
    "loglogistic": lambda x, shape, scale: burr(x, shape, 0.0, scale),
    "gamma": gamma,
    "lomax": lambda x, shape, scale: burr(x, 0.0, shape, scale),
    "gompertz": gompertz,
    "chen": chen,
    "inverse_weibull": inverse_weibull,
    "generalized_exponential": lambda x, shape, rate: exponentiated_weibull(x, 0.0, -rate, shape),
    "exponentiated_weibull": exponentiated_weibull,
    "kumaraswamy": kumaraswamy,
}


def log_likelihood(family, time, failed):
    x = np.log(time)

    def value(theta):
        with np.errstate(all="ignore"):
            total = np.where(failed, *FAMILIES[family](x, *theta)).sum()
        return total if np.isfinite(total) and np.abs(theta).max() < 690 else -1e300

    return value


def multistart(function, starts):
    """The highest point that Nelder-Mead finds from any start, restarted once from there."""

    def climb(start, size, tolerance):
        simplex = np.vstack([start, start + size * np.eye(len(start))])
        options = {
            "initial_simplex": simplex,
            "xatol": tolerance,
            "fatol": tolerance**2,
            "maxfev": 250 * len(start),
        }
        found = optimize.minimize(
            lambda x: -function(x), start, method="Nelder-Mead", options=options
        )
        return -found.fun, found.x

    best = max((climb(start, 0.7, 1e-3) for start in starts), key=lambda pair: pair[0])
    return climb(best[1], 0.05, 1e-6)


def is_peak(function, theta):
    """Whether the function falls off clearly on every side: a maximum, not a ridge or a plateau.

    Each coordinate is moved by 0.3 either way, and the others are maximised again.
    """
    top = function(theta)
    nudges = 1e-11 * np.vstack([np.eye(len(theta)), np.ones(len(theta))])
    if min(map(function, theta + nudges)) < top - 1e-3:  # a spike that only rounding has stopped
        return False
    for axis in range(len(theta)):
        for shift in (-0.3, 0.3):

            def held(rest, axis=axis, shift=shift):
                return function(np.insert(rest, axis, theta[axis] + shift))

            rest = np.delete(theta, axis)
            value = multistart(held, [rest])[0] if len(rest) else held(rest)
            if not -1e299 < value < top - 1e-6:
                return False
    return True
