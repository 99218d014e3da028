"""Differential privacy from the channel's noise. docs/privacy.md has the analysis."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import normal, stream_key
from flower_aircomp.codes.frame import Frame
from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.config.privacy import Gaussian
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.scaling.scale import Scale
from flower_aircomp.uplink.transmitter.announcement import Announcement
from flower_aircomp.uplink.transmitter.update import Prepared, Sizes

if TYPE_CHECKING:  # a client has no use for the receiver's side
    from flower_aircomp.channels.slot import Power
    from flower_aircomp.uplink.receiver.radio import Radio
    from flower_aircomp.uplink.state import State

AROUND_THE_NOISE = (
    "would bypass the channel, so that privacy would not cover it. Leave it out of the updates, or "
    "out of bypass. In place of BatchNorm, use GroupNorm"
)
_ROUNDING_MARGIN = 1 + 1e-6


class Private(Scaling):
    """The range follows from the clip alone, and the server counts what each client has spent."""

    secret = True

    def __init__(self, settings: ClientSettings, mechanism: Gaussian) -> None:
        super().__init__(settings)
        self.mechanism = mechanism
        self.diagnostics = settings.diagnostics
        """They are outside the claim of privacy, so they may see what would give a norm away."""

    # The client's half

    def check_layout(self, layout: Layout) -> None:
        for name in layout.bypassed:
            if np.dtype(layout.dtypes[name]).kind in "fc":
                raise SettingError(f"The array '{name}' {AROUND_THE_NOISE}.")

    def limited(
        self, prepared: Prepared, sizes: Sizes, announcement: Announcement, client: int
    ) -> tuple[Prepared, Sizes]:
        norm = prepared.update.norm() * _ROUNDING_MARGIN
        if norm > self.mechanism.clip:
            factor = self.mechanism.clip / norm
            taken = None if prepared.taken is None else prepared.taken * factor
            prepared = replace(prepared, update=prepared.update.times(factor), taken=taken)
        if self.mechanism.client_noise:
            prepared = self._with_noise(prepared, announcement, client)
        nothing = [0.0] * len(sizes.peaks)
        revealed = Sizes(
            peaks=nothing,
            levels=nothing,
            still=[],
            held_back=0.0,
            marks=[0] * len(sizes.marks),
            fresh_peak=sizes.fresh_peak if self.diagnostics else 0.0,
            has_carry=sizes.has_carry,
        )
        return prepared, revealed

    def _with_noise(self, prepared: Prepared, announcement: Announcement, client: int) -> Prepared:
        """What is `taken` stays without it, so that no carry holds noise."""
        update = prepared.update
        key = stream_key(announcement.noise_seed, "client noise", announcement.round, client)
        noise = normal(key, 0, update.starts[-1], self.mechanism.client_noise * self.mechanism.clip)
        taken = prepared.taken
        if taken is None and self.compression.transparent:
            taken = update.values()
        return replace(prepared, update=update.plus(noise), taken=taken)

    # The server's half

    def scale_ahead(
        self, state: "State", layout: Layout, weights: Mapping[int, float]
    ) -> Scale | None:
        if not isinstance(self.bound, str):
            return super().scale_ahead(state, layout, weights)
        parts = len(sent_starts(self.compression, layout.starts)) - 1
        heaviest = max(weights.values(), default=0.0)
        return Scale([heaviest * self._level(layout)] * parts)

    def expect_rounds(self, rounds: int) -> None:
        self.mechanism = self.mechanism.over(rounds)

    def check_budget(self, state: "State") -> None:
        mechanism = self.mechanism
        if not mechanism.epsilon:
            return
        a_round = mechanism.least_multiplier**-2
        mechanism.over(state.round + 1)
        worst = max(state.privacy_loss.values(), default=0.0)
        if not mechanism.spent(worst + a_round) <= mechanism.epsilon:
            raise SettingError(
                f"privacy={mechanism} has spent an epsilon of {mechanism.spent(worst):.4g}, and a "
                "further round could exceed its budget. So that round is refused."
            )

    def noise_seed(self, seed: int, state: "State") -> int:
        # Two rounds with the same noise would give the exact difference of their sums away.
        return int(stream_key(seed, "restart", state.restarts)) if state.restarts else seed

    def power_factor(self, radio: "Radio", layout: Layout) -> float:
        selected_weights = radio.selected_weights.values()
        missing = self.mechanism.least_multiplier**2 - self._of_clients(
            selected_weights, max(selected_weights, default=1)
        )
        if missing <= 0:
            return 1.0
        most_snr_db = 20 * math.log10(self._multiplier(layout, 0) / math.sqrt(missing))
        return 10 ** (min(most_snr_db - radio.best_snr_db, 0) / 20)

    def charge(
        self, state: "State", radio: "Radio", layout: Layout, powers: Mapping[int, "Power"]
    ) -> None:
        heaviest = max(radio.selected_weights.values(), default=1.0)
        of_channel = self._multiplier(layout, radio.best_snr_db)
        of_clients = self._of_clients([radio.weights[client] for client in powers], heaviest)
        multiplier = math.hypot(of_channel, math.sqrt(of_clients))
        is_impaired = self.settings.chosen_impairments.has("transmit")
        for client in powers:
            share = radio.weights[client] / heaviest * max(radio.loudest(client), 1)
            inverse = share / multiplier if multiplier else math.inf
            # Outside the analysis, and so unknown for good.
            if is_impaired:
                inverse = math.nan
            state.privacy_loss[client] = state.privacy_loss.get(client, 0.0) + inverse**2

    def _of_clients(self, weights: Iterable[float], heaviest: float) -> float:
        """The square of the heaviest client's multiplier from these clients' own noise."""
        return self.mechanism.client_noise**2 * sum((weight / heaviest) ** 2 for weight in weights)

    def metrics(self, state: "State") -> dict[str, float]:
        if any(map(math.isnan, state.privacy_loss.values())):
            return {}
        worst = max(state.privacy_loss.values(), default=0.0)
        return {"aircomp-epsilon": self.mechanism.spent(worst)}

    @property
    def tells_energy(self) -> bool:
        return self.diagnostics

    def _level(self, layout: Layout) -> float:
        """The value that the heaviest client sends as 1."""
        if not isinstance(self.bound, str):
            return self.bound
        count = max(sent_starts(self.compression, layout.starts)[-1], 1)
        widening = math.sqrt(1 + count * self.mechanism.client_noise**2)
        return self.mechanism.clip / math.sqrt(count) * widening

    def _multiplier(self, layout: Layout, snr_db: float) -> float:
        """The heaviest client's: the noise's deviation on the sum, over its weighted clip."""
        variance = self.code.channel_mse(Frame(1, snr_db=snr_db)) or 0
        return self._level(layout) * math.sqrt(variance) / self.mechanism.clip
