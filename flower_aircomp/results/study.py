"""Some runs, in groups that differ only in their seeds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.numerics.spread import check_spread
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.recording.folder import RunFolder
from flower_aircomp.recording.formats import FINGERPRINTS
from flower_aircomp.results.group import METRICS, outcome
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.latex import to_latex
from flower_aircomp.results.paired import differences
from flower_aircomp.results.pooling import changed_fingerprints, effective_settings, pooled
from flower_aircomp.results.run import Run, show, with_numbers
from flower_aircomp.uplink.observers.warnings import ROTATE_ADVICE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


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
    """The results of some run folders: `runs`, `rounds`, `clients`, `summary` and `plot`."""

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        self.members = [Run(folder) for folder in folders]
        effective = effective_settings(self.members)
        self._effective = dict(zip(self.members, effective, strict=True))
        self.settings = {
            key: list(dict.fromkeys(show(own[key]) for own in effective if key in own))
            for key in dict.fromkeys(key for own in effective for key in own)
        }
        """The values that each key has where it has an effect."""
        self.groups = pooled(self.members, effective)
        changed = {kind for own in changed_fingerprints(self.members) for kind in own}
        self._changes = [
            f"{what.capitalize()} changed between these runs. They are not pooled across that."
            for kind, what in FINGERPRINTS.items()
            if kind in changed
        ]
        if any(run.air.get("groups", 1) > 1 for run in self.members):
            plain = (run for run in self.members if run.air.get("code") == NO_CODE)
            self._changes += [
                "With code=none the strategy gets every client's result, and no groups. For groups "
                "with no noise, use code=analog and snr-db=inf."
            ] * any(run.settings.get("strategy") != "fedavg" for run in plain)
        for name in ("accuracy", "loss"):
            sources = {run.columns.source(name) for run in self.members} - {""}
            self._changes += [
                f"The {name} is {' in some runs, and '.join(sorted(sources))} in others."
            ] * (len(sources) > 1)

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
        return any(air.get("channel", "awgn") != "awgn" or "cell" in air for air in on_air)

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
            rows.append(group.axes | group.varied | self._effective[run] | state | metrics | told)
        return _frame(rows)

    @property
    def rounds(self) -> "pd.DataFrame":
        """A row for each of those runs and each round, with the settings that vary."""
        return _frame(
            [
                own | {"seed": run.settings.get("seed")} | row
                for group in self.groups
                for own in [{"setting": group.name()} | group.axes | group.varied]
                for run in group.runs
                for row in run.rows
            ]
        )

    @property
    def clients(self) -> "pd.DataFrame":
        """A row for each of those runs and each client: how often it was heard, and its energy."""
        import pandas as pd

        return pd.concat(
            pd.DataFrame(own | {"seed": run.settings.get("seed")} | run.client_totals)
            for group in self.groups
            for own in [group.axes | group.varied]
            for run in group.runs
        ).reset_index(drop=True)

    def paired(self, baseline: str | Mapping[str, Any], y: str = "accuracy") -> "pd.DataFrame":
        """Each setting's `y` less the baseline's, over the seeds that both have finished.

        `baseline` is `"key=value"` or a dict. A setting is held against the baseline that equals it
        in all else. `ci_low` and `ci_high` are the difference's 95% t-interval.
        """
        from flower_aircomp.results.curves import metric_named

        return _frame(differences(self.groups, baseline, metric_named(self.groups, y), Labels()))

    def latex(self, spread: str = "range", labels: Mapping[Any, str] | None = None) -> str:
        """The summary as a LaTeX table. The arguments are those of `plot`."""
        table = to_latex(self.groups, check_spread(spread), names := Labels(labels))
        self.check_labels(names)
        return table

    def plot(
        self,
        x: str = "round",
        y: str = "accuracy",
        by: str | Sequence[str] = (),
        spread: str = "range",
        labels: Mapping[Any, str] | None = None,
    ) -> "Figure":
        """Draw the metric `y` against a varied setting, "round", or a cost so far.

        The costs are "channel-uses" and "energy", and with a cell "air-seconds" and "joules".
        Each value of the settings in `by` has its colour, and other settings that differ get lines
        of their own. Seeds are pooled, in a band whose `spread` is "range", "sd" or "ci95".
        `labels` gives your own names, by a setting, a metric, a value or `"key=value"`. The
        figure's `savefig` also writes the data beside it, as CSV.
        """
        from flower_aircomp.base.text.plotting import styled
        from flower_aircomp.results.curves import draw

        keys, names = [by] if isinstance(by, str) else list(by or ()), Labels(labels)
        with styled(spread):
            figure = draw(self.groups, x, y, keys, names)
        self.check_labels(names)
        return figure

    def check_labels(self, labels: Labels) -> None:
        """Refuse a label for nothing in this study. One dict may serve all figures and tables."""
        for group in self.groups:
            group.name("", labels)
            labels.line(group.axes.items())
        rows = (row for run in self.members for row in run.rows)
        for key in {*self.settings, *(k for own in (*rows, *self.table()) for k in own)}:
            labels.axis(key)
        labels.check_used()

    @property
    def notes(self) -> list[str]:
        """How the runs read their data and their gains."""
        return list(
            dict.fromkeys(one for run in self.members for one in run.about.get("notes", ()))
        )

    @property
    def sources(self) -> str:
        """Which metrics the accuracy and the loss are."""
        named = ((k, run.columns.source(k)) for k in ("accuracy", "loss") for run in self.members)
        return " ".join(dict.fromkeys(f"The {name} is {own}." for name, own in named if own))

    @property
    def advice(self) -> str:
        """What would lower the error, if anything is known to."""
        return ROTATE_ADVICE * any(run.would_gain_from_rotating for run in self.members)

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
