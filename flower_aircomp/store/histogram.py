"""A round's received samples, in bins.

histogram.json is of the last decoded `round`. It has the `counts` in equal bins from `low` to
`high`, and `on-lattice`, which says whether those are in steps of a lattice.
"""

from typing import Any

import numpy as np

from flower_aircomp.uplink.observers.sample_view import View

_BINS_A_STEP = 16
_WIDEST_SPAN = 7  # lattice steps to either side of the median


def histogram(number: int, view: View) -> dict[str, Any]:
    """Count a round's received samples in bins; on a lattice, in 16 bins for each step."""
    low, middle, high = np.quantile(view.samples, [0.002, 0.5, 0.998])
    if view.on_lattice:
        first = max(round(low), round(middle) - _WIDEST_SPAN) - 0.5
        last = min(round(high), round(middle) + _WIDEST_SPAN) + 0.5
        # Half a bin off, so that a lattice point lies in the middle of a bin.
        edges = np.arange(first * _BINS_A_STEP - 0.5, last * _BINS_A_STEP + 1) / _BINS_A_STEP
    else:
        margin = 0.05 * (high - low) or 0.5
        edges = np.linspace(low - margin, high + margin, 121)
    counts, _ = np.histogram(view.samples, edges)
    return {
        "round": number,
        "on-lattice": view.on_lattice,
        "low": float(edges[0]),
        "high": float(edges[-1]),
        "counts": counts.tolist(),
    }
