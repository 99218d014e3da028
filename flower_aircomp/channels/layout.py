"""A cell whose server, surface and clients have positions in three dimensions."""

import functools
import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import Decibels, Real, clean
from flower_aircomp.channels.cell import Location, PathLoss, Reals

_BETWEEN_BOXES = re.compile(r"(?<=[\d.\s])\+")
_NEAREST_M = 1.0


def _read_boxes(text: Any) -> NDArray[np.float64]:
    """Return the boxes of a text, in the shape (boxes, axes, the two ends)."""
    boxes = []
    for box in _BETWEEN_BOXES.split(clean(str(text))):
        ranges = [axis.split("..") for axis in box.split("/")]
        boxes.append([sorted((float(ends[0]), float(ends[-1]))) for ends in ranges])
        if len(ranges) != 3 or max(map(len, ranges)) > 2 or not np.abs(boxes[-1]).max() <= 1e8:
            raise ValueError(box)
    return np.array(boxes)


def _write_boxes(boxes: NDArray[np.float64]) -> str:
    def axis(ends: list[float]) -> str:
        return "..".join(repr(end + 0.0).removesuffix(".0") for end in dict.fromkeys(ends))

    return "+".join("/".join(map(axis, box)) for box in boxes.tolist())


class Layout(PathLoss):
    """The server, a surface and the clients stand at x/y/z in metres, and each hop has a loss.

    The direct path has the loss of every cell. The path through one element of the channel's
    surface, over the distance d1 to it and d2 from it, has

        loss in dB = surface_loss_db + 10 (to_exponent log10(d1) + from_exponent log10(d2))

    A distance under 1 m counts as 1 m, and only the direct path has shadowing.

    Parameters
    ----------
    server, surface : str, default "-50/0/10" and "0/0/10"
        Their positions.
    clients : str, default "-20..0/-10..10/0"
        Positions joined by +, one for each client or one for all. A coordinate may be a range, in
        which it is drawn uniformly. The clients then take the entries in turn.
    surface_loss_db : float, default 60
        The loss through one element, where both hops are 1 m long.
    to_exponent, from_exponent : float, default 2
        The path-loss exponents of the hop to the surface, and of that from it to the server.
    """

    name = "layout"

    server: str = "-50/0/10"
    surface: str = "0/0/10"
    clients: str = "-20..0/-10..10/0"
    surface_loss_db: Decibels = Field(60.0, ge=-100, le=300)
    to_exponent: Real = Field(2.0, ge=0, le=10)
    from_exponent: Real = Field(2.0, ge=0, le=10)

    @field_validator("server", "surface", "clients", mode="before")
    @classmethod
    def _check_positions(cls, given: Any, info: ValidationInfo) -> str:
        try:
            boxes = _read_boxes(given)
        except ValueError:
            raise ValueError("it should be x/y/z in metres, as in -50/0/10") from None
        if info.field_name != "clients" and (len(boxes) > 1 or np.ptp(boxes, axis=2).any()):
            raise ValueError("it should be one position, with no range")
        return _write_boxes(boxes)

    @functools.cached_property
    def _geometry(self) -> tuple[tuple[Any, ...], ...]:
        """The server's and the surface's box, and then the clients'. Tuples can be compared."""
        boxes = [*_read_boxes(self.server), *_read_boxes(self.surface), *_read_boxes(self.clients)]
        return tuple(tuple(map(tuple, box.tolist())) for box in boxes)

    @property
    def span_m(self) -> tuple[float, float]:
        server, _, *boxes = np.array(self._geometry)
        offsets = np.array(boxes) - server
        nearest = np.linalg.norm(np.clip(0, offsets[..., 0], offsets[..., 1]), axis=1).min()
        farthest = np.linalg.norm(np.abs(offsets).max(axis=2), axis=1).max()
        return max(float(nearest), _NEAREST_M), max(float(farthest), _NEAREST_M)

    def check_clients(self, clients: int) -> None:
        count = len(self._geometry) - 2
        if clients > count > 1 and ".." not in self.clients:
            raise SettingError(
                f"cell=layout places the clients 0 to {count - 1}, but there is one with the id "
                f"{clients - 1}. Give a position for each, or a range."
            )

    def possible_gains(self, cutoff: float) -> Reals:
        nearest, farthest = self.span_m
        if nearest == farthest and not self.shadowing_db:
            return np.ones(1)
        return super().possible_gains(cutoff)

    def locate(self, seed: int, client: int) -> Location:
        self.check_clients(client + 1)
        server, surface, *boxes = np.array(self._geometry)
        rng = generator(seed, "place", client=client)
        position = rng.uniform(*boxes[client % len(boxes)].T)

        def metres(start: Reals, end: Reals) -> float:
            return max(float(np.linalg.norm(end - start)), _NEAREST_M)

        distance = metres(position, server[:, 0])
        to_db = 10 * self.to_exponent * math.log10(metres(position, surface[:, 0]))
        from_db = 10 * self.from_exponent * math.log10(metres(surface[:, 0], server[:, 0]))
        gain = self.gains(distance, rng.standard_normal())
        direct_db = self.edge_db + 10 * math.log10(gain)
        east, north, _ = position - server[:, 0]
        surface_db = -(self.surface_loss_db + to_db + from_db) - direct_db
        return Location(distance, math.atan2(north, east), gain, surface_db)
