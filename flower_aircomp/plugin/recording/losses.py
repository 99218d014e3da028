"""What a run's losses tell of it, while its model is still finite."""

import math

from flower_aircomp.base.events.listeners import warn
from flower_aircomp.base.events.results import LossNotFinite, LossRose
from flower_aircomp.store.columns import Columns, Metrics, Row, numbers_in

_FAR_ABOVE = 5


class Losses:
    """Follows a run's losses, from that of the untrained model on, and warns of odd ones."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, str], float] = {}
        self._last: dict[tuple[str, str], float] = {}
        """By step and metric, since the one that is the run's loss is known only at the end."""
        self._warned = False

    def see(self, step: str, metrics: Metrics) -> None:
        """Take in the metrics of a step."""
        for key, value in numbers_in(metrics, lists=False).items():
            if math.isfinite(value):
                self._first.setdefault((step, key), value)
                self._last[step, key] = value

    def warn_if_not_finite(self, row: Row) -> None:
        """Warn once of a loss that is not finite. Some apps mean "not evaluated" by it."""
        if not (self._warned or math.isfinite(row["loss"] or 0)):
            self._warned = True
            warn(LossNotFinite(row["round"], row["loss"]))

    def warn_if_risen(self, columns: Columns) -> None:
        """Warn, at the end of a run, if its last loss is far above its first."""
        source = columns.headlines.get("loss")
        if source in self._first and 0 < _FAR_ABOVE * self._first[source] < self._last[source]:
            warn(LossRose(self._first[source], self._last[source]))
