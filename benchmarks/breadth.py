"""Ordinary study cells beside a SciPy loop: CPU time a replication, warm, on one core.

    python -m benchmarks.breadth [CASE ...]

jaxlife simulates, fits and summarises through `jl.study`. The loop only fits, by BFGS on a NumPy
log-likelihood from the truth, and must reach the same height on the same samples.
"""

import functools
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from scipy import optimize, special

import jaxlife as jl
from benchmarks.timing import one_core

LOOPED = 100  # samples


class InvertedExponential(jl.Family):
    parameters = {"a": "positive", "b": "positive"}

    def cumulative_hazard(self, t, a, b):
        return -a * jnp.log(-jnp.expm1(-b / t))


class AlphaPower(jl.Family):
    parameters = {"a": "positive", "r": "positive"}

    def cumulative_hazard(self, t, a, r):
        return -jnp.log((a - a ** (1 - jnp.exp(-r * t))) / (a - 1))


class Nakagami(jl.Family):
    parameters = {"m": "positive", "r": "positive"}

    def cumulative_hazard(self, t, m, r):
        return -jnp.log(jax.scipy.special.gammaincc(m, r * t**2))


class ModifiedWeibull(jl.Family):
    parameters = {"a": "positive", "c": "positive", "b": "positive"}

    def cumulative_hazard(self, t, a, c, b):
        return a * t**c * jnp.exp(b * t)


# Each gives the log density and the log survival function.
def weibull(t, c, s):
    z = (t / s) ** c
    return np.log(c * z / t) - z, -z


def lognormal(t, mu, sigma):
    z = (np.log(t) - mu) / sigma
    return -np.log(t * sigma * np.sqrt(2 * np.pi)) - z**2 / 2, special.log_ndtr(-z)


def gamma(t, a, r):
    x = r * t
    return a * np.log(x) - x - np.log(t) - special.gammaln(a), np.log(special.gammaincc(a, x))


def gompertz(t, b, r):
    hazard = r / b * np.expm1(b * t)
    return np.log(r) + b * t - hazard, -hazard


def lomax(t, a, s):
    base = np.log1p(t / s)
    return np.log(a / s) - (a + 1) * base, -a * base


def exponentiated_weibull(t, c, s, a):
    z = (t / s) ** c
    base = np.log(-np.expm1(-z))
    return np.log(a * c * z / t) - z + (a - 1) * base, np.log(-np.expm1(a * base))


def inverted_exponential(t, a, b):
    base = np.log(-np.expm1(-b / t))
    return np.log(a * b / t**2) - b / t + (a - 1) * base, a * base


def alpha_power(t, a, r):
    base = -np.expm1(-r * t)
    return np.log(np.log(a) * r / (a - 1)) - r * t + base * np.log(a), np.log(
        (a - a**base) / (a - 1)
    )


def nakagami(t, m, r):
    density, survival = gamma(t**2, m, r)
    return density + np.log(2 * t), survival


def generalized_gamma(t, mu, sigma, q):
    a = q**-2.0
    x = a * np.exp(q * (np.log(t) - mu) / sigma)
    density, survival = gamma(x, a, 1.0)
    return density + np.log(q * x / (sigma * t)), survival


def modified_weibull(t, a, c, b):
    hazard = a * t**c * np.exp(b * t)
    return np.log(hazard * (c / t + b)) - hazard, -hazard


class Case(NamedTuple):
    model: jl.Model
    truth: dict
    plan: Any
    loss_of: Callable  # from a sample's table to minus its log-likelihood, in log parameters
    start: np.ndarray


def one_cause(family, logs, plan=None, **truth):
    """By default 80 units, until three quarters are expected to fail."""
    plan = plan or jl.plans.type_i(80, float(jl.Distribution(family, **truth).quantile(0.75)))

    def loss_of(rows):
        t, count, failed = (rows[name].to_numpy() for name in ("time", "count", "status"))
        return lambda x: -count @ np.where(failed, *logs(t, *np.exp(x)))

    return Case(jl.Model(family), truth, plan, loss_of, np.log(list(truth.values())))


def inspected_causes():
    nodes, weights = np.polynomial.legendre.leggauss(24)

    def loss_of(rows):
        alive, dead = rows[rows.status == 0], rows[rows.status == 1]
        left, withdrawn = alive.time.to_numpy(), alive["count"].to_numpy()
        low, high = dead.time.to_numpy()[:, None], dead.time_upper.to_numpy()[:, None]
        t, cause = low + (high - low) * (nodes + 1) / 2, dead.cause.to_numpy(int) - 1
        failed, each = dead["count"].to_numpy(), np.arange(len(dead))

        def loss(x):
            c, s = np.exp(x).reshape(2, 2, 1, 1)
            z = (t / s) ** c
            density = (c * z / t)[cause, each] * np.exp(-z.sum(0))
            lived = ((left / s[:, 0]) ** c[:, 0]).sum(0)
            return withdrawn @ lived - failed @ np.log((density * (high - low) / 2) @ weights)

        return loss

    plan = jl.plans.progressive_interval(80, times=[0.3, 0.6, 0.9, 1.2], removals=[2, 2, 2])
    truth = {"shape": [[1.0, 2.5]], "scale": [[2.0, 1.2]]}
    return Case(jl.Model("weibull"), truth, plan, loss_of, np.log([1, 2.5, 2, 1.2]))


case = functools.partial(functools.partial, one_cause)
CASES = {
    "weibull": case("weibull", weibull, shape=1.5, scale=1.0),
    "lognormal": case("lognormal", lognormal, mu=1.0, sigma=1.0),
    "gamma": case("gamma", gamma, shape=2.0, rate=1.0),
    "gompertz": case("gompertz", gompertz, shape=1.0, rate=0.5),
    "lomax": case("lomax", lomax, shape=0.7, scale=1.0),
    "exponentiated_weibull": case(
        "exponentiated_weibull", exponentiated_weibull, shape=1.5, scale=1.0, power=1.5
    ),
    "own_inverted_exponential": case(InvertedExponential, inverted_exponential, a=2.0, b=1.0),
    "own_alpha_power": case(AlphaPower, alpha_power, a=5.0, r=1.0),
    "gamma_progressive": case(
        "gamma", gamma, jl.plans.progressive_ii(80, "1*20,0*40"), shape=2.0, rate=1.0
    ),
    "inspected_causes": inspected_causes,
}
# Harder ones, which are not in the mean.
FURTHER = {
    "own_nakagami": case(Nakagami, nakagami, m=2.0, r=1.0),
    "own_modified_weibull": case(ModifiedWeibull, modified_weibull, a=0.2, c=0.6, b=1.5),
    "generalized_gamma": case("generalized_gamma", generalized_gamma, mu=1.0, sigma=0.7, q=1.0),
}


def timed(work):
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def measure(model, truth, plan, loss_of, start):
    """Seconds a replication: jaxlife's, and the loop's. They take turns, and the least counts."""
    batch = jl.simulate(model, truth, plan, key=1, replications=LOOPED)
    losses = [loss_of(rows[rows["count"] > 0]) for _, rows in batch.table().groupby("replication")]

    def study(count):
        return timed(lambda: jl.study(model, truth, plan, replications=count, key=1).table())[0]

    study(200)
    count, ours, theirs = int(np.clip(1000 / study(1000), 1000, 50_000)), [], []
    for _ in range(3):
        seconds, found = timed(lambda: [optimize.minimize(f, start, method="BFGS") for f in losses])
        theirs.append(seconds / LOOPED)
        ours.append(study(count) / count)
    gain = jl.fit(model, batch).log_likelihood + np.array([x.fun for x in found])
    assert np.nanmedian(abs(gain)) < 1e-3, gain
    return min(ours), min(theirs)


def main():
    one_core()
    warnings.simplefilter("ignore")
    print("| Case | jaxlife, µs | SciPy loop, µs | Ratio |\n|---|--:|--:|--:|")
    every, ratios = CASES | FURTHER, {}
    for name in sys.argv[1:] or every:
        ours, theirs = measure(*every[name]())
        ratios[name] = theirs / ours
        print(
            f"| {name} | {ours * 1e6:.1f} | {theirs * 1e6:,.0f} | {theirs / ours:.0f} |", flush=True
        )
    if CASES.keys() <= ratios.keys():
        mean = np.exp(np.mean([np.log(ratios[name]) for name in CASES]))
        print(f"Geometric mean of the first ten: {mean:.0f}")


if __name__ == "__main__":
    main()
