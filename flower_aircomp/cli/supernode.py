"""`aircomp supernode`."""

import os
import subprocess

from typer import Context, Exit


def supernode(context: Context) -> None:
    """Run flower-supernode with warm ClientApps.

    It takes that command's options. Each message is then handled by a fork of one process that has
    loaded Flower, torch and the kernels, in place of a new Python.
    """
    from flower_aircomp.runtimes.warm import warmed

    with (
        warmed(os.environ) as env,
        subprocess.Popen(["flower-supernode", *context.args], env=env) as node,
    ):
        try:
            raise Exit(node.wait())
        finally:
            node.terminate()
