"""Stands in for `flwr-clientapp`, and has the host fork the real one. It imports little."""

import marshal
import os
import socket
import sys


def main() -> None:
    """Hand over the arguments, the environment and the streams, and wait for the end."""
    with socket.socket(socket.AF_UNIX) as line:
        try:
            line.connect(os.environ["AIRCOMP_WARM_HOST"])
        except OSError:  # the host has died, so start cold
            cold = os.path.join(os.path.dirname(sys.executable), "flwr-clientapp")  # noqa: PTH118, PTH120
            os.execv(cold, [cold, *sys.argv[1:]])
        socket.send_fds(line, [b"!"], [1, 2])
        line.sendall(marshal.dumps((sys.argv[1:], dict(os.environ), os.getcwd())))  # noqa: PTH109
        line.recv(1)


if __name__ == "__main__":
    main()
