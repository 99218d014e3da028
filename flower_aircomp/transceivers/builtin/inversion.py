"""Truncated channel inversion."""

import functools
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.radio import DeepestFade, ThresholdWithoutFading
from flower_aircomp.base.specs import Real
from flower_aircomp.base.text.digests import content_digest
from flower_aircomp.channels.channel import Channel, Gains, draw_links
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights, combined

_DEFAULT_THRESHOLD = 0.1


class Inversion(Transceiver):
    """Truncated channel inversion: clients under a `threshold` are silent, and the rest invert.

    With the estimate g = m^H h behind the combiner, a client's precoder is

        b = amplitude / g    if |g|^2 >= threshold, and else 0

    The amplitude follows from the power limit and the channel's statistics alone. With antennas,
    m is the combiner under which the weakest client is strongest.

    Parameters
    ----------
    threshold : float, optional
        The least power gain with which a client transmits, after the path loss and whatever the
        SNR. Under Rayleigh fading a share exp(-threshold) passes on each subcarrier. The default is
        0.1. For whole clients on S subcarriers it is 1 / (10 + ln S), so that still about nine in
        ten transmit. On `awgn` and `file` without `csi_error` it is the least gain there is, so
        nobody is silent.
    power : {"peak", "average"}, default "peak"
        Whether the power limit holds in each round, or on average over the fading. Signals arrive
        with the power `threshold` under "peak". Under "average", which needs one antenna, it is
        1 / E[1/|g|^2; |g|^2 >= threshold], at the path loss or the file's client where that is
        least. For a harmonic mean this is estimated from 2,000 draws, on the safe side.
    truncate : {"client", "subcarrier"}, default "client"
        Whether a whole client is silenced, by the harmonic mean of |g|^2 over its subcarriers, or
        single subcarriers are. The latter needs the code `analog` or `onebit`.

    Examples
    --------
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
        """The least power gain of a client that transmits, and the power of arriving signals."""
        if self._levels:
            return self._levels
        threshold = self.threshold or _DEFAULT_THRESHOLD
        return threshold, threshold

    @property
    def fixed_amplitude(self) -> float:
        return math.sqrt(self.levels[1])

    def for_channel(self, channel: Channel) -> Self:
        fitted = self.model_copy()
        subcarriers, antennas = _shape_of(channel)
        cutoff = fitted.threshold or channel.floor or fitted._usual_threshold(subcarriers)  # noqa: SLF001
        if not fitted.peak_limited and antennas > 1:
            raise SettingError(
                "power=average needs the gains' statistics, and a combiner changes those. With "
                "several antennas, use power=peak, or transceiver=weakest."
            )
        fitted._levels = cutoff, fitted._arriving(channel, cutoff)  # noqa: SLF001
        return fitted

    def _usual_threshold(self, subcarriers: int) -> float:
        """Return the threshold that keeps about nine in ten under Rayleigh fading."""
        # A harmonic mean of n Rayleigh powers is near 1 / ln(n).
        harmonic_term = math.log(subcarriers) if self.equalizes else 0.0
        return 1 / (1 / _DEFAULT_THRESHOLD + harmonic_term)

    def _arriving(self, channel: Channel, cutoff: float) -> float:
        """Return the power with which signals arrive under this cutoff."""
        if self.peak_limited:
            return cutoff
        return _average_limit(
            channel, cutoff, self.equalizes, tuple(map(content_digest, channel.files))
        )

    def warning_if_static(self, channel: Channel) -> RunWarning | None:
        has_usual_threshold = not (self.threshold or channel.floor)
        return ThresholdWithoutFading() if channel.perfect and has_usual_threshold else None

    def warnings_on(self, channel: Channel, seed: int, clients: int) -> list[RunWarning]:
        if self.threshold:
            return []
        if channel.files and channel.floor:
            return self._deep_fade_warnings(channel, seed, clients)
        advice = self.warning_if_static(channel)
        if not (advice and channel.has_every_round):
            return []
        first = channel.link(seed, 1, 0).gain
        second = channel.link(seed, 2, 0).gain
        return [advice] if np.array_equal(first, second) else []

    def _deep_fade_warnings(self, channel: Channel, seed: int, clients: int) -> list[RunWarning]:
        """Warn if hearing a file's deepest fade costs over 6 dB against the usual threshold."""
        subcarriers, _ = _shape_of(channel)
        mean_gains = [channel.mean_gain(seed, client) for client in range(clients)]
        weakest = min(filter(None, mean_gains), default=0)
        better = float(f"{self._usual_threshold(subcarriers) * weakest:.3g}")
        if not better:
            return []
        ratio = self._arriving(channel, better) / self.levels[1]
        if ratio <= 10**0.6:
            return []
        return [
            DeepestFade(10 * math.log10(ratio), str(self.model_copy(update={"threshold": better})))
        ]

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        combiner = max_min_combiner(estimates)
        amplitude = self.fixed_amplitude
        gains = combined(estimates, combiner)
        powers = harmonic_power(gains)[..., None] if self.equalizes else np.abs(gains) ** 2
        return Design(inverted(gains, amplitude, powers >= self.levels[0]), combiner, amplitude)


def _shape_of(channel: Channel) -> tuple[int, int]:
    """Return a channel's numbers of subcarriers and antennas."""
    gains, _ = draw_links(channel, 0, 1, [])
    _, subcarriers, antennas = gains.shape
    return subcarriers, antennas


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
    # NumPy rounds a complex quotient differently from Python, which would change a seed's result.
    pairs = zip(gains[:, 0].tolist(), heard[:, 0].tolist(), strict=True)
    return np.array([amplitude / gain if speaks else 0 for gain, speaks in pairs], complex)[:, None]


@functools.lru_cache(maxsize=64)
def _average_limit(channel: Channel, cutoff: float, joint: bool, _files: tuple[str, ...]) -> float:
    power = channel.average_power(cutoff, joint)
    if power == math.inf:
        raise SettingError(
            f"threshold={cutoff:g} leaves out every client on channel={channel.spec!r}. Lower it."
        )
    return power
