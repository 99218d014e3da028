import contextlib

import numpy as np
import pytest
from grpc import StatusCode

from flower_aircomp.base.processes.children import free_ports
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.connection import EmulatorError, Target
from flower_aircomp.emulator.receiver import Receiver
from flower_aircomp.emulator.transmitter import TicketUsedError
from tests.emulator.calls import heard, request, send, slot_on
from tests.support import aircomp, rounds_of, serving, sets, write_certificate

TOKEN = "0123456789-not-to-be-seen"
ONES = np.ones(4, np.float32)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return write_certificate(tmp_path_factory.mktemp("tls"), "emulator")


@pytest.fixture(scope="module")
def secure(certificate):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AIRCOMP_ROOT_CERTIFICATES", str(certificate[0]))
        flags = ("--ssl-certfile", certificate[0], "--ssl-keyfile", certificate[1])
        with serving(*flags, token=TOKEN, tls=True) as served:
            patch.undo()
            yield served


@pytest.fixture
def trusting(certificate, monkeypatch):
    monkeypatch.setenv("AIRCOMP_ROOT_CERTIFICATES", str(certificate[0]))


@pytest.mark.slow
def test_a_run_over_tls_leaves_the_token_nowhere(secure, trusting, numpy_app, tmp_path):
    env = {"AIRCOMP_TOKEN": TOKEN, "AIRCOMP_EMULATOR": secure.address}
    done = aircomp("run", numpy_app, *sets(num_server_rounds=2), "--out", tmp_path / "run", env=env)
    assert [row["aircomp-heard"] for row in rounds_of(tmp_path / "run")] == [4, 4]
    assert not (tmp_path / "run/logs/emulator.log").exists()
    files = [file.read_bytes() for file in (tmp_path / "run").rglob("*") if file.is_file()]
    assert not any(TOKEN.encode() in data for data in [*files, done.stdout.encode()])


@pytest.mark.parametrize("token", ["", "wrong"])
def test_every_call_of_a_strategy_needs_the_token(secure, trusting, token):
    opened = secure.receiver.call("Open", request(4))
    slot = pb.SlotId(id=opened.id)
    calls = {"Open": request(4), "Fetch": pb.FetchRequest(id=opened.id), "Status": pb.Empty()}
    with contextlib.closing(Receiver(secure.target, token, 1)) as stranger:
        for method, message in (calls | dict.fromkeys(["Close", "Renew", "Release"], slot)).items():
            with pytest.raises(EmulatorError, match="AIRCOMP_TOKEN") as caught:
                stranger.call(method, message)
            assert caught.value.status == StatusCode.UNAUTHENTICATED
    secure.receiver.call("Release", slot)


def test_a_ticket_is_for_one_use_and_opens_nothing_else(secure, trusting):
    with slot_on(secure, 4) as slot, slot_on(secure, 4) as other_run:
        ticket = slot.grants[0].ticket
        send(secure, ticket, ONES)
        with pytest.raises(TicketUsedError):
            send(secure, ticket, ONES)
        with pytest.raises(EmulatorError, match="no open slot"):
            send(secure, ticket[::-1], ONES)
        with pytest.raises(EmulatorError, match="no such slot"):
            secure.receiver.call("Close", pb.SlotId(id=ticket))
        assert (heard(slot), heard(other_run)) == ([0], [])
        assert (slot.read(0, 4) == 1).all()


def test_an_untrusted_certificate_and_plain_text_are_refused(secure, tmp_path, monkeypatch):
    monkeypatch.setenv("AIRCOMP_ROOT_CERTIFICATES", str(write_certificate(tmp_path, "other")[0]))
    for tls, cause in ((True, "TLS with the emulator"), (False, "If it serves TLS")):
        receiver = Receiver(Target(secure.address, tls), TOKEN, 0)
        with contextlib.closing(receiver), pytest.raises(EmulatorError, match=cause):
            receiver.status()


def test_a_certificate_for_another_host_name_is_named_as_the_cause(secure, trusting):
    address = secure.address.replace("127.0.0.1", "localhost")
    receiver = Receiver(Target(address, tls=True), TOKEN, 0)
    with contextlib.closing(receiver), pytest.raises(EmulatorError, match="not for 'localhost'"):
        receiver.status()


def test_it_refuses_to_listen_beyond_loopback_unprotected(certificate):
    wide = ("emulator", "--host", "0.0.0.0", "--port", 0)
    assert "needs a token" in aircomp(*wide, "--insecure", status=2).stderr
    assert "needs TLS" in aircomp(*wide, status=2, env={"AIRCOMP_TOKEN": TOKEN}).stderr
    swapped = ("--ssl-certfile", certificate[1], "--ssl-keyfile", certificate[0])
    assert "not a PEM certificate" in aircomp("emulator", *swapped, status=2).stderr


def test_a_proxy_variable_does_not_divert_loopback(emulator, monkeypatch):
    for name in ("grpc_proxy", "http_proxy", "https_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_ports(1)[0]}")
    monkeypatch.delenv("no_proxy", raising=False)
    assert emulator.target.is_healthy(10)
