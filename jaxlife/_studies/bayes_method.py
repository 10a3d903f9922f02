"""Bayes estimates and credible intervals under one prior."""

import copy
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._bayes.batch import DRAWS, Request, summarise
from jaxlife._bayes.credible import METHODS
from jaxlife._bayes.losses import check_constant
from jaxlife._bayes.run import Sampling, check_draws, choose_sampler
from jaxlife._intervals.confidence import SIDES
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import transforms
from jaxlife._plans.rules import sees_intervals
from jaxlife._priors.bind import BoundPrior, StaticPrior, bind
from jaxlife._priors.densities import LogDensity
from jaxlife._runtime import batches
from jaxlife._studies.cell import Cell, Method, Outcome, Replications, Status
from jaxlife._studies.entries import choices, listed
from jaxlife._studies.sided import Sided


def _constants(name: str, values: Any) -> tuple[float, ...]:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    given = listed(name, values) if values not in ((), []) else []
    return tuple(dict.fromkeys(float(check_constant(name, value)) for value in given))


class Bayes(Sided):
    quality = ("ess", "doubtful_linex")
    bound: BoundPrior

    def __init__(
        self,
        prior: Any,
        label: str = "bayes",
        linex: Any = (),
        entropy: Any = (),
        intervals: Any = METHODS,
        sampler: str | None = None,
        draws: Any = DRAWS,
        side: str = "both",
    ) -> None:
        self.side = checks.choice("side", side, SIDES)
        self.prior, self.label, self.sampler, self.draws = prior, label, sampler, check_draws(draws)
        self.linex, self.entropy = _constants("linex", linex), _constants("entropy", entropy)
        self.intervals = choices("credible interval", intervals, METHODS)
        losses = (("linex", self.linex), ("entropy", self.entropy))
        named = (f"{name}({x:.15g})" for name, constants in losses for x in constants)
        self.points = ("mean", "median", *named)

    def for_cell(self, cell: Cell) -> Method:
        self.confidence(cell)
        method, coupled = copy.copy(self), sees_intervals(cell.plan)
        method.bound = bind(self.prior, cell.layout)
        method.sampler = choose_sampler(cell.layout, method.bound, coupled, self.sampler)
        method.code = method.bound.static
        return method

    def settings(self) -> dict[str, Any]:
        return {
            "method": "bayes",
            "prior": str(self.bound),
            "linex": list(self.linex),
            "entropy": list(self.entropy),
            "intervals": list(self.intervals),
            "sampler": self.sampler,
            "draws": self.draws,
            **self.side_setting(),
        }

    def generation(self, cell: Cell) -> int:
        """The first missed mass far from the mode, and infinite expectations of quantities."""
        return 1 + (self.sampler != "exact" or any(x.items is not None for x in cell.targets))

    def work(self, cell: Cell) -> float:
        return self.draws * len(cell.targets) / 4

    def run(self, shared: Replications) -> Outcome:
        cell, rows = shared.cell, shared.rows
        sampler = choose_sampler(cell.layout, self.bound, rows.coupled(), self.sampler)
        sampling = Sampling(cell.layout, self.bound, rows.coupled(), sampler, self.draws)
        request = Request(cell.targets, self.confidence(cell).central, self.linex, self.entropy)
        found = summarise(sampling, request, rows, shared.stream(1))
        status = np.where(found.unreliable, Status.FAILED_DIAGNOSTICS, Status.USED)
        status = np.where(found.improper, Status.IMPROPER, status).astype(np.int8)
        kinds = [name if self.side == "both" else "equal_tail" for name in self.intervals]
        limits = found.limits[:, list(map(METHODS.index, kinds))]
        quality = np.where(found.improper, np.nan, [found.least_ess, found.doubtful]).T
        return self.opened(cell, Outcome(status, found.points, limits, quality))

    def probe(self, shared: Replications) -> np.ndarray:
        """Chains amplify rounding, so a prior's own functions are evaluated instead."""
        prior, layout = self.bound, shared.cell.layout
        own = tuple(i for i, p in enumerate(prior.priors) if isinstance(p, LogDensity))
        if not own and not prior.joint:
            return super().probe(shared)
        spread = 3 * np.sin(np.arange(shared.count * layout.size)).reshape(shared.count, -1)
        over = (transforms.each("constrain", prior.ranges, spread),)
        found = batches.together(_log_densities, layout, prior.static, own, over=over, quick=True)
        return np.hstack([super().probe(shared), found])


def _log_densities(
    layout: Layout, prior: StaticPrior, own: tuple[int, ...], values: Theta
) -> Array:
    found = [prior.formulas[index](*[values[index]] * 4) for index in own]
    found += [joint(layout.unflatten(values)) for joint in prior.joint]
    return jnp.stack([jnp.reshape(x, ()) for x in found])
