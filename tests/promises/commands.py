"""The commands' flags, and the keys of what they print."""

import json
import tempfile
from pathlib import Path

from jaxlife._cli.main import build_parser
from tests.promises import describe
from tests.promises.terminal import run

_TRUTH, _PLAN = "--family exponential --truth rate=1", "--plan 'type_i units=12 time=1'"
_FIT = "fit {} --family exponential --plan 'type_i time=1'"
_DESIGN = f"design {_TRUTH} --replications 100"
_DOCUMENTS = {
    "fit": _FIT,
    "fit with everything": (
        f"{_FIT} --bootstrap 100 --prior 'gamma(2,1)' --linex 1 --entropy 1 --quantiles 0.1"
    ),
    "compare": "compare {} --family exponential",
    "design": f"{_DESIGN} --units 12 --time 0.5,1",
    "design --evaluate": f"{_DESIGN} --evaluate {_PLAN}",
    "design --minimum-units": f"{_DESIGN} --minimum-units {_PLAN} --max-se 0.4",
}


def flag_facts():
    return describe.flags("jaxlife", build_parser())


def output_facts():
    simulated = run(f"simulate {_TRUTH} {_PLAN} --seed 1")
    found = {"simulate": {"columns": simulated.splitlines()[0].split(",")}}
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "test.csv"
        file.write_text(simulated, "utf-8")
        for name, line in _DOCUMENTS.items():
            found |= describe.keys(name, json.loads(run(f"{line} --json", file)))
        file.write_text("time,status,count\n1,0,12\n", "utf-8")
        printed = run(f"{_FIT} --bootstrap 100 --json", file, status=3)
        return found | describe.keys("fit without an MLE", json.loads(printed))
