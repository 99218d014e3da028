"""The emulator's calls."""

import asyncio
import contextlib
import functools
import logging
import secrets
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import grpc
import numpy as np
from google.protobuf.message import DecodeError
from grpc import StatusCode, aio

from flower_aircomp.channels.transmission import Transmission
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.framing import SERVICE, read_samples, write_samples
from flower_aircomp.emulator.slot_specs import read_complex
from flower_aircomp.emulator.slots import HostedSums, Invitation, RefusalError
from flower_aircomp.emulator.staging import StagingPool
from flower_aircomp.emulator.wire import MESSAGE_SAMPLES, SMALL_PIECE_BYTES, TOKEN_VARIABLE

log = logging.getLogger(__name__)

Context = aio.ServicerContext[Any, Any]
Result = TypeVar("Result")

_SAMPLES_FOR_A_THREAD = 2**16
_SAMPLE_TYPES: dict[int, np.dtype[Any]] = {
    pb.FORMAT_INT8: np.dtype(np.int8),
    pb.FORMAT_FLOAT32: np.dtype("<f4"),
}


@contextlib.asynccontextmanager
async def _refusing(context: Context) -> AsyncIterator[None]:
    """End the call with the status that fits a refusal."""
    try:
        yield
    except (RefusalError, ValueError, DecodeError) as error:
        await context.abort(_status_of_refusal(error), str(error))


def _status_of_refusal(error: Exception) -> StatusCode:
    log.warning("Refused a call: %s", error)
    return error.status if isinstance(error, RefusalError) else StatusCode.INVALID_ARGUMENT


async def _computed(samples: int, work: Callable[[], Result]) -> Result:
    """Work on so many samples. A thread keeps the server responsive, but costs more than a few."""
    return work() if samples < _SAMPLES_FOR_A_THREAD else await asyncio.to_thread(work)


class Service:
    """Serves `slots` to those who hold the `token`, and to clients who hold a ticket."""

    def __init__(self, slots: HostedSums, token: str) -> None:
        self._slots = slots
        self._token = token
        self._stages = StagingPool()
        self._turns = asyncio.Semaphore(slots.limits.max_uploads)

    def tidy(self) -> None:
        """Free what nobody uses any more."""
        self._slots.expire()
        self._stages.drop_if_idle()

    def handler(self) -> grpc.GenericRpcHandler:
        """Return the calls' handler for a server. Samples pass as plain bytes; see `framing`."""

        def write(reply: Any) -> Any:
            return reply if isinstance(reply, bytes) else reply.SerializeToString()

        handlers: dict[str, Any] = {
            method.name: grpc.unary_unary_rpc_method_handler(
                getattr(self, method.name), getattr(pb, method.input_type.name).FromString, write
            )
            for method in SERVICE.methods
        }
        handlers["Transmit"] = grpc.stream_stream_rpc_method_handler(self.Transmit, None, write)
        return grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)

    @contextlib.asynccontextmanager
    async def _for_strategy(self, context: Context) -> AsyncIterator[None]:
        async with _refusing(context):
            metadata = dict(context.invocation_metadata() or ())
            given = str(metadata.get("authorization", ""))
            expected = f"Bearer {self._token}"
            if self._token and not secrets.compare_digest(given.encode(), expected.encode()):
                reason = f"the token is wrong or missing; set {TOKEN_VARIABLE} to the emulator's"
                raise RefusalError(StatusCode.UNAUTHENTICATED, reason)
            yield

    async def Open(self, request: pb.OpenRequest, context: Context) -> pb.OpenReply:
        """Open a slot, and grant a ticket to each client that may speak."""
        async with self._for_strategy(context):
            slot = self._slots.open(request)
        grants = [
            pb.Grant(client=invitation.client, ticket=ticket)
            for ticket, invitation in slot.invitations.items()
        ]
        return pb.OpenReply(
            id=slot.id, grants=grants, lease_seconds=self._slots.limits.lease_seconds
        )

    async def Transmit(self, _: object, context: Context) -> None:
        """Take one client's signal, unless the slot closes first."""
        async with _refusing(context):
            piece = pb.Piece.FromString(await self._read(context) or b"")
            invitation = self._invitation_of(piece.header)
            upload = asyncio.create_task(self._upload(invitation, piece.header, context))
            ended = asyncio.create_task(invitation.slot.ended.wait())
            try:
                await asyncio.wait([upload, ended], return_when=asyncio.FIRST_COMPLETED)
                if not upload.done():
                    invitation.slot.check_open_to(invitation)
                await upload
            finally:
                upload.cancel()
                ended.cancel()

    def _invitation_of(self, header: pb.Header) -> Invitation:
        if header.format not in _SAMPLE_TYPES:
            raise ValueError("a transmission must begin with a header that names its format")
        invitation = self._slots.invitation(header.ticket)
        invitation.slot.check_open_to(invitation)
        return invitation

    async def TransmitSmall(self, request: pb.SmallSignals, context: Context) -> pb.Verdicts:
        """Take signals that came whole."""
        verdicts = []
        for signal in request.signals:
            try:
                self._take_whole(signal.header, signal.samples)
            except (RefusalError, ValueError) as error:
                status = _status_of_refusal(error).value[0]
                verdicts.append(pb.Verdict(status=status, reason=str(error)))
            else:
                verdicts.append(pb.Verdict())
        return pb.Verdicts(verdicts=verdicts)

    def _take_whole(self, header: pb.Header, data: bytes) -> None:
        invitation = self._invitation_of(header)
        spec = invitation.slot.spec
        sample_type = _SAMPLE_TYPES[header.format]
        if len(data) != spec.signal_length * sample_type.itemsize or len(data) > SMALL_PIECE_BYTES:
            raise ValueError(
                f"{len(data)} bytes are not a small signal of {spec.signal_length} samples"
            )
        transmission = Transmission(read_complex(header.gain), spec.rotates, header.precoder)
        # The kernels are compiled for arrays that can be written to.
        transmission.append(np.frombuffer(data, sample_type).copy())
        invitation.slot.commit(invitation, transmission)

    async def _upload(self, invitation: Invitation, header: pb.Header, context: Context) -> None:
        """Stage a whole signal apart from the sum, so that a broken one leaves no trace."""
        sample_type = _SAMPLE_TYPES[header.format]
        length = invitation.slot.spec.signal_length
        transmission = Transmission(
            read_complex(header.gain), invitation.slot.spec.rotates, header.precoder
        )
        size = length * sample_type.itemsize
        async with self._turns:
            with self._stages.lent(size, header.wants_stage) as stage:
                seconds = self._slots.limits.stall_seconds
                await context.write(pb.Turn(stall_seconds=seconds, stage=stage.name))
                while (message := await self._read(context)) is not None:
                    done = transmission.length * sample_type.itemsize
                    data = read_samples(message)
                    count = len(data)
                    if not count and stage.name:  # the client wrote to the shared memory
                        count = pb.Piece.FromString(message).staged
                    if not count or count % sample_type.itemsize:
                        raise ValueError(f"a chunk of {count} bytes is not of whole samples")
                    if done + count > size:
                        raise ValueError(f"the signal is longer than the slot's {length} samples")
                    stage.memory[done : done + len(data)] = data
                    transmission.append(stage.memory[done : done + count].view(sample_type))
                    if 0 < len(data) < SMALL_PIECE_BYTES and transmission.length < length:
                        await context.write(pb.Turn())
                if transmission.length < length:
                    raise ValueError(
                        f"the signal ended after {transmission.length} of {length} samples"
                    )
                await asyncio.to_thread(invitation.slot.commit, invitation, transmission)

    async def _read(self, context: Context) -> bytes | None:
        seconds = self._slots.limits.stall_seconds
        try:
            async with asyncio.timeout(seconds):
                message = await context.read()
        except TimeoutError:
            reason = f"the upload stalled for {seconds:g} s"
            raise RefusalError(StatusCode.DEADLINE_EXCEEDED, reason) from None
        return message if isinstance(message, bytes) else None

    async def Close(self, request: pb.SlotId, context: Context) -> pb.CloseReply:
        """End a slot's transmissions, and list the clients that were heard."""
        async with self._for_strategy(context):
            slot = self._slots.find(request.id)
        slot.ended.set()
        return pb.CloseReply(heard=await _computed(slot.spec.length, slot.close))

    async def Fetch(self, request: pb.FetchRequest, context: Context) -> bytes:
        """Return received samples of a closed slot."""
        async with self._for_strategy(context):
            slot = self._slots.find(request.id)
            if not slot.closed:
                raise RefusalError(StatusCode.FAILED_PRECONDITION, "the slot is still open")
            if request.ideal and not slot.spec.ideal:
                raise ValueError("the slot was not opened to keep the ideal sum")
            if request.count > MESSAGE_SAMPLES or request.start + request.count > slot.spec.length:
                raise ValueError(f"fetch at most {MESSAGE_SAMPLES} samples, within the slot")
        read = functools.partial(slot.air.read, request.start, request.count, request.ideal)
        samples = await _computed(request.count, read)
        return write_samples(samples)

    async def Renew(self, request: pb.SlotId, context: Context) -> pb.Empty:
        """Renew a slot's lease."""
        async with self._for_strategy(context):
            self._slots.find(request.id)
        return pb.Empty()

    async def Release(self, request: pb.SlotId, context: Context) -> pb.Empty:
        """Free a slot."""
        async with self._for_strategy(context):
            self._slots.release(request.id)
        return pb.Empty()

    async def Status(self, request: pb.Empty, context: Context) -> pb.StatusReply:
        """Report how much is in use."""
        async with self._for_strategy(context):
            return self._slots.status()
