"""The units that a prediction is about."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.labels import position
from jaxlife._model.base import warn_of_unread
from jaxlife._model.covariates import as_setting, coded
from jaxlife._prediction.source import Lives, Source
from jaxlife._quantities.hazards import hazard_at
from jaxlife._sample.records import WITHDRAWN, Records
from jaxlife._sample.sample import group_sizes, records_of


def survivors(
    source: Source, age: Any, line: Any, covariates: Mapping[str, float | str] | None
) -> Records:
    """The units to predict for, with their ages as times: the sample's own if `age` is None."""
    sample = source.sample
    lines = (
        list(range(len(sample.lines))) if line is None else [position("line", line, sample.lines)]
    )
    if age is None:
        if covariates is not None:
            raise InputError(
                "The sample's units have their own covariates. For others, give their age "
                "(age=, or --age)."
            )
        records = records_of(sample)
        size = group_sizes(sample)[records.line]
        if ((size > 1) & records.is_interval()).any():
            raise InputError(
                "How many units of a group failed between inspections is unknown, so the "
                "survivors are too. Describe the units to predict for (age=, or --age)."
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
    source.layout.check_covariates(values)
    source.layout.question_covariates(values)
    warn_of_unread(source.layout, values)
    time, index = np.tile(ages, len(lines)), np.repeat(lines, len(ages))
    units = Records(time, index, np.full(count, WITHDRAWN), np.ones(count), covariates=values)
    if (Lives.of(source, units).fitted(hazard_at, time) > 700).any():
        raise InputError(
            f"Under the fit no unit lives to age {max(ages):g}. Use the sample's time unit."
        )
    return units


def fleet(source: Source, units: Any, age: Any, line: Any, covariates: Any) -> Records:
    """The same with their numbers: the sample's own if `units` is None."""
    if units is None:
        if age is not None or covariates is not None:
            raise InputError(
                "age and covariates describe other units: give their number (units=, or --units)."
            )
        if not source.sample.withdrawals.any() and group_sizes(source.sample).max() == 1:
            raise InputError(
                "No unit was withdrawn alive. For new units, give their number (units=, or "
                "--units)."
            )
        return survivors(source, None, line, None)
    age = 0 if age is None else age
    counts = [checks.whole("units", n) for n in np.ravel(np.asarray(units, object))]
    kinds = survivors(source, age, line, covariates)
    if len(counts) not in (1, np.size(age)):
        raise InputError(f"units must be one number, or one for each age, not {quoted(units)}.")
    return Records(**{**vars(kinds), "count": np.resize(np.array(counts, float), len(kinds.time))})
