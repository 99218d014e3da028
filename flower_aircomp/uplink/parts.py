"""The objects that play a round, as the settings choose them."""

from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.formulas import noise_variance
from flower_aircomp.uplink.groups import Grouping
from flower_aircomp.uplink.scaling.choice import choose_scaling
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.transmitter.transmitter import Transmitter


class Uplink:
    """The settings of a run with a channel, and the objects that follow from them.

    A `scaling` takes the place of the one that the settings choose.
    """

    def __init__(self, settings: RoundSettings, scaling: Scaling | None = None) -> None:
        self.settings = settings
        self.stages = settings.stages
        self.scaling = scaling or choose_scaling(settings)
        self.grouping = Grouping(settings.groups, settings.seed)
        noise = noise_variance(self.stages.snr_db)
        self.transmitter = Transmitter(settings, self.scaling, self.stages.needs_norms, noise)
        self.feedback = self.transmitter.feedback
