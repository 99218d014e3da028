"""Ten signals of 22 MB, one after another, into another process; medians of 7."""

import contextlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import grpc
import numpy as np

from benchmarks.timing import medians, report
from flower_aircomp.base.processes.children import Child, free_ports
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.connection import Target
from flower_aircomp.emulator.process import EmulatorProcess
from flower_aircomp.emulator.receiver import Receiver
from flower_aircomp.emulator.transmitter import transmit
from flower_aircomp.uplink.layout import FRAME_SAMPLES

CLIENTS, CHUNKS = 10, 22_000_000 // FRAME_SAMPLES
LENGTH = CHUNKS * FRAME_SAMPLES


def _serve_bare(_: object, address: str) -> None:
    """A server that takes bytes and drops them: no protobuf, no checks and no sum."""

    def drop(chunks: Iterator[bytes], _: object) -> bytes:
        return str(sum(map(len, chunks))).encode()

    methods: dict[str, Any] = {"Drop": grpc.stream_unary_rpc_method_handler(drop)}
    server = grpc.server(
        ThreadPoolExecutor(2), [grpc.method_handlers_generic_handler("Bare", methods)]
    )
    server.add_insecure_port(address)
    server.start()
    server.wait_for_termination()


def awgn_request(length: int, clients: int) -> pb.OpenRequest:
    """Return the request for a slot in which every client has the gain 1."""
    one = pb.Complex(real=1)
    invitations = [pb.Invitation(client=client, gain=one, meant=one) for client in range(clients)]
    return pb.OpenRequest(
        length=length, signal_length=length, amplitude=1, aligned=True, invitations=invitations
    )


def main() -> None:
    """Time both."""
    samples = np.random.default_rng(0).integers(-2, 3, FRAME_SAMPLES).astype(np.int8)
    bare, data = Target(f"127.0.0.1:{free_ports(1)[0]}"), samples.tobytes()
    request = awgn_request(LENGTH, CLIENTS)

    def to_bare() -> None:
        for _ in range(CLIENTS):
            with bare.connect() as channel:
                drop: Any = channel.stream_unary("/Bare/Drop")
                drop(iter([data] * CHUNKS), 60, wait_for_ready=True)

    def to_emulator() -> None:
        slot = receiver.open(request)
        for grant in slot.grants.values():
            transmit(
                emulator.target, grant.ticket, lambda: iter([(samples, 0.5 + 0j)] * CHUNKS), 60
            )
        slot.release()

    def from_afar() -> None:
        with mock.patch.object(Target, "on_loopback", False):
            to_emulator()

    here = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    with (
        EmulatorProcess() as emulator,
        Child(f"{__name__}:_serve_bare", bare.address, environment=here),
    ):
        emulator.wait_until_ready()
        with contextlib.closing(Receiver(emulator.target, emulator.token, 10)) as receiver:
            seconds = medians(from_afar, to_emulator, to_bare)
    far, near, theirs = (CLIENTS * LENGTH / 1e6 / one for one in seconds)
    for way, ours in (("over gRPC", far), ("through shared memory", near)):
        detail = f"{ours:.0f} against {theirs:.0f} MB/s"
        report(f"intake {way} / a bare gRPC stream", ours / theirs, ">= 0.7", detail)
