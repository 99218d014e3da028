"""The checks that every transceiver must pass."""

import numpy as np

from flower_aircomp.base.specs import build
from flower_aircomp.channels import make_channel
from flower_aircomp.channels.channel import Channel, draw_links
from flower_aircomp.transceivers.transceiver import Transceiver, checked_design, combined

_CHANNELS = ("rayleigh", "rayleigh:subcarriers=3", "rayleigh:subcarriers=2,antennas=4")


def check_transceiver(transceiver: Transceiver, channel: Channel | None = None) -> None:
    """Raise `AssertionError`, with the reason, if `transceiver` breaks its contract.

    The checks are seeded, on `channel` or else on Rayleigh fading with and without subcarriers and
    antennas. They cover the spec, shapes, the power limit, and the gain that signals arrive with.
    """
    rebuilt = build("transceiver", transceiver.spec, {transceiver.name: type(transceiver)})
    _require(rebuilt == transceiver, f"its spec '{transceiver.spec}' builds another one")
    for own in [channel] if channel else map(make_channel, _CHANNELS):
        try:
            _check_on(transceiver.for_channel(own), own)
        except ValueError as error:
            raise AssertionError(f"On channel={own}: {error}") from None


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise AssertionError(f"The transceiver breaks its contract: {reason}.")


def _check_on(transceiver: Transceiver, channel: Channel) -> None:
    arrivals, powers = [], []
    for number in range(1, 201):
        clients = 1 if number == 1 else 3
        estimates, weights = (
            draw_links(channel, 0, number, range(clients))[1],
            np.linspace(1.0, 3.0, clients),
        )
        given, noise = estimates.copy(), 0.0 if number == 2 else 0.01
        design, again = (checked_design(transceiver, given, weights, noise) for _ in range(2))
        _require(np.array_equal(given, estimates), "it changes the estimates that it is given")
        _require(
            np.array_equal(design.precoders, again.precoders),
            "it differs from call to call, so a seed would not fix a run",
        )
        gains = combined(estimates, design.combiner) * design.precoders / design.amplitude
        speaking = design.precoders[design.precoders.any(axis=1)]
        _require(
            speaking.all() or not transceiver.equalizes,
            "it silences single subcarriers, so `equalizes` must be false",
        )
        arrivals += gains[design.precoders != 0].tolist()
        powers.append(np.mean(np.abs(design.precoders) ** 2))
    _require(arrivals, "nobody ever speaks")
    _require(
        np.mean(powers) <= 1 + 1e-9 + 4 * np.std(powers) / np.sqrt(len(powers)),
        f"the mean power is {np.mean(powers):.3g}, above 1",
    )
    mean = complex(np.mean(arrivals))
    _require(
        abs(mean - 1) < 0.5 or not transceiver.knows_gains,
        f"signals arrive with a mean gain of {mean:.2f}, far from 1. "
        "The receiver applies the combiner's conjugate",
    )
    _require(
        not transceiver.acts_as_awgn or np.allclose(arrivals, 1),
        "`acts_as_awgn` is true, but gains are not 1",
    )
