"""The names that people give to columns, and which column of a table plays which role."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._io.table import Table, listed

UNIT = (
    "(?:h|hrs?|hours?|d|days?|s|secs?|seconds?|ms|mins?|minutes?|weeks?|months?|yrs?|years?"
    "|k?cycles|km|miles)"
)
_SPAN = "(?:times?|duration|lifetimes?|life)"
_END = "(?:to(?:failure|fail|event|death)|ontest|inservice)"
_CENSORED = "(?:is|right)?(?:censored|suspended)"
# Data sets disagree on whether a 1 under these names is a failure.
_EITHER_SENSE = "cens|censor|censoring|censor(?:ing)?(?:indicator|status|flag|code)|withdrawn"

# For each role, the usual names, and then those that count only if no column has a usual one.
_NAMES = {
    "time": (
        f"(?:failure|survival|event|test|operating|running|run)?{_SPAN}{_END}?(?:(?:in)?{UNIT})?"
        f"|(?:operating)?(?:hours?|hrs|days?|minutes|seconds|weeks|months|years|cycles){_END}?"
        "|ttf|futime|timelower",
        "t|age|miles|mileage|km|distance",
    ),
    "status": (
        f"status|event|failed|{_CENSORED}",
        f"failure|fail|dead|died|death|observed|eventobserved|delta|state|fs|fustat|{_EITHER_SENSE}",
    ),
    "count": ("counts?|quantity|qty|freq|frequency|numberofunits|numberinstate", "n"),
    "removed": ("removed|removals?|withdrawals", None),
    "line": ("line|group|productionline", "lines|groups|population"),
    "cause": ("(?:failure)?(?:cause|mode)|(?:cause|mode)of(?:failure|death)", "causes|modes"),
    "time_upper": (f"(?:timeupper|uppertime)(?:(?:in)?{UNIT})?", None),
    "entry": ("entry|entrytime|entryage", None),
    "replication": ("replication", None),
}
ROLES = tuple(_NAMES)
_ANY_NAME = re.compile(
    "|".join(
        f"(?P<{role}_{rank}>{pattern})"
        for role, patterns in _NAMES.items()
        for rank, pattern in enumerate((role.replace("_", ""), *patterns))
        if pattern
    )
)

# Too uncertain to read unasked, and too likely to matter to drop without a word.
_SUSPECTS = {
    "count": "number|num|units|weights?|failures|deaths|events",
    "removed": "r|ri|suspensions|survivors",
    "time_upper": "upper|upperbound|right|time2|timeend|endtime",
    "entry": "start|tstart|truncation|truncated",
}
_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]\W*$")

Roles = dict[str, int | None]  # a column's index; None where the user said that there is none


def folded(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name[:200]).casefold())


def _stem(name: str) -> str:
    """The same, without a closing remark such as "(hours)"."""
    return folded(_REMARK.sub("", name[:200]))


def role_of(name: str) -> tuple[str, int] | None:
    """The role that a name suggests, and its rank: 0 for the role's own name, then 1 and 2."""
    for key in (folded(name), _stem(name)):
        if match := _ANY_NAME.fullmatch(key):
            role, _, rank = str(match.lastgroup).rpartition("_")
            return role, int(rank)
    return None


def one_means_failed(name: str) -> bool | None:
    """What 1, true and yes mean in a status column of this name; None if that is not known."""
    legend = _REMARK.search(name[:200].casefold())
    if legend and re.search(r"\d", legend[0]):
        if re.search(r"1\s*[=:]\s*(fail|event|dea|die)", legend[0]):
            return True
        return False if re.search(r"1\s*[=:]\s*(cens|susp|withdr)", legend[0]) else None
    stem = _stem(name)
    if re.fullmatch(_CENSORED, stem):
        return False
    return None if re.search("cens|susp|withdr|surviv|alive|^c$", stem) else True


def naming(role: str, name: str = "NAME") -> str:
    """How to give a column its role, for a message."""
    if not name:
        return f"--column {role}= (in Python, columns={{{role!r}: None}})"
    word = name if re.fullmatch(r"\w{1,60}", name) else quoted(name)
    return f"--column {role}={word} (in Python, columns={{{role!r}: {quoted(name)}}})"


def checked_columns(columns: Any) -> dict[str, str | None]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError("columns must map roles to names, as in columns={'time': 'Hours'}.")
    for role in columns:
        if role not in ROLES:
            raise unknown("role of a column", role, ROLES)
    return {role: None if name is None else str(name) for role, name in columns.items()}


def find(table: Table, name: str) -> int:
    """The column that a user means by a name."""
    for form in (str.strip, folded, _stem):
        wanted = name.strip() if form is str.strip else folded(name)
        found = [i for i, other in enumerate(table.names) if wanted and form(other) == wanted]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are called {quoted(name)}. Rename all but one.")
        if found:
            return found[0]
    raise unknown("column", name, filter(None, table.names))


def find_covariates(table: Table, names: Sequence[str]) -> dict[str, int]:
    for name in names:
        if folded(name) in map(folded, ROLES):
            raise InputError(
                f"A covariate cannot be called {quoted(name)}, which has its own meaning in a data "
                "file. Copy the column under another name."
            )
    return {name: find(table, name) for name in names}


def assign(table: Table, given: Mapping[str, str | None], covariates: Mapping[str, int]) -> Roles:
    """Each role's column: the one that the user names, or else the one with the best name."""
    roles: Roles = {r: None if name is None else find(table, name) for r, name in given.items()}
    for index in set(roles.values()) - {None}:
        shared = {role for role in roles if roles[role] == index}
        if len(shared) > 1 and shared != {"status", "cause"}:
            raise InputError(f"One column cannot be the {' and the '.join(sorted(shared))}.")
    taken = {*roles.values(), *covariates.values()}
    guesses = {i: role_of(name) for i, name in enumerate(table.names) if i not in taken}
    for role in (role for role in ROLES if role not in given):
        ranks = {i: guess[1] for i, guess in guesses.items() if guess and guess[0] == role}
        best = [i for i in ranks if ranks[i] == min(ranks.values())]
        if len(best) > 1:
            raise InputError(
                f"The columns {listed(table.names[i] for i in best)} could each be the {role}. "
                f"Rename all but one, or choose with {naming(role)}."
            )
        if best:
            roles[role] = best[0]
            rivals = [table.names[i] for i in ranks if i != best[0] and ranks[i] < 2]
            if rivals:
                table.doubts.append(
                    f"The {role} was read from {quoted(table.names[best[0]])}, not from "
                    f"{listed(rivals)}. Choose with {naming(role)}."
                )
    if "time" not in roles and list(guesses.values()) == [None] and len(table.names) == 1:
        roles["time"] = 0
    if roles.get("time") is None:
        raise InputError(
            f"No column is the time. The columns are: {listed(filter(None, table.names), 40)}. "
            f"Call one of them time, or name it with {naming('time')}."
        )
    return roles


def describe(table: Table, roles: Roles, covariates: Mapping[str, int]) -> list[int]:
    """Note which columns are read and which are not, and return the latter."""
    used = {role: index for role in ROLES if (index := roles.get(role)) is not None}
    parts = [
        role if table.names[index] == role else f"{role} from {quoted(table.names[index])}"
        for role, index in (*used.items(), *covariates.items())
    ]
    taken = {*used.values(), *covariates.values()}
    ignored = [index for index in range(len(table.names)) if index not in taken]
    names = [table.names[index] for index in ignored if table.names[index]]
    unread = [listed(names)] * bool(names)
    if len(names) < len(ignored):
        unread.append(f"{len(ignored) - len(names)} column(s) without a name")
    rest = f" Not read: {' and '.join(unread)}." if unread else ""
    rows = "1 row" if len(table) == 1 else f"{len(table):,} rows"
    table.notes.insert(0, f"Columns read from {rows}: {', '.join(parts)}.{rest}")
    for role, pattern in _SUSPECTS.items():
        for name in names:
            if role not in roles and re.fullmatch(pattern, _stem(name)):
                table.doubts.append(
                    f"The column {quoted(name)} was not read. If it is the {role} column, say so "
                    f"with {naming(role, name)}; if not, with {naming(role, '')}."
                )
    return ignored
