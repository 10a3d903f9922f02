"""The plain sentences with which a study's report opens."""

import collections
import math
from collections.abc import Iterator

from jaxlife._base.display import in_words
from jaxlife._studies.findings import Findings
from jaxlife._studies.summary import Row

_MOST = 8


def _figures(study: Findings, measure: str) -> list[Row]:
    return [row for row in study.rows if row.measure == measure and math.isfinite(row.value)]


def _cases(cases: list) -> str:
    return f"{len(cases):,} case{'s' * (len(cases) > 1)}"


def _least_error(study: Findings) -> Iterator[str]:
    cases: dict[tuple, list[Row]] = {}
    for row in _figures(study, "mse"):
        cases.setdefault((row.truth, row.plan, row.label), []).append(row)
    ranked = [sorted(rows, key=lambda row: row.value) for rows in cases.values() if rows[1:]]
    if not ranked:
        return
    wins = collections.Counter(rows[0].estimator_name for rows in ranked).most_common()
    parts = [f"{name} in {count:,}" for name, count in wins]
    yield f"Of {_cases(ranked)}, the least mean squared error is that of {in_words(parts)}."
    if close := sum(b.value - a.value <= 2 * math.hypot(a.mc_se, b.mc_se) for a, b, *_ in ranked):
        yield (
            f"In {close:,} of those cases the next best is within two Monte Carlo errors, so the "
            "order may be chance."
        )
    if any(row.used < row.replications for rows in ranked for row in rows):
        yield "Each estimator is judged only on the samples in which it gave an estimate."


def _coverage(study: Findings) -> Iterator[str]:
    intervals: dict[str, list[Row]] = {}
    for row in _figures(study, "coverage"):
        intervals.setdefault(row.estimator_name, []).append(row)
    level = study.outline.specification["level"]
    for name, rows in list(intervals.items())[:_MOST]:
        shares = sorted(row.value for row in rows)
        span = " to ".join(dict.fromkeys(f"{x:.1%}" for x in (shares[0], shares[-1])))
        short = sum(row.value < level - 2 * row.mc_se for row in rows)
        sides = {study.outline.side(row.truth, row.method) for row in rows}
        kind = "intervals" if "both" in sides else "one-sided bounds"
        whole = all(row.used == row.replications for row in rows)
        samples = "samples" if whole else "the samples that gave one"
        yield (
            f"The {100 * level:g}% {kind} of {name} held the true value in {span} of {samples}. "
            f"In {short:,} of {_cases(rows)}, they fell short of {100 * level:g}% by more than two "
            "Monte Carlo errors."
        )
    if len(intervals) > _MOST:
        yield f"The tables give {len(intervals) - _MOST:,} more kinds of interval."


def study_findings(study: Findings) -> Iterator[str]:
    count = len(study.outline.cells)
    where = f"each of {count:,} cells" if count > 1 else "one cell"
    yield (
        f"The study simulated {study.replications:,} life tests in {where}. A cell is one truth "
        "under one plan, and a case is one parameter or quantity in one cell."
    )
    yield from _least_error(study)
    yield from _coverage(study)
