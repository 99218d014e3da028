"""Monte Carlo: updates go the way of a real round, one client at a time."""

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.analysis.swept_clients import KnownRange, SweptClients
from flower_aircomp.analysis.updates import UNIFORM, Updates
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.specs import Integer
from flower_aircomp.channels.channel import Channel, Gains, draw_links
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Sums
from flower_aircomp.compression.kernels.hadamard import BLOCK
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.config.stages import Stages
from flower_aircomp.uplink.local.medium import Memory
from flower_aircomp.uplink.observers.diagnostics import ChannelDiagnostics
from flower_aircomp.uplink.observers.physics import Physics
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.round import play_round
from flower_aircomp.uplink.sharing import announce
from flower_aircomp.uplink.state import State

_ROUND_VALUES = 2**16
_SLOT_SAMPLES = 2**23
_SILENT_ROUNDS = 10_000


class PointSettings(RoundSettings):
    """The settings of a sweep's rounds."""

    seed: Integer = Field(0, ge=0)
    """No run config has to hold it, so it may be of any size."""


@dataclass(frozen=True)
class Point:
    """What to simulate. All clients have the same weight."""

    settings: PointSettings
    clients: int
    updates: Updates = UNIFORM

    @classmethod
    def of(cls, code: str | Code, channel: str, clients: int, snr_db: float, seed: int = 0) -> Self:
        """Build a point from specs, with the default transceiver."""
        return cls(PointSettings(code=code, channel=channel, snr_db=snr_db, seed=seed), clients)

    @property
    def stages(self) -> Stages:
        """The stages that its settings name."""
        return self.settings.stages

    @property
    def code(self) -> Code:
        """The code of its stages."""
        return self.stages.code

    @functools.cached_property
    def levels(self) -> NDArray[np.float64] | None:
        """Each client's level, if it is known ahead. The code sends the largest as 1."""
        return self.updates.levels(self.code, self.clients)

    @functools.cached_property
    def uplink(self) -> Uplink:
        """The uplink, which knows the values' range unless they are compressed or clipped."""
        if self.levels is None or not self.stages.compression.transparent or self.code.saturation:
            return Uplink(self.settings)
        return Uplink(self.settings, KnownRange(self.settings, float(self.levels.max())))

    def frame(self, heard: int, snr_db: float) -> Frame:
        """Return a frame for the code's formulas, with the first `heard` clients in it."""
        return Frame(1, range(heard), self.clients, snr_db, self.stages.seed)


@dataclass
class Tally:
    """Totals over the rounds. `values` counts those of rounds in which someone was heard."""

    energies: NDArray[np.float64]
    values: int = 0
    sums: int = 0
    """The sums that were decoded for those values: as many, unless they were compressed."""
    errors: int = 0
    channel_squares: float = 0.0
    total_squares: float = 0.0
    """The squared errors of the values `offered`, against the mean of all clients, heard or not."""
    offered: int = 0
    uses: int = 0
    signal_uses: int = 0
    peak_power: float = 0.0
    values_by_kind: Counter[tuple[int, float]] = field(default_factory=Counter)
    """The values, by the number of clients heard and the effective SNR."""
    group_moments: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))
    """Over groups of values that may fail together: errors^2, errors * size and size^2."""
    has_theory: bool = True
    """Whether the signals of every round arrived as a code's formulas assume."""
    warnings: dict[Hashable, RunWarning] = field(default_factory=dict)
    """The first warning on each topic."""

    def warn(self, warning: RunWarning) -> None:
        """Keep a warning, unless there is one on its topic."""
        self.warnings.setdefault(warning.topic, warning)

    def count_errors(self, wrong: NDArray[np.bool_], burst: int) -> None:
        """Count the wrong sums, of which `burst` in a row may fail together."""
        starts = np.arange(0, wrong.size, burst)
        errors = np.add.reduceat(wrong, starts, dtype=float)
        sizes = np.diff(starts, append=wrong.size)
        self.errors += int(errors.sum())
        self.group_moments += [(errors**2).sum(), (errors * sizes).sum(), (sizes**2).sum()]

    def interval(self) -> tuple[float, float]:
        """Return a 95% Clopper-Pearson interval, on fewer trials where errors came in bursts."""
        from scipy.stats import beta

        rate = self.errors / self.sums
        spread = float(self.group_moments @ [1, -2 * rate, rate**2])
        binomial = self.errors * (1 - rate)
        burstiness = max(1.0, spread / binomial) if binomial else 1.0
        wrong = self.errors / burstiness
        right = (self.sums - self.errors) / burstiness
        low = beta.ppf(0.025, wrong, right + 1) if wrong else 0.0
        high = beta.ppf(0.975, wrong + 1, right) if right else 1.0
        return float(low), float(high)


def simulate(
    point: Point,
    values: int,
    enough_errors: int | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Tally:
    """Run rounds until `values` sums are decoded, or `enough_errors` of them wrongly."""
    point.code.check_clients(point.clients)
    size = _round_size(point, values)
    tally = Tally(np.zeros(point.clients))
    state = State()
    physics = Physics(point.settings, tally.warn)
    while tally.values < values and not (enough_errors and tally.errors >= enough_errors):
        count = size if point.updates.shape else min(size, values - tally.values)
        state = _play_and_tally(point, state, count, physics, tally)
        progress(tally.values, values)
        if not tally.values and state.round * point.clients >= _SILENT_ROUNDS:
            raise SettingError(
                f"The transceiver leaves out every client on {point.stages.channel}. "
                f"{point.stages.transceiver.advice_if_silent}".rstrip()
            )
    return tally


def _round_size(point: Point, values: int) -> int:
    """Choose how many values a round sends: few enough for memory, and for many fades."""
    if point.updates.shape:
        return point.updates.shape[1]
    code = point.code
    most = min(_ROUND_VALUES, _SLOT_SAMPLES / code.rate_in_uses / code.band_count(point.clients))
    channel = point.stages.channel
    first_gains, _ = draw_links(channel, 0, 1, [0])
    if channel.rotates or _changes(channel, first_gains):
        # Gains change once a round, so many short rounds are needed; each fills the subcarriers.
        rounds = min(max(200_000 // point.clients, 100), 2000)
        subcarriers = first_gains.shape[1]
        fewest = 2 * subcarriers if subcarriers > 1 else 0
        most = min(most, max(values / rounds, fewest))
    if not point.stages.compression.transparent:  # or it would be mostly padding
        most = math.ceil(most / BLOCK) * BLOCK
    return math.ceil(most / (2 * code.block)) * 2 * code.block


def _changes(channel: Channel, first: Gains) -> bool:
    """Whether the gains change from round to round. One that has a single round cannot say."""
    with contextlib.suppress(LookupError):
        second, _ = draw_links(channel, 0, 2, [0])
        return bool((second != first).any())
    return False


class _Judge(ChannelDiagnostics):
    """Compares the decoded sums with those of the values as the clients coded them."""

    needs_ideal_sum = False

    def __init__(self, clients: SweptClients) -> None:
        self._clients = clients
        self.wrong = np.zeros(clients.represented.size, bool)

    def true_sums(self, frame: Frame) -> Sums:
        return self._clients.represented[frame.start : frame.start + frame.count]

    def count_wrong(self, frame: Frame, wrong: NDArray[np.bool_]) -> None:
        self.wrong[frame.start : frame.start + frame.count] = wrong


def _play_and_tally(
    point: Point, state: State, count: int, physics: Physics, tally: Tally
) -> State:
    """Play a round of `count` values, and give the new state."""
    state, announcement = announce(point.uplink, state, SweptClients.layout_of(count))
    clients = SweptClients(point.uplink, point.updates, point.clients, count, announcement)
    judge = _Judge(clients)
    state, result = play_round(point.uplink, state, clients, Memory(), [judge, physics])
    (slot,) = result.slots
    tally.has_theory &= point.stages.has_theory
    for client, power in slot.powers.items():
        tally.energies[client] += power.mean * slot.signal_uses
        tally.peak_power = max(tally.peak_power, power.peak)
    tally.offered += count
    tally.uses += int(slot.metrics["aircomp-channel-uses"])
    tally.signal_uses += slot.signal_uses
    error = clients.exact_mean()
    if slot.mean is not None:
        error -= slot.mean[clients.TENSOR]
        tally.values += count
        tally.sums += judge.wrong.size
        tally.values_by_kind[len(slot.powers), slot.metrics["aircomp-effective-snr-db"]] += count
        tally.channel_squares += slot.metrics["aircomp-mse"] * count
        if point.code.exact:
            burst = point.code.block if tally.has_theory else judge.wrong.size
            tally.count_errors(judge.wrong, burst)
    tally.total_squares += float(np.square(error, out=error).sum())
    return state
