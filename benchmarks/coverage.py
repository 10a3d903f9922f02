"""How often each 95% interval misses on each side, when failures are few.

    python -m benchmarks.coverage [CELL ...] [--samples 4000] [--replications 199] [--limits]
        [--only fit|bootstrap|bayes]

A calibrated or conditional limit lies beyond the truth just when its test rejects the true value,
so by default only that one value is tested. With --limits the intervals themselves are found too,
and set against that test. Samples without any failure are left out.
"""

import argparse
import functools
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.calibrated import Calibration
from jaxlife._intervals.inversion import Inversion, tail_gap
from jaxlife._intervals.resampling import planned_tests
from jaxlife._numerics import random
from jaxlife._numerics.arrays import take
from jaxlife._quantities.target import Target
from jaxlife._sample.sample import rows_of
from jaxlife._simulation.schedule import schedule_of

TAIL = 0.025


class Cell(NamedTuple):
    model: Any
    truth: dict
    plan: Any
    every_method: bool = False


WEIBULL = jl.Model("weibull"), {"shape": 2, "scale": 1}
COMPETING = (
    jl.Model("weibull", by={"shape": "line"}),
    {"shape": [2, 1.5], "scale": [[1.2, 1.5], [1.4, 1.2]]},
)
CELLS = {
    "weibull-5": Cell(*WEIBULL, jl.plans.type_i(15, 0.637), True),
    "weibull-10": Cell(*WEIBULL, jl.plans.type_i(30, 0.637), True),
    "weibull-30": Cell(*WEIBULL, jl.plans.type_i(90, 0.637), True),
    "weibull-8": Cell(*WEIBULL, jl.plans.type_i(20, 0.715)),
    "burr": Cell(jl.Model("burr12"), {"c": 2, "k": 1.3}, jl.plans.type_i(30, 0.5)),
    "hybrid": Cell(*COMPETING, jl.plans.hybrid_i((16, 16), failures=15, time=0.7)),
    "adaptive": Cell(*COMPETING, jl.plans.adaptive_progressive((16, 16), "1*14,3", time=0.5)),
}
B10 = jl.quantities.quantile(0.1, line=1)
STUDIED = {
    "bootstrap": {"replications": 499, "intervals": ["normal", "percentile", "studentized", "bca"]},
    "bayes": {"prior": "log_flat", "intervals": ["equal_tail", "hpd"]},
}


def report(cell, target, method, misses):
    """From (samples, 2) flags, which are NaN where a sample has no limit."""
    known = ~np.isnan(misses).any(1)
    low, high = 100 * misses[known].mean(0)
    print(f"{cell:11}{target:6}{method:12}{low:6.2f}{high:6.2f}{known.sum():7}", flush=True)


def beyond(lower, upper, true):
    flags = np.stack([true < lower, true > upper], 1)
    return np.where(np.isnan(np.stack([lower, upper], 1)), np.nan, flags)


def rejections(gap, observed, replayed):
    gaps = np.array([gap(s * observed, s * replayed, TAIL, 1.0).value for s in (1, -1)])
    return np.where(np.isnan(gaps), np.nan, gaps > 0)


def tested(method, inversion, true, seeds):
    """Whether the target's first number is rejected at its true value, on either side."""
    if method == "calibrated":
        roots = Calibration(inversion, 0)
        if not inversion.finite[roots.free].all():
            return np.full(2, np.nan)
        return rejections(roots.gap, float(roots.observed(true).root), roots.replayed(true, seeds))
    truth, free = np.r_[true, inversion.estimate[1:]], inversion.peak
    fits = inversion.replayed(truth, free, seeds, lambda rows, fits, count: fits)
    estimates = fits.theta[fits.converged(), 0]
    return rejections(tail_gap, 0.0, (estimates - inversion.estimate[0]) / inversion.se[0])


def measure(name, samples, replications, limits, b10=True):
    cell = CELLS[name]
    batch = jl.simulate(cell.model, cell.truth, cell.plan, replications=samples, key=1)
    fits, failed = jl.fit(cell.model, batch), batch.failures.sum((1, 2)) > 0
    layout, solution = unwrap(fits).layout, unwrap(fits).solution
    theta = layout.unconstrained(layout.flatten(cell.truth))
    tests = planned_tests(layout, schedule_of(cell.plan))
    print(f"{name}: {batch.failures.sum() / samples:.1f} failures on average", flush=True)

    def by_limits(method, of, target):
        found = fits.interval(method, of=of, replications=replications, key=2)
        return beyond(*unwrap(found).limits[..., 0], target.natural(target.values(theta))[0])[
            failed
        ]

    def by_test(method, target):
        misses = []
        for index in np.flatnonzero(failed):
            sample = take((rows_of(batch), solution), index)
            inversion = Inversion(target, *sample, functools.partial(_same, tests))
            seeds = random.fold(random.fold(random.seed_of(2), index), range(replications))
            misses.append(tested(method, inversion, target.values(theta)[0], seeds))
        return np.array(misses, float)

    for label, of in ((layout.labels[0].name, None), ("B10", B10))[: 1 + b10]:
        target = Target.of(layout, of)
        for method in ["wald", "wald_log"] * cell.every_method + ["profile"]:
            report(name, label, method, by_limits(method, of, target))
        for method in ["calibrated"] + ["conditional"] * (cell.every_method and of is None):
            report(name, label, method, misses := by_test(method, target))
            if limits:
                report(name, label, "its limits", found := by_limits(method, of, target))
                differ = (abs(found - misses) > 0).any(1).sum()
                print(f"The limits and the test disagree in {differ} samples.", flush=True)


def _same(tests, _):
    return tests


def by_study(name, samples, method):
    """The intervals that a study finds at once for all its samples."""
    cell = CELLS[name]
    options = {"methods": method, "of": ["parameters", B10], "replications": samples, "key": 1}
    rows = jl.study(cell.model, cell.truth, cell.plan, **options).estimates()
    shape, scale = cell.truth["shape"], cell.truth["scale"]
    true = {"shape": shape, "quantile(0.1)": scale * (-np.log(0.9)) ** (1 / shape)}
    for (target, interval), found in rows.groupby(["parameter", "estimator"], sort=False):
        if target in true and interval in method["intervals"]:
            misses = beyond(found.lower.to_numpy(), found.upper.to_numpy(), true[target])
            report(name, "shape" if target == "shape" else "B10", interval, misses)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", help=f"among {', '.join(CELLS)}; default: all")
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("--replications", type=int, default=199)
    parser.add_argument("--limits", action="store_true")
    parser.add_argument("--no-b10", action="store_true", help="only the first parameter")
    parser.add_argument("--only", choices=["fit", *STUDIED], help="only this result's intervals")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jl.InferenceWarning)
    print("Percent with the truth below the lower limit, above the upper, and the samples")
    for name in arguments.cells or CELLS:
        start = time.process_time()
        sizes = arguments.samples, arguments.replications
        if arguments.only in (None, "fit"):
            measure(name, *sizes, arguments.limits, not arguments.no_b10)
        for method, options in STUDIED.items() if CELLS[name].every_method else ():
            if arguments.only in (None, method):
                by_study(name, arguments.samples, {"method": method, **options})
        print(f"{name}: {time.process_time() - start:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main()
