"""Starting a child process, and following it."""

import contextlib
import functools
import os
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from flower_aircomp.base.processes.child_side import Start
from flower_aircomp.base.processes.connection import Connection, one_way_channel
from flower_aircomp.base.processes.ending import exit_status, kill_family, kill_group
from flower_aircomp.base.processes.forking import Forked
from flower_aircomp.base.processes.logs import NOWHERE, Logged

_PACKAGE = "flower_aircomp.base.processes"
_STANDARD_OUTPUTS = (1, 2)


def python_module(module: str, *arguments: object) -> list[str]:
    """Build the command that runs a module of this installation, in any working folder."""
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def free_ports(count: int) -> list[int]:
    """Find distinct loopback ports that nothing listens on."""
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for listener in sockets:
            listener.bind(("127.0.0.1", 0))
        return [listener.getsockname()[1] for listener in sockets]


class _Spawned:
    """A new Python. Its `streams` are as those of `Forked`, but all output goes to the last."""

    def __init__(self, streams: Sequence[int], environment: Mapping[str, str]) -> None:
        # In a group of its own, it leaves Ctrl-C to the launcher, which stops things in order.
        own_group: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            own_group = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        self._process = subprocess.Popen(
            python_module(_PACKAGE),
            stdin=streams[0],
            stdout=streams[1],
            stderr=streams[-1],
            env=environment,
            **own_group,
        )
        self._status: int | None = None

    def wait(self, timeout: float | None) -> int | None:
        if self._status is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._status = exit_status(self._process.wait(timeout))
                kill_group(self._process.pid)
        return self._status

    def kill(self) -> None:
        if self.wait(0) is None:
            kill_family(self._process.pid)


class Child(Logged):
    """A process that calls `function(connection, *arguments)`, and exits with what that returns.

    Parameters
    ----------
    function : str
        Its name, as `module:function`. The child imports it.
    log : Path, optional
        The file to which the child's output is added. By default it goes where ours does.
    environment, folder : optional
        The child's variables and working folder. By default they are ours, as they are now.
    fork_server : str, optional
        The address of a `ForkServer`. Without one, or if it has gone, the child is spawned.
    grace : float or None
        How many seconds `stop` gives the child to end once its connection has closed. With None it
        is never killed, not even when its parent dies, so it must end by itself.
    """

    def __init__(
        self,
        function: str,
        *arguments: object,
        log: Path | None = None,
        environment: Mapping[str, str] | None = None,
        folder: Path | None = None,
        fork_server: str | None = None,
        grace: float | None = 0,
    ) -> None:
        super().__init__(log)
        self._grace = grace
        variables = dict(os.environ if environment is None else environment)
        incoming, their_outgoing = one_way_channel()
        their_incoming, outgoing = one_way_channel()
        self.connection = Connection(incoming, outgoing)
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, their_incoming)
            stack.callback(os.close, their_outgoing)
            outputs = [stack.enter_context(log.open("ab")).fileno()] * 2 if log else None
            streams = [their_incoming, their_outgoing, *(outputs or _STANDARD_OUTPUTS)]
            self._process = _started(streams, variables, fork_server)
        must_watch = isinstance(self._process, _Spawned) and grace is not None
        parent_id = os.getpid() if must_watch else None
        working_folder = str(folder or Path.cwd())
        start = Start(function, arguments, variables, working_folder, _umask(), parent_id)
        with contextlib.suppress(OSError):  # it has failed to start, which `wait` shows
            self.connection.send(start)

    def wait(self, timeout: float | None = None) -> int | None:
        return self._process.wait(timeout)

    def kill(self) -> None:
        """Kill the child and all that it started, and wait for that. Any thread may call this."""
        self._process.kill()
        self.wait()

    def stop(self) -> None:
        """Close the connection, and kill the child if it has not ended within its grace."""
        self.connection.stop_sending()
        self.wait(self._grace)
        self.kill()
        self.connection.stop_receiving()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def _started(
    streams: Sequence[int], environment: Mapping[str, str], fork_server: str | None
) -> Forked | _Spawned:
    if fork_server:
        with contextlib.suppress(OSError):
            return Forked(fork_server, streams)
    return _Spawned(streams, environment)


def _umask() -> int:
    """Return this process's umask. Python can read it only by setting one."""
    umask = os.umask(0o077)
    os.umask(umask)
    return umask


class Command(Child):
    """A program that is asked to end when its parent stops it or dies. `cleanup` runs after it."""

    def __init__(
        self,
        command: Sequence[str],
        *,
        log: Path | None = None,
        environment: Mapping[str, str] | None = None,
        cleanup: Sequence[str] = (),
    ) -> None:
        function = f"{_PACKAGE}.commands:supervise"
        super().__init__(
            function, list(command), list(cleanup), log=log, environment=environment, grace=None
        )


class ForkServer(Child):
    """A process that has imported these modules, from which children are forked."""

    def __init__(
        self, modules: Sequence[str], environment: Mapping[str, str], idle_seconds: float | None
    ) -> None:
        function = f"{_PACKAGE}.fork_server:serve"
        super().__init__(
            function, list(modules), idle_seconds, log=NOWHERE, environment=environment, grace=None
        )

    @functools.cached_property
    def address(self) -> str | None:
        """What a `Child` is given as its `fork_server`. It is None if the server did not start."""
        with contextlib.suppress(EOFError):
            return str(self.connection.receive())
        return None
