"""What one plan is expected to tell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import warn
from jaxlife._design.evaluator import Evaluator, Share, jackknife_error
from jaxlife._design.precision import Precision, information_of, invert
from jaxlife._intervals.results import tidy, without_code
from jaxlife._model.base import AbstractModel
from jaxlife._model.layout import Params
from jaxlife._numerics.random import Key
from jaxlife._plans.plan import Plan, as_plan
from jaxlife._quantities.target import Of

OFTEN = 0.05  # the share of tests without an MLE that earns a warning
WILD_DURATION = (
    "A few very long tests dominate the simulated duration, so its mean and error are unreliable; "
    "the true mean may be infinite. Give the plan a time limit."
)


def mle_note(share: Share | None) -> str:
    """What the simulated fits showed; a warning too, if the plan often has no MLE."""
    if share is None:
        return "Not checked: how often the plan gives no MLE."
    text = f"{share.value:.1%} of {share.tests:,} simulated tests give no MLE"
    text += f" (Monte Carlo error {share.mc_se:.1%})." if share.value else "."
    if share.value >= OFTEN:
        text += (
            " Large-sample figures mislead for this plan: let it see more failures, or judge it "
            "with jl.study."
        )
        warn(text)
    return text


class PlanEvaluation(Result):
    """The large-sample precision of a plan, and what running it takes.

    Attributes:
        plan: The plan.
        method: "quadrature" or "simulation".
        information: The expected Fisher information about the free parameters, on their natural
            scale and in the order of `Fit.covariance`.
        covariance: Its inverse; NaN if it has none.
        se: The standard errors, shaped as `fit.params`; for quantities, an array in the order of
            the table. They are infinite if the information is singular.
        duration: The expected time until the test stops or no unit is left. It may be infinite.
        failures: The expected number of failures.
        no_mle: The share of simulated tests that give no MLE, or None if that was not checked.
        mc_se: The Monte Carlo errors of "information", "se", "duration", "failures" and "no_mle".
            Those of a figure found by quadrature are 0.
    """

    def __init__(
        self, evaluator: Evaluator, precision: Precision, plan: Plan, check_mle: bool
    ) -> None:
        figures, target, layout = evaluator.figures(plan), precision.target, evaluator.layout
        self.plan, self.method = plan, "simulation" if figures.simulated else "quadrature"
        self._target, self._replications = without_code(target), evaluator.replications

        slopes = np.exp(layout.log_slopes(evaluator.thetas[0]))
        unconstrained = information_of(figures.values[:, 0], layout.size)
        self.covariance = invert(unconstrained[..., 0])[0] * slopes * slopes[:, None]
        found = {
            "information": np.moveaxis(unconstrained, -1, 0) / slopes / slopes[:, None],
            "se": precision.se(figures.values)[:, 0],
            "failures": figures.values[:, 0, -2],
            "duration": figures.values[:, 0, -1],
        }
        errors = {
            name: jackknife_error(x) if figures.simulated else np.zeros(x.shape[1:])[()]
            for name, x in found.items()
        }
        self.information, self.se = found["information"][0], target.shaped(found["se"][0], 0.0)
        self.failures, self.duration = float(found["failures"][0]), float(found["duration"][0])
        self._values = {"value": target.natural(precision.linked[0]), "se": found["se"][0]}
        if figures.simulated:
            self._values["mc_se"] = errors["se"]

        self._remarks = [WILD_DURATION] if figures.wild_duration else []
        if np.isnan(self.covariance).any():
            self._remarks.append(
                "The expected information is singular: this plan cannot tell all the parameters "
                "apart. Let it see more failures or more values of a covariate, or fix a "
                f"parameter. {layout.origin_advice(evaluator.columns)}".strip()
            )
        for remark in self._remarks:
            warn(remark)
        share = evaluator.no_mle(plan) if check_mle else None
        self._remarks.append(mle_note(share))
        self.no_mle = None if share is None else share.value
        self.mc_se: dict[str, Any] = {
            **errors,
            "se": target.shaped(errors["se"], 0.0),
            "no_mle": None if share is None else share.mc_se,
        }

    def _title(self) -> str:
        tests = f" of {self._replications:,} tests" if self.method == "simulation" else ""
        return f"Expected standard errors, by {self.method}{tests}"

    def _columns(self) -> Columns:
        return tidy(self._target, self._values)

    def _notes(self) -> list[str]:
        def figure(name: str) -> str:
            error = f" (Monte Carlo error {self.mc_se[name]:.2g})" if self.mc_se[name] > 0 else ""
            return f"{name} {getattr(self, name):.6g}{error}"

        expected = f"Expected {figure('duration')}, {figure('failures')}."
        return [f"Plan: {self.plan}", expected, *self._remarks]


def evaluate_plan(
    model: AbstractModel,
    truth: Params,
    plan: Plan,
    *,
    of: Of = None,
    causes: int | Sequence[str] | None = None,
    covariates: Mapping[str, Any] | None = None,
    method: str = "auto",
    replications: int = 2000,
    key: Key = 0,
    check_mle: bool = True,
) -> PlanEvaluation:
    """The expected information of a plan, its standard errors, its duration and its failures.

    Args:
        model: The model.
        truth: The values of its parameters to plan for, as `jl.simulate` takes them.
        plan: Any plan, named or composed.
        of: Quantities from `jl.quantities` to give standard errors for, instead of the parameters.
        causes: The number of causes, or their labels; by default, as many as `truth` implies.
        covariates: For a model that needs them, each column's name with one value for each line,
            or one for each unit, line after line.
        method: "auto" takes "quadrature" where it applies, and otherwise "simulation".
        replications: The number of tests to simulate.
        key: An integer or a JAX key. Plans evaluated with one key share their random numbers.
        check_mle: Fit simulated tests, and warn if 5% or more give no MLE.

    Examples:
        >>> model, truth = jl.Model("weibull"), {"shape": 2, "scale": 1}
        >>> precision = jl.evaluate_plan(model, truth, jl.plans.type_ii(20, 15))
        >>> precision.table().se.round(3).tolist()
        [0.444, 0.129]
    """
    evaluator = Evaluator(
        model,
        [truth],
        np.ones(1),
        as_plan(plan).units,
        causes=causes,
        covariates=covariates,
        method=method,
        replications=replications,
        key=key,
    )
    return PlanEvaluation(evaluator, Precision(evaluator, of), plan, check_mle)
