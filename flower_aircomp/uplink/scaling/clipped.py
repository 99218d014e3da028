"""Scaling for a code that clips: the receiver makes up for what is cut off by a gain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.scaling.scale import Ranges, Scale


class Clipped(Scaling):
    """The levels are root mean squares, and the code cuts off what is beyond its `saturation`."""

    def ranges(self, offers: Offers) -> Ranges:
        ranges = super().ranges(offers)
        return replace(ranges, slopes=self._slopes(offers, ranges.levels))

    def scale_from(self, previous: Ranges) -> Scale | None:
        # A part whose level was 0 would stay silent for good.
        return Scale(previous.levels, slopes=previous.slopes) if all(previous.levels) else None

    def received(self, scale: Scale, heard: Offers) -> Scale:
        return scale if scale.slopes else replace(scale, slopes=self._slopes(heard, scale.units))

    def _slopes(self, offers: Offers, units: Sequence[float]) -> list[float] | None:
        """For each part, the share of the sum that is left after the clip, for Gaussian values.

        It is the mean of the code's slope, weighted by r^2, over the clients' relative levels r.
        """
        if not (offers and units):  # nobody was selected
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = offers.weight_column * offers.levels / units
            kept = self.code.gaussian_slope(levels)
            slopes = (levels**2 * kept).sum(axis=0) / (levels**2).sum(axis=0)
        return [float(slope) if slope > 0 else 1.0 for slope in slopes]
