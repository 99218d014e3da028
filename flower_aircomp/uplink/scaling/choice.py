"""Choosing the scaling."""

from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.uplink.scaling.clipped import Clipped
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.scaling.private import Private


def choose_scaling(settings: ClientSettings) -> Scaling:
    """Return the scaling that these settings ask for."""
    if settings.mechanism:
        return Private(settings, settings.mechanism)
    # Difference coding sends later what a clip cuts off, so nothing has to make up for that.
    if settings.chosen_code.saturation and not settings.difference_coding:
        return Clipped(settings)
    return Scaling(settings)
