"""Reaching an emulator, and explaining why that failed."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from flower_aircomp.base.addresses import host_of
from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.emulator import wire

_OPTIONS = [
    *wire.OPTIONS,
    # By default the pause between attempts grows to two minutes, and is shared between channels.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    # We retry by ourselves; gRPC's retries would keep copies of what was sent.
    ("grpc.enable_retries", 0),
    ("grpc.service_config_disable_resolution", 1),
]
_OTHER_HOST = re.compile("Hostname Verification|is not in peer certificate")


class EmulatorError(AirCompError):
    """The emulator could not be reached, or refused a call."""

    def __init__(self, message: str, status: grpc.StatusCode) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Target:
    """An emulator's address, and whether it speaks TLS."""

    address: str
    tls: bool = False

    @classmethod
    def from_environment(cls, address: str) -> "Target":
        """Return the target at `address`, with TLS if the environment names a CA certificate."""
        return cls(address, bool(os.environ.get(wire.CERTIFICATES_VARIABLE)))

    @property
    def on_loopback(self) -> bool:
        """Whether the address is this machine's own."""
        return wire.is_loopback(host_of(self.address))

    def connect(self) -> grpc.Channel:
        """A new channel, which the caller closes."""
        # gRPC follows http_proxy and its like even to loopback.
        options = [*_OPTIONS, ("grpc.enable_http_proxy", int(not self.on_loopback))]
        if not self.tls:
            return grpc.insecure_channel(self.address, options)
        credentials = grpc.ssl_channel_credentials(_root_certificates())
        return grpc.secure_channel(self.address, credentials, options)

    def is_healthy(self, timeout: float) -> bool:
        """Whether the standard health service answers within `timeout` seconds."""
        with self.connect() as channel:
            try:
                stub: Any = health_pb2_grpc.HealthStub(channel)
                reply = stub.Check(
                    health_pb2.HealthCheckRequest(), timeout=timeout, wait_for_ready=True
                )
            except grpc.RpcError:
                return False
        return bool(reply.status == health_pb2.HealthCheckResponse.SERVING)

    def explain(self, error: grpc.RpcError) -> EmulatorError:
        """Put a failed call into words."""
        status = error.code()
        details = (error.details() or "").strip().rstrip(".")
        if status == grpc.StatusCode.DEADLINE_EXCEEDED:
            message = f"The emulator at {self.address} timed out: {details}."
        elif status != grpc.StatusCode.UNAVAILABLE:
            message = f"The emulator at {self.address} refused: {details}."
        elif self.tls and _OTHER_HOST.search(details):
            host = host_of(self.address)
            message = (
                f"The emulator at {self.address} serves a certificate that is not for '{host}'. "
                "Use the host name that the certificate has, or make one with "
                f"'{host}' in its subjectAltName."
            )
        elif self.tls and "handshake" in details.lower():
            message = (
                f"TLS with the emulator at {self.address} failed ({details}). It must serve a "
                f"certificate for that host, signed by the CA in {wire.CERTIFICATES_VARIABLE}."
            )
        else:
            message = (
                f"The emulator at {self.address} is unreachable ({details}). Is `aircomp emulator` "
                "running there? Inside a container, localhost is the container itself: use the "
                "emulator's service or host name."
            )
            if not self.tls:
                message += f" If it serves TLS, set {wire.CERTIFICATES_VARIABLE}."
        return EmulatorError(message, status)


def _root_certificates() -> bytes:
    name = wire.CERTIFICATES_VARIABLE
    if not os.environ.get(name):
        raise SettingError(f"The emulator serves TLS. Set {name} to its CA certificate's file.")
    try:
        return Path(os.environ[name]).expanduser().read_bytes()
    except OSError as error:
        raise SettingError(f"{name}={os.environ[name]!r}: {error.strerror}.") from None
