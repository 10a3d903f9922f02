"""The size of the tests of fit on inspection data without a plan.

python -m benchmarks.inspections [samples]
"""

import sys

import numpy as np
import pandas as pd

import jaxlife as jl

SCHEMES = ("shared", "once", "periodic", "random", "late", "mixed", "watched")


def inspected(scheme, units, rng, shape=1.5):
    """Weibull lives of scale 1, as a data file shows them under a scheme of inspections."""
    entry = rng.uniform(0, 0.5, units) * (scheme == "late")
    life = (entry**shape + rng.exponential(size=units)) ** (1 / shape)
    period = rng.uniform(0.2, 0.6, (units, 1))
    visits = entry[:, None] + period * (rng.uniform(0.2, 1, (units, 1)) + np.arange(30))
    end = entry + rng.uniform(0.8, 2, units)
    if scheme == "random":
        visits = np.cumsum(rng.exponential(0.4, (units, 30)), 1)
    elif scheme == "shared":
        visits, end = np.tile([0.2, 0.4, 0.8, 1.5], (units, 1)), np.full(units, 1.5)
    elif scheme == "once":
        visits = rng.uniform(0.1, 2, (units, 1))
    visits = np.where(visits <= np.maximum(end, visits[:, 0])[:, None], visits, np.nan)
    last = np.nanmax(visits, 1)
    failed = life <= last
    lower = np.where(visits < life[:, None], visits, entry[:, None]).max(1)
    upper = np.where(visits >= life[:, None], visits, np.inf).min(1)
    timed = {"mixed": rng.random(units) < 0.4, "watched": life > visits[:, 0]}.get(scheme, False)
    rows = {
        "time": np.where(failed & timed, life, lower),
        "time_upper": np.where(failed & ~np.asarray(timed), upper, np.nan),
        "status": 1 * failed,
    }
    return pd.DataFrame(rows | ({"entry": entry} if entry.any() else {}))


def p_values(scheme, tests, replications=99, units=100):
    """(tests, 3), for samples from the family that is fitted."""
    rng, model = np.random.default_rng(SCHEMES.index(scheme)), jl.Model("weibull")
    fits = (jl.fit(model, jl.read(inspected(scheme, units, rng))) for _ in range(tests))
    results = (jl.goodness_of_fit(fit, replications, key=key) for key, fit in enumerate(fits))
    return np.array([result.table().p_value for result in results])


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("Percent rejected at 5%: Kolmogorov-Smirnov, Cramer-von Mises, Anderson-Darling")
    for name in SCHEMES:
        print(name, np.round(100 * (p_values(name, count, 39) <= 0.05).mean(0), 1), flush=True)
