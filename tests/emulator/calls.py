"""The emulator's calls, with no client library in between."""

import contextlib
import queue

import grpc
import numpy as np

from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.emulator_pb2_grpc import EmulatorStub
from flower_aircomp.emulator.slot_specs import write_complex
from flower_aircomp.emulator.transmitter import transmit


def request(length, clients=1, gain=1 + 0j, **fields):
    gains = {"gain": write_complex(gain), "meant": write_complex(1)}
    invitations = [pb.Invitation(client=client, **gains) for client in range(clients)]
    fields = {
        "amplitude": 1,
        "aligned": gain == 1,
        "snr_db": np.inf,
        "signal_length": length,
        **fields,
    }
    return pb.OpenRequest(length=length, **{"invitations": invitations, **fields})


@contextlib.contextmanager
def slot_on(served, length, clients=1, **fields):
    slot = served.receiver.open(request(length, clients, **fields))
    try:
        yield slot
    finally:
        slot.release()


def send(served, ticket, samples, gain=1.0):
    transmit(served.target, ticket, lambda: iter([(samples, complex(gain))]), 60)


def heard(slot):
    return list(slot.close())


class Upload:
    """A transmission that a test feeds piece by piece."""

    def __init__(self, served, ticket, form=pb.FORMAT_FLOAT32, gain=1.0, **more):
        self._pieces, self._channel = queue.SimpleQueue(), served.target.connect()
        self._pieces.put(
            pb.Piece(
                header=pb.Header(ticket=ticket, format=form, gain=pb.Complex(real=gain), **more)
            )
        )
        self.call = EmulatorStub(self._channel).Transmit(iter(self._pieces.get, None), timeout=60)

    def feed(self, *chunks):
        for chunk in chunks:
            self._pieces.put(pb.Piece(samples=bytes(chunk)))
        return self

    def wait_for_turn(self):
        self.turn = next(self.call)
        return self

    def tell(self, staged):
        self._pieces.put(pb.Piece(staged=staged))
        return self

    def status(self, finish=True):
        if finish:
            self._pieces.put(None)
        with contextlib.suppress(grpc.RpcError):
            list(self.call)
        self._pieces.put(None)
        self._channel.close()
        return self.call.code()
