"""Plain scaling, which the other two build on: the `bound` alone sets the range."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.scaling.scale import Ranges, Scale
from flower_aircomp.uplink.transmitter.announcement import Announcement
from flower_aircomp.uplink.transmitter.update import Prepared, Sizes

if TYPE_CHECKING:  # a client has no use for the receiver's side
    from flower_aircomp.channels.slot import Power
    from flower_aircomp.uplink.receiver.radio import Radio
    from flower_aircomp.uplink.state import State

Table = NDArray[np.float64]


class Scaling:
    """Sends the largest weighted level as 1: this round's, the last round's, or a fixed one."""

    secret: ClassVar[bool] = False
    """Whether a client tells nothing of its update, and carries nothing over of what it clips."""

    def __init__(self, settings: ClientSettings) -> None:
        self.settings = settings
        self.code = settings.chosen_code
        self.compression = settings.chosen_compression
        self.bound = settings.bound

    # The client's half

    def check_layout(self, layout: Layout) -> None:
        """Refuse tensors that cannot be sent under this scaling."""

    def normalized(self, peaks: Table, levels: Table, starts: Sequence[int]) -> tuple[Table, Table]:
        """Return the peaks and levels that clients report, with a row for each and a column a part.

        Under `normalize=model`, every part has those of the whole update.
        """
        if self.settings.normalize == "tensor" or not starts[-1]:
            return peaks, levels
        peak = level = peaks.max(axis=1, keepdims=True)
        if self.code.unit_rms:
            energy = (levels**2 * np.diff(starts)).sum(axis=1, keepdims=True)
            level = np.sqrt(energy / starts[-1])
        return np.broadcast_to(peak, peaks.shape), np.broadcast_to(level, levels.shape)

    def limited(
        self, prepared: Prepared, sizes: Sizes, announcement: Announcement, client: int
    ) -> tuple[Prepared, Sizes]:
        """The update as it may be sent, and what may be told of it."""
        return prepared, sizes

    # The server's half

    def ranges(self, offers: Offers) -> Ranges:
        """The ranges that hold all these updates."""
        if not offers:
            return Ranges([], [])
        peaks = offers.weight_column * offers.peaks
        levels = offers.weight_column * offers.levels
        return Ranges(peaks.max(axis=0).tolist(), levels.max(axis=0).tolist())

    def scale(
        self, state: "State", layout: Layout, weights: Mapping[int, float], offers: Offers
    ) -> Scale:
        """The scale for the clients that have these weights."""
        ahead = self.scale_ahead(state, layout, weights)
        return ahead or Scale(self.ranges(offers.only(weights)).levels)

    def scale_ahead(
        self, state: "State", layout: Layout, weights: Mapping[int, float]
    ) -> Scale | None:
        """The scale, if it can be fixed without a look at this round's updates."""
        parts = len(sent_starts(self.compression, layout.starts)) - 1
        if not isinstance(self.bound, str):
            heaviest = max(weights.values(), default=0.0)
            return Scale([heaviest * self.bound] * parts, bound=self.bound)
        if self.bound != "previous" or not state.ranges or len(state.ranges.peaks) != parts:
            return None
        if (state.layout or layout).digest != layout.digest or not state.knows(weights):
            return None
        return self.scale_from(state.ranges)

    def scale_from(self, previous: Ranges) -> Scale | None:
        """The scale that follows from the last round's ranges."""
        return Scale(previous.levels, previous.peaks)

    def received(self, scale: Scale, heard: Offers) -> Scale:
        """The scale by which the sum of those heard is decoded."""
        return scale

    def expect_rounds(self, rounds: int) -> None:
        """Learn how many rounds the run has, before the first of them."""

    def check_budget(self, state: "State") -> None:
        """Refuse the round after `state` if it would spend more privacy than is allowed."""

    def noise_seed(self, seed: int, state: "State") -> int:
        """The seed of a slot's noise, from that of its group."""
        return seed

    def power_factor(self, radio: "Radio", layout: Layout) -> float:
        """The factor by which all clients lower their amplitudes."""
        return 1.0

    def charge(
        self, state: "State", radio: "Radio", layout: Layout, powers: Mapping[int, "Power"]
    ) -> None:
        """Add to a round's own state what those heard in a slot have given away."""

    def metrics(self, state: "State") -> dict[str, float]:
        """Return what it adds to the metrics of the round that led to this state."""
        return {}

    @property
    def tells_energy(self) -> bool:
        """Whether the energy that was measured may be shown."""
        return True
