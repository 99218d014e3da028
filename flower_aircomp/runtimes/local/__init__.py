"""The local runtime: one long-lived process a client.

Flower's deployment runtime starts a process for every message and sleeps between polls, so its
rounds take seconds. Here they take milliseconds.
"""

import contextlib
import json
from collections.abc import Iterator

from flower_aircomp.base.processes import Child, python_module
from flower_aircomp.runtimes.job import Job, emulator_for


@contextlib.contextmanager
def launch(job: Job) -> Iterator[Child]:
    """Start the emulator, and the ServerApp's process, which starts the clients."""
    command = python_module(
        "flower_aircomp.runtimes.local.server",
        job.app.folder,
        json.dumps(job.run_config()),
        job.logs,
    )
    with emulator_for(job) as env, Child(command, log=job.logs / "server.log", env=env) as server:
        yield server
