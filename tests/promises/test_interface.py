"""A program written for a release keeps working."""

import functools

import pytest

from tests.promises.compare import breaks
from tests.promises.interface import PARTS
from tests.promises.releases import INTERFACE, RELEASES, read_facts

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")

_SLOW = ("checks",)


@functools.cache
def present(part):
    return PARTS[part]()


def test_the_first_release_is_recorded():
    assert "c790cb1" in [release.name for release in RELEASES]


@pytest.mark.parametrize(
    ("release", "part"),
    [
        pytest.param(
            release,
            path.stem,
            id=f"{release.name}-{path.stem}",
            marks=[pytest.mark.slow] * (path.stem in _SLOW),
        )
        for release in RELEASES
        for path in sorted((release / INTERFACE).glob("*.json"))
    ],
)
def test_what_a_release_offered_is_still_there(release, part):
    recorded = read_facts(release, part)
    assert recorded
    found = breaks(recorded, present(part))
    assert not found, "\n".join(found)
