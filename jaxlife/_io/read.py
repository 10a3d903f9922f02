"""Read a sample from a file or a table."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from jaxlife._base.errors import InputError
from jaxlife._io.cells.dates import ORDERS
from jaxlife._io.cells.labels import checked_order
from jaxlife._io.core import Plan, Sample, to_sample
from jaxlife._io.layouts import fates, likely, lists, roles, summaries, tallies, unreadable
from jaxlife._io.meaning.interpret import Observations, interpret
from jaxlife._io.options import (
    Options,
    checked_choice,
    checked_codes,
    checked_columns,
    checked_names,
    checked_reference,
    checked_unit,
)
from jaxlife._io.reading import Reading
from jaxlife._io.sources.files import from_file, is_file
from jaxlife._io.sources.memory import from_memory, turned
from jaxlife._io.sources.workbook import check_formulas, fill_merged
from jaxlife._io.table import Table
from jaxlife._io.unread.headings import question_heading, question_stop, question_titles
from jaxlife._io.unread.judge import question_unread
from jaxlife._io.unread.namesakes import question_namesakes

# Each step takes the columns that it is sure of, and leaves the rest to the next.
_LAYOUTS = (
    unreadable.question_periods,
    lists.stack_named_lists,
    lists.stack_failures_and_survivors,
    likely.find_dates,
    likely.find_interval,
    tallies.find_tallies,
    roles.take_usual_names,
    likely.find_time,
    fates.find_status,
    likely.find_count,
    likely.find_time_unit,
)


def read(
    source: Any,
    *,
    time_unit: float | str = 1,
    plan: Plan | str | None = None,
    lines: Sequence[Any] | None = None,
    causes: Sequence[Any] | None = None,
    covariates: Sequence[str] | Mapping[str, Any] = (),
    reference: Mapping[str, Any] | None = None,
    columns: Mapping[str, str | list[str] | None] | None = None,
    status: Mapping[str, Any] | None = None,
    ignore: Sequence[str] = (),
    inspection: str | None = None,
    observed_until: str | datetime.date | float | None = None,
    date_order: str | None = None,
    transpose: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Sample:
    """Read a sample, or a batch if the data have a `replication` column.

    The columns are `time`, and optionally `status`, `count`, `removed`, `line`, `cause`,
    `time_upper`, `entry` and `right_truncation`, under these or other usual names. In place of
    `time`, the data may have the `lower` and `upper` ends of intervals, or a `start` and an `end`
    date. A case `weight` is read only if `columns` names it. Print the sample to see what was read.
    Data that have two readings, and an unread column that may matter, get an `InputError` or an
    `InferenceWarning`, which names the argument that settles it.

    Args:
        source: A CSV, TSV or xlsx file, as a path or an open file; a pandas or polars DataFrame; a
            dict of columns; an array of failure times; `scipy.stats.CensoredData`; or a sample.
        time_unit: Every time is divided by this. Or the name of a unit, such as "hours", to which
            dates, durations and times with a stated unit are converted.
        plan: How the data were collected, as a plan or its text, with times in the new unit. It
            is checked against the data.
        lines: All the lines' labels, in order. By default they are sorted, numbers by value.
        causes: All the causes' labels, in order. One may have no failures.
        covariates: The names of the columns that a model needs. One of text is a factor. Or a
            dict, which gives each name a profile from `jl.stress` or a number, one for all lines or
            one for each, with times in the new unit; or None, to read that column.
        reference: A factor's reference level, as in `{"supplier": "B"}`; by default, the first in
            sorted order. It also makes a factor of a column of numbers.
        columns: A role with its column's name, as in `{"time": "Age"}`, or with None to read no
            column in that role. A list of names for "time" reads lists side by side, as lines.
        status: The value, or the list of values, that means "failed", "withdrawn" or
            "left_censored", as in `{"failed": 2, "withdrawn": 1}`. With no status column they are
            values of the cause column, or the names of lists of times.
        ignore: The names of columns that do not matter. They get no role and no warning.
        inspection: How the failures in each row were found: "once", at the only inspection of that
            row's units; "repeated", since the previous inspection of the same units; or
            "continuous", at exactly the row's time.
        observed_until: The date up to which the units without an end date were seen working.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/24 that do not show their order.
        transpose: Whether the table is printed in rows, with the names in its first column.
        decimal: The decimal mark, "." or ",". The other may then group thousands.
        encoding: The encoding of a text file that has no byte-order mark, such as "cp1250".
        sheet: The name of the sheet, where several sheets of a workbook hold data.

    Examples:
        >>> rows = {"time": [310, 420, 1000], "status": ["F", "F", "S"], "count": [1, 1, 8]}
        >>> sample = jl.read(rows)
        >>> sample.units, sample.withdrawals
        (array([10]), array([8]))
    """
    divisor, unit = checked_unit(time_unit)
    stated = {}
    if isinstance(covariates, Mapping):
        stated = {str(name): x for name, x in covariates.items() if x is not None}
        covariates = [name for name, x in covariates.items() if x is None]
    options = Options(
        columns=checked_columns(columns),
        codes=checked_codes(status),
        ignore=checked_names("ignore", ignore),
        covariates=checked_names("covariates", covariates),
        reference=checked_reference(reference),
        lines=checked_order("line", lines),
        causes=checked_order("cause", causes),
        divisor=divisor,
        unit=unit,
        decimal=checked_choice("decimal", decimal, ".", ","),
        encoding=encoding,
        sheet=None if sheet is None else str(sheet),
        transpose=bool(checked_choice("transpose", transpose, True, False)),
        inspection=checked_choice("inspection", inspection, "once", "repeated", "continuous"),
        date_order=checked_choice("date_order", date_order, *ORDERS),
        observed_until=observed_until,
        has_plan=plan is not None,
    )
    reading = Reading(_table(source, options), options, options.codes, options.inspection)
    try:
        seen = _observations(reading)
    except InputError:
        if reading.questions:  # the likelier cause, whose answer may make the error moot
            raise InputError(reading.questions[0]) from None
        raise
    return to_sample(seen, reading.table, plan, source if divisor == 1 else None, stated)


def _table(source: Any, options: Options) -> Table:
    if is_file(source):
        table = from_file(source, options)
        table.transposed = options.transpose
    else:
        table = turned(from_memory(source)) if options.transpose else from_memory(source)
    if not len(table):
        raise InputError("The data have no rows. Give at least one unit's time.")
    return table


def _observations(reading: Reading) -> Observations:
    table = reading.table
    summaries.drop_summary_rows(reading)
    if table.from_sheet:
        fill_merged(table, tallies.shared_columns(reading))
    unreadable.question_second_header(reading)
    roles.take_stated(reading)
    for step in (roles.take_usual_names,) if roles.is_plain(reading) else _LAYOUTS:
        step(reading)
    roles.check_time(reading)
    tallies.check_inspection(reading)
    roles.describe(reading)
    if table.from_sheet:
        used = {*reading.roles.values(), *reading.covariates.values()}
        check_formulas(table, sorted(column for column in used if column is not None))
    seen = interpret(reading)
    summaries.question_summary_rows(reading, seen.time * reading.options.divisor, seen.count)
    question_titles(reading)
    question_namesakes(reading, seen)
    question_heading(reading, seen)
    question_unread(reading, seen)
    question_stop(reading, seen)
    return seen
