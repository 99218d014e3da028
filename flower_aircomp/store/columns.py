"""A round's line, in which each column has one source for the whole run.

columns.json holds the fields of `Columns`.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from flower_aircomp.base.text.names import words_in

Row = dict[str, Any]
Metrics = Mapping[str, Any] | None
_STEPS = ("server", "evaluate", "train")
"""The server's evaluation, the clients' evaluation and their training, in order of precedence."""
_HEADLINES = {"accuracy": {"accuracy", "acc"}, "loss": {"loss"}}
_USUAL = {"test", "val", "valid", "validation", "eval", "train", "training", "top", "1"}
_USUAL |= {"central", "centralized", "global", "server", "mean", "avg", "average"}
_STATISTICS = {"std", "sd", "var", "variance", "scale", "best", "max", "min", "worst"}


class Columns(BaseModel):
    """The source of each column of a round's line.

    A step is the server's evaluation, the clients' evaluation or their training. If several steps
    report a metric of one name, one of them keeps the plain name, and the others get their step's
    name as a prefix.
    """

    owners: dict[str, str] = {}
    """For each plain name, the step whose metric has it."""
    headlines: dict[str, tuple[str, str]] = {}
    """For "accuracy" and "loss", the step and the metric."""

    def source(self, headline: str) -> str:
        """Describe where "accuracy" or "loss" comes from; "" if the run has no such metric."""
        step, key = self.headlines.get(headline, ("", ""))
        if not step:
            return ""
        reporter = "server" if step == "server" else "clients"
        return f"'{key}' of the {reporter}"

    def including(self, steps: Mapping[str, Metrics]) -> "Columns":
        """Return the columns as they are once these metrics have been seen too."""
        owners = dict(self.owners)
        headlines = dict(self.headlines)
        for step, metrics in steps.items():
            if step != "train":
                for key in numbers_in(metrics, lists=False):
                    _update_headlines(headlines, step, key)
            for key in numbers_in(metrics).keys() - {"round", "seconds", *_HEADLINES}:
                owners[key] = min(owners.get(key, step), step, key=_STEPS.index)
        return Columns(owners=owners, headlines=headlines)

    def _name(self, step: str, key: str) -> str:
        plain = self.owners.get(key) == step or self.headlines.get(key) == (step, key)
        return key if plain else f"{step}-{key}"

    def row(self, number: int, seconds: float, steps: Mapping[str, Metrics]) -> Row:
        """Build a round's line, a flat dict, from the metrics of its steps."""
        row: Row = {"round": number, "accuracy": None, "loss": None, "seconds": seconds}
        for step in _STEPS:
            for key, value in numbers_in(steps.get(step)).items():
                row[self._name(step, key)] = value
        headlines = {
            name: row.get(self._name(step, key)) for name, (step, key) in self.headlines.items()
        }
        return row | headlines

    def changes_rows_of(self, earlier: "Columns") -> bool:
        """Whether a name has gone to a better source."""
        same_owners = earlier.owners.items() <= self.owners.items()
        same_headlines = earlier.headlines.items() <= self.headlines.items()
        return not (same_owners and same_headlines)

    def converted(self, row: Row, earlier: "Columns") -> Row:
        """Rewrite a line that was written under the `earlier` columns."""
        steps: dict[str, Row] = {step: {} for step in _STEPS}
        for name, value in row.items():
            step, _, key = name.partition("-")
            if name in earlier.headlines and value is not None:
                step, key = earlier.headlines[name]
            elif name in earlier.owners:
                step = earlier.owners[name]
                key = name
            if step in steps:
                steps[step][key] = value
        return self.row(row["round"], row["seconds"], steps)


def _update_headlines(headlines: dict[str, tuple[str, str]], step: str, key: str) -> None:
    """Make a metric the run's accuracy or loss, if it is the best candidate so far."""
    for name in _HEADLINES:
        if not _is_a(name, key):
            continue
        current = headlines.get(name)
        if current is None or _preference(name, step, key) < _preference(name, *current):
            headlines[name] = step, key


def _preference(headline: str, step: str, key: str) -> tuple[int, ...]:
    """Rank a metric as the run's accuracy or loss. The lowest rank wins."""
    words = set(words_in(key))
    of_training = bool(words & {"train", "training"})
    of_validation = bool(words & {"val", "valid", "validation"})
    further_words = len(words - _USUAL - _HEADLINES[headline])
    return (
        of_training,
        step != "server",
        further_words,
        "test" not in words,
        key != headline,
        not of_validation,
    )


def _is_a(headline: str, key: str) -> bool:
    words = set(words_in(key))
    return bool(words & _HEADLINES[headline]) and not words & _STATISTICS


def numbers_in(metrics: Metrics, lists: bool = True) -> Row:
    """Pick the numbers out of some metrics, a list as `key-0`, `key-1` and so on.

    The legacy API's metrics may hold anything, such as text or a tensor.
    """
    flat: Row = {}
    for key, value in (metrics or {}).items():
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, int | float):
            flat[str(key)] = value
        elif lists and isinstance(value, list) and all(isinstance(v, int | float) for v in value):
            flat |= {f"{key}-{index}": number for index, number in enumerate(value)}
    return flat
