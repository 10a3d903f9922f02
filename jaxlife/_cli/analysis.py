"""Everything that `jaxlife fit` finds, as tables to read and as a JSON document."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife._base.display import cell_text, printable, text_table, view
from jaxlife._base.errors import NoMLEError, warn
from jaxlife._base.labels import label_columns
from jaxlife._base.wrapper import unwrap
from jaxlife._cli.output import table_rows
from jaxlife._intervals import bootstrap_limits
from jaxlife._intervals.bootstrap import Bootstrap
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.fit import FROM_LIKELIHOOD, Fit
from jaxlife._intervals.implicit import Sandwich, sandwich
from jaxlife._intervals.results import Estimates, Intervals
from jaxlife._quantities.target import Of, Quantity, Target
from jaxlife._sample.sample import is_weighted

if TYPE_CHECKING:
    from jaxlife._bayes.approximation import Approximation
    from jaxlife._bayes.result import Posterior
    from jaxlife._checks.goodness_of_fit import GoodnessOfFit


@dataclasses.dataclass
class _Findings:
    """What is known of one target. A method that did not run, or has no answer, is left out."""

    target: Target
    mle: Estimates | None
    intervals: dict[str, Intervals]
    posterior: dict[str, Estimates]
    sandwich: Sandwich | None  # where there are case weights


@dataclasses.dataclass
class Analysis:
    fit: Fit
    bootstrap: Bootstrap | None
    posterior: "Posterior | Approximation | None"
    tests: "GoodnessOfFit | None"
    quantities: Sequence[Quantity]
    confidence: Confidence
    linex: Sequence[float] | None
    entropy: Sequence[float] | None
    replayed: dict[str, dict[str, Any]]  # the further intervals of the fit, with their options

    def __post_init__(self) -> None:
        self._parameters = self._findings(None)
        self._quantities = self._findings(list(self.quantities)) if self.quantities else None

    @property
    def _drawn(self) -> Any:
        """The posterior, unless it is approximate."""
        return None if hasattr(self.posterior, "approximation") else self.posterior

    def _findings(self, of: Of) -> _Findings:
        fit, post, (level, side) = self.fit, self.posterior, self.confidence
        estimable = of is None or unwrap(fit).has_estimates()
        sources: list[tuple[Any, Sequence[str]]] = [
            (fit if estimable else None, FROM_LIKELIHOOD),
            (self.bootstrap, bootstrap_limits.METHODS),
            (self._drawn, ("equal_tail", "hpd")),
        ]
        if (objective := unwrap(fit).layout.objective) and not objective.has_information:
            sources[:2] = [(self.bootstrap, ["percentile", "normal"])]
        intervals = {
            method: source.interval(method, level, of=of, side=side)
            for source, methods in sources
            if source is not None
            for method in methods
        }
        for method, options in self.replayed.items():
            try:
                intervals[method] = fit.interval(method, level, of=of, side=side, **options)
            except NoMLEError as error:
                warn(str(error))
        estimates = {}
        if post is not None:
            estimates = {"mean": post.mean(of=of)}
            estimates |= {"median": post.median(of=of)} if self._drawn else {}
            estimates |= {f"linex_a={a:.15g}": post.linex(a, of=of) for a in self.linex or ()}
            estimates |= {f"entropy_q={q:.15g}": post.entropy(q, of=of) for q in self.entropy or ()}
        target = Target.of(unwrap(fit).layout.without(set()), of)
        robust = None
        if is_weighted(fit.sample) and fit.status == "converged":
            robust = sandwich(fit, of=of)
            intervals["sandwich"] = robust.interval("wald_log", level, side=side)
        mle = fit.estimate(of) if estimable else None
        return _Findings(target, mle, intervals, estimates, robust)

    def replayed_intervals(self) -> list[Intervals]:
        targets = [self._parameters, *filter(None, [self._quantities])]
        return [x.intervals[name] for x in targets for name in self.replayed if name in x.intervals]

    def has_calibrated_limit(self) -> bool:
        found = self._parameters.intervals.get("calibrated")
        return found is not None and not np.isnan(unwrap(found).limits).all()

    def text(self) -> str:
        parts = [
            repr(self.fit.sample),
            repr(self.fit),
            self._interval_table(self._parameters, FROM_LIKELIHOOD),
            self._interval_table(self._parameters, list(self.replayed)),
            *self._sandwich_tables(self._parameters),
        ]
        if self.tests is not None:
            parts.append(repr(self.tests))
        if self.bootstrap is not None:
            parts += [
                repr(self.bootstrap),
                self._interval_table(self._parameters, bootstrap_limits.METHODS),
            ]
        if self.posterior is not None:
            parts += [repr(self.posterior), self._posterior_table(self._parameters)]
        if (found := self._quantities) is not None:
            parts += [repr(found.mle)] if found.mle is not None else []
            parts += [
                self._interval_table(found, m)
                for m in (FROM_LIKELIHOOD, list(self.replayed), bootstrap_limits.METHODS)
            ]
            parts += [*self._sandwich_tables(found), self._posterior_table(found)]
        return "\n\n".join(filter(None, parts))

    def _interval_table(
        self,
        found: _Findings,
        methods: Sequence[str],
        estimates: dict[str, Estimates] | None = None,
    ) -> str:
        shown = {m: found.intervals[m] for m in methods if m in found.intervals}
        if all(np.isnan(unwrap(interval).limits).all() for interval in shown.values()):
            return ""
        columns: dict[str, Any] = label_columns(found.target.labels, found.target.kind)
        columns |= {name: unwrap(value).estimate for name, value in (estimates or {}).items()}
        notes = [
            note
            for result in (*shown.values(), *(estimates or {}).values())
            for note in view(result).notes()
        ]
        for method, interval in shown.items():
            columns[method] = [
                f"({_short(low)}, {_short(high)})" for low, high in unwrap(interval).limits.T
            ]
            if (errors := unwrap(interval).mc_se) is not None and (errors > 0).any():
                notes.append(self._monte_carlo_note(interval))
        title = self.confidence.title("")
        return "\n".join([title, text_table(columns), *map(printable, dict.fromkeys(notes))])

    def _monte_carlo_note(self, interval: Intervals) -> str:
        figures, size, what = unwrap(interval), unwrap(interval).limits, "the length"
        with np.errstate(all="ignore"):
            size = np.ptp(size, axis=0)
            if interval.side != "both" or np.isinf(size).any():
                size, what = abs(figures.limits), "their size"
            share = np.nan_to_num(figures.mc_se / size, posinf=0).max()
        return f"Monte Carlo error of the {interval.method} limits: up to {share:.1%} of {what}."

    def _sandwich_tables(self, found: _Findings) -> list[str]:
        if found.sandwich is None:
            return []
        return [repr(found.sandwich), self._interval_table(found, ["sandwich"])]

    def _posterior_table(self, found: _Findings) -> str:
        if found.posterior and not self._drawn:
            columns: dict[str, Any] = label_columns(found.target.labels, found.target.kind)
            columns |= {name: unwrap(x).estimate for name, x in found.posterior.items()}
            return f"Approximate Bayes estimates\n{text_table(columns)}"
        return self._interval_table(found, ("equal_tail", "hpd"), found.posterior)

    def document(self, bootstrap_asked: bool) -> dict[str, Any]:
        methods = (*FROM_LIKELIHOOD, *self.replayed) + (
            bootstrap_limits.METHODS if bootstrap_asked else ()
        )
        fit, sample = self.fit, self.fit.sample
        document = {
            "status": fit.status,
            "message": fit.message,
            "log_likelihood": fit.log_likelihood,
            **(
                {"aic": fit.aic, "bic": fit.bic}
                if fit.objective == "likelihood"
                else {"aic": None, "bic": None, "objective": fit.objective}
            ),
            "level": self.confidence.level,
            "side": self.confidence.side,
            "parameters": self._entries(self._parameters, methods),
            "data": {
                "lines": sample.lines,
                "causes": sample.causes,
                "units": sample.units,
                "failures": sample.failures,
                "withdrawals": sample.withdrawals,
                "factors": {
                    name: {"levels": levels, "reference": levels[0]}
                    for name, levels in sample.factors.items()
                },
                "plan": sample.plan and str(sample.plan),
                "notes": unwrap(sample).notes,
            },
        }
        if self._quantities is not None:
            document["quantities"] = self._entries(self._quantities, methods)
        if (tests := self.tests) is not None:
            counts = ("replications", "used", "without_mle", "not_converged")
            document["goodness_of_fit"] = {name: getattr(tests, name) for name in counts}
            document["goodness_of_fit"]["tests"] = table_rows(view(tests).columns())
        if (boot := self.bootstrap) is not None:
            names = ("resampling", "replications", "used", "without_mle", "not_converged")
            document["bootstrap"] = {name: getattr(boot, name) for name in names}
            columns = view(boot).columns()
            for index, entry in enumerate(document["parameters"]):
                figures = ("mean", "bias", "mc_se", "sd", "ruled_by_few")
                entry["bootstrap"] = {name: columns[name][index] for name in figures}
        if self.posterior is not None and not self._drawn:
            keys = ("approximation", "warnings")
            document["posterior"] = {key: getattr(self.posterior, key) for key in keys}
        if post := self._drawn:
            checks = post.diagnostics()
            document["posterior"] = {
                "sampler": post.sampler,
                "divergences": checks.divergences,
                "acceptance": checks.acceptance,
                "warnings": post.warnings,
            }
            for index, entry in enumerate(document["parameters"]):
                entry["posterior"] |= {name: x[index] for name, x in unwrap(checks).items()}
        return document

    def _entries(self, found: _Findings, methods: Sequence[str]) -> list[dict[str, Any]]:
        entries = []
        for index, label in enumerate(found.target.labels):
            entry: dict[str, Any] = {**label._asdict(), "estimate": None, "se": None}
            if found.mle is not None:
                entry |= {
                    name: column[index] for name, column in unwrap(found.mle).columns().items()
                }
            if found.sandwich is not None:
                entry["sandwich_se"] = unwrap(found.sandwich).columns()["se"][index]
            entry["intervals"] = dict.fromkeys(methods) | {
                method: None if np.isnan(limits := unwrap(x).limits[:, index]).all() else limits
                for method, x in found.intervals.items()
            }
            errors = {
                m: unwrap(x).mc_se[:, index]
                for m, x in found.intervals.items()
                if unwrap(x).mc_se is not None
            }
            if errors:
                entry["interval_mc_se"] = errors
            if found.posterior:
                values = {name: unwrap(x).columns() for name, x in found.posterior.items()}
                entry["posterior"] = {name: x["estimate"][index] for name, x in values.items()}
            if self._drawn:
                entry["posterior"] |= {
                    "sd": values["mean"]["se"][index],
                    "mc_se": {name: x["mc_se"][index] for name, x in values.items()},
                }
            entries.append(entry)
        return entries


def _short(value: float) -> str:
    return cell_text(value) if np.isnan(value) else f"{value:.5g}"
