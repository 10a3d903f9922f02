"""What a prediction is a mixture over: the truths that a fit allows, or a posterior's draws.

A refit H* differs from the fitted cumulative hazard H much as H differs from the truth. So
H(H*^-1(H(t))) undoes that error: it is a truth that could have given the fit. Where log life has a
location and a scale, this is the generalised pivotal bootstrap.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, NoMLEError, warn
from jaxlife._base.wrapper import unwrap
from jaxlife._bayes.result import Posterior
from jaxlife._checks.replay import Replays, replay
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.search import fit_batch
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.fit import Fit, require_mle
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics.random import Key
from jaxlife._quantities.hazards import Places, hazard_at, time_at
from jaxlife._sample.records import Records
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, require_plain

NUMBERS = 2_000_000  # truths times kinds of unit that are held at a time
ONSET = 1e-300  # the cumulative hazard whose time is taken for a threshold
_LEVELS = (ONSET, 0.25, 0.5)  # at which two thetas' times are set against each other
_RUNS = 40  # of a posterior's consecutive draws, whose means are taken to be independent


class Source(NamedTuple):
    """A fit, or a posterior with its medians for `theta`."""

    sample: Sample
    layout: Layout
    theta: Theta
    fit: Fitted | None = None
    draws: np.ndarray | None = None  # a posterior's thetas, chain after chain
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "Source":
        if not isinstance(given, Fit | Posterior) or given.sample.replications is not None:
            raise InputError(
                "A prediction needs the result of jl.fit or jl.posterior on one sample. "
                "A posterior must have draws, which an approximation lacks."
            )
        require_plain(given.sample, "A prediction")
        if isinstance(given, Fit):
            fit = require_mle(given, "A prediction")
            return cls(fit.sample, fit.layout, fit.theta, fit)
        layout = unwrap(given).target.layout
        draws = layout.theta_of(unwrap(given).linked[0].reshape(layout.size, -1).T)
        if np.isnan(draws).any():
            raise NoMLEError(" ".join(["A prediction needs a proper posterior.", *given.warnings]))
        if not given.trusted:
            warn(
                f"The prediction is from a posterior that is not to be trusted. {given.warnings[0]}"
            )
        return cls(given.sample, layout, np.median(draws, 0), None, draws, given.warnings)

    def truths(self, replications: int, key: Key, progress: bool | None) -> Replays:
        """The draws, or the refits that stand for truths."""
        if self.draws is not None:
            return Replays(self.draws, len(self.draws), 0, 0, "")

        def statistic(rows: Rows, quick: bool) -> tuple[np.ndarray, list[Solution]]:
            solution = fit_batch(self.layout, rows, self.theta, quick)
            return solution.theta, [solution]

        assert self.fit is not None
        return replay(self.fit, statistic, checks.replications(replications, 2), key, progress)

    def error(self, values: np.ndarray) -> np.ndarray:
        """The Monte Carlo error of a mean over the truths, which lie along the first axis."""
        error = values.std(0, ddof=1) / np.sqrt(len(values))
        if self.draws is None or len(values) < 2 * _RUNS:
            return error
        means = np.array([run.mean(0) for run in np.array_split(values, _RUNS)])
        return np.maximum(error, means.std(0, ddof=1) / np.sqrt(_RUNS))


class Lives(NamedTuple):
    """Kinds of unit, each a line and covariates, under a source's theta and under its truths."""

    source: Source
    places: Places

    @classmethod
    def of(cls, source: Source, units: Records) -> "Lives":
        return cls(source, Places(units.line, len(source.sample.lines), units.covariates))

    def under(self, function: Any, thetas: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(thetas, units): `hazard_at` or `time_at`, at a point for each unit."""
        given = thetas, self.places.rows(points), self.places.covariates
        return self.places.flat(function(self.source.layout, *given))

    def fitted(self, function: Any, points: np.ndarray) -> np.ndarray:
        return self.under(function, self.source.theta[None], points)[0]

    def plausible(self, truths: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """(truths, units): each truth's cumulative hazard where that of theta is `hazard`."""
        if self.source.fit is None:
            return self.under(hazard_at, truths, self.fitted(time_at, hazard))
        thetas = np.broadcast_to(self.source.theta, truths.shape)
        return self.under(hazard_at, thetas, self.under(time_at, truths, hazard))

    def plausible_at(self, truths: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The same at a time, which may be before theta's threshold and after a truth's."""
        if self.source.fit is None:
            return self.under(hazard_at, truths, time)
        thetas = np.broadcast_to(self.source.theta, truths.shape)
        return self.under(hazard_at, thetas, self.matching(thetas, truths, time))

    def matching(self, old: np.ndarray, new: np.ndarray, time: np.ndarray) -> np.ndarray:
        """When each new theta reaches the cumulative hazard that an old one has at this time.

        Before a threshold the hazard tells no times apart, so there the match goes on as a straight
        line: in log time if it is straight in log time after the threshold, and otherwise in time.
        That is exact where time, or its log, has a location and a scale.
        """
        hazard = self.under(hazard_at, old, time)
        found = self.under(time_at, new, hazard)
        if not self.source.layout.moves_support or not (early := (hazard <= 0) & (time > 0)).any():
            return found
        marks = np.array(
            [
                [self.under(time_at, x, np.full(hazard.shape, level)) for level in _LEVELS]
                for x in (old, new)
            ]
        )
        with np.errstate(all="ignore"):
            (line, bend), (log_line, log_bend) = (
                _line(marks, time),
                _line(np.log(marks), np.log(time)),
            )
            line = np.where(log_bend < 1e-3 * bend, np.exp(log_line), np.maximum(line, 0.0))
        return np.where(early, line, found)


def _line(marks: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The line through the outer two of three (old, new) marks, and how far it misses the other."""
    (start, middle, end), (new_start, new_middle, new_end) = marks
    slope = (new_end - new_start) / (end - start)
    slope = np.where((slope > 0) & (slope < np.inf), slope, 1.0)
    bend = abs((middle - start) / (end - start) - (new_middle - new_start) / (new_end - new_start))
    return new_start + (at - start) * slope, bend


def chance_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Of failing between two cumulative hazards, for a unit alive at the first."""
    with np.errstate(invalid="ignore"):
        return np.where(end < 1e99, -np.expm1(np.minimum(start - end, 0)), 1.0)


def simulated_quantiles(
    source: Source, values: np.ndarray, shares: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Of (truths, futures) values, with errors. The futures of one truth are not independent."""
    ordered = np.sort(values, None)

    def quantile(share: Any) -> Any:
        rank = np.ceil(np.asarray(share) * len(ordered) - 1e-9) - 1
        return ordered[np.clip(rank, 0, len(ordered) - 1).astype(int)]

    found = quantile(shares)
    spread = [max(source.error(x.mean(1)) for x in (values < at, values <= at)) for at in found]
    low, high = quantile(np.subtract(shares, spread)), quantile(np.add(shares, spread))
    with np.errstate(invalid="ignore"):
        return found, np.where(low == high, 0.0, (high - low) / 2)
