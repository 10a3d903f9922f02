"""What the built-in families share."""

from collections.abc import Mapping
from typing import Any, ClassVar

from jaxlife._families.family import Family
from jaxlife._families.traced import METHODS, TimeSummary, TracedFamily, Traits

_TRACED: dict[tuple, TracedFamily] = {}


class BuiltIn(Family):
    """A family whose formulas the test suite has checked, so that its first use need not."""

    _scales: ClassVar[tuple[str, ...]] = ()
    _multimodal: ClassVar[bool] = False
    _abrupt: ClassVar[bool] = False

    def _traits(self) -> Traits:
        multimodal = self._multimodal or len(self.parameters) > 2
        functions = self._starts, self._lacks_mle, self._explain
        return Traits(multimodal, self._scales, *functions, abrupt=self._abrupt)

    def _unwrap(self) -> TracedFamily:
        methods = [getattr(type(self), name) for name in METHODS if hasattr(self, name)]
        if vars(self) or not all(x.__module__.startswith("jaxlife.") for x in (self, *methods)):
            return super()._unwrap()  # a user has changed it
        key = type(self), self.name, self.max_time, self.multiplier, *self.parameters.items()
        if key not in _TRACED:
            _TRACED[key] = TracedFamily(type(self)(), self._traits(), built_in=True)
        return _TRACED[key]

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        """Starting values, but for the multiplier."""
        return [{}]

    def _lacks_mle(self, summary: TimeSummary) -> object:
        """Whether exact and right-censored rows surely have no MLE, with every parameter free."""
        # With a shape and a scale to spend, the density can pile up without limit on one time.
        return len(self.parameters) > 1 and summary.first >= summary.last

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        """Why there is no MLE and what to do, given how far the search moved each parameter."""
        if len(self.parameters) > 1 and summary.first >= summary.last:
            return (
                f"every failure is at one time, {summary.first:g}, and no unit was seen beyond it, "
                "so the data say nothing of the spread and the likelihood has no peak. Fix the "
                "shape at a known value, fit a family with one parameter, or use a proper prior."
            )
        return None


def at_limit(movement: str, limit: str, way_out: str) -> str:
    """The message for a likelihood that is highest at the edge of the family."""
    return (
        f"the likelihood has no peak, and keeps rising as {movement}, towards the family's "
        f"{limit} limit. {way_out}, or use a proper prior."
    )
