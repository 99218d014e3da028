"""Warm ClientApps under Flower's own SuperNodes.

A SuperNode runs `flwr-clientapp`, found on PATH, for each message, and loading its libraries takes
seconds. The one in `bin` hands its work to a `host` that has loaded them, and forks.
"""

import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.processes.children import Child, python_module


@contextlib.contextmanager
def warmed(env: Mapping[str, str], log: Path | None = None) -> Iterator[dict[str, str]]:
    """Start a host, and yield the environment for SuperNodes that use it."""
    with tempfile.TemporaryDirectory(prefix="aircomp-") as folder:  # for this user alone
        address = Path(folder, "host")
        command = python_module("flower_aircomp.runtimes.warm.host", address)
        remove = [
            sys.executable,
            "-c",
            "import shutil, sys; shutil.rmtree(sys.argv[1], True)",
            folder,
        ]
        with Child(command, log=log, env=env, cleanup=remove) as host:
            while not address.exists():
                if host.wait(0) is not None:
                    raise AirCompError(f"The warm process did not start. {host.output().strip()}")
                time.sleep(0.05)
            yield {
                "FLWR_SUPEREXEC_TASK_POLL_INTERVAL": "0.3",
                **env,
                "AIRCOMP_WARM_HOST": str(address),
                "AIRCOMP_PYTHON": sys.executable,
                "PATH": os.pathsep.join(
                    [
                        str(Path(__file__).with_name("bin")),
                        str(Path(sys.executable).parent),
                        env.get("PATH", ""),
                    ]
                ),
            }
