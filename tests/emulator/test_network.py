import contextlib
import socket
import threading
import time

import numpy as np

from flower_aircomp.emulator import transmitter
from flower_aircomp.emulator.connection import Target
from flower_aircomp.emulator.transmitter import transmit
from tests.emulator.calls import heard, slot_on
from tests.support import aircomp, serving


def relay(source, sink, bytes_a_second):
    with contextlib.suppress(OSError):
        while data := source.recv(8192):
            time.sleep(len(data) / bytes_a_second)
            sink.sendall(data)


def test_a_slow_but_steady_upload_is_no_stall(monkeypatch):
    monkeypatch.setattr(transmitter, "open_stage", lambda _: None)  # as on another machine
    signal = np.ones(600_000, np.int8)  # it takes half as long again as a stall may
    with serving("--stall-seconds", 2) as served, socket.create_server(("127.0.0.1", 0)) as door:

        def throttle():
            with (
                door.accept()[0] as near,
                socket.create_connection(served.address.split(":")) as far,
            ):
                threading.Thread(target=relay, args=[far, near, 1e9], daemon=True).start()
                relay(near, far, 200_000)

        threading.Thread(target=throttle, daemon=True).start()
        with slot_on(served, signal.size) as slot:
            target = Target(f"127.0.0.1:{door.getsockname()[1]}")
            transmit(target, slot.grants[0].ticket, lambda: iter([(signal, 1 + 0j)]), 60)
            assert heard(slot) == [0]


def test_a_port_that_is_busy_at_one_of_the_hosts_addresses_is_refused(emulator):
    port = emulator.address.rpartition(":")[2]
    assert "in use" in aircomp("emulator", "--host", "localhost", "--port", port, status=1).stderr
