"""The law that a profile of stress makes of a plain one."""

import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._families.law import Law
from jaxlife._families.traced import TracedFamily
from jaxlife._model.stress_law import Stressed
from jaxlife._model.stress_ramps import ramped_kind
from jaxlife._model.stress_steps import Accelerated, Stepped
from jaxlife._runtime.programs import run
from jaxlife._sample.profiles import change_times

STRESS_MODELS = ("cumulative_exposure", "tampered_failure_rate")


def stressed(law: Law, profile: Mapping[str, Array], slopes: tuple, tampered: bool) -> Law:
    family, stretches = law.family, tuple[float, ...]()
    if family.built_in and not tampered:  # other formulas may change where no check would look
        stretches = tuple(_stretch(family, name or family.multiplier) for name, *_ in slopes)
        stretches *= all(stretches)
    kind: type[Stressed] = Accelerated if stretches else Stepped
    if not change_times(profile):
        kind = ramped_kind(family, [name for name, *_ in slopes], tampered)
    return kind(family, law.values, law.given, profile, slopes, tampered, stretches)


def _log_ratios(family: TracedFamily, name: str) -> Array:
    """Of three lives after a change of 1 in a parameter to those before it, under two laws."""
    values = {x: jnp.array([[0.3], [-0.2]]) / (1 + index) for index, x in enumerate(family.ranges)}
    laws = Law(family, values), Law(family, {**values, name: values[name] + 1})
    before, after = (law.log_time(jnp.array([0.01, 0.1, 0.5]), False) for law in laws)
    return after - before


@functools.lru_cache(maxsize=64)
def _ratios(family: TracedFamily, name: str) -> np.ndarray:
    return np.asarray(run(_log_ratios, family, name))


def is_scale_of_time(family: TracedFamily, name: str) -> bool:
    """Whether a change in this parameter stretches all lives alike."""
    return bool(np.ptp(_ratios(family, name)[0]) < 1e-8)


def _stretch(family: TracedFamily, name: Any) -> float:
    """The slope of every log life in this parameter, if that is one number; or else 0."""
    ratios = _ratios(family, name)
    return round(float(ratios[0, 0]), 8) if np.ptp(ratios) < 1e-8 else 0.0
