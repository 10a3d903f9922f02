"""How often 95% forecasts of a count miss on each side, in fleets with few failures so far.

    python -m benchmarks.forecasts [--fleets 400] [--replications 199]

A fleet has 8 cohorts of equal size, aged 200 to 1,600, with a Weibull life of shape 2. Its failures
in a further 300 are forecast. The true chance of a miss is computed, and averaged over the fleets
that have an MLE. The calibrated law of `jl.predict_failures` is set beside a mixture over the
generalised pivotal bootstrap, the fit's own law, and a posterior that is flat on the logs.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import jaxlife as jl
from jaxlife._prediction.source import Lives, Source, chance_between
from jaxlife._prediction.survivors import survivors
from jaxlife._quantities.hazards import hazard_at

AGES, COHORT, FURTHER, SHAPE = np.arange(200.0, 1601, 200), 32, 300.0, 2.0
MODEL, SHARES = jl.Model("weibull"), [0.025, 0.975]


def chances(shape, scale, age):
    return -np.expm1((age / scale) ** shape - ((age + FURTHER) / scale) ** shape)


def mixture_limits(chance, count, rng):
    counts = rng.binomial(count.astype(int), chance, (20, *chance.shape)).sum(-1)
    return np.quantile(counts, SHARES, method="inverted_cdf")


def flat_posterior(failures, alive, rng):
    """Given the shape, scale^-shape is gamma, and the shape's own law is summed on a grid."""
    shapes = np.geomspace(0.02, 60, 600)[:, None]
    exposure = ((failures / 1e3) ** shapes).sum(1) + (alive.time / 1e3) ** shapes @ alive.count
    logs = len(failures) * np.log(shapes[:, 0] / exposure) - np.log(shapes[:, 0])
    logs += shapes[:, 0] * np.log(failures / 1e3).sum()
    weights = np.exp(logs - logs.max())
    at = rng.choice(len(shapes), 1000, p=weights / weights.sum())
    rate = rng.gamma(len(failures), 1 / exposure[at])[:, None]
    ends = [(x / 1e3) ** shapes[at] for x in (alive.time, alive.time + FURTHER)]
    return -np.expm1(rate * (ends[0] - ends[1]))


def one_fleet(scale, replications, key):
    rng, age = np.random.default_rng(key), AGES.repeat(COHORT)
    life = scale * rng.weibull(SHAPE, len(age))
    fit = jl.fit(MODEL, jl.read({"time": np.minimum(life, age), "status": 1 * (life <= age)}))
    if fit.status != "converged":
        return {}
    source = Source.of(fit)
    alive = survivors(source, None, None, None)
    lives, refits = Lives.of(source, alive), source.truths(replications, key, False).values
    ends = [lives.fitted(hazard_at, x) for x in (alive.time, alive.time + FURTHER)]
    others = {
        "pivotal bootstrap": chance_between(*(lives.plausible(refits, x) for x in ends)),
        "the fit alone": np.tile(chance_between(*ends), (500, 1)),
        "flat posterior": flat_posterior(life[life <= age], alive, rng),
    }
    ours = jl.predict_failures(fit, FURTHER, further=True, replications=replications, key=key)
    limits = {"calibrated": (ours.lower[0], ours.upper[0])}
    limits |= {name: mixture_limits(x, alive.count, rng) for name, x in others.items()}
    law = np.ones(1)
    for units, chance in zip(alive.count, chances(SHAPE, scale, alive.time), strict=True):
        law = np.convolve(law, stats.binom.pmf(np.arange(units + 1), units, chance))
    return {
        name: (100 * law[: int(low)].sum(), 100 * law[int(high) + 1 :].sum(), high - low)
        for name, (low, high) in limits.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=400)
    parser.add_argument("--replications", type=int, default=199)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jl.InferenceWarning)
    print("Percent below the lower limit, percent above the upper, and the mean width")
    for expected in (6, 20):
        scale = (COHORT * (AGES**SHAPE).sum() / expected) ** (1 / SHAPE)
        found = [one_fleet(scale, arguments.replications, key) for key in range(arguments.fleets)]
        found = list(filter(None, found))
        print(f"About {expected} failures so far, {len(found)} fleets")
        for name in found[0]:
            figures = np.array([fleet[name] for fleet in found])
            pairs = zip(figures.mean(0), stats.sem(figures), strict=True)
            print(f"  {name:18}", *(f"{x:6.2f} ({error:.2f})" for x, error in pairs), flush=True)


if __name__ == "__main__":
    main()
