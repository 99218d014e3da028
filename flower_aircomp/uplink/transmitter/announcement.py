"""What a client knows of a round before it prepares its update."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from numpy.typing import NDArray

from flower_aircomp.base.user_code import plain

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Shared:
    """The arrays that the stages send to all clients before a round. They are read-only."""

    code: Arrays = field(default_factory=dict)
    windows: Mapping[tuple[int, int], Arrays] = field(default_factory=dict)
    """The compression's, by each window's start and count."""

    def __post_init__(self) -> None:
        for array in self._arrays():
            array.flags.writeable = False

    def _arrays(self) -> list[NDArray[Any]]:
        return [array for part in (self.code, *self.windows.values()) for array in part.values()]

    @property
    def bytes(self) -> int:
        """Of all their values."""
        return sum(array.nbytes for array in self._arrays())

    def to_json(self) -> Any:
        """For a message. It is data alone, and holds no pickle."""
        return plain.to_json(vars(self)) if self.code or self.windows else None

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        """What `to_json` was called on."""
        return cls(**plain.from_json(stored)) if stored else cls()


@dataclass(frozen=True)
class Announcement:
    """What is the same for all clients."""

    round: int = 1
    shared: Shared = field(default_factory=Shared)
    noise_seed: int = 0
    """Of any noise that a client adds."""
