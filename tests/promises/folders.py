"""What a study's folder holds: the form of its files, and its numbers as plain arrays."""

import csv
import json

import numpy as np

import jaxlife as jl
from tests.promises import describe

_ATTRIBUTES = ("model", "truths", "plans", "replications", "level", "seed", "versions")


def facts(folder):
    """Its files, the keys of study.json and the columns of the CSV files."""
    found = {path.name: {} for path in folder.iterdir() if path.suffix != ".lock"}
    for path in folder.glob("*.csv"):
        with open(path, encoding="utf-8", newline="") as file:
            found[path.name] = {"columns": next(csv.reader(file))}
    return found | describe.keys("study.json", json.loads((folder / "study.json").read_bytes()))


def arrays(folder):
    """All that `jl.load_study` gives, under names such as "estimates.lower"."""
    study = jl.load_study(folder)
    found = {name: np.array(json.dumps(getattr(study, name))) for name in _ATTRIBUTES}
    for table in ("table", "diagnostics", "estimates"):
        for name, column in getattr(study, table)().items():
            numeric = column.dtype.kind in "iuf"
            values = column.to_numpy() if numeric else np.array(column.fillna("").tolist(), str)
            found[f"{table}.{name}"] = values
    return found
