"""From `objective=` to the layout that is searched, once the data are known to suit it."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._model import objectives
from jaxlife._model.layout import Layout
from jaxlife._numerics.arrays import take
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, rows_of

ObjectiveLike = str | Callable[[Any, Sample], Any]
INTERVALS = "failures that are known only to lie in an interval"
COVARIATES = "covariates that differ within a line"


def varies(layout: Layout, columns: Mapping[str, np.ndarray], used: np.ndarray) -> bool:
    """Whether a covariate that the model reads differs along the last axis, where it is used."""
    steady = {
        name: np.zeros(0)
        for name, x in columns.items()
        if (np.where(used, x, -np.inf).max(-1) <= np.where(used, x, np.inf).min(-1)).all()
    }
    try:
        layout.check_covariates(steady)
    except InputError:
        return True
    return False


def _faults(layout: Layout, rows: Rows) -> dict[str, bool]:
    exact, used = rows.exact, rows.exact.leaving() > 0
    return {
        INTERVALS: rows.interval is not None,
        "units that entered late": exact.entry is not None and exact.entry[used].any(),
        "right-truncated units": exact.right_truncation is not None,
        "case weights": exact.weight is not None,
        COVARIATES: varies(layout, exact.covariates or {}, used),
    }


def for_posterior(objective: Any) -> str:
    name = None if callable(objective) else checks.choice("objective", objective, objectives.NAMES)
    if name not in ("likelihood", "spacings"):
        raise InputError(
            "Only the product of spacings can take the likelihood's place in a posterior. Use it "
            "or the likelihood, or fit without a prior."
        )
    return name


def judged(layout: Layout, objective: ObjectiveLike, sample: Sample) -> Layout:
    if callable(objective):
        rows = jax.device_get(rows_of(sample))
        rows = rows if sample.replications is None else take(rows, 0)
        params = layout.params(np.zeros(layout.size))
        context = sample.lines, sample.causes, sample.plan, sample.factors
        return layout.judged_by(objectives.Own(objective, context, params, rows))
    name = checks.choice("objective", objective, objectives.NAMES)
    if name == "likelihood":
        return layout
    faults = _faults(layout, jax.device_get(rows_of(sample)))
    objectives.refuse_disorder(name, len(layout.causes), faults)
    return layout.judged_by(objectives.named(name))
