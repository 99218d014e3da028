"""What a run may spend on the channel, and when that ends it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from flower_aircomp.base.errors import SettingError

NO_LIMIT = "none"
_USES = "aircomp-channel-uses"
_ENERGY = "aircomp-energy"


@dataclass
class Budget:
    """The limits `max-channel-uses` and `max-energy`, and what a run has spent of them."""

    max_uses: float = math.inf
    max_energy: float = math.inf
    uses: float = 0.0
    energy: float = 0.0
    next_uses: float = 0.0
    """What the next round is expected to take: as much as the last one that took any."""
    last_round: int = 0
    """The round after which the budget ended the run, or 0."""

    @classmethod
    def of(cls, max_uses: float | str, max_energy: float | str) -> Self:
        """Return the budget that the two settings give."""
        uses, energy = (
            math.inf if one == NO_LIMIT else float(one) for one in (max_uses, max_energy)
        )
        return cls(uses, energy)

    def after(self, rows: Iterable[Mapping[str, Any]]) -> Self:
        """Count the stored lines of a run's rounds, and return it."""
        for row in rows:
            self._count(row["round"], row.get(_USES) or 0, row.get(_ENERGY) or 0)
        return self

    def pay(self, number: int, metrics: Mapping[str, float]) -> bool:
        """Count a round's costs. Return False, and end the run, if it would exceed the uses."""
        uses = metrics[_USES]
        energy = metrics.get(_ENERGY, 0)
        if not self.uses:
            _check_first_round("max-channel-uses", self.max_uses, uses)
            _check_first_round("max-energy", self.max_energy, energy)
        if self.uses + uses > self.max_uses:
            self.last_round = number
            return False
        self._count(number, uses, energy)
        return True

    def _count(self, number: int, uses: float, energy: float) -> None:
        self.uses += uses
        self.energy += energy
        self.next_uses = uses or self.next_uses
        if self.uses + self.next_uses > self.max_uses or self.energy >= self.max_energy:
            self.last_round = number

    def has_ended_before(self, number: int) -> bool:
        """Whether the run has no more means for the round of this number."""
        return 0 < self.last_round < number

    @property
    def share_left(self) -> float | None:
        """The share that is left of the tighter limit, or None if there is no limit."""
        if self.max_uses == self.max_energy == math.inf:
            return None
        return 1 - max(self.uses / self.max_uses, self.energy / self.max_energy)


def _check_first_round(key: str, limit: float, cost: float) -> None:
    if cost > limit:
        raise SettingError(
            f"{key}={limit:g} is too small for one round, which takes {cost:g}. Raise it, or send "
            "fewer values with a compression."
        )
