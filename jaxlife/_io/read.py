"""Read a sample from a file or a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.wrapper import unwrap
from jaxlife._io import names
from jaxlife._io.files import from_file, is_file
from jaxlife._io.interpret import NUMERIC, Interpreter
from jaxlife._io.labels import checked_order
from jaxlife._io.memory import from_memory
from jaxlife._io.numbers import decimal_mark
from jaxlife._io.status import checked_codes, question_all_failed
from jaxlife._io.table import Table
from jaxlife._io.workbook import refuse_uncomputed
from jaxlife._plans.plan import Plan, as_plan
from jaxlife._plans.text import parse_plan
from jaxlife._plans.verify import with_plan
from jaxlife._sample.sample import Sample, from_records


def read(
    source: Any,
    *,
    time_unit: float = 1,
    plan: Plan | str | None = None,
    lines: Sequence[Any] | None = None,
    causes: Sequence[Any] | None = None,
    covariates: Sequence[str] = (),
    columns: Mapping[str, str | None] | None = None,
    status: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Sample:
    """Read a sample, or a batch if the data have a `replication` column.

    The columns are `time`, and optionally `status`, `count`, `removed`, `line`, `cause`,
    `time_upper` and `entry`, under these or other usual names. Print the sample to see what was
    read. Data that have two readings get an `InputError` or an `InferenceWarning`, which names the
    argument that settles it.

    Args:
        source: A CSV, TSV or xlsx file, as a path or an open file; a pandas or polars DataFrame; a
            dict of columns; an array of failure times; `scipy.stats.CensoredData`; or a sample.
        time_unit: Every time is divided by this.
        plan: How the data were collected, as a plan or its text, with times in the new unit. It
            is checked against the data.
        lines: All the lines' labels, in order. By default they are sorted, numbers by value.
        causes: All the causes' labels, in order. One may have no failures.
        covariates: The names of the numeric columns that a model needs.
        columns: A role with its column's name, as in `{"time": "Age"}`, or with None to read no
            column in that role.
        status: The value, or the list of values, that means "failed", "withdrawn" or
            "left_censored", as in `{"failed": 2, "withdrawn": 1}`. With no status column they are
            values of the cause column.
        decimal: The decimal mark, "." or ",". The other may then group thousands.
        encoding: The encoding of a text file that has no byte-order mark, such as "cp1250".
        sheet: The name of the sheet, where several sheets of a workbook hold data.
    """
    unit = checks.positive("time_unit", time_unit)
    given, codes = names.checked_columns(columns), checked_codes(status)
    lines, causes = checked_order("line", lines), checked_order("cause", causes)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {quoted(decimal)}.")
    if is_file(source):
        table = from_file(source, given, decimal, encoding, None if sheet is None else str(sheet))
    else:
        table = from_memory(source)
    if not len(table):
        raise InputError("The data have no rows. Give at least one unit's time.")

    extra = names.find_covariates(table, _covariate_names(covariates, table))
    roles = names.assign(table, given, extra)
    ignored = names.describe(table, roles, extra)
    if table.rows is not None:
        refuse_uncomputed(table, sorted(set(range(len(table.names))) - set(ignored)))
    if not codes and "status" not in roles:
        question_all_failed(table, roles, ignored)
    numeric = [index for role in NUMERIC if (index := roles.get(role)) is not None]
    mark = decimal or decimal_mark(table, [*numeric, *extra.values()])
    if mark == ",":
        table.notes.append("The decimal mark is a comma.")
    if unit != 1:
        table.notes.append(f"Times are divided by {unit:.15g}.")
    interpreter = Interpreter(table, roles, mark, unit)
    sample = from_records(*interpreter.records(codes, lines, causes, extra))

    if plan is None and isinstance(source, Sample) and (unit, sample.lines) == (1, source.lines):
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


def _covariate_names(covariates: Any, table: Table) -> list[str]:
    """The user's, or else those of the sample that the table was made from."""
    if isinstance(covariates, str):
        return [covariates]
    if isinstance(covariates, Mapping) or not hasattr(covariates, "__iter__"):
        raise InputError(f"covariates must be a list of column names, not {quoted(covariates)}.")
    stored = [name for name in table.origin.get("covariates", ()) if name in table.names]
    return [str(name) for name in covariates] or stored
