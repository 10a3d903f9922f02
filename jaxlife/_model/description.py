"""A model in words and formulas, for readers who do not know jaxlife."""

import itertools
import math
import re
import string
from collections.abc import Iterable, Iterator

from jaxlife._base.display import in_words
from jaxlife._base.labels import Label
from jaxlife._families import combine
from jaxlife._families.builtin import BuiltIn
from jaxlife._families.combined import Combined
from jaxlife._families.family import Family
from jaxlife._model.covariates import Term
from jaxlife._model.layout import Layout
from jaxlife._model.model_layout import AXES, ModelLayout, slope_name
from jaxlife._numerics.transforms import REAL, UNIT, Range

_SPELLED = {
    "burr12": "Burr XII",
    "burr12_scaled": "scaled Burr XII",
    "weibull_rate": "Weibull",
    "loglogistic": "log-logistic",
    "birnbaum_saunders": "Birnbaum-Saunders",
}
_SURNAMES = "chen|gaussian|gompertz|kumaraswamy|lindley|lomax|pareto|rayleigh|weibull"
_TRANSFORMED = {"log": "log({})", "inverse": "1 / {}", "arrhenius": "11605 / ({} + 273.15)"}


def family_name(family: Family) -> str:
    if isinstance(family, Combined):
        return f"{' and '.join(map(family_name, family.parts))} {family.kind.word}"
    if not isinstance(family, BuiltIn):
        return family.name
    words = _SPELLED.get(family.name, family.name.replace("_", " "))
    return re.sub(_SURNAMES, lambda match: match[0].capitalize(), words)


def model_name(layout: Layout) -> str:
    families = itertools.chain(*layout.families)
    return in_words(list(dict.fromkeys(family_name(x.source) for x in families)))


def _definition(family: Family) -> str:
    """The first sentence of a family's docstring is its formula."""
    if isinstance(family, Combined):
        formula = re.search(r"S\(t\) = .*(?=\.)", getattr(combine, family.kind.word).__doc__ or "")
        names = ["S0"] if len(family.parts) == 1 else ["S1", "S2"]
        parts = (
            f"{name} is of the {family_name(part)} distribution ({_definition(part)})"
            for name, part in zip(names, family.parts, strict=True)
        )
        return f"{formula[0] if formula else family.name}, where {' and '.join(parts)}"
    first = re.split(r"\.\s|\.$|\n\n", (vars(type(family)).get("__doc__") or "").strip())[0]
    own = f"a formula written for this analysis, in {in_words(list(family.parameters))}"
    return " ".join(first.split()) or own


def short_label(label: Label, layout: Layout) -> Label:
    """Without a line or a cause that is the only one."""
    line = label.line if len(layout.lines) > 1 else None
    return Label(label.name, line, label.cause if len(layout.causes) > 1 else None)


def values_text(layout: Layout, values: Iterable[float]) -> str:
    pairs = zip(layout.labels, values, strict=True)
    return ", ".join(f"{short_label(label, layout)} = {x:.6g}" for label, x in pairs)


def _families(layout: Layout) -> Iterator[str]:
    several, places = len(layout.causes) > 1, dict[Family, list[tuple[int, int]]]()
    if several:
        yield "The causes of failure act independently, and the first to strike ends a unit's life."
    for line, cause in itertools.product(range(len(layout.lines)), range(len(layout.causes))):
        places.setdefault(layout.families[line][cause].source, []).append((line, cause))
    for family, risks in places.items():
        subject = "Life under each cause" if several else "Life"
        if len(places) > 1:
            labels = (Label("", layout.lines[i], layout.causes[j]) for i, j in risks)
            names = [" and ".join(filter(None, short_label(x, layout))) for x in labels]
            subject = f"For {in_words(names)}, life"
        yield f"{subject} follows the {family_name(family)} distribution: {_definition(family)}."
    formulas = " ".join(map(_definition, places))
    if re.search(r"\bT\b", formulas):
        yield "Here T is a unit's life."
    if "S(t)" in formulas:
        yield "S(t) is the chance of living past the time t."


def _sharing(layout: ModelLayout) -> Iterator[str]:
    kinds = [("line", len(layout.lines) > 1), ("cause", len(layout.causes) > 1)]
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for name, _ in layout.elements):
        own = zip(kinds, AXES[layout.by[name]], strict=True)
        varies = " and ".join(kind for (kind, several), by in own if several and by)
        groups.setdefault(varies, []).append(name)
    for varies, names in groups.items() if any(several for _, several in kinds) else ():
        where = f"each {varies}" if varies else "all units"
        yield f"There is one value of {in_words(names)} for {where}."
    held = [f"{short_label(layout.label(e), layout)} = {x:.6g}" for e, x in layout.fixed.items()]
    if held:
        yield f"The model assumes that {in_words(held)}."


def _term(term: Term) -> str:
    if term.level:
        return f"(1 if {term.column} is {term.level[1]}, else 0)"
    return _TRANSFORMED.get(term.transform or "", "{}").format(term.column)


def _link(kind: Range) -> str:
    """`Range.unconstrain`, as a formula."""
    if kind == REAL:
        return "{}"
    if kind.lower == -math.inf:
        return f"-log({kind.upper:g} - {{}})"
    above = f"{{}} {'-' if kind.lower > 0 else '+'} {abs(kind.lower):g}" if kind.lower else "{}"
    if kind.upper == math.inf:
        return f"log({above})"
    above = f"({above})" if kind.lower else above
    return "logit({})" if kind == UNIT else f"logit({above} / {kind.upper - kind.lower:g})"


def _relations(layout: ModelLayout) -> Iterator[str]:
    ranges = {
        n: x for family in itertools.chain(*layout.families) for n, x in family.ranges.items()
    }
    taken = {*ranges, *(term.column for terms in layout.terms.values() for term in terms)}
    letters = (
        pair
        for pair in ("ab", "uv", "AB")
        if not any(x.rstrip(string.digits) in set(pair) for x in taken)
    )
    a, slope = tuple(next(letters, "UV"))
    for name, terms in filter(lambda item: item[1], layout.terms.items()):
        link = _link(ranges[name])
        slopes = [f"{slope}{i}" for i in range(1, len(terms) + 1)] if terms[1:] else [slope]
        pairs = list(zip(slopes, terms, strict=True))
        formula = " + ".join([link.format(a), *(f"{b} * {_term(term)}" for b, term in pairs)])
        called = [f'"{name}" is {a}', *(f'"{slope_name(name, x)}" is {b}' for b, x in pairs)]
        yield (
            f"The parameter {name} depends on the conditions of the test: {link.format(name)} = "
            f"{formula}. In the tables, {in_words(called)}."
        )


def describe(layout: Layout, changing_stress: bool) -> list[str]:
    """Plain sentences."""
    sentences = list(_families(layout))
    if not isinstance(layout, ModelLayout):
        return [*sentences, "Its parameters come from a function written for this analysis."]
    sentences += [*_sharing(layout), *_relations(layout)]
    if changing_stress:
        sentences.append(
            "When the stress changes, a unit keeps its age, and takes the failure rate of the new "
            "stress (a tampered failure rate)."
            if layout.tampered
            else "When the stress changes, a unit goes on from the age at which the new stress "
            "would have made the same share fail (cumulative exposure)."
        )
    return sentences
