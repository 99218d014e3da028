"""What can keep difference coding from reaching the true mean."""

import math
from collections.abc import Callable
from dataclasses import replace

from flower_aircomp.codes import DigitalCode
from flower_aircomp.formulas import noise_variance
from flower_aircomp.uplink.interfaces import Clients
from flower_aircomp.uplink.observers.observer import Metrics, Observer
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.settings import RoundSettings
from flower_aircomp.uplink.state import State

_LIKELY_ERRORS = 0.01
"""In one round: a run of 100 rounds then has one."""
_NO_NOISE = 1e-14
"""Float32 samples have errors of this power by themselves."""
_PEAK_DEVIATIONS = 4
_WIDEST_STEP = 2
"""In deviations. A step s leaves about s^2 / 6 of the power as error."""
_PATIENCE_ROUNDS = 20
_FOR_GOOD = "Under difference coding such an error stays in every later mean."


class Differences(Observer):
    """Observes all rounds of a run. `once` takes a topic, and the warning to give once on it."""

    def __init__(self, settings: RoundSettings, once: Callable[[str, str], object]) -> None:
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
                "coarse",
                f"code={code} rounds so coarsely that it may leave more error than it was given, "
                "and difference coding then diverges. Use more levels, or "
                "code=balanced:base=3,digits=1,clip=1.2,rounding=nearest after a rotation.",
            )

    def _check_errors(self, reception: Reception) -> None:
        slot = reception.slot
        code = self._code
        noise = noise_variance(slot.snr_db) + slot.radio.interference()
        if noise < _NO_NOISE:
            return
        if not code.exact or code.quantization_mse == 0 or getattr(code, "residual", False):
            self._once(
                "lasting errors",
                f"code={code} passes the channel's noise on. {_FOR_GOOD} Use a code with exact "
                "sums, such as balanced or ldpc with no residual.",
            )
            return
        frame = replace(slot.frame(list(reception.heard)), snr_db=-10 * math.log10(noise))
        rate = code.unnoticed_error_rate(frame)
        if rate is not None and rate * frame.count > _LIKELY_ERRORS:
            self._once(
                "lasting errors",
                f"At the {frame.snr_db:.1f} dB of round {slot.round}, code={code} gets about "
                f"{rate * frame.count:.2g} sums a round wrong, and nobody can tell which. "
                f"{_FOR_GOOD} Raise the SNR, or use a smaller base or code=ldpc.",
            )

    def round_ended(
        self, before: State, after: State, clients: Clients, result: RoundResult
    ) -> Metrics:
        if result.decoded and result.metrics.get("aircomp-error-rate"):
            self._once(
                "lasting errors", f"Round {after.round} had a wrong sum. {_FOR_GOOD} Raise the SNR."
            )
        self._check_discards(result)
        self._check_absent(after, result)
        return {}

    def _check_discards(self, result: RoundResult) -> None:
        self._rounds += 1
        self._discarded += result.discarded
        if self._discarded >= 3 and 2 * self._discarded > self._rounds:
            self._once(
                "discarded",
                f"{self._discarded} of {self._rounds} rounds so far had a failed block, and were "
                "discarded. Raise the SNR, or use a smaller base.",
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
                    "stale",
                    f"Client {client} has not transmitted for {waited} rounds. Under difference "
                    "coding it still counts with its last reference. Use a transceiver that "
                    "schedules it, or give it the weight 0 if it has left.",
                )
