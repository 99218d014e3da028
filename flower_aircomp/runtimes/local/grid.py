"""A Flower `Grid` over the workers."""

import concurrent.futures
import functools
import itertools
import sys
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from flwr.app import Message
from flwr.common.constant import ErrorCode

from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.base_grid import ClientAppGrid
from flower_aircomp.runtimes.local.worker import Assignment
from flower_aircomp.runtimes.local.worker_handle import GRACE_SECONDS, WorkerHandle

_RELEASE_SECONDS = 10


class LocalGrid(ClientAppGrid):
    """Runs the ClientApp of `app` in so many `workers`, or in one for each client.

    Their output goes to the folder `logs`. A client that is still busy with a message that timed
    out answers with an error at once, so that it holds up no later round.
    """

    def __init__(
        self,
        app: App,
        run_config: Mapping[str, Any],
        logs: Path,
        workers: int | None = None,
        fork_server: str | None = None,
    ) -> None:
        clients = run_config["num-clients"]
        count = min(workers or clients, clients)
        _allow_open_files(6 * count + 256)
        super().__init__(clients)
        self._ids = itertools.count(1)
        self._changed = threading.Condition()
        self._awaited: dict[str, int] = {}
        self._abandoned: dict[str, int] = {}
        self._replies: dict[str, Message] = {}
        self._workers = [WorkerHandle(fork_server) for _ in range(count)]
        self._worker_of = dict(zip(self._nodes, itertools.cycle(self._workers), strict=False))
        self.assign(app, run_config, logs)

    def assign(self, app: App, run_config: Mapping[str, Any], logs: Path) -> None:
        """Give the workers a run. Its clients start with no state."""
        are_shared = len(self._workers) < len(self._nodes)
        for index, worker in enumerate(self._workers):
            log = logs / f"{'worker' if are_shared else 'client'}-{index}.log"
            worker.assign(Assignment(app, dict(run_config), log, are_shared))

    def release(self) -> bool:
        """Have the workers close their logs, and return whether all are ready for another run."""
        if self._abandoned:
            return False
        releases = [worker.release() for worker in self._workers]
        done, pending = concurrent.futures.wait(releases, _RELEASE_SECONDS)
        return not pending and not any(release.exception() for release in done)

    def _deliver(self, message_id: str, answer: concurrent.futures.Future[Message]) -> None:
        with self._changed:
            self._abandoned.pop(message_id, None)
            if self._awaited.pop(message_id, None):
                self._replies[message_id] = answer.result()
                self._changed.notify_all()

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        ids = []
        for message in messages:
            message_id = str(next(self._ids))
            node = message.metadata.dst_node_id
            packed = packing.pack(message, message_id)
            with self._changed:
                if node in self._worker_of and node not in self._abandoned.values():
                    self._awaited[message_id] = node
                    answer = self._worker_of[node].ask(packed)
                    answer.add_done_callback(functools.partial(self._deliver, message_id))
                else:
                    busy = "it is still busy with a message that timed out"
                    reason = busy if node in self._worker_of else "there is no such node"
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
        stops = [worker.stop() for worker in self._workers]
        concurrent.futures.wait(stops, 2 * GRACE_SECONDS)
        for worker in self._workers:
            worker.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _allow_open_files(count: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
