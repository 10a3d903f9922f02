"""What a fit's report is about."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.fit import Fit
from jaxlife._quantities.target import Of, Quantity, Target
from jaxlife._sample.profiles import changing, decoded, is_carrier

PROFILED = 100  # parameters; each limit takes several fits


class Subject(NamedTuple):
    fit: Fit
    of: Of
    confidence: Confidence
    time_name: str | None

    def targets(self) -> Iterator[tuple[Of, Target]]:
        yield None, unwrap(self.fit).target
        if self.of is not None:
            yield self.of, Target.of(unwrap(self.fit).layout, self.of)

    def conditions(self) -> tuple[list[dict[str, Any]], list[float]]:
        """The settings at which quantities are asked for, and the shares of the quantiles."""
        quantities = [self.of] if isinstance(self.of, Quantity) else self.of or []
        found = [pair for quantity in quantities for pair in quantity.conditions()]
        settings = dict.fromkeys(tuple(sorted(setting)) for setting, _ in found if setting)
        shares = sorted({share for _, some in found for share in some})
        return [_as_given(dict(setting)) for setting in settings], shares


def _as_given(setting: dict[str, Any]) -> dict[str, Any]:
    profiles = {name: decoded(name, setting) for name in changing(setting)}
    return {name: x for name, x in setting.items() if not is_carrier(name)} | profiles
