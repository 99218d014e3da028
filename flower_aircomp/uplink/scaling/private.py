"""Differential privacy from the channel's noise. docs/privacy.md has the analysis."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import normal, stream_key
from flower_aircomp.base.specs import Named, Real, build
from flower_aircomp.codes.frame import Frame
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.scaling.scale import Scale
from flower_aircomp.uplink.sender.turn import Turn
from flower_aircomp.uplink.sender.update import Prepared, Sizes

if TYPE_CHECKING:  # a client has no use for the receiver's side
    from flower_aircomp.channels.slot import Power
    from flower_aircomp.uplink.receiver.radio import Radio
    from flower_aircomp.uplink.receiver.slot import Slot
    from flower_aircomp.uplink.state import State

NO_PRIVACY = "none"
AROUND_THE_NOISE = (
    "would bypass the channel, so that privacy would not cover it. Leave it out of the updates, or "
    "out of bypass. In place of BatchNorm, use GroupNorm"
)
_MEASURED = ("aircomp-power", "aircomp-peak-power", "aircomp-energy", "aircomp-joules")
_ROUNDING_MARGIN = 1 + 1e-6


class Gaussian(Named):
    """Clients clip their L2 norm to `clip`, and keep the noise at least `multiplier` times that.

    Each also adds noise to each value, with a deviation of `client-noise` times the clip.
    """

    name = "gaussian"

    clip: Real = Field(1.0, gt=0, le=1e30)
    delta: Real = Field(1e-5, gt=0, lt=1)
    multiplier: Real = Field(0.0, ge=0, le=1e6)
    client_noise: Real = Field(0.0, ge=0, le=1e6)

    def epsilon(self, squares: float) -> float:
        """After rounds whose multipliers z have this sum of 1/z^2.

        >>> round(Gaussian().epsilon(1), 4)
        4.3772
        """
        from scipy.optimize import brentq
        from scipy.special import log_ndtr, ndtr

        def excess(shift: float) -> float:
            """For epsilon = mu^2 / 2 + mu * shift."""
            second = min(squares / 2 + mu * shift + log_ndtr(-shift - mu), 0)
            return float(ndtr(-shift) - math.exp(second) - self.delta)

        mu = math.sqrt(squares)
        if mu in (0, math.inf):
            return mu
        low = max(-mu / 2, -40)
        if excess(low) <= 0:
            return max(squares / 2 + mu * low, 0.0)
        return float(squares / 2 + mu * brentq(excess, low, 40))


class _NoPrivacy(Named):
    """No clip, and no claim."""

    name = NO_PRIVACY


PRIVACY: dict[str, type[Named]] = {kind.name: kind for kind in (_NoPrivacy, Gaussian)}


def make_privacy(spec: str) -> Named:
    """Build what `spec` names."""
    return build("privacy", spec, PRIVACY)


@dataclass(frozen=True)
class Private(Scaling):
    """The range follows from the clip alone, and the server counts what each client has spent."""

    mechanism: Gaussian
    diagnostics: bool
    """They are outside the claim of privacy, so they may see what would give a norm away."""

    secret = True

    # The client's half

    def check_layout(self, layout: Layout) -> None:
        for name in layout.bypassed:
            if np.dtype(layout.dtypes[name]).kind in "fc":
                raise SettingError(f"The array '{name}' {AROUND_THE_NOISE}.")

    def limited(
        self, prepared: Prepared, sizes: Sizes, turn: Turn, client: int
    ) -> tuple[Prepared, Sizes]:
        norm = prepared.update.norm() * _ROUNDING_MARGIN
        if norm > self.mechanism.clip:
            factor = self.mechanism.clip / norm
            taken = None if prepared.taken is None else prepared.taken * factor
            prepared = replace(prepared, update=prepared.update.times(factor), taken=taken)
        if self.mechanism.client_noise:
            prepared = self._with_noise(prepared, turn, client)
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

    def _with_noise(self, prepared: Prepared, turn: Turn, client: int) -> Prepared:
        """What is `taken` stays without it, so that no carry holds noise."""
        update = prepared.update
        key = stream_key(turn.noise_seed, "client noise", turn.round, client)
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

    def noise_seed(self, seed: int, state: "State") -> int:
        # Two rounds with the same noise would give the exact difference of their sums away.
        return int(stream_key(seed, "restart", state.restarts)) if state.restarts else seed

    def power_factor(self, radio: "Radio", layout: Layout) -> float:
        speaking = radio.speaking.values()
        missing = self.mechanism.multiplier**2 - self._of_clients(
            speaking, max(speaking, default=1)
        )
        if missing <= 0:
            return 1.0
        most_snr_db = 20 * math.log10(self._multiplier(layout, 0) / math.sqrt(missing))
        return 10 ** (min(most_snr_db - radio.best_snr_db, 0) / 20)

    def charge(self, state: "State", slot: "Slot", powers: Mapping[int, "Power"]) -> None:
        heaviest = max(slot.radio.speaking.values(), default=1.0)
        of_channel = self._multiplier(slot.layout, slot.radio.best_snr_db)
        of_clients = self._of_clients([slot.weights[client] for client in powers], heaviest)
        multiplier = math.hypot(of_channel, math.sqrt(of_clients))
        is_impaired = slot.settings.stages.impairments.has("transmit")
        for client in powers:
            share = slot.weights[client] / heaviest * max(slot.radio.loudest(client), 1)
            inverse = share / multiplier if multiplier else math.inf
            # Outside the analysis, and so unknown for good.
            if is_impaired:
                inverse = math.nan
            state.privacy_loss[client] = state.privacy_loss.get(client, 0.0) + inverse**2

    def _of_clients(self, weights: Iterable[float], heaviest: float) -> float:
        """The square of the heaviest client's multiplier from these clients' own noise."""
        return self.mechanism.client_noise**2 * sum((weight / heaviest) ** 2 for weight in weights)

    def reported(self, metrics: dict[str, float], state: "State") -> dict[str, float]:
        hidden = ("aircomp-clipped",) if self.tells_energy else ("aircomp-clipped", *_MEASURED)
        shown = {name: value for name, value in metrics.items() if name not in hidden}
        if any(map(math.isnan, state.privacy_loss.values())):
            return shown
        worst = max(state.privacy_loss.values(), default=0.0)
        return shown | {"aircomp-epsilon": self.mechanism.epsilon(worst)}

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
