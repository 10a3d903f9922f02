"""The search of each problem from one start after another, and the verdict on the best."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxlife._base.errors import InputError
from jaxlife._fitting.drivers import OnDevice, OnHost
from jaxlife._model.layout import Layout, Params, Theta
from jaxlife._model.model_layout import ModelLayout
from jaxlife._model.prepared import prepare
from jaxlife._numerics import newton, transforms
from jaxlife._numerics.arrays import Either, namespace, take
from jaxlife._numerics.newton import Code, Maximum, Rules
from jaxlife._runtime.programs import run
from jaxlife._sample.rows import Rows

LOG_EDGE = 690.0  # the log of nearly the largest float
_MOST_SCATTERED = 64


class Search(NamedTuple):
    """How hard to look. It is all data, so every kind of search shares one program."""

    from_given: Any = np.False_  # search from the start that is given
    from_own: Any = np.True_  # and from each of the model's own
    trusted: Any = 0.0  # unless the first converges in so many steps, and there is only one peak
    iterations: Any = float(newton.PATIENCE)
    tolerance: Any = 1e-16
    score: Any = np.False_  # evaluate the start just as it is, so that its score can be reported


class Masks(NamedTuple):
    free: Bool[Either, "n problems"]
    solved: Bool[Either, "n problems"]  # by the objective, given the others
    hopeless: Bool[Either, "n problems"]  # rates and scales that have no failure to go by
    bounded: Bool[Either, "n problems"]  # logs of numbers that a float must hold
    blocking: Bool[Either, "n problems"]  # those of them that do not run off towards a limit


class Review(NamedTuple):
    """For a likelihood that is known to have high points that are no estimates."""

    codes: Callable[[Maximum, Any], Any]  # of the wanted searches, with UNBOUNDED for those points
    near: Any  # whether the given start is near the estimate, as in a replay or a profile


class _Progress(NamedTuple):
    number: Any  # of the next start: 0 is the given one, then the model's own, then scattered ones
    own: Any  # how many the model has, once that is known
    wanted: Bool[Either, " problems"]
    best: Maximum
    score: Float[Either, "n problems"]
    uneven: Any  # whether searches have ended at different heights, where starts are scattered
    astray: Maximum | None  # the highest search that failed, likewise


def _merit(found: Maximum) -> Any:
    """A maximum beats a search that is no higher beyond rounding; so, by less, does a verdict."""
    xp = namespace(found.value)
    value = xp.where(xp.isfinite(found.value), found.value, -1e300)
    bonus = (found.code == Code.CONVERGED) + 0.5 * (found.code >= Code.NO_FAILURES)
    return value + bonus * (1e-8 + 1e-12 * abs(value))


def _higher(found: Maximum, best: Maximum, among: Any, margin: Any = 0.0) -> Maximum:
    wins = among & ((best.code < 0) | (_merit(found) > _merit(best) + margin))
    return Maximum(*(namespace(wins).where(wins, *pair) for pair in zip(found, best, strict=True)))


def _within_floats(found: Maximum, masks: Masks) -> Any:
    """The codes, with OUT_OF_RANGE where a peak is, or may be, at a number that no float holds."""
    far, code = (abs(found.x) > LOG_EDGE) & masks.bounded, found.code
    beyond = (code == Code.CONVERGED) & far.any(0) & masks.free.all(0)
    beyond |= ((code >= Code.RUNAWAY) | (code == Code.STALLED)) & (far & masks.blocking).any(0)
    return namespace(code).where(beyond, Code.OUT_OF_RANGE, code)


@functools.cache
def _shifts(size: int) -> Float[np.ndarray, "starts n"]:
    """A row of zeros, and then pairs of opposite steps that grow longer.

    Multiples of the powers of the generalised golden ratio fill a cube evenly in any dimension.
    """
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (size + 1))
    pairs = np.arange(1, _MOST_SCATTERED // 2 + 1)[:, None]
    cube = 2 * ((0.5 + 7 * pairs * ratio ** -np.arange(1, size + 1.0)) % 1) - 1
    steps = cube * abs(cube) * np.minimum(2 + 0.25 * pairs, 3.5)  # few coordinates go far at once
    return np.vstack([np.zeros(size), np.stack([steps, -steps], 1).reshape(-1, size)])


def _hops(size: int) -> Float[np.ndarray, "starts n"]:
    """A narrow peak has a small basin, but often differs from a broad one mainly in one shape."""
    return np.kron(np.eye(size), [[3.0], [-3.0]])


def best_of_starts(
    driver: OnDevice | OnHost,
    search: Search,
    scatter: bool,
    used: Any,
    start: Any,
    masks: Masks,
    review: Review | None = None,
) -> tuple[Maximum, Any]:
    """Each problem's highest point, and its score at the given start.

    With `scatter`, shifted copies of the model's starts follow them: a few if all lead to one
    peak, and many if they do not. Then each parameter in turn is moved far from the highest peak.
    """
    xp, free, size = namespace(start), masks.free, len(start)
    rules, hopeless = Rules(free, masks.solved, search.tolerance), masks.hopeless.any(0)
    few, many = min(2 * size, 12), min(10 * size, _MOST_SCATTERED)
    hops = min(2 * size, _MOST_SCATTERED) * (scatter and review is None)

    def from_start(old: _Progress) -> _Progress:
        number, count, wanted, best = old[:4]
        first, lacking, own = start, hopeless & False, number > 0
        if isinstance(own, jax.Array) or own:
            shift = xp.asarray(_shifts(size))[xp.clip(number - count, 0, many)] if scatter else None
            starts, lacking = driver.starts(wanted & own, shift)
            count, lacking = starts.shape[1], lacking & own & free.all(0)
            first = xp.where(free & own, starts[:, (number - 1) % count].T, start)
            if hops:
                hop = number - count - many - 1
                moved = best.x + xp.asarray(_hops(size))[xp.clip(hop, 0, hops - 1)][:, None]
                first = xp.where(free & (hop >= 0), moved, first)
        allowed = xp.where(hopeless, search.score, search.iterations) * (wanted & ~lacking)
        floor: Any = -np.inf
        if not scatter and review is None:  # a limit far below a known point need not be reached
            known = (best.code == Code.CONVERGED) | (best.code >= Code.FLAT)
            floor = xp.where(known, best.value - 1, floor)
        state = driver.search(rules, search.score, newton.begin(first, allowed, floor))
        found = newton.conclude(state, first, rules)
        code = _within_floats(found, masks)
        if review is not None:
            code = review.codes(found._replace(code=code), wanted)
        code = xp.where(lacking, Code.DEGENERATE, code)
        found = found._replace(code=xp.where(hopeless, Code.NO_FAILURES, code))
        uneven, astray, last = old.uneven, old.astray, count
        if astray is None:
            best = _higher(found, best, wanted, xp.where(lacking, -np.inf, 0.0))
        else:
            failed = (code == Code.STALLED) | (code == Code.UNFINISHED) | (code == Code.UNBOUNDED)
            failed &= ~hopeless
            apart = (abs(found.value - best.value) > 1e-6) & (code != Code.BAD_START)
            if review is not None:  # spikes and lower peaks are expected
                apart &= ~failed & (~review.near | (found.value > best.value))
            uneven, astray = (
                uneven | (apart & (best.code >= 0)),
                _higher(found, astray, wanted & failed),
            )
            # Rounding must not decide between exchangeable parts.
            margin = xp.where(lacking, -np.inf, 1e-7 * (code == best.code))
            best = _higher(found, best, wanted & ~failed, margin)
            last = count + xp.where(uneven | (best.code != Code.CONVERGED), many, few)
            last += hops * (uneven & (best.code == Code.CONVERGED))
            if review is not None:
                last = xp.where(review.near, count + few * (last > count + few), last)
        easy = ~own & (code == Code.CONVERGED) & (state.control[3] <= search.trusted)
        wanted = wanted & ~(easy | hopeless | lacking) & (number < last) & search.from_own
        score = xp.where(own, old.score, state.first_gradient)
        return _Progress(number + 1, xp.asarray(count), wanted, best, score, uneven, astray)

    zero = xp.zeros(start.shape)
    nothing = Maximum(zero, zero[0], zero * zero[:, None], xp.full(len(used), -1, int), zero)
    rest = (used & False, nothing) if scatter else (None, None)
    first = _Progress(xp.where(search.from_given, 0, 1), xp.asarray(1), used, nothing, zero, *rest)
    end = newton.repeat(lambda x: x.wanted.any(), from_start, first)
    best, astray = end.best, end.astray
    if astray is not None:  # a spike, which every mixture has, beats no peak
        peak, seen = best.code == Code.CONVERGED, astray.code >= 0
        above = seen & ((astray.value > best.value + 1e-6) | (astray.code == Code.UNBOUNDED))
        if review is not None:  # nor does it beat a limit
            seen &= (astray.code != Code.UNBOUNDED) | (best.code < Code.NO_FAILURES)
        best = _higher(astray, best, seen & ~peak)
        best = best._replace(travel=xp.where(peak & above, np.inf, best.travel))
    return best, end.score


def own_start(layout: Layout, rows: Rows) -> Theta:
    return layout.starts(prepare(rows))[0]


def given_start(layout: Layout, rows: Rows, start: Params) -> Theta:
    """A user's starting values, with the model's own for those that are left out or NaN."""
    if isinstance(layout, ModelLayout) and isinstance(start, Mapping):
        start = {**dict.fromkeys(layout.by, np.nan), **start}
    values = np.asarray(layout.flatten(jax.device_get(start)))
    for label, kind, value in zip(layout.labels, layout.ranges, values, strict=True):
        if value <= kind.lower or value >= kind.upper:
            raise InputError(f"The start of {label} must be {kind}, not {value:g}.")
    if not (missing := np.isnan(values)).any():
        return layout.unconstrained(values)
    own = run(own_start, layout, take(rows, 0) if np.ndim(rows.group_size) else rows)
    reported = transforms.each("unconstrain", layout.ranges, values)
    return np.where(
        missing, own, layout.theta_of(np.where(missing, layout.reported(own), reported))
    )
