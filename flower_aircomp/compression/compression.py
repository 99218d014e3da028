"""What every compression is."""

import inspect
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import generator, stream_key
from flower_aircomp.base.specs import Named
from flower_aircomp.base.user_code.hooks import has_method
from flower_aircomp.codes import Code
from flower_aircomp.codes.frame import Sums, Values


@dataclass(frozen=True)
class Window:
    """A run of an update's values in one round, and all that every client knows about it."""

    count: int
    seed: int = 0
    round: int = 1
    start: int = 0
    _state: dict[Any, Any] | None = field(default_factory=dict, compare=False, repr=False)
    shared: Mapping[Any, Any] = field(default_factory=dict, compare=False, repr=False)
    """What the compression's `share` gave for this window and round."""

    @property
    def state(self) -> dict[Any, Any]:
        """For `expand`: a dict for each window that lasts from round to round, on the server."""
        if self._state is None:
            raise SettingError(
                "window.state is the server's, so only `expand` and `recover` have it. What a "
                "client leaves out in `select`, it carries over to its next update."
            )
        return self._state

    def with_state(self, state: dict[Any, Any] | None) -> "Window":
        """The same window with this state, or with None as a client has it."""
        return replace(self, _state=state)

    def key(self, purpose: str) -> np.uint64:
        """The key of a random stream that all clients and the server share in this round."""
        return stream_key(self.seed, purpose, self.round, self.start)

    def generator(self, purpose: str) -> np.random.Generator:
        """That stream, for NumPy."""
        return generator(self.seed, purpose, self.round, self.start)


class Compression(Named):
    """Maps an update to fewer or better values, and the mean of those back to the mean update.

    The channel adds what `compress` gives, so that map must be linear, and the same for all
    clients. Options are annotated fields. A method `share(mean, state)` sends arrays to the clients
    before each round, as `window.shared`.
    """

    transparent: ClassVar[bool] = False
    """Whether values pass as they are, so that each tensor keeps a range of its own."""
    linear: ClassVar[bool] = True
    """Whether `expand` is linear too."""
    spreads: ClassVar[bool] = False
    """Whether it mixes the values, so that those sent are about Gaussian."""
    window_size: ClassVar[int | None] = None
    """How many values are taken at a time; by default the whole update."""

    @abstractmethod
    def sent(self, count: int) -> int:
        """How many values are sent for a window of `count`."""

    @abstractmethod
    def compress(self, values: Values, window: Window) -> Values:
        """The values to send. `values` must stay as they are."""

    @abstractmethod
    def expand(self, mean: Values, window: Window) -> Values:
        """The mean update, from the noisy mean of what was sent."""

    def select(self, values: Values) -> Values:
        """The part of its values that a client compresses. It carries the rest over.

        Yours may have a second parameter named `window`.
        """
        return values

    def selected(self, values: Values, window: Window) -> Values:
        """What `select` gives."""
        takes_window = self.carries and "window" in inspect.signature(self.select).parameters
        more: dict[str, Any] = {"window": window} if takes_window else {}
        return self.select(values, **more)

    # Not there at run time, so that a stage can have an option of this name.
    if TYPE_CHECKING:

        def share(self, mean: Values | None, state: dict[Any, Any]) -> Mapping[str, Any]:
            """Before a round, on the server: arrays by name, for both ends' `window.shared`.

            It is called for each window.

            Parameters
            ----------
            mean : array or None
                That window of the mean update that was last expanded. None before any.
            state : dict
                The window's `state`, which lasts from round to round.
            """

    @property
    def shares(self) -> bool:
        """Whether `share` is to be asked."""
        return has_method(self, "share", 2)

    def recover(self, mean: Values, window: Window) -> tuple[Values, float | None]:
        """What `expand` gives, and an estimate of its sum of squared errors, if there is one."""
        return self.expand(mean, window), None

    def pull_back(self, sent: Sums, window: Window) -> Sums:
        """For difference coding: the transpose of `compress`, whose rows must be orthonormal."""
        raise NotImplementedError

    @property
    def pulls_back(self) -> bool:
        """Whether it has a `pull_back`."""
        return type(self).pull_back is not Compression.pull_back

    def cuts(self, count: int) -> list[int]:
        """Where the parts begin that have a range each, among the values sent for `count`."""
        return [0]

    def check_code(self, code: Code) -> None:
        """Raise `ValueError` if `code` cannot carry these values."""

    @property
    def carries(self) -> bool:
        """Whether clients hold something back."""
        return type(self).select is not Compression.select

    def windows(self, whole: Window) -> Iterator[tuple[Window, slice]]:
        """The windows of an update, each with the place of its values among those sent.

        What the `whole` has as shared is by each window's start and count.
        """
        size = self.window_size or max(whole.count, 1)
        sent = 0
        for start in range(0, whole.count, size):
            count = min(size, whole.count - start)
            shared = whole.shared.get((start, count), {})
            part = slice(sent, sent + self.sent(count))
            yield Window(count, whole.seed, whole.round, start, shared=shared), part
            sent = part.stop
