"""The units that share one fitted curve: a line, at one setting of the model's covariates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.factors import value_text
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.fit import Fit
from jaxlife._model.covariates import as_setting, coded
from jaxlife._plots import canvas
from jaxlife._plots.hazards import fitted
from jaxlife._sample.profiles import MARK, changing, is_carrier, shown
from jaxlife._sample.records import Records
from jaxlife._sample.sample import Sample, records_of


class Stratum(NamedTuple):
    name: str  # empty where the sample has nothing to tell it from
    line: int
    setting: dict[str, float]
    records: Records  # none at a setting that was not tested

    def named(self, cause: str | None, *remarks: str) -> str:
        parts = filter(None, (self.name, canvas.called("cause", cause)))
        return canvas.remarked(": ".join(parts), *remarks)


def as_fit(fit: object) -> Fit:
    """Check that an argument is the fit of one sample. It need not have converged."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of jl.fit, not a {type(fit).__name__}.")
    if fit.sample.replications is not None:
        raise InputError("Expected the fit of one sample, not of a batch. Fit one, as batch[i].")
    return fit


def last_time(records: Records) -> float:
    times = records.time if records.upper is None else np.fmax(records.time, records.upper)
    return float(times.max(initial=0.0))


def time_range(fit: Fit | None, stratum: Stratum) -> tuple[float, float]:
    """The times to draw: as far as the units went, or without any, from 1% to 90% failed."""
    end = last_time(stratum.records)
    if end > 0 or fit is None:
        return end / 10, end
    end = last_time(records_of(fit.sample))
    return times_of(fit, stratum, [0.01, 0.9]) or (end / 10, end)


def times_of(
    fit: Fit, stratum: Stratum, shares: list[float], causes: Any = slice(None)
) -> tuple[float, float] | None:
    """Times just before the least of these shares has failed, and just after the greatest.

    Where some units never fail, a share may be out of reach, and then the curve's level end stands
    for it.
    """
    times = last_time(records_of(fit.sample)) * np.geomspace(1e-12, 1e12, 1024)
    model = fitted(fit, stratum.line, times, stratum.setting)
    if model is None:
        return None
    hazards = -np.log1p(-np.array([min(shares), max(shares)]))
    cumulative = model.cumulative[:, causes].sum(1)
    if not cumulative.any():  # causes that never struck
        return None
    hazards = np.where(hazards > cumulative[-1], 0.999 * cumulative[-1], hazards)
    first, last = np.searchsorted(cumulative, hazards).clip(1, 1023)
    return float(times[first - 1]), float(times[last])


def used_covariates(fit: Fit) -> list[str]:
    """The columns that the model cannot do without. A sample may carry others."""
    layout, columns = unwrap(fit).layout, records_of(fit.sample).covariates

    def needs(name: str) -> bool:
        try:
            layout.check_covariates({other: x[:1] for other, x in columns.items() if other != name})
        except InputError:
            return True
        return False

    return [name for name in columns if not is_carrier(name) and needs(name)]


def read_columns(fit: Fit) -> list[str]:
    """The same, with the columns that carry their profiles."""
    used, columns = used_covariates(fit), records_of(fit.sample).covariates
    owners = {*used, ""} if set(used) & set(changing(columns)) else set(used)
    return [name for name in columns if name.partition(MARK)[0] in owners]


def strata(
    sample: Sample, fit: Fit | None, line: Any, covariates: Any, curves_each: int = 1
) -> list[Stratum]:
    """The chosen lines, each at the given covariates, or else at every setting that was tested."""
    columns = [] if fit is None else read_columns(fit)
    given, found = _setting(fit, [x for x in columns if not is_carrier(x)], covariates), []
    for index in canvas.positions("line", line, sample.lines):
        records = records_of(sample).take(records_of(sample).line == index)
        for setting in [given] if given is not None else _settings(records, columns):
            values = shown({name: np.array([x]) for name, x in setting.items()}, sample.factors)
            mine, tested = (
                np.ones(len(records.time), bool),
                shown(records.covariates, sample.factors),
            )
            for name, (value,) in values.items():
                own = name in changing(records.covariates)
                mine &= tested[name] == (value_text(value) if own else value)
            words = [
                canvas.called("line", sample.lines[index]),
                *(f"{name} = {value_text(x[0])}" for name, x in values.items()),
            ]
            found.append(
                Stratum(", ".join(filter(None, words)), index, setting, records.take(mine))
            )
        if len(found) * curves_each > canvas.CURVES:
            ways = {
                "line=": len(sample.lines) > 1,
                "cause=": curves_each > 1,
                "covariates=": bool(columns),
            }
            raise InputError(
                f"That would be more than {canvas.CURVES} curves, which cannot be told apart. "
                f"Choose some with {' or '.join(way for way, helps in ways.items() if helps)}."
            )
    if not found:
        raise InputError("The chosen line has no units. Give covariates= to draw its fitted curve.")
    return found


def _settings(records: Records, columns: list[str]) -> list[dict[str, float]]:
    if not columns:
        return [{}]
    table = np.stack([records.covariates[name] for name in columns], 1)
    found: list[tuple[float, ...]] = []
    while len(table):
        if len(found) == canvas.CURVES:
            raise InputError(
                f"The units have more than {canvas.CURVES} settings of {', '.join(columns)}, each "
                "with a curve of its own. Choose one with covariates=, or check the fit of all "
                "units together with jl.plots.residuals."
            )
        found.append(tuple(table[0].tolist()))
        table = table[(table != table[0]).any(1)]
    return [dict(zip(columns, values, strict=True)) for values in sorted(found)]


def _setting(fit: Fit | None, columns: list[str], covariates: Any) -> dict[str, float] | None:
    if covariates is None:
        return None
    if not isinstance(covariates, Mapping):
        raise InputError(
            f"covariates must map names to numbers or levels, not {quoted(covariates)}."
        )
    if fit is None:
        raise InputError("covariates= chooses a curve of a fitted model: pass a fit, not a sample.")
    for name in covariates:
        if name not in columns:
            raise unknown("covariate of this model,", name, columns)
    if missing := [name for name in columns if name not in covariates]:
        raise InputError(f"covariates= needs a value for {', '.join(missing)} too.")
    given = dict(as_setting(covariates))
    setting = {name: coded(name, given[name], fit.sample.factors) for name in given}
    unwrap(fit).layout.check_covariates({name: np.array([x]) for name, x in setting.items()})
    return setting


def cause_sets(sample: Sample, cause: Any) -> list[tuple[str | None, list[int]]]:
    """Each chosen cause alone with its label, or by default all causes together."""
    if cause is None:
        return [(None, list(range(len(sample.causes))))]
    return [(sample.causes[i], [i]) for i in canvas.positions("cause", cause, sample.causes)]
