"""Runs a command for as long as standard input stays open, then ends all that it started.

The launcher holds the other end of that pipe, and the system closes it however the launcher dies.
Usage: python -m flower_aircomp.base.processes.supervise CLEANUP_JSON COMMAND [ARGUMENT...]
"""

import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import threading

import psutil

GRACE_SECONDS = 5


def supervise(child: int, parent_pipe: int) -> int:
    """Wait until `child` ends or `parent_pipe` closes, and end all that the child started.

    The child leads a process group. Returns its exit status, with 128 added to a signal's number.
    """
    # Not an Event: a signal's handler would wait for ever on the lock of the wait it interrupted.
    done: queue.SimpleQueue[None] = queue.SimpleQueue()
    ended = threading.Event()
    statuses = list[int]()
    signal.signal(signal.SIGTERM, lambda *_: done.put(None))

    def watch_command() -> None:
        statuses.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        ended.set()
        done.put(None)

    def watch_launcher() -> None:
        with contextlib.suppress(OSError):
            os.read(parent_pipe, 1)
        done.put(None)

    for watch in (watch_command, watch_launcher):
        threading.Thread(target=watch, daemon=True).start()
    while True:
        with contextlib.suppress(queue.Empty):
            done.get(timeout=1)  # a signal that reaches another thread does not end a wait
            break

    descendants = psutil.Process().children(recursive=True)
    with contextlib.suppress(ProcessLookupError):
        if not ended.is_set():
            os.kill(child, signal.SIGTERM)
    ended.wait(GRACE_SECONDS)
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child, signal.SIGKILL)
    for process in descendants:  # some have left the group
        with contextlib.suppress(psutil.Error):
            process.kill()
    ended.wait()
    return statuses[0] if statuses[0] >= 0 else 128 - statuses[0]


def main() -> int:
    """Run the command, and then the cleanup."""
    cleanup = json.loads(sys.argv[1])
    command = sys.argv[2:]
    signal.signal(signal.SIGTERM, lambda *_: None)  # until `supervise`; the pipe closes too
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=0)
    status = supervise(child.pid, 0)
    child.returncode = status
    if cleanup:
        subprocess.run(cleanup, stdin=subprocess.DEVNULL, check=False)
    return status


if __name__ == "__main__":
    sys.exit(main())
