"""Stands in for `flwr-clientapp`, and has the fork server start the real one."""

import os
import sys

from flower_aircomp.base.processes.children import Child
from flower_aircomp.runtimes.warm import FORK_SERVER_VARIABLE


def become_clientapp(_: object, arguments: list[str]) -> None:
    """Run Flower's own command in this process, which is new for each message."""
    from flwr.supernode.cli import flwr_clientapp

    sys.argv = ["flwr-clientapp", *arguments]
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    flwr_clientapp()


if __name__ == "__main__":
    _function = "flower_aircomp.runtimes.warm.relay:become_clientapp"
    with Child(_function, sys.argv[1:], fork_server=os.environ[FORK_SERVER_VARIABLE]) as _child:
        sys.exit(_child.wait())
