"""Prediction intervals as users get them."""

from jaxlife._base.display import Columns
from jaxlife._base.errors import warn
from jaxlife._checks.replay import Replays, Simulated
from jaxlife._intervals.bootstrap_limits import fills_tail
from jaxlife._intervals.confidence import Confidence
from jaxlife._prediction.source import Source


class Prediction(Simulated):
    """Prediction intervals. `table()` has the limits, with their Monte Carlo errors.

    Attributes:
        level: The chance with which an interval should hold what it predicts.
        side: "both"; or "lower" or "upper", and then the other limit is the end of the range.
        lower: The lower limits, in the order of the table.
        upper: The upper limits.
        replications: The number of simulated samples, or of a posterior's draws.
        used: How many of them the prediction rests on.
        without_mle: How many have no MLE.
        not_converged: How many ended with neither an estimate nor proof that there is none.
    """

    def __init__(
        self,
        what: str,
        confidence: Confidence,
        columns: Columns,
        source: Source,
        replays: Replays,
        needs_mle: bool = True,
        doubts: tuple[str, ...] = (),
    ) -> None:
        super().__init__(replays)
        (self.level, self.side), self._table = confidence, columns
        self._heading = f"{confidence.title('prediction')} for {what}"
        self.lower, self.upper = columns["lower"], columns["upper"]
        self._needs_mle, self._from_draws = needs_mle, source.fit is None
        self._remarks = list(doubts)
        if confidence.tail * (self.used + 1) < 1:
            kind, more = ("draws", "draws") if self._from_draws else ("refits", "replications")
            self._remarks.append(
                f"{self.used:,} {kind} are too few for this level. Use more {more}."
            )
        if fills_tail(share := 1 - self.used / self.replications, confidence.tail):
            self._remarks.append(
                f"{share:.2%} of the simulated samples are left out, which is over a fifth of a "
                "tail of these intervals. They are mostly the extreme ones, so the intervals may "
                "be too short. Use a model with fewer parameters, or a lower level."
            )
        for remark in self._remarks:
            warn(remark)
        self._remarks += source.warnings

    def _fate(self) -> str:
        if self._needs_mle:
            return super()._fate()
        return ". A count needs only their highest likelihoods, so such samples are kept."

    def _notes(self) -> list[str]:
        if self._from_draws:
            return [f"From {self.used:,} draws of the posterior.", *self._remarks]
        return [*super()._notes(), *self._remarks]

    def _title(self) -> str:
        return self._heading

    def _columns(self) -> Columns:
        return self._table

    def _summary(self) -> Columns:
        lines = self._table["line"]
        return {**self._table, "line": [line or "(all)" for line in lines] if any(lines) else lines}
