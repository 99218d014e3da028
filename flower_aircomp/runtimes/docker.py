"""The federation of docker/compose.yaml, with as many client containers as a job needs."""

import contextlib
import copy
import hashlib
import importlib.metadata
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.processes.children import Command
from flower_aircomp.base.user_code.sources import read_origins
from flower_aircomp.emulator import wire
from flower_aircomp.runtimes.app import PACKAGE, PROJECT
from flower_aircomp.runtimes.failures import cause_of_failure
from flower_aircomp.runtimes.job import Job
from flower_aircomp.store.user_files import COPIES
from flower_aircomp.tasks.data.sources import telling_suffix

IMAGE_VARIABLE = "AIRCOMP_IMAGE"
USER_VARIABLE = "AIRCOMP_USER"
TORCH_INDEX_VARIABLE = "AIRCOMP_TORCH_INDEX"

# The libraries that compute. With the host's versions, containers give the host's results.
_PINNED = ("flwr", "numba", "numpy", "scikit-learn", "torch")


def _succeeds(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True, timeout=30, check=False).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def compose_command() -> list[str]:
    """`docker compose` or `docker-compose`, once an engine has answered."""
    if not _succeeds("docker", "info"):
        raise AirCompError("No Docker engine answers: start one, or use --runtime local.")
    for command in (["docker", "compose"], ["docker-compose"]):
        if _succeeds(*command, "version"):
            return command
    raise AirCompError("Neither `docker compose` nor `docker-compose` is installed.")


def container_user() -> str:
    """Who the containers run as, so that the run folder's files become the user's own."""
    if chosen := os.environ.get(USER_VARIABLE):
        return chosen
    command = ["docker", "info", "--format", "{{.SecurityOptions}}"]
    options = subprocess.run(
        command, capture_output=True, text=True, timeout=30, check=False
    ).stdout
    # A rootless engine maps the user to the container's root, and every other id elsewhere.
    # Docker on Windows maps the owners of mounted files by itself.
    if "rootless" in options or sys.platform == "win32":
        return "0:0"
    return f"{os.getuid()}:{os.getgid()}"


def build_arguments() -> list[str]:
    """The pinned libraries exist for the host's Python, and perhaps for no other."""
    python = f"PYTHON={sys.version_info[0]}.{sys.version_info[1]}"
    index = f"TORCH_INDEX={os.environ.get(TORCH_INDEX_VARIABLE, '')}"
    return ["--build-arg", python, "--build-arg", index]


def _run(command: list[str], log: Path, env: dict[str, str] | None = None) -> None:
    with Command(command, log=log, environment=env) as child:
        if child.wait():
            raise AirCompError(f"Docker failed. {cause_of_failure(child)} See {log}.")


def _gather_sources(context: Path) -> str:
    """Lay out a checkout from this installation, and return a digest of it."""
    ignore = shutil.ignore_patterns("__pycache__", "project")
    shutil.copytree(PACKAGE, context / PACKAGE.name, ignore=ignore)
    for name in ("client_app", "server_app", "docker"):
        shutil.copytree(PROJECT / name, context / name, ignore=ignore)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copyfile(PROJECT / name, context / name)
    pins = [f"{name}=={importlib.metadata.version(name).partition('+')[0]}\n" for name in _PINNED]
    (context / "constraints.txt").write_text("".join(pins))
    digest = hashlib.sha256(" ".join(build_arguments()).encode())
    for file in sorted(path for path in context.rglob("*") if path.is_file()):
        digest.update(bytes(file.relative_to(context)) + file.read_bytes())
    return digest.hexdigest()[:12]


def ensure_image(log: Path) -> str:
    """The name of an image of this installation, which is built if it is not there yet."""
    if chosen := os.environ.get(IMAGE_VARIABLE):
        return chosen
    with tempfile.TemporaryDirectory(prefix="aircomp-") as context:
        image = f"flower-aircomp:{_gather_sources(Path(context))}"
        if not _succeeds("docker", "image", "inspect", image):
            dockerfile = f"{context}/docker/Dockerfile"
            _run(
                ["docker", "build", "-t", image, "-f", dockerfile, *build_arguments(), context],
                log,
            )
    return image


def _mount(source: Path, target: str, read_only: bool = True) -> dict[str, Any]:
    # Compose would take a dollar sign for a variable, and in the short form a colon for a border.
    return {
        "type": "bind",
        "source": str(source).replace("$", "$$"),
        "target": target,
        "read_only": read_only,
    }


def _originals_in_containers(job: Job) -> tuple[dict[str, str], list[dict[str, Any]]]:
    """Return where the containers find the user's files that look beside themselves, and mounts."""
    copies = job.folder / COPIES
    origins = {}
    mounts: list[dict[str, Any]] = []
    for name, original in read_origins(copies).items():
        folder = Path(original).parent
        if b"__file__" in (copies / name).read_bytes() and folder.is_dir():
            inside = f"/originals/{len(mounts)}"
            mounts.append(_mount(folder, inside))
            origins[name] = f"{inside}/{Path(original).name}"
    return origins, mounts


def describe(job: Job, scratch: Path) -> dict[str, Any]:
    """The Compose file for a job. The app is staged in `scratch`."""
    template = yaml.safe_load((PROJECT / "docker" / "compose.yaml").read_text(encoding="utf-8"))
    services = {name: copy.deepcopy(service) for name, service in template["services"].items()}
    config = job.run_config("/run-folder")
    shared = []
    variables = {}
    if str(config.get("dataset")).startswith("/") and Path(config["dataset"]).exists():
        inside = "/dataset" + telling_suffix(config["dataset"])
        shared.append(_mount(Path(config["dataset"]), inside))
        config["dataset"] = inside
    origins, folders_of_originals = _originals_in_containers(job)
    shared += folders_of_originals
    certificate = os.environ.get(wire.CERTIFICATES_VARIABLE)
    if certificate and not job.needs_emulator:
        shared.append(_mount(Path(certificate).expanduser().resolve(), "/ca.pem"))
        variables[wire.CERTIFICATES_VARIABLE] = "/ca.pem"

    chosen = {name: services[name] for name in ("emulator", "superlink", "job")}
    for partition in range(job.clients):
        client = chosen[f"client-{partition}"] = copy.deepcopy(services["client-0"])
        client["command"][-1] = f"partition-id={partition} num-partitions={job.clients}"
    for name, service in chosen.items():
        service["volumes"] = [] if name == "emulator" else copy.deepcopy(shared)
        service["environment"] |= {} if name == "emulator" else variables
    del chosen["emulator"]["build"]
    run_folder = _mount(job.folder, "/run-folder", read_only=False)
    chosen["superlink"]["volumes"].append(dict(run_folder))
    for file in job.air.gain_files:
        chosen["superlink"]["volumes"].append(_mount(file, str(file).replace("$", "$$")))
    if address := os.environ.get(wire.ADDRESS_VARIABLE):
        chosen["superlink"]["environment"][wire.ADDRESS_VARIABLE] = address.replace("$", "$$")
    chosen["job"] |= {
        "entrypoint": ["python", "-m", "flower_aircomp.runtimes.submit"],
        "command": ["/app", chosen["job"]["environment"]["AIRCOMP_SUPERLINK"], "/run-folder"],
        "volumes": [_mount(job.stage(scratch / "app", config, origins), "/app"), run_folder],
        "depends_on": {},
    }
    return {"services": chosen}


@contextlib.contextmanager
def launch(job: Job) -> Iterator[Command]:
    """Build the image if need be, start the containers, and submit the app from one more."""
    log = job.logs / "docker.log"
    file = job.logs / "compose.yaml"
    compose = [*compose_command(), "-p", f"aircomp-{secrets.token_hex(4)}", "-f", str(file)]
    own_token = None if job.needs_emulator else os.environ.get(wire.TOKEN_VARIABLE)
    env = {
        **os.environ,
        IMAGE_VARIABLE: ensure_image(log),
        wire.TOKEN_VARIABLE: own_token or secrets.token_hex(16),
        USER_VARIABLE: container_user(),
    }
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aircomp-")))
        description = describe(job, scratch)
        file.write_text(yaml.safe_dump(description, sort_keys=False), encoding="utf-8")
        # Containers are not our descendants. This child's supervisor removes them, even if we die.
        idle = [sys.executable, "-c", "import threading; threading.Event().wait()"]
        down = [*compose, "down", "--remove-orphans", "--timeout", "5"]
        stack.enter_context(Command(idle, log=log, environment=env, cleanup=down))
        services = [name for name in description["services"] if name != "job"]
        _run([*compose, "up", "--detach", *services], log, env)
        follow = [*compose, "logs", "--follow", "--no-color"]
        stack.enter_context(Command(follow, log=job.logs / "containers.log", environment=env))
        submit = [*compose, "run", "--rm", "-T", "job"]
        yield stack.enter_context(Command(submit, log=job.logs / "server.log", environment=env))
