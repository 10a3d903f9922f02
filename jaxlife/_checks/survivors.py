"""Units that are still alive, and the lives that a fit allows them.

A refit H* errs from the fitted cumulative hazard H as H errs from the truth. So H(H*^-1(H(t)))
undoes that error: it is a truth that could have given the fit. Where log life has a location and a
scale, this is the generalised pivotal bootstrap.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.labels import position
from jaxlife._fitting.fitted import Fitted
from jaxlife._model.base import warn_of_unread
from jaxlife._model.covariates import as_setting, coded
from jaxlife._quantities.hazards import Places, hazard_at, time_at
from jaxlife._sample.records import WITHDRAWN, Records
from jaxlife._sample.sample import records_of, rows_of


class Lives(NamedTuple):
    """Kinds of unit, each a line and covariates, under the fit and under the truths it allows."""

    fit: Fitted
    places: Places

    @classmethod
    def of(cls, fit: Fitted, units: Records) -> "Lives":
        return cls(fit, Places(units.line, len(fit.sample.lines), units.covariates))

    def _call(self, function: Any, thetas: np.ndarray, points: np.ndarray) -> np.ndarray:
        return function(self.fit.layout, thetas, points, self.places.covariates)

    def fitted(self, function: Any, points: np.ndarray) -> np.ndarray:
        values = self._call(function, self.fit.theta[None], self.places.rows(points))
        return self.places.flat(values[0])

    def plausible(self, refits: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """(refits, units): each truth's cumulative hazard where the fit's is `hazard`."""
        time = self._call(time_at, refits, self.places.rows(hazard))
        thetas = np.broadcast_to(self.fit.theta, refits.shape)
        return self.places.flat(self._call(hazard_at, thetas, time))


def chance_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Of failing between two cumulative hazards, for a unit alive at the first."""
    with np.errstate(invalid="ignore"):
        return np.where(end < 1e99, -np.expm1(np.minimum(start - end, 0)), 1.0)


def survivors(
    fit: Fitted, age: Any, line: Any, covariates: Mapping[str, float | str] | None
) -> Records:
    """The units to predict for, with their ages as times: the sample's own if `age` is None."""
    sample, size = fit.sample, int(rows_of(fit.sample).group_size)
    lines = (
        list(range(len(sample.lines))) if line is None else [position("line", line, sample.lines)]
    )
    if age is None:
        if covariates is not None:
            raise InputError("The sample's units have their own covariates. For others, give age=.")
        records = records_of(sample)
        if size > 1 and records.is_interval().any():
            raise InputError(
                "How many units of a group failed between inspections is unknown, so the "
                "survivors are too. Describe the units to predict for, with age=."
            )
        alive = records.count * (size - (records.outcome != WITHDRAWN))
        alive = alive * np.isin(records.line, lines)
        if not alive.any():
            raise InputError("No unit was withdrawn alive. For new units, give age=0.")
        outcome = np.full(len(alive), WITHDRAWN)
        return Records(
            records.time, records.line, outcome, alive, covariates=records.covariates
        ).tidy()

    ages = [checks.number("age", value) for value in np.ravel(np.asarray(age, object))]
    if not ages or min(ages) < 0:
        raise InputError(f"age must be one or more numbers from 0 up, not {quoted(age)}.")
    count = len(ages) * len(lines)
    values = {
        name: np.full(count, coded(name, x, sample.factors)) for name, x in as_setting(covariates)
    }
    fit.layout.check_covariates(values)
    fit.layout.question_covariates(values)
    warn_of_unread(fit.layout, values)
    time, index = np.tile(ages, len(lines)), np.repeat(lines, len(ages))
    units = Records(time, index, np.full(count, WITHDRAWN), np.ones(count), covariates=values)
    if (Lives.of(fit, units).fitted(hazard_at, time) > 700).any():
        raise InputError(
            f"Under the fit no unit lives to age {max(ages):g}. Use the sample's time unit."
        )
    return units


def fleet(fit: Fitted, units: Any, age: Any, line: Any, covariates: Any) -> Records:
    """The same with their numbers: the sample's own if `units` is None."""
    if units is None:
        if age is not None or covariates is not None:
            raise InputError(
                "age and covariates describe other units: give their number in units=."
            )
        if not fit.sample.withdrawals.any() and rows_of(fit.sample).group_size == 1:
            raise InputError("No unit was withdrawn alive. For new units, give units=.")
        return survivors(fit, None, line, None)
    age = 0 if age is None else age
    counts = [checks.whole("units", n) for n in np.ravel(np.asarray(units, object))]
    kinds = survivors(fit, age, line, covariates)
    if len(counts) not in (1, np.size(age)):
        raise InputError(f"units must be one number, or one for each age, not {quoted(units)}.")
    return Records(**{**vars(kinds), "count": np.resize(np.array(counts, float), len(kinds.time))})
