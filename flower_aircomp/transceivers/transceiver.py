"""What every transceiver is: what the radios choose."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Named
from flower_aircomp.channels.channel import Channel, Gains
from flower_aircomp.transceivers.round_info import RoundInfo

Weights = NDArray[np.float64]


@dataclass(frozen=True)
class Design:
    """What the radios do in one round. Arrays are broadcast to their shapes.

    With gains h, what is decoded is the sum over the clients of (m^H h) b x, plus noise scaled by
    |m|, all over the `amplitude`.
    """

    precoders: Any
    """b, of shape (clients, subcarriers). A client stays silent where it is 0."""
    combiner: Any = 1
    """m, of shape (subcarriers, antennas)."""
    amplitude: Any = 1.0
    phases: Any = 1
    """For each element of a reflecting surface, a complex number of magnitude 1."""
    divisor: float | None = None
    """What the sum is divided by, in the unit of the weights. By default that of those heard."""


class Transceiver(Named):
    """Chooses the precoders and the combiner. Write `design`, or `decide` if that knows too little.

    Options are annotated fields.
    """

    needs_norms: ClassVar[bool] = False
    """Whether `decide` reads `norms` or `levels`. A round then always takes two steps."""
    advice_if_silent: ClassVar[str] = ""
    """A sentence on how to have it select more clients."""

    def decide(self, info: RoundInfo) -> Design:
        """A round's design, with the clients' ids and history, and a `state` that lasts."""
        return self.design(info.whole(), info.weights, info.noise)

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        """A round's design for one client or more, whose signals are already weighted.

        `estimates` has the shape (clients, subcarriers, antennas), and `noise` is P_N.
        """
        raise SettingError(f"The transceiver {self.name} must have a method `decide` or `design`.")

    @property
    def equalizes(self) -> bool:
        """Whether it aims for a gain of 1 for all of a speaker's signal, as digital codes need."""
        return True

    @property
    def peak_limited(self) -> bool:
        """Whether the mean of |b|^2 over the subcarriers is at most 1 in every round."""
        return True

    @property
    def takes_draws(self) -> bool:
        """Whether `design` is all that it does, and takes a first axis of many draws."""
        return False

    @property
    def needs_analog(self) -> bool:
        """Whether it counts on a quiet update giving a quiet signal."""
        return False

    @property
    def knows_gains(self) -> bool:
        """Whether the estimates are used at all."""
        return True

    @property
    def informs_clients(self) -> bool:
        """Whether the precoders depend on the estimates."""
        return self.knows_gains

    @property
    def acts_as_awgn(self) -> bool:
        """Whether perfect estimates give gains of 1 and even noise, as formulas assume."""
        return False

    @property
    def fixed_amplitude(self) -> float | None:
        """The amplitude, if it is known before any gain is drawn."""
        return None

    def warnings_on(self, channel: Channel, seed: int, clients: int) -> list[str]:
        """What is allowed with so many clients on `channel`, but likely not meant."""
        return []

    def advice_if_still(self, channel: Channel) -> str:
        """A warning for the case that the gains of `channel` turn out not to change; "" if none."""
        return ""

    def for_channel(self, channel: Channel) -> Self:
        """This transceiver as it works on `channel`. Raises `ValueError` if it cannot."""
        for key, value in channel.for_transceiver.items():
            if key not in type(self).model_fields:
                raise SettingError(
                    f"The channel has {key}={value}, but the transceiver {self.name} has no such "
                    "option. Leave it out, or use transceiver=inversion."
                )
            if key in self.model_fields_set and getattr(self, key) != value:
                raise SettingError(
                    f"The channel has {key}={value}, but the transceiver has "
                    f"{key}={getattr(self, key)}. Give it once, to the transceiver."
                )
        return self.model_copy(update=channel.for_transceiver)


def checked_design(transceiver: Transceiver, info: RoundInfo) -> Design:
    """The design with arrays of full shape, once it is known to be usable."""
    (clients, subcarriers, antennas), which = (
        info.estimates.shape,
        f"The transceiver {transceiver.name}",
    )
    if not clients:
        nobody = (
            np.empty((0, subcarriers), complex),
            np.eye(1, antennas, dtype=complex).repeat(subcarriers, 0),
        )
        return Design(*nobody, transceiver.fixed_amplitude or 1.0)
    if not isinstance(design := transceiver.decide(info), Design):
        raise SettingError(f"{which} gave a {type(design).__name__}, not a Design.")
    precoders, combiner = (
        np.asarray(design.precoders, complex),
        np.asarray(design.combiner, complex),
    )
    try:
        if precoders.ndim == 1 or (combiner.ndim == 1 and subcarriers > 1):
            raise ValueError  # it would be broadcast along an axis that may be the wrong one
        precoders = np.broadcast_to(precoders, (clients, subcarriers))
        combiner = np.broadcast_to(combiner, (subcarriers, antennas))
    except ValueError:
        raise SettingError(
            f"{which} gave precoders of shape {np.shape(design.precoders)} and a combiner of "
            f"{np.shape(design.combiner)}, not ({clients}, {subcarriers}) and "
            f"({subcarriers}, {antennas})."
        ) from None
    power = ((np.abs(precoders) ** 2).mean(axis=1) * info.signal_powers).max()
    if not (np.isfinite(power) and np.isfinite(combiner).all() and 0 < design.amplitude < np.inf):
        raise SettingError(f"{which} gave NaN or infinity, or an amplitude that is not above 0.")
    if transceiver.peak_limited and power > 1 + 1e-9:
        raise SettingError(
            f"{which} gave a client the power {power:.4g}, above the limit of 1. If it keeps that "
            "limit only on average, its `peak_limited` must be false."
        )
    phases = _phases(transceiver, design, info)
    divisor = _divisor(transceiver, design, speaks=precoders.any())
    return Design(precoders, combiner, float(design.amplitude), phases, divisor)


def _divisor(transceiver: Transceiver, design: Design, speaks: object) -> float | None:
    given: Any = design.divisor
    if given is None or (np.ndim(given) == 0 and given == 0 and not speaks):
        return None
    if np.ndim(given) or not np.isrealobj(given) or not 0 < given < np.inf:
        raise SettingError(
            f"The transceiver {transceiver.name} gave the divisor {given!r}. It should be one "
            "number above 0, such as info.weights.sum()."
        )
    return float(given)


def _phases(transceiver: Transceiver, design: Design, info: RoundInfo) -> Gains:
    if info.ignored_the_surface and transceiver.knows_gains:
        raise SettingError(
            f"The channel has a surface, and the transceiver {transceiver.name} reads only the "
            "direct path. In `decide`, use info.whole(phases) in place of info.estimates."
        )
    phases = np.asarray(design.phases, complex)
    count = () if info.reflected is None else info.reflected.shape[3:]
    if phases.shape not in ((), count) or not (np.abs(np.abs(phases) - 1) < 1e-6).all():
        raise SettingError(
            f"The transceiver {transceiver.name} must give a complex number of magnitude 1 as the "
            f"phase of each of the surface's {sum(count)} elements, such as exp(1j * angle)."
        )
    return phases


def combined(gains: Gains, combiner: Gains) -> Gains:
    """m^H h, of shape (clients, subcarriers), after any axis of draws."""
    return np.asarray((gains * combiner.conj()[..., None, :, :]).sum(axis=-1))
