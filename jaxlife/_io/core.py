"""All that the reader asks of samples and plans."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.display import view
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.wrapper import unwrap
from jaxlife._io.cells.labels import EMPTY
from jaxlife._io.meaning.interpret import Observations
from jaxlife._io.table import Table
from jaxlife._plans.plan import Plan, as_plan
from jaxlife._plans.text import parse_plan
from jaxlife._plans.verify import with_plan
from jaxlife._sample.profiles import expanded
from jaxlife._sample.records import MASKED, WITHDRAWN, Records
from jaxlife._sample.sample import Sample, from_records, origin

__all__ = ["Plan", "Sample", "columns_of", "to_sample"]


def columns_of(sample: Sample) -> tuple[Mapping[str, Any], dict[str, Any]]:
    """A sample's columns, and what its cells do not say."""
    return view(sample).columns(), origin(sample)


def _records(seen: Observations) -> Records:
    def unless_all(usual: float, column: np.ndarray | None) -> np.ndarray | None:
        """A column that says nothing is left out, so that it costs nothing."""
        if column is None or not (differs := column != usual).any():
            return None
        return column if differs[seen.count + seen.removed > 0].any() else None

    records = Records(
        time=seen.time,
        line=seen.line,
        outcome=np.where(seen.failed, np.where(seen.cause == EMPTY, MASKED, seen.cause), WITHDRAWN),
        count=seen.count,
        upper=seen.upper if (seen.count[seen.upper > 0] > 0).any() else None,
        entry=unless_all(0, seen.entry),
        covariates=seen.covariates,
        replication=seen.replication,
        right_truncation=unless_all(np.inf, seen.right_truncation),
        weight=unless_all(1, seen.weight),
    )
    rows, size = np.flatnonzero(seen.removed), len(seen.removed)
    if len(rows):  # one more record for each row that withdraws further units
        records = records.take(np.r_[np.arange(size), rows])
        records.outcome[size:], records.count[size:] = WITHDRAWN, seen.removed[rows]
        records.time[size:] = np.fmax(seen.time[rows], seen.upper[rows])
        if records.upper is not None:
            records.upper[size:] = np.nan
    return records


def _by_line(stated: Mapping[str, Any], line: np.ndarray, lines: int) -> dict[str, np.ndarray]:
    columns = {}
    for name, given in expanded(stated).items():
        values = np.ravel(np.asarray(given, object))
        if len(values) not in (1, lines) or any(isinstance(x, str) for x in values):
            raise InputError(
                f"covariates must give {quoted(name)} a profile or a number: one, or one for "
                f"each of the {lines} line(s). To read it from a column, give None."
            )
        columns[name] = np.resize([checks.number(name, x) for x in values], lines)[line]
    return columns


def to_sample(
    seen: Observations,
    table: Table,
    plan: Plan | str | None,
    source: Any,
    stated: Mapping[str, Any],
) -> Sample:
    """The sample, checked against its plan. This is where the table's doubts become warnings.

    If the `source` is a sample whose times are unchanged, its plan is the default.
    """
    records = _records(seen)
    records.covariates.update(_by_line(stated, records.line, len(seen.lines)))
    sample = from_records(records, seen.lines, seen.causes, factors=seen.factors)
    if plan is None and isinstance(source, Sample) and sample.lines == source.lines:
        plan = source.plan
    if isinstance(plan, str):
        plan = parse_plan(plan, sample.units.reshape(-1, len(sample.lines))[0].tolist())
    if plan is not None:
        sample = with_plan(sample, as_plan(plan))
    elif (size := table.origin.get("group_size", 1)) != 1:
        table.doubts.append(
            f"These rows counted groups of {size}, but without a plan they are read as single "
            "units. Give the plan in plan=."
        )
    unwrap(sample).notes = table.report()
    return sample
