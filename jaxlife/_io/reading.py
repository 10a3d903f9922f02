"""A table on its way to a sample: which column plays which role, so far."""

import dataclasses
import re

import numpy as np

from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._io.cells.contents import Contents
from jaxlife._io.cells.names import folded, stem
from jaxlife._io.cells.status_words import Codes
from jaxlife._io.options import Options
from jaxlife._io.table import Table


@dataclasses.dataclass
class Reading:
    """The state that each step of the reader takes and adds to."""

    table: Table
    options: Options
    codes: Codes
    inspection: str | None
    # Each role's column, or None where the user or the layout says that there is none.
    roles: dict[str, int | None] = dataclasses.field(default_factory=dict)
    covariates: dict[str, int] = dataclasses.field(default_factory=dict)
    ignored: set[int] = dataclasses.field(default_factory=set)  # neither read nor questioned
    stacked: set[int] = dataclasses.field(default_factory=set)  # read as parts of one column
    asked: set[int] = dataclasses.field(default_factory=set)  # the columns of `questions`
    questions: list[str] = dataclasses.field(default_factory=list)
    judged: dict[int, Contents] = dataclasses.field(default_factory=dict)

    def free(self) -> list[int]:
        """The columns that are still to be accounted for."""
        taken = {*self.roles.values(), *self.covariates.values(), *self.ignored}
        return [column for column in range(len(self.table.names)) if column not in taken]

    def name(self, column: int) -> str:
        return self.table.names[column]

    def has(self, *roles: str) -> bool:
        """Whether a column has any of the roles."""
        return not {None}.issuperset(map(self.roles.get, roles))

    def has_ages(self) -> bool:
        return self.has("time", "lower", "upper", "start", "end")

    def holds(self, column: int) -> Contents:
        known = self.judged.get(column)
        if known is None or known.column is not self.table.columns[column]:
            known = self.judged[column] = Contents(self.table.columns[column])
        return known

    def ask(self, question: str, *columns: int) -> None:
        """Record that the layout has several readings.

        It is a warning if the data can be read all the same, and otherwise it is the error.
        """
        self.questions.append(question)
        self.table.doubts.append(question)
        self.asked.update(columns)

    def refuse(self, role: str, wrong: np.ndarray, problem: str) -> None:
        if (column := self.roles.get(role)) is not None:
            self.table.refuse(column, wrong, problem)

    def doubt(self, role: str, rows: np.ndarray, problem: str) -> None:
        if (column := self.roles.get(role)) is not None:
            self.table.doubt(column, rows, problem)

    def find(self, name: str) -> int:
        """The column that a user means by a name, or by a position such as "#3"."""
        table = self.table
        position = re.fullmatch(r"#(\d{1,6})", name.strip())
        if position and name.strip() not in table.names and int(position[1]) in table.positions:
            return table.positions.index(int(position[1]))
        for form in (str.strip, folded, stem):
            wanted = name.strip() if form is str.strip else folded(name)
            found = [i for i, other in enumerate(table.names) if wanted and form(other) == wanted]
            if len(found) > 1:
                raise InputError(
                    f"{len(found)} columns are called {quoted(name)}. Rename all but one, or "
                    f"give a position, such as '#{table.positions[found[0]]}', for the name."
                )
            if found:
                return found[0]
        raise unknown("column", name, filter(None, table.names))
