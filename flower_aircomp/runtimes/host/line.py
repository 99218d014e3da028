"""The two pipes between a launcher and a run, which carry JSON, a message a line."""

import contextlib
import json
import os
from collections.abc import Iterator
from typing import Any


class Line:
    """One end. It uses the bare descriptors, so that it outlasts the closing of all files."""

    def __init__(self, incoming: int, outgoing: int) -> None:
        self._incoming = incoming
        self._outgoing = outgoing

    def send(self, **message: Any) -> None:
        """Send a message, unless the other end has gone."""
        data = json.dumps(message).encode() + b"\n"
        with contextlib.suppress(OSError):
            while data:
                data = data[os.write(self._outgoing, data) :]

    def messages(self) -> Iterator[dict[str, Any]]:
        """Each message as it arrives, until the other end has gone."""
        unfinished = b""
        with contextlib.suppress(OSError):
            while data := os.read(self._incoming, 2**16):
                *lines, unfinished = (unfinished + data).split(b"\n")
                yield from map(json.loads, lines)

    def close_incoming(self) -> None:
        """Stop receiving."""
        os.close(self._incoming)

    def close_outgoing(self) -> None:
        """Stop sending, which the other end notices."""
        os.close(self._outgoing)
