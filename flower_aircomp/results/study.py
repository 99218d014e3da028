"""Some runs, in groups that differ only in their seeds."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.results import (
    ChangedBetweenRuns,
    NoGroupsWithoutChannel,
    PooledObject,
    SourcesDiffer,
)
from flower_aircomp.base.numerics.spread import check_spread
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.results.findings import is_among, one_of_each
from flower_aircomp.results.group import COLUMNS, SeedGroup, outcome
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.latex import pivot_to_latex, to_latex
from flower_aircomp.results.notes import notes_of
from flower_aircomp.results.paired import differences
from flower_aircomp.results.pivot import Pivot
from flower_aircomp.results.pooling import changed_fingerprints, effective_settings, pooled
from flower_aircomp.results.run import Run, show, with_numbers
from flower_aircomp.results.scores import Score, metric_named
from flower_aircomp.results.terms import tuning_row
from flower_aircomp.store.folder import EARLIER, LAUNCHER_LOCK, RunFolder
from flower_aircomp.store.user_files import UNCHECKED
from flower_aircomp.uplink.observers.warnings import ROTATE_ADVICE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def find_runs(paths: Sequence[Path]) -> list[RunFolder]:
    """Return the run folders among `paths` and directly inside them, the oldest first in each."""
    folders: dict[Path, RunFolder] = {}
    for given in paths:
        path = given.expanduser().resolve()
        files = list(path.glob("config.toml")) or list(path.glob("*/config.toml"))
        if not files and path.name == EARLIER:
            files = _of_one_time(path)
        if not files:
            raise AirCompError(f"{path} is not a run folder, and holds none.")
        for file in sorted(files, key=lambda file: (file.stat().st_mtime, file)):
            folders[file.parent] = RunFolder(file.parent)
    return list(folders.values())


def _of_one_time(earlier: Path) -> list[Path]:
    """Return the config files under earlier/, if all of them moved there at one time."""
    files = list(earlier.glob("*/*/config.toml"))
    times = sorted({file.parents[1].name for file in files})
    if len(times) > 1:
        raise AirCompError(
            f"{earlier} holds runs of several versions. Name one, as in {earlier / times[0]}."
        )
    return files


class Study:
    """The results of several runs, with those that differ only in their seed pooled.

    `flower_aircomp.compare` and `flower_aircomp.load` return one. `plot` draws a figure of it,
    `paired` holds it against a baseline, and `latex` gives its table.

    Parameters
    ----------
    folders : sequence of RunFolder
        The run folders to read. Their runs need not have finished.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each setting, with its seeds pooled.
    runs : pandas.DataFrame
        A row for each run, with all its settings. A run that repeats another is left out.
    rounds : pandas.DataFrame
        A row for each run and round.
    clients : pandas.DataFrame
        A row for each run and client.
    tuned : pandas.DataFrame
        A row for each setting that was tuned, with the values that were chosen for it.
    members : list of Run
        The run of each folder.
    warnings : list of str
        What went wrong in the runs, and what keeps them from being pooled.

    Examples
    --------
    >>> import contextlib, io, tempfile
    >>> from flower_aircomp import compare
    >>> grid = {"code": ["none"], "seed": [0, 1]}
    >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
    ...     study = compare(grid, num_server_rounds=1, runtime="inline", out=out)
    >>> study
    <Study of 2 runs, varying seed>
    >>> study.runs["seed"].tolist(), study.summary["seeds"].tolist()
    ([0, 1], [2])
    """

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        self.members = [Run(folder) for folder in folders]
        effective = effective_settings(self.members)
        self._effective = dict(zip(self.members, effective, strict=True))
        values_by_key = defaultdict(list)
        for settings in effective:
            for key, value in settings.items():
                values_by_key[key].append(show(value))
        self.settings = {key: list(dict.fromkeys(values)) for key, values in values_by_key.items()}
        """The values that each key has where it has an effect."""
        self.groups = pooled(self.members, effective)
        self._changes = _warnings_across(self.members) + _of_unchecked_objects(self.groups)

    def __repr__(self) -> str:
        return f"<Study of {self.title}>"

    @property
    def warnings(self) -> list[str]:
        """Each warning once, with the settings that it is about unless it is about all."""
        messages = [message for group in self.groups for message in group.warnings]
        warnings = list(map(str, self._changes))
        for message in one_of_each(messages):
            struck = [group for group in self.groups if is_among(message, group.warnings)]
            names = "; ".join(group.name() for group in struck)
            if any(message not in group.warnings for group in struck):
                message += f" (These figures are those of {struck[0].name()}.)"
            warnings.append(message if len(struck) == len(self.groups) else f"{names}: {message}")
        return warnings

    @property
    def has_gains(self) -> bool:
        """Whether any run's channel is more than plain noise."""
        on_air = (run.air for run in self.members if run.air.get("code") != NO_CODE)
        return any(air.get("channel", "awgn") != "awgn" or "cell" in air for air in on_air)

    def table(self) -> list[dict[str, Any]]:
        """Return each group's summary, with a column for every setting that varies."""
        varied = dict.fromkeys(key for group in self.groups for key in (*group.varied, *group.axes))
        return [{"setting": None, **varied, **group.summary()} for group in self.groups]

    @property
    def summary(self) -> "pd.DataFrame":
        """A row for each setting, with its seeds pooled."""
        return _frame(self.table())

    @property
    def tuned(self) -> "pd.DataFrame":
        """A row for each setting that was tuned, with the values that were chosen for it."""
        return _frame([tuning_row(group) for group in self.groups if group.runs[0].tuned])

    @property
    def runs(self) -> "pd.DataFrame":
        """A row for each run, with all its settings. A run that repeats another is left out."""
        rows = []
        for group in self.groups:
            for run in group.runs:
                row = group.axes | group.varied | self._effective[run]
                row |= {"finished": run.finished, "rounds": len(run.rows)}
                row |= {column: outcome(run, key) for column, key in COLUMNS.items()}
                row |= {"warnings": " ".join(run.warnings), "path": run.path}
                rows.append(row)
        return _frame(rows)

    @property
    def rounds(self) -> "pd.DataFrame":
        """A row for each run and round, with the settings that vary."""
        rows = []
        for group in self.groups:
            varied = {"setting": group.name()} | group.axes | group.varied
            for run in group.runs:
                seed = {"seed": run.settings.get("seed")}
                rows += [varied | seed | row for row in run.rows]
        return _frame(rows)

    @property
    def clients(self) -> "pd.DataFrame":
        """A row for each run and client: how often it transmitted, and its energy."""
        import pandas as pd

        tables = []
        for group in self.groups:
            for run in group.runs:
                seed = {"seed": run.settings.get("seed")}
                tables.append(pd.DataFrame(group.axes | group.varied | seed | run.client_totals))
        return pd.concat(tables).reset_index(drop=True)

    def paired(self, baseline: str | Mapping[str, Any], y: str = "accuracy") -> "pd.DataFrame":
        """Return each setting's difference from a baseline, seed by seed.

        Over the n seeds that both have finished, with t the 97.5% quantile of Student's
        distribution with n - 1 degrees of freedom:

            d[seed] = y[setting, seed] - y[baseline, seed]
            ci_low, ci_high = mean(d) -/+ t * sd(d) / sqrt(n)

        Parameters
        ----------
        baseline : str or mapping
            The baseline's settings, as `"key=value"`, a dict, or a value that only one key has. A
            setting is held against the baseline that equals it in all else.
        y : str, default "accuracy"
            The metric, which counts as in `plot` against a setting.

        Returns
        -------
        pandas.DataFrame
            A row for each pair, with `setting`, `baseline`, `seeds`, the mean `difference`, its
            `sd`, `ci_low` and `ci_high`. With one seed, the last three are NaN.

        Examples
        --------
        >>> import contextlib, io, tempfile
        >>> from flower_aircomp import compare
        >>> grid = {"code": ["analog", "balanced"]}
        >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        ...     study = compare(grid, num_server_rounds=1, runtime="inline", out=out)
        >>> pairs = study.paired("code=analog", y="channel-uses")
        >>> pairs[["setting", "baseline", "difference"]].values.tolist()
        [['balanced', 'analog', 4810.0]]
        """
        return _frame(differences(self.groups, baseline, metric_named(self.members, y), Labels()))

    def pivot(
        self, rows: str | None = None, columns: str | None = None, y: str = "accuracy"
    ) -> "pd.DataFrame":
        """Return the mean of a metric over the seeds, with one setting in rows and one in columns.

        Parameters
        ----------
        rows : str, optional
            The varied setting that names the rows, such as "scheme". Any other setting that varies
            is added to those names, so no two settings are ever averaged.
        columns : str, optional
            The varied setting whose values are the columns. A run on which it has no effect, as
            the SNR has none without a channel, fills its whole row.
        y : str, default "accuracy"
            The metric, which counts as in `plot` against a setting. Only finished runs count.

        Returns
        -------
        pandas.DataFrame
            The means, with NaN where a setting has no result.

        Examples
        --------
        >>> import contextlib, io, tempfile
        >>> from flower_aircomp import compare
        >>> grid = {"scheme": ["cotaf", "reed"], "snr-db": [0, 10]}
        >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        ...     study = compare(grid, num_server_rounds=1, runtime="inline", out=out)
        >>> study.pivot(rows="scheme", columns="snr-db", y="channel-uses").loc["reed"].tolist()
        [19240.0, 19240.0]
        """
        import pandas as pd

        pivot = Pivot(self.groups, rows, columns, metric_named(self.members, y), Labels())
        means = [
            [cells[column].mean if column in cells else math.nan for column in pivot.columns]
            for cells in pivot.cells.values()
        ]
        index = pd.Index(pivot.cells, name=pivot.rows_key or "setting")
        heads = pd.Index(pivot.columns, name=pivot.columns_key) if columns else pd.Index([y])
        return pd.DataFrame(means, index, heads)

    def ranked(self, rows: str | None, columns: str | None, y: str | None, labels: Labels) -> Pivot:
        """Return the cells of `pivot`, with the leaders of each column marked."""
        score = Score(y, "y")
        metric = score.metric_in(self.members)
        pivot = Pivot(self.groups, rows, columns, metric, labels)
        pivot.mark_leaders(score.sign_of(metric))
        return pivot

    def latex(
        self,
        spread: str = "range",
        labels: Mapping[Any, str] | None = None,
        *,
        rows: str | None = None,
        columns: str | None = None,
        y: str | None = None,
    ) -> str:
        """Return a LaTeX table, which needs only the booktabs package.

        By default it is the summary. With `rows`, `columns` or `y`, it is the table of `pivot`,
        with half the 95% t-interval beside each mean and an accuracy in percent. Bold then marks
        the best of each column, and all that a paired t-test at 5% cannot tell from it. Runs with
        no channel do not compete.

        Parameters
        ----------
        spread : {"range", "sd", "ci95"}, default "range"
            What stands beside the mean accuracy in the summary: the lowest and the highest seed,
            one sample standard deviation, or half the 95% t-interval of the mean.
        labels : mapping, optional
            Your own names for rows and columns, as for `plot`.
        rows, columns : str, optional
            As for `pivot`.
        y : str, optional
            The metric. By default it is the accuracy, or else the loss. Where its name does not
            tell whether more is better, write it as in "max:f1" or "min:rmse".

        Returns
        -------
        str
            A `tabular`. A dagger marks a setting that has a warning or an unfinished run.

        Examples
        --------
        >>> import contextlib, io, tempfile
        >>> from flower_aircomp import compare
        >>> grid = {"code": ["none"]}
        >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        ...     study = compare(grid, num_server_rounds=1, runtime="inline", out=out)
        >>> lines = study.latex(labels={"none": "No channel"}).splitlines()
        >>> lines[4].split(" & ")[:3], lines[6].split(" & ")[:2]
        (['setting', 'seeds', 'accuracy'], ['No channel', '1'])
        """
        spread = check_spread(spread)
        names = Labels(labels)
        if rows or columns or y:
            table = pivot_to_latex(self.ranked(rows, columns, y, names), names)
        else:
            table = to_latex(self.groups, spread, names)
        self.check_labels(names)
        return table

    def plot(
        self,
        x: str = "round",
        y: str = "accuracy",
        by: str | Sequence[str] = (),
        spread: str = "range",
        labels: Mapping[Any, str] | None = None,
        error_bars: bool = False,
    ) -> "Figure":
        """Draw a metric against a varied setting, the round, or a cost so far.

        Parameters
        ----------
        x : str, default "round"
            A varied setting, "round", or a cost: "channel-uses", "energy", "seconds", and with a
            radio cell "air-seconds" or "joules".
        y : str, default "accuracy"
            Any key of a round's line, with or without `aircomp-`. Against a setting, a run counts
            with its total for a cost, with its mean for another `aircomp-` metric, and else with
            its last value.
        by : str or sequence of str, default ()
            The settings whose values choose the colour. Other settings that differ get lines of
            their own too.
        spread : {"range", "sd", "ci95"}, default "range"
            How far the band over the seeds reaches: from the lowest to the highest, one sample
            standard deviation, or the 95% t-interval of the mean.
        labels : mapping, optional
            Your own names, by a setting, a metric, a value or `"key=value"`. They are set as
            text, not as formulas. A key that names nothing is refused.
        error_bars : bool, default False
            Whether the spread is drawn as bars in place of bands. Those survive printing in grey,
            as the markers and dashes do.

        Returns
        -------
        matplotlib.figure.Figure
            It is 3.5 inches wide, as an IEEE column is.
            Its `savefig` also writes the data beside the picture, as CSV.

        Examples
        --------
        >>> import contextlib, io, tempfile
        >>> from flower_aircomp import compare
        >>> grid = {"code": ["none"]}
        >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        ...     study = compare(grid, num_server_rounds=1, runtime="inline", out=out)
        >>> figure = study.plot(x="round", y="loss", labels={"loss": "test loss"})
        >>> figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()
        ('round', 'test loss')
        """
        from flower_aircomp.base.text.plotting import styled
        from flower_aircomp.results.curves import draw

        keys = [by] if isinstance(by, str) else list(by or ())
        names = Labels(labels)
        with styled(spread, error_bars):
            figure = draw(self.groups, x, y, keys, names)
        self.check_labels(names)
        return figure

    def check_labels(self, labels: Labels) -> None:
        """Refuse a label for nothing in this study. One dict may serve all figures and tables."""
        for group in self.groups:
            group.name("", labels)
            labels.line(group.axes.items())
        rows = [row for run in self.members for row in run.rows] + self.table()
        for key in set(self.settings).union(*rows):
            labels.axis(key)
        labels.check_used()

    @property
    def notes(self) -> list[str]:
        """How the runs read their data and their gains, and what their radio cells give."""
        return notes_of(self.members, self.groups)

    @property
    def sources(self) -> str:
        """Sentences that say from which metrics the accuracy and the loss are taken."""
        sentences = []
        for name in ("accuracy", "loss"):
            for run in self.members:
                if source := run.columns.source(name):
                    sentences.append(f"The {name} is {source}.")
        return " ".join(dict.fromkeys(sentences))

    @property
    def advice(self) -> str:
        """What would lower the error, if anything is known to."""
        would_gain = any(run.would_gain_from_rotating for run in self.members)
        return ROTATE_ADVICE if would_gain else ""

    @property
    def title(self) -> str:
        """The report's heading: the number of runs and what varies, or one run's radio."""
        if len(self.members) > 1:
            tuned = {key for run in self.members if run.tuned for key in run.tuned.replaced}
            varied = [key for key, values in self.settings.items() if len(values) > 1]
            varied = [key for key in varied if key not in tuned]
            varying = f", varying {', '.join(varied)}" if varied else ""
            return f"{len(self.members)} runs{varying}"
        config = self.members[0].air
        if config.get("code", NO_CODE) == NO_CODE or "snr-db" not in config:
            return "A run with no channel" if config.get("code") == NO_CODE else "One run"
        name = self.groups[0].name()
        return f"{name} over {config.get('channel', 'awgn')} at {show(config['snr-db'])} dB"


def _warnings_across(runs: Sequence[Run]) -> list[RunWarning]:
    """Return a warning for each way in which the runs cannot be compared as they stand."""
    changed = dict.fromkeys(name for prints in changed_fingerprints(runs) for name in prints)
    warnings: list[RunWarning] = [
        ChangedBetweenRuns(name[0].upper() + name[1:]) for name in changed
    ]
    has_groups = any(run.air.get("groups", 1) > 1 for run in runs)
    no_channel = [run for run in runs if run.air.get("code") == NO_CODE]
    if has_groups and any(run.settings.get("strategy") != "fedavg" for run in no_channel):
        warnings.append(NoGroupsWithoutChannel())
    for name in ("accuracy", "loss"):
        sources = {run.columns.source(name) for run in runs} - {""}
        if len(sources) > 1:
            listed = " in some runs, and ".join(sorted(sources))
            warnings.append(SourcesDiffer(name, listed))
    return warnings


def _of_unchecked_objects(groups: Sequence[SeedGroup]) -> list[RunWarning]:
    """Warn where runs of an object are pooled although no single comparison made them."""
    names = []
    for group in groups:
        parents = {run.path.parent for run in group.runs}
        is_one_comparison = len(parents) == 1 and (min(parents) / LAUNCHER_LOCK).exists()
        if len(group.runs) > 1 and not is_one_comparison:
            files = group.runs[0].about.get("files", {})
            names += [name for name in files if files[name] == UNCHECKED]
    return [PooledObject(name) for name in dict.fromkeys(names)]


def _frame(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return with_numbers(pd.DataFrame(rows))
