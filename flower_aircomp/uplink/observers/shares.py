"""Holding each client's share of the mean against its share of the weight."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.uplink.observers.totals import Totals
from flower_aircomp.uplink.receiver.slot import Slot
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.settings import RoundSettings

_REWEIGHTED = 1.5
_ROUNDS_OF_FADING = 10
_DEVIATIONS = 4.5
_SHARE_OF_A_CARRY = 1.1
"""By how much a client's share may change while it carries an update."""


def _shares(parts: Iterable[float]) -> NDArray[np.float64]:
    """Each part over their sum; none if that is not above 0."""
    values = np.fromiter(parts, float)
    return values / values.sum() if values.sum() > 0 else np.empty(0)


class WeightShares:
    """Follows all rounds of a run. `once` takes a topic, and the warning to give once on it."""

    def __init__(self, settings: RoundSettings, once: Callable[[str, str], object]) -> None:
        self._settings = settings
        self._once = once
        self._coded: dict[int, float] = {}
        """In this round, the weight that each client's code left it."""
        self._arrived: dict[int, float] = {}
        """And what the radio left of that."""
        self._sums = Totals(4)
        """By client: its rounds, its given and true shares, and their squared difference."""
        self._carried: dict[int, float] = {}
        """By client, the share of the update that it carries since it was not heard."""

    def take_in_slot(self, slot: Slot, result: SlotResult) -> None:
        """Only diagnostics tell what a code leaves of a client's weight."""
        coded = {
            client: slot.weights[client] * slope
            for client, slope in result.slopes.items()
            if slope is not None and slope >= 0
        }
        arrived = np.fromiter(coded.values(), float)
        if self._settings.stages.code.coherent:
            arrived *= slot.radio.arriving(coded).real
        if not self._settings.error_feedback:
            arrived *= slot.radio.shares_sent(coded)
        self._coded |= coded
        self._arrived.update(zip(coded, arrived.tolist(), strict=True))

    def take_in_round(self, result: RoundResult) -> None:
        """A code's reweighting shows at once. Fades even out, so their part is over the run."""
        invited: dict[int, float] = {}
        for slot in result.slots:
            invited |= slot.invited
        if self._settings.error_feedback:
            self._check_carries(invited, set(result.used))
        if self._coded and len(self._coded) == len(result.heard):
            heard = {client: invited[client] for client in self._coded}
            self._check_code(heard)
            self._check_radio(heard if self._settings.sender.feedback.carries else invited)
        self._coded = {}
        self._arrived = {}

    def _check_carries(self, invited: Mapping[int, float], used: set[int]) -> None:
        for client, share in zip(invited, _shares(invited.values()).tolist(), strict=True):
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
        given = _shares(heard.values())
        coded = _shares(self._coded.values())
        if coded.size:
            cause = f"code={self._settings.stages.code} and bound={self._settings.bound}"
            for row in np.flatnonzero(_is_far(given, coded))[:1]:
                self._warn(list(heard)[row], given[row], coded[row], cause)

    def _check_radio(self, weights: Mapping[int, float]) -> None:
        arrived = _shares(self._arrived.get(client, 0.0) for client in weights)
        if not arrived.size:
            return
        meant = _shares(weights.values())
        rounds, *sums = self._sums.add(weights, 1, meant, arrived, (arrived - meant) ** 2)
        given, true, squared = sums / rounds
        deviations = np.sqrt(np.maximum(squared - (true - given) ** 2, 0) / rounds)
        is_sure = (rounds >= _ROUNDS_OF_FADING) & (np.abs(true - given) > _DEVIATIONS * deviations)
        for row in np.flatnonzero(is_sure & _is_far(given, true))[:1]:
            cause = (
                f"transceiver={self._settings.stages.transceiver}, over {rounds[row]:.0f} rounds"
            )
            self._warn(list(weights)[row], given[row], true[row], cause)

    def _warn(self, client: int, given: float, true: float, cause: str) -> None:
        self._once(
            "weights",
            f"The scheme reweights the clients: client {client} has {given:.2g} of the weight, "
            f"but {true:.2g} of the mean, under {cause}. aircomp-slope can be 1 all the same.",
        )


def _is_far(given: NDArray[np.float64], true: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (true < given / _REWEIGHTED) | (true > given * _REWEIGHTED)
