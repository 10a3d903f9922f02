"""What a plan consists of."""

import dataclasses

from jaxlife._base.wrapper import Wrapper
from jaxlife._plans.stopping import Stop
from jaxlife._plans.withdrawal import Withdrawal


@dataclasses.dataclass(frozen=True, repr=False)
class Rules(Wrapper[tuple[str, dict] | None]):
    """A named plan wraps its constructor's name and arguments, and any other plan None."""

    units: tuple[int, ...]
    stop: Stop
    withdraw: Withdrawal | None
    group_size: int
    inspections: tuple[float, ...] | None
