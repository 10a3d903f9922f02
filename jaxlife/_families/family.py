"""The base class of lifetime distributions."""

import copy
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._base.wrapper import Wrapper
from jaxlife._families.traced import TracedFamily, Traits


class Family(Wrapper[TracedFamily]):
    """A lifetime distribution, defined by one formula.

    A subclass gives `parameters`, and one of `survival`, `cdf` and `cumulative_hazard`, which is
    H(t) = -log S(t). Everything else is derived:

        class InvertedExponential(jl.Family):
            parameters = {"alpha": "positive", "lam": "positive"}

            def survival(self, t, alpha, lam):
                return (1 - jnp.exp(-lam / t)) ** alpha

    Methods use `jax.numpy`, and get one time and the parameters, by name, as scalars. For speed or
    accuracy a subclass may also define:

    - `log_hazard(t, **parameters)`, the log of dH/dt;
    - `inverse_cumulative_hazard(h, **parameters)`, the t at which H(t) = h;
    - `moment(order, **parameters)`, the mean of T**order, infinite where it does not exist;
    - `start(time)`, a dict of starting values for data whose failures lie around `time`.

    Attributes:
        parameters: Each name with its constraint: "positive", "real", "unit" for (0, 1), or a
            pair (lower, upper).
        multiplier: The positive parameter that H is proportional to, if there is one. jaxlife
            finds it when the formula is that parameter times the rest.
        max_time: The end of the support.
        name: What results call the family; by default, the name of the class.
    """

    parameters: ClassVar[Mapping[str, Any]] = {}
    multiplier: ClassVar[str | None] = None
    max_time: ClassVar[float] = math.inf
    name: ClassVar[str] = "Family"

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def cumulative_hazard(self, t: Any, *args: Any, **parameters: Any) -> Any:
        """H(t), which rises from 0."""
        raise InputError(
            f"The family {self.name} must define cumulative_hazard(self, t, ...), or survival or "
            "cdf with the same arguments."
        )

    def _traits(self) -> Traits:
        return Traits(multimodal=len(self.parameters) > 2)

    def _unwrap(self) -> TracedFamily:
        if not isinstance(self.parameters, Mapping) or not self.parameters:
            raise InputError(
                f"The family {self.name} must list its parameters with their constraints, "
                'such as parameters = {"shape": "positive", "mu": "real"}.'
            )
        return TracedFamily(copy.copy(self), self._traits()._replace(scatter=True, abrupt=True))

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self) or vars(self).keys() != vars(other).keys():
            return False
        pairs = ((x, vars(other)[name]) for name, x in vars(self).items())
        return all(x is y or np.array_equal(x, y) for x, y in pairs)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.parameters)})"
