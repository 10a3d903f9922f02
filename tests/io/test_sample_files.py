"""Each file in files/ gives its clean table in expected.json, alone or by the advice it gets."""

import json
from pathlib import Path

import pytest

from tests.io.support import expected, follow, read

FOLDER = Path(__file__).parent / "files"
CASES = json.loads((FOLDER / "expected.json").read_text())
# The files with two readings, and the words after which the message gives the right one.
ADVICE = {
    "weibullpp_grouped.csv": "If it names groups",
    "life_table.csv": "exactly the row's time",
    "marked_with_x.csv": "If 'x' marks",
    "groups_side_by_side.csv": "side by side",
    "pairs_side_by_side.csv": "side by side",
    "printed_in_rows.csv": "printed in rows",
    "inspected_once.csv": "inspected once",
    "dates_as_serials.csv": "a clock or a calendar",
    "dash_for_survivors.csv": "If such rows are withdrawals",
}
# Where a file does not have the clean table's labels, or has removals in place of rows.
OWN_TERMS = {
    "groups_side_by_side.csv": {",A": ",Supplier A", ",B": ",Supplier B"},
    "pairs_side_by_side.csv": {",A": ",time", ",B": ",time.1"},
    "printed_in_rows.csv": {
        "time,removed": "time,status,count",
        "0.2,0": "0.2,1,1",
        "0.8,3": "0.8,1,1 / 0.8,0,3",
        "1.3,0": "1.3,1,1",
        "2.8,5": "2.8,1,1 / 2.8,0,5",
    },
}


def clean(name):
    text = " / ".join(CASES[name]["clean"])
    for old, new in OWN_TERMS.get(name, {}).items():
        text = text.replace(old, new)
    return expected(text)


@pytest.mark.parametrize("name", sorted({*CASES} - {*ADVICE, "uncomputed_formulas.xlsx"}))
def test_a_file_with_one_reading_needs_no_option(name):
    assert read(FOLDER / name) == (clean(name), "")


@pytest.mark.parametrize("name", ADVICE)
def test_a_file_with_two_readings_names_the_option(name):
    said = read(FOLDER / name)[1].replace(name, "")
    assert CASES[name]["or_name"].lower() in said.lower()
    assert follow(FOLDER / name, ADVICE[name]) == (clean(name), "")


def test_formulas_are_never_evaluated():
    assert (
        "no spreadsheet has computed this formula" in read(FOLDER / "uncomputed_formulas.xlsx")[1]
    )
