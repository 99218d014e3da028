"""Tuning one option at a time, in few trials."""

import math
from collections.abc import Callable, Generator, Hashable
from typing import NamedTuple

from flower_aircomp.experiments.ranking.entry import Factors

MOST_TRIALS = 8
# By option, the direction to try first.
_OPTIONS = {"step": -1, "rounds": 1, "rate": -1}


class Tuned(NamedTuple):
    """The best factors that were tried."""

    factors: Factors
    at_an_end: str = ""
    """The option that was still gaining when the trials ran out, if any."""


def search(
    ratio: float, identity: Callable[[Factors], Hashable | None]
) -> Generator[Factors, float, Tuned]:
    """Yields what to try, and is sent its score. An option moves on while that gains.

    `identity` is equal for factors that give the same run, and None where they give none.
    """
    best: Factors = {}
    score = yield best
    tried = {identity(best), None}
    for option, first in _OPTIONS.items():
        start = best
        for direction in (first, -first):
            while True:
                trial = best | {option: best.get(option, 1) * ratio**direction}
                name = identity(trial)
                if name in tried:
                    break
                if len(tried) > MOST_TRIALS:
                    return Tuned(best, "" if best is start else option)
                tried.add(name)
                trial_score = yield trial
                if trial_score <= score and score > -math.inf:
                    break
                best = trial
                score = trial_score
            if best is not start:
                break
    return Tuned(best)
