"""The ServerApp's side of one worker."""

import contextlib
from concurrent.futures import Future, ThreadPoolExecutor

from flwr.app import Message
from flwr.common.constant import ErrorCode

from flower_aircomp.base.processes.children import Child
from flower_aircomp.base.processes.ending import KILLED
from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.local.worker import Assignment
from flower_aircomp.runtimes.surroundings import environment, without_token

GRACE_SECONDS = 1
"""For an idle worker to write out the files that an app has left open."""


class WorkerHandle:
    """Talks to a worker in a thread of its own, so that a stuck worker blocks no other.

    A dead worker is started again, without its state, when a message is next sent to it.
    """

    def __init__(self, fork_server: str | None) -> None:
        self._fork_server = fork_server
        self._environment = without_token(environment())
        self._thread = ThreadPoolExecutor(1)
        self._child: Child | None = None
        self._assignment: Assignment
        self._is_closed = False

    def assign(self, assignment: Assignment) -> None:
        """Have the worker serve a run, and start it if need be."""
        self._assignment = assignment
        self._thread.submit(self._send, assignment)

    def ask(self, packed: packing.Packed) -> Future[Message]:
        """Send a message after the earlier ones have been answered."""
        return self._thread.submit(self._reply_to, packed)

    def release(self) -> Future[object]:
        """Have the worker close its log."""
        return self._thread.submit(lambda: self._send(None).connection.receive())

    def _send(self, message: object) -> Child:
        if self._child:
            with contextlib.suppress(OSError):  # it has died since its last answer
                self._child.connection.send(message)
                return self._child
            self._child.stop()
        if self._is_closed:
            raise EOFError
        self._child = Child(
            "flower_aircomp.runtimes.local.worker:work",
            log=self._assignment.log,
            environment=self._environment,
            fork_server=self._fork_server,
            grace=GRACE_SECONDS,
        )
        self._child.connection.send(self._assignment)
        if message is not self._assignment:
            self._child.connection.send(message)
        return self._child

    def _reply_to(self, packed: packing.Packed) -> Message:
        try:
            return packing.unpack(self._send(packed).connection.receive())
        except (EOFError, OSError) as error:
            return packing.error_reply(packed, ErrorCode.CLIENT_APP_CRASHED, self._cause(error))

    def _cause(self, error: Exception) -> str:
        if self._child is None:
            return f"its process could not start: {error}"
        self._child.stop()
        status = self._child.wait()
        self._child = None
        if status == KILLED:
            return "its process died: it was killed, as the system does when it runs out of memory"
        return f"its process died with the exit status {status}"

    def stop(self) -> Future[None]:
        """Let the worker end once it has answered what it was asked."""
        self._is_closed = True
        return self._thread.submit(lambda: self._child.stop() if self._child else None)

    def kill(self) -> None:
        """End the worker now, and wait for that."""
        if child := self._child:
            child.kill()
        self._thread.shutdown()
