"""What users stored with a release opens whole, and a study extends with the same replications."""

import json
import shutil

import numpy as np
import pytest

import jaxlife as jl
from tests.promises import folders, releases, samples, studies
from tests.promises.compare import breaks

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")

_SLOW = ("other_plans", "covariates", "two_lines_two_causes")


def stored(pattern, slow=()):
    return [
        pytest.param(
            path, id=f"{release.name}-{path.stem}", marks=[pytest.mark.slow] * (path.stem in slow)
        )
        for release in releases.RELEASES
        for path in sorted(release.glob(pattern))
    ]


every_study = pytest.mark.parametrize("place", stored(f"{releases.STUDIES}/*"))
every_run = pytest.mark.parametrize("place", stored(f"{releases.STUDIES}/*", _SLOW))


def recorded(path):
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def count(arrays):
    return int(arrays["replications"].item())


def assert_agree(found, expected, rtol):
    for name, values in expected.items():
        if name == "estimates.lower":  # a Wald limit can be near 0 by cancellation
            size = np.fmax(abs(values), np.nan_to_num(expected["estimates.upper"], posinf=0))
            np.testing.assert_array_equal(np.isnan(found[name]), np.isnan(values))
            assert not (abs(found[name] - values) > rtol * size).any()
        elif values.dtype.kind == "f":
            np.testing.assert_allclose(found[name], values, rtol, rtol * 1e-3, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], values, err_msg=name)


def assert_same_replications(found, expected):
    """To the bit, for as many as are expected."""
    first = found["estimates.replication"] <= count(expected)
    for name, values in expected.items():
        if name.startswith("estimates."):
            np.testing.assert_array_equal(found[name][first], values, err_msg=name)


def without_versions(arrays):
    return {name: values for name, values in arrays.items() if name != "versions"}


@every_study
def test_a_study_opens_whole(place, tmp_path):
    found = folders.arrays(shutil.copytree(place / "folder", tmp_path / "study"))
    expected = recorded(place / "opened.npz")
    assert_same_replications(found, expected)
    assert_agree(found, expected, rtol=1e-10)


@every_run
def test_a_study_extends_with_the_same_replications(place, tmp_path):
    out = shutil.copytree(place / "folder", tmp_path / "study")
    before, after = recorded(place / "opened.npz"), recorded(place / "extended.npz")
    studies.STUDIES[place.name](out, count(after))
    found = folders.arrays(out)
    assert count(found) > count(before)
    assert_same_replications(found, before)
    assert_agree(found, without_versions(after), rtol=1e-6)
    assert breaks(folders.facts(place / "folder"), folders.facts(out)) == []


@every_run
def test_a_new_folder_has_the_same_files_keys_columns_and_numbers(place, tmp_path):
    out, expected = tmp_path / "study", recorded(place / "opened.npz")
    studies.STUDIES[place.name](out, count(expected))
    assert breaks(folders.facts(place / "folder"), folders.facts(out)) == []
    assert_agree(folders.arrays(out), without_versions(expected), rtol=1e-6)


@pytest.mark.parametrize("release", releases.RELEASES, ids=lambda release: release.name)
def test_stored_and_added_replications_both_include_some_without_an_mle(release):
    place = release / releases.STUDIES / "from_file"
    after = recorded(place / "extended.npz")
    added = after["estimates.replication"] > count(recorded(place / "opened.npz"))
    for status in (after["estimates.status"][added], after["estimates.status"][~added]):
        assert {"used", "without_mle"} <= set(status)


@pytest.mark.parametrize("file", stored(f"{releases.SAMPLES}/*.csv"))
def test_a_sample_reads_back_the_same(file):
    found = samples.contents(jl.read(file, **samples.OPTIONS.get(file.stem, {})))
    expected = json.loads(file.with_suffix(".json").read_bytes())
    found["table"] = {name: found["table"].get(name) for name in expected["table"]}
    assert found == expected
