"""Compiling or loading the kernels ahead of their use."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels.slot import SlotSum
from flower_aircomp.codes import Frame, make_code
from flower_aircomp.compression import Window, make_compression
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.scaling.scale import Scale
from flower_aircomp.uplink.sender.sending import Plan, Sending
from flower_aircomp.uplink.sender.update import Update, measure_update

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
    "vq",
    "ldpc:base=3",
    "ldpc:residual=true",
    "ldpc:base=7",
    "analog:power=average",
)


def warm_client(spec: str, clients: int, compression: str = "none") -> Update:
    """Take a tiny update through all that a client does with the code `spec`."""
    code, model = make_code(spec), {"w": np.arange(9, dtype=np.float32)}
    stages = code, make_compression(compression), Window(0)
    update = measure_update(Layout.of(model, ""), model, {"w": -model["w"]}, *stages).update
    plan = Plan(Frame(update.starts[-1], invited=clients), [0.01], None, 1)
    list(Sending(code, update, plan).signal())
    return update


@functools.cache
def warm_round(spec: str, clients: int, compression: str) -> None:
    """The same, and through all that the receiver does."""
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
    from flower_aircomp.uplink.observers.exact_mean import exact_mean

    exact_mean({0: warm_client("analog", 1)}, {0: 1.0})
    _warm_slot("analog", "rayleigh:surface=2", "none", "weakest")
    for compression in COMPRESSIONS.built_in:
        _warm_slot("analog", "awgn", compression)


def _warm_slot(spec: str, channel: str, compression: str, radios: str = "inversion") -> None:
    # A client, which calls `warm_client` alone, has no use for these.
    from flower_aircomp.uplink.receiver.slot import Uplink
    from flower_aircomp.uplink.settings import RoundSettings

    stages = RoundSettings(
        code=spec, channel=channel, compression=compression, transceiver=radios
    ).stages
    update = warm_client(spec, 1, compression)
    uplink, scale = Uplink(stages, 1, [0, 9], {0: 1.0}), Scale([100.0])
    air = SlotSum(uplink.spec)
    Sending(stages.code, update, uplink.plan(0, scale)).into(air)
    uplink.decode(air.read, [0], scale, lambda _: None, {})
    uplink.decode(lambda *span: _as_received(air.read(*span)), [0], scale, lambda _: None, {})


def _as_received(samples: NDArray[Any]) -> NDArray[Any]:
    """Numba compiles apart for read-only arrays, and what gRPC delivers is one."""
    return np.frombuffer(samples.tobytes(), samples.dtype)


if __name__ == "__main__":
    warm_everything()
