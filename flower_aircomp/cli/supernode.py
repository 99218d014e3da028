"""`aircomp supernode`."""

import os

from typer import Context, Exit


def supernode(context: Context) -> None:
    """Run flower-supernode with warm ClientApps.

    It takes that command's options. Each message is then handled by a fork of one process that has
    loaded Flower, torch and the kernels, in place of a new Python. That needs Linux.
    """
    from flower_aircomp.base.processes.children import Command
    from flower_aircomp.runtimes.warm import warmed

    command = ["flower-supernode", *context.args]
    with warmed(os.environ) as variables, Command(command, environment=variables) as node:
        raise Exit(node.wait() or 0)
