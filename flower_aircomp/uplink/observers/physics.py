"""Holding what a round's radio really did against what its stages claim."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.events.event import Warn
from flower_aircomp.base.events.radio import (
    GainNotOne,
    GuessedMeanGain,
    PowerOverLimit,
    SwollenMean,
)
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.uplink.observers.observer import Metrics, Observer
from flower_aircomp.uplink.observers.totals import Totals
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.result import SlotResult

_FEWEST_ROUNDS = 5
# Over T independent fades, the default inversion's mean power has a deviation near 1 / sqrt(T).
_POWER_DEVIATIONS = 3.5
_DEVIATIONS = 4.5
_SCALED = 0.3
_ROUNDS_OF_A_SCALE = 20


class Physics(Observer):
    """Observes all rounds of a run. `once` takes each warning."""

    def __init__(self, settings: RoundSettings, once: Warn) -> None:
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

    def _check_design(self, slot: SlotPlan) -> None:
        radio = slot.radio
        stages = self._stages
        if radio.swells():
            self._once(
                SwollenMean(str(stages.transceiver)),
            )
        if radio.used_mean_gains and stages.channel.estimated_gains.is_guessed(
            stages.seed, min(slot.weights)
        ):
            self._once(
                GuessedMeanGain(str(stages.channel)),
            )

    def _check_fading(self, slot: SlotPlan) -> None:
        """Only a second round can show that a user's channel does not fade."""
        clients = list(slot.weights)
        if self._first_gains is None:
            self._first_gains = slot.round, clients, slot.radio.gains_db
        number, first_clients, gains_db = self._first_gains
        if slot.round == number + 1 and clients == first_clients:
            advice = self._stages.fitted_transceiver.warning_if_static(self._stages.channel)
            if advice and np.array_equal(slot.radio.gains_db, gains_db):
                self._once(advice)

    def _check_power(self, slot: SlotPlan, result: SlotResult) -> None:
        self._totals.add(slot.weights, 1, 0)
        powers = slot.energies(result.powers) / max(result.signal_uses, 1)
        rounds, spent = self._totals.add(result.powers, 0, powers)
        means = spent / rounds
        is_high = (rounds >= _FEWEST_ROUNDS) & (means > 1 + _POWER_DEVIATIONS / np.sqrt(rounds))
        if is_high.any():
            row = is_high.argmax()
            self._once(
                PowerOverLimit(list(result.powers)[row], means[row], rounds[row]),
            )

    def _check_scale(self, slot: SlotPlan) -> None:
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
                GainNotOne(str(stages.transceiver), mean, slot.round),
            )
