import math
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from grpc import StatusCode

from flower_aircomp.codes import Frame, make_code
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator import transmitter
from flower_aircomp.emulator.connection import EmulatorError
from flower_aircomp.emulator.receiver import LostByEmulatorError
from tests.emulator.calls import Upload, heard, request, send, slot_on
from tests.reference import BALANCED
from tests.support import SIGMAS, aircomp, assert_rate, serving, wait_until

ONES = np.ones(8, np.float32)


@pytest.fixture(scope="module")
def strict():
    flags = ["--max-length", 10**7, "--max-slots", 3, "--max-memory-gib", 0.1, "--max-uploads", 1]
    with serving(*flags, "--stall-seconds", 2, "--lease-seconds", 2) as served:
        yield served


@pytest.mark.parametrize("clients", [1, 20])
@pytest.mark.parametrize(("base", "digits", "snr_db", "rate"), BALANCED)
def test_the_error_rate_matches_theorem_1(emulator, clients, base, digits, snr_db, rate):
    code, count = make_code(f"balanced:base={base},digits={digits}"), 100_000
    levels = np.random.default_rng(0).integers(base**digits, size=(clients, count))
    with slot_on(emulator, code.uses(count), clients, snr_db=snr_db, seed=clients) as slot:
        for client in range(clients):
            sent = code.modulate(levels[client], Frame(count))
            send(emulator, slot.grants[client].ticket, sent.samples, sent.gain)
        frame = Frame(count, heard(slot))
        sums = code.demodulate(slot.read(0, code.uses(count)), frame)
    assert_rate((sums != levels.sum(axis=0)).sum(), count, rate)


@pytest.mark.parametrize("snr_db", [-3, 25])
def test_the_noise_has_its_variance_and_is_the_same_on_every_fetch(emulator, snr_db):
    count = 1_500_001  # more than one message
    with slot_on(emulator, count, snr_db=snr_db, ideal=True) as slot:
        send(emulator, slot.grants[0].ticket, np.ones(count, np.float32))
        assert heard(slot) == heard(slot) == [0]
        received = slot.read(0, count)
        assert np.array_equal(slot.read(333, 1000), received[333:1333])
        assert (slot.read(0, count, ideal=True) == 1).all()
    variance = ((received.astype(float) - 1) ** 2).mean()
    assert variance == pytest.approx(10 ** (-snr_db / 10), SIGMAS * math.sqrt(2 / count))


def test_power_is_measured_for_each_client(emulator):
    with slot_on(emulator, 4, 2) as slot:
        send(emulator, slot.grants[0].ticket, np.int8([2, -4, 0, 2]), 0.25)
        send(emulator, slot.grants[1].ticket, np.float32([0, 0, -3, 1]))
        assert list(slot.close().values()) == [(0.375, 1), (2.5, 9)]
        assert slot.read(0, 4).tolist() == [0.5, -1, -3, 1.5]


def test_a_client_that_does_not_invert_is_heard_through_its_gain(emulator):
    with slot_on(emulator, 2, gain=0.5 - 2j, rotates=True) as slot:
        send(emulator, slot.grants[0].ticket, np.float32([1, 0]))
        slot.close()
        assert slot.read(0, 2).tolist() == [0.5, -2]


@pytest.mark.parametrize(
    ("chunks", "gain"),
    [
        pytest.param([ONES[:6]], 1, id="truncated"),
        pytest.param([ONES, ONES[:2]], 1, id="overlong"),
        pytest.param([ONES[:4], ONES[:4].tobytes()[:-1]], 1, id="part of a sample"),
        pytest.param([ONES[:3], ONES[:5]], 1, id="part of a symbol"),
        pytest.param([ONES[:4], ONES[:4] * np.nan], 1, id="nan"),
        pytest.param([ONES[:4], ONES[:4] * np.inf], 1, id="infinite"),
        pytest.param([ONES * 1e12], 1, id="overflowing samples"),
        pytest.param([ONES], 1e300, id="overflowing gain"),
        pytest.param([ONES], np.nan, id="nan gain"),
    ],
)
def test_a_bad_signal_is_refused_and_leaves_no_trace(emulator, chunks, gain):
    with slot_on(emulator, 8, 2) as slot:
        send(emulator, slot.grants[0].ticket, ONES)
        upload = Upload(emulator, slot.grants[1].ticket, gain=gain).feed(*chunks)
        assert upload.status() == StatusCode.INVALID_ARGUMENT
        assert heard(slot) == [0]
        assert (slot.read(0, 8) == 1).all()


def test_two_attempts_at_once_count_once(emulator):
    with slot_on(emulator, 8) as slot:
        attempts = [Upload(emulator, slot.grants[0].ticket).wait_for_turn() for _ in range(2)]
        statuses = [attempt.feed(ONES).status() for attempt in attempts]
        assert statuses == [StatusCode.OK, StatusCode.ALREADY_EXISTS]
        assert heard(slot) == [0]
        assert (slot.read(0, 8) == 1).all()


def test_closing_ends_an_upload_under_way(emulator):
    with slot_on(emulator, 8) as slot:
        upload = Upload(emulator, slot.grants[0].ticket).wait_for_turn().feed(ONES[:4])
        assert heard(slot) == []
        assert upload.status(finish=False) == StatusCode.FAILED_PRECONDITION
        assert not slot.read(0, 8).any()


@pytest.mark.parametrize(
    "fields",
    [
        {"signal_length": 9},
        {"snr_db": np.nan},
        {"amplitude": 0},
        {"invitations": [pb.Invitation(client=1)] * 2},
        {"invitations": [pb.Invitation(offset=2**64 - 1)]},
    ],
)
def test_a_bad_slot_is_refused(emulator, fields):
    with pytest.raises(EmulatorError) as caught:
        emulator.receiver.open(request(8, **fields))
    assert caught.value.status == StatusCode.INVALID_ARGUMENT


def test_the_default_limits_hold_100m_parameters_and_allocate_nothing_yet(emulator):
    before = psutil.Process(emulator.process.pid).memory_info().rss
    with slot_on(emulator, 402_000_000, 1000):
        assert psutil.Process(emulator.process.pid).memory_info().rss - before < 10**8


def test_limits_are_refused_by_name(strict):
    for length, flag in ((10**7 + 1, "--max-length"), (10**7, "--max-memory-gib")):
        with pytest.raises(EmulatorError, match=flag):
            strict.receiver.open(request(length))
    with slot_on(strict, 8), slot_on(strict, 8), slot_on(strict, 8):  # noqa: SIM117
        with pytest.raises(EmulatorError, match="--max-slots"):
            strict.receiver.open(request(8))
    assert strict.receiver.status() == pb.StatusReply()


def test_uploads_wait_their_turn_and_a_stalled_one_times_out(strict):
    with slot_on(strict, 8, 31) as slot, ThreadPoolExecutor(30) as pool:
        stalled = Upload(strict, slot.grants[30].ticket).wait_for_turn().feed(ONES[:4])
        start = time.monotonic()
        waiting = [pool.submit(send, strict, slot.grants[c].ticket, ONES) for c in range(30)]
        assert waiting[0].result() is None
        assert time.monotonic() - start > 1  # it got its turn only once the other was dropped
        assert stalled.status(finish=False) == StatusCode.DEADLINE_EXCEEDED
        assert [upload.result() for upload in waiting] == [None] * 30
        assert heard(slot) == list(range(30))
        assert (slot.read(0, 8) == 30).all()


def test_only_the_slot_of_a_dead_strategy_expires(strict):
    with slot_on(strict, 8) as renewed:
        abandoned = strict.receiver.call("Open", request(8))
        wait_until(lambda: strict.receiver.status().open_slots == 1)
        with pytest.raises(LostByEmulatorError):
            strict.receiver.call("Close", pb.SlotId(id=abandoned.id))
        assert heard(renewed) == []


def test_it_is_healthy_on_loopback_alone_and_stops_cleanly():
    with serving() as served:
        assert served.target.is_healthy(30)
        listening = psutil.Process(served.process.pid).net_connections()
        assert {one.laddr.ip.removeprefix("::ffff:") for one in listening} == {"127.0.0.1"}
        taken = aircomp("emulator", "--port", served.address.split(":")[1], status=1)
        assert "in use" in taken.stderr
        served.process.send_signal(signal.SIGTERM)
        assert served.process.wait(30) == 0
        assert not served.target.is_healthy(0.2)


def test_small_signals_share_a_call_and_each_has_its_own_verdict(emulator):
    def upload(ticket, samples):
        return transmitter.Upload(ticket, lambda: iter([(samples, 1 + 0j)]))

    levels, values = np.int8([1, -2, 3]), np.float32([0.5, 0.25, -4])
    with slot_on(emulator, 3, 3) as slot:
        uploads = [
            upload(slot.ticket(0), levels),
            upload(slot.ticket(0), levels),
            upload(slot.ticket(1), values[:2]),
            upload("unknown", values),
            upload(slot.ticket(2), values),
        ]
        refusals = transmitter.transmit_small(emulator.target, uploads, 60)
        assert heard(slot) == [0, 2]
        assert np.array_equal(slot.read(0, 3), levels + values)
    assert [refusal and refusal.status.name for refusal in refusals] == [
        None,
        "ALREADY_EXISTS",
        "INVALID_ARGUMENT",
        "PERMISSION_DENIED",
        None,
    ]
