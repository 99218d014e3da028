"""A round's line, in which each column has one source for the whole run."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from flower_aircomp.base.text.decoding import words_in

Row = dict[str, Any]
Metrics = Mapping[str, Any] | None
_STEPS = ("server", "evaluate", "train")
"""The server's evaluation, the clients' evaluation and their training, in order of precedence."""
_HEADLINES = {"accuracy": {"accuracy", "acc"}, "loss": {"loss"}}
_USUAL = {"test", "val", "valid", "validation", "eval", "train", "training", "top", "1"}
_USUAL |= {"central", "centralized", "global", "server", "mean", "avg", "average"}
_STATISTICS = {"std", "sd", "var", "variance", "scale", "best", "max", "min", "worst"}


class Columns(BaseModel):
    """Which step's metric has each plain name. Any other has its step's name before it."""

    owners: dict[str, str] = {}
    headlines: dict[str, tuple[str, str]] = {}
    """For "accuracy" and "loss", the step and the metric."""

    def source(self, headline: str) -> str:
        """In words, or "" if the run has no such metric."""
        step, key = self.headlines.get(headline, ("", ""))
        return step and f"'{key}' of the {'server' if step == 'server' else 'clients'}"

    def including(self, steps: Mapping[str, Metrics]) -> "Columns":
        """The columns once these metrics have been seen too."""
        owners, headlines = dict(self.owners), dict(self.headlines)
        for step, metrics in steps.items():
            for key in (key for key in numbers_in(metrics, False) if step != "train"):
                for name in (name for name in _HEADLINES if _is_a(name, key)):
                    rivals = headlines.get(name, (step, key)), (step, key)
                    headlines[name] = min(rivals, key=lambda one: _preference(name, *one))
            for key in numbers_in(metrics).keys() - {"round", "seconds", *_HEADLINES}:
                owners[key] = min(owners.get(key, step), step, key=_STEPS.index)
        return Columns(owners=owners, headlines=headlines)

    def _name(self, step: str, key: str) -> str:
        plain = self.owners.get(key) == step or self.headlines.get(key) == (step, key)
        return key if plain else f"{step}-{key}"

    def row(self, number: int, seconds: float, steps: Mapping[str, Metrics]) -> Row:
        """A flat object."""
        row: Row = {"round": number, "accuracy": None, "loss": None, "seconds": seconds}
        for step in _STEPS:
            row |= {self._name(step, k): v for k, v in numbers_in(steps.get(step)).items()}
        return row | {name: row.get(self._name(*own)) for name, own in self.headlines.items()}

    def changes_rows_of(self, earlier: "Columns") -> bool:
        """Whether a name has gone to a better source."""
        same = earlier.owners.items() <= self.owners.items()
        return not (same and earlier.headlines.items() <= self.headlines.items())

    def converted(self, row: Row, earlier: "Columns") -> Row:
        """A line that was written under the `earlier` columns."""
        steps: dict[str, Row] = {step: {} for step in _STEPS}
        for name, value in row.items():
            step, _, key = name.partition("-")
            if name in earlier.headlines and value is not None:
                step, key = earlier.headlines[name]
            elif name in earlier.owners:
                step, key = earlier.owners[name], name
            steps.get(step, {})[key] = value
        return self.row(row["round"], row["seconds"], steps)


def _preference(headline: str, step: str, key: str) -> tuple[object, ...]:
    words = {*words_in(key)}
    of_training, held_out = words & {"train", "training"}, words & {"val", "valid", "validation"}
    further = len(words - _USUAL - _HEADLINES[headline])
    source = bool(of_training), step != "server"
    return *source, further, "test" not in words, key != headline, not held_out


def _is_a(headline: str, key: str) -> bool:
    return bool(_HEADLINES[headline] & {*words_in(key)} and not _STATISTICS & {*words_in(key)})


def numbers_in(metrics: Metrics, lists: bool = True) -> Row:
    """The legacy API's metrics may hold anything, such as text or a tensor."""
    flat: Row = {}
    for key, value in (metrics or {}).items():
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, int | float):
            flat[str(key)] = value
        elif lists and isinstance(value, list) and all(isinstance(v, int | float) for v in value):
            flat |= {f"{key}-{index}": one for index, one in enumerate(value)}
    return flat
