"""Fast inference for censored life tests, on JAX.

The public interface is ``__all__``. Names load on first use, so that importing jaxlife does not
import JAX. JAX's 64-bit mode is turned on for the process as soon as both are loaded.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxlife._base.precision import use_64_bits as _use_64_bits
from jaxlife._base.version import __version__ as __version__

_HOMES = {
    "Distribution": "_quantities.distribution",
    "Family": "_families.family",
    "InferenceWarning": "_base.errors",
    "InputError": "_base.errors",
    "Model": "_model.model",
    "NoMLEError": "_base.errors",
    "Plan": "_plans.plan",
    "Regression": "_model.regression",
    "Sample": "_sample.sample",
    "aalen_johansen": "_checks.nonparametric",
    "bootstrap": "_intervals.bootstrap",
    "compare": "_checks.compare",
    "demonstration_test": "_design.demonstration",
    "estimator": "_intervals.implicit",
    "evaluate_plan": "_design.evaluate",
    "fit": "_intervals.fit",
    "goodness_of_fit": "_checks.goodness_of_fit",
    "influence": "_intervals.implicit",
    "kaplan_meier": "_checks.nonparametric",
    "likelihood_ratio_test": "_checks.likelihood_ratio",
    "load_study": "_studies.study",
    "minimum_units": "_design.minimum_units",
    "optimal_plan": "_design.optimal",
    "posterior": "_bayes.posterior",
    "predict_failure_time": "_prediction.times",
    "predict_failures": "_prediction.counts",
    "read": "_io.read",
    "report": "_report.report",
    "sandwich": "_intervals.implicit",
    "simulate": "_simulation.simulate",
    "study": "_studies.study",
}
_MODULES = ("datasets", "families", "plans", "plots", "priors", "quantities", "stress")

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
    "aalen_johansen",
    "bootstrap",
    "compare",
    "datasets",
    "demonstration_test",
    "estimator",
    "evaluate_plan",
    "families",
    "fit",
    "goodness_of_fit",
    "influence",
    "kaplan_meier",
    "likelihood_ratio_test",
    "load_study",
    "minimum_units",
    "optimal_plan",
    "plans",
    "plots",
    "posterior",
    "predict_failure_time",
    "predict_failures",
    "priors",
    "quantities",
    "read",
    "report",
    "sandwich",
    "simulate",
    "stress",
    "study",
]

if TYPE_CHECKING:
    from jaxlife import datasets, families, plans, plots, priors, quantities, stress
    from jaxlife._base.errors import InferenceWarning, InputError, NoMLEError
    from jaxlife._bayes.posterior import posterior
    from jaxlife._checks.compare import compare
    from jaxlife._checks.goodness_of_fit import goodness_of_fit
    from jaxlife._checks.likelihood_ratio import likelihood_ratio_test
    from jaxlife._checks.nonparametric import aalen_johansen, kaplan_meier
    from jaxlife._design.demonstration import demonstration_test
    from jaxlife._design.evaluate import evaluate_plan
    from jaxlife._design.minimum_units import minimum_units
    from jaxlife._design.optimal import optimal_plan
    from jaxlife._families.family import Family
    from jaxlife._intervals.bootstrap import bootstrap
    from jaxlife._intervals.fit import fit
    from jaxlife._intervals.implicit import estimator, influence, sandwich
    from jaxlife._io.read import read
    from jaxlife._model.model import Model
    from jaxlife._model.regression import Regression
    from jaxlife._plans.plan import Plan
    from jaxlife._prediction.counts import predict_failures
    from jaxlife._prediction.times import predict_failure_time
    from jaxlife._quantities.distribution import Distribution
    from jaxlife._report.report import report
    from jaxlife._sample.sample import Sample
    from jaxlife._simulation.simulate import simulate
    from jaxlife._studies.study import load_study, study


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


_use_64_bits()
