"""The sample as users hold it."""

import dataclasses
import operator
import os
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING, Any

import jax
import numpy as np

from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.factors import Factors, labelled, reference_notes
from jaxlife._base.files import naming
from jaxlife._base.labels import Labels
from jaxlife._base.wrapper import Wrapper, unwrap
from jaxlife._numerics.arrays import namespace
from jaxlife._runtime.batches import coarse_size_class, size_class
from jaxlife._sample.profiles import changing, is_carrier, shown
from jaxlife._sample.records import MASKED, WITHDRAWN, Packer, Records, packer, unpack
from jaxlife._sample.rows import RowArrays, Rows
from jaxlife._sample.write import write_csv

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass
class Observed:
    """A sample's data, as rows and as records."""

    rows: Rows
    notes: tuple[str, ...] = ()  # what the reader made of a file, to show the user
    known_records: Records | None = None

    @property
    def records(self) -> Records:
        self.known_records = self.known_records or unpack(self.rows)
        return self.known_records


@jax.tree_util.register_pytree_node_class
class Sample(Result, Wrapper[Observed]):
    """What a life test saw, or a batch of such tests.

    Get one from `jl.read`, `jl.simulate` or `Plan.censor`; the constructor is private. A sample is
    a pytree, so it passes through `jax.jit`, and a batch through `jax.vmap`. `batch[i]` is one
    sample. Under a plan with `group_size`, every count is of groups.

    Attributes:
        lines: The labels of the lines, or (None,) where the data name none.
        causes: The labels of the causes, likewise.
        plan: The plan of the test, or None where it is not known.
        factors: Each text covariate's name with its levels. The first is the reference level.
    """

    def __init__(
        self, observed: Observed, lines: Labels, causes: Labels, plan: Any, factors: Any = ()
    ) -> None:
        self._wrapped, self._rows = observed, observed.rows
        self.lines, self.causes, self.plan = lines, causes, plan
        self.factors: Factors = dict(factors)

    def _total(self, pick: Any) -> np.ndarray:
        total = sum(pick(arrays).sum(-1) for arrays in self._rows.kinds())
        return namespace(total).rint(total).astype(int)

    @property
    def rows(self) -> RowArrays:
        """The rows with exact times, as arrays for your own JAX code.

        `.time` and the counts `.withdrawn` have the shape (lines, rows), and the counts `.failures`
        (lines, causes, rows). `.masked`, `.entry`, `.right_truncation` and `.weight` are (lines,
        rows), and `.covariates` a dict of such, with a factor as the index of its level; each is
        None where the sample has none. The rows are in no stated order, and some are padding, with
        counts of 0: weight every sum by the counts, times any `.weight`.
        """
        return self._rows.exact

    @property
    def interval_rows(self) -> RowArrays | None:
        """Like `rows`, for the failures that lie in (`.time`, `.upper`]; None if there are none."""
        return self._rows.interval

    @property
    def replications(self) -> int | None:
        """The number of samples in a batch; None for a single sample."""
        return len(self._rows.group_size) if np.ndim(self._rows.group_size) else None

    @property
    def units(self) -> np.ndarray:
        """(lines,): the units put on test. Like every count, it ignores case weights."""
        return self._total(lambda arrays: arrays.leaving())

    @property
    def failures(self) -> np.ndarray:
        """(lines, causes): the failures whose cause is known."""
        return self._total(lambda arrays: arrays.failures)

    @property
    def withdrawals(self) -> np.ndarray:
        """(lines,): the units that left without failing, at the stop or before."""
        return self._total(lambda arrays: arrays.withdrawn)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariate columns."""
        return tuple(name for name in self._rows.exact.covariates or () if not is_carrier(name))

    def __getitem__(self, index: int) -> "Sample":
        if self.replications is None:
            raise TypeError("Only a batch of samples can be indexed.")
        rows = jax.tree.map(lambda leaf: np.asarray(leaf)[operator.index(index)], self._rows)
        return from_records(unpack(rows), self.lines, self.causes, self.plan, (), self.factors)

    def __iter__(self) -> Iterator["Sample"]:
        if self.replications is None:
            raise TypeError("Only a batch of samples can be iterated over.")
        return (self[index] for index in range(self.replications))

    def tree_flatten(self) -> tuple[tuple[Rows], tuple]:
        return (self._rows,), (self.lines, self.causes, self.plan, tuple(self.factors.items()))

    @classmethod
    def tree_unflatten(cls, static: tuple, leaves: tuple[Rows]) -> "Sample":
        return cls(Observed(leaves[0]), *static)

    def table(self) -> "pd.DataFrame":
        """The sample as a data file, which `jl.read` reads back.

        A cause without failures has a row with a count of 0, so that it is not forgotten.
        """
        import pandas as pd

        frame = super().table()
        for name, labels in (("line", self.lines), ("cause", self.causes)):
            if name in frame and all(_is_integer(label) for label in labels):
                frame[name] = pd.to_numeric(frame[name]).astype("Int64" if name == "cause" else int)
        frame.attrs["jaxlife"] = origin(self)
        return frame

    def to_csv(self, file: str | os.PathLike[str] | IO[str]) -> None:
        """Write the sample as a data file, which `jl.read` reads back to the last bit.

        A label that a spreadsheet would run as a formula is written behind an apostrophe. The file
        does not hold the plan or a profile of stress, nor say which columns are covariates or case
        weights.

        Args:
            file: A path, which is written in UTF-8, or an open text file.
        """
        columns = self._columns()
        if isinstance(file, str | os.PathLike):
            path = os.path.expanduser(file)
            with naming(path), open(path, "w", encoding="utf-8", newline="") as stream:
                write_csv(stream, columns, self.lines, self.causes, self.factors)
        else:
            write_csv(file, columns, self.lines, self.causes, self.factors)

    def _columns(self) -> Columns:
        records = self._wrapped.records
        unseen = np.setdiff1d(np.arange(len(self.causes)), records.outcome)
        unseen = unseen[: 0 if self.causes == (None,) else None]
        rows = records.take(np.r_[: len(records.time), np.full(len(unseen), -1)].astype(int))
        outcome, count = np.r_[records.outcome, unseen], np.r_[records.count, 0 * unseen]
        causes = np.array([*self.causes, None, None], object)  # MASKED and WITHDRAWN count back
        limit = rows.right_truncation
        columns = {
            "replication": None if rows.replication is None else rows.replication + 1,
            "time": rows.time,
            "time_upper": rows.upper,
            "entry": rows.entry,
            "right_truncation": None if limit is None else np.where(limit < np.inf, limit, np.nan),
            "line": None if self.lines == (None,) else np.array(self.lines, object)[rows.line],
            "cause": None if self.causes == (None,) else causes[outcome],
            "status": (outcome != WITHDRAWN).astype(int),
            "count": np.rint(count).astype(int),
        }
        if rows.weight is not None:
            columns["weight"] = rows.weight
        for name in rows.covariates.keys() & {*columns, "removed"}:
            raise InputError(
                f"The covariate {quoted(name)} has the name of a data file's own column. Rename it."
            )
        columns |= labelled({name: rows.covariates[name] for name in _constant(self)}, self.factors)
        return {name: column for name, column in columns.items() if column is not None}

    def _title(self) -> str:
        if self.replications is not None:
            return f"Batch of {self.replications:,} samples; mean counts"
        return f"Sample of {self.units.sum():,} {counted(self)}"

    def _summary(self) -> Columns:
        units, failures, withdrawals = self.units, self.failures, self.withdrawals
        if self.replications is not None:
            units, failures, withdrawals = units.mean(0), failures.mean(0), withdrawals.mean(0)
        columns = {"line": list(self.lines), "units": units}
        for index, cause in enumerate(self.causes):
            columns["failures" if cause is None else f"failures: {cause}"] = failures[:, index]
        if self._rows.exact.masked is not None:
            columns["failures, cause masked"] = units - failures.sum(1) - withdrawals
        columns["withdrawals"] = withdrawals
        if is_weighted(self):
            columns["sum of weights"] = total_weight(self).reshape(-1, len(self.lines)).mean(0)
        return columns

    def _notes(self) -> list[str]:
        plan = [f"Plan: {self.plan}"] if self.plan else []
        return [*self._wrapped.notes, *reference_notes(self.factors), *_stress_notes(self), *plan]


def from_records(
    records: Records,
    lines: Labels,
    causes: Labels,
    plan: Any = None,
    notes: tuple[str, ...] = (),
    factors: Any = (),
) -> Sample:
    """Pack valid records. The caller checks them against the plan."""
    records = records.tidy()
    batch = None if records.replication is None else int(records.replication.max()) + 1
    size, pad = plan.group_size if plan else 1, size_class if batch else coarse_size_class
    rows = packer(records, len(lines), len(causes), size, batch, pad)(records.time, records.count)
    return Sample(Observed(rows, notes, records), lines, causes, plan, factors)


def rows_of(sample: Sample) -> Rows:
    return unwrap(sample).rows


def records_of(sample: Sample) -> Records:
    return unwrap(sample).records


def packer_of(sample: Sample) -> Packer:
    size = sample.plan.group_size if sample.plan else 1
    return packer(records_of(sample), len(sample.lines), len(sample.causes), size)


def group_sizes(sample: Sample) -> np.ndarray:
    """(lines,): the units in a group."""
    return np.broadcast_to(sample.plan.group_size if sample.plan else 1, len(sample.lines))


def counted(sample: Sample) -> str:
    """What its counts are of: "units", or "groups of 4"."""
    sizes = np.unique(group_sizes(sample))
    return f"groups of {' or '.join(map(str, sizes))}" if sizes.max() > 1 else "units"


def _constant(sample: Sample) -> list[str]:
    """The covariates that have one value a unit, and so a column in a table."""
    names = records_of(sample).covariates
    return [name for name in names if not is_carrier(name) and name not in changing(names)]


def _stress_notes(sample: Sample) -> list[str]:
    if not (names := changing(sample.rows.covariates or ())):
        return []
    records = records_of(sample)
    first = records.take(np.unique(records.line, return_index=True)[1])
    words = shown(first.covariates, sample.factors)
    return [f"Stress {name}: {'; '.join(words[name])}" for name in names]


def origin(sample: Sample) -> dict[str, Any]:
    """What the cells of a sample's table do not say, for the reader."""
    return {
        "version": 1,
        "lines": list(sample.lines),
        "causes": list(sample.causes),
        "covariates": _constant(sample),
        "reference": {name: levels[0] for name, levels in sample.factors.items()},
        "weighted": is_weighted(sample),
        "group_size": sample.plan.group_size if sample.plan else 1,
    }


def _is_integer(label: str | None) -> bool:
    return label is not None and label.isdecimal() and len(label) < 16 and label == str(int(label))


def is_weighted(sample: Sample) -> bool:
    return rows_of(sample).exact.weight is not None


def total_weight(sample: Sample) -> np.ndarray:
    """(lines,): the units, each counted as often as its case weight says."""
    if not is_weighted(sample):
        return sample.units
    return np.sum([(x.leaving() * x.weight).sum(-1) for x in rows_of(sample).kinds()], 0)


def why_not_plain(sample: Sample, method: str) -> str | None:
    """Why a method that counts or simulates units cannot take the sample, if it cannot."""
    if is_weighted(sample):
        return (
            f"{method} cannot use case weights. Use jl.fit with jl.sandwich; or, if the weights "
            "are numbers of units, read their column as the count."
        )
    if rows_of(sample).exact.right_truncation is not None:
        return (
            f"{method} cannot use right-truncated data, which leave out the units that fail late. "
            "Use jl.fit and its intervals, jl.bootstrap, jl.posterior or jl.compare."
        )
    return None


def require_plain(sample: Sample, method: str) -> None:
    if reason := why_not_plain(sample, method):
        raise InputError(reason)


def as_sample(sample: object) -> Sample:
    """Check that an argument is one sample, whose units can be counted as they stand."""
    sample = as_any_sample(sample)
    require_plain(sample, "A nonparametric estimate, such as Kaplan-Meier's,")
    return sample


def as_any_sample(sample: object, batch: bool = False) -> Sample:
    """Check that an argument is a sample, and a single one unless `batch` allows more.

    The caller answers for case weights and right truncation, as the likelihood does.
    """
    if not isinstance(sample, Sample):
        raise InputError(
            f"Expected a sample, not {quoted(type(sample).__name__)}. Make one with jl.read."
        )
    if sample.replications is not None and not batch:
        raise InputError("Expected one sample, not a batch. Take one with batch[i].")
    return sample


def masked_share(sample: Sample) -> np.ndarray | None:
    """(lines,): the share of failures whose cause is masked, or None if no cause is."""
    if not (records_of(sample).outcome == MASKED).any():
        return None
    failed = sample.units - sample.withdrawals
    return (failed - sample.failures.sum(-1)) / np.maximum(failed, 1)
