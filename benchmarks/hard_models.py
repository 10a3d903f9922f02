"""Small samples under harder models, against an independent multistart search.

    python -m benchmarks.hard_models [SAMPLES_A_CASE] [CASE ...]

The cases have several causes, masking, intervals, late entry, covariates and users' families.
"""

import collections
import sys
import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxlife as jl
from benchmarks import independent
from benchmarks.independent import log1mexp

SEED = 2014
NODES, WEIGHTS = np.polynomial.legendre.leggauss(96)


def own(formula, **parameters):
    members = {"parameters": parameters, "cumulative_hazard": lambda _, t, **p: formula(t, **p)}
    return type("Own", (jl.Family,), members)


def inverted(x, a, b):
    low = log1mexp(b - x)
    return a + b - 2 * x - np.exp(b - x) + np.expm1(a) * low, np.exp(a) * low


def modified_weibull(x, a, b, r):
    log_h = a + np.exp(b) * x + np.exp(r + x)
    return log_h - x + np.logaddexp(b, r + x) - np.exp(log_h), -np.exp(log_h)


def mixture(x, p, b1, s1, b2, s2):
    first, second = independent.weibull(x, b1, s1), independent.weibull(x, b2, s2)
    return np.logaddexp(np.array(first) - np.logaddexp(0, -p), second - np.logaddexp(0, p))


P = "positive"
OWN = {  # each as jaxlife gets it, and in NumPy
    "own_inverted": (own(lambda t, a, b: -a * jnp.log(-jnp.expm1(-b / t)), a=P, b=P), inverted),
    "own_lomax": (
        own(lambda t, a, s: a * jnp.log1p(t / s), a=P, s=P),
        independent.FAMILIES["lomax"],
    ),
    "own_modified": (
        own(lambda t, a, b, r: a * t**b * jnp.exp(r * t), a=P, b=P, r=P),
        modified_weibull,
    ),
    "own_mixture": (
        own(
            lambda t, p, b1, s1, b2, s2: (
                -jnp.log(p * jnp.exp(-((t / s1) ** b1)) + (1 - p) * jnp.exp(-((t / s2) ** b2)))
            ),
            p="unit",
            b1=P,
            s1=P,
            b2=P,
            s2=P,
        ),
        mixture,
    ),
}


class Case(NamedTuple):
    families: tuple[str, ...]  # one a cause
    masked: float = 0.0  # the greatest share of failures
    intervals: bool = False
    entry: bool = False
    covariate: str | None = None  # the parameter that depends on it


CASES = {
    "two_causes": Case(("weibull", "lognormal"), entry=True),
    "masked_weibull": Case(("weibull",) * 2, masked=0.9),
    "masked_lognormal": Case(("lognormal",) * 2, masked=0.9),
    "masked_unlike": Case(("weibull_rate", "loglogistic"), masked=0.9),
    "masked_three": Case(("weibull",) * 3, masked=0.8),
    "masked_intervals": Case(("weibull",) * 2, masked=0.8, intervals=True),
    "intervals_weibull": Case(("weibull",), intervals=True),
    "intervals_lomax": Case(("lomax",), intervals=True),
    "intervals_burr": Case(("burr12_scaled",), intervals=True),
    "entry_weibull": Case(("weibull",), entry=True),
    "entry_loglogistic": Case(("loglogistic",), entry=True),
    "entry_gompertz": Case(("gompertz",), intervals=True, entry=True),
    "covariate_weibull": Case(("weibull",), covariate="scale"),
    "covariate_lognormal": Case(("lognormal",), intervals=True, covariate="mu"),
    "covariate_lomax": Case(("lomax",), covariate="scale"),
    "covariate_shape": Case(("loglogistic",), entry=True, covariate="shape"),
    **{name: Case((name,)) for name in OWN},
}


class Trial:
    """One sample of a case. Its theta is each cause's parameters, and then any slope."""

    def __init__(self, name, index):
        self.case = case = CASES[name]
        self.rng = rng = np.random.default_rng([SEED, list(CASES).index(name), index])
        self.families = [OWN[x][0] if x in OWN else x for x in case.families]
        self.formulas = [OWN[x][1] if x in OWN else independent.FAMILIES[x] for x in case.families]
        self.names = [list(jl.Model(family).family.parameters) for family in self.families]
        self.truth = rng.normal(0, 0.6, sum(map(len, self.names)) + bool(case.covariate))
        if name == "own_mixture":
            self.truth += [0, 1, -0.7, 1, 0.7]
        units = int(rng.integers(5, 12) * len(self.truth) ** 1.3)
        self.x = rng.choice([-1.0, 0.0, 1.0], units)
        self.x[:2] = -1, 1
        lives = [self._lives(cause, rng.random(units)) for cause in range(len(self.names))]
        life, self.cause = np.min(lives, 0), np.argmin(lives, 0)
        stop = np.quantile(life, rng.uniform(0.4, 0.98))
        self.failed, self.time, self.upper = life <= stop, np.minimum(life, stop), None
        self.known = rng.random(units) > case.masked * rng.uniform(0.6, 1)
        if case.intervals:
            edges = np.r_[0, np.sort(rng.random(rng.integers(3, 7))), 1] * stop
            at = np.searchsorted(edges, self.time)
            self.time, self.upper = np.where(self.failed, edges[at - 1], stop), edges[at]
        self.entry = self.time * rng.random(units) * (rng.random(units) < 0.6) * case.entry

    def _logs(self, theta, cause, t):
        """A cause's log density and log survival."""
        first = sum(map(len, self.names[:cause]))
        values = [
            theta[first + i] + (theta[-1] * self.x if name == self.case.covariate else 0)
            for i, name in enumerate(self.names[cause])
        ]
        return self.formulas[cause](np.log(t), *values)

    def _lives(self, cause, shares):
        low, high = np.full((2, len(shares)), [[-30.0], [30.0]])
        with np.errstate(all="ignore"):
            for _ in range(60):
                middle = (low + high) / 2
                alive = self._logs(self.truth, cause, np.exp(middle))[1] > np.log(shares)
                low, high = np.where(alive, middle, low), np.where(alive, high, middle)
        return np.exp(low)

    def _at(self, theta, t):
        """The log density of each unit's kind of failure, and the log survival of all causes."""
        density, survival = np.swapaxes(
            [self._logs(theta, c, t) for c in range(len(self.names))], 0, 1
        )
        if len(density) == 1:
            return density[0], np.where(t > 0, survival[0], 0.0)
        hazards = [
            np.where(self.known & (self.cause != cause), -np.inf, log)
            for cause, log in enumerate(density - survival)
        ]
        alive = np.where(t > 0, survival.sum(0), 0.0)
        return np.logaddexp.reduce(hazards) + alive, alive

    def log_likelihood(self, theta):
        with np.errstate(all="ignore"):
            failure, alive = self._at(theta, self.time)
            if self.upper is not None:
                failure = alive + np.log(-np.expm1(self._at(theta, self.upper)[1] - alive))
            if self.upper is not None and len(self.names) > 1:  # times the share of its cause
                low = np.log(np.maximum(self.time, 1e-25 * self.upper))
                share = 1 - ((1 - NODES[:, None]) / 2) ** 3
                t = np.exp(low + (np.log(self.upper) - low) * share)
                weights = WEIGHTS[:, None] * (1 - NODES[:, None]) ** 2 * t
                known, self.known = self.known, False
                every = (weights * np.exp(self._at(theta, t)[0])).sum(0)
                self.known = known
                failure += np.log((weights * np.exp(self._at(theta, t)[0])).sum(0) / every)
            total = np.where(self.failed, failure, alive).sum()
            total -= self._at(theta, self.entry)[1].sum() if self.case.entry else 0
        return total if np.isfinite(total) and np.abs(theta).max() < 690 else -1e300

    def fit(self):
        """jaxlife's fit, and its highest point as theta. It gets the covariate as a year."""
        table = {"time": self.time, "status": 1 * self.failed, "year": 2020 + self.x}
        if self.upper is not None:
            table["time_upper"] = np.where(self.failed, self.upper, np.nan)
        if self.case.entry:
            table["entry"] = self.entry
        labels, options = list("abc"[: len(self.names)]), {"ignore": "year"}
        if len(labels) > 1:
            table["cause"] = np.where(self.failed & self.known, np.array(labels)[self.cause], None)
            options["causes"] = labels
        terms = {self.case.covariate: "year"} if self.case.covariate else None
        model = jl.Model(self.families if labels[1:] else self.families[0], log_linear=terms)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jl.InferenceWarning)
            fit = jl.fit(model, jl.read(table, **({"covariates": ["year"]} if terms else options)))
        # The centre of these years is 2020, and their scale 1.
        found = dict(zip(fit._layout.elements, fit._wrapped.solution.theta, strict=True))
        theta = [found[x, (0, cause)] for cause, names in enumerate(self.names) for x in names]
        return fit, np.array(theta + [found[f"{x}:year", (0, 0)] for x in terms or ()])

    def search(self):
        """The heights and places at which BFGS ends, from the truth and from around it."""
        size = len(self.truth)
        starts = [self.truth, *(self.truth + self.rng.normal(0, 1, (size + 2, size)))]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ends = [optimize.minimize(lambda x: -self.log_likelihood(x), x) for x in starts]
        return sorted(((-end.fun, end.x) for end in ends), key=lambda end: -end[0])


def judge(name, index):
    """The fit's status, and what the search has against it, if anything."""
    trial = Trial(name, index)
    (fit, ours), function = trial.fit(), trial.log_likelihood
    # A mixture's likelihood has no bound, and a peak on every few failures that lie close.
    narrow = name == "own_mixture" or trial.case.masked
    ends = [end for end in trial.search() if not (narrow and abs(end[1]).max() > 3.5)]
    height, theta = ends[0] if ends else (-np.inf, None)
    if fit.status == "converged":
        if abs(function(ours) - fit.log_likelihood) > 1e-4:
            return fit.status, f"its log-likelihood {fit.log_likelihood} is not {function(ours)}"
        if height > fit.log_likelihood + 1e-4:
            return fit.status, f"{height} at {theta} is above {fit.log_likelihood} at {ours}"
    elif "no failures" in fit.message:
        return fit.status, None
    elif height > function(ours) - 1e-7 and independent.is_peak(function, theta):
        return fit.status, f"there is a peak of {height} at {theta}; {function(ours)} at {ours}"
    elif fit.status == "not_converged":
        if "range of floating-point" in fit.message:
            return "beyond floats", None
        return fit.status, f"no verdict at {ours}, {function(ours)}; {height} at {theta}"
    return fit.status, None


def main(count=100, *names):
    total = collections.Counter()
    np.set_printoptions(precision=2, suppress=True)
    for name in names or CASES:
        tally = collections.Counter()
        for index in range(int(count)):
            status, objection = judge(name, index)
            tally["disagreements" if objection else status] += 1
            if objection:
                print(f"  {name} {index}: {status}, but {objection}")
        print(name, dict(tally), flush=True)
        total += tally
    print("all", dict(total))
    return int(total["disagreements"] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
