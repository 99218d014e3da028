"""Gauss-Markov fading, h[t] = k h[t-1] + sqrt(1 - k^2) w, at any round without those before it."""

import math
from collections.abc import Callable
from typing import Any

_NEGLIGIBLE = 1e-6
_MOST_HALVINGS = 40


def correlated(draw: Callable[[int], Any], correlation: float, number: int) -> Any:
    """Return the process at round `number`. `draw` gives an independent Gaussian for each round.

    Rounds that are far enough apart to be independent take their own draws. Between two known
    rounds, the middle one follows from those and its own draw, so the span is halved until it
    reaches `number`.
    """
    if correlation == 0:
        return draw(number)
    if correlation == 1:
        return draw(0)
    rounds = math.log(_NEGLIGIBLE) / math.log(abs(correlation))
    span = 2 ** min(max(math.ceil(math.log2(rounds)), 1), _MOST_HALVINGS)
    start = number - number % span
    left = draw(start)
    right = draw(start + span)
    while start != number:
        span //= 2
        near = correlation**span
        middle = near / (1 + near**2) * (left + right)
        middle = middle + math.sqrt((1 - near**2) / (1 + near**2)) * draw(start + span)
        if number >= start + span:
            start = start + span
            left = middle
        else:
            right = middle
    return left
