"""Record what a release offers and stores, in tests/reference/COMMIT/.

    python -m tests.promises.record

Run it once, in a checkout of the release, and commit the folder.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import jaxlife as jl
from tests.promises import folders, interface, releases, samples, studies

ROOT = releases.REFERENCE.parent.parent


def _git(*words):
    return subprocess.check_output(["git", *words], cwd=ROOT, text=True).strip()


def _record_interface(release):
    (release / releases.INTERFACE).mkdir(parents=True)
    for part, facts in interface.PARTS.items():
        releases.write_facts(release, part, facts())


def _record_studies(release, scratch):
    """Each study's folder, with what it holds when opened and when extended."""
    for name, run in studies.STUDIES.items():
        place, out = release / releases.STUDIES / name, scratch / name
        run(out, studies.STORED)
        shutil.copytree(out, place / "folder")
        np.savez_compressed(place / "opened.npz", **folders.arrays(out))
        run(out, studies.EXTENDED)
        np.savez_compressed(place / "extended.npz", **folders.arrays(out))


def _record_samples(release):
    (place := release / releases.SAMPLES).mkdir()
    for name, make in samples.SAMPLES.items():
        sample = make()
        sample.to_csv(place / f"{name}.csv")
        (place / f"{name}.json").write_text(json.dumps(samples.contents(sample)) + "\n", "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.parse_args()
    if Path(jl.__file__).resolve().parent != ROOT.resolve() / "jaxlife":
        parser.error(f"jaxlife is imported from {jl.__file__}, not from this checkout.")
    if _git("status", "--porcelain", "jaxlife"):
        parser.error("jaxlife/ has changes that are not committed, so it is not a release.")
    target = releases.REFERENCE / _git("rev-parse", "--short=7", "HEAD")
    if target.exists():
        parser.error(f"{target} exists, and a release is recorded only once.")
    warnings.simplefilter("ignore", jl.InferenceWarning)
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch) / "release"
        _record_interface(release)
        _record_studies(release, Path(scratch))
        _record_samples(release)
        shutil.copytree(release, target)
    print(f"Recorded {target}")


if __name__ == "__main__":
    main()
