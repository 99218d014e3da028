"""What is allowed of a radio, but likely not meant. It is known before the first round."""

import functools

import numpy as np

from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.radio import (
    ClipWithoutRotation,
    ExpectedGainNotOne,
    ImpairedPrivacy,
)
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.config.stages import Stages
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import checked_design, combined
from flower_aircomp.uplink.scaling.choice import choose_scaling
from flower_aircomp.uplink.scaling.clipped import Clipped

_CLIENTS = 20
_ROUNDS = 20
_TOLERANCE = 0.3


def radio_warnings(settings: RoundSettings, clients: int) -> list[RunWarning]:
    """For a run of so many clients."""
    stages = settings.stages
    channel = stages.channel
    transceiver = stages.fitted_transceiver
    seed = stages.seed
    channel.check_clients(clients)
    found = channel.warnings_for(seed, clients) + transceiver.warnings_on(channel, seed, clients)
    found += stages.cell_warnings
    if isinstance(choose_scaling(settings), Clipped) and not stages.compression.spreads:
        found.append(ClipWithoutRotation(str(stages.code)))
    if settings.mechanism and stages.impairments.has("transmit"):
        found.append(ImpairedPrivacy(str(stages.impairments)))
    if transceiver.informs_clients or not is_built_in(type(transceiver)):
        return found
    sampled = range(min(clients, _CLIENTS))
    # On Rayleigh fading, which has a uniform phase, the gain is known to be 1.
    if stages.code.coherent and not (
        channel.uniform_phase or channel.estimated_gains.is_over_seeds(seed, 0)
    ):
        gains = [_arriving(stages, number, sampled) for number in range(1, _ROUNDS + 1)]
        if abs(np.mean(gains) - 1) > max(_TOLERANCE, 4.5 * np.std(gains) / _ROUNDS**0.5):
            found.append(ExpectedGainNotOne(str(stages.transceiver), float(np.mean(gains))))
    return found


def _arriving(stages: Stages, number: int, clients: range) -> float:
    channel = stages.channel
    if channel.has_every_round:
        gains, estimates = draw_links(channel, stages.seed, number, clients)
    else:
        shape = draw_links(channel, stages.seed, 1, [])[0].shape[1:]
        fades = [channel.fade(stages.seed, 1, client, number) for client in clients]
        gains = estimates = np.array(fades, complex).reshape(len(clients), *shape)
    means = functools.partial(stages.channel.mean_gain, stages.seed)
    info = RoundInfo(np.array(clients), estimates, np.ones(len(clients)), 0, _mean_gain=means)
    design = checked_design(stages.fitted_transceiver, info)
    return float(
        (combined(gains, design.combiner) * design.precoders).mean().real / design.amplitude
    )
