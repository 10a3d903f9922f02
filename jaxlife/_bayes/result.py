"""A posterior as users get it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.display import Columns, Result, view
from jaxlife._base.errors import InputError, warn
from jaxlife._base.wrapper import Wrapper
from jaxlife._bayes import credible, losses, own_loss, remarks, verdict
from jaxlife._bayes.chain import CHAINS
from jaxlife._bayes.export import to_arviz
from jaxlife._bayes.marginals import Marginals
from jaxlife._bayes.run import Chains, Sampling
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.results import Estimates, Intervals, tidy, without_code
from jaxlife._model.base import AbstractModel
from jaxlife._quantities.target import Of, Target
from jaxlife._sample.sample import Sample, records_of


class Diagnostics(Result, Wrapper[dict[str, np.ndarray]]):
    """How well the chains mixed. For a batch, every attribute has a leading replication axis.

    Attributes:
        r_hat: The rank-normalised split R-hat, shaped as `fit.params`; for quantities, an array.
        ess_bulk: The effective sample size for the centre of the posterior, likewise.
        ess_tail: The lesser of those for its 5% and 95% quantiles, likewise.
        divergences: How many transitions diverged. Only "nuts" can have any.
        acceptance: The mean acceptance rate; 1 for exact draws.
    """

    def __init__(
        self, target: Target, values: dict[str, np.ndarray], divergences: Any, acceptance: Any
    ) -> None:
        self._target, self._wrapped = without_code(target), values
        self.r_hat, self.ess_bulk, self.ess_tail = (
            target.shaped(column, np.nan) for column in values.values()
        )
        self.divergences = divergences if np.ndim(divergences) else int(divergences)
        self.acceptance = acceptance if np.ndim(acceptance) else float(acceptance)

    def _title(self) -> str:
        return "Diagnostics of the chains"

    def _columns(self) -> Columns:
        return tidy(self._target, self._wrapped)

    def _notes(self) -> list[str]:
        return [
            f"Acceptance {np.mean(self.acceptance):.2f}, {np.sum(self.divergences):,} divergences."
        ]


class Posterior(Result, Wrapper[Marginals]):
    """Draws from a posterior. For a batch, every figure has a leading replication axis.

    Each method takes `of`: a quantity from `jl.quantities`, or a list of them, in place of the
    parameters.

    Attributes:
        model: The model.
        sample: The sample.
        sampler: The name of the sampler that made the draws.
        trusted: Whether the posterior is proper, as far as is known, and passed every diagnostic.
        warnings: Why it should not be trusted, and the way out. For a batch, a tally.
    """

    def __init__(
        self, model: AbstractModel, sample: Sample, sampling: Sampling, chains: Chains, choice: str
    ) -> None:
        self.model, self.sample, self.sampler = model, sample, sampling.sampler
        self._layout, self._sampling, self._choice = sampling.layout, sampling, choice
        self._wrapped = self._latest = Marginals(sampling, chains, Target.of(sampling.layout))
        self._which: Any = 0 if sample.replications is None else slice(None)
        improper, unreliable = (
            chains.improper.any(1),
            verdict.unreliable(chains, self._wrapped.mixing),
        )
        trusted = ~(improper | unreliable)
        self.trusted: Any = trusted if sample.replications else bool(trusted[0])
        self.warnings: tuple[str, ...] = ()
        if sample.replications is None:
            reasons = verdict.reasons(self._wrapped)
            if reasons and (advice := self._layout.origin_advice(records_of(sample).covariates)):
                reasons.append(advice)
            self.warnings = tuple(reasons)
        elif not trusted.all():
            self.warnings = (
                f"Of {len(trusted):,} posteriors, {improper.sum():,} are improper, and so NaN, and "
                f"{unreliable.sum():,} failed a diagnostic. The attribute trusted shows which. "
                "For the reason, run that sample alone, as batch[i].",
            )

    def mean(self, *, of: Of = None) -> Estimates:
        """The estimates under squared-error loss; `se` is the posterior standard deviation."""
        marginals = self._marginals(of)
        return self._estimates("Posterior means", marginals, *losses.mean(marginals))

    def median(self, *, of: Of = None) -> Estimates:
        """The estimates under absolute-error loss."""
        marginals = self._marginals(of)
        value, mc_se = (x[self._which] for x in credible.quantile(marginals, 0.5))
        doubts = remarks.on_draws(marginals)
        for doubt in doubts:
            warn(f"Posterior medians: {doubt}")
        notes = [*self.warnings, *doubts]
        return Estimates("Posterior medians", marginals.target, value, None, mc_se, notes)

    def linex(self, a: float, *, of: Of = None) -> Estimates:
        """The estimates under LINEX loss, -log(E exp(-a x)) / a.

        An expectation that is known to be infinite gives an infinite estimate. One that the
        posterior's tail puts in doubt gives a warning.

        Args:
            a: Not 0. Above 0, an estimate that is too high costs more than one that is too low.
            of: A quantity from `jl.quantities`, or a list of them.
        """
        a, marginals = losses.check_constant("LINEX", a), self._marginals(of)
        found = losses.linex(marginals, a)
        # Where the prior's rate does not bound it, the exposure must, at all values of the rest.
        index = np.setdiff1d(marginals.conjugate.entries, marginals.gamma.entries)
        open_ended = np.zeros_like(found.doubtful)
        open_ended[:, index] = self._sampling.prior.numbers[1, index] <= -a if a < 0 else False
        notes = []
        if names := remarks.names(marginals, open_ended & ~found.doubtful & ~found.infinite):
            notes.append(
                f"For {names} the figure describes the region that the draws reached: the "
                f"expectation is sure to be finite only under a prior whose rate is above {-a:g}."
            )
        return self._estimates(f"LINEX estimates, a = {a:g}", marginals, found, notes=notes)

    def entropy(self, q: float, *, of: Of = None) -> Estimates:
        """The estimates under general entropy loss, (E x^-q)^(-1/q); NaN if x can be negative.

        Args:
            q: Not 0. Above 0, an estimate that is too high costs more. -1 gives the mean.
            of: A quantity from `jl.quantities`, or a list of them.
        """
        q, marginals = losses.check_constant("entropy", q), self._marginals(of)
        found, notes = losses.entropy(marginals, q), []
        if names := remarks.names(
            marginals, np.isnan(found.value) & ~np.isnan(marginals.ordered[..., -1])
        ):
            notes.append(f"Entropy loss is for positive numbers, and {names} can be negative.")
        return self._estimates(
            f"General entropy estimates, q = {q:g}", marginals, found, notes=notes
        )

    def estimate(self, loss: Callable[[Any, Any], Any], *, of: Of = None) -> Estimates:
        """For each number, the estimate that has the least expected loss.

        Args:
            loss: A function of an estimate and a true value, in `jax.numpy`. It may have corners.
            of: A quantity from `jl.quantities`, or a list of them.
        """
        marginals, notes = self._marginals(of), []
        found = own_loss.estimate(marginals, own_loss.trace_loss(loss))
        lost = np.isnan(found.value) & ~np.isnan(marginals.ordered[..., -1])
        if names := remarks.names(marginals, lost):
            notes.append(
                f"The mean loss of {names} is undefined at some draws, or has no least value "
                "near them. Check the loss, which takes the estimate first."
            )
            warn(notes[-1])
        return self._estimates("Estimates under your loss", marginals, found, notes=notes)

    def interval(
        self, method: str = "equal_tail", level: float = 0.95, *, of: Of = None, side: str = "both"
    ) -> Intervals:
        """Credible intervals, with the posterior mean as their estimate.

        It warns where a limit is set by the prior rather than by the data.

        Args:
            method: "equal_tail", or "hpd" for the shortest interval on the natural scale.
            level: The posterior probability of each interval.
            of: A quantity from `jl.quantities`, or a list of them.
            side: "both", or "lower" or "upper" for a one-sided bound, which is a quantile.
        """
        method = checks.choice("credible interval", method, credible.METHODS)
        confidence, marginals = Confidence.of(level, side), self._marginals(of)
        level, kind = confidence.central, method if confidence.side == "both" else "equal_tail"
        limits, mc_se = (x[:, self._which] for x in credible.interval(marginals, kind, level))
        notes = list(self.warnings)
        from_draws = len(marginals.exact.entries) < limits.shape[-1]
        if from_draws and (1 - level) / 2 * self._sampling.draws < 5:
            notes.append(
                f"Too few of the {self._sampling.draws:,} draws lie beyond a limit at this level, "
                "so the interval may be too short. Use more draws."
            )
            warn(notes[-1])
        for remark in remarks.on_limits(self._wrapped, marginals, level):
            notes.append(remark)
            warn(remark)
        mean = losses.mean(marginals, errors=False)[0]
        notes += [f"Means: {doubt}" for doubt in remarks.on_estimate(marginals, mean)]
        value = mean.value[self._which]
        return Intervals(method, confidence, marginals.target, value, limits, mc_se, notes)

    def draws(self, *, of: Of = None) -> Any:
        """The draws, shaped as `fit.params` with leading axes (chains, draws a chain).

        For quantities, one array with a last axis in the order of the tables.
        """
        return self._marginals(of).target.shaped(self._chains(of).copy())

    def diagnostics(self, *, of: Of = None) -> Diagnostics:
        """R-hat, effective sample sizes, divergences and acceptance."""
        marginals, chains = self._marginals(of), self._wrapped.chains
        values = {name: x[self._which] for name, x in marginals.mixing._asdict().items()}
        totals = (chains.divergent.sum((1, 2)), chains.acceptance)
        return Diagnostics(marginals.target, values, *(x[self._which] for x in totals))

    def to_arviz(self) -> Any:
        """The draws as ArviZ's InferenceData (0.x) or DataTree (1.x), by line and cause."""
        if self.sample.replications is not None:
            raise InputError("to_arviz takes the posterior of one sample. Run it on batch[i].")
        return to_arviz(self._layout, self._chains(), self._wrapped.chains.divergent[0])

    def __getstate__(self) -> dict[str, Any]:
        """The latest quantity may be a lambda, which cannot be pickled."""
        return {**vars(self), "_latest": self._wrapped}

    def _chains(self, of: Of = None) -> np.ndarray:
        return np.moveaxis(self._marginals(of).values, 1, -1)[self._which]

    def _marginals(self, of: Of) -> Marginals:
        if of is None:
            return self._wrapped
        target, latest = Target.of(self._layout, of), self._latest
        if target.key != latest.target.key:
            latest = self._latest = Marginals(self._sampling, self._wrapped.chains, target)
        return latest

    def _estimates(
        self,
        heading: str,
        marginals: Marginals,
        found: losses.Estimate,
        sd: np.ndarray | None = None,
        notes: list[str] | None = None,
    ) -> Estimates:
        doubts = remarks.on_estimate(marginals, found, sd)
        for doubt in doubts:
            warn(f"{heading}: {doubt}")
        value, mc_se = found.value[self._which], found.mc_se[self._which]
        se = None if sd is None else sd[self._which]
        notes = [*self.warnings, *doubts, *(notes or [])]
        return Estimates(heading, marginals.target, value, se, mc_se, notes)

    def _title(self) -> str:
        what = "Posterior"
        if self.sample.replications is not None:
            what = f"{self.sample.replications:,} posteriors"
        return f"{what} of {self.model}: {self._sampling.draws:,} draws in {CHAINS} chains"

    @functools.cached_property
    def _mean(self) -> tuple[losses.Estimate, np.ndarray]:
        return losses.mean(self._wrapped)

    def _columns(self) -> Columns:
        mean, sd = self._mean
        values = {
            "mean": mean.value,
            "sd": sd,
            "mc_se": mean.mc_se,
            "median": credible.quantile(self._wrapped, 0.5, errors=False)[0],
            **self._wrapped.mixing._asdict(),
        }
        return tidy(self._wrapped.target, {name: x[self._which] for name, x in values.items()})

    def _summary(self) -> Columns:
        digits = {"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}
        columns = self._columns().items()
        return {name: np.round(x, digits[name]) if name in digits else x for name, x in columns}

    def _notes(self) -> list[str]:
        notes = [f"Prior: {self._sampling.prior}", f"Sampler: {self.sampler}{self._choice}."]
        if not self._sampling.is_exact:
            notes[-1] += f" {view(self.diagnostics()).notes()[0]}"
            if self._sampling.prior.improper.any():
                notes.append("The prior is improper. No check found the posterior to be improper.")
        doubts = [f"Means: {doubt}" for doubt in remarks.on_estimate(self._wrapped, *self._mean)]
        return [*notes, *doubts, *(f"Warning: {warning}" for warning in self.warnings)]
