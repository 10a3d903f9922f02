"""Users' samples, each with the options that its CSV file needs to be read again."""

import jaxlife as jl

OPTIONS = {"every_kind_of_row": {"covariates": ["volts"]}}


def every_kind_of_row():
    """With labels out of order, one that looks like a formula, and a cause that never fails."""
    columns = {
        "time": [1 / 3, 0.1 + 0.2, 2e-9, 1.5, 7e11, 2.0],
        "time_upper": [None, None, None, 2.5, None, None],
        "entry": [0, 0.1, 0, 0.5, 0, 0],
        "status": [1, 1, 1, 1, 0, 1],
        "count": [1, 2, 1, 3, 4, 1],
        "line": ["Zürich, west", "=A1", "=A1", "Zürich, west", "=A1", "=A1"],
        "cause": ["wear", "shock", "wear", "shock", None, None],
        "volts": [10, 20, 1 / 7, 10, 20, 10],
    }
    labels = {"lines": ["Zürich, west", "=A1"], "causes": ["wear", "shock", "rust"]}
    return jl.read(columns, covariates=["volts"], **labels)


def batch():
    return jl.read(
        {"replication": [1, 1, 2, 2], "time": [0.7, 1 / 9, 3.0, 2**0.5], "status": [1, 0, 1, 1]}
    )


SAMPLES = {
    "every_kind_of_row": every_kind_of_row,
    "batch": batch,
    "progressive": jl.datasets.relief_joint_progressive,
}


def contents(sample):
    """All that a sample's file holds, as JSON, which keeps every bit of a float."""
    table = sample.table().astype(object)
    return {
        "lines": list(sample.lines),
        "causes": list(sample.causes),
        "replications": sample.replications,
        "table": table.where(table.notna(), None).to_dict("list"),
    }
