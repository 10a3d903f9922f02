"""The plan that tells the most."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base import checks
from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError, warn
from jaxlife._base.wrapper import Wrapper
from jaxlife._design.evaluate import WILD_DURATION, mle_note
from jaxlife._design.evaluator import Evaluator, jackknife_error
from jaxlife._design.goal import Goal, Scores
from jaxlife._design.request import Request, truths_of
from jaxlife._design.search import SEARCHES, PlanSearch
from jaxlife._model.base import AbstractModel
from jaxlife._model.layout import Params
from jaxlife._numerics.arrays import concatenate
from jaxlife._numerics.random import Key
from jaxlife._plans.named import type_ii
from jaxlife._plans.plan import Plan, Units, separate
from jaxlife._plans.text import plan_text
from jaxlife._quantities.target import Of, Quantity


class Tradeoff(NamedTuple):
    """Duration against efficiency, each as a pair of arrays."""

    tried: tuple[np.ndarray, np.ndarray]
    within: np.ndarray  # which of the plans tried keep to the limits
    listed: tuple[np.ndarray, np.ndarray]  # the plans in the table
    max_duration: float | None


class OptimalPlan(Result, Wrapper[Tradeoff]):
    """The best plan found. `table()` has it and its runners-up, with any Monte Carlo errors.

    With several truths, every figure is an average over them.

    Attributes:
        plan: The best plan.
        runners_up: The next best that keep within the limits, in order.
        covariates: Those that the best plan is run with, as they were given.
        criterion: "D", "A", "cost" or "own". The variance of a quantity is its "A".
        value: The best plan's criterion. Smaller is better.
        baseline: The Type-II plan with the same units, and the same expected failures, rounded.
        efficiency: The best plan's precision over the baseline's.
        duration: The best plan's expected duration.
        failures: Its expected number of failures.
        cost: Its expected cost, or None if no costs were given.
        no_mle: The share of its simulated tests that give no MLE, or None if that was not checked.
        search: "exhaustive" if every plan was tried; "local" if not, and a better one may exist.
        method: "quadrature", or "simulation" if any figure was simulated.
        evaluated: The number of plans tried.
    """

    def __init__(
        self,
        searches: list[PlanSearch],
        covariates: list,
        how: str,
        runners_up: int,
        check_mle: bool,
    ) -> None:
        """There is a search for each choice of the covariates."""
        each = [search.scores() for search in searches]
        tried, starts = concatenate(each), np.cumsum([0, *(len(x.excess) for x in each)])
        places = tried.ranking(1 + runners_up)
        numbers = np.searchsorted(starts, places, "right") - 1
        owners = [searches[number] for number in numbers]
        own_places = zip(owners, places - starts[numbers], strict=True)
        plans = [search.space.plan(search.candidate(place)) for search, place in own_places]
        evaluator, goal = owners[0].evaluator, owners[0].goal
        if tried.excess[places[0]] > 0:
            raise _no_plan(owners[0], Scores(*(x[places[0]] for x in tried)), plans[0], how)
        plans = plans[: (tried.excess[places] == 0).sum()]
        owners = [*owners[: len(plans)], owners[0]]
        self.plan, self.runners_up, self.covariates = plans[0], plans[1:], covariates[numbers[0]]
        self._choices = (
            {"covariates": [x.evaluator.words() for x in owners]} if searches[1:] else {}
        )
        self.criterion, self.search, self.evaluated = goal.criterion, how, len(tried.excess)
        self.baseline = _type_ii_like(self.plan, max(1, round(tried.failures[places[0]])))

        plans = [*plans, self.baseline]
        figures = [x.evaluator.figures(plan) for x, plan in zip(owners, plans, strict=True)]
        judged = [
            x.goal.judge(y.values, plan) for x, y, plan in zip(owners, figures, plans, strict=True)
        ]
        scores = Scores(*(np.stack(x, 1) for x in zip(*judged, strict=True)))  # (blocks, plans)
        reference = scores.log_variance[:, -1:]
        with np.errstate(invalid="ignore", over="ignore"):
            found = {
                "value": np.exp(scores.log_value),
                "efficiency": np.exp(reference - scores.log_variance),
                "duration": scores.duration,
                "failures": scores.failures,
                **({} if goal.costs is None else {"cost": scores.cost}),
            }
            pairs = tried.duration, np.exp(reference[0] - tried.log_variance)
        self._figures = {name: values[0] for name, values in found.items()}
        self.value, self.efficiency, self.duration, self.failures = (
            float(self._figures[name][0]) for name in list(found)[:4]
        )
        self.cost = None if goal.costs is None else float(scores.cost[0, 0])
        simulated = any(search.simulated for search in searches) or figures[-1].simulated
        self.method = "simulation" if simulated else "quadrature"
        self._errors = {f"{k}_mc_se": jackknife_error(x) for k, x in found.items() if simulated}
        listed = self._figures["duration"], self._figures["efficiency"]
        self._wrapped = Tradeoff(pairs, tried.excess == 0, listed, goal.max_duration)

        self._remarks = [f"Best plan: {self.plan}", f"The value is {goal}."]
        if len(evaluator.thetas) > 1:
            self._remarks.append(f"Figures are averages over {len(evaluator.thetas):,} truths.")
        if how == "local":
            self._remarks.append("Not every plan was tried, so a better one may exist.")
        if simulated:
            gaps = scores.log_value[:, 1:-1] - scores.log_value[:, :1]
            close = (gaps[0] < 2 * jackknife_error(gaps)).sum()
            self._remarks.append(
                f"Each plan ran the same {evaluator.replications:,} simulated tests; {close} of "
                "the runners-up are within two Monte Carlo errors of the best."
            )
        if figures[0].wild_duration:
            self._remarks.append(WILD_DURATION)
            warn(WILD_DURATION)
        share = evaluator.no_mle(self.plan) if check_mle else None
        self.no_mle = None if share is None else share.value
        self._remarks.append(mle_note(share))

    def _title(self) -> str:
        return (
            f"{self.criterion}-optimal plan: {self.search} search of {self.evaluated:,} plans, "
            f"by {self.method}"
        )

    def _columns(self) -> Columns:
        plans = [self.plan, *self.runners_up]
        return {
            "rank": [*map(str, range(1, len(plans) + 1)), "baseline"],
            "plan": [plan_text(plan) for plan in (*plans, self.baseline)],
            **self._choices,
            **self._figures,
            **self._errors,
        }

    def _summary(self) -> Columns:
        hidden = set(self._errors) - {"value_mc_se", "duration_mc_se"}
        return {name: x for name, x in self._columns().items() if name not in hidden}

    def _notes(self) -> list[str]:
        return self._remarks


def _type_ii_like(plan: Plan, failures: int) -> Plan:
    if isinstance(plan.group_size, tuple):
        share = failures / sum(plan.units)
        return separate(*(_type_ii_like(x, max(1, round(share * x.units[0]))) for x in plan.parts))
    return type_ii(
        plan.units, failures, **({"group_size": plan.group_size} if plan.group_size > 1 else {})
    )


def _no_plan(search: PlanSearch, nearest: Scores, plan: Plan, how: str) -> InputError:
    goal, evaluator = search.goal, search.evaluator
    none = "No plan" if how == "exhaustive" else "No plan that the local search tried"
    if nearest.log_variance == np.inf:
        return InputError(
            f"{none} can tell all the parameters apart: the expected information is singular. Let "
            "the test see more failures, or more values of a covariate, or fix a parameter. "
            f"{evaluator.layout.origin_advice(evaluator.columns)}".strip()
        )
    cost = "" if goal.costs is None else f" and cost of {nearest.cost:.6g}"
    return InputError(
        f"{none} keeps within the limits. The nearest is '{plan_text(plan)}', with an expected "
        f"duration of {nearest.duration:.6g}{cost}. Relax a limit, or allow other plans."
    )


def optimal_plan(
    model: AbstractModel,
    truth: Params | Sequence[Params],
    *,
    units: Units | range | None = None,
    failures: int | Iterable[int] | None = None,
    time: float | Iterable[float] | None = None,
    group_size: int | Iterable[int] | None = None,
    lines: int | None = None,
    plan: str | Callable[..., Plan] | Sequence[Plan] | None = None,
    criterion: str | Quantity | Sequence[Quantity] | Callable[..., float] = "D",
    of: Of = None,
    costs: Mapping[str, float] | None = None,
    max_duration: float | None = None,
    max_cost: float | None = None,
    max_se: float | Sequence[float] | None = None,
    max_relative_se: float | Sequence[float] | None = None,
    weights: Sequence[float] | None = None,
    causes: int | Sequence[str] | None = None,
    covariates: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    search: str = "auto",
    runners_up: int = 4,
    method: str = "auto",
    replications: int = 2000,
    key: Key = 0,
    check_mle: bool = True,
    progress: bool | None = None,
) -> OptimalPlan:
    """Find the best removals, failures, stop time, group size, units or split between lines.

    The removals, failures and time that the kind of plan needs are searched if they are left out.
    Where an argument has several values, the search chooses among them.

    Args:
        model: The model.
        truth: The values of its parameters to plan for, as `jl.simulate` takes them; or a list
            of such values to average over, such as draws from a prior; or a posterior, of which
            200 draws are averaged over.
        units: A number, one number a line, or a `range` of totals to choose among.
        failures: The planned failures, or values to choose among.
        time: The plan's `time`, or values to choose among.
        group_size: The size of a first-failure group, or sizes to choose among; by default, 1.
        lines: Search for the best split of `units` between this many lines.
        plan: The kind of plan: a name, with any further arguments, as in
            "progressive_i times=1,2,3"; a function that makes a plan from `units` and any of
            `failures`, `removals`, `time` and `group_size`; or a list of finished plans. The
            default is progressive_ii; given `time`, type_i; given `failures` too,
            progressive_hybrid_i.
        criterion: "D", the determinant of the inverse information on the unconstrained scale;
            "A", its trace; a quantity, for its variance; "cost"; or your own function of
            (covariance, duration, failures) to a positive number, of which less is better. The
            covariance is that of the parameters, or of `of`, on their natural scale.
        of: Quantities that take the place of the parameters in "D", "A" and the limits on errors.
        costs: The cost of each "unit" on test, each "failure" and each unit of "time".
        max_duration: A limit on the expected duration.
        max_cost: A limit on the expected cost.
        max_se: A limit on the standard errors: one number, or one for each.
        max_relative_se: The same, as a share of the true value.
        weights: The weight of each truth; by default they are equal.
        causes: The number of causes, or their labels; by default, as many as `truth` implies.
        covariates: Each column's name with one value for each line, or one for each unit. Or a list
            of such dicts to choose among, such as levels of stress or times of its steps.
        search: "exhaustive", "local", or "auto", which is exhaustive where the plans are few.
        runners_up: How many further plans to keep.
        method: "auto" takes "quadrature" where it applies, and otherwise "simulation".
        replications: The number of tests to simulate, for each plan and truth.
        key: An integer or a JAX key.
        check_mle: Fit simulated tests of the best plan, and warn if 5% or more give no MLE.
        progress: Show a progress bar; by default, on a terminal once the work proves long.

    Examples:
        >>> model, truth = jl.Model("weibull"), {"shape": 2, "scale": 1}
        >>> print(jl.optimal_plan(model, truth, units=10, failures=5).plan)
        progressive_ii: Put 10 units on test; at failures 1 to 4, withdraw 0,5,0,0 survivors at
        random; stop at failure 5.
    """
    search = checks.choice("search", search, SEARCHES)
    runners_up = checks.whole("runners_up", runners_up, 0, 10_000)
    request = Request(plan, lines, units=units, failures=failures, time=time, group_size=group_size)
    choices: list[Any] = list(covariates) if isinstance(covariates, list | tuple) else [covariates]
    checks.whole("The number of choices of covariates", len(choices), 1, 10_000)
    given = model, *truths_of(model, truth, weights), request.lines
    options: dict[str, Any] = {"method": method, "replications": replications, "key": key}
    errors = {"max_se": max_se, "max_relative_se": max_relative_se}
    limits = {"max_duration": max_duration, "max_cost": max_cost, **errors}
    searches, ways = [], set()
    for choice in choices:
        evaluator = Evaluator(*given, causes=causes, covariates=choice, **options)
        goal = Goal(evaluator, criterion, of, costs, limits)
        unlimited = max_duration is None and max_cost is None
        if request.open_time and unlimited and goal.criterion in ("D", "A"):
            raise InputError(
                "A longer test tells more, so no time is the best. Give max_duration or max_cost, "
                "or values of time to choose among."
            )
        searches.append(PlanSearch(request.space(evaluator), evaluator, goal))
        ways.add(searches[-1].run("exhaustive" if request.is_list else search, progress))
    return OptimalPlan(searches, choices, max(ways), runners_up, check_mle)
