"""Do the tests hold their 5% size, and the prediction intervals their 95% coverage?

    python -m benchmarks.calibration [--tests 1000] [--replications 199]

Two lines of 20 units share one Weibull shape and scale. Each simulated test is analysed as a user
would, with a shape and a scale for each line. What is predicted is not drawn: the true chance that
it lies in the interval is computed, and averaged over the tests.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxlife as jl

SHAPE, SCALE, FURTHER = 1.5, 1.0, 0.4
PROGRESSIVE = jl.plans.progressive_ii((20, 20), "1*11,0*12,5")
PLANS = {
    "progressive": PROGRESSIVE,
    "hybrid": jl.plans.hybrid_i((20, 20), failures=26, time=1.0),
    "unstated": PROGRESSIVE,  # the analysis is not told the plan
}
FULL = jl.Model("weibull")
NULL = jl.Model("weibull", by={"shape": "none", "scale": "none"})


def survival(time, age):
    return np.exp((age / SCALE) ** SHAPE - (time / SCALE) ** SHAPE)


def analyse(sample, replications, key):
    """Each measure's outcome and target for one test; nothing if it has no MLE."""
    full, null = jl.fit(FULL, sample), jl.fit(NULL, sample)
    if {full.status, null.status} != {"converged"}:
        return []
    options = {"replications": replications, "key": key, "progress": False}
    table = jl.goodness_of_fit(full, **options).table()
    ratio = jl.likelihood_ratio_test(null, full, **options)
    p_values = {
        **dict(zip(table.test[:3] + ", one line", table.p_value[:3], strict=True)),
        **dict(zip(table.test[-3:] + ", both lines", table.p_value[-3:], strict=True)),
        "likelihood_ratio, simulated": ratio.p_value,
        "likelihood_ratio, chi-squared": ratio.chi_squared_p_value,
    }
    found = [(name, p <= 0.05, 0.05) for name, p in p_values.items()]

    rows = sample.table()
    ages = np.array([0, rows.time.max()])
    times = jl.predict_failure_time(full, age=ages, line=1, **options)
    covered = survival(times.lower, ages) - survival(times.upper, ages)
    found += [("failure time, new unit", covered[0], 0.95)]
    found += [("failure time, unit alive at the stop", covered[1], 0.95)]

    counts = jl.predict_failures(full, FURTHER, further=True, **options).table().iloc[-1]
    law = np.ones(1)
    for age, units in rows.loc[rows.status == 0, ["time", "count"]].to_numpy():
        chance = 1 - survival(age + FURTHER, age)
        law = np.convolve(law, stats.binom.pmf(np.arange(units + 1), units, chance))
    # Whole-number limits hold more than 95%, and the interval says how much.
    covered = law[int(counts.lower) : int(counts.upper) + 1].sum()
    return [*found, ("failures of the withdrawn units", covered, counts.probability)]


def study(plan, tests, replications, key=1):
    """The share of tests that reject or cover, for each measure, with its Monte Carlo error."""
    truth = {"shape": SHAPE, "scale": SCALE}
    batch = jl.simulate(NULL, truth, PLANS[plan], replications=tests, key=key)
    outcomes = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.InferenceWarning)
        for index, sample in enumerate(batch):
            if plan == "unstated":
                sample = jl.read(pd.DataFrame(sample.table().to_dict("list")))
            outcomes += analyse(sample, replications, key + 1 + index)
    table = pd.DataFrame(outcomes, columns=["measure", "share", "target"]).astype({"share": float})
    return table.groupby("measure", sort=False, as_index=False).agg(
        target=("target", "mean"),
        share=("share", "mean"),
        mc_se=("share", "sem"),
        tests=("share", "size"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tests", type=int, default=1000)
    parser.add_argument("--replications", type=int, default=199)
    parser.add_argument("--plan", action="append", choices=PLANS)
    arguments = parser.parse_args()
    for name in arguments.plan or PLANS:
        result = study(name, arguments.tests, arguments.replications)
        print(name, PLANS[name], result.round(4).to_string(index=False), "", sep="\n", flush=True)
