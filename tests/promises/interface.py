"""The parts of the interface that are recorded, each with the function that finds its facts."""

from functools import partial

from tests.promises import commands, names, results

PARTS = {
    "names": names.facts,
    "flags": commands.flag_facts,
    "estimation": partial(results.facts, results.estimation),
    "checks": partial(results.facts, results.checks),
    "gradients": partial(results.facts, results.gradients),
    "design": partial(results.facts, results.design),
    "study": results.study_facts,
    "output": commands.output_facts,
}
