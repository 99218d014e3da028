"""A cell in physical units: where the clients are, their transmit power, and the noise."""

import functools
import math
from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import Decibels, Named, Real, read_number, with_options

Reals = NDArray[np.float64]


class Location(NamedTuple):
    """Where one client is, for a whole run."""

    distance_m: float
    angle: float
    gain: float
    """Its mean power gain, relative to that at the cell's edge without shadowing."""
    surface_db: float | None = None
    """The gain through one element of a surface, over the direct path's, if the cell sets it."""


class Cell(Named):
    """The link budget, which sets the SNR. Clients' gains count relative to that at the edge.

        SNR = P gain / (N_0 B F)

    Parameters
    ----------
    power_dbm : float, default 10
        Each client's power limit P.
    bandwidth_khz : float, default 1000
        The bandwidth B. A real channel use lasts 1 / (2 B).
    noise_dbm_hz : float, default -174
        The noise's density N_0.
    noise_figure_db : float, default 0
        The receiver's noise figure F.
    """

    power_dbm: Decibels = Field(10.0, ge=-100, le=100)
    bandwidth_khz: Real = Field(1000.0, gt=0, le=1e9)
    noise_dbm_hz: Decibels = Field(-174.0, ge=-300, le=0)
    noise_figure_db: Decibels = Field(0.0, ge=0, le=100)

    @property
    def spec(self) -> str:
        """The spec. It keeps a given bandwidth even at the default, as a channel may follow it."""
        if "bandwidth_khz" in self.model_fields_set and "bandwidth-khz" not in super().spec:
            return with_options(super().spec, {"cell.bandwidth-khz": f"{self.bandwidth_khz:g}"})
        return super().spec

    def snr_db(self, gain_db: float) -> float:
        """Return the SNR of a client with this mean power gain."""
        noise_dbm = self.noise_dbm_hz + 10 * math.log10(1e3 * self.bandwidth_khz)
        return self.power_dbm + gain_db - noise_dbm - self.noise_figure_db

    def costs(self, uses: float, energy: Any) -> dict[str, Any]:
        """Return the seconds of so many real channel uses, and the joules of this `energy`.

        The unit of `energy` is the power limit times a channel use.
        """
        seconds = 1 / (2e3 * self.bandwidth_khz)
        watts = 10 ** (self.power_dbm / 10 - 3)
        return {"aircomp-air-seconds": uses * seconds, "aircomp-joules": energy * watts * seconds}


class Given(Cell):
    """A cell that adds no loss, for a channel whose gains are absolute, as measured ones are."""

    name = "given"


class PathLoss(Cell):
    """A cell whose clients have places, and a loss that grows with the distance d.

        loss in dB = loss_db + 10 exponent log10(d / 1 m) + shadowing

    Parameters
    ----------
    exponent : float, default 3.5
        The path-loss exponent.
    loss_db : float, default 30
        The loss at 1 m.
    shadowing_db : float, default 0
        The standard deviation of the Gaussian shadowing.
    """

    exponent: Real = Field(3.5, ge=0, le=10)
    loss_db: Decibels = Field(30.0, ge=-100, le=300)
    shadowing_db: Decibels = Field(0.0, ge=0, le=30)

    @property
    @abstractmethod
    def span_m(self) -> tuple[float, float]:
        """The least distance, and that of the edge."""

    @abstractmethod
    def locate(self, seed: int, client: int) -> Location:
        """Draw a client's location. `place` remembers it."""

    def check_clients(self, clients: int) -> None:
        """Raise `ValueError` unless it can place so many."""

    @property
    def edge_db(self) -> float:
        """The mean power gain at the edge."""
        return -self.loss_db - 10 * self.exponent * math.log10(self.span_m[1])

    def gains(self, distances: Any, normal: Any) -> Any:
        """Return mean power gains relative to the edge's. `normal` has the shadowing's draws."""
        shadow = 10 ** (-self.shadowing_db * normal / 10)
        return (self.span_m[1] / distances) ** self.exponent * shadow

    def possible_gains(self, cutoff: float) -> Reals:
        """Return mean gains to search for the client that spends most to invert above `cutoff`."""
        least = min(cutoff / 10, 1) if self.shadowing_db else 1
        most = np.inf if self.shadowing_db else self.gains(self.span_m[0], 0)
        return np.geomspace(least, min(most, 10 * max(cutoff, 0.1)), 40)

    def place(self, seed: int, client: int) -> Location:
        """Return a client's location, which follows from the seed and its id."""
        return _place(self, seed, client)


@functools.lru_cache(maxsize=2**15)
def _place(cell: PathLoss, seed: int, client: int) -> Location:
    return cell.locate(seed, client)


class Radial(PathLoss):
    """A cell that fixes only the clients' distances from the server."""

    @abstractmethod
    def distances(self, clients: NDArray[Any], uniform: Reals) -> Reals:
        """Return these clients' distances in metres, from a `uniform` draw in [0, 1) for each."""

    def locate(self, seed: int, client: int) -> Location:
        rng = generator(seed, "place", client=client)
        distance = float(self.distances(np.array([client]), rng.random(1))[0])
        angle = rng.uniform(0, 2 * np.pi)
        return Location(distance, angle, self.gains(distance, rng.standard_normal()))


class Disc(Radial):
    """Clients lie uniformly over the area between `min-m` and `radius-m` from the server."""

    name = "disc"

    radius_m: Real = Field(100.0, gt=0, le=1e8)
    min_m: Real = Field(10.0, gt=0)

    @model_validator(mode="after")
    def _check_ring(self) -> Self:
        if self.min_m > self.radius_m:
            raise ValueError(f"min-m={self.min_m:g} is beyond radius-m={self.radius_m:g}")
        return self

    @property
    def span_m(self) -> tuple[float, float]:
        return self.min_m, self.radius_m

    def distances(self, clients: NDArray[Any], uniform: Reals) -> Reals:
        return np.asarray(np.sqrt(self.min_m**2 + uniform * (self.radius_m**2 - self.min_m**2)))


class Distances(Radial):
    """Clients lie at given distances, as in m=20/50/100. A single distance is that of all."""

    name = "distances"

    m: float | str

    @field_validator("m", mode="before")
    @classmethod
    def _check_distances(cls, given: Any) -> float | str:
        parts = given.split("/") if isinstance(given, str) else np.ravel(given).tolist()
        try:
            distances = [float(read_number(part)) for part in parts]
        except (TypeError, ValueError):
            distances = []
        if not distances or not all(0 < distance <= 1e8 for distance in distances):
            raise ValueError("it should be metres above 0, as in m=20/50/100")
        if len(distances) == 1:
            return distances[0]
        return "/".join(repr(distance).removesuffix(".0") for distance in distances)

    @functools.cached_property
    def _metres(self) -> tuple[float, ...]:
        return tuple(map(float, str(self.m).split("/")))

    @property
    def span_m(self) -> tuple[float, float]:
        return min(self._metres), max(self._metres)

    def check_clients(self, clients: int) -> None:
        if clients > len(self._metres) > 1:
            raise SettingError(
                f"cell={self} places the clients 0 to {len(self._metres) - 1}, but there is one "
                f"with the id {clients - 1}. Give a distance for each, or one for all."
            )

    def distances(self, clients: NDArray[Any], uniform: Reals) -> Reals:
        self.check_clients(int(clients.max()) + 1)
        return np.asarray(np.take(self._metres, (clients % len(self._metres)).astype(int)))

    def possible_gains(self, cutoff: float) -> Reals:
        distinct_gains = np.unique(self.gains(np.array(self._metres), 0))
        if self.shadowing_db or distinct_gains.size > 40:
            return super().possible_gains(cutoff)
        return distinct_gains
