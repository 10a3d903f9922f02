"""Priors as text, such as `gamma(2,0.5)` or `k[germ-free,other]=gamma(2,1)`. Never evaluated."""

import dataclasses
import re
from typing import Any

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._priors.densities import NAMES, Prior

_KINDS: dict[str, Any] = {name: kind for kind, name in NAMES.items()}
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?")
EVERY = "*"


def _within_limit(text: str) -> str:
    if len(text) > limits.TEXT:
        raise InputError(f"A prior's text is past the limit of {limits.TEXT:,} characters.")
    return text


def parse_prior(text: str) -> Prior:
    """One prior, with its numbers in order."""
    name, bracket, rest = (part.strip() for part in _within_limit(text).lower().partition("("))
    if name not in _KINDS:
        raise unknown("prior", name, _KINDS)
    fields = [field.name for field in dataclasses.fields(_KINDS[name])]
    inside = rest.removesuffix(")").strip()
    words = [word.strip() for word in inside.split(",", len(fields))] if inside else []
    closed = rest.endswith(")") or not bracket
    if not closed or len(words) != len(fields) or not all(map(_NUMBER.fullmatch, words)):
        form = f"{name}({','.join(fields)}) with a number in each place" if fields else name
        raise InputError(f"Cannot read the prior {quoted(text)}. Write {form}.")
    return _KINDS[name](*map(float, words))


def parse_rule(text: str) -> tuple[str, Prior]:
    """What a prior is for, and the prior. A label may hold an equals sign; a prior never does."""
    subject, equals, prior = _within_limit(text).rpartition("=")
    if equals and (not subject.strip() or prior.count(")") > prior.count("(")):
        raise InputError(
            f"Cannot read the prior {quoted(text)}. Write gamma(2,0.5) for every parameter, or "
            "c=gamma(2,0.5) for one, with the numbers in order and unnamed."
        )
    return subject.strip() or EVERY, parse_prior(prior)
