"""The checks that every transceiver must pass."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from flower_aircomp.base.specs import build
from flower_aircomp.base.user_code.explaining import in_words
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.channels import make_channel
from flower_aircomp.channels.channel import Channel, draw_paths
from flower_aircomp.transceivers.arrival import meant_gains, missed_claim
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Transceiver, checked_design

_CHANNELS = ("rayleigh", "rayleigh:subcarriers=3", "rayleigh:subcarriers=2,antennas=4")


def check_transceiver(transceiver: Transceiver, channel: Channel | None = None) -> None:
    """Raise `AssertionError`, with the reason, if `transceiver` breaks its contract.

    The checks are seeded, on `channel` or else on Rayleigh fading with and without subcarriers and
    antennas. They cover the spec, shapes, the power limit, the gain that signals arrive with, and
    that it remembers nothing outside `info.state`.
    """
    rebuilt = build("transceiver", transceiver.spec, {transceiver.name: type(transceiver)})
    _require(rebuilt == transceiver, f"its spec '{transceiver.spec}' builds another one")
    for tried in [channel] if channel else map(make_channel, _CHANNELS):
        with in_words(f"On channel={tried}"):
            _check_on(transceiver.for_channel(tried), tried)


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise AssertionError(f"The transceiver breaks its contract: {reason}.")


def _check_on(transceiver: Transceiver, channel: Channel) -> None:
    arrivals, powers, hidden = [], [], HiddenState(transceiver)
    wholes: list[complex] = []
    state, energy, last_heard = dict[Any, Any](), dict[int, float](), dict[int, int]()
    for number in range(1, 201):
        clients = [0] if number == 1 else [key for key in range(4) if key != number % 4]
        paths, shares = draw_paths(channel, 0, number, clients)[1], np.linspace(1, 3, len(clients))
        estimates = paths.direct
        first = RoundInfo(
            np.array(clients),
            estimates.copy(),
            shares,
            0.0 if number == 2 else 0.01,
            number,
            state=copied(state),
            _mean_gain=functools.partial(channel.mean_gain_in, 0, number),
            _energy=energy,
            _last_heard=last_heard,
            _sizes=(shares[::-1], shares / shares.max()) if transceiver.needs_norms else None,
            _reflected=paths.reflected,
        )
        with in_words(
            f"with estimates of shape {estimates.shape}, as (clients, subcarriers, antennas)"
        ):
            design = checked_design(transceiver, first)
            again = checked_design(transceiver, replace(first, state=state))
        for _, place in hidden.changes():
            _require(
                False, f"it remembers something in {place}. Keep that in `info.state`, in `decide`"
            )
        _require(
            np.array_equal(first.estimates, estimates), "it changes the estimates that it is given"
        )
        _require(
            np.array_equal(design.precoders, again.precoders),
            "it differs from call to call, so a seed would not fix a run. Draw from `info.rng`",
        )
        for client, own in zip(clients, np.abs(design.precoders) ** 2, strict=True):
            energy[client] = energy.get(client, 0.0) + own.mean()
            last_heard |= {client: number} if own.any() else {}
        gains = meant_gains(first, design)
        missed = missed_claim(transceiver, first, design, gains)
        _require(not missed, missed)
        arrivals += gains[design.precoders != 0].tolist()
        if design.divisor is not None:
            wholes.append(shares @ gains.mean(axis=1) / design.divisor)
        powers.append(np.mean(np.abs(design.precoders.T) ** 2 * first.signal_powers))
    _require(arrivals, "nobody ever speaks")
    _require(
        np.mean(powers) <= 1 + 1e-9 + 4 * np.std(powers) / np.sqrt(len(powers)),
        f"the mean power is {np.mean(powers):.3g}, above 1",
    )
    mean = complex(np.mean(wholes or arrivals))
    _require(
        abs(mean - 1) < 0.5 or not transceiver.knows_gains,
        f"signals arrive with a mean gain of {mean:.2f}, far from 1. "
        "The receiver applies the combiner's conjugate",
    )
    _require(
        not transceiver.acts_as_awgn or np.allclose(arrivals, 1),
        "`acts_as_awgn` is true, but gains are not 1",
    )
