"""The default posterior of every family of one or two parameters, against quadrature.

python -m benchmarks.hard_posteriors [SAMPLES_A_CELL] [FAMILY ...]

A cell is a family, a prior and a number of failures. A posterior must agree, or not be trusted.
"""

import collections
import itertools
import sys
import warnings

import numpy as np
from scipy import special

import jaxlife as jl
from benchmarks import independent, quadrature
from benchmarks.independent import softplus
from jaxlife._base.wrapper import unwrap

SEED = 3
FAILURES = (3, 10, 30)
# The shape and rate of a gamma prior, and the standard deviation of a normal one for mu.
PRIORS = {"vague": (1e-4, 1e-4, 100.0), "informative": (3.0, 2.0, 1.0)}
TAILS = np.array([0.025, 0.975])


def gamma(x, shape, rate):
    """As in `independent`, but for arrays of parameters."""
    a, log_y = np.exp(shape), x + rate
    density = a * log_y - np.exp(log_y) - special.gammaln(a + 1) + shape - x
    tiny = np.log(-np.expm1(a * log_y - special.gammaln(a + 1)))
    return density, np.where(log_y < -600, tiny, np.log(special.gammaincc(a, np.exp(log_y))))


def birnbaum_saunders(x, shape, log_scale):
    y = (x - log_scale) / 2
    z = 2 * np.sinh(y) * np.exp(-shape)
    return np.logaddexp(y, -y) - z**2 / 2 - shape - x - np.log(8 * np.pi) / 2, special.log_ndtr(-z)


def inverse_gaussian(x, mean, shape):
    a, b = (np.exp((shape - x) / 2) * (np.exp(x - mean) + one) for one in (-1, 1))
    ratio = special.erfcx(b / np.sqrt(2)) / special.erfcx(a / np.sqrt(2))
    return (shape - 3 * x - a**2 - np.log(2 * np.pi)) / 2, special.log_ndtr(-a) + np.log1p(-ratio)


def lindley(x, rate):
    y, share = np.exp(x + rate), rate - softplus(rate)
    return rate + share + softplus(x) - y, softplus(x + share) - y


def pareto(x, shape, threshold):
    cumulative = np.exp(shape) * np.maximum(x - threshold, 0)
    return np.where(x >= threshold, shape - x - cumulative, -np.inf), -cumulative


def names(family):
    return list(jl.Model(family).family.parameters)


FAMILIES = {x: f for x, f in independent.FAMILIES.items() if len(names(x)) <= 2}
FAMILIES |= {f.__name__: f for f in (gamma, birnbaum_saunders, inverse_gaussian, lindley, pareto)}


@np.errstate(all="ignore")
def draw(family, failures, index):
    """The times of failure, and the survivors at the last: none, or twice as many."""
    rng = np.random.default_rng([SEED, list(FAMILIES).index(family), failures, index])
    theta, units = rng.normal(0.2, 0.5, len(names(family))), failures * (1 + 2 * (index % 2))
    x = np.linspace(-30, -1e-9 if family == "kumaraswamy" else 30, 20_000)
    hazard = np.nan_to_num(-FAMILIES[family](x, *theta)[1], nan=1e300)
    life = np.exp(np.interp(np.sort(rng.exponential(size=units)), hazard, x))
    return life[:failures], units - failures


def log_posterior(family, time, survivors, prior):
    (shape, rate, sd), formula, x = PRIORS[prior], FAMILIES[family], np.log(time)
    is_real = [name == "mu" for name in names(family)]

    def value(*theta):
        total = formula(x, *(u[..., None] for u in theta))[0].sum(-1)
        if survivors:
            total = total + survivors * formula(x[-1], *theta)[1]
        for real, u in zip(is_real, theta, strict=True):
            total = total + (-((u / sd) ** 2) / 2 if real else shape * u - rate * np.exp(u))
        return total

    return value


def posterior(family, time, survivors, prior, **options):
    shape, rate, sd = PRIORS[prior]
    priors = {"*": jl.priors.Gamma(shape, rate)}
    if "mu" in names(family):
        priors["mu"] = jl.priors.Normal(0, sd)
    rows = {"time": [*time, time[-1]], "status": [1] * len(time) + [0]}
    rows["count"] = [1] * len(time) + [survivors]
    sample = jl.read({name: x[: len(time) + (survivors > 0)] for name, x in rows.items()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.InferenceWarning)
        return jl.posterior(jl.Model(family), sample, priors, **options)


def errors(draws, size, nodes, cdf):
    """In standard errors: the largest gap between the two distribution functions, and the larger
    of the gaps at the limits of a 95% interval. `size` is the effective number of draws.
    """
    shares = np.sort(np.interp(draws.ravel(), nodes, cdf))
    gap = np.abs(shares - (np.arange(len(shares)) + 0.5) / len(shares)).max()
    at_limits = np.abs((shares[:, None] < TAILS).mean(0) - TAILS).max()
    return gap * np.sqrt(size / 0.25), at_limits * np.sqrt(size / TAILS.prod())


def objection(post, log_density):
    """What quadrature has against the draws, if anything. Chance alone gives one in 20,000."""
    marginals = unwrap(post)
    theta = marginals.chains.theta[0]  # logs, since the parameters themselves can underflow
    sizes = np.minimum(marginals.mixing.ess_bulk, marginals.mixing.ess_tail)[0]
    for index, label in enumerate(marginals.target.labels):
        exact = quadrature.marginal(log_density, len(theta), index)
        anywhere, at_limits = errors(theta[index], sizes[index], *exact)
        if not (anywhere < 5 and at_limits < 4.5):
            return (
                f"{label} is off by {anywhere:.1f} standard errors, and {at_limits:.1f} at a limit"
            )
    return None


def judge(family, prior, failures, index):
    """One of "agrees", "not trusted" and "disagrees", with the reason."""
    data = family, *draw(family, failures, index), prior
    post = posterior(*data, key=index)
    if not post.trusted:
        return "not trusted", post.warnings[0]
    found = objection(post, log_posterior(*data))
    return "disagrees" if found else "agrees", found


def main(count=10, *families):
    total = collections.defaultdict(collections.Counter)
    for family in families or FAMILIES:
        tally = collections.Counter()
        for case in itertools.product(PRIORS, FAILURES, range(int(count))):
            verdict, reason = judge(family, *case)
            for counter in (tally, total[case[:2]], total["all",]):
                counter[verdict] += 1
            if reason:
                print(f"  {family} {case}: {verdict}: {reason[:100]}")
        print(family, dict(tally), flush=True)
    for cell, tally in total.items():
        print(*cell, dict(tally))
    return int(total["all",]["disagrees"] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
