"""What a run folder holds of the tuning that chose its settings."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel

TUNED = "tuned"
AXES = "axes"
MARKS = (TUNED, AXES)
"""The tables under [aircomp] that tell a run's place in a comparison. They change no result.

`axes` names a row of a ranking, whose runs differ in more settings than a label could hold."""


class Tuned(BaseModel):
    """The values that tuning chose for a combination."""

    values: dict[str, Any]
    trials: int
    by: str
    """The metric, by its key in a round's line. It is "" if no trial had a result."""
    at_an_end: list[str]
    """The options whose best value is the first or the last of their list."""
    untried: list[str] = []
    """The options of which the trials reached only one value."""
    replaced: dict[str, Any] = {}
    """The settings as they were without the tuning, where that has changed them."""

    def as_marks(self) -> dict[str, Any]:
        """Return it as a table of a run's config.toml."""
        return {TUNED: self.model_dump()}

    @classmethod
    def in_marks(cls, about: Mapping[str, Any]) -> Self | None:
        """Read it from the [aircomp] table of a run, if the run was tuned."""
        return cls(**about[TUNED]) if TUNED in about else None
