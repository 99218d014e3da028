import os
import time
from pathlib import Path

import numpy as np
import pytest
from grpc import StatusCode

from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator import transmitter
from flower_aircomp.emulator.staging import StagingBuffer, open_stage
from tests.emulator.calls import Upload, heard, send, slot_on
from tests.support import serving, wait_until

LENGTH = 3 * 2**18 + 1


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_shared_memory_and_grpc_add_up_alike(emulator, monkeypatch, dtype):
    signals = np.random.default_rng(0).integers(-9, 9, (3, LENGTH)).astype(dtype)
    opened = []

    def for_all_but_the_second(name):
        opened.append(None if len(opened) == 1 else open_stage(name))
        return opened[-1]

    def slowly(signal):
        for frame in np.split(signal, [2**18, 2**19]):
            time.sleep(0.06)  # so that the emulator is told of each
            yield frame, 1 + 0j

    monkeypatch.setattr(transmitter, "open_stage", for_all_but_the_second)
    with slot_on(emulator, LENGTH, 3) as slot:
        for client, signal in enumerate(signals):
            ticket = slot.grants[client].ticket
            transmitter.transmit(emulator.target, ticket, lambda own=signal: slowly(own), 60)
        powers = [power.mean for power in slot.close().values()]
        assert np.array_equal(slot.read(0, LENGTH), signals.sum(axis=0))
    assert [stage is not None for stage in opened] == [True, False, True]
    assert powers == pytest.approx(np.square(signals, dtype=float).mean(axis=1), rel=1e-6)


@pytest.mark.parametrize("told", [LENGTH - 1, LENGTH + 1])
def test_a_broken_signal_leaves_no_trace_even_if_its_client_writes_on(emulator, told):
    def staging(client):
        ticket = slot.grants[client].ticket
        upload = Upload(emulator, ticket, pb.FORMAT_INT8, wants_stage=True).wait_for_turn()
        return upload, open_stage(upload.turn.stage)

    with slot_on(emulator, LENGTH, 2) as slot:
        broken, late = staging(0)
        assert broken.tell(told).status() == StatusCode.INVALID_ARGUMENT
        whole, stage = staging(1)
        with stage:
            stage.write(b"\1" * LENGTH)
        with late:
            late.write(b"\7" * LENGTH)
        assert whole.tell(LENGTH).status() == StatusCode.OK
        assert heard(slot) == [1]
        assert (slot.read(0, LENGTH) == 1).all()


def test_a_count_is_refused_without_a_stage(emulator):
    with slot_on(emulator, 4) as slot:
        upload = Upload(emulator, slot.grants[0].ticket, pb.FORMAT_INT8)
        assert upload.tell(4).status() == StatusCode.INVALID_ARGUMENT


def test_a_client_opens_nothing_but_the_stage_that_was_named(tmp_path):
    stage = StagingBuffer(8, shared=True)
    open_stage(stage.name).close()
    assert open_stage(pb.Stage(process=os.getpid(), file=stage.name.file, secret="0")) is None
    with (tmp_path / "mine").open("wb") as file:
        name = pb.Stage(process=os.getpid(), file=file.fileno(), secret=stage.name.secret)
        assert open_stage(name) is None


def test_an_idle_emulator_gives_its_stages_back():
    def has_one():
        return "aircomp-stage" in Path(f"/proc/{served.process.pid}/maps").read_text()

    with serving("--lease-seconds", 2) as served, slot_on(served, LENGTH) as slot:
        send(served, slot.grants[0].ticket, np.ones(LENGTH, np.int8))
        assert has_one()
        wait_until(lambda: not has_one(), 30)
