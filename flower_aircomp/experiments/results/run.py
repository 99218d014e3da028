"""One run's results."""

import functools
import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.keys import readable
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.codes import Frame, make_code
from flower_aircomp.experiments.folder import Row, RunFolder
from flower_aircomp.experiments.results import findings
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.runtimes.app import App
from flower_aircomp.transceivers import make_transceiver

if TYPE_CHECKING:
    import pandas as pd


def show(value: Any) -> str:
    """A setting's value as one would type it."""
    return value if isinstance(value, str) else str(value).lower().removesuffix(".0")


class Run:
    """What one run folder holds."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        config, self.about = folder.settings()
        self.settings = readable(config)
        self.air = AirSettings.given_in(config)
        """The plugin's own settings among those."""
        self.finished = folder.model_file.exists() or folder.finished_mark.exists()
        self.rows = [row | {"theory": self._theory(row)} for row in folder.rounds()]
        self.findings = findings.of_rounds(self.rows, "app" not in self.about)
        """What its rounds show to have gone wrong."""
        self.warnings = self.findings + folder.warnings()
        if findings.never_heard(self.rows):  # an untrained model's scores are no result
            self.rows = [row | {"accuracy": None, "loss": None} for row in self.rows]

    def __repr__(self) -> str:
        return f"<Run of {len(self.rows)} rounds in {self.path}>"

    @property
    def path(self) -> Path:
        """The run folder."""
        return self.folder.path

    @property
    def rounds(self) -> "pd.DataFrame":
        """A row for each round."""
        import pandas as pd

        return with_numbers(pd.DataFrame(self.rows))

    @property
    def model(self) -> dict[str, NDArray[Any]]:
        """The final arrays, by name."""
        if not self.folder.model_file.exists():
            raise AirCompError(f"{self.path} has no model: its run was not recorded to its end.")
        with np.load(self.folder.model_file) as archive:
            return dict(archive)

    def _theory(self, row: Row) -> float | None:
        if not row.get("aircomp-heard") or "code" not in self.air:
            return None
        snr_db = row.get("aircomp-effective-snr-db")
        return _error_rate(
            self.air["code"],
            self.air.get("channel", "awgn"),
            self.air.get("transceiver", "inversion"),
            row["aircomp-heard"],
            row["aircomp-invited"],
            math.inf if snr_db is None else snr_db,
        )

    def differs_from(self, other: "Run") -> bool:
        """Whether both finished with the same settings and other results, as after an edit."""
        ours, theirs = (
            [(row.get("accuracy"), row.get("loss")) for row in run.rows] for run in (self, other)
        )
        return (
            self.finished and other.finished and self.settings == other.settings and ours != theirs
        )

    @property
    def command(self) -> str:
        """The command that repeats the run."""
        app = self.about.get("app")
        defaults = {} if app else App().defaults
        words = ["aircomp", "run", *([app] if app else [])]
        for key, value in self.settings.items():
            if key not in defaults or value != defaults[key]:
                words += ["--set", f"{key}={show(value)}"]
        if self.about.get("runtime", "local") != "local":
            words += ["--runtime", self.about["runtime"]]
        return shlex.join(words)


def with_numbers(table: "pd.DataFrame") -> "pd.DataFrame":
    """A column with nothing in it is one of NaN, so that arithmetic on it works."""
    return table.astype({column: float for column in table if table[column].isna().all()})


@functools.lru_cache(maxsize=4096)
def _error_rate(
    code: str, channel: str, transceiver: str, heard: int, invited: int, snr_db: float
) -> float | None:
    try:
        if not (make_channel(channel).perfect and make_transceiver(transceiver).acts_as_awgn):
            return None
        return make_code(code).error_rate(Frame(1, range(heard), invited, snr_db))
    except SettingError:  # the code's package is not installed here
        return None
