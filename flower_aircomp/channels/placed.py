"""A channel in a cell: its gains times each client's path loss, relative to the cell's edge."""

import contextlib
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.radio import LargeCsiError, NoPathLoss, PathLossTwice
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.channels.cell import Cell, PathLoss, Radial
from flower_aircomp.channels.channel import Channel, Link, Paths
from flower_aircomp.channels.fading import Fading
from flower_aircomp.channels.fading_law import FadingLaw
from flower_aircomp.channels.imperfect import ImperfectChannel
from flower_aircomp.channels.layout import Layout
from flower_aircomp.channels.mean_gain import MeanGains

_LOOKED_AT = 20


class Placed(Channel):
    """A `channel` in a `cell`, for the run of this `seed`. Messages name it as its `channel`."""

    name = "in a cell"

    channel: Channel
    cell: Cell
    seed: int

    @property
    def spec(self) -> str:
        return self.channel.spec

    @functools.cached_property
    def _given_edge(self) -> float:
        """The least mean power gain of the channel's clients, or else of its first few."""
        means = []
        with contextlib.suppress(LookupError, ValueError):  # it has fewer
            for client in range(self.channel.client_count or _LOOKED_AT):
                means.append(self.channel.mean_gain(self.seed, client))
        if not any(means):
            self.channel.check_clients(1)
            raise SettingError(f"cell=given finds no client with a gain in channel={self}.")
        return min(filter(None, means))

    @property
    def snr_db(self) -> float:
        """The SNR at the cell's edge."""
        cell = self.cell
        edge = cell.edge_db if isinstance(cell, PathLoss) else 10 * math.log10(self._given_edge)
        snr_db = cell.snr_db(edge)
        if not -100 <= snr_db <= 300:
            raise SettingError(f"cell={cell} gives an SNR of {snr_db:.0f} dB. Check its units.")
        return snr_db

    def _factor(self, client: int) -> float:
        """Return the factor by which the cell multiplies a client's power gain."""
        if isinstance(self.cell, PathLoss):
            return self.cell.place(self.seed, client).gain
        return 1 / self._given_edge

    def _channel_of(self, client: int) -> Channel:
        """Return the channel with the gain that the cell gives this client's path by a surface."""
        if not (isinstance(self.cell, Layout) and isinstance(self.channel, Fading)):
            return self.channel
        surface_db = self.cell.place(self.seed, client).surface_db
        return self.channel.model_copy(update={"surface_db": surface_db})

    def gains(self, rng: np.random.Generator, server_round: int, client: int) -> Any:
        return self.channel.gains(rng, server_round, client) * math.sqrt(self._factor(client))

    def link(self, seed: int, server_round: int, client: int) -> Link:
        channel = self._channel_of(client)
        has_absolute_gains = not isinstance(self.cell, PathLoss)
        if has_absolute_gains and isinstance(channel, ImperfectChannel) and channel.csi_error:
            # In a cell, csi-error is relative to the client's mean gain.
            error = channel.csi_error * channel.mean_gain_in(seed, server_round, client)
            channel = channel.model_copy(update={"csi_error": error})
        return channel.link(seed, server_round, client).scaled(math.sqrt(self._factor(client)))

    def draw_many(self, seed: int, draws: range, clients: int) -> tuple[Paths, Paths, Any]:
        """Draw as the channel does, and in a radial cell with new distances in each draw."""
        cell = self.cell
        if not isinstance(cell, Radial):
            return super().draw_many(seed, draws, clients)
        gains, estimates, means = self.channel.draw_many(seed, draws, clients)
        rng = generator(seed, "drawn places", draws.start)
        distances = cell.distances(np.arange(clients), rng.random(means.shape))
        factors = cell.gains(distances, rng.standard_normal(means.shape))
        return gains.scaled(factors**0.5), estimates.scaled(factors**0.5), means * factors

    @property
    def remembers(self) -> bool:
        return self.channel.remembers

    def mean_gain(self, seed: int, client: int) -> float:
        return self._channel_of(client).mean_gain(seed, client) * self._factor(client)

    def mean_gain_in(self, seed: int, server_round: int, client: int) -> float:
        channel = self._channel_of(client)
        return channel.mean_gain_in(seed, server_round, client) * self._factor(client)

    def fade(self, seed: int, server_round: int, client: int, number: int) -> Any:
        return self.channel.fade(seed, server_round, client, number) * self._factor(client) ** 0.5

    @functools.cached_property
    def estimated_gains(self) -> MeanGains:
        return self.channel.estimated_gains

    @property
    def has_every_round(self) -> bool:
        return self.channel.has_every_round

    @property
    def rotates(self) -> bool:
        return self.channel.rotates

    @property
    def perfect(self) -> bool:
        return self.channel.perfect

    @property
    def uniform_phase(self) -> bool | None:
        return self.channel.uniform_phase

    @property
    def floor(self) -> float:
        unshadowed = isinstance(self.cell, PathLoss) and not self.cell.shadowing_db
        return self.channel.floor * (1 - 1e-12) if unshadowed else 0.0

    @property
    def files(self) -> list[Path]:
        return self.channel.files

    def check_clients(self, clients: int) -> None:
        self.channel.check_clients(clients)
        if isinstance(self.cell, PathLoss):
            self.cell.check_clients(clients)

    def fading_law(self) -> FadingLaw:
        return self.channel.fading_law()

    def average_power(self, cutoff: float, joint: bool) -> float:
        cell = self.cell
        gains = cell.possible_gains(cutoff) if isinstance(cell, PathLoss) else [self._factor(0)]
        powers = [gain * self.channel.average_power(cutoff / gain, joint) for gain in set(gains)]
        return float(min(powers))

    def notes_for(self, seed: int, clients: int) -> list[str]:
        cell = self.cell
        snr_db = self.snr_db
        if isinstance(cell, PathLoss):
            places = sorted(cell.place(seed, client) for client in range(clients))
            ends = [(f"nearest client, at {places[0].distance_m:.4g} m,", places[0].gain)]
            ends += [(f"farthest, at {places[-1].distance_m:.4g} m,", places[-1].gain)]
        else:
            gains = [self.mean_gain(seed, client) or 1e-99 for client in range(clients)]
            ends = [("strongest client", max(gains)), ("weakest", min(gains))]
        snrs = [f"{who} has {snr_db + 10 * math.log10(gain):.1f} dB" for who, gain in ends]
        note = f"The cell gives an SNR of {snr_db:.1f} dB at its edge."
        note += f" The {' and the '.join(snrs)}."
        if count := self.channel.spaced_subcarriers:
            spacing = cell.bandwidth_khz / count
            note += f" Its {cell.bandwidth_khz:g} kHz are {count} subcarriers of {spacing:.4g} kHz."
        return [note, *self.channel.notes_for(seed, clients)]

    def warnings_for(self, seed: int, clients: int) -> list[RunWarning]:
        warnings = self.channel.warnings_for(seed, clients)
        mean_gain = self.channel.mean_gain(seed, 0)
        if not isinstance(self.cell, PathLoss):
            warnings = [warning for warning in warnings if not isinstance(warning, LargeCsiError)]
            if mean_gain == 1:
                warnings.append(NoPathLoss())
            return warnings
        if 0 < mean_gain < 1e-3:
            loss_twice = PathLossTwice(str(self), str(self.cell))
            return [*warnings, loss_twice]
        return warnings
