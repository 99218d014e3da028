"""Holding each client's share of the mean against its share of the weight."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.uplink.receiver.slot import Slot
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.settings import RoundSettings

_REWEIGHTED = 1.5
_ROUNDS_OF_FADING = 10
_DEVIATIONS = 4.5
_SHARE_OF_A_CARRY = 1.1
"""By how much a client's share may change while it carries an update."""


def _shares(parts: Mapping[int, float]) -> dict[int, float]:
    total = sum(parts.values())
    return {client: part / total for client, part in parts.items()} if total > 0 else {}


class Shares:
    """Follows all rounds of a run. `once` takes a topic, and the warning to give once on it."""

    def __init__(self, settings: RoundSettings, once: Callable[[str, str], object]) -> None:
        self._settings = settings
        self._once = once
        self._coded: dict[int, float] = {}
        """In this round, the weight that each client's code left it."""
        self._arrived: dict[int, float] = {}
        """And what the radio left of that."""
        self._sums = defaultdict[int, NDArray[Any]](lambda: np.zeros(4))
        """By client: its rounds, its given and true shares, and their squared difference."""
        self._carried: dict[int, float] = {}
        """By client, the share of the update that it carries since it was not heard."""

    def take_in_slot(self, slot: Slot, result: SlotResult) -> None:
        """Only diagnostics tell what a code leaves of a client's weight."""
        radio = slot.radio
        for client, slope in result.slopes.items():
            if slope is None or slope < 0:
                continue
            arrived = self._coded[client] = slot.weights[client] * slope
            if self._settings.stages.code.coherent:
                arrived *= radio.arriving(client).real
            if not self._settings.error_feedback:
                arrived *= radio.share_sent(client)
            self._arrived[client] = arrived

    def take_in_round(self, result: RoundResult) -> None:
        """A code's reweighting shows at once. Fades even out, so their part is over the run."""
        invited = {client: own for slot in result.slots for client, own in slot.invited.items()}
        if self._settings.error_feedback:
            self._check_carries(invited, set(result.used))
        if self._coded and len(self._coded) == len(result.heard):
            heard = {client: invited[client] for client in self._coded}
            self._check_code(heard)
            self._check_radio(heard if self._settings.sender.feedback.carries else invited)
        self._coded = {}
        self._arrived = {}

    def _check_carries(self, invited: Mapping[int, float], used: set[int]) -> None:
        for client, share in _shares(invited).items():
            before = self._carried.pop(client, share)
            if not 1 / _SHARE_OF_A_CARRY < share / before < _SHARE_OF_A_CARRY:
                self._once(
                    "carried shares",
                    f"Client {client} carries an update of a round in which it had {before:.2g} of "
                    f"the weight, and now has {share:.2g}. Error feedback counts an update once "
                    "only while a client's share of the invited weight stays the same.",
                )
            if client not in used:
                self._carried[client] = share

    def _check_code(self, heard: Mapping[int, float]) -> None:
        coded = _shares(self._coded)
        for client, given in _shares(heard).items() if coded else ():
            if _is_far(given, coded[client]):
                cause = f"code={self._settings.stages.code} and bound={self._settings.bound}"
                self._warn(client, given, coded[client], cause)

    def _check_radio(self, weights: Mapping[int, float]) -> None:
        arrived = _shares(self._arrived)
        for client, share in _shares(weights).items() if arrived else ():
            true_share = arrived.get(client, 0.0)
            self._sums[client] += 1, share, true_share, (true_share - share) ** 2
            rounds = self._sums[client][0]
            given, true, squared = (self._sums[client][1:] / rounds).tolist()
            deviation = math.sqrt(max(squared - (true - given) ** 2, 0) / rounds)
            is_sure = rounds >= _ROUNDS_OF_FADING and abs(true - given) > _DEVIATIONS * deviation
            if is_sure and _is_far(given, true):
                cause = f"transceiver={self._settings.stages.transceiver}, over {rounds:.0f} rounds"
                self._warn(client, given, true, cause)

    def _warn(self, client: int, given: float, true: float, cause: str) -> None:
        self._once(
            "weights",
            f"The scheme reweights the clients: client {client} has {given:.2g} of the weight, "
            f"but {true:.2g} of the mean, under {cause}. aircomp-slope can be 1 all the same.",
        )


def _is_far(given: float, true: float) -> bool:
    return not given / _REWEIGHTED <= true <= given * _REWEIGHTED
