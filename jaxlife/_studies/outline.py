"""What a study is, in plain data: enough to read its replications without its model."""

from typing import Any, NamedTuple

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._base.labels import Label
from jaxlife._plans.text import parse_plan, plan_in_words


def json_numbers(values: np.ndarray) -> list:
    """Strict JSON has no NaN or infinity, so those are text. `np.array(x, float)` reads both."""
    if values.ndim > 1:
        return [json_numbers(row) for row in values]
    return [x if np.isfinite(x) else str(x) for x in values.tolist()]


class MethodOutline(NamedTuple):
    label: str
    points: tuple[str, ...]
    intervals: tuple[str, ...]
    quality: tuple[str, ...]


class CellOutline(NamedTuple):
    truth: int  # from 1
    plan: int
    labels: list[Label]
    true: np.ndarray  # (K,), NaN where the generating model has no such number
    methods: list[MethodOutline]

    @property
    def name(self) -> str:
        return f"truth{self.truth}-plan{self.plan}"

    def numbers(self) -> int:
        """How many numbers one replication leaves."""
        each = (len(m.points) + 2 * len(m.intervals) for m in self.methods)
        return sum(count * len(self.labels) + 3 for count in each)

    def to_json(self) -> dict[str, Any]:
        return {
            "truth": self.truth,
            "plan": self.plan,
            "labels": self.labels,
            "true": json_numbers(self.true),
            "methods": [method._asdict() for method in self.methods],
        }

    @classmethod
    def from_json(cls, cell: dict[str, Any]) -> "CellOutline":
        labels = [Label(*label) for label in cell["labels"]]
        methods = [
            MethodOutline(str(m["label"]), *(tuple(m[name]) for name in MethodOutline._fields[1:]))
            for m in cell["methods"]
        ]
        true = np.array(cell["true"], float).reshape(len(labels))
        return cls(int(cell["truth"]), int(cell["plan"]), labels, true, methods)


class Description(NamedTuple):
    """In words for a reader. Unlike the specification, it may be reworded from one release on."""

    model: str
    true_model: str
    truths: list[str]


class Outline(NamedTuple):
    specification: dict[str, Any]  # as JSON; two runs are of the same study if these are equal
    cells: list[CellOutline]
    description: Description

    def plans_in_words(self) -> list[str]:
        def said(text: str) -> str:
            try:
                return plan_in_words(parse_plan(text))
            except InputError:  # a composed plan, which is in words already
                return plan_in_words(text)

        return [said(entry["plan"]) for entry in self.specification["plans"]]

    def short_labels(self) -> dict[Label, str]:
        """Without a line or a cause that is the only one in the study."""
        labels = dict.fromkeys(label for cell in self.cells for label in cell.labels)
        kept = [len({label[i] for label in labels} - {None}) > 1 for i in (1, 2)]
        short = {x: Label(x.name, *(x[i + 1] if kept[i] else None for i in (0, 1))) for x in labels}
        distinct = len(set(short.values())) == len(labels)
        return {label: str(short[label] if distinct else label) for label in labels}

    def side(self, truth: int, label: str) -> str:
        """The side of a method's intervals under a truth."""
        for method in self.specification["methods"]:
            if method["label"] == label and truth in method["truth"]:
                return method.get("cells", [method])[0].get("side", "both")
        return "both"
