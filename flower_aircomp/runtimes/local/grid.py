"""A Flower `Grid` over the workers."""

import contextlib
import itertools
import json
import queue
import resource
import socket
import subprocess
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from flwr.app import Message
from flwr.common.constant import ErrorCode

from flower_aircomp.base.processes.children import python_module
from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.base_grid import ClientAppGrid
from flower_aircomp.runtimes.surroundings import environment, without_token

_DIED = "its process died: it crashed, or the system killed it for lack of memory"


class WorkerGrid(ClientAppGrid):
    """Clients in so many `workers`, or in one each, which the fork server at `control` forks.

    Each worker has a thread here, so a stuck one blocks no other. A dead worker is started again,
    without its state, when a message is next sent to it. A client that is still busy with a
    message that timed out answers with an error at once, so that it holds up no later round.
    """

    def __init__(
        self,
        clients: int,
        workers: int | None,
        control: socket.socket,
        wait_for_fork_server: Callable[[], object],
    ) -> None:
        workers = min(workers or clients, clients)
        _allow_open_files(2 * workers + 256)
        super().__init__(clients)
        self._control = control
        self._wait_for_fork_server = wait_for_fork_server
        self._ids = itertools.count(1)
        self._changed = threading.Condition()
        self._awaited: dict[str, int] = {}
        self._abandoned: dict[str, int] = {}
        self._replies: dict[str, Message] = {}
        inboxes = [queue.SimpleQueue[packing.Packed | None]() for _ in range(workers)]
        self._inboxes = {node: inboxes[i % workers] for i, node in enumerate(self._nodes)}
        for index, inbox in enumerate(inboxes):
            name = f"{'client' if workers == clients else 'worker'}-{index}"
            threading.Thread(target=self._attend, args=[name, inbox], daemon=True).start()

    def _start_worker(self, name: str) -> packing.Pipe:
        ours, theirs = socket.socketpair()
        # If the fork server has gone, the pipe is broken from the start, and that is reported.
        with theirs, contextlib.suppress(OSError):
            socket.send_fds(
                self._control, [name.ljust(packing.NAME_BYTES).encode()], [theirs.fileno()]
            )
        return packing.Pipe(ours)

    def _attend(self, name: str, inbox: queue.SimpleQueue[packing.Packed | None]) -> None:
        pipe = self._start_worker(name)
        while packed := inbox.get():
            if pipe.is_broken():
                pipe.close()
                pipe = self._start_worker(name)
            try:
                pipe.send(packed)
                reply = packing.unpack(pipe.receive())
            except (EOFError, OSError):
                reply = packing.error_reply(packed, ErrorCode.CLIENT_APP_CRASHED, _DIED)
            self._deliver(packed[0]["message_id"], reply)
            del packed, reply  # they may be large
        pipe.close()

    def _deliver(self, message_id: str, reply: Message) -> None:
        with self._changed:
            self._abandoned.pop(message_id, None)
            if self._awaited.pop(message_id, None):
                self._replies[message_id] = reply
                self._changed.notify_all()

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        ids = []
        for message in messages:
            message_id = str(next(self._ids))
            node = message.metadata.dst_node_id
            packed = packing.pack(message, message_id)
            with self._changed:
                if node in self._inboxes and node not in self._abandoned.values():
                    self._awaited[message_id] = node
                    self._inboxes[node].put(packed)
                else:
                    busy = "it is still busy with a message that timed out"
                    reason = busy if node in self._inboxes else "there is no such node"
                    self._replies[message_id] = packing.error_reply(
                        packed, ErrorCode.NODE_UNAVAILABLE, reason
                    )
            ids.append(message_id)
        return ids

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        with self._changed:
            return [self._replies.pop(asked) for asked in message_ids if asked in self._replies]

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> list[Message]:
        """The replies that came in time, in the order of the messages."""
        ids = self.push_messages(messages)
        unanswered = list(ids)

        def all_answered() -> bool:
            while unanswered and unanswered[-1] not in self._awaited:
                unanswered.pop()
            return not unanswered

        with self._changed:
            self._changed.wait_for(all_answered, timeout)
            for late in self._awaited.keys() & ids:
                self._abandoned[late] = self._awaited.pop(late)
            return self.pull_messages(ids)

    def save_clients(self) -> dict[int, Any] | None:
        """A worker that is busy with a message that timed out would hold the run up."""
        return None if self._abandoned else super().save_clients()

    def close(self) -> None:
        """End every worker, and wait for that."""
        with contextlib.suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)
        for inbox in self._inboxes.values():
            inbox.put(None)
        self._wait_for_fork_server()
        self._control.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class LocalGrid(WorkerGrid):
    """Runs the ClientApp of `app`, from a process that cannot fork. Its output goes to `logs`."""

    def __init__(
        self, app: App, run_config: Mapping[str, Any], logs: Path, workers: int | None = None
    ) -> None:
        control, theirs = socket.socketpair()
        with theirs:
            module = "flower_aircomp.runtimes.local.fork_server"
            fork_server = subprocess.Popen(
                python_module(module, theirs.fileno(), app.folder, json.dumps(run_config), logs),
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=without_token(environment()),
                process_group=0,
            )
        super().__init__(run_config["num-clients"], workers, control, fork_server.wait)


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
