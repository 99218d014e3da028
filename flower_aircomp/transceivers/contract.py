"""The checks that every transceiver must pass."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import build
from flower_aircomp.base.user_code.explaining import in_words
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.channels import make_channel
from flower_aircomp.channels.channel import Channel, Gains, draw_paths
from flower_aircomp.transceivers.arrival import meant_gains, missed_claim
from flower_aircomp.transceivers.channel_options import with_channel_options
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver, checked_design

_CHANNELS = ("rayleigh", "rayleigh:subcarriers=3", "rayleigh:subcarriers=2,antennas=4")


def check_transceiver(transceiver: Transceiver, channel: Channel | None = None) -> None:
    """Raise `AssertionError`, with the reason, if `transceiver` breaks its contract.

    The checks run 200 seeded rounds. They cover the spec, shapes, the power limit, the gain that
    signals arrive with, and that it remembers nothing outside `info.state`.

    Parameters
    ----------
    transceiver : Transceiver
        The object to check, with its options.
    channel : Channel, optional
        The channel to check it on. By default it is Rayleigh fading, with and without subcarriers
        and antennas, as far as the transceiver's `for_channel` accepts those.

    Examples
    --------
    >>> from flower_aircomp.channels import make_channel
    >>> from flower_aircomp.transceivers import make_transceiver
    >>> check_transceiver(make_transceiver("weakest"), make_channel("rayleigh"))
    """
    rebuilt = build("transceiver", transceiver.spec, {transceiver.name: type(transceiver)})
    _require(rebuilt == transceiver, f"its spec '{transceiver.spec}' builds another one")
    usual = [make_channel(spec) for spec in _CHANNELS]
    accepted = [one for one in usual if _accepts(transceiver, one)]
    channels = [channel] if channel else accepted or usual
    for tried in channels:
        with in_words(f"On channel={tried}"):
            _check_on(with_channel_options(transceiver, tried).for_channel(tried), tried)


def _accepts(transceiver: Transceiver, channel: Channel) -> bool:
    try:
        transceiver.for_channel(channel)
    except SettingError:
        return False
    return True


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise AssertionError(f"The transceiver breaks its contract: {reason}.")


def _check_on(transceiver: Transceiver, channel: Channel) -> None:
    hidden = HiddenState(transceiver)
    arrivals: list[complex] = []
    gains_of_the_mean: list[complex] = []
    powers = []
    state: dict[Any, Any] = {}
    energy: dict[int, float] = {}
    last_heard: dict[int, int] = {}
    for number in range(1, 201):
        # The first round has a single client, and the second no noise.
        clients = [0] if number == 1 else [key for key in range(4) if key != number % 4]
        _, paths = draw_paths(channel, 0, number, clients)
        weights = np.linspace(1, 3, len(clients))
        info = RoundInfo(
            clients=np.array(clients),
            estimates=paths.direct.copy(),
            weights=weights,
            noise=0.0 if number == 2 else 0.01,
            round=number,
            state=copied(state),
            _mean_gain=functools.partial(channel.mean_gain_in, 0, number),
            _energy=energy,
            _last_heard=last_heard,
            _sizes=(weights[::-1], weights / weights.max()) if transceiver.needs_norms else None,
            _reflected=paths.reflected,
        )
        design = _repeatable_design(transceiver, info, paths.direct, state, hidden)
        for client, spent in zip(clients, np.abs(design.precoders) ** 2, strict=True):
            energy[client] = energy.get(client, 0.0) + spent.mean()
            if spent.any():
                last_heard[client] = number
        gains = meant_gains(info, design)
        missed = missed_claim(transceiver, info, design, gains)
        _require(not missed, missed)
        arrivals += gains[design.precoders != 0].tolist()
        if design.divisor is not None:
            gains_of_the_mean.append(weights @ gains.mean(axis=1) / design.divisor)
        powers.append(np.mean(np.abs(design.precoders.T) ** 2 * info.signal_powers))
    has_antennas_for_all = paths.direct.shape[2] >= len(clients)
    can_align = transceiver.informs_clients or (transceiver.knows_gains and has_antennas_for_all)
    _check_over_all_rounds(transceiver, arrivals, gains_of_the_mean, powers, can_align)


def _repeatable_design(
    transceiver: Transceiver,
    info: RoundInfo,
    estimates: Gains,
    state: dict[Any, Any],
    hidden: HiddenState,
) -> Design:
    """Ask for a round's design twice. `info` has copies of `estimates` and `state`."""
    with in_words(
        f"with estimates of shape {estimates.shape}, as (clients, subcarriers, antennas)"
    ):
        design = checked_design(transceiver, info)
        again = checked_design(transceiver, replace(info, state=state))
    for _, place in hidden.changes():
        _require(
            False, f"it remembers something in {place}. Keep that in `info.state`, in `decide`"
        )
    _require(np.array_equal(info.estimates, estimates), "it changes the estimates that it is given")
    _require(
        np.array_equal(design.precoders, again.precoders),
        "it differs from call to call, so a seed would not fix a run. Draw from `info.rng`",
    )
    return design


def _check_over_all_rounds(
    transceiver: Transceiver,
    arrivals: list[complex],
    gains_of_the_mean: list[complex],
    powers: list[Any],
    can_align: bool,
) -> None:
    """Check the mean power and gain. Only designs with a divisor give `gains_of_the_mean`."""
    _require(arrivals, "nobody ever speaks")
    _require(
        np.mean(powers) <= 1 + 1e-9 + 4 * np.std(powers) / np.sqrt(len(powers)),
        f"the mean power is {np.mean(powers):.3g}, above 1",
    )
    mean = complex(np.mean(gains_of_the_mean or arrivals))
    _require(
        abs(mean - 1) < 0.5 or not can_align,
        f"signals arrive with a mean gain of {mean:.2f}, far from 1. "
        "The receiver applies the combiner's conjugate",
    )
    _require(
        not transceiver.acts_as_awgn or np.allclose(arrivals, 1),
        "`acts_as_awgn` is true, but gains are not 1",
    )
