"""Fast inference for censored life tests, on JAX.

The public interface is ``__all__``. Names load on first use, so that importing jaxlife does not
import JAX. JAX's 64-bit mode is turned on for the process as soon as both are loaded.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Distribution": "_model.distribution",
    "Family": "_families.family",
    "InferenceWarning": "_base.errors",
    "InputError": "_base.errors",
    "Model": "_model.model",
    "NoMLEError": "_base.errors",
    "Plan": "_plans.plan",
    "Regression": "_model.regression",
    "Sample": "_sample.sample",
    "bootstrap": "_inference.bootstrap",
    "fit": "_inference.fit",
    "read": "_io.read",
    "simulate": "_model.simulate",
}
_MODULES = ("datasets", "families", "plans", "quantities")

__all__ = [
    "Distribution",
    "Family",
    "InferenceWarning",
    "InputError",
    "Model",
    "NoMLEError",
    "Plan",
    "Regression",
    "Sample",
    "bootstrap",
    "datasets",
    "families",
    "fit",
    "plans",
    "quantities",
    "read",
    "simulate",
]

if TYPE_CHECKING:
    from jaxlife import datasets, families, plans, quantities
    from jaxlife._base.errors import InferenceWarning, InputError, NoMLEError
    from jaxlife._families.family import Family
    from jaxlife._inference.bootstrap import bootstrap
    from jaxlife._inference.fit import fit
    from jaxlife._io.read import read
    from jaxlife._model.distribution import Distribution
    from jaxlife._model.model import Model
    from jaxlife._model.regression import Regression
    from jaxlife._model.simulate import simulate
    from jaxlife._plans.plan import Plan
    from jaxlife._sample.sample import Sample


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxlife' has no attribute {name!r}")
    importlib.import_module("jaxlife._numerics")  # turns on 64-bit mode
    if name in _MODULES:
        return importlib.import_module(f"jaxlife.{name}")
    value = globals()[name] = getattr(importlib.import_module(f"jaxlife.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if "jax" in sys.modules:
    importlib.import_module("jaxlife._numerics")
