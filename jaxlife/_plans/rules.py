"""What a plan consists of."""

import dataclasses
from typing import Any

from jaxlife._base.wrapper import Wrapper
from jaxlife._plans.stopping import Stop
from jaxlife._plans.withdrawal import Withdrawal


@dataclasses.dataclass(frozen=True, repr=False)
class Rules(Wrapper[tuple[str, dict] | None]):
    """A named plan wraps its constructor's name and arguments, and any other plan None."""

    units: tuple[int, ...]
    stop: Stop
    withdraw: Withdrawal | None
    group_size: Any  # a number; or one a line, where separate plans differ in it
    inspections: tuple[float, ...] | None
    untimed: tuple[int, ...]
    parts: tuple[Any, ...]  # each line's own plan; the whole then has no stop or withdrawals itself


def parts_of(plan: Rules) -> tuple[Any, ...]:
    return plan.parts or (plan,)


def sees_intervals(plan: Rules) -> bool:
    """Whether some failures are known only to lie between two times."""
    return any(part.inspections is not None or part.untimed for part in parts_of(plan))
