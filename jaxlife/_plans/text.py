"""Plans from text such as `progressive_ii removals=2,2,0*11 group_size=4`, and back."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.wrapper import unwrap
from jaxlife._plans.named import NAMED
from jaxlife._plans.plan import Plan, Units, as_units, separate
from jaxlife._plans.removals import removals_text

_EXAMPLE = "Write a plan's name and then name=value pairs: 'type_i units=99,82 time=0.5'."


def named_plan(name: Any, arguments: Mapping[str, Any], units: Units | None = None) -> Plan:
    """The plan of this name, with `units` for the units if the arguments give none."""
    name = checks.choice("plan", name, NAMED)
    given = {**({} if units is None else {"units": units}), **arguments}
    accepted = inspect.signature(NAMED[name]).parameters
    for key in given:
        if key not in accepted:
            raise unknown(f"argument of {name}", key, accepted)
    missing = [key for key, p in accepted.items() if p.default is p.empty and key not in given]
    if "shares" in accepted and not {"removals", "shares", "probabilities"} & set(given):
        missing.append("removals")
    if missing:
        raise InputError(f"The plan {name} needs {' and '.join(missing)}.")
    return NAMED[name](**given)


def split_plan(text: str) -> tuple[str, dict[str, Any]]:
    """A plan's name and arguments. The text is parsed, never evaluated."""
    if len(text) > limits.TEXT:
        raise InputError(f"The plan is longer than the limit of {limits.TEXT:,} characters.")
    pieces = text.split("=")
    words = [re.split(r"\s(?=\S*$)", " ".join(piece.split())) for piece in pieces[:-1]]
    if any(len(pair) != 2 for pair in words):
        raise InputError(f"Cannot read the plan {quoted(text)}. {_EXAMPLE}")
    name, *values = [pair[0] for pair in words] + [pieces[-1].strip()]
    arguments: dict[str, Any] = {}
    for (_, key), value in zip(words, values, strict=True):
        if key in arguments:
            raise InputError(f"The plan gives {quoted(key)} twice. Give it once.")
        arguments[key] = value if key in ("removals", "family") else _numbers(key, value)
    return name, arguments


def _numbers(key: str, text: str) -> float | int | list[float | int]:
    body = text[1:-1] if text[:1] + text[-1:] in ("()", "[]") else text
    try:
        values = [float(item) for item in body.split(",")]
    except ValueError:
        raise InputError(f"Cannot read {quoted(text)} as the plan's {key}. {_EXAMPLE}") from None
    plain = [int(value) if value.is_integer() and value < 1e15 else value for value in values]
    return plain[0] if len(plain) == 1 and key != "times" else plain


def parse_plan(text: str, units: Units | None = None) -> Plan:
    """Separate plans, one a line, stand between semicolons."""
    pieces = [piece.strip() for piece in text.split(";", limits.SEPARATE_PLANS)]
    if len(pieces) == 1:
        return named_plan(*split_plan(text), units)
    each: Any = [None] * len(pieces) if units is None else as_units(units)
    if len(each) != len(pieces):
        raise InputError(
            f"There are {len(pieces)} separate plans, but the data have {len(each)} line(s). Give "
            "one plan for each line, with semicolons between them."
        )
    return separate(*map(parse_plan, pieces, each))


def plan_text(plan: Plan) -> str:
    """A named plan as `parse_plan` reads it; a composed one in words."""
    if plan.parts and all(map(unwrap, plan.parts)):
        return "; ".join(map(plan_text, plan.parts))
    if (named := unwrap(plan)) is None:
        return str(plan)
    name, arguments = named

    def written(key: str, value: Any) -> str:
        if key == "removals":
            return removals_text(value) or "()"
        return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)

    return " ".join([name, *(f"{key}={written(key, value)}" for key, value in arguments.items())])


def plan_in_words(plan: Plan | str) -> str:
    """For a reader who knows neither the name that jaxlife has for it, nor its short form 1*5."""
    text = re.sub(r",(?=\d+\*\d)", ", then ", re.sub(r"^\w+: ", "", str(plan)))
    text = re.sub(r"(\*\d+),(?=\d)", r"\1, then ", text)
    return re.sub(r"(\d+)\*(\d+)", r"\1 (\2 times)", text)
