"""Any order of calls to a real emulator gives what a plain model of it gives."""

import os
from dataclasses import dataclass, field

import numpy as np
import pytest
from grpc import StatusCode
from hypothesis import settings, stateful
from hypothesis import strategies as st

from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.connection import EmulatorError
from flower_aircomp.emulator.staging import open_stage
from tests.emulator.calls import Upload, request

LENGTH, CLIENTS = 4, 3


@dataclass
class Model:
    id: str
    tickets: list
    state: str = "open"
    signals: dict = field(default_factory=dict)


@pytest.mark.slow
def test_the_emulator_against_its_model(emulator):
    def call(method, message):
        try:
            return emulator.receiver.call(method, message)
        except EmulatorError as error:
            return error.status

    class Calls(stateful.RuleBasedStateMachine):
        slots = stateful.Bundle("slots")

        def __init__(self):
            super().__init__()
            self.models, self.stages = [], []

        @stateful.initialize(target=slots)
        def first(self):
            return self.open()

        @stateful.rule(target=slots)
        def open(self):
            reply = call("Open", request(LENGTH, CLIENTS))
            self.models.append(Model(reply.id, [grant.ticket for grant in reply.grants]))
            return self.models[-1]

        @stateful.rule(
            slot=slots,
            client=st.integers(0, CLIENTS - 1),
            samples=st.lists(st.integers(-128, 127), min_size=LENGTH + 1, max_size=LENGTH + 1),
            length=st.sampled_from([LENGTH, LENGTH, LENGTH, LENGTH - 1, LENGTH + 1]),
            whole=st.booleans(),
            gain=st.sampled_from([1, 0.5, -2]),
        )
        def transmit(self, slot, client, samples, length, whole, gain):
            signal = np.array(samples[:length], np.int8 if whole else np.float32)
            form = pb.FORMAT_INT8 if whole else pb.FORMAT_FLOAT32
            upload = Upload(emulator, slot.tickets[client], form, gain).feed(signal[:2], signal[2:])
            if slot.state == "released":
                wanted = StatusCode.PERMISSION_DENIED
            elif client in slot.signals:
                wanted = StatusCode.ALREADY_EXISTS
            elif slot.state == "closed":
                wanted = StatusCode.FAILED_PRECONDITION
            elif length != LENGTH:
                wanted = StatusCode.INVALID_ARGUMENT
            else:
                wanted, slot.signals[client] = StatusCode.OK, signal.astype(float) * gain
            assert upload.status() == wanted

        @stateful.rule(
            target=slots,
            signals=st.lists(
                st.tuples(st.binary(max_size=LENGTH), st.booleans()), min_size=CLIENTS
            ),
        )
        def stage(self, signals):
            """A signal is what its own client wrote, whatever others wrote before or meanwhile."""
            slot = self.open()
            for client, (written, lingers) in enumerate(signals[:CLIENTS]):
                upload = Upload(emulator, slot.tickets[client], pb.FORMAT_INT8, wants_stage=True)
                own = open_stage(upload.wait_for_turn().turn.stage)
                os.pwrite(own.fileno(), written, 0)
                for earlier in self.stages:
                    os.pwrite(earlier.fileno(), b"\7" * LENGTH, 0)
                self.stages.append(own) if lingers else own.close()
                assert upload.tell(LENGTH).status() == StatusCode.OK
                slot.signals[client] = np.frombuffer(written.ljust(LENGTH, b"\0"), np.int8) * 1.0
            return slot

        @stateful.rule(slot=slots)
        def close(self, slot):
            reply = call("Close", pb.SlotId(id=slot.id))
            if slot.state == "released":
                assert reply == StatusCode.NOT_FOUND
            else:
                slot.state = "closed"
                assert [one.client for one in reply.heard] == sorted(slot.signals)

        @stateful.rule(slot=slots, start=st.integers(0, LENGTH))
        def fetch(self, slot, start):
            reply = call("Fetch", pb.FetchRequest(id=slot.id, start=start, count=LENGTH - start))
            if slot.state == "closed":
                total = sum(slot.signals.values(), np.zeros(LENGTH))
                assert np.array_equal(np.frombuffer(reply, "<f4"), total[start:])
            else:
                refusals = {
                    "open": StatusCode.FAILED_PRECONDITION,
                    "released": StatusCode.NOT_FOUND,
                }
                assert reply == refusals[slot.state]

        @stateful.rule(slot=slots)
        def release(self, slot):
            slot.state = "released"
            assert call("Release", pb.SlotId(id=slot.id)) == pb.Empty()

        @stateful.invariant()
        def slots_are_counted(self):
            held = sum(slot.state != "released" for slot in self.models)
            assert emulator.receiver.status().open_slots == held

        def teardown(self):
            for stage in self.stages:
                stage.close()
            for slot in self.models:
                self.close(slot)
                self.fetch(slot, 0)
                self.release(slot)

    stateful.run_state_machine_as_test(Calls, settings=settings(stateful_step_count=30))
