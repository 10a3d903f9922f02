"""The words and codes that say whether a unit failed."""

import functools
import re
from collections.abc import Collection, Mapping

from jaxlife._io.cells.names import CENSORED, remark, stem, words

FAILED, WITHDRAWN, LEFT_CENSORED, IN_INTERVAL = range(4)
UNSTATED = -1
MEANINGS = {"failed": FAILED, "withdrawn": WITHDRAWN, "left_censored": LEFT_CENSORED}
Codes = dict[str, int]  # a cell's key to its fate

# No cause of failure goes by one of these names.
NEVER_A_CAUSE = (
    "cens|censor|(right ?)?censored|suspend|suspended|suspension|withdrawn|withdrawal|removed"
    "|survived|survivor|surviving|alive|(still )?running|working|unfailed|not failed|no failure"
    "|run ?out"
)
_WORDS = {
    FAILED: "f|fail|fails|failed|failure|event|dead|death|died|broken|uncensored|observed|exact"
    "|broke|fractured?|ruptured?|not censored|exact failure|nok|not ok",
    WITHDRAWN: f"s|c|{NEVER_A_CAUSE}|pass|passed|ok|okay|good|intact|unbroken|susp|no fail"
    "|los[st] to follow ?up|ltfu"
    "|did not fail|(still )?(in service|operating|operational|working|functional|functioning)",
    LEFT_CENSORED: "left ?censored",
    IN_INTERVAL: "interval( ?censored)?",
}
# Each of these has its meaning only beside another: a unit may also have "left" the test.
_TOGETHER = (
    ({"right"}, {"right": WITHDRAWN, "left": LEFT_CENSORED, "none": FAILED}),
    ({"left", "exact"}, {"left": LEFT_CENSORED}),
    ({"left", "interval"}, {"left": LEFT_CENSORED}),
    ({"right censored"}, {"none": FAILED}),
    ({"p", "f"}, {"p": WITHDRAWN}),
)
_PLAINLY_CENSORED = "(right ?)?censored|suspended|suspension|survived|run ?out|did not fail"
_SURVIVAL_IN_A_NOTE = re.compile(
    r"\b(?:censored|suspen(?:ded|sion$)|surviv\w+|run ?outs?|ran out|unfailed|withdrawn|unbroken"
    r"|no (?:fail\w*|fault|break|fracture|crack)|(?:not|never|n't|without) (?:yet )?(?:fail|br)\w+"
    r"|did ?n.?o?t (?:fail|break)|still \w+|(?:test|trial) (?:was )?(?:stop|end|termin|abort)\w*"
    r"|end of (?:the )?test|dnf|intact)\b"
    r"|^(?:ok|pass(?:ed)?|removed|completed|stopped|terminated|prevent(?:at)?ive(?:ly)?)\b"
    r"|^(?:scheduled|planned)$|^(?:routine|scheduled|planned) "
    r"(?:maintenance|replacement|removal|overhaul|outage|service|shutdown|stop)$"
)
_ONE_MEANS_WORKING = (
    f"{CENSORED}|(?:is|still)?(?:runout|survived|survivor|alive|running|working|passed|pass|ok"
    "|intact|unbroken|(?:un|no|non|not|didnot)fail(?:ed|ure)?|inservice|operating|active)"
)
# Under these names 1 is hardly a failure, but the column need not be the status at all.
_ONE_MEANS_WELL = (
    "(?:is|still)?(?:good|inuse|operational|functional|functioning|healthy|success(?:ful)?"
    "|(?:failure|event|defect|fault)free|no(?:defect|fault|event)s?|notbroken)"
)
# What a name says of its 1, in order of precedence. One that says nothing of these leaves it open.
_SIGNS_OF_FAILURE = (
    (r"\b(?:no|non|not|none|never|without|free|un(?!it)\w+|pass\w*|ok|good|p f)\b", False),
    (r"fail|event|dead|death|died|brok|crack|fractur|ruptur|defe[ck]t|fault|ausfall|panne", True),
    (r"\b(?:still|in use|in service|working|running|operat\w+|function\w+|active|up)\b", False),
    (r"status|state|delta|observed|indicator|flag|code|fustat", True),
    (r"^(?:(?:[^\W\d]{1,2}|\d+)(?: |$))*$", True),  # a symbol, such as d or V2
)
_ONE_MEANS_FAILED = "(?:is|has|unit)?(?:failed|failure|fail|broken|event)(?:flag|indicator|yn)?"
YES = frozenset(["1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero", "ja", "oui"])
NO = frozenset(["0", "false", "no", "n", "falsch", "faux", "falso", "nein", "non"])


def word_fate(key: str) -> int | None:
    return next((fate for fate, forms in _WORDS.items() if re.fullmatch(forms, key)), None)


def word_codes(keys: Collection[str]) -> Codes:
    """The fates of the words among a column's values."""
    found = set(keys)
    codes = {key: fate for key in found if (fate := word_fate(key)) is not None}
    for needed, more in _TOGETHER:
        if needed <= found:
            codes |= {key: fate for key, fate in more.items() if key in found}
    marks = found - {""}
    if "" in found and marks and all(re.fullmatch(_PLAINLY_CENSORED, key) for key in marks):
        codes[""] = FAILED  # only the survivors are marked
    return codes


def says_survived(key: str) -> bool:
    """Whether a word or a note says that a unit did not fail."""
    plain = len(key) > 1 and word_fate(key) == WITHDRAWN
    return plain or bool(_SURVIVAL_IN_A_NOTE.search(key[:500]))


def states_its_sense(name: str) -> bool:
    """Whether a name leaves no doubt that its yes and no are a status, and which is which."""
    plain = re.fullmatch(f"{_ONE_MEANS_WORKING}|{_ONE_MEANS_FAILED}", stem(name))
    return bool(plain) and one_means_failed(name) is not None


def legend_sense(text: str) -> bool | None:
    """Whether 1 is a failure according to a legend such as "1 = failed"; None without one."""
    if re.search(r"\b1\s*[=:]\s*(fail|event|dea|die)", text, re.IGNORECASE):
        return True
    return False if re.search(r"\b1\s*[=:]\s*(cens|susp|withdr)", text, re.IGNORECASE) else None


def one_means_failed(name: str) -> bool | None:
    """What 1, true and yes mean in a status column of this name; None if that is not known."""
    if re.search(r"\d", remark(name)):
        return legend_sense(remark(name))
    if re.fullmatch(f"{_ONE_MEANS_WORKING}|{_ONE_MEANS_WELL}", stem(name)):
        return False
    return None if re.search("cens|susp|withdr|surviv|alive|^c$", stem(name)) else True


def suggests_failure(name: str) -> bool:
    """Whether a name gives reason to read 1 as a failure: by saying so, or by convention."""
    if legend_sense(name):
        return True
    text = re.sub(r"\b(?:yes (?:or )?no|no (?:or )?yes)\b", "", " ".join(words(name)))
    return next((sense for signs, sense in _SIGNS_OF_FAILURE if re.search(signs, text)), False)


@functools.lru_cache(maxsize=64)
def usual_codes(name: str, found: frozenset[str]) -> tuple[Mapping[str, int], str]:
    """The fates of the values that have only one reading, and why the others have none."""
    sense = one_means_failed(name)
    if {"f", "t"} <= found and sense is not False:
        return {}, "T and F may be true and false, or terminated and failed."
    if {"c", "s"} <= found and "f" not in found:
        return {}, "beside S, a C may be censored or complete."
    codes = word_codes(found)
    in_use = [key for key in codes if not re.fullmatch(f"s|c|{NEVER_A_CAUSE}", key)]
    if "removed" in found and in_use and set(codes.values()) == {WITHDRAWN}:
        return {}, "beside units that still work, one that was removed may have failed."
    if sense is not None:
        codes |= {key: FAILED if (key in YES) == sense else WITHDRAWN for key in YES | NO}
    if "-1" in found:
        return codes, "programs disagree on what -1, 0 and 1 mean."
    if "2" in found:
        return codes, (
            "in R's 1/2 coding 2 is a failure and 1 a withdrawal, but elsewhere 2 is a withdrawal "
            "or a second cause."
        )
    if sense is None and found & (YES | NO):
        return codes, "under this name, 1 means a failure in some data and a withdrawal in others."
    return codes, "a status is 1 or 0, failed or censored, F or S, or true or false."
