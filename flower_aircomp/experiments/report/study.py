"""The runs of a report, in groups that differ only in their seeds."""

import functools
import math
import shlex
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.codes import Frame, make_code
from flower_aircomp.experiments.folder import Row, RunFolder
from flower_aircomp.runtimes.app import App
from flower_aircomp.uplink.settings import NO_CODE

# These change nothing in a run without a channel.
_CHANNEL_KEYS = (
    "channel",
    "transceiver",
    "reply",
    "snr-db",
    "bound",
    "error-feedback",
    "bypass",
    "diagnostics",
)


def show(value: Any) -> str:
    """A setting's value as one would type it."""
    return value if isinstance(value, str) else str(value).lower().removesuffix(".0")


class Run:
    """What one run folder holds."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self.config, self.about = folder.settings()
        self.finished = folder.model_file.exists() or folder.finished_mark.exists()
        self.rows = [row | {"theory": self._theory(row)} for row in folder.rounds()]

    def _theory(self, row: Row) -> float | None:
        if not row.get("aircomp-heard") or "code" not in self.config:
            return None
        snr_db = row.get("aircomp-effective-snr-db")
        return _error_rate(
            self.config["code"],
            self.config.get("channel", "awgn"),
            row["aircomp-heard"],
            row["aircomp-invited"],
            math.inf if snr_db is None else snr_db,
        )

    def differs_from(self, other: "Run") -> bool:
        """Whether both finished with the same settings and other results, as after an edit."""
        ours, theirs = (
            [(row.get("accuracy"), row.get("loss")) for row in run.rows] for run in (self, other)
        )
        return self.finished and other.finished and self.config == other.config and ours != theirs

    @property
    def command(self) -> str:
        """The command that repeats the run."""
        app = self.about.get("app")
        defaults = {} if app else App().defaults
        words = ["aircomp", "run", *([app] if app else [])]
        for key, value in self.config.items():
            if key not in defaults or value != defaults[key]:
                words += ["--set", f"{key}={show(value)}"]
        if self.about.get("runtime", "local") != "local":
            words += ["--runtime", self.about["runtime"]]
        return shlex.join(words)


@functools.lru_cache(maxsize=4096)
def _error_rate(code: str, channel: str, heard: int, invited: int, snr_db: float) -> float | None:
    try:
        if not make_channel(channel).perfect:
            return None
        return make_code(code).error_rate(Frame(1, range(heard), invited, snr_db))
    except SettingError:  # the code's package is not installed here
        return None


@dataclass
class Group:
    """The runs of one setting, one for each seed."""

    varied: dict[str, Any]
    runs: list[Run]

    def name(self, without: str = "") -> str:
        """The settings that tell it from the other groups. A code stands by its spec alone."""
        words = [
            show(value) if key == "code" else f"{key}={show(value)}"
            for key, value in self.varied.items()
            if key != without
        ]
        return ", ".join(words) or str(self.runs[0].config.get("code", "run"))

    def series(self, key: str) -> NDArray[np.float64]:
        """A metric by seed and round, with NaN where there is none."""
        out = np.full((len(self.runs), max(len(run.rows) for run in self.runs)), np.nan)
        for line, run in zip(out, self.runs, strict=True):
            line[: len(run.rows)] = [
                np.nan if (v := row.get(key)) is None else v for row in run.rows
            ]
        return out

    def summary(self) -> dict[str, Any]:
        """The group's line of the table. Unfinished runs count only where none has finished."""
        runs = [run for run in self.runs if run.finished] or self.runs

        def last(key: str) -> list[float]:
            return [v for run in runs if run.rows and (v := run.rows[-1].get(key)) is not None]

        def every(key: str) -> list[float]:
            return [v for run in runs for row in run.rows if (v := row.get(key)) is not None]

        def mean(values: list[float]) -> float | None:
            return statistics.fmean(values) if values else None

        def total(key: str) -> float | None:
            return sum(every(key)) / len(runs) if every(key) else None

        return {
            "setting": self.name(),
            **self.varied,
            "seeds": len(runs),
            "unfinished": sum(not run.finished for run in self.runs),
            "rounds": max(len(run.rows) for run in runs),
            "accuracy": mean(last("accuracy")),
            "accuracy_min": min(last("accuracy"), default=None),
            "accuracy_max": max(last("accuracy"), default=None),
            "loss": mean(last("loss")),
            "error_rate": mean(every("aircomp-error-rate")),
            "theory": mean(every("theory")),
            "mse": mean(every("aircomp-mse")),
            "heard": mean(every("aircomp-heard")),
            "silenced": mean(every("aircomp-silenced")),
            "skipped": total("aircomp-skipped"),
            "clipped": mean(every("aircomp-clipped")),
            "effective_snr_db": mean(every("aircomp-effective-snr-db")),
            "channel_uses": total("aircomp-channel-uses"),
            "energy": total("aircomp-energy"),
            "seconds": total("seconds"),
        }


class Study:
    """Some runs, what they share, and their groups."""

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        self.runs = [Run(folder) for folder in folders]
        keys = dict.fromkeys(key for run in self.runs for key in run.config)
        self.settings = {
            key: list(dict.fromkeys(show(r.config[key]) for r in self.runs if key in r.config))
            for key in keys
        }
        varied = [key for key in keys if len(self.settings[key]) > 1 and key != "seed"]
        several_apps = len({run.about.get("app") for run in self.runs}) > 1
        groups: dict[str, Group] = {}
        for run in self.runs:
            idle = _CHANNEL_KEYS if run.config.get("code") == NO_CODE else ()
            own = {key: run.config[key] for key in varied if key in run.config and key not in idle}
            if several_apps:
                own["app"] = run.about.get("app", "reference")
            group = groups.setdefault(repr(own), Group(own, []))
            twins = [one for one in group.runs if one.config.get("seed") == run.config.get("seed")]
            if twins and run.differs_from(twins[0]):
                groups[str(run.folder.path)] = Group(own | {"folder": run.folder.path.name}, [run])
            elif not twins or (run.finished and not twins[0].finished):
                group.runs = [one for one in group.runs if one not in twins] + [run]
        self.groups = list(groups.values())

    @property
    def has_gains(self) -> bool:
        """Whether any run's channel is more than plain noise."""
        return self.settings.get("channel", ["awgn"]) != ["awgn"]

    def table(self) -> list[dict[str, Any]]:
        """Each group's summary, with a column for every setting that varies."""
        varied = dict.fromkeys(key for group in self.groups for key in group.varied)
        return [{"setting": None, **varied, **group.summary()} for group in self.groups]

    @property
    def title(self) -> str:
        """What the page is about."""
        if len(self.runs) > 1:
            varied = [key for key, values in self.settings.items() if len(values) > 1]
            return f"{len(self.runs)} runs" + (f", varying {', '.join(varied)}" if varied else "")
        config = self.runs[0].config
        if config.get("code", NO_CODE) == NO_CODE or "snr-db" not in config:
            return "A run with no channel" if config.get("code") == NO_CODE else "One run"
        return (
            f"{config['code']} over {config.get('channel', 'awgn')} at {show(config['snr-db'])} dB"
        )
