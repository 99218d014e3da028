"""What is allowed of a radio, but likely not meant. It is known before the first round."""

import functools

import numpy as np

from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.channels.mean_gain import is_over_seeds
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import checked_design, combined
from flower_aircomp.uplink.scaling.clipped import Clipped
from flower_aircomp.uplink.settings import RoundSettings
from flower_aircomp.uplink.stages import Stages

_CLIENTS = 20
_ROUNDS = 20
_TOLERANCE = 0.3


def radio_warnings(settings: RoundSettings, clients: int) -> list[str]:
    """For a run of so many clients."""
    stages = settings.stages
    channel = stages.channel
    transceiver = stages.fitted_transceiver
    seed = stages.seed
    channel.check_clients(clients)
    found = channel.warnings_for(seed, clients) + transceiver.warnings_on(channel, seed, clients)
    found += stages.cell_warnings
    if isinstance(settings.scaling, Clipped) and not stages.compression.spreads:
        found.append(
            f"code={stages.code} takes the values to be Gaussian. With no rotation before it, the "
            "large ones are lost and the mean is biased. Set compression=rotate."
        )
    if settings.scaling.secret and stages.impairments.has("transmit"):
        found.append(
            f"impairments={stages.impairments} changes a signal after its clip, which the analysis "
            "of privacy does not cover. So no epsilon is given."
        )
    if transceiver.informs_clients or not is_built_in(type(transceiver)):
        return found
    keys = range(min(clients, _CLIENTS))
    under = f"With transceiver={stages.transceiver}"
    # On Rayleigh fading, which has a uniform phase, the gain is known to be 1.
    if stages.code.coherent and not (channel.uniform_phase or is_over_seeds(channel, seed, 0)):
        gains = [_arriving(stages, number, keys) for number in range(1, _ROUNDS + 1)]
        if abs(np.mean(gains) - 1) > max(_TOLERANCE, 4.5 * np.std(gains) / _ROUNDS**0.5):
            found.append(
                f"{under} on this channel, signals arrive with a mean gain of {np.mean(gains):.3g} "
                "in place of 1, which scales the decoded mean. Use transceiver=inversion."
            )
    return found


def _arriving(stages: Stages, number: int, keys: range) -> float:
    channel = stages.channel
    if channel.has_every_round:
        gains, estimates = draw_links(channel, stages.seed, number, keys)
    else:
        shape = draw_links(channel, stages.seed, 1, [])[0].shape[1:]
        fades = [channel.fade(stages.seed, 1, key, number) for key in keys]
        gains = estimates = np.array(fades, complex).reshape(len(keys), *shape)
    means = functools.partial(stages.channel.mean_gain, stages.seed)
    info = RoundInfo(np.array(keys), estimates, np.ones(len(keys)), 0, _mean_gain=means)
    design = checked_design(stages.fitted_transceiver, info)
    return float(
        (combined(gains, design.combiner) * design.precoders).mean().real / design.amplitude
    )
