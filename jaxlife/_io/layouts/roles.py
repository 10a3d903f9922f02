"""Roles that the user gives to columns, or that their usual names do."""

from jaxlife._base.errors import InputError, quoted
from jaxlife._io.advice import naming, option
from jaxlife._io.cells.names import NAMED_ROLES, ROLES, folded, is_time_name, role_of, unit_in
from jaxlife._io.cells.text import label_text
from jaxlife._io.layouts.likely import ways_to_a_time
from jaxlife._io.layouts.lists import could_be_list, failures_or_test_times, side_by_side
from jaxlife._io.layouts.unreadable import one_header
from jaxlife._io.reading import Reading
from jaxlife._io.sources.header import sideways
from jaxlife._io.table import listed

# The ways to state a row's time. The data use one of them.
_WAYS = ({"time", "time_upper"}, {"lower", "upper"}, {"start", "end"})
_RESERVED = frozenset(map(folded, NAMED_ROLES))


def take_stated(reading: Reading) -> None:
    """The covariates, the roles and the ignored columns that the user names."""
    table, options = reading.table, reading.options
    stored = [name for name in table.origin.get("covariates", ()) if name in table.names]
    named = options.covariates or [name for name in stored if name not in options.ignore]
    for name in named:
        if folded(name) in _RESERVED:
            raise InputError(
                f"A covariate cannot be called {quoted(name)}, which has its own meaning in a data "
                "file. Copy the column under another name."
            )
        reading.covariates[name] = reading.find(name)
    for name in options.reference.keys() - set(named):
        raise InputError(
            f"A reference level is given for {quoted(name)}, which is not a covariate. Name it in "
            "--log-linear (in Python, covariates=) too."
        )
    roles = reading.roles
    stated = "weight" in (*options.columns, *options.ignore, *named)
    if table.origin.get("weighted") and "weight" in table.names and not stated:
        roles["weight"] = reading.find("weight")
    for role, names in options.columns.items():
        if len(names) < 2:
            roles[role] = reading.find(names[0]) if names else None
    for column in set(roles.values()) - {None}:
        shared = {role for role in roles if roles[role] == column}
        if len(shared) > 1 and shared != {"status", "cause"}:
            raise InputError(f"One column cannot be the {' and the '.join(sorted(shared))}.")
    for name in options.ignore:
        same = [column for column, other in enumerate(table.names) if other == name.strip()]
        for column in same or [reading.find(name)]:
            if column in (*roles.values(), *reading.covariates.values()):
                raise InputError(f"The column {quoted(name)} cannot be both read and ignored.")
            reading.ignored.add(column)


def is_plain(reading: Reading) -> bool:
    """Whether every column has the reader's own name, so that there is no layout to find."""
    own = all(reading.name(column) in NAMED_ROLES for column in reading.free())
    return own and not (reading.options.columns or reading.inspection)


def take_usual_names(reading: Reading) -> None:
    """Give each role that is still open to the column with the best name for it."""
    table = reading.table
    guesses = {column: role_of(table.names[column]) for column in reading.free()}
    closed = ("time", "time_upper") if reading.has("lower", "upper", "start", "end") else ()
    offered = {guess[0] for guess in guesses.values() if guess} - {*reading.roles, *closed}
    for role in (role for role in NAMED_ROLES if role in offered):
        ranks = {i: guess[1] for i, guess in guesses.items() if guess and guess[0] == role}
        best = [i for i in ranks if ranks[i] == min(ranks.values())]
        if len(best) > 1:
            raise InputError(
                f"The columns {listed(table.names[i] for i in best)} could each be the {role}."
                + _choices(reading, role, best)
            )
        if best:
            rivals = [i for i in ranks if i != best[0] and ranks[i] < 2]
            if rivals:
                table.doubts.append(
                    f"The {role} was read from {quoted(table.names[best[0]])}, not from "
                    f"{listed(table.names[i] for i in rivals)}."
                    + _choices(reading, role, best + rivals)
                )
                reading.asked.update(rivals)
            reading.roles[role] = best[0]


def _choices(reading: Reading, role: str, columns: list[int]) -> str:
    lists = role == "time" and all(could_be_list(reading, column) for column in columns)
    ways = ""
    if lists:
        ways = failures_or_test_times(reading, columns) + side_by_side(reading, columns)
    if role == "time" and len({unit_in(reading.name(column)) for column in columns} - {None}) > 1:
        ways += " If they are parts of one time, add them up in one column."
    return f"{ways} If only one of them is the {role}, choose it with {naming(role)}."


def check_time(reading: Reading) -> None:
    """The data state their times in exactly one way."""
    table = reading.table
    ways = [way for way in _WAYS if reading.has(*way)]
    if len(ways) > 1:
        raise InputError(
            "Name the time, or the lower and the upper end of an interval, or the start and the "
            "end of a unit's life, but not more than one of these."
        )
    if reading.has("time") or (ways and all(map(reading.has, ways[0]))):
        if reading.options.observed_until is not None and not reading.has("end"):
            ends = option(columns={"start": "NAME", "end": "NAME"})
            raise InputError(f"observed_until needs a start and an end. Name them with {ends}.")
        return
    names = listed(filter(None, table.names), 40)
    if ways and "time" not in ways[0]:
        role = next(role for role in sorted(ways[0]) if not reading.has(role))
        raise InputError(
            f"No column is the {role}. The columns are: {names}. Name it with {naming(role)}."
        )
    first = table.columns[0][:20] if not reading.options.transpose else ()
    if any(isinstance(cell, str) and is_time_name(label_text(cell)) for cell in first):
        raise sideways("The table")
    whole = list(map(table.full_name, range(len(table.names))))
    if any(map(is_time_name, whole)) and not any(map(is_time_name, table.names)):
        advice = f" If the row above is part of the header, {one_header(whole)}."
    else:
        advice = ways_to_a_time(reading)
    raise InputError(
        f"No column is the time. The columns are: {names}.{advice} If one column holds "
        f"all the times, call it time, or name it with {naming('time')}."
    )


def describe(reading: Reading) -> None:
    """Note which columns are read and which are not."""
    table = reading.table
    used = {role: column for role in ROLES if (column := reading.roles.get(role)) is not None}
    parts = [
        role if table.names[column] == role else f"{role} from {quoted(table.names[column])}"
        for role, column in (*used.items(), *reading.covariates.items())
        if table.positions[column]
    ]
    taken = {*used.values(), *reading.covariates.values(), *reading.stacked}
    others = [n for c, n in enumerate(table.names) if c not in taken and table.positions[c]]
    names = list(filter(None, others))
    unread = [listed(names)] * bool(names)
    if len(names) < len(others):
        unread.append(f"{len(others) - len(names)} column(s) without a name")
    rest = f" Not read: {' and '.join(unread)}." if unread else ""
    rows = "1 row" if len(table) == 1 else f"{len(table):,} rows"
    table.notes.insert(0, f"Columns read from {rows}: {', '.join(parts)}.{rest}")
