"""The client's side of the emulator."""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import grpc
import numpy as np
from numpy.typing import NDArray

from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.connection import EmulatorError, Target
from flower_aircomp.emulator.framing import SERVICE, write_samples
from flower_aircomp.emulator.wire import MESSAGE_SAMPLES

Chunks = Iterator[tuple[NDArray[Any], complex]]
"""A signal, as pairs of samples and their gain. Every pair has the same gain and sample type."""

_PAUSES = (0.1, 0.5, 1.5)
_kept: dict[tuple[int, Target], grpc.Channel] = {}


class TicketUsedError(EmulatorError):
    """A signal with this ticket is in the sum already: perhaps that of an attempt that broke."""


def transmit(
    target: Target, ticket: str, signal: Callable[[], Chunks], timeout: float, precoder: bytes = b""
) -> None:
    """Send a signal, again if the connection breaks; the ticket makes it count once.

    Returns once the signal is in the sum, and raises `EmulatorError` otherwise.
    """
    deadline = time.monotonic() + timeout
    for pause in (*_PAUSES, None):
        try:
            with _borrowed(target) as channel:
                _stream(channel, ticket, signal(), deadline - time.monotonic(), precoder)
            return
        except grpc.RpcError as error:
            failure = target.explain(error)
        if failure.status == grpc.StatusCode.ALREADY_EXISTS:
            raise TicketUsedError(str(failure), failure.status)
        if failure.status != grpc.StatusCode.UNAVAILABLE or pause is None:
            raise failure
        time.sleep(pause)


@contextlib.contextmanager
def _borrowed(target: Target) -> Iterator[grpc.Channel]:
    """Connecting costs more than a small upload, so a channel that served well is kept."""
    channel = _kept.pop((os.getpid(), target), None) or target.connect()
    try:
        yield channel
    except BaseException:
        channel.close()
        raise
    if _kept.setdefault((os.getpid(), target), channel) is not channel:
        channel.close()


def _stream(
    channel: grpc.Channel, ticket: str, chunks: Chunks, timeout: float, precoder: bytes
) -> None:
    first, gain = next(chunks, (np.empty(0, np.int8), 0j))
    header = pb.Header(
        ticket=ticket,
        format=pb.FORMAT_INT8 if first.dtype == np.int8 else pb.FORMAT_FLOAT32,
        gain=pb.Complex(real=gain.real, imaginary=gain.imag),
        precoder=precoder,
    )
    turn = threading.Event()
    failures: list[Exception] = []

    def pieces() -> Iterator[bytes]:
        yield pb.Piece(header=header).SerializeToString()
        turn.wait()
        try:
            for samples, own_gain in itertools.chain([(first, gain)], chunks):
                if own_gain != gain or samples.dtype != first.dtype:
                    raise ValueError("A signal's gain or sample type changed between frames.")
                data = (
                    samples if samples.dtype == np.int8 else samples.astype(np.float32, copy=False)
                )
                for start in range(0, data.size, MESSAGE_SAMPLES):
                    yield write_samples(data[start : start + MESSAGE_SAMPLES])
        except Exception as error:
            failures.append(error)  # gRPC runs this in a thread, and would hide the cause

    call: Any = channel.stream_stream(f"/{SERVICE.full_name}/Transmit")
    try:
        for _ in call(pieces(), timeout=timeout):
            turn.set()
    finally:
        turn.set()
        if failures:
            raise failures[0]
