"""Small, heavily censored samples of every family, against an independent multistart search.

python -m benchmarks.hard_samples [SAMPLES_A_FAMILY] [FAMILY ...]
"""

import collections
import sys
import warnings

import numpy as np

import jaxlife as jl
from benchmarks import independent

SEED = 2000


def draw(family, index):
    """4 to 20 units, of which 1 to 8 fail. Returns the times, who failed, and the truth."""
    rng = np.random.default_rng([SEED, list(independent.FAMILIES).index(family), index])
    names = list(jl.Model(family).family.parameters)
    theta = rng.normal(0, 0.8, len(names))
    units = int(rng.integers(4, 21))
    life = np.sort(
        jl.Distribution(family, **natural(names, theta)).quantile(rng.random(20))[:units]
    )
    seen = int(rng.integers(1, min(8, units // 2) + 1))
    # Stop at that failure or before the next; sometimes withdraw at random too, or round.
    stop = life[seen - 1] + rng.choice([0, rng.random()]) * (life[seen] - life[seen - 1])
    limit = np.full(units, stop)
    if rng.random() < 0.3:
        limit[1:] *= np.minimum(1, 2 * rng.random(units - 1))
    time, failed = np.minimum(life, limit), life <= limit
    if rng.random() < 0.2:
        time = np.array([float(f"{t:.2g}") for t in time])
    return np.minimum(time, 0.999) if family == "kumaraswamy" else time, failed, theta


def natural(names, theta):
    return {name: x if name == "mu" else np.exp(x) for name, x in zip(names, theta, strict=True)}


def judge(family, time, failed, truth):
    """The fit's status, and what the search has against it, if anything."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.InferenceWarning)
        fit = jl.fit(jl.Model(family), jl.read({"time": time, "status": failed.astype(int)}))
    with np.errstate(all="ignore"):
        ours = np.array(
            [x.item() if n == "mu" else np.log(x.item()) for n, x in fit.best_params.items()]
        )
    function = independent.log_likelihood(family, time, failed)
    rng = np.random.default_rng(SEED)
    starts = [truth, *(truth + rng.normal(0, 2, (len(truth) ** 2 // 2 + 1, len(truth))))]
    height, theta = independent.multistart(function, starts)
    if fit.status == "converged":
        if abs(function(ours) - fit.log_likelihood) > 1e-6:
            return fit.status, f"its log-likelihood {fit.log_likelihood} is not {function(ours)}"
        if height > fit.log_likelihood + 1e-6:
            return fit.status, f"{height} at {theta} is above {fit.log_likelihood} at {ours}"
    elif height > function(ours) - 1e-7 and independent.is_peak(function, theta):
        return fit.status, f"there is a peak of {height} at {theta}; {function(ours)} at {ours}"
    elif fit.status == "not_converged":
        if "range of floating-point" in fit.message:
            return "beyond floats", None
        return fit.status, f"no verdict at {ours}: {fit.message[:90]}"
    return fit.status, None


def main(count=125, *families):
    total = collections.Counter()
    for family in families or independent.FAMILIES:
        tally = collections.Counter()
        for index in range(int(count)):
            status, objection = judge(family, *draw(family, index))
            tally["disagreements" if objection else status] += 1
            if objection:
                print(f"  {family} {index}: {status}, but {objection}")
        print(family, dict(tally))
        total += tally
    print("all", dict(total))
    return int(total["disagreements"] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
