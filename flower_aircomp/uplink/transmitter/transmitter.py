"""A client's part in a round, the same in this process and behind Flower's messages."""

import enum
import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Window
from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.uplink.compressing import compress, sent_starts
from flower_aircomp.uplink.feedback.choice import choose_feedback
from flower_aircomp.uplink.layout import Layout, Tensors, flat_reals
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.transmitter.announcement import Announcement
from flower_aircomp.uplink.transmitter.bypass import check_integers
from flower_aircomp.uplink.transmitter.impaired import ImpairedSending
from flower_aircomp.uplink.transmitter.sending import FrameListener, Plan, Sending, Transmitted
from flower_aircomp.uplink.transmitter.update import FlatReader, Prepared, Sizes, Update, add_energy


class Fate(enum.Enum):
    """What became of a client's update."""

    USED = "the model took it in"
    UNUSED = "the client was silent or failed, or the round was skipped"
    IDLE = "the client's weight was 0, so it took no part"


class Transmitter:
    """What every client of a run does with its update.

    With `reports_norm`, it tells the server the update's norm. `noise` is the variance of the
    receiver's noise, which an impairment may ask for.
    """

    def __init__(
        self, settings: ClientSettings, scaling: Scaling, reports_norm: bool, noise: float
    ) -> None:
        self.settings = settings
        self.code = settings.chosen_code
        self.compression = settings.chosen_compression
        self.impairments = settings.chosen_impairments.at_clients
        self.scaling = scaling
        self.feedback = choose_feedback(settings)
        self.seed = settings.seed
        self.reports_norm = reports_norm
        self.keeps_fresh = settings.diagnostics
        """Whether diagnostics will ask for the update as it was computed."""
        self.noise = noise

    @property
    def carries(self) -> bool:
        """Whether a client holds values from one round to the next."""
        return self.feedback.carries or self.compression.carries

    def download(
        self, model: Tensors, layout: Layout, number: int, client: int
    ) -> dict[str, NDArray[Any]]:
        """The tensors of a model that go over the air, as they reach a client in that round."""
        if not layout.starts[-1]:
            return {}
        sent = np.concatenate([flat_reals(model[name]) for name in layout.names], dtype=float)
        values = self.impairments.apply("download", sent, self.seed, number, client, self.noise)
        arrived = {name: np.empty(model[name].shape, model[name].dtype) for name in layout.names}
        for tensor, part in zip(
            arrived.values(), np.split(values, layout.starts[1:-1]), strict=True
        ):
            flat_reals(tensor)[:] = part
        return arrived

    def prepare(
        self,
        layout: Layout,
        tensors: Tensors,
        bases: Tensors,
        announcement: Announcement,
        client: int = 0,
        weight: float = 1.0,
        carry: Values | None = None,
    ) -> tuple[Prepared, Sizes]:
        """Compress and measure a client's `tensors - bases`, with its `carry`.

        A missing base is zero. Raises `NotFiniteError`.
        """
        self.scaling.check_layout(layout)
        if weight:
            check_integers(layout, tensors, bases)
        return self._prepare(layout, tensors, bases, announcement, client, weight, carry)

    def revise(
        self,
        prepared: Prepared,
        layout: Layout,
        announcement: Announcement,
        client: int,
        weight: float,
        factor: float,
    ) -> tuple[Prepared, Sizes]:
        """Prepare an update again, with its carry times `factor`. The factor 0 drops the carry."""
        assert prepared.fresh
        assert prepared.carried is not None
        parts = np.split(prepared.fresh.values(), layout.starts[1:-1])
        tensors = dict(zip(layout.names, parts, strict=True))
        carry = prepared.carried * factor if factor else None
        return self._prepare(layout, tensors, {}, announcement, client, weight, carry)

    def _prepare(
        self,
        layout: Layout,
        tensors: Tensors,
        bases: Tensors,
        announcement: Announcement,
        client: int,
        weight: float,
        carry: Values | None,
    ) -> tuple[Prepared, Sizes]:
        code = self.code
        as_it_is = self.compression.transparent
        with_energies = self.reports_norm or (code.unit_rms and as_it_is)
        addend = self.feedback.addend(carry, weight)
        whole = FlatReader(layout.names, tensors, bases, addend, with_energies)
        sent = whole
        held_back = taken = None
        if not as_it_is:
            window = Window(
                layout.starts[-1], self.seed, announcement.round, shared=announcement.shared.windows
            )
            values, held_back, taken = compress(
                self.compression, window, whole.read, keep=self.feedback.carries
            )
            sent = self._reader_of_parts(values, layout)
        update = sent.update(code)

        fresh = update if self.keeps_fresh else None
        if carry is not None or (self.keeps_fresh and not as_it_is):
            fresh = FlatReader(layout.names, tensors, bases).update(code)

        own_levels = sent.root_mean_squares() if code.unit_rms else sent.peaks
        peaks, levels = self.scaling.normalized(
            np.array([sent.peaks], float), np.array([own_levels], float), update.starts
        )
        sizes = Sizes(
            peaks=peaks[0].tolist(),
            levels=levels[0].tolist(),
            still=self.feedback.still(whole),
            held_back=_mean_square(held_back),
            marks=whole.marks(),
            norm=whole.norm() if self.reports_norm else None,
            fresh_peak=max(whole.fresh_peaks, default=0.0),
            sent_norm=sent.norm() if self.reports_norm else None,
            has_carry=carry is not None,
        )
        prepared = Prepared(update, carry, held_back, taken, fresh, announcement.shared)
        return self.scaling.limited(prepared, sizes, announcement, client)

    def _reader_of_parts(self, compressed: Values, layout: Layout) -> FlatReader:
        cuts = sent_starts(self.compression, layout.starts)
        parts = {
            f"{start} to {end}, once compressed,": compressed[start:end]
            for start, end in itertools.pairwise(cuts)
        }
        return FlatReader(
            list(parts), parts, {}, with_energies=self.code.unit_rms or self.reports_norm
        )

    def sending(self, update: Update, plan: Plan, watch: FrameListener | None = None) -> Sending:
        """An update on its way to the antenna."""
        if not self.impairments.has("transmit"):
            return Sending(self.code, update, plan, watch)

        def impair(symbols: NDArray[Any]) -> NDArray[Any]:
            where = plan.frame.round, plan.frame.senders[0]
            return self.impairments.apply("transmit", symbols, self.seed, *where, self.noise)

        return ImpairedSending(self.code, update, plan, watch, impair)

    def transmission(self, prepared: Prepared, plan: Plan, clipped: int) -> Transmitted:
        """What the receiver is told of a transmission in which so many values were clipped."""
        if self.scaling.secret:
            return Transmitted(clipped=0, slope=None)
        slope = self.feedback.slope(prepared, plan) if self.keeps_fresh else None
        return Transmitted(clipped, slope)

    def carry_after(
        self, prepared: Prepared, layout: Layout, number: int, fate: Fate, plan: Plan | None
    ) -> Values | None:
        """What the client holds after the round of this number. `plan` is how it sent, if known."""
        if fate is Fate.IDLE:
            return prepared.carried
        lost = None
        if fate is Fate.UNUSED:
            lost = self.feedback.of_unused(prepared)
        elif plan:
            plan = replace(plan, limits=None) if self.scaling.secret else plan
            window = Window(layout.starts[-1], self.seed, number, shared=prepared.shared.windows)
            lost = self.feedback.of_used(prepared, plan, window)
        if lost is None or prepared.held_back is None:
            return prepared.held_back if lost is None else lost
        return lost + prepared.held_back


def _mean_square(values: Values | None) -> float:
    return 0.0 if values is None else add_energy(values, 0.0) / max(values.size, 1)
