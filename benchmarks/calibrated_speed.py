"""The warm CPU time of the calibrated limits of a Weibull B10 from 20 units, against a bootstrap.

    python -m benchmarks.calibrated_speed

Each figure is the mean over ten Type-I samples. The bootstrap is the call `jl.bootstrap` alone.
"""

import time
import warnings

import jaxlife as jl

MODEL, B10 = jl.Model("weibull"), jl.quantities.quantile(0.1)


def seconds(work, fits):
    work(fits[0])
    start = time.process_time()
    for fit in fits:
        work(fit)
    return (time.process_time() - start) / len(fits)


def main():
    warnings.simplefilter("ignore", jl.InferenceWarning)
    plan = jl.plans.type_i(20, 0.715)
    batch = jl.simulate(MODEL, {"shape": 2, "scale": 1}, plan, replications=10, key=1)
    fits = [jl.fit(MODEL, batch[index]) for index in range(10)]
    for count in (2000, 40_000):
        limits = seconds(lambda x, n=count: x.interval("calibrated", of=B10, replications=n), fits)
        boot = seconds(lambda x, n=count: jl.bootstrap(x, n), fits)
        print(f"{count:,} replays: {limits:.3f} s against {boot:.3f} s, {limits / boot:.1f} times")


if __name__ == "__main__":
    main()
