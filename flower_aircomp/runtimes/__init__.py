"""Where a job runs: inline, in local processes, on a SuperLink, or in containers."""

import contextlib
import importlib
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flower_aircomp.base.processes.children import Logged
    from flower_aircomp.runtimes.app import App
    from flower_aircomp.runtimes.job import Job

Launch = Callable[["Job"], contextlib.AbstractContextManager["Logged"]]


@contextlib.contextmanager
def open_runtime(name: str) -> Iterator[Launch]:
    """A runtime's `launch`, for any number of jobs. What they share ends with the context."""
    if name == "inline":
        from flower_aircomp.runtimes.inline.launch import launch

        yield launch
    elif name == "local":
        from flower_aircomp.runtimes.local.launch import Local

        with contextlib.closing(Local()) as local:
            yield local.launch
    else:
        yield importlib.import_module(f"flower_aircomp.runtimes.{name}").launch


def warm_up(name: str, app: "App") -> None:
    """Let a runtime load its libraries, if it can do so ahead of the first job."""
    if name in ("inline", "local") and hasattr(os, "fork"):
        from flower_aircomp.runtimes.host.handle import HOST

        HOST.start(app)
