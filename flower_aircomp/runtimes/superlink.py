"""Flower's deployment runtime on this machine: a SuperLink, and a SuperNode a client."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from flower_aircomp.base.processes.children import Child, Command, free_ports, python_module
from flower_aircomp.plugin.server.nodes.exchange import COLD_VARIABLE
from flower_aircomp.runtimes.job import Job, emulator_for
from flower_aircomp.runtimes.submit import wait_for_superlink
from flower_aircomp.runtimes.surroundings import environment, for_flower, without_token
from flower_aircomp.runtimes.warm import warmed
from flower_aircomp.uplink.warmup import warm_client

RUNNING_VARIABLE = "AIRCOMP_SUPERLINK"
"""Names a running SuperLink that sees the run folder at the same path, as in the Compose file."""


@contextlib.contextmanager
def launch(job: Job) -> Iterator[Command]:
    """Start the federation, unless one is running, and submit the app to it."""
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aircomp-")))
        address = os.environ.get(RUNNING_VARIABLE) or stack.enter_context(_federation(job, scratch))
        app = job.stage(scratch / "app", job.run_config())
        command = python_module("flower_aircomp.runtimes.submit", app, address, job.folder)
        # A SuperLink that is not ours would go on with the run after we have ended.
        stop = [*command, "--stop"] if os.environ.get(RUNNING_VARIABLE) else []
        log = job.logs / "server.log"
        yield stack.enter_context(
            Command(command, log=log, environment=for_flower(environment()), cleanup=stop)
        )


@contextlib.contextmanager
def _federation(job: Job, scratch: Path) -> Iterator[str]:
    with emulator_for(job) as env, contextlib.ExitStack() as stack:
        env = for_flower(env)
        link_port, *node_ports = free_ports(1 + job.clients)
        address = f"127.0.0.1:{link_port}"

        def own_home(name: str) -> dict[str, str]:
            return {"FLWR_HOME": str(scratch / name)}  # never the user's own

        def start(name: str, env: dict[str, str], *command: str) -> Command:
            log = job.logs / f"{name}.log"
            return stack.enter_context(Command(command, log=log, environment=env | own_home(name)))

        link = Child(
            "flower_aircomp.runtimes.private_superlink:serve",
            link_port,
            log=job.logs / "superlink.log",
            environment=without_token(env) | own_home("superlink"),
        )
        stack.enter_context(link)
        if job.air.has_channel:
            warm_client(job.air.code, job.clients)
        nodes = []
        for_nodes = without_token(env)
        if not os.environ.get(COLD_VARIABLE):
            for_nodes = stack.enter_context(warmed(for_nodes))
        wait_for_superlink(address, link)
        # It starts the ServerApp, which so inherits the emulator's token.
        start("superexec", env, "flower-superexec", "--insecure", "--runtime-api-address", address)
        for partition, port in enumerate(node_ports):
            command = ["flower-supernode", "--insecure", "--superlink", address]
            command += ["--host", "127.0.0.1", "--port", str(port)]
            command += ["--node-config", f"partition-id={partition} num-partitions={job.clients}"]
            nodes.append(start(f"client-{partition}", for_nodes, *command))
        try:
            yield address
        finally:
            for node in nodes:  # all at once, and while the SuperLink can still hear them leave
                node.connection.stop_sending()
