"""What a launcher tells the host of a run, and how a fork takes that on."""

import importlib
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.user_code.plugins import forget_plugins
from flower_aircomp.runtimes.job import Job
from flower_aircomp.runtimes.surroundings import environment, without_token

RunOrder = Mapping[str, Any]


def order_of(job: Job, runtime: str) -> RunOrder:
    """The job, and the caller's surroundings as they are now."""
    return {
        "runtime": runtime,
        "app": str(job.app.folder),
        "config": job.run_config(),
        "folder": str(job.folder),
        "workers": job.workers,
        "data": job.data,
        "environment": without_token(environment()),
        "working-folder": str(Path.cwd()),
        "path": [str(Path(folder).absolute()) for folder in sys.path],
    }


def take_on_surroundings(order: RunOrder) -> None:
    """Be like a process that the caller has only just started."""
    os.environ.clear()
    os.environ.update(order["environment"])
    os.chdir(order["working-folder"])
    importlib.invalidate_caches()
    forget_plugins()
