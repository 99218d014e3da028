"""What can keep difference coding from reaching the true mean."""

import math
from dataclasses import replace

from flower_aircomp.base.events.event import Warn
from flower_aircomp.base.events.rounds import (
    CoarseDifferences,
    LikelyWrongSums,
    ManyDiscarded,
    NoisyDifferences,
    StaleReference,
    WrongSum,
)
from flower_aircomp.codes import DigitalCode
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.formulas import noise_variance
from flower_aircomp.uplink.interfaces import Clients
from flower_aircomp.uplink.observers.observer import Metrics, Observer
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.state import State

_LIKELY_ERRORS = 0.01
"""In one round: a run of 100 rounds then has one."""
_NO_NOISE = 1e-14
"""Float32 samples have errors of this power by themselves."""
_PEAK_DEVIATIONS = 4
_WIDEST_STEP = 2
"""In deviations. A step s leaves about s^2 / 6 of the power as error."""
_PATIENCE_ROUNDS = 20


class Differences(Observer):
    """Observes all rounds of a run. `once` takes each warning."""

    def __init__(self, settings: RoundSettings, once: Warn) -> None:
        self._code = settings.stages.code
        self._once = once
        self._rounds = 0
        self._discarded = 0

    def slot_ended(self, reception: Reception, result: SlotResult) -> Metrics:
        if result.mean is not None:
            self._check_rounding()
            self._check_errors(reception)
        return {}

    def _check_rounding(self) -> None:
        code = self._code
        if not isinstance(code, DigitalCode) or code.quantization_mse == 0:
            return
        rounds_to_zero = getattr(code, "rounding", "") == "nearest" and code.level_count % 2
        step = code.level_step * (1 if code.unit_rms else _PEAK_DEVIATIONS)
        if step > _WIDEST_STEP and not rounds_to_zero:
            self._once(
                CoarseDifferences(str(code)),
            )

    def _check_errors(self, reception: Reception) -> None:
        slot = reception.slot
        code = self._code
        noise = noise_variance(slot.effective_snr_db) + slot.radio.interference()
        if noise < _NO_NOISE:
            return
        if not code.exact or code.quantization_mse == 0 or getattr(code, "residual", False):
            self._once(
                NoisyDifferences(str(code)),
            )
            return
        frame = replace(slot.frame(reception.terms), snr_db=-10 * math.log10(noise))
        rate = code.unnoticed_error_rate(frame)
        if rate is not None and rate * frame.count > _LIKELY_ERRORS:
            self._once(
                LikelyWrongSums(frame.snr_db, slot.round, str(code), rate * frame.count),
            )

    def round_ended(
        self, before: State, after: State, clients: Clients, result: RoundResult
    ) -> Metrics:
        if result.decoded and result.metrics.get("aircomp-error-rate"):
            self._once(WrongSum(after.round))
        self._check_discards(result)
        self._check_absent(after, result)
        return {}

    def _check_discards(self, result: RoundResult) -> None:
        self._rounds += 1
        self._discarded += result.discarded
        if self._discarded >= 3 and 2 * self._discarded > self._rounds:
            self._once(
                ManyDiscarded(self._discarded, self._rounds),
            )

    def _check_absent(self, state: State, result: RoundResult) -> None:
        weights = state.references.weights
        if not result.used:
            return
        usual_wait = len(weights) / len(result.used)
        for client in weights.keys() - set(result.used):
            waited = state.round - state.last_used.get(client, state.round)
            if waited > _PATIENCE_ROUNDS * usual_wait:
                self._once(
                    StaleReference(client, waited),
                )
