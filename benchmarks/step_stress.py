"""A Weibull cell of 80 units under steps of stress and separate plans, beside the plain cell.

    python -m benchmarks.step_stress

Each is a warm study of the MLE on one core. They take turns, and the least CPU time counts.
"""

import time
import warnings

import jaxlife as jl
from benchmarks.timing import one_core

COUNT = 16_384
TRUTH, SLOPE = {"shape": 1.5, "scale": 1.0}, {"scale:log(volts)": -1.0}
STEPS = {"volts": jl.stress.steps([0.7, 1.0, 1.5], at=[0.5, 0.9])}
PLAIN, APART = jl.plans.type_i(80, 1.2), (jl.plans.type_i(40, 1.2), jl.plans.type_ii(40, 30))


def stepped(stress_model):
    model = jl.Model("weibull", log_linear={"scale": "log(volts)"}, stress_model=stress_model)
    return model, TRUTH | SLOPE, PLAIN, STEPS


CELLS = {
    "plain": (jl.Model("weibull"), TRUTH, PLAIN, None),
    "two lines, separate plans": (jl.Model("weibull"), TRUTH, jl.plans.separate(*APART), None),
    "three steps, cumulative exposure": stepped("cumulative_exposure"),
    "three steps, tampered failure rate": stepped("tampered_failure_rate"),
}


def main():
    one_core()
    warnings.simplefilter("ignore")
    times = {name: [] for name in CELLS}
    for name in list(CELLS) * 6:
        *cell, covariates = CELLS[name]
        began = time.process_time()
        jl.study(*cell, replications=COUNT, covariates=covariates)
        times[name].append((time.process_time() - began) / COUNT)
    print("| Cell | µs a replication | Times the plain cell |\n|---|--:|--:|")
    for name, found in times.items():
        print(f"| {name} | {min(found) * 1e6:.1f} | {min(found) / min(times['plain']):.1f} |")


if __name__ == "__main__":
    main()
