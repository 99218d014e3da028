"""A round's radio: the gains that are drawn, and what the transceiver makes of them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.air import Booking, Place, whole_symbols
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.formulas import noise_variance
from flower_aircomp.transceivers.transceiver import checked_design, combined
from flower_aircomp.uplink.way import Way


class Radio:
    """For the invited senders, whose `weights` are by key and in the keys' order."""

    def __init__(self, way: Way, server_round: int, weights: Mapping[int, float]) -> None:
        self._way, self._round, self._weights = way, server_round, weights
        gains, estimates = draw_links(way.channel, way.seed, server_round, list(weights))
        shares, noise = np.fromiter(weights.values(), float), noise_variance(way.snr_db)
        self._design = design = checked_design(way.radios, estimates, shares, noise)
        self._gains, self._flat = combined(gains, design.combiner), gains.shape[1] == 1
        self._norms = np.sqrt((np.abs(design.combiner) ** 2).sum(axis=1))
        sending = design.precoders != 0
        speaks = sending.any(axis=1)
        self._rows = {key: row for row, key in enumerate(weights) if speaks[row]}
        self.speakers = list(self._rows)
        self.has_gaps = not sending[speaks].all()
        """Whether a speaker leaves some subcarriers out."""
        if self.has_gaps and (way.code.needs_equal_gains or way.code.block > 1):
            raise SettingError(
                f"transceiver={way.transceiver} silences single subcarriers, and code={way.code} "
                "cannot decode a sum with gaps. Use code=analog."
            )
        used = self._norms[sending.any(axis=0)] if speaks.any() else np.ones(1)
        if not (mean := float((used**2).mean())):
            raise SettingError(f"transceiver={way.transceiver} gave a combiner of 0.")
        self.snr_db = way.snr_db + 20 * math.log10(design.amplitude) - 10 * math.log10(mean)
        """At the decoder, with the mean noise of the subcarriers that are used."""

    def precoder(self, key: int) -> tuple[complex, bytes]:
        """A speaker's one factor, or else 1 and those of each subcarrier."""
        own = self._design.precoders[self._rows[key]]
        return (complex(own[0]), b"") if self._flat else (1 + 0j, own.astype("<c16").tobytes())

    def book(self, length: int, ideal: bool) -> Booking:
        """The slot for signals of this length."""
        way, design, subcarriers = self._way, self._design, len(self._norms)
        turned = self._gains.imag.any() or design.precoders.imag.any()
        rotates = bool(way.channel.rotates or turned or subcarriers > 1)
        band = whole_symbols(
            length, 2 * (subcarriers if way.code.separate else 1) if rotates else 1
        )
        places, amplitude = {}, design.amplitude
        for key, row in self._rows.items():
            gain = complex(self._gains[row, 0]) if self._flat else self._gains[row]
            places[key] = Place(
                row * band * way.code.separate, gain, amplitude / self.precoder(key)[0]
            )
        arriving = (self._gains * design.precoders)[list(self._rows.values())] / amplitude
        return Booking(
            band * way.code.band_count(len(self._weights)),
            length,
            places,
            amplitude,
            rotates,
            way.snr_db,
            way.seed,
            self._round,
            ideal,
            tuple(self._norms.tolist()),
            aligned=ideal and bool((np.abs(arriving - 1) < 1e-12).all()),
        )

    def coverage(self, heard: Sequence[int]) -> NDArray[np.float32]:
        """For each real use of an OFDM symbol, the share of the weight heard that is in it."""
        weights = np.array([[self._weights[key]] for key in heard])
        sending = self._design.precoders[[self._rows[key] for key in heard]] != 0
        return np.repeat((weights * sending).sum(axis=0) / weights.sum(), 2).astype(np.float32)
