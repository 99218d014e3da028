"""The messages between a parent process and its child."""

import contextlib
import os
import pickle
import socket
from typing import Any

_BUFFER_BYTES = 2**20


def one_way_channel() -> tuple[int, int]:
    """Return a file descriptor to read from and one to write to, as `os.pipe` does.

    Outside Windows they are sockets, whose larger buffer moves a model several times faster.
    """
    if os.name == "nt":
        return os.pipe()
    reading, writing = socket.socketpair()
    with contextlib.suppress(OSError):
        writing.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
    reading.setblocking(True)  # whatever socket.setdefaulttimeout was given
    writing.setblocking(True)
    return reading.detach(), writing.detach()


class Connection:
    """One end of a connection, made of two file descriptors. Each message is one pickle.

    Pickle moves large bytes to and from a file without a copy.
    """

    def __init__(self, incoming: int, outgoing: int) -> None:
        self._incoming = os.fdopen(incoming, "rb")
        self._outgoing = os.fdopen(outgoing, "wb")

    def fileno(self) -> int:
        """Return the file descriptor that is ready to be read when the other end has gone."""
        return self._incoming.fileno()

    def send(self, message: object) -> None:
        """Send a message. This raises `OSError` if the other end has gone."""
        pickle.dump(message, self._outgoing, protocol=5)
        self._outgoing.flush()

    def receive(self) -> Any:
        """Wait for the next message. This raises `EOFError` if the other end has gone."""
        try:
            return pickle.load(self._incoming)
        except (OSError, pickle.UnpicklingError) as error:
            raise EOFError from error

    def stop_sending(self) -> None:
        """Let the other end's `receive` raise `EOFError`."""
        with contextlib.suppress(OSError):
            self._outgoing.close()

    def stop_receiving(self) -> None:
        """Close the incoming side. No other thread may be waiting in `receive`."""
        self._incoming.close()
