"""Truncated channel inversion."""

import functools
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Real
from flower_aircomp.base.text.digests import stamp
from flower_aircomp.channels.channel import Channel, Gains, draw_links
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights, combined

_DEFAULT_THRESHOLD = 0.1
_NO_FADING = (
    "These gains do not change, but inversion has its threshold for fading. That costs 10 dB, and "
    "silences any client under it for good. Set a threshold, or use transceiver=weakest."
)


class Inversion(Transceiver):
    """Clients, or single subcarriers, under the `threshold` stay silent; the rest arrive alike.

    That amplitude follows from the power limit and the channel's statistics alone.

    >>> design = Inversion(threshold=0.25).design(np.array([[[2]], [[0.4]]]), np.ones(2), 0.1)
    >>> design.precoders.real.tolist(), design.amplitude
    ([[0.25], [0.0]], 0.5)
    """

    name = "inversion"
    advice_if_silent = "Lower its threshold."

    threshold: Annotated[Real, Field(gt=0, le=100)] | None = None
    power: Literal["peak", "average"] = "peak"
    truncate: Literal["client", "subcarrier"] = "client"

    _levels: tuple[float, float] | None = PrivateAttr(None)

    @property
    def equalizes(self) -> bool:
        return self.truncate == "client"

    @property
    def takes_draws(self) -> bool:
        return type(self) is Inversion

    @property
    def acts_as_awgn(self) -> bool:
        return self.equalizes

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    @property
    def levels(self) -> tuple[float, float]:
        """The least power gain that is heard, and the power with which signals arrive."""
        return self._levels or (self.threshold or _DEFAULT_THRESHOLD,) * 2

    @property
    def fixed_amplitude(self) -> float:
        return math.sqrt(self.levels[1])

    def for_channel(self, channel: Channel) -> Self:
        own, (_, subcarriers, antennas) = (
            super().for_channel(channel),
            draw_links(channel, 0, 1, [])[0].shape,
        )
        cutoff = own.threshold or channel.floor or own._usual_threshold(subcarriers)  # noqa: SLF001
        if not own.peak_limited and antennas > 1:
            raise SettingError(
                "power=average needs the gains' statistics, and a combiner changes those. With "
                "several antennas, use power=peak, or transceiver=weakest."
            )
        own._levels = cutoff, own._arriving(channel, cutoff)  # noqa: SLF001
        return own

    def _usual_threshold(self, subcarriers: int) -> float:
        """A harmonic mean of n Rayleigh powers is near 1 / ln(n). This keeps about nine in ten."""
        return 1 / (1 / _DEFAULT_THRESHOLD + self.equalizes * math.log(subcarriers))

    def _arriving(self, channel: Channel, cutoff: float) -> float:
        if self.peak_limited:
            return cutoff
        return _average_limit(channel, cutoff, self.equalizes, tuple(map(stamp, channel.files)))

    def advice_if_still(self, channel: Channel) -> str:
        return _NO_FADING if channel.perfect and not (self.threshold or channel.floor) else ""

    def warnings_on(self, channel: Channel, seed: int, clients: int) -> list[str]:
        if self.threshold:
            return []
        if not (channel.files and channel.floor):
            advice = self.advice_if_still(channel)
            if not (advice and channel.has_every_round):
                return []
            first, second = (channel.link(seed, number, 0).gain for number in (1, 2))
            return [advice] if np.array_equal(first, second) else []
        gains = filter(None, (channel.mean_gain(seed, client) for client in range(clients)))
        usual = self._usual_threshold(draw_links(channel, 0, 1, [])[0].shape[1])
        better = float(f"{usual * min(gains, default=0):.3g}")
        ratio = better and self._arriving(channel, better) / self.levels[1]
        if ratio <= 10**0.6:
            return []
        return [
            f"The file's one deepest fade sets every round's SNR, which costs "
            f"{10 * math.log10(ratio):.1f} dB. To silence deep fades, set "
            f"transceiver={self.model_copy(update={'threshold': better})}."
        ]

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        combiner, amplitude = max_min_combiner(estimates), self.fixed_amplitude
        gains = combined(estimates, combiner)
        powers = harmonic_power(gains)[..., None] if self.equalizes else np.abs(gains) ** 2
        return Design(inverted(gains, amplitude, powers >= self.levels[0]), combiner, amplitude)


def harmonic_power(gains: Gains) -> NDArray[np.float64]:
    """Each client's harmonic mean of |g|^2: the power that it arrives with if it inverts all."""
    if gains.shape[-1] == 1:
        return np.abs(gains[..., 0]) ** 2
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (np.abs(gains) ** -2.0).mean(axis=-1))


def inverted(gains: Gains, amplitude: Any, heard: NDArray[np.bool_]) -> Gains:
    """The precoders with which what is `heard` arrives with this amplitude."""
    if gains.shape[1:] != (1,):
        return np.asarray(
            np.divide(amplitude, gains, out=np.zeros(gains.shape, complex), where=heard)
        )
    # NumPy rounds a complex quotient in another way than the first release's Python did.
    pairs = zip(gains[:, 0].tolist(), heard[:, 0].tolist(), strict=True)
    return np.array([amplitude / gain if speaks else 0 for gain, speaks in pairs], complex)[:, None]


@functools.lru_cache(maxsize=64)
def _average_limit(channel: Channel, cutoff: float, joint: bool, _files: tuple[str, ...]) -> float:
    if (power := channel.average_power(cutoff, joint)) == math.inf:
        raise SettingError(
            f"threshold={cutoff:g} silences every client on channel={channel.spec!r}. Lower it."
        )
    return power
