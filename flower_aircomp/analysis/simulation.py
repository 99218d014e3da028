"""Monte Carlo: uniform updates go the way of a real round, one client at a time."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import fill_uniform, stream_key
from flower_aircomp.base.specs import Integer
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.channels.slot import SlotSum
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.compression import Window
from flower_aircomp.compression.kernels.hadamard import BLOCK
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.receiver.slot import Piece, Uplink
from flower_aircomp.uplink.scaling.scale import Ranges, Scale
from flower_aircomp.uplink.sender.sending import Sending
from flower_aircomp.uplink.sender.update import Measured, Update, Wanted, measure_update
from flower_aircomp.uplink.settings import RoundSettings
from flower_aircomp.uplink.stages import Stages
from flower_aircomp.uplink.state import State

_ROUND_VALUES = 2**16
_SLOT_SAMPLES = 2**23
_SILENT_ROUNDS = 10_000


class PointSettings(RoundSettings):
    """A seed that no run config has to hold may be of any size."""

    seed: Integer = Field(0, ge=0)


@dataclass(frozen=True)
class Point:
    """What to simulate. Every client has equal weight, and updates uniform in [-1, 1]."""

    stages: Stages
    clients: int

    @classmethod
    def of(cls, code: str | Code, channel: str, clients: int, snr_db: float, seed: int = 0) -> Self:
        """A point from specs, with the default transceiver."""
        return cls(
            PointSettings(code=code, channel=channel, snr_db=snr_db, seed=seed).stages, clients
        )

    @property
    def code(self) -> Code:
        """The code of its stages."""
        return self.stages.code

    @property
    def unit(self) -> float:
        """The update that the code sends as 1."""
        return math.sqrt(1 / 3) if self.code.unit_rms else 1.0

    def frame(self, heard: int, snr_db: float) -> Frame:
        """A frame for the code's formulas, with the first `heard` clients in it."""
        return Frame(1, range(heard), self.clients, snr_db, self.stages.seed)


@dataclass
class Tally:
    """Totals over the rounds. `values` counts those of rounds in which someone was heard."""

    energies: NDArray[np.float64]
    values: int = 0
    sums: int = 0
    """That the code decoded for those values: as many, unless they were compressed."""
    errors: int = 0
    channel_squares: float = 0.0
    total_squares: float = 0.0
    """Against the mean of all clients, silent ones too, over all the values `offered`."""
    offered: int = 0
    uses: int = 0
    signal_uses: int = 0
    peak_power: float = 0.0
    values_by_kind: Counter[tuple[int, float]] = field(default_factory=Counter)
    """By the number of clients heard, and the effective SNR."""
    group_moments: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))
    """Over groups of values that may fail together: errors^2, errors * size and size^2."""

    def interval(self) -> tuple[float, float]:
        """A 95% Clopper-Pearson interval, on fewer trials where errors came in bursts."""
        from scipy.stats import beta

        rate = self.errors / self.sums
        spread = float(self.group_moments @ [1, -2 * rate, rate**2])
        binomial = self.errors * (1 - rate)
        burstiness = max(1.0, spread / binomial) if binomial else 1.0
        wrong, right = self.errors / burstiness, (self.sums - self.errors) / burstiness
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
    first, second = (draw_links(point.stages.channel, 0, number, [0])[0] for number in (1, 2))
    if point.stages.channel.rotates or (first != second).any():
        # Gains change once a round, so many short rounds are needed; each fills the subcarriers.
        rounds = min(max(200_000 // point.clients, 100), 2000)
        most = min(most, max(values / rounds, 2 * first.shape[1] * (first.shape[1] > 1)))
    if not point.stages.compression.transparent:  # or it would be mostly padding
        most = math.ceil(most / BLOCK) * BLOCK
    size: int = math.ceil(most / (2 * code.block)) * 2 * code.block
    tally, number, state = Tally(np.zeros(point.clients)), 0, State()
    while tally.values < values and not (enough_errors and tally.errors >= enough_errors):
        number += 1
        _play_round(point, number, min(size, values - tally.values), state, tally)
        progress(tally.values, values)
        if not tally.values and number * point.clients >= _SILENT_ROUNDS:
            raise SettingError(
                f"The transceiver silences every client on {point.stages.channel}. "
                f"{point.stages.transceiver.advice_if_silent}".rstrip()
            )
    return tally


def _play_round(point: Point, number: int, count: int, state: State, tally: Tally) -> None:
    code, stages = point.code, point.stages
    weights, starts = (
        dict.fromkeys(range(point.clients), 1.0),
        sent_starts(stages.compression, [0, count]),
    )
    values, exact, represented = np.empty(count, np.float32), np.zeros(count), np.zeros(starts[-1])

    def drawn(client: int) -> Values:
        fill_uniform(stream_key(stages.seed, "update", number, client), 0, values)
        return values

    def measured(client: int) -> Measured:
        update, whole = {"": drawn(client)}, Window(count, stages.seed, number)
        return measure_update(
            Layout.of(update, ""),
            update,
            {},
            code,
            stages.compression,
            whole,
            None,
            Wanted(norm=informed),
        )

    def add_represented(scaled: Values, frame: Frame) -> None:
        represented[frame.start : frame.start + frame.count] += code.represent(scaled, frame)

    def scale_of(clients: Collection[int]) -> Scale:
        """Uniform values have a known range. Compressed ones are drawn again, to find theirs."""
        if plain and not code.saturation:
            return Scale([point.unit])
        sizes = [measured(key).sizes for key in clients]
        ranges = Ranges.of(sizes, [1.0] * len(clients), code.saturation)
        return Scale(ranges.levels, slopes=ranges.slopes)

    plain, informed = stages.compression.transparent, stages.transceiver.needs_norms
    known = ({key: measured(key).sizes for key in weights}, scale_of(weights)) if informed else None
    uplink = Uplink(stages, number, [0, count], weights, state=state, known=known)
    air, heard = SlotSum(uplink.spec), uplink.selected
    scale = known[1] if known else scale_of(heard)
    for client in heard:
        update = Update.of(drawn(client), code) if plain else measured(client).update
        Sending(code, update, uplink.plan(client, scale), add_represented).into(air)
        exact += values
        tally.energies[client] += air.heard[client].mean * air.spec.measured_length
        tally.peak_power = max(tally.peak_power, air.heard[client].peak)
    tally.offered += count
    tally.uses += air.spec.length
    tally.signal_uses += air.spec.measured_length
    for client in sorted(set(range(point.clients)).difference(heard)):
        exact += drawn(client)
    exact /= point.clients
    if heard:
        exact -= _judge(point, uplink, air, scale, count, represented, tally)
    tally.total_squares += float(np.square(exact, out=exact).sum())
    state.advance(uplink.outcome(air.heard))
    state.last_used |= dict.fromkeys(heard, number)


def _judge(
    point: Point,
    uplink: Uplink,
    air: SlotSum,
    scale: Scale,
    count: int,
    represented: Sums,
    tally: Tally,
) -> NDArray[Any]:
    """Decode a round's mean, and hold it against the sums of the values as they were coded."""
    code, heard, size = point.code, uplink.selected, represented.size
    starts, wrong = sent_starts(point.stages.compression, [0, count]), np.zeros(size, bool)
    mean: NDArray[Any] = np.empty(size)

    def take(piece: Piece) -> None:
        mean[starts[piece.tensor] :][piece.span] = piece.mean

    def watch(sums: Sums, frame: Frame) -> None:
        span = slice(frame.start, frame.start + frame.count)
        wrong[span] = code.wrong(sums, represented[span])

    uplink.decode_sent(air.read, heard, scale, take, watch=watch if code.exact else None)
    meant: NDArray[Any] = represented
    for index, (start, end) in enumerate(itertools.pairwise(starts)):
        meant[start:end] = code.rescale(represented[start:end], scale.received(index) / len(heard))
    if not point.stages.compression.transparent:
        meant = uplink.expand(meant.astype(np.float32), ideal=True)[0]
        mean = uplink.expand(mean.astype(np.float32))[0]
    tally.values += count
    tally.sums += size
    tally.values_by_kind[len(heard), uplink.snr_db] += count
    tally.channel_squares += float(np.square(mean - meant).sum(dtype=np.float64))
    if code.exact:
        groups = np.arange(0, size, code.block if point.stages.has_theory else size)
        errors = np.add.reduceat(wrong, groups, dtype=float)
        sizes = np.diff(groups, append=size)
        tally.errors += int(errors.sum())
        tally.group_moments += [(errors**2).sum(), (errors * sizes).sum(), (sizes**2).sum()]
    return mean
