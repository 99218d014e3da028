"""One slot on the emulator, as the strategy uses it: invitations, orders, and the decoded sum."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flwr.app import Array
from numpy.typing import NDArray

from flower_aircomp.channels.models import make_channel
from flower_aircomp.codes import Frame, make_code
from flower_aircomp.codes.frame import Sums
from flower_aircomp.codes.framing import bands, decode_bands
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.receiver import Receiver
from flower_aircomp.plugin.layout import Layout, flat_view, pieces, update_frames
from flower_aircomp.plugin.messages import Order
from flower_aircomp.plugin.ranges import Scale
from flower_aircomp.plugin.replies import Member
from flower_aircomp.plugin.settings import AirSettings

DECODING_THREADS = min(4, os.cpu_count() or 1)
_VIEWED_SAMPLES = 20_000


@dataclass(frozen=True)
class View:
    """Some received samples, for the report's histogram."""

    samples: Sums
    on_lattice: bool
    """Whether the axis is one whose integers are the lattice's points."""


@dataclass(frozen=True)
class Decoded:
    """The model plus the mean update, in the tensors that went over the air."""

    arrays: dict[str, Array]
    diagnostics: dict[str, float]
    view: View


class Uplink:
    """A slot for `members`, in the order of their keys."""

    def __init__(
        self,
        receiver: Receiver,
        settings: AirSettings,
        server_round: int,
        layout: Layout,
        members: Sequence[Member],
    ) -> None:
        self._target, self._settings, self._layout = receiver.target, settings, layout
        self.members = members
        self._code = code = make_code(settings.code)
        code.check_clients(len(members))
        channel = make_channel(settings.channel)
        self.signal_length = code.uses(layout.size)
        band = channel.band(self.signal_length)
        self.length = band * code.band_count(len(members))
        self._offsets = {
            member.key: index * band if code.separate else 0 for index, member in enumerate(members)
        }
        self._whole = Frame(
            layout.size,
            invited=len(members),
            snr_db=channel.effective_snr_db(settings.snr_db),
            seed=settings.seed,
            round=server_round,
        )
        self.slot = receiver.open(
            pb.OpenRequest(
                length=self.length,
                signal_length=self.signal_length,
                channel=settings.channel,
                snr_db=settings.snr_db,
                seed=settings.seed,
                round=server_round,
                ideal=settings.diagnostics,
                invitations=[pb.Invitation(client=k, offset=o) for k, o in self._offsets.items()],
            )
        )
        self.speakers = [member for member in members if self.slot.grants[member.key].ticket]
        """The members whose gain lets them transmit."""

    def order(self, member: Member, scale: Scale) -> Order:
        """What a speaker needs in order to transmit."""
        grant = self.slot.grants[member.key]
        return Order(
            round=self._whole.round,
            seed=self._whole.seed,
            code=self._settings.code,
            snr_db=self._whole.snr_db,
            invited=self._whole.invited,
            key=member.key,
            weight=member.weight,
            gains=scale.gains(member.weight),
            limits=scale.limits(member.weight),
            emulator=self._target.address,
            tls=self._target.tls,
            ticket=grant.ticket,
            estimate=(grant.estimate.real, grant.estimate.imaginary),
            amplitude=self.slot.amplitude,
            timeout=self._settings.transmit_timeout,
        )

    def _read(self, band: Frame, ideal: bool = False) -> NDArray[np.float32]:
        start = self._offsets[band.senders[0]] + self._code.uses(band.start)
        return self.slot.read(start, self._code.uses(band.count), ideal)

    def decode(self, heard: Sequence[Member], scale: Scale) -> Decoded:
        """Fetch and decode the closed slot frame by frame; the whole sum is never held here."""
        code, layout = self._code, self._layout
        total = sum(member.weight for member in heard)
        old = [flat_view(layout.model[name]) for name in layout.names]
        new = [np.empty_like(values) for values in old]

        def decode_frame(frame: Frame) -> tuple[int, float]:
            sums, ideal = decode_bands(code, frame, self._read), None
            if self._settings.diagnostics:
                quiet = replace(frame, snr_db=np.inf)
                ideal = decode_bands(code, quiet, lambda band: self._read(band, ideal=True))
            squares = 0.0
            for index, in_tensor, in_frame in pieces(layout.starts, frame):
                unit = scale.units[index] / total
                step = code.rescale(sums[in_frame], unit)
                with np.errstate(over="ignore"):
                    np.add(old[index][in_tensor], step, out=new[index][in_tensor])
                if ideal is not None:
                    squares += float(np.square(step - code.rescale(ideal[in_frame], unit)).sum())
            return 0 if ideal is None else int(code.wrong(sums, ideal).sum()), squares

        parts = update_frames(code, replace(self._whole, senders=[m.key for m in heard]))
        with ThreadPoolExecutor(DECODING_THREADS) as pool:
            measured = list(pool.map(decode_frame, parts))
        diagnostics = {}
        if self._settings.diagnostics and parts:
            diagnostics["aircomp-mse"] = sum(squares for _, squares in measured) / layout.size
            if code.exact:
                errors = sum(wrong for wrong, _ in measured)
                diagnostics["aircomp-error-rate"] = errors / layout.size
        return Decoded(_to_arrays(layout, new), diagnostics, self._view(parts))

    def _view(self, parts: list[Frame]) -> View:
        if not parts:
            return View(np.empty(0), False)
        code, band = self._code, bands(self._code, parts[len(parts) // 2])[0]
        blocks = max(1, _VIEWED_SAMPLES // code.uses(code.block))
        band = replace(band, count=min(band.count, blocks * code.block))
        samples = self._read(band)
        positions = code.lattice_view(samples, band)
        return View(samples.astype(float), False) if positions is None else View(positions, True)


def _to_arrays(layout: Layout, flat: list[NDArray[Any]]) -> dict[str, Array]:
    """Serialize the tensors, freeing each as it is done."""
    return {name: Array(flat.pop(0).reshape(layout.model[name].shape)) for name in layout.names}
