"""Serving the emulator."""

import asyncio
import contextlib
import errno
import logging
import os
import signal
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.emulator import wire
from flower_aircomp.emulator.framing import SERVICE
from flower_aircomp.emulator.limits import Limits
from flower_aircomp.emulator.service import Service
from flower_aircomp.emulator.slots import HostedSums

_OPTIONS = [
    *wire.OPTIONS,
    # By default a second server may share the port, and would get some of the clients.
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", wire.PING_MILLISECONDS // 2),
    # By default, calls are cancelled once 1,000 of them wait to be picked up.
    ("grpc.server.max_pending_requests", 2**20),
    ("grpc.server.max_pending_requests_hard_limit", 2**20),
]


@dataclass(frozen=True)
class Endpoint:
    """Where to listen, and how to protect it."""

    host: str
    port: int
    certfile: Path | None = None
    keyfile: Path | None = None
    insecure: bool = False

    def address(self, port: int) -> str:
        """`host:port`, with an IPv6 host in brackets."""
        return f"[{self.host}]:{port}" if ":" in self.host else f"{self.host}:{port}"

    def check_free(self) -> None:
        """Raise `OSError` if the port is in use at any of the host's addresses.

        gRPC is content if it gets one of them, and another server would get some of the clients.
        """
        if not self.port:  # the system picks a free one
            return
        hosts = ("127.0.0.1", "::1") if self.host.lower() == "localhost" else (self.host,)
        for host in hosts:
            addresses = socket.getaddrinfo(host, self.port, 0, socket.SOCK_STREAM)
            for family, kind, _, _, address in addresses:
                try:
                    with socket.socket(family, kind) as probe:
                        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                        probe.bind(address)
                except OSError as error:
                    if error.errno == errno.EADDRINUSE:
                        raise

    def credentials(self) -> grpc.ServerCredentials | None:
        """The TLS credentials, if there are any."""
        if not (self.certfile or self.keyfile):
            return None
        if not (self.certfile and self.keyfile) or self.insecure:
            raise SettingError(
                "TLS takes both --ssl-certfile and --ssl-keyfile, and no --insecure."
            )
        try:
            # gRPC would only say that it failed to bind.
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.certfile, self.keyfile, password="")
        except OSError as error:
            raise SettingError(
                f"{self.certfile} and {self.keyfile} are not a PEM certificate and its "
                f"unencrypted key: {error}"
            ) from None
        return grpc.ssl_server_credentials(
            [(self.keyfile.read_bytes(), self.certfile.read_bytes())]
        )


def serve_as_child(_: object, port: int) -> None:
    """Serve on loopback with the default limits, in the process of an `EmulatorProcess`."""
    serve(Endpoint("127.0.0.1", port), Limits())


def serve(endpoint: Endpoint, limits: Limits) -> None:
    """Serve until SIGTERM or SIGINT. The address is printed once calls are taken."""
    logging.basicConfig(format="%(asctime)s %(message)s")
    token = wire.check_token(os.environ.get(wire.TOKEN_VARIABLE, ""))
    credentials = endpoint.credentials()
    if not wire.is_loopback(endpoint.host):
        if not token:
            raise SettingError(
                f"Listening on {endpoint.host} needs a token. Set {wire.TOKEN_VARIABLE} to a "
                "long random text, here and for the ServerApp."
            )
        if not (credentials or endpoint.insecure):
            raise SettingError(
                f"Listening on {endpoint.host} needs TLS. Give --ssl-certfile and --ssl-keyfile, "
                "or --insecure on a network that you trust."
            )
    asyncio.run(_serve(endpoint, credentials, HostedSums(limits), token))


async def _serve(
    endpoint: Endpoint,
    credentials: grpc.ServerCredentials | None,
    slots: HostedSums,
    token: str,
) -> None:
    service = Service(slots, token)
    server = grpc.aio.server(handlers=[service.handler()], options=_OPTIONS)
    healthy = health.aio.HealthServicer()
    await healthy.set(SERVICE.full_name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(healthy, server)
    address = endpoint.address(endpoint.port)
    try:
        endpoint.check_free()
        if credentials:
            port = server.add_secure_port(address, credentials)
        else:
            port = server.add_insecure_port(address)
    except (RuntimeError, OSError):
        reason = "the port is in use, or the address is not this machine's"
        raise AirCompError(f"The emulator cannot listen on {address}: {reason}.") from None

    stopping = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):  # Windows has no loop.add_signal_handler
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopping.set))
    await server.start()
    print(f"Process {os.getpid()} is listening on {endpoint.address(port)}", flush=True)
    while not stopping.is_set():
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), slots.limits.lease_seconds / 4)
        service.tidy()
    await healthy.enter_graceful_shutdown()
    await server.stop(grace=1)
