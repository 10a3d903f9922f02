"""Fit a model to a data file, with intervals, and on request a bootstrap and a posterior."""

import argparse
import contextlib
import os
import warnings

import jaxlife as jl
from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, warn
from jaxlife._base.files import check_destination
from jaxlife._base.wrapper import unwrap
from jaxlife._cli import (
    bayes_options,
    data_options,
    model_options,
    quantity_options,
    report_options,
)
from jaxlife._cli.choices import any_case
from jaxlife._cli.output import NO_MLE, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_options.add_data_arguments(parser)
    model_options.add_model_arguments(parser)
    model_options.add_objective_argument(parser)
    parser.add_argument(
        "--start",
        action="append",
        default=[],
        metavar="PARAMETER=VALUE",
        help="also search from this value",
    )
    parser.add_argument(
        "--interval",
        action="append",
        default=[],
        help="add this interval, which replays the test; use calibrated where failures are few",
        **any_case("calibrated", "conditional"),
    )
    parser.add_argument(
        "--replications", type=int, metavar="N", help="the replays for --interval; default: 2000"
    )
    parser.add_argument(
        "--bootstrap", type=int, metavar="N", help="replay the test this many times, such as 2000"
    )
    parser.add_argument(
        "--goodness-of-fit",
        type=int,
        metavar="N",
        help="test the fit against this many simulated samples, such as 1000",
    )
    bayes_options.add_bayes_arguments(parser)
    quantity_options.add_quantity_arguments(parser)
    parser.add_argument("--level", type=float, default=0.95, help="of intervals; default: 0.95")
    parser.add_argument(
        "--side",
        default="both",
        help="lower or upper gives one-sided bounds at that level; default: both",
        **any_case("both", "lower", "upper"),
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    report_options.add_report_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from jaxlife._cli.analysis import Analysis
    from jaxlife._intervals.confidence import Confidence
    from jaxlife._intervals.replayed import REPLICATIONS, checked_replications
    from jaxlife._sample.sample import as_any_sample

    level = checks.fraction("--level", arguments.level)
    confidence = Confidence.of(level, arguments.side)
    counts = {"--bootstrap": arguments.bootstrap, "--goodness-of-fit": arguments.goodness_of_fit}
    for option, count in counts.items():
        if count is not None:
            checks.whole(f"The replications of {option}", count, 2, limits.REPLICATIONS)
    page = report_options.page_options(arguments)
    replays = REPLICATIONS if arguments.replications is None else arguments.replications
    if arguments.interval:
        checked_replications(replays, confidence)
    elif arguments.replications is not None:
        raise InputError("--replications needs --interval. For a bootstrap, give --bootstrap N.")
    if arguments.report is not None and arguments.objective != "likelihood":
        raise InputError("A report is of a fit by the likelihood. Drop --report or --objective.")
    if arguments.report is not None and arguments.approximation is not None:
        raise InputError("A report shows a posterior's draws. Drop --report or --approximation.")
    if arguments.report is not None:
        check_destination("the report", arguments.report, [os.path.expanduser(arguments.file)])
    model = model_options.build_model(arguments)
    sample = as_any_sample(
        data_options.read_sample(arguments, model_options.covariate_columns(arguments))
    )
    quantities = quantity_options.quantities(arguments, sample)

    said: list[str] = []
    show = warnings.showwarning

    def remember(
        message: Warning | str, category: type[Warning], *rest: object, **more: object
    ) -> None:
        if issubclass(category, jl.InferenceWarning):
            said.append(str(message))
        show(message, category, *rest, **more)  # type: ignore[arg-type]

    warnings.showwarning = remember  # type: ignore[assignment]
    posterior = bayes_options.run_posterior(arguments, model, sample)
    start = model_options.numbers("--start", arguments.start) or None
    fit = jl.fit(model, sample, objective=arguments.objective, start=start)
    boot = None
    if arguments.bootstrap is not None and unwrap(fit).has_estimates():
        boot = jl.bootstrap(fit, arguments.bootstrap, key=arguments.seed)
    elif arguments.bootstrap is not None:
        warn("There is no bootstrap, since it needs a fit that converged.")
    tests = None
    if arguments.goodness_of_fit is not None and fit.status == "converged":
        tests = jl.goodness_of_fit(fit, arguments.goodness_of_fit, key=arguments.seed)
    elif arguments.goodness_of_fit is not None:
        warn("There is no test of fit, since it needs a fit that converged.")
    replayed = {
        name: {"replications": replays, "key": arguments.seed} for name in arguments.interval
    }
    losses = arguments.linex, arguments.entropy
    analysis = Analysis(fit, boot, posterior, tests, quantities, confidence, *losses, replayed)
    with contextlib.suppress(BrokenPipeError):  # a reader that has left must not cost the report
        if arguments.json:
            print_json(analysis.document(arguments.bootstrap is not None))
        else:
            print(analysis.text())
    if arguments.report is not None:
        jl.report(
            fit,
            arguments.report,
            bootstrap=boot,
            posterior=posterior,
            intervals=analysis.replayed_intervals(),
            goodness_of_fit=tests,
            of=quantities or None,
            level=level,
            side=confidence.side,
            warnings=said,
            **page,
        )
    # A posterior or a calibrated bound answers the question even where there is no MLE.
    answered = posterior is not None or analysis.has_calibrated_limit()
    return 0 if fit.status == "converged" or answered else NO_MLE
