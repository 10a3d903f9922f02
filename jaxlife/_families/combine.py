"""The functions that make a family from others."""

from jaxlife._families.combined import Combined
from jaxlife._families.cure import Cure
from jaxlife._families.family import Family
from jaxlife._families.mixture import Mixture
from jaxlife._families.registry import FamilyLike, as_family
from jaxlife._families.scaled import Scaled
from jaxlife._families.threshold import Threshold


def threshold(family: FamilyLike) -> Family:
    """The family, moved later by the parameter `threshold`: S(t) = S0(t - threshold).

    Where the hazard sets in abruptly, as the exponential's does, the MLE is the first failure.
    Otherwise it is the peak of the likelihood before that failure, and there may be none. The model
    is not regular, so the usual intervals come with a warning.

    Args:
        family: Any family whose support has no end, or its name.

    Examples:
        >>> list(jl.families.threshold("weibull").parameters)
        ['shape', 'scale', 'threshold']
    """
    return Combined(Threshold, as_family(family))


def scaled(family: FamilyLike) -> Family:
    """The family with the parameter `scale` as its unit of time: S(t) = S0(t / scale).

    Args:
        family: One that has no scale of time and whose support has no end, or its name.

    Examples:
        >>> list(jl.families.scaled("chen").parameters)
        ['shape', 'rate', 'scale']
    """
    return Combined(Scaled, as_family(family))


def cure(family: FamilyLike) -> Family:
    """The family with a share `cured` that never fails: S(t) = cured + (1 - cured) S0(t).

    Args:
        family: Any family, or its name.

    Examples:
        >>> list(jl.families.cure("weibull").parameters)
        ['shape', 'scale', 'cured']
    """
    return Combined(Cure, as_family(family))


def mixture(first: FamilyLike, second: FamilyLike) -> Family:
    """Two kinds of unit: S(t) = weight S1(t) + (1 - weight) S2(t).

    The components' parameters end in `_1` and `_2`. A fit reports the highest peak at which each
    accounts for more than 2.5 failures, and neither's interquartile range of log life is under 1/25
    of the other's. Of two like components, the first has the lower median.

    Args:
        first: Any family, or its name. Its share is the parameter `weight`.
        second: Another, or the same.

    Examples:
        >>> list(jl.families.mixture("weibull", "exponential").parameters)
        ['shape_1', 'scale_1', 'rate_2', 'weight']
    """
    return Combined(Mixture, as_family(first), as_family(second))
