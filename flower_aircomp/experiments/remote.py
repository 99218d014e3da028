"""Running a cell through an executor. Its run folder travels there, and comes back finished."""

import contextlib
import functools
import socket
import sys
import tempfile
import threading
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.experiments import launcher
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.recording.files import replacing, writing
from flower_aircomp.recording.folder import RunFolder, versions
from flower_aircomp.recording.formats import FINGERPRINTS
from flower_aircomp.runtimes import open_runtime
from flower_aircomp.runtimes.inline.worker import Worker
from flower_aircomp.runtimes.sources import source_files

Files = dict[str, bytes]
_local = threading.local()


@contextlib.contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """A Dask client for that address, if there is one."""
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


def as_executor(given: Any) -> Executor:
    """Of an executor or a Dask client."""
    executor: Executor = given.get_executor(pure=False) if hasattr(given, "get_executor") else given
    if not callable(getattr(executor, "submit", None)):
        raise SettingError("executor should be one of concurrent.futures, or a Dask client.")
    return executor


def running(
    experiment: Experiment, folder: RunFolder, watcher: launcher.Watcher, executor: Executor
) -> Generator[None, None, None]:
    """As `launcher.running`, for a new folder or an unfinished one."""
    if not folder.config_file.exists():
        with launcher.created(experiment, folder, watcher):
            pass
    app, work = experiment.app, {f"run/{name}": data for name, data in _read(folder.path).items()}
    if not app.is_reference:
        sources = {
            one.relative_to(app.folder).as_posix(): one.read_bytes() for one in source_files(app)
        }
        work |= {f"app/{name}": data for name, data in (app.files() | sources).items()}
    watcher.started(experiment, folder)
    future = executor.submit(play, work, experiment.runtime, versions(), experiment.fingerprints())
    try:
        while not future.done():
            yield
    finally:
        future.cancel()
    try:
        files, failure = future.result()
    except Exception as error:
        raise AirCompError(f"The executor lost this run: {type(error).__name__}: {error}") from None
    _write(files, folder.path)
    for message in folder.warnings():
        watcher.warn(message)
    if failure:
        raise AirCompError(failure.replace("RUN-FOLDER", str(folder.path)))


def play(
    work: Files, runtime: str, wanted: Mapping[str, str], prints: Mapping[str, str]
) -> tuple[Files, str]:
    """On a worker: the run's files, and why it failed, if it did."""
    own, name = versions(), _worker_name()
    if odd := [key for key in wanted if key != "python" and own.get(key) != wanted[key]]:
        return (
            {},
            f"Worker {name} has {odd[0]} {own.get(odd[0])}, and this machine {wanted[odd[0]]}.",
        )
    # A run takes a process for itself, and an executor's workers may be threads of one.
    if not hasattr(_local, "worker") or _local.worker.process.poll() is not None:
        _local.worker = Worker()
    with tempfile.TemporaryDirectory(prefix="aircomp-") as scratch:
        _write(work, root := Path(scratch))
        _local.worker.start(functools.partial(_play_in, root, runtime, dict(prints)))
        status, told = _local.worker.statuses.get(), root / "failure"
        cause = told.read_text("utf-8") if told.exists() else f"Its process ended with {status}."
        failure = f"On worker {name}: {cause}".replace(str(root / "run"), "RUN-FOLDER")
        return _read(root / "run"), failure * bool(status)


def _worker_name() -> str:
    with contextlib.suppress(KeyError, ValueError):
        return f"{sys.modules['distributed'].get_worker().name} at {socket.gethostname()}"
    return socket.gethostname()


def _play_in(root: Path, runtime: str, wanted: Mapping[str, str]) -> int:
    folder, app = RunFolder(root / "run"), root / "app" if (root / "app").exists() else None
    try:
        experiment = RequestedSettings.gather(app, folder.config_file, (), runtime).resolve()
        prints = experiment.fingerprints()
        if odd := [
            what for key, what in FINGERPRINTS.items() if prints.get(key) != wanted.get(key)
        ]:
            raise AirCompError(f"{' and '.join(odd)} differs from that of the launching machine.")
        with open_runtime(runtime) as launch:
            launcher.wait(launcher.watch(experiment, folder, launcher.Watcher(), launch, prints))
    except AirCompError as error:
        (root / "failure").write_text(str(error), "utf-8")
        return 1
    return 0


def _read(folder: Path) -> Files:
    files = (one for one in folder.rglob("*") if one.is_file() and "__pycache__" not in one.parts)
    return {
        one.relative_to(folder).as_posix(): one.read_bytes()
        for one in files
        if not one.name.endswith("lock")
    }


def _write(files: Files, folder: Path) -> None:
    """What marks a run as finished comes last."""
    for name in sorted(
        files, key=lambda name: (name in ("model.npz", ".finished"), name == "checkpoint.npz")
    ):
        if not (path := folder / name).resolve().is_relative_to(folder.resolve()):
            raise AirCompError(f"A worker sent the file {name}, which is outside its run folder.")
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(files[name])
