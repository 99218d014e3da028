"""Monte Carlo: uniform updates go the way of a real round, one client at a time."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.streams import fill_uniform
from flower_aircomp.channels.air import Air
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.ranges import Scale
from flower_aircomp.uplink.sending import Sending
from flower_aircomp.uplink.settings import WaySettings, way_of
from flower_aircomp.uplink.update import Update
from flower_aircomp.uplink.uplink import Piece, Uplink
from flower_aircomp.uplink.way import Way

_ROUND_VALUES = 2**16
_SLOT_SAMPLES = 2**23
_SILENT_ROUNDS = 10_000


@dataclass(frozen=True)
class Point:
    """What to simulate. Every client has equal weight, and updates uniform in [-1, 1]."""

    way: Way
    clients: int

    @classmethod
    def of(cls, code: str | Code, channel: str, clients: int, snr_db: float, seed: int = 0) -> Self:
        """A point from specs, with the default transceiver."""
        return cls(
            way_of(WaySettings, code=code, channel=channel, snr_db=snr_db, seed=seed)[0], clients
        )

    @property
    def code(self) -> Code:
        """The way's code."""
        return self.way.code

    @property
    def unit(self) -> float:
        """The update that the code sends as 1."""
        return math.sqrt(1 / 3) if self.code.unit_rms else 1.0

    def frame(self, heard: int, count: int = 1) -> Frame:
        """A frame of this point, with the first `heard` clients in it."""
        return Frame(count, range(heard), self.clients, self.way.effective_snr_db, self.way.seed)


@dataclass
class Tally:
    """Totals over the rounds. `values` counts those of rounds in which someone was heard."""

    energies: NDArray[np.float64]
    values: int = 0
    errors: int = 0
    channel_squares: float = 0.0
    total_squares: float = 0.0
    offered: int = 0
    uses: int = 0
    signal_uses: int = 0
    peak_power: float = 0.0
    values_by_heard: Counter[int] = field(default_factory=Counter)
    group_moments: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))
    """Over groups of values that may fail together: errors^2, errors * size and size^2."""

    def interval(self) -> tuple[float, float]:
        """A 95% Clopper-Pearson interval, on fewer trials where errors came in bursts."""
        from scipy.stats import beta

        rate = self.errors / self.values
        spread = float(self.group_moments @ [1, -2 * rate, rate**2])
        binomial = self.errors * (1 - rate)
        burstiness = max(1.0, spread / binomial) if binomial else 1.0
        wrong, right = self.errors / burstiness, (self.values - self.errors) / burstiness
        low = beta.ppf(0.025, wrong, right + 1) if wrong else 0.0
        return float(low), float(beta.ppf(0.975, wrong + 1, right) if right else 1.0)


def simulate(
    point: Point,
    values: int,
    enough_errors: int | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Tally:
    """Run rounds until `values` sums are decoded, or `enough_errors` of them wrongly."""
    code = point.code
    code.check_clients(point.clients)
    most = min(_ROUND_VALUES, _SLOT_SAMPLES / code.rate_in_uses / code.band_count(point.clients))
    if point.way.channel.rotates:  # gains change once a round, so many short rounds are needed
        most = min(most, values / min(max(200_000 // point.clients, 100), 2000))
    size: int = math.ceil(most / (2 * code.block)) * 2 * code.block
    tally, number = Tally(np.zeros(point.clients)), 0
    while tally.values < values and not (enough_errors and tally.errors >= enough_errors):
        number += 1
        _play_round(point, number, min(size, values - tally.values), tally)
        progress(tally.values, values)
        if not tally.values and number * point.clients >= _SILENT_ROUNDS:
            raise SettingError(
                f"The transceiver silences every client on {point.way.channel}. "
                "Lower the threshold."
            )
    return tally


def _play_round(point: Point, number: int, count: int, tally: Tally) -> None:
    code, scale = point.code, Scale([point.unit])
    uplink = Uplink(point.way, number, [0, count], dict.fromkeys(range(point.clients), 1.0))
    air, heard = Air(uplink.booking), uplink.speakers
    update = np.empty(count, np.float32)
    exact, represented = np.zeros(count), np.zeros(count)

    def add_represented(values: Values, frame: Frame) -> None:
        represented[frame.start : frame.start + frame.count] += code.represent(values, frame)

    for client in heard:
        plan = uplink.plan(client, scale)
        fill_uniform(plan.frame.key("update", client), 0, update)
        Sending(code, Update.of(update, code), plan, add_represented).into(air)
        exact += update
        tally.energies[client] += air.heard[client].mean * air.booking.signal_length
        tally.peak_power = max(tally.peak_power, air.heard[client].peak)
    tally.offered += count
    tally.uses += air.booking.length
    tally.signal_uses += air.booking.signal_length
    if not heard:
        return

    pieces: list[Piece] = []
    uplink.decode(air.read, heard, scale, pieces.append)
    _, _, sums, mean = pieces[0]
    if pieces[1:]:
        pieces.sort(key=lambda piece: piece.span.start)
        sums = np.concatenate([piece.sums for piece in pieces])
        mean = np.concatenate([piece.mean for piece in pieces])
    meant = code.rescale(represented, point.unit / len(heard))
    tally.values += count
    tally.values_by_heard[len(heard)] += count
    tally.channel_squares += float(np.square(mean - meant).sum())
    tally.total_squares += float(np.square(mean - exact / len(heard)).sum())
    if code.exact:
        starts = np.arange(0, count, code.block if point.way.channel.perfect else count)
        errors = np.add.reduceat(code.wrong(sums, represented).astype(float), starts)
        sizes = np.diff(starts, append=count)
        tally.errors += int(errors.sum())
        tally.group_moments += [(errors**2).sum(), (errors * sizes).sum(), (sizes**2).sum()]
