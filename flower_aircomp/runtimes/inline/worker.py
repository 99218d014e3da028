"""A process that makes one call after another, and so loads the libraries only once."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, cast

from flower_aircomp.base.processes.children import python_module
from flower_aircomp.runtimes.job import environment

Call = Callable[[], int]


class Worker:
    """A process that reads calls from its standard input, and ends when that closes."""

    def __init__(self) -> None:
        command, pipe = python_module("flower_aircomp.runtimes.inline.worker"), subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment())
        self.statuses = queue.SimpleQueue[int]()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                self.statuses.put(int(line))
        self.statuses.put(self.process.wait() or 1)

    def start(self, call: Call) -> None:
        """Its status will be in `statuses`."""
        assert self.process.stdin
        with contextlib.suppress(OSError):  # then it has died, and its status tells of that
            self.process.stdin.write(pickle.dumps(call))
            self.process.stdin.flush()

    def close(self) -> None:
        """End it, even within a call."""
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            cast(IO[bytes], self.process.stdin).close()


def main() -> None:
    """It ends with its launcher, even within a job, since the system then closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the launcher's to handle
    jobs, statuses = queue.SimpleQueue[Call](), os.dup(1)
    os.dup2(2, 1)  # what a library writes there must not pass for a status

    def read() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    while True:
        os.write(statuses, b"%d\n" % jobs.get()())


if __name__ == "__main__":
    main()
