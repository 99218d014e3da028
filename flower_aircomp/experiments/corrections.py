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
    radios = stages.radios
    reads_mean_gains = not (radios.informs_clients and is_built_in(type(radios)))
    cases = (
        settings.error_feedback and _may_silence(stages),
        settings.carries and weights_may_change,
        settings.min_heard > 1,
        isinstance(channel, File) and channel.is_corrected,
        stages.cell and channel.spaced_subcarriers,
        isinstance(radios, Optimal) and stages.code.copies_per_value > 1,
        not channel.has_every_round and (reads_mean_gains or isinstance(stages.cell, Given)),
    )
    return any(cases)


def _may_silence(stages: Stages) -> bool:
    radios = stages.radios
    if stages.channel.files or not is_built_in(type(radios)):
        return True
    if isinstance(radios, Inversion):
        return radios.levels[0] > stages.channel.floor
    return radios.informs_clients and not isinstance(radios, Weakest | Optimal)


def _corrected_in_0_3(stages: Stages) -> bool:
    radios = stages.radios
    channel = stages.channel
    if isinstance(channel, File) and (channel.is_rearranged or not radios.peak_limited):
        return True
    divides = isinstance(radios, Blind) or not (stages.code.coherent or radios.knows_gains)
    return divides and channel.mean_gain(stages.seed, 0) != 1
