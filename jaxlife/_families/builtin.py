"""What the built-in families share."""

from collections.abc import Mapping

from jaxlife._families.family import Family, Sketch


class BuiltIn(Family):
    """A family whose formulas the test suite has checked, so that its first use need not."""

    def _lacks_mle(self, sketch: Sketch) -> object:
        # With a shape and a scale to spend, the density can pile up without limit on one time.
        return len(self.parameters) > 1 and sketch.first >= sketch.last

    def _explain(self, sketch: Sketch, travel: Mapping[str, float]) -> str | None:
        if len(self.parameters) > 1 and sketch.first >= sketch.last:
            return (
                f"every failure is at one time, {sketch.first:g}, and no unit was seen beyond it, "
                "so the data say nothing of the spread and the likelihood has no peak. Fix the "
                "shape at a known value, fit a family with one parameter, or use a proper prior."
            )
        return None


def at_limit(movement: str, limit: str, way_out: str) -> str:
    """The message for a likelihood that is highest at the edge of the family."""
    return (
        f"the likelihood has no peak, and keeps rising as {movement}, towards the family's "
        f"{limit} limit. {way_out}, or use a proper prior."
    )
