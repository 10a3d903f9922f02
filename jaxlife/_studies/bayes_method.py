"""Bayes estimates and credible intervals under one prior."""

from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted
from jaxlife._bayes import own_loss
from jaxlife._bayes.batch import DRAWS, Request, summarise
from jaxlife._bayes.credible import METHODS
from jaxlife._bayes.run import Sampling, check_draws, choose_sampler
from jaxlife._intervals.confidence import SIDES
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import transforms
from jaxlife._plans.rules import sees_intervals
from jaxlife._priors.bind import StaticPrior
from jaxlife._priors.densities import LogDensity
from jaxlife._runtime import batches
from jaxlife._runtime.traced import Traced
from jaxlife._studies.cell import Cell, Outcome, Replications, Status
from jaxlife._studies.entries import choices
from jaxlife._studies.sided import Sided
from jaxlife._studies.under_prior import UnderPrior


def _own_losses(given: Any, taken: list[str]) -> dict[str, Traced]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f"losses must be a dict from names to functions, not {quoted(given)}.")
    for name in set(given) & set(taken):
        raise InputError(
            f"Another estimator is called {quoted(name)}. Give your loss another name."
        )
    return {name: own_loss.trace_loss(loss) for name, loss in given.items()}


class Bayes(UnderPrior, Sided):
    quality = ("ess", "doubtful_linex")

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
        losses: Any = None,
    ) -> None:
        self.side = checks.choice("side", side, SIDES)
        self.sampler, self.draws = sampler, check_draws(draws)
        super().__init__(prior, label, linex, entropy)
        self.intervals = choices("credible interval", intervals, METHODS)
        named = ["mean", "median", *self.loss_names()]
        self.losses = _own_losses({} if losses is None else losses, [*named, *METHODS])
        self.points = (*named, *self.losses)

    def for_cell(self, cell: Cell) -> Self:
        self.confidence(cell)
        method, coupled = super().for_cell(cell), sees_intervals(cell.plan)
        method.sampler = choose_sampler(cell.layout, method.bound, coupled, self.sampler)
        if self.losses:
            method.code = (method.code, *self.losses.values())
        return method

    def settings(self) -> dict[str, Any]:
        return {
            **super().settings(),
            "intervals": list(self.intervals),
            "sampler": self.sampler,
            "draws": self.draws,
            **self.side_setting(),
            **({"losses": list(self.losses)} if self.losses else {}),
        }

    def generation(self, cell: Cell) -> int:
        """Generation 1 missed mass far from the mode, and infinite expectations of quantities."""
        return 1 + (self.sampler != "exact" or any(x.items is not None for x in cell.targets))

    def work(self, cell: Cell) -> float:
        return self.draws * len(cell.targets) / 4

    def run(self, shared: Replications) -> Outcome:
        cell, rows = shared.cell, shared.rows
        sampler = choose_sampler(cell.layout, self.bound, rows.coupled(), self.sampler)
        sampling = Sampling(cell.layout, self.bound, rows.coupled(), sampler, self.draws)
        losses = self.linex, self.entropy, tuple(self.losses.values())
        request = Request(cell.targets, self.confidence(cell).central, *losses)
        found = summarise(sampling, request, rows, shared.stream(1))
        status = np.where(found.unreliable, Status.FAILED_DIAGNOSTICS, Status.USED)
        status = np.where(found.improper, Status.IMPROPER, status).astype(np.int8)
        kinds = [name if self.side == "both" else "equal_tail" for name in self.intervals]
        limits = found.limits[:, list(map(METHODS.index, kinds))]
        quality = np.where(found.improper, np.nan, [found.least_ess, found.doubtful]).T
        return self.opened(cell, Outcome(status, found.points, limits, quality))

    def probe(self, shared: Replications) -> np.ndarray:
        """Chains amplify rounding, so the user's own functions are evaluated instead."""
        prior, layout = self.bound, shared.cell.layout
        found: list[Any] = [super().probe(shared)]
        own = tuple(i for i, p in enumerate(prior.priors) if isinstance(p, LogDensity))
        spread = 3 * np.sin(np.arange(shared.count * layout.size)).reshape(shared.count, -1)
        values = transforms.each("constrain", prior.ranges, spread)
        if own or prior.joint:
            given = layout, prior.static, own
            found.append(batches.together(_log_densities, *given, over=(values,), quick=True))
        for loss in self.losses.values():
            pairs = values[::-1, 0], values
            found.append(batches.together(own_loss.terms, loss, over=pairs, quick=True))
        return np.hstack(found)


def _log_densities(
    layout: Layout, prior: StaticPrior, own: tuple[int, ...], values: Theta
) -> Array:
    found = [prior.formulas[index](*[values[index]] * 4) for index in own]
    found += [joint(layout.unflatten(values)) for joint in prior.joint]
    return jnp.stack([jnp.reshape(x, ()) for x in found])
