"""The one table of what cannot be combined. The docs' table is made from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.fading import Fading
from flower_aircomp.channels.layout import Layout
from flower_aircomp.channels.placed import Placed
from flower_aircomp.codes import Code
from flower_aircomp.config.stages import Stages


@dataclass(frozen=True)
class Setup:
    """The settings, and what is known of their use. A fact that is not known refuses nothing."""

    settings: Any
    """The `RoundSettings`, which ask this table whether they can be used."""
    stages: Stages
    clients: int | None = None
    """How many clients a round has at most."""
    robust_strategy: str = ""
    """The name of a strategy that needs several results."""
    inline_emulator: bool = False
    limits_energy: bool = False
    """Whether the inline runtime was given an emulator."""
    one_call: bool = False
    """Whether it is a call to `over_the_air`."""
    draws: bool = False
    """Whether it is a sweep in closed form."""


@dataclass(frozen=True)
class Refusal:
    """One row of the table."""

    first: str
    second: str
    """The two things that do not go together, for the docs."""
    applies: Callable[[Setup], object]
    message: str
    """In braces, it may name a setting or a field of the `Setup`."""


def _adds_as_it_is(setup: Setup) -> bool:
    code = setup.stages.code
    return code.proportional and code.quantization_mse == 0


def _is_a_lattice(code: Code) -> bool:
    return code.exact and code.coherent and code.needs_equal_gains and not code.separate


def _has_two_surface_gains(stages: Stages) -> bool:
    placed = stages.channel
    if not (isinstance(placed, Placed) and isinstance(placed.cell, Layout)):
        return False
    channel = placed.channel
    return isinstance(channel, Fading) and channel.surface_db != Fading.default_of("surface-db")


def _gives_the_sum(code: Code) -> bool:
    """Whether the decoded mean is, without noise, that of the values which `represent` gives."""
    return code.coherent and type(code).rescale is Code.rescale


_DIFFERENCES = "difference-coding=true"
_USE_AVERAGE = "It works with code=analog:power=average."
_NO_DRAWS = "Leave draws out, to send signals round after round."

REFUSALS = (
    Refusal(
        "a code that needs equal gains, as the lattice codes do",
        "a transceiver that does not equalize",
        lambda setup: (
            setup.stages.code.needs_equal_gains and not setup.stages.fitted_transceiver.equalizes
        ),
        "code={code} cannot decode a sum in which some clients are weaker or missing, as under "
        "transceiver={transceiver}. Use code=analog, or transceiver=inversion.",
    ),
    Refusal(
        "a transceiver with `weighted=true`, or `joint`",
        "any code but `analog`",
        lambda setup: (
            setup.stages.fitted_transceiver.needs_analog and not setup.stages.code.proportional
        ),
        "transceiver={transceiver} needs a small update to give a signal of low power, but "
        "code={code} has the same power for any update. Use code=analog, or another transceiver.",
    ),
    Refusal(
        "`mmse:integers=true`",
        "a code that is no lattice code on shared channel uses",
        lambda setup: setup.stages.transceiver.multiplies and not _is_a_lattice(setup.stages.code),
        "transceiver={transceiver} gives a whole-number combination, which code={code} does not "
        "decode exactly. Use code=balanced or another lattice code, or leave integers out.",
    ),
    Refusal(
        "`mmse:integers=true`",
        "`error-feedback`, `difference-coding` or `topk`",
        lambda setup: setup.stages.transceiver.multiplies and setup.settings.carries,
        "transceiver={transceiver} multiplies the clients' weights anew in each round, so what a "
        "client keeps for a later round would count wrongly. Leave integers out.",
    ),
    Refusal(
        "a coherent code",
        "`transceiver=none` on fading with no line of sight",
        lambda setup: (
            setup.stages.code.coherent
            and not setup.stages.fitted_transceiver.knows_gains
            and setup.stages.channel.uniform_phase
        ),
        "code={code} needs the signals in phase, and with transceiver={transceiver} nobody knows "
        "the phases of channel={channel}. Use code=fsk or code=onoff, or transceiver=inversion.",
    ),
    Refusal(
        "`privacy`",
        "a code that rounds or clips",
        lambda setup: setup.settings.mechanism and not _adds_as_it_is(setup),
        "privacy={privacy} needs values that add as they are, and code={code} rounds or clips "
        f"them. {_USE_AVERAGE}",
    ),
    Refusal(
        "`privacy`",
        "a peak limit with no numeric `bound`",
        lambda setup: (
            setup.settings.mechanism
            and setup.stages.code.peak_limited
            and isinstance(setup.settings.bound, str)
        ),
        f"privacy={{privacy}} needs a normalization factor that does not depend on the data. Set a "
        f"numeric bound. {_USE_AVERAGE}",
    ),
    Refusal(
        "`privacy`",
        "several antennas",
        lambda setup: setup.settings.mechanism and setup.stages.antennas > 1,
        "privacy={privacy} needs a single antenna, since several give the server more than one "
        "noisy sum.",
    ),
    Refusal(
        "`privacy`",
        "imperfect knowledge of the channel",
        lambda setup: setup.settings.mechanism and not setup.stages.channel.perfect,
        "privacy={privacy} needs perfect knowledge of the channel, since otherwise a client may "
        "arrive with more power than its clip allows.",
    ),
    Refusal(
        "`privacy`",
        "a transceiver that reads norms",
        lambda setup: setup.settings.mechanism and setup.stages.fitted_transceiver.needs_norms,
        "privacy={privacy} needs the updates' norms kept secret, and transceiver={transceiver} "
        "reads them.",
    ),
    Refusal(
        "`privacy`",
        "a transceiver that does not equalize at the clients",
        lambda setup: (
            setup.settings.mechanism
            and not (
                setup.stages.fitted_transceiver.equalizes
                and setup.stages.fitted_transceiver.informs_clients
            )
        ),
        "privacy={privacy} needs all clients to arrive with the same gain, and "
        "transceiver={transceiver} does not equalize them.",
    ),
    Refusal(
        "`privacy` with a `multiplier` or an `epsilon`",
        "`snr-db=inf`",
        lambda setup: (
            setup.settings.mechanism
            and setup.settings.mechanism.needs_noise
            and setup.stages.snr_db == math.inf
        ),
        "privacy={privacy} needs some noise, to reach its multiplier.",
    ),
    Refusal(
        "`privacy` with an `epsilon`",
        "an impairment at the transmitter",
        lambda setup: (
            setup.settings.mechanism
            and setup.settings.mechanism.epsilon
            and setup.stages.impairments.has("transmit")
        ),
        "privacy={privacy} promises an epsilon, and impairments={impairments} changes a signal in "
        "a way that the analysis does not cover. Leave one of the two out.",
    ),
    Refusal(
        "`privacy`",
        "`max-energy`",
        lambda setup: setup.settings.mechanism and setup.limits_energy,
        "Under privacy={privacy} the clients' energy is secret, since it tells of their updates. "
        "So leave max-energy out, and limit the channel uses.",
    ),
    Refusal(
        "`privacy` with `client-noise`",
        "a numeric `bound`",
        lambda setup: (
            setup.settings.mechanism
            and setup.settings.mechanism.client_noise
            and not isinstance(setup.settings.bound, str)
        ),
        "privacy={privacy} counts on Gaussian noise from the clients, and bound={bound:g} would "
        f"cut it off. Leave bound out. {_USE_AVERAGE}",
    ),
    Refusal(
        "an impairment at the receiver",
        "several antennas",
        lambda setup: setup.stages.impairments.has("receive") and setup.stages.antennas > 1,
        "impairments={impairments} would have to act on each antenna, and only their combined "
        "signal is emulated. Use one antenna.",
    ),
    Refusal(
        "`cell=layout`",
        "a channel's `surface-db`",
        lambda setup: _has_two_surface_gains(setup.stages),
        "cell={cell} gives each client's path through the surface its loss, so leave the "
        "surface-db of channel={channel} out. The cell's option is surface-loss-db.",
    ),
    Refusal(
        "a stage that shares",
        "`groups`",
        lambda setup: setup.stages.shares and setup.settings.groups > 1,
        "code={code} or compression={compression} shares what it has learnt from one sum, and "
        "groups={groups} gives several. Use groups=1.",
    ),
    Refusal(
        "`difference-coding`",
        "`error-feedback`",
        lambda setup: setup.settings.difference_coding and setup.settings.error_feedback,
        f"{_DIFFERENCES} already sends later what did not arrive. Leave error-feedback out.",
    ),
    Refusal(
        "`difference-coding`",
        "`privacy`",
        lambda setup: setup.settings.difference_coding and setup.settings.mechanism,
        f"{_DIFFERENCES} needs exact sums, and privacy={{privacy}} needs noise. Leave one out.",
    ),
    Refusal(
        "`difference-coding`",
        "`groups`",
        lambda setup: setup.settings.difference_coding and setup.settings.groups > 1,
        f"{_DIFFERENCES} keeps one sum of all clients' references, and groups={{groups}} splits "
        "the clients into new groups in each round. Use groups=1.",
    ),
    Refusal(
        "`difference-coding`",
        "a vote, or a code that is not coherent",
        lambda setup: setup.settings.difference_coding and not _gives_the_sum(setup.stages.code),
        f"{_DIFFERENCES} needs the sum of what the clients sent, and code={{code}} gives a vote or "
        "an estimate of it. Use code=balanced or code=ldpc.",
    ),
    Refusal(
        "`difference-coding`",
        "a compression other than `rotate` and `random`",
        lambda setup: setup.settings.difference_coding and not setup.stages.compression.pulls_back,
        f"{_DIFFERENCES} needs each client to know what the server recovers from its values, "
        "which compression={compression} does not allow. Use none, rotate or random.",
    ),
    Refusal(
        "`difference-coding`",
        "a transceiver that does not equalize",
        lambda setup: (
            setup.settings.difference_coding and not setup.stages.fitted_transceiver.equalizes
        ),
        f"{_DIFFERENCES} needs all clients to arrive with the same gain, and "
        f"transceiver={{transceiver}} does not equalize them. Use transceiver=inversion or "
        "transceiver=weakest.",
    ),
    Refusal(
        "a code with a `clip`",
        "a numeric `bound`",
        lambda setup: setup.stages.code.saturation and not isinstance(setup.settings.bound, str),
        "code={code} sets its clip by the levels that clients report, so it takes no "
        "bound={bound:g}. Use bound=auto or bound=previous.",
    ),
    Refusal(
        "`min-heard`",
        "a run that has fewer clients in a round",
        lambda setup: setup.clients is not None and setup.settings.min_heard > setup.clients,
        "min-heard={min_heard} is more than a round's {clients} clients.",
    ),
    Refusal(
        "a robust strategy",
        "`groups=1`",
        lambda setup: setup.robust_strategy and setup.settings.groups == 1,
        "strategy={robust_strategy} cannot work on one sum. Set groups to a number such as 5, so "
        "that each group has a sum of its own.",
    ),
    Refusal(
        "the inline runtime",
        "an `emulator`",
        lambda setup: setup.inline_emulator,
        "The inline runtime has no emulator. Use --runtime local for one.",
    ),
    Refusal(
        "`over_the_air`",
        "`bound=previous`",
        lambda setup: setup.one_call and setup.settings.bound == "previous",
        "bound='previous' needs a round before. Use AirComp, 'auto' or a number.",
    ),
    Refusal(
        "`over_the_air`",
        "an impairment of the downlink",
        lambda setup: setup.one_call and setup.stages.impairments.has("download"),
        "impairments={impairments} acts on the model, which over_the_air never sees. Use AirComp, "
        "and its method download.",
    ),
    Refusal(
        "a sweep's `draws`",
        "`impairments`",
        lambda setup: setup.draws and setup.stages.impairments.members,
        f"draws takes no impairments. {_NO_DRAWS}",
    ),
    Refusal(
        "a sweep's `draws`",
        "a code that rounds or clips",
        lambda setup: setup.draws and not _adds_as_it_is(setup),
        f"draws needs code=analog with no clip, not {{code}}. {_NO_DRAWS}",
    ),
    Refusal(
        "a sweep's `draws`",
        "a compression",
        lambda setup: setup.draws and not setup.stages.compression.transparent,
        f"draws takes no compression. {_NO_DRAWS}",
    ),
    Refusal(
        "a sweep's `draws`",
        "a `correlation`",
        lambda setup: setup.draws and setup.stages.channel.remembers,
        f"Draws are independent, so they have no correlation. {_NO_DRAWS}",
    ),
)


def refuse_combinations(setup: Setup) -> None:
    """Raise `SettingError` for the first row that applies.

    A stage may know of more, also a user's own. So the compression is first asked about the code,
    and the transceiver about the channel.
    """
    stages = setup.stages
    stages.compression.check_code(stages.code)
    _ = stages.fitted_transceiver
    for refusal in REFUSALS:
        if refusal.applies(setup):
            names = vars(setup.settings) | vars(stages) | vars(setup)
            raise SettingError(refusal.message.format_map(names))
