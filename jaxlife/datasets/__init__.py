"""Published life tests. Each function returns a sample, and takes the options of `jl.read`."""

import importlib.resources
from typing import Any

from jaxlife._io.read import read
from jaxlife._sample.sample import Sample

__all__ = [
    "hoel_mice",
    "hoel_mice_two_causes",
    "insulating_fluid_progressive",
    "mice_first_failure",
    "relief_joint_progressive",
    "relief_times",
    "relief_two_lines",
    "two_burr_lines",
]


def _load(name: str, options: dict[str, Any], plan: str | None = None) -> Sample:
    with importlib.resources.as_file(importlib.resources.files(__name__) / f"{name}.csv") as path:
        return read(path, **{"plan": plan, **options})


def hoel_mice(**options: Any) -> Sample:
    """Days to death of 99 conventional and 82 germ-free irradiated mice, by three causes.

    From Hoel (1972), Biometrics 28, 475-488. It has 557 (conventional, sarcoma), as the papers
    that analyse it do, where R's `survival::hoel` has 337. It keeps both germ-free mice that died
    of other causes on day 870, one of which those papers omit.

    Examples:
        >>> jl.datasets.hoel_mice().failures.tolist()
        [[39, 38, 22], [38, 15, 29]]
    """
    return _load("hoel_mice", options)


def hoel_mice_two_causes(**options: Any) -> Sample:
    """`hoel_mice` with the two cancers pooled, as in Abushal, Soliman and Abd-Elmougod (2021).

    Examples:
        >>> jl.datasets.hoel_mice_two_causes().failures.tolist()
        [[60, 39], [44, 38]]
    """
    return _load("hoel_mice_two_causes", options)


def insulating_fluid_progressive(**options: Any) -> Sample:
    """Minutes to breakdown of an insulating fluid at 34 kV, with its progressive Type-II plan.

    The sample of Viveros and Balakrishnan (1994), drawn from Nelson's data.

    Examples:
        >>> jl.datasets.insulating_fluid_progressive().failures.tolist()
        [[8]]
    """
    return _load("insulating_fluid_progressive", options, "progressive_ii removals=0,0,3,0,3,0,0,5")


def mice_first_failure(**options: Any) -> Sample:
    """17 groups of 4 of Hoel's mice, in 1000 days, with its progressive first-failure plan.

    As printed by Modhesh and Abd-Elmougod (2015).

    Examples:
        >>> jl.datasets.mice_first_failure().failures.tolist()
        [[5, 8]]
    """
    return _load("mice_first_failure", options, "progressive_ii removals=2,2,0*11 group_size=4")


def relief_joint_progressive(**options: Any) -> Sample:
    """`relief_two_lines` under a joint progressive Type-II plan, with that plan.

    One random draw of scheme I of Salem, Abo-Kasem and Dahshan (2023), who print none.

    Examples:
        >>> jl.datasets.relief_joint_progressive().failures.tolist()
        [[7], [5]]
    """
    return _load("relief_joint_progressive", options, "progressive_ii removals=1*11,7")


def relief_times(**options: Any) -> Sample:
    """Hours to pain relief of 30 patients with arthritis, from Wingo (1993).

    Examples:
        >>> jl.datasets.relief_times().failures.tolist()
        [[30]]
    """
    return _load("relief_times", options)


def relief_two_lines(**options: Any) -> Sample:
    """The two samples of 15 printed by Salem, Abo-Kasem and Dahshan (2023).

    They are drawn from `relief_times`, but are not a partition of it.

    Examples:
        >>> jl.datasets.relief_two_lines().failures.tolist()
        [[15], [15]]
    """
    return _load("relief_two_lines", options)


def two_burr_lines(**options: Any) -> Sample:
    """Two simulated Burr XII samples of 30, as printed by Ragab et al. (2021).

    Examples:
        >>> jl.datasets.two_burr_lines().failures.tolist()
        [[30], [30]]
    """
    return _load("two_burr_lines", options)
