"""A slot's radio: the gains that are drawn, and what the transceiver makes of them."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.channels.channel import draw_paths
from flower_aircomp.channels.slot import Arrival, SlotSpec, whole_symbols
from flower_aircomp.config.stages import Stages
from flower_aircomp.formulas import noise_variance
from flower_aircomp.transceivers.arrival import check_claims, check_perfect, meant_gains
from flower_aircomp.transceivers.round_info import Reals, RoundInfo
from flower_aircomp.transceivers.transceiver import checked_design, combined
from flower_aircomp.uplink.state import State


class Radio:
    """For the invited clients, whose `weights` are in the order of their ids.

    `state` is the round's own, and the transceiver changes its part. `sizes` are the clients' norms
    and levels, and `powers` their signals' mean powers, for a transceiver that needs those. `seed`
    is that of the slot's noise.
    """

    def __init__(
        self,
        stages: Stages,
        state: State,
        weights: Mapping[int, float],
        uses: int,
        sizes: tuple[Reals, Reals] | None,
        powers: Reals | None,
        seed: int,
    ) -> None:
        self.transceiver = stages.transceiver
        self.state: dict[Any, Any] = state.stages["transceiver"]
        """The transceiver's, after this slot."""
        self._stages = stages
        self._round = state.round
        self.weights = weights
        self._seed = seed
        paths, estimates = draw_paths(stages.channel, stages.seed, state.round, list(weights))
        info = RoundInfo(
            clients=np.array(list(weights), np.int64 if max(weights) < 2**63 else np.uint64),
            estimates=estimates.direct,
            weights=np.fromiter(weights.values(), float),
            noise=noise_variance(stages.snr_db),
            round=state.round,
            uses=uses,
            state=self.state,
            _seed=seed,
            _mean_gain=functools.partial(stages.channel.mean_gain_in, stages.seed, state.round),
            _energy=state.energy,
            _last_heard=state.last_used,
            _sizes=sizes,
            _powers=powers,
            _reflected=estimates.reflected,
            _copies=stages.code.copies_per_value,
        )
        design = checked_design(stages.fitted_transceiver, info)
        self._meant = meant_gains(info, design)
        check_claims(stages.fitted_transceiver, info, design, self._meant)
        if not (stages.code.coherent or stages.fitted_transceiver.knows_mean_gains):
            # Energies count the clients only in units of their mean power gain.
            unit = math.sqrt(info.mean_gains.mean() or 1)
            design = replace(design, amplitude=design.amplitude * unit)
        self.used_mean_gains = "mean_gains" in vars(info)
        self._design = design
        gains = paths.whole(design.phases)
        check_perfect(stages.channel, estimates.whole(design.phases), gains)
        with np.errstate(divide="ignore"):
            self.gains_db = 10 * np.log10((np.abs(gains) ** 2).mean(axis=(1, 2)))
        """Each client's power gain, as a mean over the subcarriers and antennas."""
        self._gains = combined(gains, design.combiner)
        self._arriving = self._gains * design.precoders / design.amplitude
        """The true gain of each signal at the decoder, on each subcarrier."""
        self._coefficients = np.ones(len(weights), np.int64)
        if design.coefficients is not None:
            self._coefficients = design.coefficients
        self._norms = np.sqrt((np.abs(design.combiner) ** 2).sum(axis=1))
        self._sending = design.precoders != 0
        is_selected = self._sending.any(axis=1)
        rows = zip(weights, itertools.count())
        self._rows = dict(itertools.compress(rows, is_selected.tolist()))
        self.selected = list(self._rows)
        self.has_gaps = not self._sending[is_selected].all()
        """Whether a client leaves some subcarriers out."""
        used_norms = self._norms[self._sending.any(axis=0)] if is_selected.any() else np.ones(1)
        self._noise_gain = float((used_norms**2).mean())
        self._check()

    def _check(self) -> None:
        code = self._stages.code
        if self.has_gaps and (code.needs_equal_gains or code.block > 1):
            raise SettingError(
                f"transceiver={self.transceiver} truncates single subcarriers, and code={code} "
                "cannot decode a sum with gaps. Use code=analog."
            )
        if not self._noise_gain:
            raise SettingError(f"transceiver={self.transceiver} gave a combiner of 0.")

    def lower_power(self, factor: float) -> None:
        """Have all clients multiply their amplitudes by `factor`."""
        if factor != 1:
            precoders = self._design.precoders * factor
            amplitude = self._design.amplitude * factor
            self._design = replace(self._design, precoders=precoders, amplitude=amplitude)

    @property
    def divisor(self) -> float | None:
        """What the transceiver wants the sum divided by, if it says."""
        return self._design.divisor

    @property
    def scales(self) -> NDArray[np.complex128]:
        """With one antenna: for each subcarrier, the factor from the antenna to the decoder."""
        return np.asarray(self._design.combiner[:, 0].conj() / self._design.amplitude)

    @property
    def selected_weights(self) -> dict[int, float]:
        """The weights of those selected."""
        return {client: self.weights[client] for client in self.selected}

    @property
    def effective_snr_db(self) -> float:
        """The SNR at the decoder, with the mean noise of the subcarriers that are used."""
        arriving_db = 20 * math.log10(self._design.amplitude)
        return self._stages.snr_db + arriving_db - 10 * math.log10(self._noise_gain)

    @property
    def best_snr_db(self) -> float:
        """The SNR on the subcarrier that has the least noise."""
        least = self._norms.min() or 1
        return self._stages.snr_db + 20 * math.log10(self._design.amplitude / least)

    def _rows_of(self, clients: Iterable[int]) -> NDArray[np.intp]:
        return np.array([self._rows[client] for client in clients], np.intp)

    def arriving(self, clients: Iterable[int]) -> NDArray[np.complex128]:
        """Each one's true gain at the decoder, as a mean over the subcarriers that it uses."""
        rows = self._rows_of(clients)
        return np.asarray(self._arriving[rows].mean(axis=1, where=self._sending[rows]))

    def interference(self) -> float:
        """The most power that the clients' gain errors add to a real sample at the decoder."""
        errors = np.abs(self._arriving - self._coefficients[:, None]) ** 2 * self._sending
        return float(errors.sum(axis=0).mean())

    def coefficient(self, client: int) -> int:
        """Return how many times a selected client's signal is meant to be in the sum."""
        return int(self._coefficients[self._rows[client]])

    def terms(self, clients: Iterable[int]) -> list[int]:
        """List these clients, each as many times as its signal is meant to be in the sum."""
        if self._design.coefficients is None:
            return list(clients)
        return [client for client in clients for _ in range(self.coefficient(client))]

    def gains_in_the_mean(self, heard: Mapping[int, float], fills_gaps: bool) -> Reals:
        """Return the factor with which each one's weighted values count, over all subcarriers.

        With `fills_gaps`, a subcarrier that only some have used is scaled up to the weight of all.
        """
        rows = self._rows_of(heard)
        arriving = self._arriving[rows] * self._sending[rows]
        gains = arriving.real if self._stages.code.coherent else np.abs(arriving) ** 2
        if fills_gaps and self.divisor is None and heard:
            shares = self.coverage(heard)[::2]
            gains = gains / np.where(shares > 0, shares, 1)
        return np.asarray(gains.mean(axis=1))

    def loudest(self, client: int) -> float:
        """The magnitude of its largest true gain."""
        return float(np.abs(self._arriving[self._rows[client]]).max())

    def swells(self) -> bool:
        """Whether the design makes up for silent clients, as the divisor does already."""
        transceiver = self._stages.fitted_transceiver
        if is_built_in(type(transceiver)):  # under `phase`, a round of good gains is mere chance
            return False
        if transceiver.equalizes or not transceiver.informs_clients or not self.selected:
            return False
        return self.divisor is None and bool(self._meant[self._sending].real.min() > 1.05)

    def allowed_powers(self, clients: Iterable[int]) -> Reals:
        """Each one's power, were its signal at the power limit."""
        return np.asarray((np.abs(self.precoders(clients)) ** 2).mean(axis=1))

    def precoders(self, clients: Iterable[int]) -> NDArray[np.complex128]:
        """Their factors, with a column for each subcarrier."""
        return np.asarray(self._design.precoders[self._rows_of(clients)])

    def precoder(self, client: int) -> tuple[complex, bytes]:
        """A client's one factor, or else 1 and those of each subcarrier."""
        factors = self._design.precoders[self._rows[client]]
        if factors.size == 1:
            return complex(factors[0]), b""
        return 1 + 0j, factors.astype("<c16").tobytes()

    def slot_spec(self, length: int, ideal: bool) -> SlotSpec:
        """The slot for signals of this length."""
        stages = self._stages
        design = self._design
        subcarriers = len(self._norms)
        is_turned = self._gains.imag.any() or design.precoders.imag.any()
        rotates = bool(stages.channel.rotates or is_turned or subcarriers > 1)
        is_precoded = stages.impairments.has("transmit")
        if is_precoded:  # such a signal comes in whole symbols, with its precoder in it
            rotates = True
            length = whole_symbols(length, 2)
        symbol_uses = 2 * subcarriers if stages.code.separate else 2
        band = whole_symbols(length, symbol_uses if rotates else 1)
        rows = self._rows_of(self.selected)
        offsets = rows * (band if stages.code.separate else 0)
        gains = self._gains[rows, 0].tolist() if subcarriers == 1 else self._gains[rows]
        meant = [design.amplitude] * len(rows)
        if subcarriers == 1 and not is_precoded:
            meant = [design.amplitude / factor for factor in design.precoders[rows, 0].tolist()]
        if design.coefficients is not None:
            meant = np.multiply(meant, self._coefficients[rows]).tolist()
        arrivals = dict(
            zip(self.selected, map(Arrival, offsets.tolist(), gains, meant), strict=True)
        )
        missed = self._arriving[rows] - self._coefficients[rows, None]
        return SlotSpec(
            length=band * stages.code.band_count(len(self.weights)),
            signal_length=length,
            arrivals=arrivals,
            amplitude=design.amplitude,
            rotates=rotates,
            snr_db=stages.snr_db,
            seed=self._seed,
            round=self._round,
            ideal=ideal,
            noise=tuple(self._norms.tolist()),
            aligned=ideal and bool((np.abs(missed) < 1e-12).all()),
        )

    def coverage(self, heard: Mapping[int, float]) -> NDArray[np.float32]:
        """For each real use of an OFDM symbol, the share of the weight heard that is in it."""
        weights = np.array([[weight] for weight in heard.values()])
        sending = self._sending[self._rows_of(heard)]
        return np.repeat((weights * sending).sum(axis=0) / weights.sum(), 2).astype(np.float32)
