"""A round's radio: the gains that are drawn, and what the transceiver makes of them."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import stream_key
from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.channels.channel import Gains, draw_paths
from flower_aircomp.channels.slot import Place, SlotSpec, whole_symbols
from flower_aircomp.formulas import noise_variance
from flower_aircomp.transceivers.round_info import Reals, RoundInfo
from flower_aircomp.transceivers.transceiver import Design, checked_design, combined
from flower_aircomp.uplink.stages import Stages
from flower_aircomp.uplink.state import State


class Radio:
    """For the invited senders, whose `weights` are by key and in the keys' order.

    `sizes` are their norms and levels, for a transceiver that needs those. With `most_snr_db`,
    they lower their power to keep to that at the decoder, and must all arrive alike.
    """

    def __init__(
        self,
        stages: Stages,
        server_round: int,
        weights: Mapping[int, float],
        uses: int,
        state: State,
        sizes: tuple[Reals, Reals] | None,
        group: int,
        most_snr_db: float | None,
    ) -> None:
        self._stages, self._round, self._weights = stages, server_round, weights
        paths, estimates = draw_paths(stages.channel, stages.seed, server_round, list(weights))
        self._seed = int(stream_key(stages.seed, "group", client=group)) if group else stages.seed
        self.state: dict[Any, Any] = copied(state.stages.get("transceiver", {}))
        """The transceiver's, after this round."""
        info = RoundInfo(
            np.array(list(weights), np.int64 if max(weights, default=0) < 2**63 else np.uint64),
            estimates.direct,
            np.fromiter(weights.values(), float),
            noise_variance(stages.snr_db),
            server_round,
            uses,
            self.state,
            self._seed,
            functools.partial(stages.channel.mean_gain, stages.seed),
            state.energy,
            state.last_used,
            sizes,
            estimates.reflected,
        )
        design = checked_design(stages.radios, info)
        gains = paths.whole(design.phases)
        with np.errstate(divide="ignore"):
            self.gains_db = 10 * np.log10((np.abs(gains) ** 2).mean(axis=(1, 2)))
        """Each sender's power gain, as a mean over the subcarriers and antennas."""
        if weights and not (stages.code.coherent or stages.radios.knows_gains):
            # Energies count the senders only in units of their mean power gain.
            scale = math.sqrt(info.mean_gains.mean() or 1)
            design = replace(design, amplitude=design.amplitude * scale)
        self.best_snr_db = math.inf
        """With `most_snr_db`: on the subcarrier that has the least noise."""
        if most_snr_db is not None:
            design = self._quietened(design, gains, most_snr_db)
        self._design = design
        self._gains, self._flat = combined(gains, design.combiner), gains.shape[1] == 1
        self._norms = np.sqrt((np.abs(design.combiner) ** 2).sum(axis=1))
        sending = design.precoders != 0
        speaks = sending.any(axis=1)
        self._rows = {key: row for row, key in enumerate(weights) if speaks[row]}
        self.selected = list(self._rows)
        self.has_gaps = not sending[speaks].all()
        """Whether a speaker leaves some subcarriers out."""
        if self.has_gaps and (stages.code.needs_equal_gains or stages.code.block > 1):
            raise SettingError(
                f"transceiver={stages.transceiver} silences single subcarriers, and "
                f"code={stages.code} cannot decode a sum with gaps. Use code=analog."
            )
        meant = np.abs(combined(estimates.whole(design.phases), design.combiner) * design.precoders)
        self.shrinks = bool(
            not stages.radios.equalizes
            and sending.any()
            and meant[sending].mean() < design.amplitude / 2
        )
        """Whether the design itself scales the mean to less than half."""
        used = self._norms[sending.any(axis=0)] if speaks.any() else np.ones(1)
        if not (mean := float((used**2).mean())):
            raise SettingError(f"transceiver={stages.transceiver} gave a combiner of 0.")
        self.snr_db = stages.snr_db + 20 * math.log10(design.amplitude) - 10 * math.log10(mean)
        """At the decoder, with the mean noise of the subcarriers that are used."""

    def _quietened(self, design: Design, gains: Gains, most_snr_db: float) -> Design:
        arriving = (combined(gains, design.combiner) * design.precoders)[design.precoders != 0]
        if not np.allclose(arriving, design.amplitude, rtol=1e-6, atol=0):
            raise SettingError(
                f"privacy needs all clients to arrive alike, and under "
                f"transceiver={self._stages.transceiver} they do not."
            )
        least = np.linalg.norm(design.combiner, axis=1).min() or 1
        snr_db = self._stages.snr_db + 20 * math.log10(design.amplitude / least)
        self.best_snr_db = min(snr_db, most_snr_db)
        factor = 10 ** ((most_snr_db - snr_db) / 20) if snr_db > most_snr_db else 1
        return replace(
            design, precoders=design.precoders * factor, amplitude=design.amplitude * factor
        )

    def allowed_power(self, key: int) -> float:
        """A speaker's, were its signal at the power limit."""
        return float((np.abs(self._design.precoders[self._rows[key]]) ** 2).mean())

    def precoder(self, key: int) -> tuple[complex, bytes]:
        """A speaker's one factor, or else 1 and those of each subcarrier."""
        own = self._design.precoders[self._rows[key]]
        return (complex(own[0]), b"") if self._flat else (1 + 0j, own.astype("<c16").tobytes())

    def slot_spec(self, length: int, ideal: bool) -> SlotSpec:
        """The slot for signals of this length."""
        stages, design, subcarriers = self._stages, self._design, len(self._norms)
        turned = self._gains.imag.any() or design.precoders.imag.any()
        rotates = bool(stages.channel.rotates or turned or subcarriers > 1)
        band = whole_symbols(
            length, 2 * (subcarriers if stages.code.separate else 1) if rotates else 1
        )
        places, amplitude = {}, design.amplitude
        for key, row in self._rows.items():
            gain = complex(self._gains[row, 0]) if self._flat else self._gains[row]
            places[key] = Place(
                row * band * stages.code.separate, gain, amplitude / self.precoder(key)[0]
            )
        arriving = (self._gains * design.precoders)[list(self._rows.values())] / amplitude
        return SlotSpec(
            band * stages.code.band_count(len(self._weights)),
            length,
            places,
            amplitude,
            rotates,
            stages.snr_db,
            self._seed,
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
