"""What every transceiver is: what the radios choose."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.specs import Named
from flower_aircomp.channels.channel import Channel, Gains
from flower_aircomp.transceivers.round_info import RoundInfo

Weights = NDArray[np.float64]


@dataclass(frozen=True)
class Design:
    """What the radios do in one round: each client's precoder, and the server's combiner.

    With the gains h, the signals x and the noise n, the decoder gets on each subcarrier

        (sum over the clients of (m^H h) b x + m^H n) / amplitude

    so a client arrives with the gain m^H h b / amplitude, which should be 1. Arrays are broadcast
    to their shapes.

    Attributes
    ----------
    precoders : array of shape (clients, subcarriers)
        The factors b. A client is silent only where b is exactly 0. The mean of |b|^2 over its
        subcarriers is at most 1, unless the transceiver's `peak_limited` is false.
    combiner : array of shape (subcarriers, antennas), default 1
        The vector m, whose conjugate the receiver applies. The default adds all antennas.
    amplitude : float, default 1
        The amplitude with which signals arrive. The receiver divides by it.
    phases : array of shape (elements,), default 1
        For each element of a reflecting surface, a complex number of magnitude 1.
    divisor : float, optional
        What the sum is divided by, in the unit of the weights. By default it is the weight of the
        clients that were heard.
    coefficients : array of shape (clients,), optional
        For a transceiver whose `multiplies` is true: the whole number from 1 up with which each
        client is meant to arrive. The mean then has each weight times that number.

    Examples
    --------
    Two clients invert the gains 2 and 0.5, and both arrive with the amplitude 0.5:

    >>> gains = np.array([[2.0], [0.5]])
    >>> design = Design(precoders=0.5 / gains, amplitude=0.5)
    >>> (gains * design.precoders / design.amplitude).tolist()
    [[1.0], [1.0]]
    """

    precoders: Any
    combiner: Any = 1
    amplitude: Any = 1.0
    phases: Any = 1
    divisor: float | None = None
    coefficients: Any = None


class Transceiver(Named):
    """The base class of transceivers, which select clients, control power and combine antennas.

    A subclass has a `name`, and declares its options as annotated fields. It writes `design` if the
    estimates and weights are enough, and `decide` if it needs the clients' ids, a memory or a
    surface. Its properties, such as `equalizes` and `peak_limited`, are claims that a round checks.

    Examples
    --------
    >>> class PhaseOnly(Transceiver):
    ...     name = "phase-only"
    ...     @property
    ...     def equalizes(self):
    ...         return False
    ...     def design(self, estimates, weights, noise):
    ...         precoders = np.exp(-1j * np.angle(estimates[:, :, 0]))
    ...         return Design(precoders, combiner=np.eye(1, estimates.shape[2]))
    >>> PhaseOnly().design(np.array([[[2j]]]), np.ones(1), 0.01).precoders.imag.tolist()
    [[-1.0]]
    """

    needs_norms: ClassVar[bool] = False
    """Whether `decide` reads `norms` or `levels`. A round then always takes two steps."""
    needs_powers: ClassVar[bool] = False
    """Whether `decide` reads `powers`. A round of an analog code then always takes two steps."""
    advice_if_silent: ClassVar[str] = ""
    """A sentence on how to have it select more clients."""

    def decide(self, info: RoundInfo) -> Design:
        """Choose a round's design from all that the server knows. By default it calls `design`.

        Parameters
        ----------
        info : RoundInfo
            The estimates, the clients' ids and history, and a `state` that lasts. Remember
            nothing elsewhere, and draw only from `info.rng`.

        Returns
        -------
        Design

        Examples
        --------
        >>> class InTurn(Transceiver):
        ...     name = "in-turn"
        ...     def decide(self, info):
        ...         speaks = info.clients % 2 == info.round % 2
        ...         return Design(speaks[:, None] * 0.5 / info.estimates[:, :, 0], amplitude=0.5)
        >>> info = RoundInfo(np.arange(3), np.ones((3, 1, 1)), np.ones(3), noise=0.01, round=2)
        >>> InTurn().decide(info).precoders.tolist()
        [[0.5], [0.0], [0.5]]
        """
        return self.design(info.whole(), info.weights, info.noise)

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        """Choose a round's design from the estimates of one client or more.

        Parameters
        ----------
        estimates : complex array of shape (clients, subcarriers, antennas)
            The estimated gains. With a surface, they are of all paths, with all phases at 1.
        weights : array of shape (clients,)
            The clients' weights in the mean. Their signals are weighted already.
        noise : float
            P_N, the noise's variance on a real channel use. The power limit is 1.

        Returns
        -------
        Design

        Examples
        --------
        >>> class Level(Transceiver):
        ...     name = "level"
        ...     def design(self, estimates, weights, noise):
        ...         gains = estimates[:, :, 0]
        ...         level = np.abs(gains).min()
        ...         return Design(level / gains, np.eye(1, estimates.shape[2]), level)
        >>> Level().design(np.array([[[2.0]], [[0.5]]]), np.ones(2), 0.01).precoders.tolist()
        [[0.25], [1.0]]
        """
        raise SettingError(f"The transceiver {self.name} must have a method `decide` or `design`.")

    @property
    def equalizes(self) -> bool:
        """Whether each signal that is sent arrives with the gain 1, as digital codes need.

        A round in which a design misses this claim ends with an error. If `informs_clients` is
        false, the transceiver only approximates that gain, and the claim is not checked.
        """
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
        """Whether it counts on a small update giving a signal of low power."""
        return False

    @property
    def multiplies(self) -> bool:
        """Whether its designs have `coefficients`, which only lattice codes can decode."""
        return False

    @property
    def knows_mean_gains(self) -> bool:
        """Whether its amplitude allows for the path loss. If not, the round does for energies."""
        return self.knows_gains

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

    def warnings_on(self, channel: Channel, seed: int, clients: int) -> list[RunWarning]:
        """Return warnings of what is allowed on `channel`, but likely not meant."""
        return []

    def warning_if_static(self, channel: Channel) -> RunWarning | None:
        """Return the warning for the case that the gains of `channel` turn out not to change."""
        return None

    def for_channel(self, channel: Channel) -> Self:
        """Return this transceiver as it works on `channel`, or raise `ValueError` if it cannot."""
        return self


def checked_design(transceiver: Transceiver, info: RoundInfo) -> Design:
    """Ask the transceiver for its design, check that, and give its arrays their full shapes."""
    clients, subcarriers, antennas = info.estimates.shape
    subject = f"The transceiver {transceiver.name}"
    if not clients:
        no_precoders = np.empty((0, subcarriers), complex)
        first_antenna = np.eye(1, antennas, dtype=complex).repeat(subcarriers, 0)
        return Design(no_precoders, first_antenna, transceiver.fixed_amplitude or 1.0)
    design = transceiver.decide(info)
    if not isinstance(design, Design):
        raise SettingError(f"{subject} gave a {type(design).__name__}, not a Design.")
    precoders = np.asarray(design.precoders, complex)
    combiner = np.asarray(design.combiner, complex)
    try:
        if precoders.ndim == 1 or (combiner.ndim == 1 and subcarriers > 1):
            raise ValueError  # it would be broadcast along an axis that may be the wrong one
        precoders = np.broadcast_to(precoders, (clients, subcarriers))
        combiner = np.broadcast_to(combiner, (subcarriers, antennas))
    except ValueError:
        raise SettingError(
            f"{subject} gave precoders of shape {np.shape(design.precoders)} and a combiner of "
            f"{np.shape(design.combiner)}, not ({clients}, {subcarriers}) and "
            f"({subcarriers}, {antennas})."
        ) from None
    power = ((np.abs(precoders) ** 2).mean(axis=1) * info.signal_powers).max()
    if not (np.isfinite(power) and np.isfinite(combiner).all() and 0 < design.amplitude < np.inf):
        raise SettingError(f"{subject} gave NaN or infinity, or an amplitude that is not above 0.")
    if transceiver.peak_limited and power > 1 + 1e-9:
        raise SettingError(
            f"{subject} gave a client the power {power:.4g}, above the limit of 1. If it keeps "
            "that limit only on average, its `peak_limited` must be false."
        )
    phases = _phases(transceiver, design, info)
    divisor = _divisor(transceiver, design, speaks=precoders.any())
    coefficients = _coefficients(transceiver, design, clients)
    return Design(precoders, combiner, float(design.amplitude), phases, divisor, coefficients)


def _coefficients(transceiver: Transceiver, design: Design, clients: int) -> Any:
    if design.coefficients is None:
        return None
    given = np.asarray(design.coefficients)
    are_whole = given.shape == (clients,) and given.dtype.kind in "iu" and given.min() >= 1
    if not (are_whole and transceiver.multiplies):
        raise SettingError(
            f"The transceiver {transceiver.name} gave coefficients. They should be one whole "
            "number from 1 up for each client, and its property `multiplies` should be true."
        )
    return given


def _divisor(transceiver: Transceiver, design: Design, speaks: object) -> float | None:
    divisor: Any = design.divisor
    if divisor is None or (np.ndim(divisor) == 0 and divisor == 0 and not speaks):
        return None
    if np.ndim(divisor) or not np.isrealobj(divisor) or not 0 < divisor < np.inf:
        raise SettingError(
            f"The transceiver {transceiver.name} gave the divisor {divisor!r}. It should be one "
            "number above 0, such as info.weights.sum()."
        )
    return float(divisor)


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
    """Return m^H h, in the shape (clients, subcarriers) after any axis of draws."""
    return np.asarray((gains * combiner.conj()[..., None, :, :]).sum(axis=-1))
