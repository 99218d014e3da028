"""The client's side of the emulator."""

import contextlib
import itertools
import os
import queue
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from io import BufferedWriter
from typing import Any, NamedTuple, TypeVar

import grpc
import numpy as np
from numpy.typing import NDArray

from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.connection import EmulatorError, Target
from flower_aircomp.emulator.framing import SERVICE, little_endian, write_samples
from flower_aircomp.emulator.staging import open_stage
from flower_aircomp.emulator.wire import MESSAGE_SAMPLES, SMALL_PIECE_BYTES

Chunks = Iterator[tuple[NDArray[Any], complex]]
"""A signal, as pairs of samples and their gain. Every pair has the same gain and sample type."""
Reply = TypeVar("Reply")

_PAUSES = (0.1, 0.5, 1.5)
_FIRST_PIECE_BYTES = 2**15
_REPORT_SECONDS = 0.05
_kept: dict[tuple[int, Target], grpc.Channel] = {}


class TicketUsedError(EmulatorError):
    """A signal with this ticket is in the sum already: perhaps that of an attempt that broke."""


class Upload(NamedTuple):
    """A signal to send. Its ticket makes it count once, however often it is sent."""

    ticket: str
    signal: Callable[[], Chunks]
    precoder: bytes = b""


def transmit(
    target: Target, ticket: str, signal: Callable[[], Chunks], timeout: float, precoder: bytes = b""
) -> None:
    """Stream a signal, again if the connection breaks.

    Returns once the signal is in the sum, and raises `EmulatorError` otherwise.
    """

    def stream(channel: grpc.Channel, seconds: float) -> None:
        _stream(channel, ticket, signal(), seconds, precoder, target.on_loopback)

    _retried(target, stream, timeout)


def transmit_small(
    target: Target, uploads: Sequence[Upload], timeout: float
) -> list[EmulatorError | None]:
    """Send signals of up to `SMALL_PIECE_BYTES` each in one call, and return each one's refusal.

    It raises `EmulatorError` if the call itself fails.
    """
    signals = []
    for ticket, signal, precoder in uploads:
        header, frames = _header_and_frames(ticket, signal(), precoder)
        samples = b"".join(map(little_endian, frames))
        signals.append(pb.SmallSignal(header=header, samples=samples))
    request = pb.SmallSignals(signals=signals).SerializeToString()

    def send(channel: grpc.Channel, seconds: float) -> bytes:
        call: Any = channel.unary_unary(f"/{SERVICE.full_name}/TransmitSmall")
        return bytes(call(request, timeout=seconds))

    verdicts = pb.Verdicts.FromString(_retried(target, send, timeout)).verdicts
    return [_refusal(target, verdict) if verdict.status else None for verdict in verdicts]


def _refusal(target: Target, verdict: pb.Verdict) -> EmulatorError:
    status = next(code for code in grpc.StatusCode if code.value[0] == verdict.status)
    kind = TicketUsedError if status == grpc.StatusCode.ALREADY_EXISTS else EmulatorError
    return kind(f"The emulator at {target.address} refused: {verdict.reason}.", status)


def _retried(target: Target, call: Callable[[grpc.Channel, float], Reply], timeout: float) -> Reply:
    """Make a call with the seconds that are left, and again if the connection breaks."""
    deadline = time.monotonic() + timeout
    pauses = list(_PAUSES)
    while True:
        try:
            with _borrowed(target) as channel:
                return call(channel, deadline - time.monotonic())
        except grpc.RpcError as error:
            failure = target.explain(error)
        if failure.status == grpc.StatusCode.ALREADY_EXISTS:
            raise TicketUsedError(str(failure), failure.status)
        if failure.status != grpc.StatusCode.UNAVAILABLE or not pauses:
            raise failure
        time.sleep(pauses.pop(0))


@contextlib.contextmanager
def _borrowed(target: Target) -> Iterator[grpc.Channel]:
    """Lend a gRPC channel, and keep it if it served: connecting costs more than a small upload."""
    channel = _kept.pop((os.getpid(), target), None) or target.connect()
    try:
        yield channel
    except BaseException:
        channel.close()
        raise
    kept = _kept.setdefault((os.getpid(), target), channel)
    if kept is not channel:
        channel.close()


class _Pacer:
    """Cuts a signal into pieces that start small, and grow as far as the link allows.

    The emulator sees only whole pieces, so on a slow link a large one would look like silence.
    The receipts of small pieces show the link's rate.
    """

    def __init__(self, receipts: queue.SimpleQueue[bytes | None], stall_seconds: float) -> None:
        self._receipts = receipts
        self._seconds = stall_seconds / 16
        self._bytes = _FIRST_PIECE_BYTES
        self._sent = SMALL_PIECE_BYTES
        self._sent_at = 0.0

    def pieces(self, frames: Iterable[NDArray[Any]]) -> Iterator[bytes]:
        for samples in frames:
            while samples.size:
                if self._sent < SMALL_PIECE_BYTES:
                    if self._receipts.get() is None:
                        return
                    rate = self._sent / (time.monotonic() - self._sent_at)
                    self._bytes = max(int(rate * self._seconds), 1024)
                count = min(self._bytes // samples.itemsize // 2 * 2, MESSAGE_SAMPLES)
                piece = samples[:count]
                samples = samples[count:]
                self._sent = piece.nbytes
                self._sent_at = time.monotonic()
                yield write_samples(piece)


def _staged(frames: Iterable[NDArray[Any]], stage: BufferedWriter) -> Iterator[bytes]:
    """Write the samples to the emulator's memory, and tell it now and then how far they are."""
    reported = 0
    reported_at = time.monotonic()
    with stage:
        for samples in frames:
            if time.monotonic() - reported_at > _REPORT_SECONDS and stage.tell() > reported:
                stage.flush()
                yield pb.Piece(staged=stage.tell() - reported).SerializeToString()
                reported = stage.tell()
                reported_at = time.monotonic()
            stage.write(np.ascontiguousarray(samples).data)
        rest = stage.tell() - reported
    yield pb.Piece(staged=rest).SerializeToString()


def _header_and_frames(
    ticket: str, chunks: Chunks, precoder: bytes
) -> tuple[pb.Header, Iterator[NDArray[Any]]]:
    first, gain = next(chunks, (np.empty(0, np.int8), 0j))
    header = pb.Header(
        ticket=ticket,
        format=pb.FORMAT_INT8 if first.dtype == np.int8 else pb.FORMAT_FLOAT32,
        gain=pb.Complex(real=gain.real, imaginary=gain.imag),
        precoder=precoder,
    )

    def frames() -> Iterator[NDArray[Any]]:
        for samples, frame_gain in itertools.chain([(first, gain)], chunks):
            if frame_gain != gain or samples.dtype != first.dtype:
                raise ValueError("A signal's gain or sample type changed between frames.")
            yield samples if samples.dtype == np.int8 else samples.astype(np.float32, copy=False)

    return header, frames()


def _stream(
    channel: grpc.Channel,
    ticket: str,
    chunks: Chunks,
    timeout: float,
    precoder: bytes,
    on_loopback: bool,
) -> None:
    header, frames = _header_and_frames(ticket, chunks, precoder)
    header.wants_stage = on_loopback
    receipts: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    failures: list[Exception] = []

    def pieces() -> Iterator[bytes]:
        yield pb.Piece(header=header).SerializeToString()
        receipt = receipts.get()
        if receipt is None:
            return
        turn = pb.Turn.FromString(receipt)
        try:
            stage = open_stage(turn.stage) if turn.HasField("stage") else None
            if stage:
                yield from _staged(frames, stage)
            else:
                yield from _Pacer(receipts, turn.stall_seconds).pieces(frames)
        except Exception as error:
            failures.append(error)  # gRPC runs this in a thread, and would hide the cause

    call: Any = channel.stream_stream(f"/{SERVICE.full_name}/Transmit")
    try:
        for receipt in call(pieces(), timeout=timeout):
            receipts.put(receipt)
    finally:
        receipts.put(None)
        if failures:
            raise failures[0]
