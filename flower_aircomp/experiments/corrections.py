"""Which stored runs must run again, since a release corrected their result.

docs/upgrading.md lists the cases. Where the settings cannot tell, the run is repeated.
"""

from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.channels.builtin.file import File
from flower_aircomp.channels.cell import Given
from flower_aircomp.transceivers.builtin.blind import Blind
from flower_aircomp.transceivers.builtin.inversion import Inversion
from flower_aircomp.transceivers.builtin.optimal import Optimal
from flower_aircomp.transceivers.builtin.weakest import Weakest
from flower_aircomp.uplink.settings import RoundSettings
from flower_aircomp.uplink.stages import Stages


def last_correction(settings: RoundSettings, weights_may_change: bool) -> str:
    """Return the last release that corrected the result of these settings, or "" if none did."""
    if _corrected_in_0_4(settings, weights_may_change):
        return "0.4"
    return "0.3" if _corrected_in_0_3(settings.stages) else ""


def _corrected_in_0_4(settings: RoundSettings, weights_may_change: bool) -> bool:
    stages = settings.stages
    channel = getattr(stages.channel, "channel", stages.channel)
    transceiver = stages.fitted_transceiver
    reads_mean_gains = not (transceiver.informs_clients and is_built_in(type(transceiver)))
    cases = (
        settings.error_feedback and _may_silence(stages),
        settings.carries and weights_may_change,
        settings.min_heard > 1,
        isinstance(channel, File) and channel.is_corrected,
        stages.cell and channel.spaced_subcarriers,
        isinstance(transceiver, Optimal) and stages.code.copies_per_value > 1,
        not channel.has_every_round and (reads_mean_gains or isinstance(stages.cell, Given)),
    )
    return any(cases)


def _may_silence(stages: Stages) -> bool:
    transceiver = stages.fitted_transceiver
    if stages.channel.files or not is_built_in(type(transceiver)):
        return True
    if isinstance(transceiver, Inversion):
        return transceiver.levels[0] > stages.channel.floor
    return transceiver.informs_clients and not isinstance(transceiver, Weakest | Optimal)


def _corrected_in_0_3(stages: Stages) -> bool:
    transceiver = stages.fitted_transceiver
    channel = stages.channel
    if isinstance(channel, File) and (channel.is_rearranged or not transceiver.peak_limited):
        return True
    uses_estimates = stages.code.coherent or transceiver.knows_gains
    divides = isinstance(transceiver, Blind) or not uses_estimates
    return divides and channel.mean_gain(stages.seed, 0) != 1
