"""What differs from one entry to another: where the clients are, and where signals are added."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels.slot import Power, SlotSpec
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.transmitter.sending import Transmitted

if TYPE_CHECKING:  # a client has no use for the receiver's side
    from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
    from flower_aircomp.uplink.result import RoundResult

Read = Callable[[int, int, bool], NDArray[np.float32]]
"""Gives a closed slot's samples: from where, how many, and whether those of the ideal sum."""


class OpenSum(Protocol):
    """Channel uses in which signals are being added."""

    def close(self) -> Mapping[int, Power]:
        """End the transmissions, and list the clients that were heard."""

    def read(self, start: int, count: int, ideal: bool = False) -> NDArray[np.float32]:
        """Samples of the closed slot: the noisy sum, or the `ideal` one."""

    def release(self) -> None:
        """Free the slot."""


class Medium(Protocol):
    """Where signals are added: in memory, or in the emulator."""

    def open(self, spec: SlotSpec) -> OpenSum:
        """Open a slot, which the caller releases. Any use of it may raise `SlotLostError`."""


class Clients(Protocol):
    """The clients of one round, once they have trained: in this process, or Flower's nodes."""

    layout: Layout
    """The tensors of their updates."""

    @property
    def offers(self) -> Offers:
        """Of each client that has an update."""

    def revise(self, factors: Mapping[int, float]) -> None:
        """Have these clients multiply their carries by these factors, and make new offers.

        The factor 0 drops a carry, also that of a client which has no update in this round.
        """

    def transmit(self, slot: "SlotPlan", air: OpenSum) -> Mapping[int, Transmitted]:
        """Have the selected clients transmit, and give what each tells of that, where it does."""

    def bases(self, weights: Mapping[int, float]) -> Tensors:
        """The weighted mean of the tensors that these clients' updates are changes of."""

    def learn(self, result: "RoundResult") -> None:
        """Take in what became of the round."""
