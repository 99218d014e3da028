"""What the declaration of a metric says. The values of the enums are their words in the docs."""

import enum
from typing import NamedTuple

from flower_aircomp.base.keys import PREFIX


class Groups(enum.Enum):
    """How the values of a round's groups become the round's value."""

    SUM = "sum"
    MEAN = "mean"
    """Over the groups in which a client was heard."""
    HIGHEST = "highest"
    ERROR_OF_THE_MEAN = "that of the whole mean"
    """Independent squared errors, which add with the squares of the groups' shares."""
    DROPPED = "left out"
    OF_THE_ROUND = ""
    """No group has a value of its own."""


class Rounds(enum.Enum):
    """How the values of a run's rounds become the run's value."""

    TOTAL = "total"
    MEAN = "mean"
    LAST = "last"
    WORST = "last, and the worst of the seeds"
    """A guarantee so far, for which no earlier round and no mean can stand."""
    RATIO_OF_SUMS = "ratio of the sums"


class Privacy(enum.Enum):
    """Whether a run with `privacy` shows it."""

    SHOWN = ""
    DIAGNOSTIC = "only with `diagnostics`"
    """It depends on the updates, and diagnostics are outside the claim of privacy."""
    HIDDEN = "hidden"


class Tables(enum.IntEnum):
    """Which tables of whole runs have a column for it. Each level includes those before it."""

    NONE = 0
    SUMMARY = 1
    """`study.summary`, `study.runs` and summary.csv."""
    REPORT = 2
    """The report's table and its LaTeX."""


class Metric(NamedTuple):
    """One key of a round's line. No field has a default, so that none can be forgotten."""

    key: str
    label: str
    unit: str
    groups: Groups
    rounds: Rounds
    privacy: Privacy
    tables: Tables
    meaning: str
    """Its row in docs/run-folder.md, in Markdown."""

    @property
    def column(self) -> str:
        """Its name in a summary."""
        return self.key.removeprefix(PREFIX).replace("-", "_")

    @property
    def heading(self) -> str:
        """Its name on an axis or over a column, with its unit."""
        return f"{self.label} ({self.unit})" if self.unit else self.label
