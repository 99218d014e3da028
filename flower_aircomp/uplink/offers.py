"""What a round needs to know of the clients' updates before they are sent."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.uplink.layout import Tensors
from flower_aircomp.uplink.transmitter.update import Sizes


@dataclass(frozen=True)
class Offer:
    """Of one client."""

    weight: float
    sizes: Sizes
    bypassed: Tensors
    bypass_bytes: int = 0


@dataclass(frozen=True)
class Offers:
    """Of a round's clients. Each array is a field of `Sizes`, with a row for each client.

    A client whose weight is 0 takes no part. It is `idle`, and has no row.
    """

    weights: dict[int, float]
    peaks: NDArray[np.float64]
    levels: NDArray[np.float64]
    still: NDArray[np.bool_]
    """With a column for each tensor, as far as the last that is all zero in some update."""
    held_back: NDArray[np.float64]
    marks: NDArray[Any]
    norms: NDArray[np.float64]
    sent_norms: NDArray[np.float64]
    fresh_peaks: NDArray[np.float64]
    bypassed: Sequence[Tensors]
    idle: Sequence[int] = ()
    bypass_bytes: int = 0
    carrying: Sequence[int] = ()
    """The clients that have put a residual or a reference into their update."""

    @classmethod
    def of(cls, offers: Mapping[int, Offer]) -> "Offers":
        """Put single offers together, in their order."""
        active = {client: offer for client, offer in offers.items() if offer.weight}
        sizes = [offer.sizes for offer in active.values()]
        last_still = max((tensor for size in sizes for tensor in size.still), default=-1)
        still = np.zeros((len(sizes), last_still + 1), bool)
        for row, size in zip(still, sizes, strict=True):
            row[size.still] = True
        return cls(
            weights={client: offer.weight for client, offer in active.items()},
            peaks=np.array([size.peaks for size in sizes], float),
            levels=np.array([size.levels for size in sizes], float),
            still=still,
            held_back=np.array([size.held_back for size in sizes], float),
            marks=np.array([size.marks for size in sizes], np.uint32),
            norms=np.array([size.norm for size in sizes], float),
            sent_norms=np.array([size.sent_norm for size in sizes], float),
            fresh_peaks=np.array([size.fresh_peak for size in sizes], float),
            bypassed=[offer.bypassed for offer in active.values()],
            idle=[client for client in offers if client not in active],
            bypass_bytes=sum(offer.bypass_bytes for offer in offers.values()),
            carrying=[client for client, offer in active.items() if offer.sizes.has_carry],
        )

    def __len__(self) -> int:
        return len(self.weights)

    def only(self, clients: Iterable[int]) -> "Offers":
        """Those of these clients that have a row, in this order."""
        weights = {client: self.weights[client] for client in clients if client in self.weights}
        rows = np.array([self._rows[client] for client in weights], np.intp)
        return Offers(
            weights=weights,
            peaks=self.peaks[rows],
            levels=self.levels[rows],
            still=self.still[rows],
            held_back=self.held_back[rows],
            marks=self.marks[rows],
            norms=self.norms[rows],
            sent_norms=self.sent_norms[rows],
            fresh_peaks=self.fresh_peaks[rows],
            bypassed=[self.bypassed[row] for row in rows.tolist()],
        )

    @functools.cached_property
    def _rows(self) -> dict[int, int]:
        return {client: row for row, client in enumerate(self.weights)}

    @functools.cached_property
    def weight_column(self) -> NDArray[np.float64]:
        """The weights, in the shape (clients, 1)."""
        return np.fromiter(self.weights.values(), float)[:, None]

    @property
    def still_tensors(self) -> set[int]:
        """Those that are all zero in every update."""
        return set(np.flatnonzero(self.still.all(axis=0)).tolist())

    @property
    def fresh_peak(self) -> float:
        """The largest weighted magnitude, before the carry and the compression."""
        return float((self.weight_column[:, 0] * self.fresh_peaks).max(initial=0))
