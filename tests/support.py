"""Reference values and samples that several test files use."""

import functools
import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxlife as jl

ROOT = Path(__file__).parent.parent
DATA = Path(jl.__file__).parent / "datasets"


@functools.cache
def reference(name):
    """Expected values that were computed without JAX."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def published(name):
    """Other people's data, which this project may not redistribute."""
    path = ROOT.parent / "shared" / "published" / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data that is not distributed with jaxlife")
    return path


def one(value):
    return float(np.ravel(value)[0])


def with_warnings(work):
    """Its result, and the text of each `InferenceWarning`."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = work()
    return result, [str(x.message) for x in caught if x.category is jl.InferenceWarning]


def plan_from(spec):
    return getattr(jl.plans, spec["plan"])(**{k: v for k, v in spec.items() if k != "plan"})


@functools.cache
def example(name):
    """The model and sample of one paper's worked analysis."""
    spec = reference("examples")[name]
    plan, unit = plan_from(spec["plan"]), spec.get("time_unit", 1)
    model = jl.Model(spec["family"], by=spec.get("by"))
    if spec["plan"]["plan"] == "progressive_ii":
        return model, jl.read(DATA / spec["data"], time_unit=unit, plan=plan)
    return model, plan.censor(jl.read(DATA / spec["data"], time_unit=unit))


@functools.cache
def example_fit(name):
    return jl.fit(*example(name))
