"""Words above the data that speak against the way in which they were read."""

import re

import numpy as np

from jaxlife._base.errors import quoted
from jaxlife._io.advice import naming, option
from jaxlife._io.cells.names import about
from jaxlife._io.cells.status_words import NO, YES, one_means_failed
from jaxlife._io.layouts.tallies import INSPECTED_OR_NOT
from jaxlife._io.layouts.unreadable import one_header
from jaxlife._io.meaning.interpret import Observations
from jaxlife._io.reading import Reading

_UNITS_ON_TEST = re.compile(
    r"\b(\d{1,9}) (?:units|specimens|samples|items|parts)\b"
    r"|\b(?:n|sample size|(?:units|specimens|samples) (?:on test|tested)) ?[=: ] ?(\d{1,9})\b"
)


def _sense(name: str) -> tuple[bool, ...]:
    """What a name says that changes the meaning of the numbers below it."""
    survivors = about(name, "suspension", "censoring") and not about(name, "failure")
    topics = ("cumulative", "logarithm", "other time")
    return survivors or one_means_failed(name) is False, *(about(name, topic) for topic in topics)


def question_titles(reading: Reading) -> None:
    """A word such as "Censored" above or below the name "Status" may be part of that name."""
    table = reading.table
    for role, column in reading.roles.items():
        if column is None or role in reading.options.columns or column in reading.stacked:
            continue
        name = table.full_name(column)
        if "=" in name or _sense(name) == _sense(table.names[column]):
            continue  # a legend such as "0 = censored" is judged with the status
        if reading.holds(column).numbers is not None or reading.holds(column).keys <= YES | NO:
            names = list(map(table.full_name, range(len(table.names))))
            table.doubts.append(
                f"The column {table.called(column)} was read as the {role}, but its whole name may "
                f"be {quoted(name)}. If so, {one_header(names)}. If not, give "
                f"{naming(role, table.handle(column))}."
            )
            return


def question_heading(reading: Reading, seen: Observations) -> None:
    table, column = reading.table, reading.roles.get("time")
    if column is None or table.headings:
        return
    name, called = table.names[column], table.called(column)
    exact = about(name, "inspection") and (seen.failed & np.isnan(seen.upper)).any()
    if exact and not (reading.inspection or reading.questions):
        table.doubts.append(
            f"The failures were read as taking place at exactly the times in {called}. If each "
            f"unit was inspected only once, give {option(inspection='once')}.{INSPECTED_OR_NOT}"
        )
    if about(name, "date") and reading.holds(column).calendar_numbers:
        ends = option(columns={"start": "NAME", "end": table.handle(column)})
        table.doubts.append(
            f"The numbers in {called} were read as ages. If they are dates, each unit needs its "
            f"start too, as in {ends}."
        )
    if about(name, "logarithm") and "time" not in reading.options.columns:
        table.doubts.append(
            f"The numbers in {called} were read as ages. If they are logarithms, replace them by "
            f"the ages. If they are ages, give {naming('time', table.handle(column))}."
        )
    if "status" in reading.roles or not seen.failed.all() or seen.removed.any():
        return
    confirm = f"If every unit failed, confirm it with {naming('status', None)}."
    if about(name, "suspension"):
        table.doubts.append(
            f"Every time in {called} was read as a failure. If some units did not fail, add a "
            f"status column. {confirm}"
        )
    stated = _UNITS_ON_TEST.search(table.preamble.casefold())
    if stated and int(stated[1] or stated[2]) > seen.count.sum():
        table.doubts.append(
            f"The text above the data says {stated[0]!r}, but only {seen.count.sum():,.0f} "
            "failures were read. Add the units that did not fail, with their ages and a status "
            f"column. {confirm}"
        )
