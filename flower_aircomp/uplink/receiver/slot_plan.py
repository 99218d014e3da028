"""The plan of one slot: who speaks, on what scale, and in which channel uses."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.slot import Power
from flower_aircomp.codes import Frame
from flower_aircomp.transceivers.round_info import Reals
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.feedback.references import References
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.receiver.radio import Radio
from flower_aircomp.uplink.result import SlotResult
from flower_aircomp.uplink.scaling.scale import Scale
from flower_aircomp.uplink.state import State
from flower_aircomp.uplink.transmitter.sending import Plan, Transmitted


class SlotPlan:
    """For the invited clients, whose `weights` are by client, in the round whose `state` this is.

    It needs their `offers`, unless its scale can be fixed ahead. With `ideal`, the slot keeps the
    sum as it was meant too, unless that would be no truth to measure by: for a code that is not
    coherent, or of signals that their transmitters have impaired.
    """

    def __init__(
        self,
        uplink: Uplink,
        state: State,
        layout: Layout,
        weights: Mapping[int, float],
        offers: Offers,
        group: int,
        ideal: bool,
    ) -> None:
        self.uplink = uplink
        self.round = state.round
        self.layout = layout
        self.weights = weights
        self.group = group
        self.windows = state.windows_of(group)
        """The state of the compression's windows before this slot."""
        self.shared = state.shared
        self.references = state.references
        if self.references.layout != layout.digest:
            self.references = References()
        stages = uplink.stages
        scaling = uplink.scaling
        stages.code.check_clients(len(weights))
        self.starts = sent_starts(stages.compression, layout.starts)
        """Where each part begins among the values sent, and where the last one ends."""
        uses = stages.code.uses(self.starts[-1])

        # A transceiver that reads the signals' levels needs the scale before it selects.
        scale = sizes = powers = None
        if stages.needs_norms:
            scale = scaling.scale(state, layout, weights, offers)
            norms, levels = self._norms_and_levels(offers, scale)
            sizes = (norms, levels) if stages.transceiver.needs_norms else None
            powers = np.minimum(self._mean_powers(offers, scale), levels**2)
        seed = scaling.noise_seed(uplink.grouping.seed_of(group), state)
        self.radio = Radio(stages, state, weights, uses, sizes, powers, seed)
        self.radio.lower_power(scaling.power_factor(self.radio, layout))
        self.selected = self.radio.selected
        """The clients whose gain lets them transmit."""
        self._most_terms = max(len(weights), len(self.radio.terms(self.selected)))
        stages.code.check_clients(self._most_terms)
        self.scale = scale or scaling.scale(state, layout, self.radio.selected_weights, offers)
        has_truth = stages.code.coherent and not stages.impairments.has("transmit")
        self.spec = self.radio.slot_spec(uses, ideal and has_truth)
        self.effective_snr_db = self.radio.effective_snr_db
        if self.radio.divisor is not None and uplink.feedback.carries:
            raise SettingError(
                f"transceiver={stages.transceiver} gives a divisor, to compensate for the clients "
                "that are not scheduled. Under error-feedback or difference-coding, those clients "
                "count in a later round, and so would count twice. Leave one of the two out."
            )

    def _norms_and_levels(self, offers: Offers, scale: Scale) -> tuple[Reals, Reals]:
        invited = offers.only(self.weights)
        amplitudes = []
        for row, weight in enumerate(self.weights.values()):
            sizes = invited.peaks[row], invited.levels[row]
            clipped = np.minimum(sizes, scale.limits(weight) or np.inf)
            peak, level = (clipped * scale.factors(weight)).max(axis=1, initial=0)
            amplitudes.append(self.uplink.stages.code.amplitude(peak, level))
        return invited.norms, np.array(amplitudes)

    def _mean_powers(self, offers: Offers, scale: Scale) -> Reals:
        """Return each signal's mean power. A part counts as much as its noise does in the mean."""
        invited = offers.only(self.weights)
        unit_norm = math.sqrt(np.dot(np.diff(self.starts), np.square(scale.units)))
        sizes = invited.weight_column[:, 0] * invited.sent_norms / (unit_norm or 1)
        code = self.uplink.stages.code
        return np.array([code.amplitude(size, size) ** 2 for size in sizes.tolist()])

    def frame(self, clients: Sequence[int]) -> Frame:
        """All values sent, as one frame with these clients in it."""
        invited = self._most_terms
        seed = self.uplink.settings.seed
        shared = self.shared.code
        return Frame(
            self.starts[-1], clients, invited, self.effective_snr_db, seed, self.round, 0, shared
        )

    def plan(self, client: int) -> Plan:
        """What a selected client needs in order to transmit."""
        weight = self.weights[client]
        precoder, by_subcarrier = self.radio.precoder(client)
        factors = self.scale.factors(weight)
        limits = self.scale.limits(weight)
        return Plan(self.frame((client,)), factors, limits, precoder, by_subcarrier, weight)

    def energies(self, powers: Mapping[int, Power]) -> Reals:
        """What each client is charged: what it spent, or if that is secret what it was allowed."""
        if self.uplink.scaling.secret:
            return self.spec.measured_length * self.radio.allowed_powers(powers)
        # The emulator tells powers in float32, and a transceiver must see the same in every entry.
        spent = np.array([power.mean for power in powers.values()], np.float32)
        return np.asarray(self.spec.measured_length * spent.astype(float))

    def result(
        self, powers: Mapping[int, Power], transmitted: Mapping[int, Transmitted]
    ) -> SlotResult:
        """What the slot cost, from the powers of those heard and what they `transmitted`."""
        mean_powers = [powers[client].mean for client in sorted(powers)]
        counts = [transmitted[client].clipped for client in powers if client in transmitted]
        metrics = {
            "aircomp-effective-snr-db": self.effective_snr_db,
            "aircomp-invited": len(self.weights),
            "aircomp-channel-uses": self.spec.length,
            "aircomp-clipped": sum(counts) / max(len(counts) * self.starts[-1], 1),
            "aircomp-power": max(mean_powers, default=0.0),
            "aircomp-peak-power": max((power.peak for power in powers.values()), default=0.0),
            "aircomp-energy": sum(mean_powers, 0.0) * self.spec.measured_length,
        }
        heard = {client: self.weights[client] for client in sorted(powers)}
        in_the_sum = heard
        if self.uplink.stages.transceiver.multiplies:
            in_the_sum = {
                client: heard[client] * self.radio.coefficient(client) for client in heard
            }
        divisor = self.uplink.feedback.divisor(self.weights, in_the_sum, self.references)
        return SlotResult(
            invited=self.weights,
            gains_db=self.radio.gains_db,
            silent=sorted(self.weights.keys() - set(self.selected)),
            powers=powers,
            divisor=self.radio.divisor or divisor,
            signal_uses=self.spec.measured_length,
            arrived=self._arrived(heard, transmitted),
            metrics=metrics,
        )

    def _arrived(self, heard: Mapping[int, float], transmitted: Mapping[int, Transmitted]) -> Reals:
        """Return the weight with which each client that was heard is in the sum.

        Only diagnostics tell what a code's clip or vote has left of it.
        """
        slopes = (transmitted[client].slope if client in transmitted else None for client in heard)
        arrived = np.array([1.0 if slope is None else slope for slope in slopes])
        arrived *= np.fromiter(heard.values(), float)
        gains = self.radio.gains_in_the_mean(heard, self.uplink.feedback.fills_gaps)
        return np.asarray(arrived * gains)
