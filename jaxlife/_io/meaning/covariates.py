"""The covariates' columns: numbers, or the levels of a factor."""

import re

import numpy as np

from jaxlife._base.errors import InputError, quoted
from jaxlife._base.factors import Factors
from jaxlife._io.advice import option
from jaxlife._io.cells.labels import distinct, read_levels
from jaxlife._io.cells.numbers import is_number, read_numbers
from jaxlife._io.cells.text import label_text
from jaxlife._io.reading import Reading

_AMOUNT = re.compile(r"[^\w=#]{0,3}\d")  # how 85C, $3, <5, 1/2 and a mistyped 2O begin


def _stored(reading: Reading) -> dict[str, str]:
    return reading.table.origin.get("reference", {})


def is_factor(reading: Reading, name: str) -> bool:
    """Words among numbers are more likely slips than levels, unless a reference is given."""
    if name in reading.options.reference or name in _stored(reading):
        return True
    held = reading.holds(reading.covariates[name])
    numeric = held.cells.dtype.kind in "iufmM" or held.numbers is not None
    if numeric or any(map(is_number, held.texts)) or held.dates:
        return False
    return bool(held.filled.any()) or "none" in held.keys


def _numbers(reading: Reading, name: str, decimal: str) -> np.ndarray:
    column = reading.covariates[name]
    try:
        values = read_numbers(reading.table, column, decimal)
    except InputError as error:
        give = option(reference={name: "LEVEL"})
        raise InputError(f"{error} If the column holds a factor's levels, give {give}.") from None
    problem = "a finite number is needed. Give the covariate's value in every row."
    reading.table.refuse(column, ~np.isfinite(values), problem)
    if reading.name(column) in reading.table.categorical:
        level = label_text(reading.table.columns[column][values.argmin()])
        reading.table.doubts.append(
            f"The covariate {quoted(name)} is categorical, but holds numbers, so it was read as "
            f"numbers, with one slope. If it is a factor, give {option(reference={name: level})}. "
            "If one slope is meant, convert the column to floats."
        )
    return values + 0.0


def _question_amounts(reading: Reading, name: str, levels: tuple[str, ...]) -> None:
    amounts = [level for level in levels if _AMOUNT.match(level)]
    if 2 * len(amounts) > len(levels):
        reading.table.doubts.append(
            f"The covariate {quoted(name)} was read as a factor, since {quoted(amounts[0])} is not "
            "a plain number. For one slope in its values, write them as plain numbers, with any "
            f"unit in the column's name. If it is a factor, give "
            f"{option(reference={name: levels[0]})}."
        )


def read_covariates(
    reading: Reading, decimal: str, real: np.ndarray, declaring: int
) -> tuple[dict[str, np.ndarray], Factors]:
    """The first `declaring` rows only set the order of labels, as `Sample.to_csv` writes them."""
    table, columns, factors = reading.table, {}, {}
    for name, column in reading.covariates.items():
        if not is_factor(reading, name):
            columns[name] = _numbers(reading, name, decimal)
            continue
        own = _stored(reading).get(name)
        if own is None and declaring:
            codes, texts = distinct(table, column)
            own = texts[codes[0]]
        reference = reading.options.reference.get(name)
        columns[name], factors[name] = read_levels(table, column, real, reference, own)
        if reference is None and name not in _stored(reading):
            _question_amounts(reading, name, factors[name])
    return columns, factors
