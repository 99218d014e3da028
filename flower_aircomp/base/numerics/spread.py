"""How a result spreads over seeds."""

import math
from typing import Any

import numpy as np

from flower_aircomp.base.errors import SettingError, suggest

SPREADS = {
    "range": "from the lowest seed to the highest",
    "sd": "one standard deviation over the seeds to either side",
    "ci95": "over the 95% t-interval of the seeds' mean",
}
"""By name, how far a band reaches."""


def check_spread(spread: str) -> str:
    """Return the clean name of one of `SPREADS`, and refuse any other."""
    name = str(spread).strip().lower()
    if name not in SPREADS:
        raise SettingError(f"spread={spread!r} is unknown. {suggest(name, SPREADS)}")
    return name


def deviation(values: Any) -> float | None:
    """Return the sample standard deviation, or None for one value or any that is not finite."""
    usable = len(values) > 1 and np.isfinite(values).all()
    return float(np.std(values, ddof=1)) if usable else None


def limits_of(values: Any, spread: str) -> tuple[float, float] | tuple[None, None]:
    """Return the two ends of a band over `values`, or two Nones if they have no deviation.

    >>> np.round(limits_of([1, 2, 3], "ci95"), 3).tolist(), limits_of([1], "sd")
    ([-0.484, 4.484], (None, None))
    """
    reach = deviation(values)
    if reach is None:
        return None, None
    if spread == "range":
        return float(min(values)), float(max(values))
    if spread == "ci95":
        from scipy.special import stdtrit

        reach *= float(stdtrit(len(values) - 1, 0.975)) / math.sqrt(len(values))
    return float(np.mean(values)) - reach, float(np.mean(values)) + reach
