"""Some runs, in groups that differ only in their seeds."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.specs import clean_key, split_spec
from flower_aircomp.experiments import options
from flower_aircomp.experiments.experiment import idle_keys
from flower_aircomp.experiments.folder import RunFolder
from flower_aircomp.experiments.results.group import METRICS, Group, outcome
from flower_aircomp.experiments.results.run import Run, show, with_numbers
from flower_aircomp.uplink.settings import NO_CODE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_CHANGED = {
    "data": "The data changed between these runs. They are not pooled across that.",
    "gains": "The file of gains changed between these runs. They are not pooled across that.",
    "source": "The app's source changed between these runs. They are not pooled across that.",
}


def find_runs(paths: Sequence[Path]) -> list[RunFolder]:
    """The run folders among `paths` and directly inside them, the oldest first in each."""
    found: dict[Path, RunFolder] = {}
    for path in (path.expanduser().resolve() for path in paths):
        files = list(path.glob("config.toml")) or list(path.glob("*/config.toml"))
        if not files:
            raise AirCompError(f"{path} is no run folder, and holds none.")
        for file in sorted(files, key=lambda file: (file.stat().st_mtime, file)):
            found[file.parent] = RunFolder(file.parent)
    return list(found.values())


class Study:
    """The results of some run folders: `runs`, `rounds`, `summary` and `plot`."""

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        self.members = [Run(folder) for folder in folders]
        keys = dict.fromkeys(key for run in self.members for key in run.settings)
        effective = [_effective(run) for run in self.members]
        self.settings = {
            key: list(dict.fromkeys(show(own[key]) for own in effective if key in own))
            for key in keys
        }
        """The values that each key has where it has an effect."""
        varied = [key for key in keys if len(self.settings[key]) > 1 and key != "seed"]
        several_apps = len({run.about.get("app") for run in self.members}) > 1
        changed = _changed_fingerprints(self.members)
        groups: dict[str, Group] = {}
        for run, settings, prints in zip(self.members, effective, changed, strict=True):
            own = {key: settings[key] for key in varied if key in settings} | prints
            if several_apps:
                own["app"] = run.about.get("app", "reference")
            group = groups.setdefault(repr(own), Group(own, []))
            twins = [one for one in group.runs if one.settings.get("seed") == settings.get("seed")]
            if twins and run.differs_from(twins[0]):
                groups[str(run.path)] = Group(own | {"folder": run.path.name}, [run])
            elif not twins or (run.finished and not twins[0].finished):
                group.runs = [one for one in group.runs if one not in twins] + [run]
        self.groups = list(groups.values())
        _split_options(self.groups)
        self._changes = [text for key, text in _CHANGED.items() if any(key in p for p in changed)]

    def __repr__(self) -> str:
        return f"<Study of {self.title}>"

    @property
    def warnings(self) -> list[str]:
        """Each warning once, with the settings that it is about unless it is about all."""
        about = defaultdict(list)
        for group in self.groups:
            for message in dict.fromkeys(w for run in group.runs for w in run.warnings):
                about[message].append(group.name())
        return self._changes + [
            message if len(names) == len(self.groups) else f"{'; '.join(names)}: {message}"
            for message, names in about.items()
        ]

    @property
    def has_gains(self) -> bool:
        """Whether any run's channel is more than plain noise."""
        on_air = (run.air for run in self.members if run.air.get("code") != NO_CODE)
        return any(air.get("channel", "awgn") != "awgn" for air in on_air)

    def table(self) -> list[dict[str, Any]]:
        """Each group's summary, with a column for every setting that varies."""
        varied = dict.fromkeys(key for group in self.groups for key in (*group.varied, *group.axes))
        return [{"setting": None, **varied, **group.summary()} for group in self.groups]

    @property
    def summary(self) -> "pd.DataFrame":
        """A row for each setting, with its seeds pooled."""
        return _frame(self.table())

    @property
    def runs(self) -> "pd.DataFrame":
        """A row for each run, with all its settings. A run that repeats another is left out."""
        rows = []
        for group, run in [(own, run) for own in self.groups for run in own.runs]:
            metrics = {column: outcome(run, key) for column, key in METRICS.items()}
            state = {"finished": run.finished, "rounds": len(run.rows)}
            told = {"warnings": " ".join(run.warnings), "path": run.path}
            rows.append(group.axes | group.varied | _effective(run) | state | metrics | told)
        return _frame(rows)

    @property
    def rounds(self) -> "pd.DataFrame":
        """A row for each of those runs and each round, with the settings that vary."""
        return _frame(
            [
                group.axes | group.varied | {"seed": run.settings.get("seed")} | row
                for group in self.groups
                for run in group.runs
                for row in run.rows
            ]
        )

    def plot(self, x: str = "round", y: str = "accuracy", by: str | Sequence[str] = ()) -> "Figure":
        """Draw the metric `y` against a varied setting, "round", "channel-uses" or "energy".

        Each value of the settings in `by` has its colour. Seeds are pooled, in a band from the
        lowest to the highest. Other settings that differ get lines of their own. The figure's
        `savefig` also writes the data beside it, as CSV.
        """
        from flower_aircomp.experiments.results.curves import draw

        return draw(self.groups, x, y, [by] if isinstance(by, str) else list(by or ()))

    @property
    def title(self) -> str:
        """What the page is about."""
        if len(self.members) > 1:
            varied = [key for key, values in self.settings.items() if len(values) > 1]
            return f"{len(self.members)} runs" + (
                f", varying {', '.join(varied)}" if varied else ""
            )
        config = self.members[0].air
        if config.get("code", NO_CODE) == NO_CODE or "snr-db" not in config:
            return "A run with no channel" if config.get("code") == NO_CODE else "One run"
        return (
            f"{config['code']} over {config.get('channel', 'awgn')} at {show(config['snr-db'])} dB"
        )


def _frame(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return with_numbers(pd.DataFrame(rows))


def _effective(run: Run) -> dict[str, Any]:
    """Its settings, but for those that have no effect."""
    idle = idle_keys(run.settings)
    own = {key: value for key, value in run.settings.items() if key not in idle}
    # An app's spelling of one of our keys stands beside ours.
    return {k: v for k, v in own.items() if k == clean_key(k) or clean_key(k) not in run.settings}


def _changed_fingerprints(runs: Sequence[Run]) -> list[dict[str, str]]:
    """For each run, those fingerprints that differ where the settings say that nothing does."""

    def named(run: Run, kind: str) -> str:
        data = {k: v for k, v in run.settings.items() if "data" in k.lower() or k == "label-column"}
        return repr(
            (
                kind,
                run.about.get("app"),
                kind == "data" and data,
                kind == "gains" and run.air.get("channel"),
            )
        )

    seen = defaultdict(set)
    for run in runs:
        for kind, value in run.about.get("fingerprints", {}).items():
            seen[named(run, kind)].add(value)
    return [
        {
            kind: run.about.get("fingerprints", {}).get(kind, "unknown")
            for kind in _CHANGED
            if len(seen[named(run, kind)]) > 1
        }
        for run in runs
    ]


def _split_options(groups: Sequence[Group]) -> None:
    """Fill in the groups' axes."""
    for group in groups:
        group.axes = dict(group.varied)
    for key in options.SPECS:
        by_name = defaultdict(list)
        for group in groups:
            if own := options.options_of(key, spec := group.varied.get(key)):
                by_name[split_spec(str(spec))[0]].append((group, own))
        for alike in by_name.values():
            differing = [k for k in alike[0][1] if len({repr(own[k]) for _, own in alike}) > 1]
            for group, own in alike:
                group.axes[key] = options.changed(group.varied[key], dict.fromkeys(differing))
                group.axes |= {option: own[option] for option in differing}
