"""A study by each objective, and the same fits by spacings in a SciPy loop.

    python -m benchmarks.objectives [replications]

The times are CPU seconds after compilation, for a Weibull under progressive censoring.
"""

import sys
import time

import numpy as np
from scipy import optimize

import jaxlife as jl

MODEL, TRUTH = jl.Model("weibull"), {"shape": 1.5, "scale": 2}
REMOVALS = np.array([10] + [0] * 18 + [10])
PLAN = jl.plans.progressive_ii(40, REMOVALS.tolist())
LOOPED = 100


@np.errstate(all="ignore")
def by_scipy(times: np.ndarray) -> np.ndarray:
    def loss(x: np.ndarray) -> float:
        hazard = (times / np.exp(x[1])) ** np.exp(x[0])
        return REMOVALS @ hazard - np.log(-np.diff(np.r_[1, np.exp(-hazard), 0])).sum()

    return np.exp(optimize.minimize(loss, np.log(list(TRUTH.values()))).x)


def main(replications: int = 200_000) -> None:
    seconds = {}
    for method in ("mle", "spacings", "least_squares", "weighted_least_squares"):
        for _ in range(2):
            start = time.process_time()
            jl.study(MODEL, TRUTH, PLAN, [method], replications=replications, progress=False)
            seconds[method] = (time.process_time() - start) / replications
        print(f"{method}: {1e6 * seconds[method]:.1f} microseconds a replication", flush=True)
    batch = jl.simulate(MODEL, TRUTH, PLAN, replications=LOOPED)
    tables = [batch[index].table() for index in range(LOOPED)]
    samples = [np.sort(table["time"][table["status"] == 1]) for table in tables]
    start = time.process_time()
    theirs = np.array([by_scipy(times) for times in samples])
    loop = (time.process_time() - start) / LOOPED
    ours = jl.fit(MODEL, batch, objective="spacings").params["shape"].ravel()
    print(f"SciPy: {1e6 * loop:.0f}, with shapes within {abs(theirs[:, 0] / ours - 1).max():.0e}")
    print(f"spacings over the MLE: {seconds['spacings'] / seconds['mle']:.1f}")
    print(f"SciPy over spacings: {loop / seconds['spacings']:.0f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
