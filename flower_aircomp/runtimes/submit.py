"""Submits an app to a SuperLink, shows its log, and exits with its true status.

`flwr run` itself exits with 0 when the ServerApp raises.
Usage: python -m flower_aircomp.runtimes.submit APP ADDRESS RUN-FOLDER [--stop]
"""

import contextlib
import http.client
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.events.failures import Refusal
from flower_aircomp.base.processes.children import Child
from flower_aircomp.config import run_config
from flower_aircomp.runtimes.failures import cause_of_failure, report
from flower_aircomp.runtimes.job import FAILED
from flower_aircomp.runtimes.surroundings import environment
from flower_aircomp.store.folder import RunFolder

_CONNECTION = "aircomp"
_PATIENCE_SECONDS = 60
# These make Rich colour what `flwr` prints, JSON too.
_COLOURS = ("FORCE_COLOR", "CLICOLOR_FORCE", "PY_COLORS", "TTY_COMPATIBLE", "GITHUB_ACTIONS")


def _is_healthy(address: str) -> bool:
    with contextlib.closing(http.client.HTTPConnection(address, timeout=5)) as connection:
        try:
            connection.request("GET", "/health")
            return connection.getresponse().status == http.client.OK
        except (OSError, http.client.HTTPException):
            return False


def wait_for_superlink(address: str, process: Child | None = None) -> None:
    """Return once the SuperLink answers."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not _is_healthy(address):
        if process and process.wait(0) is not None:
            raise AirCompError(f"The SuperLink did not start. {cause_of_failure(process)}")
        if time.monotonic() > deadline:
            raise AirCompError(f"The SuperLink at {address} does not answer.")
        time.sleep(0.2)


def _flwr(*arguments: str) -> Any:
    command = ["flwr", *arguments, _CONNECTION, "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    try:
        answer = json.loads(done.stdout)
    except ValueError:
        answer = {"error-message": done.stdout + done.stderr}
    if not answer.get("success"):
        raise AirCompError(f"`flwr {arguments[0]}` failed: {answer.get('error-message')}")
    return answer


def _wait_for_nodes(count: int, seconds: float) -> None:
    """Flower's strategies would start with whoever is there."""
    deadline = time.monotonic() + seconds
    while True:
        online = sum(node["status"] == "online" for node in _flwr("supernode", "list")["nodes"])
        if online >= count:
            return
        if time.monotonic() > deadline:
            raise AirCompError(
                f"Only {online} of num-clients={count} SuperNodes connected within "
                f"connect-timeout={seconds:g} s."
            )
        time.sleep(0.5)


def _status(run_id: str) -> dict[str, str]:
    run: dict[str, str] = _flwr("list", "--run-id", run_id)["runs"][0]
    return run


def _follow(run_id: str, address: str) -> dict[str, str]:
    """Show the run's log until it has finished."""
    while True:
        with subprocess.Popen(["flwr", "log", run_id, _CONNECTION, "--stream"]) as stream:
            try:
                while stream.poll() is None:
                    wait_for_superlink(address)
                    time.sleep(0.5)
            finally:
                stream.kill()
        run = _status(run_id)
        if run["status"].startswith("finished"):
            return run


def _submit(app: Path, address: str, mark: Path) -> None:
    project = tomllib.loads((app / "pyproject.toml").read_text(encoding="utf-8"))
    config = project["tool"]["flwr"]["app"]["config"]
    wait_for_superlink(address)
    _wait_for_nodes(config["num-clients"], run_config.given_in(config).get("connect-timeout", 120))
    run_id = _flwr("run", str(app))["run-id"]
    with contextlib.suppress(OSError):  # in a container of ours, which takes its SuperLink along
        mark.write_text(run_id)
    run = _follow(run_id, address)
    with contextlib.suppress(OSError):
        mark.unlink()
    if run["status"] != "finished:completed":
        raise AirCompError(f"{run['status-details']} ({run['status']})")


def main() -> None:
    """Submit, or stop what was submitted, under a Flower configuration of our own."""
    app = Path(sys.argv[1]).absolute()
    address = sys.argv[2]
    folder = RunFolder(Path(sys.argv[3]))
    stopping = "--stop" in sys.argv[4:]
    mark = app.with_name("run-id")
    if stopping and not mark.exists():
        return
    # `flwr` takes a connection's name for an old app's path if the working folder has such a one.
    with tempfile.TemporaryDirectory(prefix="aircomp-") as home, contextlib.chdir(home):
        links = {"default": _CONNECTION, _CONNECTION: {"address": address, "insecure": True}}
        Path(home, "config.toml").write_text(tomli_w.dumps({"superlink": links}))
        os.environ.update(environment(), FLWR_HOME=home)
        for name in _COLOURS:
            os.environ.pop(name, None)
        try:
            if stopping:
                _flwr("stop", mark.read_text())
            else:
                _submit(app, address, mark)
        except (AirCompError, subprocess.TimeoutExpired) as error:
            print(error, file=sys.stderr)
            report(Refusal(str(error)), folder.events)
            sys.exit(FAILED)


if __name__ == "__main__":
    main()
