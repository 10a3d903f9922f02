"""How one contribution to the likelihood makes its hazards from its parameters."""

import abc
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxlife._model.hazards import Life, total
from jaxlife._model.likelihood import expected_failures, line_log_likelihood
from jaxlife._model.prepared import Prepared
from jaxlife._numerics.arrays import Either

Local = Float[Either, " local"]  # or a list of scalars
Constants = Float[Either, " constants"]
Terms = tuple[Array, dict[int, Array]]  # a log-likelihood, and the exposure of each multiplier


class Form(abc.ABC):
    @abc.abstractmethod
    def life(self, local: Local, constants: Constants, covariates: Mapping[str, Array]) -> Life: ...

    @abc.abstractmethod
    def starts(
        self, multipliers: bool, shift: Local | None, constants: Constants, rows: Prepared
    ) -> Float[Array, "starts local"]:
        """Each moved by `shift`. Without `multipliers`, those are left for the caller to set."""

    def hazard_count(self) -> int:
        """How many hazards it has whose shapes start from the data, and can differ."""
        return 0

    def multipliers(self) -> dict[int, list[int]]:
        """Each local parameter that only multiplies cumulative hazards, with their causes."""
        return {}

    def scales(self) -> dict[int, list[int]]:
        """Each local parameter that can alone push its causes' failures out of sight."""
        return {}

    def thresholds(self) -> dict[int, list[int]]:
        """Each local parameter that is the time before which its causes never strike."""
        return {}

    def lacks_mle(self, rows: Prepared) -> Any:
        return False

    def log_likelihood(self, local: Local, constants: Constants, rows: Prepared) -> Array:
        return line_log_likelihood(functools.partial(self.life, local, constants), rows)

    def exposure(self, local: Local, constants: Constants, rows: Prepared) -> tuple[Local, Local]:
        """A multiplier m enters the likelihood as m^failures exp(-m exposure).

        That holds for exact, right-censored and left-truncated rows whose causes are known. The
        entries of other parameters are 0.
        """
        found = self.exposures(local, constants, rows)
        pairs = [found.get(slot, (jnp.zeros(()),) * 2) for slot in range(len(local))]
        return jnp.stack([pair[0] for pair in pairs]), jnp.stack([pair[1] for pair in pairs])

    def exposures(self, local: Local, constants: Constants, rows: Prepared) -> dict[int, tuple]:
        """The same as scalars, for the multipliers alone."""
        multipliers, exact = self.multipliers(), rows.exact
        unit = [jnp.zeros(()) if i in multipliers else local[i] for i in range(len(local))]
        expected = expected_failures(self.life(unit, constants, exact.covariates), exact)
        return {
            slot: (total([exact.failed[c] for c in causes]), total([expected[c] for c in causes]))
            for slot, causes in multipliers.items()
        }

    def terms(self, local: Local, constants: Constants, rows: Prepared) -> Terms:
        """Both are sums over rows, and share their cumulative hazards."""
        local = list(local)
        found = self.exposures(local, constants, rows) if self.multipliers() else {}
        return self.log_likelihood(local, constants, rows), {i: x[1] for i, x in found.items()}


class Unit(NamedTuple):
    """A unit of one line, at a setting of the covariates. Lines of one form share programs."""

    form: Form
    # where its parameters stand in theta
    index: Int[Either, " local"]  # type: ignore[assignment]
    constants: Constants
    causes: Int[Either, " risks"]  # those that were not dropped
    covariates: dict[str, Any]

    def life(self, theta: Float[Array, " parameters"]) -> Life:
        return self.form.life(theta[self.index], self.constants, self.covariates)
