"""Where a job runs: inline, in local processes, on a SuperLink, or in containers."""

import contextlib
import importlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flower_aircomp.base.processes.logs import Logged
    from flower_aircomp.runtimes.app import App
    from flower_aircomp.runtimes.job import Job

Launch = Callable[["Job"], contextlib.AbstractContextManager["Logged"]]


@contextlib.contextmanager
def open_runtime(name: str, logs: Path | None = None) -> Iterator[Launch]:
    """Yield a runtime's `launch`, for any number of jobs. What they share ends with the context.

    The processes that they share write their logs into the folder `logs`, if it is given.
    """
    if name in ("inline", "local"):
        from flower_aircomp.runtimes.own_runtime import OwnRuntime

        with contextlib.closing(OwnRuntime(name, logs)) as runtime:
            yield runtime.launch
    else:
        yield importlib.import_module(f"flower_aircomp.runtimes.{name}").launch


def warm_up(name: str, app: "App") -> None:
    """Let a runtime load its libraries, if it can do so ahead of the first job."""
    if name in ("inline", "local"):
        from flower_aircomp.runtimes.host import HOST

        HOST.start(app)
