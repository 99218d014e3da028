"""The metric by which runs are ranked, and whether more of it is better."""

import math
import re
from collections.abc import Sequence

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import clean_key
from flower_aircomp.results.group import COLUMNS, outcome
from flower_aircomp.results.run import Run

_SIGNS = {"max": 1, "min": -1}
_MORE_IS_BETTER = {"accuracy", "acc", "heard", "snr"}
_LESS_IS_BETTER = {"loss", "error", "mse", "gap", "uses", "energy", "joules", "seconds", "epsilon"}


def short_name(key: str) -> str:
    """Return a metric's name without our prefix."""
    return clean_key(key).removeprefix("aircomp-")


def metric_named(runs: Sequence[Run], name: str, keyword: str = "y") -> str:
    """Return the key in a round's line that a user means by `name`."""
    keys = {key for run in runs for row in run.rows for key in row}
    if name in keys:
        return name
    by_short_name = {short_name(key): key for key in sorted(keys)}
    by_short_name |= {clean_key(column): key for column, key in COLUMNS.items() if key in keys}
    short = short_name(name)
    if short in by_short_name:
        return by_short_name[short]
    if "mse" in short and "total-mse" not in by_short_name:
        hint = "It needs diagnostics=true."
    else:
        hint = suggest(short, by_short_name)
    raise SettingError(f"{keyword}={name!r} is not a metric of these runs. {hint}")


class Score:
    """A metric as a user names it, perhaps after `max:` or `min:`. None is the accuracy or loss.

    `keyword` is the argument in which it was given.
    """

    def __init__(self, given: str | None, keyword: str = "tune_by") -> None:
        self._keyword = keyword
        direction, _, name = str(given or "").strip().partition(":")
        self._sign = _SIGNS.get(direction.lower()) if name else None
        self.name = name.strip() if self._sign else str(given or "").strip()
        if self.name:
            self.sign_of(self.name)

    def metric_in(self, runs: Sequence[Run]) -> str:
        """Return its key in the lines of these runs."""
        if self.name:
            return metric_named(runs, self.name, self._keyword)
        for key in ("accuracy", "loss"):
            if any(outcome(run, key) is not None for run in runs):
                return key
        raise SettingError(
            f"The runs have neither an accuracy nor a loss. Name a metric in {self._keyword}."
        )

    def sign_of(self, metric: str) -> int:
        """Return 1 if more of the metric is better, and -1 if less is."""
        words = set(re.split(r"[^a-z]+", metric.lower()))
        is_more = bool(words & _MORE_IS_BETTER)
        if self._sign or is_more != bool(words & _LESS_IS_BETTER):
            return self._sign or (1 if is_more else -1)
        raise SettingError(
            f"Is more of {metric} better, or less? Write {self._keyword}=max:{metric} or "
            f"{self._keyword}=min:{metric}."
        )

    def of(self, run: Run, metric: str) -> float:
        """Return a run's score, of which more is better. A run without the metric is worst."""
        value = outcome(run, metric)
        return -math.inf if value is None or math.isnan(value) else self.sign_of(metric) * value
