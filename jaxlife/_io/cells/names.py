"""The names that people give to columns, and what each name suggests."""

import functools
import re
import unicodedata

UNIT = (
    "(?:h|hrs?|hours?|d|days?|s|secs?|seconds?|ms|mins?|minutes?|weeks?|months?|yrs?|years?"
    "|k?cycles|km|miles)"
)
_SPAN = "(?:times?|duration|lifetimes?|life)"
_END = "(?:to(?:failure|fail|event|death)|ontest|inservice)"
CENSORED = "(?:is|right)?(?:censored|suspended)"
# Data sets disagree on whether a 1 under these names is a failure.
_EITHER_SENSE = "cens|censor|censoring|censor(?:ing)?(?:indicator|status|flag|code)|withdrawn"

# For each role, the usual names, and then those that count only if no column has a usual one.
# Such a name is enough: the column is read whatever it holds.
_NAMES = {
    "time": (
        f"(?:failure|survival|event|test|operating|running|run)?{_SPAN}{_END}?(?:(?:in)?{UNIT})?"
        f"|(?:operating)?(?:hours?|hrs|days?|minutes|seconds|weeks|months|years|cycles){_END}?"
        "|ttf|futime|timelower",
        "t|age|miles|mileage|km|distance",
    ),
    "status": (
        f"status|event|failed|{CENSORED}",
        f"failure|fail|dead|died|death|observed|eventobserved|delta|state|fs|fustat|{_EITHER_SENSE}",
    ),
    "count": ("counts?|quantity|qty|freq|frequency|numberofunits|numberinstate", "n"),
    "removed": ("removed|removals?|withdrawals", None),
    "line": ("line|group|productionline", "lines|groups|population"),
    "cause": ("(?:failure)?(?:cause|mode)|(?:cause|mode)of(?:failure|death)", "causes|modes"),
    "time_upper": (f"(?:timeupper|uppertime)(?:(?:in)?{UNIT})?", None),
    "entry": ("entry|entrytime|entryage", None),
    "right_truncation": ("righttruncation(?:time|age)?", None),
    "replication": ("replication", None),
}
NAMED_ROLES = tuple(_NAMES)
# No name alone gives a column one of the further roles: the user does, or a certain layout.
ROLES = (*NAMED_ROLES, "lower", "upper", "start", "end", "inspected", "time_unit", "weight")
COUNTS = ("count", "removed", "inspected")
_ANY_NAME = re.compile(
    "|".join(
        f"(?P<{role}_{rank}>{pattern})"
        for role, patterns in _NAMES.items()
        for rank, pattern in enumerate((role.replace("_", ""), *patterns))
        if pattern
    )
)

_UNITS = {
    "milliseconds": "ms|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
    "weeks": "wks?|weeks?",
    "months": "mos?|months?",
    "years": "yrs?|years?",
    "cycles": "cycles?",
    "kilocycles": "kcycles|kilocycles",
    "kilometres": "km|kilomet(?:er|re)s?",
    "miles": "mi|miles?",
}
SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 * 86400 / 12,
    "years": 365.25 * 86400,
}

_NUMBER = "(?:number|no|nr|num|n|count|qty|quantity)"
ITEMS = "(?:units|items|parts|pieces|specimens|samples|devices|components|observations|cases)"


def _tally(words: str) -> str:
    """The whole name of a column that counts units with some fate."""
    return f"^(?:{_NUMBER} (?:of )?)?(?:{ITEMS} )?(?:{words})(?: {ITEMS})?(?: {_NUMBER})?$"


# Words that suggest what a column is about. What the column holds must bear them out.
_TOPICS = {
    "time": r"times?|ages?|life|lives|life ?(?:times?|spans?)|durations?|ttf|nf|odometer|mileage"
    r"|hrs?|hours?|days|minutes|seconds|weeks|months|years|k?cycles|km|miles|revolutions|revs"
    r"|operations|actuations|runtime|uptime|^(?:day|week|month)$",
    "other time": r"repair\w*|down|cycle time|per|rate|dwell|warranty|planned|target|rated|stamp",
    "date": "dates?",
    "failure": r"fail\w*|ttf|deaths?|died|events?|breakdowns?",
    "suspension": r"susp\w*|(?<!left )(?<!interval )censored|survivors?|survived|run ?outs?"
    r"|unfailed|non ?fail\w*|not failed|withdraw\w*",
    "last seen": r"last (?:seen|observed|contact|known)|current|censor(?:ing)?|as of|follow ?up",
    "defect": "defects?|faults?|damage|symptoms?",
    "plotting position": "(?:median|mean) ranks?|plotting|unreliability|cdf|^f t$",
    "reliability": "reliability|survival$|^[rs] t$",
    "exclusion": r"exclu\w*|inclu\w*|(?:in)?valid|outliers?|discard\w*|omit\w*",
    "logarithm": "log|ln|lg",
    "censoring": r"censor\w*",
    "lower": "lower|left|^l$|^lo$|^low$|^lb$",
    "upper": "upper|right|^r$|^u$|^hi$|^high$|^ub$",
    "last inspected": r"(?:last|previous|prior) (?:inspect\w*|good|ok|check\w*|pass\w*|readout)",
    "from": r"t?start\w*|from|begin\w*",
    "to": r"t?end\w*|t?stop\w*|^to$|^(?:time|age|hours|days|date) to$|^to (?!fail)|until|finish\w*",
    "installed": r"install\w*|commission\w*|in service|service date|fitted|deployed|ship\w*|sold"
    r"|sale|purchase\w*|deliver\w*|manufactur\w*|built|birth|(?:time|date) (?:in|on)$",
    "shipment": rf"ship\w*|sold|sales?|produced|built|installed|{ITEMS}|qty|quantity",
    "taken out": r"remov\w*|return\w*|replace\w*|retire\w*|out of service|(?:time|date) o(?:ut|ff)",
    "entry": r"entry|entered|enrol\w*|left trunc\w*|delayed",
    "truncation": r"[lr]?trunc\w*|cut ?off",
    "weight": "weights?|^wts?$|^w$|^wgt$",
    "inspection": r"inspect\w*|read ?outs?|read ?points?|intervals?|check\w*|period",
    "number": rf"{_NUMBER} of|^{_NUMBER}$|^{ITEMS}$|counts?|qty|quantity|freq|frequency|pcs"
    rf"|^failures$|^deaths$|^events$|multiplicity|^total {_NUMBER}$|^{ITEMS} (?:in|per|at)"
    "|(?:batch|lot|group) size",
    "count": f"^{_NUMBER} (?:of )?{ITEMS}$|^{_NUMBER} in (?:group|state|subset)$"
    "|^(?:unit|item|part|sample) (?:count|qty|quantity)$|^pcs$",
    "number failed": _tally("failed|failures|failing|fails|deaths|dead|died|events|defectives?")
    + f"|^{_NUMBER} (?:event|fail|failure)$|^(?:failure|fail|event) (?:count|qty|quantity)$",
    "number removed": _tally(
        "removed|removals|withdrawn|withdrawals|suspended|suspensions|(?:right )?censored"
        "|run ?outs|lost"
    )
    + f"|^{_NUMBER} (?:censor|cens|susp)$|^suspension (?:count|qty|quantity)$",
    "number surviving": _tally(
        "survivors|survived|surviving|remaining|alive|passed|good|ok|working|unfailed|not failed"
    ),
    "number inspected": _tally("inspected|tested|(?:at )?risk|on test|examined|exposed|entering")
    + "|^sample size$|^trials$",
    "number in all": f"^(?:total )?(?:{_NUMBER}|{ITEMS}|{_NUMBER} (?:of )?{ITEMS})$|^total$",
    "removals": "^r$|^ri$|^r i$|scheme",
    "share": "percent|pct|fraction|proportion|share",
    "survival": r"surviv\w*|remaining|alive|working",
    "cumulative": r"cum\w*|running total|to date|so far",
    "status": r"status|state|results?|outcome|verdict|condition|disposition|cens\w*|f (?:or )?s"
    r"|p f|fail\w*|susp\w*|event|indicator|flag|reason",
    "other check": r"visual|incoming|initial|pre|qc|qa|calibration|screen\w*|acceptance",
    "subset": "subset|stratum|strata",
    "unit": "units?|uom",
    "identifier": r"ids?|serial|s n|sn|index|idx|row|obs|rank|order|tag|asset|unnamed|key|^i$"
    r"|barcode|^(?:unit|item|part|specimen|sample|device|test|run|subject|patient|case|record)"
    r"(?: (?:number|no|nr|num))?(?: \d+)?$|\w+ (?:number|no|nr)$",
    "serial": r"^(?:(?:unit|system|asset|specimen|subject|patient|vehicle|serial)s?"
    r"(?: (?:ids?|numbers?|nos?|nr))?|s ?ns?|ids?|vin|duts?)$",
    "setting": r"temp\w*|celsius|kelvin|fahrenheit|deg\w*|volt\w*|kv|mv|amps?|stress|strain|load"
    r"|force|torque|pressure|humidity|rh|speed|rpm|hz|dose|amplitude|mpa|ksi|psi|bar|kn|kg|mm|lbs?"
    r"|mass|length|width|thickness|diameter|cost|price|lot|batch|bench|station|position|slot"
    r"|channel|chamber|oven|rig|machine|site|plant|shift|operator|supplier|vendor|model|version"
    r"|sex|gender|treatment|trt|arm|^year$|percent|pct|probability|survival$|reliability"
    r"|firmware|software|revision",
    "note": r"notes?|remarks?|comments?|description",
}
_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]\W*$")
_remembered = functools.lru_cache(maxsize=4096)


@_remembered
def folded(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name[:200]).casefold())


def remark(name: str) -> str:
    """A name's closing remark, such as "(hours)", or ""."""
    match = _REMARK.search(name[:200])
    return match[0] if match else ""


def stem(name: str) -> str:
    """A folded name without its closing remark."""
    return folded(_REMARK.sub("", name[:200]))


@_remembered
def words(name: str) -> tuple[str, ...]:
    """The words and numbers in a name, in lower case: "NumFailed_2" has three."""
    text = unicodedata.normalize("NFKC", name[:200]).replace("#", " number ")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text.replace("%", " percent "))
    return tuple(re.findall(r"[^\W\d_]+|\d+", text.casefold()))


@_remembered
def role_of(name: str) -> tuple[str, int] | None:
    """The role that a name gives, and its rank: 0 for the role's own name, then 1 and 2."""
    for key in (folded(name), stem(name)):
        if match := _ANY_NAME.fullmatch(key):
            role, _, rank = str(match.lastgroup).rpartition("_")
            return role, int(rank)
    return None


def named_role(name: str) -> str | None:
    found = role_of(name)
    return found[0] if found else None


@_remembered
def about(name: str, *topics: str) -> bool:
    """Whether a name, with or without its closing remark, has the words of any of the topics."""
    forms = {" ".join(words(name)), " ".join(words(_REMARK.sub("", name[:200])))}
    return any(re.search(rf"\b(?:{_TOPICS[t]})\b", form) for t in topics for form in forms)


def is_time_name(name: str) -> bool:
    """Whether a column of this name may hold lifetimes."""
    if role := named_role(name):
        return role == "time"
    return about(name, "time") and not about(name, "other time", "date")


@_remembered
def unit_called(word: str) -> str | None:
    """The full name of the unit that a word such as "hrs" stands for."""
    word = word.strip().casefold().rstrip(".")
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, word)), None)


@_remembered
def unit_in(name: str) -> str | None:
    """The unit that a column's name states. With a number, as in "1000 h", it is another unit."""
    parts = words(name)
    scaled = any(re.fullmatch(r"10+|k|thousands?|millions?|hundreds?", part) for part in parts)
    scaled = scaled or bool(re.search(r"\b[x\u00d7]?1(?:[,. ]000|[eE][-+]?\d)", name[:200]))
    whole = [part for part in parts if len(part) > 1 or part in words(remark(name))]
    whole += parts[-1:] if name[-2:] in ("_h", "_d", "_s", " h", "/h") else ()
    units = set(map(unit_called, whole)) - {None}
    return units.pop() if len(units) == 1 and not scaled else None
