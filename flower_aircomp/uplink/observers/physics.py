"""Holding what a round's radio really did against what its stages claim."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels.mean_gain import is_guessed
from flower_aircomp.uplink.observers.observer import Metrics, Observer
from flower_aircomp.uplink.observers.totals import Totals
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.receiver.slot import Slot
from flower_aircomp.uplink.result import SlotResult
from flower_aircomp.uplink.settings import RoundSettings

_FEWEST_ROUNDS = 5
# Over T independent fades, the default inversion's mean power has a deviation near 1 / sqrt(T).
_POWER_DEVIATIONS = 3.5
_DEVIATIONS = 4.5
_SCALED = 0.3
_ROUNDS_OF_A_SCALE = 20


class Physics(Observer):
    """Observes all rounds of a run. `once` takes a topic, and the warning to give once on it."""

    def __init__(self, settings: RoundSettings, once: Callable[[str, str], object]) -> None:
        self._stages = settings.stages
        self._once = once
        self._first_gains: tuple[int, list[int], NDArray[Any]] | None = None
        self._totals = Totals(2)
        """Each client's invitations, and the sum of its mean powers."""
        self._scales = deque[Any](maxlen=_ROUNDS_OF_A_SCALE)

    def slot_ended(self, reception: Reception, result: SlotResult) -> Metrics:
        slot = reception.slot
        self._check_design(slot)
        self._check_fading(slot)
        self._check_power(slot, result)
        self._check_scale(slot)
        return {}

    def _check_design(self, slot: Slot) -> None:
        radio = slot.radio
        stages = self._stages
        if radio.swells():
            self._once(
                "swelling",
                f"Under transceiver={stages.transceiver}, all who send arrive with a gain above 1, "
                "and the sum is divided by their weight alone. So the mean is too large. To make "
                "up for silent clients, give Design(..., divisor=info.weights.sum()).",
            )
        if radio.used_mean_gains and is_guessed(stages.channel, stages.seed, min(slot.weights)):
            self._once(
                "mean gain",
                f"channel={stages.channel} draws its gains in a `link` of its own, so a client's "
                "mean gain is taken over other seeds. If the seed fixes its place, that is wrong: "
                "state it in the method mean_gain_in(seed, server_round, client).",
            )

    def _check_fading(self, slot: Slot) -> None:
        """Only a second round can show that a user's channel does not fade."""
        clients = list(slot.weights)
        if self._first_gains is None:
            self._first_gains = slot.round, clients, slot.radio.gains_db
        number, first_clients, gains_db = self._first_gains
        if slot.round == number + 1 and clients == first_clients:
            advice = self._stages.fitted_transceiver.advice_if_still(self._stages.channel)
            if advice and np.array_equal(slot.radio.gains_db, gains_db):
                self._once(advice, advice)

    def _check_power(self, slot: Slot, result: SlotResult) -> None:
        self._totals.add(slot.weights, 1, 0)
        powers = slot.energies(result.powers) / max(result.signal_uses, 1)
        rounds, spent = self._totals.add(result.powers, 0, powers)
        means = spent / rounds
        is_high = (rounds >= _FEWEST_ROUNDS) & (means > 1 + _POWER_DEVIATIONS / np.sqrt(rounds))
        if is_high.any():
            row = is_high.argmax()
            self._once(
                "power",
                f"Client {list(result.powers)[row]} has spent {means[row]:.2g} times the power "
                f"limit over its {rounds[row]:.0f} rounds so far. A limit on average holds only "
                "over many independent fades. For a limit in every round, use power=peak.",
            )

    def _check_scale(self, slot: Slot) -> None:
        """With no power control, the gain rests on a user's channel, which may change."""
        stages = self._stages
        radio = slot.radio
        is_known = stages.channel.has_every_round or stages.fitted_transceiver.informs_clients
        if is_known or not (stages.code.coherent and radio.selected):
            return
        self._scales.append(radio.arriving(radio.selected).real.mean())
        mean = np.mean(self._scales)
        doubt = _DEVIATIONS * np.std(self._scales) / math.sqrt(len(self._scales))
        if len(self._scales) >= _FEWEST_ROUNDS and abs(mean - 1) > max(_SCALED, doubt):
            self._once(
                "scale",
                f"With transceiver={stages.transceiver}, signals have arrived with a mean gain of "
                f"{mean:.3g} in place of 1 up to round {slot.round}, which scales the mean.",
            )
