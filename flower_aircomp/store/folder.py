"""The run folder. docs/run-folder.md lists its files.

config.toml holds every setting, and a table [aircomp] about the run itself: `format-version`,
`runtime`, `versions`, the `fingerprints` of its data, gains and results version, the digests of the
user's `files`, `notes` on how files were read, `workers` if given, the `options` of plugins'
stages, and the path of a user's `app`. `formats.py` migrates the earlier formats.

The empty files .lock and .writer-lock are locks. The file .finished marks a run that reached its
end, and holds the number of its rounds.
"""

import contextlib
import importlib.metadata
import itertools
import json
import platform
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import tomli_w
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.events.event import Event, RunWarning
from flower_aircomp.base.events.flower import AbsentClients
from flower_aircomp.base.text.tables import strict_json
from flower_aircomp.store import events, user_files
from flower_aircomp.store.columns import Columns, Row
from flower_aircomp.store.configfile import read_lines, read_toml
from flower_aircomp.store.files import append_line, replacing, sync, write_text, writing
from flower_aircomp.store.formats import (
    ABOUT,
    FORMAT_VERSION,
    RESULTS_VERSION,
    check_format,
    migrated_about,
    migrated_config,
    migrated_warning,
)
from flower_aircomp.store.tuned import MARKS
from flower_aircomp.uplink.observers.client_table import CLIENT_ROW, SHARE_ROW

_PACKAGES = ("flower-aircomp", "flwr", "numpy", "numba", "torch", "scikit-learn", "grpcio")
# The launcher holds the first for a whole run. The ServerApp holds the second, since it may be in
# a container, or outlive a killed launcher by a moment.
LAUNCHER_LOCK = ".lock"
WRITER_LOCK = ".writer-lock"
EARLIER = "earlier"
"""The folder for results that newer ones have replaced. It has a numbered folder for each time."""


def versions() -> dict[str, str]:
    """Look up the versions that a run's results depend on."""
    installed = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            installed[package] = importlib.metadata.version(package)
    return installed


@contextlib.contextmanager
def locked(folder: Path, name: str, patience: float = 0) -> Iterator[None]:
    """Hold one of a folder's locks. The system frees it when the process dies."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            held = filelock.FileLock(folder / name).acquire(patience)
        except filelock.Timeout as error:
            raise AirCompError(
                f"{folder} is in use by another run. A file system without locks cannot tell of a "
                "run that was killed on another node: if none is under way, delete "
                f"{error.lock_file}"
            ) from None
    with held:
        yield


def order_of_writing(name: str) -> int:
    """Return a sort key for a run's files, by which none comes before those that it vouches for."""
    return {"checkpoint.npz": 1, "model.npz": 2, ".finished": 3}.get(name, 0)


def next_earlier(folder: Path) -> Path:
    """Make and return the next numbered folder under `folder`/earlier."""
    numbered = (folder / EARLIER / str(number) for number in itertools.count(1))
    path = next(path for path in numbered if not path.exists())
    with writing(path):
        path.mkdir(parents=True)
    return path


def free_path(path: Path) -> Path:
    """Return `path`, or if that is taken the first free one of `path_2`, `path_3` and so on."""
    numbered = (path.with_name(f"{path.name}_{number}") for number in itertools.count(2))
    return next(free for free in itertools.chain([path], numbered) if not is_occupied(free))


def is_occupied(folder: Path) -> bool:
    """Whether a folder holds more than the hidden files that an unfinished start leaves."""
    return folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir())


def _is_of_absent_clients(event: Event) -> bool:
    """Whether it is the warning that a run which goes on gives anew at its end."""
    return isinstance(event, AbsentClients)


def _records(file: Path, dtype: np.dtype[Any]) -> NDArray[Any]:
    data = file.read_bytes() if file.exists() else b""
    return np.frombuffer(data, dtype, len(data) // dtype.itemsize)


class RunFolder:
    """The files of one run."""

    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        self.config_file = self.path / "config.toml"
        self.rounds_file = self.path / "rounds.jsonl"
        self.clients_file = self.path / "clients.bin"
        self.shares_file = self.path / "shares.bin"
        self.columns_file = self.path / "columns.json"
        self.checkpoint_file = self.path / "checkpoint.npz"
        self.model_file = self.path / "model.npz"
        self.scaling_file = self.path / "scaling.npz"
        self.histogram_file = self.path / "histogram.json"
        self.warnings_file = self.path / "warnings.txt"
        self.events = events.EventFile(self.path / events.FILE_NAME)
        self.finished_mark = self.path / ".finished"

    @contextlib.contextmanager
    def created(
        self,
        config: Mapping[str, Any],
        about: Mapping[str, Any],
        sources: Mapping[str, Path] | None = None,
    ) -> Iterator[None]:
        """Start a new run here with copies of the user's `sources`, and hold the folder for it."""
        self._check_free()
        with locked(self.path, LAUNCHER_LOCK):
            self._check_free()  # another run may have come and gone in between
            about = {"fingerprints": {"results": RESULTS_VERSION}, **about, "versions": versions()}
            with writing(self.path):
                self.finished_mark.unlink(missing_ok=True)
            user_files.copy(sources or {}, self.path / user_files.COPIES)
            self.write_settings(config, about)  # last, since it makes this a run folder
            yield

    def set_marks(self, marks: Mapping[str, Any]) -> None:
        """Give a run that a comparison keeps its place in that comparison; see `MARKS`."""
        config, about = self.settings()
        others = {key: value for key, value in about.items() if key not in MARKS}
        if about != others | dict(marks):
            self.write_settings(config, others | dict(marks))

    def reopen(self, config: Mapping[str, Any], about: Mapping[str, Any]) -> None:
        """Let the run go on under another config. The checkpoint still holds its last model."""
        with writing(self.path):
            self.finished_mark.unlink(missing_ok=True)
            self.model_file.unlink(missing_ok=True)
        kept = [warning for warning in self.warnings() if not _is_of_absent_clients(warning)]
        if self.warnings_file.exists():
            write_text(self.warnings_file, "".join(f"{warning}\n" for warning in kept))
        self.events.remove(_is_of_absent_clients)
        self.write_settings(config, about)

    def replace_results(self, finished: "RunFolder") -> None:
        """Move this run to earlier/, and take in the files of one that `finished` in its place.

        The copies of the user's files are the same for both, so they stay.
        """
        staying = {EARLIER, user_files.COPIES, LAUNCHER_LOCK, WRITER_LOCK, finished.path.name}
        with writing(self.path):
            if self.finished_mark.exists() or self.rounds():
                # A copy, so that a kill at any moment leaves a folder with its config.toml.
                hidden = shutil.ignore_patterns(*(staying - {user_files.COPIES}))
                earlier = next_earlier(self.path)
                shutil.copytree(self.path, earlier, ignore=hidden, dirs_exist_ok=True)
            self.finished_mark.unlink(missing_ok=True)
            self.checkpoint_file.unlink(missing_ok=True)
            for name in ("logs", "figures"):
                shutil.rmtree(self.path / name, ignore_errors=True)
            for file in (
                self.model_file,
                self.histogram_file,
                self.warnings_file,
                self.events.path,
            ):
                file.unlink(missing_ok=True)
            arriving = [path for path in finished.path.iterdir() if path.name not in staying]
            for path in sorted(arriving, key=lambda path: order_of_writing(path.name)):
                path.replace(self.path / path.name)
            shutil.rmtree(finished.path)

    def forget_evaluation(self, number: int) -> None:
        """Take the server's evaluation out of a round's line."""
        owners = self.columns().owners
        rows = self.rounds()
        evaluated = rows[number - 1]
        kept = {key: value for key, value in evaluated.items() if owners.get(key) != "server"}
        rows[number - 1] = kept | {"accuracy": None, "loss": None}
        write_text(self.rounds_file, "".join(strict_json(row) + "\n" for row in rows))

    def write_settings(self, config: Mapping[str, Any], about: Mapping[str, Any]) -> None:
        """Store the run config, and the table about the run itself."""
        about = {**about, "format-version": FORMAT_VERSION}
        write_text(self.config_file, tomli_w.dumps({**config, ABOUT: about}))

    def _check_free(self) -> None:
        if self.config_file.exists():
            raise AirCompError(
                f"{self.path} already holds a run. Choose another folder, or go on with that run "
                "through `aircomp run --resume`."
            )
        if is_occupied(self.path):
            raise AirCompError(f"{self.path} is not empty. Choose a new folder for the run.")

    def settings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Read the run config, and the table about the run itself."""
        config = read_toml(self.config_file) if self.config_file.exists() else {}
        about = config.pop(ABOUT, None)
        if not isinstance(about, dict):
            raise AirCompError(f"{self.path} is no run folder: it has no config.toml of a run.")
        check_format(about, self.config_file)
        return migrated_config(config, about), migrated_about(about, config, self.path)

    def rounds(self, skip: int = 0) -> list[Row]:
        """Read the rounds written so far, but for a last line that a kill cut short."""
        if not self.rounds_file.exists():
            return []
        lines = read_lines(self.rounds_file)
        rows = []
        for number, line in enumerate(lines[skip:], skip + 1):
            try:
                if line.strip():
                    rows.append(json.loads(line))
            except ValueError:
                if number < len(lines):
                    raise AirCompError(f"{self.rounds_file}, line {number}, is not JSON.") from None
        return rows

    def mark_finished(self) -> None:
        """Note that the run has reached its end, and with how many lines."""
        write_text(self.finished_mark, f"{len(self.rounds())}\n")

    def is_finished(self) -> bool:
        """Whether the run reached its end, and still has the line of every round."""
        return self.finished_mark.exists() and self.has_all_rounds()

    def has_all_rounds(self) -> bool:
        """Whether rounds.jsonl holds as many lines as the run wrote."""
        noted = self.finished_mark.read_text().strip() if self.finished_mark.exists() else ""
        if noted.isdecimal():
            return len(self.rounds()) >= int(noted)
        config, about = self.settings()  # before format 4, only the reference app's count is known
        return "app" in about or len(self.rounds()) >= config.get("num-server-rounds", 0)

    def add_round(self, row: Row) -> None:
        """Write a round's line."""
        append_line(self.rounds_file, strict_json(row))

    def sync(self) -> None:
        """Flush the rounds' records to disk, so that no checkpoint or model is ahead of them."""
        for file in filter(Path.exists, (self.rounds_file, self.clients_file, self.shares_file)):
            sync(file)

    def columns(self) -> Columns:
        """Read where the columns of the lines come from. Older folders do not store that."""
        if not self.columns_file.exists():
            return Columns()
        try:
            return Columns.model_validate_json(self.columns_file.read_bytes())
        except ValueError:
            raise SettingError(
                f"{self.columns_file} is damaged. Restore it, or run again."
            ) from None

    def change_columns(self, earlier: Columns, columns: Columns) -> None:
        """Store new columns, and rewrite the lines so far to match them."""
        if columns.changes_rows_of(earlier):
            rows = (columns.converted(row, earlier) for row in self.rounds())
            write_text(self.rounds_file, "".join(strict_json(row) + "\n" for row in rows))
        write_text(self.columns_file, columns.model_dump_json())

    def keep_rounds(self, last: int) -> None:
        """Drop the lines after round `last`, which the checkpoint has not taken in."""
        kept = [strict_json(row) + "\n" for row in self.rounds() if row["round"] <= last]
        write_text(self.rounds_file, "".join(kept))
        for path, rows in ((self.clients_file, self.clients()), (self.shares_file, self.shares())):
            if path.exists():
                with replacing(path) as file:
                    file.write(rows[rows["round"] <= last].tobytes())

    def clients(self) -> NDArray[Any]:
        """Read the record of each round and each client that was asked in it."""
        return _records(self.clients_file, CLIENT_ROW)

    def shares(self) -> NDArray[Any]:
        """Read those clients' shares of each round's weight and mean."""
        return _records(self.shares_file, SHARE_ROW)

    def warnings(self) -> list[RunWarning]:
        """Read the run's warnings. Formats 1 to 3 have them in warnings.txt alone."""
        lines = read_lines(self.warnings_file) if self.warnings_file.exists() else []
        typed_lines = self.events.texts()
        older = [migrated_warning(line) for line in lines if line and line not in typed_lines]
        return older + [event for event in self.events.read() if isinstance(event, RunWarning)]

    def add_warning(self, warning: RunWarning) -> None:
        """Keep a warning, once."""
        if str(warning) not in map(str, self.warnings()):
            self.events.add(warning)
            append_line(self.warnings_file, str(warning))

    def histogram(self) -> dict[str, Any] | None:
        """Read the histogram of the received samples of the last decoded round."""
        if not self.histogram_file.exists():
            return None
        histogram: dict[str, Any] = json.loads(self.histogram_file.read_bytes())
        return histogram
