"""Flower's deployment runtime on this machine: a SuperLink, and a SuperNode a client."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from flower_aircomp.base.processes.children import Child, free_ports, python_module
from flower_aircomp.plugin.server.nodes.exchange import COLD_VARIABLE
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.runtimes.job import Job, emulator_for
from flower_aircomp.runtimes.submit import wait_for_superlink
from flower_aircomp.runtimes.surroundings import environment, for_flower, without_token
from flower_aircomp.runtimes.warm import warmed
from flower_aircomp.uplink.warmup import warm_client

RUNNING_VARIABLE = "AIRCOMP_SUPERLINK"
"""Names a running SuperLink that sees the run folder at the same path, as in the Compose file."""


@contextlib.contextmanager
def launch(job: Job) -> Iterator[Child]:
    """Start the federation, unless one is running, and submit the app to it."""
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aircomp-")))
        address = os.environ.get(RUNNING_VARIABLE) or stack.enter_context(_federation(job, scratch))
        app = job.stage(scratch / "app", job.run_config())
        command = python_module("flower_aircomp.runtimes.submit", app, address)
        # A SuperLink that is not ours would go on with the run after we have ended.
        stop = [*command, "--stop"] if os.environ.get(RUNNING_VARIABLE) else []
        log = job.logs / "server.log"
        yield stack.enter_context(
            Child(command, log=log, env=for_flower(environment()), cleanup=stop)
        )


@contextlib.contextmanager
def _federation(job: Job, scratch: Path) -> Iterator[str]:
    with emulator_for(job) as env, contextlib.ExitStack() as stack:
        env = for_flower(env)
        link_port, *node_ports = free_ports(1 + job.clients)
        address = f"127.0.0.1:{link_port}"

        def start(name: str, program: str, port: int, env: dict[str, str], *more: str) -> Child:
            command = [program, "--insecure", "--host", "127.0.0.1", "--port", str(port), *more]
            home = {"FLWR_HOME": str(scratch / name)}  # never the user's own
            return stack.enter_context(Child(command, log=job.logs / f"{name}.log", env=env | home))

        offline = "--disable-runtime-dependency-installation"
        link = start("superlink", "flower-superlink", link_port, env, offline)
        with contextlib.suppress(ValueError):  # code="none"
            warm_client(str(AirSettings.given_in(job.config).get("code", "balanced")), job.clients)
        nodes = []
        for_nodes = without_token(env)
        if not os.environ.get(COLD_VARIABLE):
            for_nodes = stack.enter_context(warmed(for_nodes, job.logs / "warm.log"))
        wait_for_superlink(address, link)
        for partition, port in enumerate(node_ports):
            config = f"partition-id={partition} num-partitions={job.clients}"
            arguments = ("--superlink", address, "--node-config", config)
            name = f"client-{partition}"
            nodes.append(start(name, "flower-supernode", port, for_nodes, *arguments))
        try:
            yield address
        finally:
            for node in nodes:  # all at once, and while the SuperLink can still hear them leave
                node.ask_to_stop()
