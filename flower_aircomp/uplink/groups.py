"""Several sums a round, so that a robust strategy has results to choose from."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flower_aircomp.base.numerics.streams import generator, stream_key
from flower_aircomp.config.metric import Groups
from flower_aircomp.config.metrics import METRICS
from flower_aircomp.uplink.result import SlotResult


@dataclass(frozen=True)
class Grouping:
    """Deals a round's clients into `count` groups, each with a slot of its own."""

    count: int
    seed: int

    def deal(self, weights: Mapping[int, float], number: int) -> list[dict[int, float]]:
        """The weights of each group's clients in the round of this number. No group is empty."""
        count = min(self.count, len(weights))
        if count < 2:
            return [dict(weights)]
        clients = sorted(weights)
        order = generator(self.seed, "groups", number).permutation(len(clients))
        hands = (np.sort(order[group::count]) for group in range(count))
        return [{clients[index]: weights[clients[index]] for index in hand} for hand in hands]

    def has_mean(self, slot: SlotResult, min_heard: int) -> bool:
        """Whether a slot is to be decoded. `min_heard` counts over all groups.

        Under error feedback, a group of which nobody was heard has a divisor, and so a mean of 0.
        """
        return len(slot.powers) >= min_heard if self.count == 1 else slot.divisor > 0

    def seed_of(self, group: int) -> int:
        """The seed of a group's noise, and of its transceiver's draws."""
        return int(stream_key(self.seed, "group", client=group)) if group else self.seed


def joined_metrics(slots: Sequence[SlotResult]) -> dict[str, float]:
    """Join the slots' metrics, each as its declaration says."""
    if len(slots) == 1:
        return dict(slots[0].metrics)
    total_weight = sum(slot.weight for slot in slots) or 1
    metrics = {}
    for key in dict.fromkeys(key for slot in slots for key in slot.metrics):
        having = [slot for slot in slots if key in slot.metrics]
        values = [slot.metrics[key] for slot in having]
        match METRICS[key].groups:
            case Groups.SUM:
                metrics[key] = sum(values)
            case Groups.HIGHEST:
                metrics[key] = max(values)
            case Groups.MEAN:
                of_heard = [slot.metrics[key] for slot in having if slot.powers]
                metrics[key] = statistics.fmean(of_heard or values)
            case Groups.ERROR_OF_THE_MEAN:
                squared_shares = [(slot.weight / total_weight) ** 2 for slot in having]
                metrics[key] = float(np.dot(values, squared_shares))
            case Groups.OF_THE_ROUND:
                raise ValueError(f"A slot reports {key}, which is declared as one of the round.")
    return metrics


def summed_counts(slots: Sequence[SlotResult]) -> dict[str, int]:
    """Add up what a user's code has counted in the slots."""
    counts = Counter[str]()
    for slot in slots:
        counts.update(slot.users_counts)
    return dict(counts)
