"""The options that ask for a posterior."""

import argparse
from typing import TYPE_CHECKING, Any

import jaxlife as jl
from jaxlife._base.errors import InputError

if TYPE_CHECKING:
    from jaxlife._bayes.approximation import Approximation
    from jaxlife._bayes.result import Posterior
    from jaxlife._model.base import AbstractModel
    from jaxlife._sample.sample import Sample


def add_bayes_arguments(parser: argparse.ArgumentParser, losses: bool = True) -> None:
    group = parser.add_argument_group("Bayesian inference")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    group.add_argument(
        "--prior",
        metavar="[PARAMETER=]PRIOR",
        help="'gamma(shape,rate)', 'lognormal(mu,sigma)', 'normal(mu,sigma)', "
        "'uniform(lower,upper)', log_flat or flat: for every parameter, for one as in "
        "'c=gamma(2,2)', or for one element as in 'k[LINE,CAUSE]=gamma(2,1)'",
        **repeated,
    )
    group.add_argument(
        "--sampler",
        metavar="NAME",
        help="exact, independence, gibbs, metropolis or nuts; by default, the fastest sound one",
    )
    group.add_argument("--draws", type=int, help="the total kept over all chains; default: 4000")
    if not losses:
        parser.set_defaults(linex=[], entropy=[], approximation=None)
        return
    group.add_argument(
        "--approximation",
        metavar="NAME",
        help="lindley or tierney_kadane: estimates without draws, and no intervals",
    )
    group.add_argument(
        "--linex", type=float, metavar="A", help="add the estimates under LINEX loss", **repeated
    )
    group.add_argument(
        "--entropy",
        type=float,
        metavar="Q",
        help="add the estimates under general entropy loss",
        **repeated,
    )


def run_posterior(
    arguments: argparse.Namespace, model: "AbstractModel", sample: "Sample"
) -> "Posterior | Approximation | None":
    """None where no prior is given."""
    if not arguments.prior:
        for name in ("sampler", "draws", "linex", "entropy", "approximation"):
            if getattr(arguments, name) not in (None, []):
                raise InputError(f"--{name} needs a prior. Add one, as in --prior 'gamma(1,0.1)'.")
        return None
    from jaxlife._bayes.losses import check_constant

    for loss, constants in (("LINEX", arguments.linex), ("entropy", arguments.entropy)):
        for constant in constants:
            check_constant(loss, constant)
    if arguments.approximation is not None and arguments.draws is not None:
        raise InputError("An approximation draws nothing. Drop --draws or --approximation.")
    options = {} if arguments.draws is None else {"draws": arguments.draws}
    return jl.posterior(
        model,
        sample,
        arguments.prior,
        objective=arguments.objective,
        approximation=arguments.approximation,
        sampler=arguments.sampler,
        key=arguments.seed,
        **options,
    )
