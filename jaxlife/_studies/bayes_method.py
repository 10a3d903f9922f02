"""Bayes estimates and credible intervals under one prior."""

import copy
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._bayes.batch import DRAWS, summarise
from jaxlife._bayes.losses import check_constant
from jaxlife._bayes.run import check_draws, choose_sampler
from jaxlife._numerics import transforms
from jaxlife._priors.bind import BoundPrior, bind
from jaxlife._priors.densities import LogDensity
from jaxlife._studies.cell import Batch, Cell, Method, Outcome, Status
from jaxlife._studies.entries import choices, listed

_INTERVALS = ("equal_tail", "hpd")


def _constants(name: str, values: Any) -> tuple[float, ...]:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    given = listed(name, values) if values not in ((), []) else []
    return tuple(dict.fromkeys(float(check_constant(name, value)) for value in given))


class Bayes(Method):
    quality = ("ess", "doubtful_linex")
    _bound: BoundPrior

    def __init__(
        self,
        prior: Any,
        label: str = "bayes",
        linex: Any = (),
        entropy: Any = (),
        intervals: Any = _INTERVALS,
        sampler: str | None = None,
        draws: Any = DRAWS,
    ) -> None:
        self.prior, self.label, self.sampler, self.draws = prior, label, sampler, check_draws(draws)
        self.linex, self.entropy = _constants("linex", linex), _constants("entropy", entropy)
        self.intervals = choices("credible interval", intervals, _INTERVALS)
        losses = (("linex", self.linex), ("entropy", self.entropy))
        named = (f"{name}({x:.15g})" for name, constants in losses for x in constants)
        self.points = ("mean", "median", *named)

    def for_cell(self, cell: Cell) -> Method:
        method, coupled = copy.copy(self), cell.plan.inspections is not None
        method._bound = bind(self.prior, cell.layout)
        method.sampler = choose_sampler(cell.layout, method._bound, coupled, self.sampler)
        return method

    def settings(self) -> dict[str, Any]:
        return {
            "method": "bayes",
            "prior": str(self._bound),
            "linex": list(self.linex),
            "entropy": list(self.entropy),
            "intervals": list(self.intervals),
            "sampler": self.sampler,
            "draws": self.draws,
        }

    def work(self, cell: Cell) -> float:
        return self.draws * len(cell.targets) / 4

    def run(self, batch: Batch) -> Outcome:
        cell, outcome = batch.cell, batch.blank(self, np.zeros(batch.count, np.int8))
        outcome.quality[:, 1] = 0
        for target, at in batch.columns():  # the same seeds give each target the same chains
            found = summarise(
                *(cell.layout, batch.rows, self._bound, batch.stream(1)),
                sampler=self.sampler,
                draws=self.draws,
                target=target,
                level=cell.level,
                linex=self.linex,
                entropy=self.entropy,
            )
            points = [found.mean, found.median, *found.linex, *found.entropy]
            outcome.points[..., at] = np.stack(points, axis=1)
            for index, name in enumerate(self.intervals):
                outcome.limits[:, index, :, at] = getattr(found, name).swapaxes(0, 1)
            outcome.status[found.unreliable] = Status.FAILED_DIAGNOSTICS
            outcome.status[found.improper] = Status.IMPROPER
            outcome.quality[:, 0] = found.least_ess
            outcome.quality[np.any(found.linex_doubtful, axis=(0, 2)), 1] = 1
        outcome.quality[outcome.status == Status.IMPROPER] = np.nan
        return outcome

    def probe(self, batch: Batch) -> np.ndarray:
        """Chains amplify rounding, so a prior's own functions are evaluated instead."""
        prior, layout = self._bound, batch.cell.layout
        own = [(i, p.function) for i, p in enumerate(prior.priors) if isinstance(p, LogDensity)]
        if not own and not prior.joint:
            return super().probe(batch)

        def log_densities(values: Array) -> Array:
            found = [function(values[index]) for index, function in own]
            found += [joint.function(layout.unflatten(values)) for joint in prior.joint]
            return jnp.stack([jnp.reshape(x, ()) for x in found])

        spread = 3 * np.sin(np.arange(batch.count * layout.size)).reshape(batch.count, -1)
        values = transforms.each("constrain", prior.ranges, spread)
        return np.hstack([super().probe(batch), jax.jit(jax.vmap(log_densities))(values)])
