"""What a run and a comparison print as they go, and at the end."""

from pathlib import Path

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.progress import Advance, note
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.folder import Row, RunFolder
from flower_aircomp.experiments.grid import Cell
from flower_aircomp.experiments.launcher import Watcher
from flower_aircomp.experiments.printing import MSE_NOTE, cell, print_rows
from flower_aircomp.experiments.results.run import Run
from flower_aircomp.experiments.results.study import Study

_COLUMNS = ("round", "accuracy", "loss", "aircomp-heard", "aircomp-error-rate", "seconds")
_SUMMARY = {
    "accuracy": "",
    "loss": "",
    "error_rate": "of the sums, as measured",
    "theory": "the error rate by formula",
    "mse": "of the mean update, from the channel alone",
    "compression_mse": "an estimate of what the compression lost",
    "channel_uses": "",
}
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
        self._said: set[str] = set()

    def started(self, experiment: Experiment, folder: RunFolder) -> None:
        config = experiment.config | experiment.air
        self._rounds = config.get("num-server-rounds")
        keys = ["code"] if config.get("code") == "none" else ["code", "channel", "snr-db"]
        keys += ["num-clients", "dataset"]
        shown = " ".join(f"{key}={cell(config[key])}" for key in keys if key in config)
        print(f"Starting {experiment.app} on the {experiment.runtime} runtime: {shown}", flush=True)
        if experiment.runtime == "docker":
            note("If the image has to be built, that takes minutes; see logs/docker.log.")

    def round_ended(self, folder: RunFolder, row: Row) -> None:
        if not self._headed:
            print("".join(f"{key.removeprefix('aircomp-'):>11}" for key in _COLUMNS))
            self._headed = True
        line = "".join(f"{cell(row.get(key)):>11}" for key in _COLUMNS)
        print(line + "  skipped" * row.get("aircomp-skipped", 0), flush=True)
        self._advance(row["round"], self._rounds)

    def note(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            note(message)

    def warn(self, message: str) -> None:
        self.note(f"Warning: {message}")


class CellPrinter(RoundPrinter):
    """Prints a line a run."""

    def __init__(self, advance: Advance, cells: int) -> None:
        super().__init__(advance)
        self._cells, self._done = cells, 0
        self._under_way: dict[Path, tuple[int, int]] = {}
        self.failures: list[AirCompError] = []

    def started(self, experiment: Experiment, folder: RunFolder) -> None:
        self._under_way[folder.path] = 0, experiment.config.get("num-server-rounds", 0)

    def round_ended(self, folder: RunFolder, row: Row) -> None:
        self._under_way[folder.path] = row["round"], self._under_way[folder.path][1]
        shares = (done / rounds for done, rounds in self._under_way.values() if rounds)
        self._advance(self._done + sum(shares), self._cells)

    def cell_ended(self, one: Cell, folder: RunFolder, error: AirCompError | None) -> None:
        """A run has finished, failed, or was found finished."""
        self._done += 1
        ran = self._under_way.pop(folder.path, None)
        if error:
            self.failures.append(error)
            outcome = f"FAILED. {error}"
        else:
            run = Run(folder)
            outcome = f"accuracy {cell((run.rows or [{}])[-1].get('accuracy'))}"
            outcome += "" if ran else " (finished earlier, skipped)"
            outcome += " (see the warnings)" * bool(run.findings)
        print(f"{self._done}/{self._cells} {one.label}: {outcome}", flush=True)


def finish(folder: RunFolder) -> None:
    """Write a run's report, and sum it up."""
    if not folder.rounds_file.exists():
        print(f"The app finished; its logs are in {folder.path}.\n{_NOT_RECORDED}")
        return
    from flower_aircomp.experiments.report import write_report

    study = Study([folder])
    page, summary = write_report(study, folder.path), study.table()[0]
    rounds = summary["rounds"]
    print(f"\nFinished {rounds} round{'s' * (rounds != 1)} in {summary['seconds'] or 0:.1f} s.")
    for key, meaning in _SUMMARY.items():
        if summary[key] is not None:
            print(f"  {key.replace('_', ' '):<17}{cell(summary[key]):<11}{meaning}".rstrip())
    if summary["clipped"]:
        print(f"The bound clipped {100 * summary['clipped']:.3g}% of the values.")
    if skipped := summary["skipped"]:
        print(f"Skipped rounds, in which too few were heard to change the model: {skipped:g}.")
    if summary["accuracy"] is None and summary["loss"] is None and skipped != rounds:
        note("No evaluation gave an accuracy or a loss. If one should have, see logs/server.log.")
    print_warnings(study)
    print(f"Run folder: {folder.path}\nReport:     {page}")


def finish_comparison(study: Study, path: Path) -> None:
    """Write a comparison's report, and print its table."""
    from flower_aircomp.experiments.report import write_report

    keys = ("setting", "seeds", "unfinished", "accuracy", "error_rate", "mse", "channel_uses")
    print()
    print_rows([{key: summary[key] for key in keys} for summary in study.table()])
    print(MSE_NOTE)
    if any(run.finished and not run.rows for run in study.members):
        note(_NOT_RECORDED)
    print_warnings(study)
    print(f"Report: {write_report(study, path)}")


def print_warnings(study: Study) -> None:
    """Beside the results, since that is where they are read."""
    for message in study.warnings:
        print(f"Warning: {message}")
