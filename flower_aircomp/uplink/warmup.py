"""Compiling or loading the kernels ahead of their use."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes import Frame
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.transmitter.announcement import Announcement
from flower_aircomp.uplink.transmitter.sending import Plan, Sending
from flower_aircomp.uplink.transmitter.transmitter import Transmitter

_MODEL = {"w": np.arange(9, dtype=np.float32)}
# Between them, these reach every kernel with every type of argument.
_EVERY_KIND = (
    "balanced",
    "balanced:digits=3",
    "balanced:base=255",
    "balanced:digits=8",
    "balanced:base=257,digits=1",
    "balanced:base=257",
    "nested",
    "nested:levels=4097",
    "nested:shaping=d4",
    "trellis",
    "onoff",
    "reed",
    "vq",
    "ldpc:base=3",
    "ldpc:residual=true",
    "ldpc:base=7",
    "analog:power=average",
)


def warm_client(spec: str, clients: int, compression_spec: str = "none") -> None:
    """Take a tiny update through all that a client does with the code `spec`."""
    settings = ClientSettings(code=spec, compression=compression_spec)
    code = settings.chosen_code
    transmitter = Transmitter(settings, Scaling(settings), reports_norm=False, noise=0.0)
    prepared, _ = transmitter.prepare(
        Layout.of(_MODEL, ""), _MODEL, {"w": -_MODEL["w"]}, Announcement()
    )
    plan = Plan(Frame(prepared.update.starts[-1], invited=clients), [0.01], None, 1)
    list(Sending(code, prepared.update, plan).signal())


@functools.cache
def warm_round(spec: str, clients: int, compression: str) -> None:
    """Take a tiny update through all that a client and the receiver do."""
    warm_client(spec, clients, compression)
    _warm_slot(spec, "awgn", compression)


def warm_everything() -> None:
    """Fill the cache on disk, for an installation that will be read-only."""
    for spec in _EVERY_KIND:
        for channel in (
            "awgn",
            "awgn:phase-error-deg=1",
            "rician:subcarriers=2,antennas=2,csi-error=1e-3",
        ):
            _warm_slot(spec, channel, "none")
    _warm_slot("analog", "rayleigh", "none")
    _warm_slot("analog", "rayleigh:surface=2", "none", transceiver="weakest")
    _warm_slot("balanced", "rayleigh:antennas=2", "none", transceiver="mmse:integers=true")
    for compression in COMPRESSIONS.built_in:
        _warm_slot("analog", "awgn", compression)
    _warm_slot("balanced:digits=1,rounding=nearest", "awgn", "rotate", difference_coding=True)


def _warm_slot(spec: str, channel: str, compression: str, **more: Any) -> None:
    # A client, which calls `warm_client` alone, has no use for these.
    from flower_aircomp.config.round_settings import RoundSettings
    from flower_aircomp.uplink.local.clients import LocalClients
    from flower_aircomp.uplink.local.gathering import gather
    from flower_aircomp.uplink.local.medium import Memory, MemorySum
    from flower_aircomp.uplink.observers.diagnostics import diagnostics, error_sums
    from flower_aircomp.uplink.parts import Uplink
    from flower_aircomp.uplink.round import play_round
    from flower_aircomp.uplink.state import State

    class ReadOnlySum(MemorySum):
        """Numba compiles apart for read-only arrays, and what gRPC delivers is one."""

        def read(self, start: int, count: int, ideal: bool = False) -> NDArray[Any]:
            return np.frombuffer(super().read(start, count, ideal).tobytes(), np.float32)

    class ReadOnlyMemory(Memory):
        def open(self, spec: Any) -> MemorySum:
            return ReadOnlySum(spec)

    settings = RoundSettings(
        code=spec, channel=channel, compression=compression, diagnostics=True, **more
    )
    uplink = Uplink(settings)
    layout = Layout.of(_MODEL, "")
    one_by_one = LocalClients(uplink.transmitter, layout, {}, Announcement(), {})
    one_by_one.add(0, 1.0, _MODEL)
    at_once, _ = gather(uplink.transmitter, layout, {}, Announcement(), {}, [(0, 1.0, _MODEL)])
    for clients, medium in ((one_by_one, ReadOnlyMemory()), (at_once, Memory())):
        play_round(uplink, State(), clients, medium, diagnostics(settings, clients.exact_mean))
    error_sums(np.ones(1), np.ones(1, np.float32))  # the emulator gives an exact mean in float32


if __name__ == "__main__":
    warm_everything()
