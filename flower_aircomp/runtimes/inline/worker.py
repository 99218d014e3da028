"""Runs the jobs on its standard input inline, and writes each one's status to standard output."""

import contextlib
import os
import pickle
import queue
import signal
import sys
import threading

from flower_aircomp.runtimes.inline.launch import run_job
from flower_aircomp.runtimes.job import Job


def main() -> None:
    """It ends with its launcher, even within a job, since the system then closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the launcher's to handle
    jobs, statuses = queue.SimpleQueue[Job](), os.dup(1)
    os.dup2(2, 1)  # what a library writes there must not pass for a status

    def read() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    while True:
        os.write(statuses, b"%d\n" % run_job(jobs.get()))


if __name__ == "__main__":
    main()
