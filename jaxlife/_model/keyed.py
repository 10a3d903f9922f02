"""Values that are given by the labels of lines and causes, rather than by position.

`{"shape": {"wear": 4}}`, `{"wear": {"shape": 4}}` and `{"shape[wear]": 4}` all say the same.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.labels import Label, Labels, as_label, position
from jaxlife._model.model_layout import AXES, ModelLayout, as_array

_ELEMENT = re.compile(r"(.+?)\[(.+)\]")


def every_key(values: Any, depth: int = 3) -> Iterator[str]:
    """Whatever may be the name of a parameter."""
    for key, inner in values.items() if isinstance(values, Mapping) and depth else ():
        yield from (str(key), str(key).partition("[")[0], *every_key(inner, depth - 1))


def _paths(values: Mapping, names: Mapping, above: tuple = ()) -> Iterator[tuple[tuple, Any]]:
    for key, inner in values.items():
        path = (*above, as_label(key))
        if not above and key not in names and (match := _ELEMENT.fullmatch(path[0])):
            path = (match[1], *(label.strip() for label in match[2].split(",")))
        if isinstance(inner, Mapping) and inner and len(path) < 3:
            yield from _paths(inner, names, path)
        else:
            yield path, inner


def split(
    values: Any, by: Mapping[str, str], count: int, lines: Labels, causes: Labels
) -> tuple[dict[str, Any], dict[Label, float]]:
    """The values by position, and those by label, for `count` lines and the labels known so far."""
    if not isinstance(values, Mapping):
        raise InputError(
            f"truth must be a dict such as {{'rate': 2}}, or a fit, not {quoted(values)}."
        )

    def is_line(name: str, label: str) -> bool:
        if (label in lines) != (label in causes):
            return label in lines
        return by[name] == "line" or (by[name] != "cause" and count > 1)

    plain, keyed = {}, {}
    for path, value in _paths(values, by):
        name = next((key for key in path if key in by), None)
        if name is None or len(path) > 3:
            strange = (key for key in path if key not in (*lines, *causes))
            raise unknown("parameter", next(strange, path[0]), by)
        (labels := list(path)).remove(name)
        if not labels:
            plain[name] = value
            continue
        if len(labels) == 1 and not is_line(name, labels[0]):
            labels.insert(0, None)
        if (label := Label(name, *labels)) in keyed:
            raise InputError(f"The truth gives {label} twice. Give it once.")
        keyed[label] = checks.number(f"The true {label}", value)
    for name in plain.keys() & {label.name for label in keyed}:
        raise InputError(f"The truth gives {name} both with labels and without. Choose one way.")
    return plain, keyed


def arrays(layout: ModelLayout, keyed: Mapping[Label, float]) -> dict[str, np.ndarray]:
    """The values in the layout's order and shapes, with NaN where none is given."""
    given: dict[str, dict[tuple[int, ...], float]] = {}
    for label, value in keyed.items():
        if (name := label.name) not in layout.by:
            raise unknown("parameter", name, layout.by)
        axes = ("line", label.line, layout.lines), ("cause", label.cause, layout.causes)
        lines, causes = (range(len(x)) if y is None else [position(k, y, x)] for k, y, x in axes)
        for at in (layout.element(name, (line, cause))[1] for line in lines for cause in causes):
            if value not in [given.setdefault(name, {}).setdefault(at, value)]:  # NaN is itself
                raise InputError(
                    f"The truth has several values of {layout.label((name, at))}, which varies by "
                    f"{layout.by[name]!r} in the model. Give it one, or change by=."
                )
    found = {name: np.full(layout.shape(name), np.nan) for name in given}
    for name, values in given.items():
        for at, value in values.items():
            found[name][at] = value
    return found


def other_order(written: Any, labels: Labels) -> list[str] | None:
    """The keys of a dict, at any depth, that has just these labels but in another order."""
    if isinstance(written, Mapping):
        keys = list(map(as_label, written))
        if {*keys} == {*labels} and keys != list(labels):
            return keys
        written = list(written.values())
    inner = (other_order(x, labels) for x in written) if isinstance(written, list) else ()
    return next(filter(None, inner), None)


def varies(layout: ModelLayout, values: Mapping[str, Any], axis: int, gaps: bool = False) -> bool:
    """Whether the order of lines (0) or of causes (1) matters to some array.

    With `gaps`, NaN is a value like any other.
    """
    for name, value in values.items():
        array, shape = as_array(name, value), layout.shape(name)
        if AXES[layout.by[name]][axis] and array.size == np.prod(shape):
            array = np.moveaxis(array.reshape(shape), -axis, 0)
            differs = np.fmax.reduce(array) > np.fmin.reduce(array)
            if differs.any() or (gaps and np.diff(np.isnan(array), axis=0).any()):
                return True
    return False
