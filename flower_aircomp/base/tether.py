"""Runs a command for as long as standard input stays open, then ends all that it started.

The launcher holds the other end of that pipe, and the system closes it however the launcher dies.
Usage: python -m flower_aircomp.base.tether CLEANUP_JSON COMMAND [ARGUMENT...]
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading

import psutil

GRACE_SECONDS = 5


def main() -> int:
    """Return the command's exit status, with 128 added to the number of a signal."""
    cleanup, command = json.loads(sys.argv[1]), sys.argv[2:]
    done = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: done.set())
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=0)

    def watch_command() -> None:
        child.wait()
        done.set()

    def watch_launcher() -> None:
        os.read(0, 1)
        done.set()

    for watch in (watch_command, watch_launcher):
        threading.Thread(target=watch, daemon=True).start()
    while not done.wait(1):  # a signal that reaches another thread does not end a wait
        pass

    descendants = psutil.Process().children(recursive=True)
    child.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(GRACE_SECONDS)
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, signal.SIGKILL)
    for process in descendants:  # some have left the group
        with contextlib.suppress(psutil.Error):
            process.kill()
    status = child.wait()
    if cleanup:
        subprocess.run(cleanup, stdin=subprocess.DEVNULL, check=False)
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main())
