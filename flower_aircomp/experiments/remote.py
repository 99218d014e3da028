"""Playing a run through an executor. Its run folder travels there, and comes back finished."""

import contextlib
import platform
import socket
import sys
import tempfile
import time
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.events.launching import NoWorkers
from flower_aircomp.experiments import launcher
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.resuming import differing
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.thread_lock import turn
from flower_aircomp.runtimes import open_runtime
from flower_aircomp.runtimes.host import HOST
from flower_aircomp.runtimes.sources import source_files
from flower_aircomp.store.files import replacing, writing
from flower_aircomp.store.folder import RunFolder, order_of_writing, versions
from flower_aircomp.store.formats import FINGERPRINTS

Files = dict[str, bytes]
_LOOK_SECONDS = 5
_PARTS_COMPARED = {"python": 2, "grpcio": 0}
"""Bytecode holds within a minor version of Python, and gRPC only moves bytes."""


@contextlib.contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """Give a Dask client for the scheduler's address, or None if there is no address."""
    if not scheduler:
        yield None
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=10, set_as_default=False)
    except ImportError:
        raise SettingError("--scheduler needs Dask: install this package with [cluster].") from None
    except (OSError, ValueError) as error:
        raise SettingError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client


class Pool:
    """An executor of `concurrent.futures`, or a Dask client, whose workers are looked at."""

    def __init__(self, given: Any, watcher: launcher.Watcher) -> None:
        self._dask = given if hasattr(given, "get_executor") else None
        self.executor: Executor = given.get_executor(pure=False) if self._dask else given
        if not callable(getattr(self.executor, "submit", None)):
            raise SettingError("executor should be one of concurrent.futures, or a Dask client.")
        self._watcher = watcher
        self._next_look = 0.0
        self._workers: set[str] | None = None
        self.look_at_workers()

    def look_at_workers(self) -> None:
        """Now and then, tell of a scheduler that has none, and refuse one with another Python."""
        if not self._dask or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_SECONDS
        workers = set(self._dask.nthreads())
        if workers == self._workers:
            return
        self._workers = workers
        if not workers:
            self._watcher.warn(NoWorkers())
        for address, reported in self._dask.get_versions()["workers"].items():
            python = {"python": reported["host"]["python"]}
            if mismatch := _mismatch(address, python, {"python": platform.python_version()}):
                raise SettingError(mismatch)

    def close(self) -> None:
        """Stop the warm host, which workers that are threads of this process have used."""
        HOST.retire()


def _mismatch(worker: str, installed: Mapping[str, str], wanted: Mapping[str, str]) -> str:
    """Say how a worker's versions differ in a way that can change a result, if they do."""
    for name, version in wanted.items():
        parts = _PARTS_COMPARED.get(name)
        if _release(installed.get(name, ""))[:parts] != _release(version)[:parts]:
            return f"Worker {worker} has {name} {installed.get(name)}, and this machine {version}."
    return ""


def _release(version: str) -> list[str]:
    """Return a version's numbers without its build, such as the +cpu of torch."""
    return version.partition("+")[0].split(".")


def running(
    experiment: Experiment, folder: RunFolder, watcher: launcher.Watcher, pool: Pool
) -> Generator[None, None, None]:
    """Play the run of a new or unfinished folder on a worker, and yield until it is back."""
    if not folder.config_file.exists():
        with launcher.created(experiment, folder, watcher):
            pass
    app = experiment.app
    work = {f"run/{name}": data for name, data in _read(folder.path).items()}
    if not app.is_reference:
        sources = {
            file.relative_to(app.folder).as_posix(): file.read_bytes() for file in source_files(app)
        }
        work |= {f"app/{name}": data for name, data in (app.files() | sources).items()}
    watcher.started(experiment, folder)
    future = pool.executor.submit(play, work, experiment.runtime, versions())
    try:
        while not future.done():
            pool.look_at_workers()
            yield
    finally:
        future.cancel()
    try:
        files, failure = future.result()
    except Exception as error:
        raise AirCompError(f"The executor lost this run: {type(error).__name__}: {error}") from None
    _write(files, folder.path)
    for warning in folder.warnings():
        watcher.warn_of_run(warning)
    if failure:
        raise type(failure)(str(failure).replace("RUN-FOLDER", str(folder.path)))


def play(work: Files, runtime: str, wanted: Mapping[str, str]) -> tuple[Files, AirCompError | None]:
    """Play a run on a worker, and return its files and its error, if it failed."""
    worker = _worker_name()
    if mismatch := _mismatch(worker, versions(), wanted):
        return {}, AirCompError(mismatch)
    with turn(), tempfile.TemporaryDirectory(prefix="aircomp-") as scratch:
        root = Path(scratch).resolve()
        _write(work, root)
        failure = None
        try:
            _play_in(root, runtime)
        except AirCompError as error:
            cause = str(error).replace(str(root / "run"), "RUN-FOLDER")
            failure = type(error)(f"On worker {worker}: {cause}")
        return _read(root / "run"), failure


def _worker_name() -> str:
    with contextlib.suppress(KeyError, ValueError):
        return f"{sys.modules['distributed'].get_worker().name} at {socket.gethostname()}"
    return socket.gethostname()


def _play_in(root: Path, runtime: str) -> None:
    folder = RunFolder(root / "run")
    app = root / "app" if (root / "app").exists() else None
    experiment = RequestedSettings.gather(app, folder.config_file, (), runtime).resolve()
    _, about = folder.settings()
    kinds = differing(about["fingerprints"], experiment.fingerprints())
    names = [FINGERPRINTS[kind] for kind in kinds]
    theirs = about.get("files", {})
    ours = experiment.files()
    names += [name for name in differing(theirs, ours) if name in theirs and name in ours]
    if names:
        raise AirCompError(f"{names[0]} differs from that of the launching machine.")
    with open_runtime(runtime) as launch:
        launcher.wait(launcher.watch(experiment, folder, launcher.Watcher(), launch))


def _read(folder: Path) -> Files:
    files = (
        file for file in folder.rglob("*") if file.is_file() and "__pycache__" not in file.parts
    )
    return {
        file.relative_to(folder).as_posix(): file.read_bytes()
        for file in files
        if not file.name.endswith("lock")
    }


def _write(files: Files, folder: Path) -> None:
    """Write the files into a folder. Those that mark a run as finished come last."""
    for name in sorted(files, key=order_of_writing):
        path = folder / name
        if not path.resolve().is_relative_to(folder.resolve()):
            raise AirCompError(f"A worker sent the file {name}, which is outside its run folder.")
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(files[name])
