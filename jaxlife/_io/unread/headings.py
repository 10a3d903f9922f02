"""Words above the data, and ties at their end, that speak against the way they were read."""

import re

import numpy as np

from jaxlife._base.errors import quoted
from jaxlife._io.advice import naming, option
from jaxlife._io.cells.names import about
from jaxlife._io.cells.status_words import NO, YES, one_means_failed, says_survived
from jaxlife._io.cells.text import key_of
from jaxlife._io.layouts.tallies import INSPECTED_OR_NOT
from jaxlife._io.layouts.unreadable import one_header
from jaxlife._io.meaning.interpret import Observations
from jaxlife._io.reading import Reading

_CONFIRM = f"If every unit failed, confirm it with {naming('status', None)}."
_UNITS_ON_TEST = re.compile(
    r"\b(\d{1,9}) (?:units|specimens|samples|items|parts)\b"
    r"|\b(?:n|sample size|(?:units|specimens|samples) (?:on test|tested)) ?[=: ] ?(\d{1,9})\b"
)
_LEGEND = re.compile(
    r"\b(?:red|green|blue|yellow|orange|gr[ae]y|bold|italics?|colou?r\w*|highlight\w*|shad\w+"
    r"|underlin\w+)\b"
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


def _legend(reading: Reading) -> str | None:
    """Words such as "red = still running", above the data or beside their names."""
    texts = [reading.table.preamble, *map(reading.name, reading.free())]
    marked = (text for text in texts if _LEGEND.search(text.casefold()))
    return next((text for text in marked if says_survived(text.casefold())), None)


def _speaks_of_survival(comment: str) -> bool:
    """Each line counts alone, since the first is often the author's name."""
    return any(says_survived(key_of(line)) for line in comment.splitlines())


def _all_taken_to_fail(reading: Reading, seen: Observations) -> bool:
    """Whether every unit was read as a failure only because nothing said otherwise."""
    return "status" not in reading.roles and bool(seen.failed.all()) and not seen.removed.any()


def _crowd_at_the_end(seen: Observations) -> float:
    """The units at the last time, if far more share it than any other, as when a test stops."""
    last = seen.time == seen.time.max()
    crowd = seen.count[last].sum()
    if crowd < 3 or last.all() or not np.isnan(seen.upper).all():
        return 0
    ties = np.bincount(np.unique(seen.time[~last], return_inverse=True)[1], seen.count[~last])
    return crowd if 0 < 2 * ties.max() < crowd else 0


def question_stop(reading: Reading, seen: Observations) -> None:
    """Where nothing else is in doubt, the times themselves may show that some are survivors."""
    table, column = reading.table, reading.roles.get("time")
    if column is None or table.doubts or not (table.in_file or reading.free()):
        return
    if _all_taken_to_fail(reading, seen) and (crowd := _crowd_at_the_end(seen)):
        table.doubts.append(
            f"{table.place(column, int(seen.time.argmax()))}: {crowd:,.0f} units share this last "
            "time, and each was read as a failure. If they were still working, add a status "
            f"column. {_CONFIRM}"
        )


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
    if not _all_taken_to_fail(reading, seen):
        return
    if legend := _legend(reading):
        table.doubts.append(
            f"The data say {quoted(legend)}, but colours and fonts are not read, so every unit was "
            f"read as a failure. Add a status column. {_CONFIRM}"
        )
    if comment := next((text for text in table.comments if _speaks_of_survival(text)), None):
        table.doubts.append(
            f"A cell has the comment {quoted(comment)}, but comments are not read, so every unit "
            f"was read as a failure. Add a status column. {_CONFIRM}"
        )
    if about(name, "suspension"):
        table.doubts.append(
            f"Every time in {called} was read as a failure. If some units did not fail, add a "
            f"status column. {_CONFIRM}"
        )
    stated = _UNITS_ON_TEST.search(table.preamble.casefold())
    if stated and int(stated[1] or stated[2]) > seen.count.sum():
        table.doubts.append(
            f"The text above the data says {stated[0]!r}, but only {seen.count.sum():,.0f} "
            "failures were read. Add the units that did not fail, with their ages and a status "
            f"column. {_CONFIRM}"
        )
