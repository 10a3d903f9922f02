"""Where the recorded releases are, and what their folders hold."""

import json
from pathlib import Path

REFERENCE = Path(__file__).parent.parent / "reference"
INTERFACE, STUDIES, SAMPLES = "interface", "studies", "samples"
RELEASES = sorted(path.parent for path in REFERENCE.glob(f"*/{INTERFACE}"))


def read_facts(release, part):
    return json.loads((release / INTERFACE / f"{part}.json").read_text("utf-8"))


def write_facts(release, part, facts):
    """One fact a line, so that two releases can be compared with diff."""
    lines = (f"{json.dumps(name)}: {json.dumps(facts[name])}" for name in sorted(facts))
    (release / INTERFACE / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
