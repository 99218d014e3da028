"""What a run and a comparison print as they go, and at the end."""

import importlib
from collections.abc import Collection
from pathlib import Path

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.text.progress import Advance, as_line, note
from flower_aircomp.config import run_config
from flower_aircomp.config.metrics import GAP, TOTAL_MSE_DB
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.launcher import Watcher
from flower_aircomp.results.columns import applying, snr_differs
from flower_aircomp.results.group import outcome
from flower_aircomp.results.printing import as_text, print_rows
from flower_aircomp.results.run import Run, total_mse_db
from flower_aircomp.results.study import Study
from flower_aircomp.results.terms import tuned_by
from flower_aircomp.store.columns import Row
from flower_aircomp.store.folder import RunFolder

_COLUMNS = {
    "round": "round",
    "accuracy": "accuracy",
    "loss": "loss",
    "aircomp-heard": "heard",
    TOTAL_MSE_DB: "MSE (dB)",
    "seconds": "seconds",
}
_COLUMNS_OF_A_REGRESSION = {"round": "round", GAP: "gap"} | {
    key: head for key, head in _COLUMNS.items() if key != "accuracy"
}
_SUMMARY = {
    "accuracy": "",
    "loss": "",
    "optimality_gap": "(f(x) - f*) / (f(0) - f*), on the training data",
    "total_mse_db": "against the exact mean of the sampled clients, over its power",
    "mse": "of the mean update, from the channel alone",
    "compression_mse": "an estimate of what the compression lost",
    "error_rate": "of the sums, as measured",
    "theory": "the error rate by formula",
    "channel_uses": "",
    "epsilon": "of the worst client, over the whole run",
    "air_seconds": "",
    "joules": "of all clients",
}
_MSE_NOTE = (
    "total_mse_db is against the exact mean of the sampled clients, over its power, with both "
    "summed over the rounds. mse is from the channel alone."
)
_NOT_RECORDED = (
    "The app wrote no log of rounds, and nothing checked that its strategy used the settings. "
    "For both, add to the ServerApp: strategy = recorded(strategy, context)"
)


class RoundPrinter(Watcher):
    """Prints a line a round."""

    def __init__(self, advance: Advance) -> None:
        self._advance = advance
        self._rounds: int | None = None
        self._headed = False
        self._columns = _COLUMNS
        self.said: set[str] = set()

    def started(self, experiment: Experiment, folder: RunFolder) -> None:
        ours = run_config.given_in(experiment.config)
        config = experiment.config | ours
        self._rounds = config.get("num-server-rounds")
        if experiment.task and experiment.task.task == "regression":
            self._columns = _COLUMNS_OF_A_REGRESSION
        keys = ["code"] if config.get("code") == "none" else ["code", "channel", "snr-db"]
        if "scheme" in ours:
            keys.insert(0, "scheme")
        if "cell" in ours:
            keys.append("cell")
        keys += ["num-clients", "dataset"]
        shown = " ".join(f"{key}={as_text(config[key])}" for key in keys if key in config)
        print(f"Starting {experiment.app} on the {experiment.runtime} runtime: {shown}", flush=True)
        if experiment.runtime == "docker":
            note("If the image has to be built, that takes minutes; see logs/docker.log.")

    def waiting(self) -> None:
        importlib.import_module("flower_aircomp.results.report")

    def round_ended(self, folder: RunFolder, row: Row) -> None:
        if not self._headed:
            print("".join(f"{head:>11}" for head in self._columns.values()))
            self._headed = True
        row = row | total_mse_db(row)
        line = "".join(f"{as_text(row.get(key)):>11}" for key in self._columns)
        if row.get("aircomp-skipped"):
            line += "  discarded" if row.get("aircomp-discarded") else "  skipped"
        print(line, flush=True)
        self._advance(row["round"], self._rounds)

    def note(self, message: str) -> None:
        if message not in self.said:
            self.said.add(message)
            note(message)

    def warn(self, warning: RunWarning) -> None:
        self.note(as_line(warning))


class ComparisonPrinter(RoundPrinter):
    """Prints a line a run."""

    def __init__(self, advance: Advance, points: int) -> None:
        super().__init__(advance)
        self._points = points
        self._done = 0
        self._under_way: dict[str, tuple[int, int]] = {}
        """By a folder's name, the rounds that its run has done and those that it has in all."""
        self.failures: list[AirCompError] = []

    def warn_of_run(self, warning: RunWarning) -> None:
        """Say nothing yet. The summary has each warning once, with the settings that gave it."""

    def started(self, experiment: Experiment, folder: RunFolder) -> None:
        rounds = experiment.config.get("num-server-rounds", 0)
        self._under_way[folder.path.name] = (0, rounds)

    def round_ended(self, folder: RunFolder, row: Row) -> None:
        _, total = self._under_way[folder.path.name]
        self._under_way[folder.path.name] = (row["round"], total)
        shares = (done / rounds for done, rounds in self._under_way.values() if rounds)
        self._advance(self._done + sum(shares), self._points)

    def point_ended(self, point: GridPoint, folder: RunFolder, error: AirCompError | None) -> None:
        """A run has finished, failed, or was found finished."""
        self._done += 1
        # A run that replaces others has the point's name until it has finished.
        ran = self._under_way.pop(point.name, None) or self._under_way.pop(folder.path.name, None)
        if error:
            self.failures.append(error)
            result = f"FAILED. {error}"
        else:
            run = Run(folder)
            scores = (key for key in ("accuracy", GAP, "loss") if outcome(run, key) is not None)
            score = next(scores, "accuracy")
            result = f"{score} {as_text(outcome(run, score))}"
            if not ran:
                result += " (finished earlier, skipped)"
            if run.warnings:
                result += " (see the warnings)"
        self.print_point(point, folder, result, error)

    def print_point(self, point: GridPoint, folder: RunFolder, result: str, error: object) -> None:
        """Print the line of a grid point whose run has ended."""
        print(f"{self._done}/{self._points} {point.label}: {result}", flush=True)


def finish(folder: RunFolder, said: Collection[str] = ()) -> None:
    """Write a run's report and sum it up, without the warnings that were `said` as it ran."""
    if not folder.rounds_file.exists():
        print(f"The app finished; its logs are in {folder.path}.\n{_NOT_RECORDED}")
        return
    from flower_aircomp.results.report import write_report

    study = Study([folder])
    page = write_report(study, folder.path)
    summary = study.table()[0]
    rounds = summary["rounds"]
    noun = "round" if rounds == 1 else "rounds"
    print(f"\nFinished {rounds} {noun} in {summary['seconds'] or 0:.1f} s.")
    for key, meaning in _SUMMARY.items():
        if summary[key] is not None:
            print(f"  {key.replace('_', ' '):<17}{as_text(summary[key]):<11}{meaning}".rstrip())
    if snr_differs(study.groups[0]):
        given = study.members[0].air.get("snr-db")
        beside = "" if given is None else f", where snr-db is {given:g}"
        print(f"  effective SNR    {summary['effective_snr_db']:<11.4g}at the decoder{beside}")
    if summary["clipped"]:
        print(f"The bound clipped {100 * summary['clipped']:.3g}% of the values.")
    skipped = summary["skipped"] or 0
    discarded = summary["discarded"] or 0
    if unheard := skipped - discarded:
        print(
            "Skipped rounds, in which too few clients transmitted to change the model: "
            f"{unheard:g}."
        )
    if discarded:
        print(f"Discarded rounds, in which a block failed to decode: {discarded:g}.")
    if summary["accuracy"] is None and summary["loss"] is None and skipped != rounds:
        note("No evaluation gave an accuracy or a loss. If one should have, see logs/server.log.")
    print_notes(study, said)
    print(f"Run folder: {folder.path}\nReport:     {page}")


def finish_comparison(study: Study, path: Path) -> None:
    """Write a comparison's report, and print its table."""
    from flower_aircomp.results.report import write_report

    table = study.table()
    keys = ["setting", "seeds", "unfinished", "accuracy", "accuracy_sd"]
    keys = [key for key in keys if any(row[key] for row in table)]
    shown = {"total_mse_db", "mse", "error_rate", "effective_snr_db"}
    shown |= {"optimality_gap", "discarded", "channel_uses", "epsilon"}
    if "accuracy" not in keys:
        shown.add("loss")
    keys += [key for key in applying(study.groups, table) if key in shown]
    if any(row["tuned"] for row in table):
        keys.append("tuned")
    print()
    print_rows([{key: row[key] for key in keys} for row in table])
    for words in dict.fromkeys(tuned_by(run) for run in study.members if run.tuned):
        print(f"The tuning was by {words}.")
    if "mse" in keys:
        print(_MSE_NOTE)
    if any(run.finished and not run.rows for run in study.members):
        note(_NOT_RECORDED)
    print_notes(study)
    asked_for = [path / "table.tex", path / "paired.csv", *path.glob("figures/*.pdf")]
    written = {file: file.stat().st_mtime_ns for file in asked_for if file.exists()}
    page = write_report(study, path)
    if stale := [file.name for file in written if file.stat().st_mtime_ns == written[file]]:
        note(
            f"These files are still those of an earlier report: {', '.join(stale)}. To bring "
            "them up to date, run `aircomp report` with the same flags again."
        )
    print(f"Report: {page}")


def print_notes(study: Study, said: Collection[str] = ()) -> None:
    """Print the study's sources, advice and warnings."""
    has_users_app = any("app" in run.about for run in study.members)
    if has_users_app and study.sources:
        print(study.sources)
    if study.advice:
        print(study.advice)
    for message in study.warnings:
        if as_line(message) not in said:
            print(as_line(message))
