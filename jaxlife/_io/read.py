"""Read a sample from a file or a table."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._base.labels import Labels, as_label, in_order
from jaxlife._plans.plan import Plan, as_plan
from jaxlife._plans.text import parse_plan
from jaxlife._plans.verify import with_plan
from jaxlife._sample.records import MASKED, WITHDRAWN, Records
from jaxlife._sample.sample import Sample


def read(
    source: Any,
    *,
    time_unit: float = 1,
    plan: Plan | str | None = None,
    lines: Sequence[Any] | None = None,
    causes: Sequence[Any] | None = None,
    covariates: Sequence[str] = (),
) -> Sample:
    """Read a sample from a CSV file or a DataFrame."""
    import pandas as pd

    frame = pd.read_csv(source) if isinstance(source, str | os.PathLike) else pd.DataFrame(source)
    if "time" not in frame:
        raise InputError("The data have no time column.")
    unit = checks.positive("time_unit", time_unit)

    def column(name: str, default: float) -> np.ndarray:
        return frame[name].to_numpy(float) if name in frame else np.full(len(frame), default)

    def labelled(name: str, order: Sequence[Any] | None) -> tuple[np.ndarray, Labels]:
        if name not in frame:
            return np.zeros(len(frame), int), (None,)
        texts = [None if pd.isna(value) else as_label(value) for value in frame[name]]
        known = tuple(map(as_label, order)) if order else in_order(set(filter(None, texts)))
        return np.array([MASKED if text is None else known.index(text) for text in texts]), known

    time, upper = column("time", 0) / unit, column("time_upper", np.nan) / unit
    if (time < 0).any():
        raise InputError(f"Row {np.argmax(time < 0) + 2} has a negative time.")
    (line, line_labels), (cause, cause_labels) = labelled("line", lines), labelled("cause", causes)
    records = Records(
        time=np.tile(time, 2),
        line=np.tile(line, 2),
        outcome=np.r_[np.where(column("status", 1) == 1, cause, WITHDRAWN), 0 * line + WITHDRAWN],
        count=np.r_[column("count", 1), column("removed", 0)],
        upper=np.r_[upper, upper * np.nan] if "time_upper" in frame else None,
        entry=np.tile(column("entry", 0) / unit, 2) if "entry" in frame else None,
        covariates={name: np.tile(column(name, 0), 2) for name in covariates},
    )
    sample = Sample._from_records(records, line_labels, cause_labels)
    if isinstance(plan, str):
        plan = parse_plan(plan, sample.units.tolist())
    return sample if plan is None else with_plan(sample, as_plan(plan))
