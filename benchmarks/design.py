"""The search for the D-optimal progressive Type-II plan, against loops over the plans.

    python -m benchmarks.design [--units 20] [--failures 10] [--sample 100] [--no-large]

Both loops are for the Weibull alone, with its score derived by hand, and take the density of each
failure from the textbook alternating sum, which still has its digits at 10 failures. One integrates
with SciPy, as any other family would need; the other has the integrals in closed form. They are
timed on a sample of plans and extrapolated. jaxlife's time is that of the whole call, without its
check for a missing MLE, which the loops do not make.
"""

import argparse
import math
import time
import timeit

import numpy as np
from scipy import integrate

import jaxlife as jl

TRUTH = {"shape": 1.0, "scale": 1.0}


def mixture(removals):
    """The failures' densities sum to sum(weights * rates * exp(-rates * v))."""
    rates = np.cumsum(removals[::-1] + 1.0)[::-1]
    factors = rates[:, None] / (rates[:, None] - rates + np.diag(rates))
    return rates, np.tril(np.cumprod(factors, 0)).sum(0)


def by_scipy(removals):
    rates, weights = mixture(removals)

    def integrand(v, power):
        return (1 + math.log(v)) ** power * ((weights * rates) @ np.exp(-rates * v))

    first, second = (integrate.quad(integrand, 0, np.inf, (power,))[0] for power in (1, 2))
    return 1 / (len(removals) * second - first**2)


def by_closed_form(removals):
    rates, weights = mixture(removals)
    means = 1 - np.euler_gamma - np.log(rates)
    first, second = weights @ means, weights @ (means**2 + np.pi**2 / 6)
    return 1 / (len(removals) * second - first**2)


def random_plans(units, failures, count):
    rng = np.random.default_rng(0)
    bars = [np.sort(rng.choice(units - 1, failures - 1, replace=False)) for _ in range(count)]
    return [np.diff(row, prepend=-1, append=units - 1) - 1 for row in bars]


def best_time(work):
    return min(timeit.repeat(work, number=1, repeat=5))


def large_search(model, units=100, failures=40):
    start = time.perf_counter()
    best = jl.optimal_plan(model, TRUTH, units=units, failures=failures, check_mle=False)
    seconds = time.perf_counter() - start
    rows = (units - failures) * np.eye(failures, dtype=int)
    plans = [jl.plans.progressive_ii(units, row) for row in rows]
    one_step = jl.optimal_plan(model, TRUTH, plan=plans, check_mle=False)
    print(
        f"{units} units, {failures} failures: {best.search} search of {best.evaluated:,} plans in "
        f"{seconds:.2f} s; determinant {best.value:.6g}, best one-step plan {one_step.value:.6g}"
    )
    assert best.value <= one_step.value * (1 + 1e-9)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--units", type=int, default=20)
    parser.add_argument("--failures", type=int, default=10)
    parser.add_argument("--sample", type=int, default=100, help="plans to time the loops on")
    parser.add_argument("--no-large", action="store_true", help="skip 100 units and 40 failures")
    arguments = parser.parse_args()
    model, size = jl.Model("weibull"), {"units": arguments.units, "failures": arguments.failures}

    def search():
        return jl.optimal_plan(model, TRUTH, **size, search="exhaustive", check_mle=False)

    start = time.perf_counter()
    best = search()
    first, seconds = time.perf_counter() - start, best_time(search)
    print(f"{best.evaluated:,} plans; the best is {best.plan.removals}")
    print(
        f"jaxlife: {seconds:.3f} s ({first:.2f} s for the first call, with imports and compiling)"
    )

    plans = random_plans(**size, count=arguments.sample)
    for name, loop in (("SciPy quadrature", by_scipy), ("closed form", by_closed_form)):
        np.testing.assert_allclose(loop(np.array(best.plan.removals)), best.value, rtol=1e-6)
        each = best_time(lambda loop=loop: [loop(plan) for plan in plans]) / len(plans)
        total = each * best.evaluated
        print(f"loop, {name}: {total:.1f} s, {total / seconds:.0f} times as long")
    if not arguments.no_large:
        large_search(model)


if __name__ == "__main__":
    main()
