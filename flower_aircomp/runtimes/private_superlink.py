"""Flower's SuperLink on loopback, for the processes of this user alone.

A SuperLink runs any app that it is sent, and Flower has no authentication for that. So we serve
Flower's own ASGI application, and drop each connection whose other end is another user's.
"""

import asyncio
import contextlib
import importlib
import os
import socket
import sys
from pathlib import Path

import psutil
import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from flower_aircomp.plugin.server.flower_version import SUPERLINK_MODULE

Address = tuple[str, int]
_SOCKETS = Path("/proc/net/tcp")
_ESTABLISHED = "01"


def serve(_: object, port: int) -> None:
    """Serve until this process is ended. It starts no SuperExec."""
    application = importlib.import_module(SUPERLINK_MODULE).app
    uvicorn.run(
        application, host="127.0.0.1", port=port, http=_OwnUserOnly, ws="none", access_log=False
    )


class _OwnUserOnly(H11Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        caller = transport.get_extra_info("peername")
        if not (caller and is_this_users(caller, transport.get_extra_info("sockname"))):
            print(f"Refused a connection from {caller}, which is not this user's.", flush=True)
            transport.abort()


def is_this_users(caller: Address, callee: Address) -> bool:
    """Whether the socket at the calling end of a connection on this machine is this user's."""
    if sys.platform == "linux":
        return _owner_on_linux(caller, callee) == os.geteuid()
    return is_held_by_this_user(caller, callee)


def _owner_on_linux(caller: Address, callee: Address) -> int | None:
    """The kernel lists the owner of each socket. A socket that is closing is listed as root's."""
    wanted = [_as_listed(caller), _as_listed(callee), _ESTABLISHED]
    rows = (line.split() for line in _SOCKETS.read_text().splitlines())
    return next((int(row[7]) for row in rows if row[1:4] == wanted), None)


def _as_listed(address: Address) -> str:
    host = int.from_bytes(socket.inet_aton(address[0]), sys.byteorder)
    return f"{host:08X}:{address[1]:04X}"


def is_held_by_this_user(caller: Address, callee: Address) -> bool:
    """Look for the calling socket among this user's processes, the newest first."""
    user = psutil.Process().username()
    processes = psutil.process_iter(["username", "create_time"])
    own = [process for process in processes if process.info["username"] == user]
    for process in sorted(own, key=lambda process: -(process.info["create_time"] or 0)):
        with contextlib.suppress(psutil.Error):
            ends = [(line.laddr, line.raddr) for line in process.net_connections("tcp4")]
            if (caller, callee) in ends:
                return True
    return False
