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
from flower_aircomp.codes import Code
from flower_aircomp.codes.frame import Sums, Values


@dataclass(frozen=True)
class Window:
    """A window is the stretch of an update that is compressed at once, in one round.

    All clients and the server have the same window, so what they draw from `generator` agrees. On
    the server, `state` is a dict that lasts from round to round.

    Attributes
    ----------
    count : int
        The number of the update's values in it.
    seed : int, default 0
        The run's seed.
    round : int, default 1
        The round's number, from 1.
    start : int, default 0
        The position of its first value in the update.
    shared : mapping of str to array, default empty
        What the compression's `share` gave for this window and round.

    Examples
    --------
    >>> from flower_aircomp.compression import Window
    >>> at_client = Window(100, seed=7).generator("mask").random()
    >>> at_server = Window(100, seed=7).generator("mask").random()
    >>> at_client == at_server
    True
    """

    count: int
    seed: int = 0
    round: int = 1
    start: int = 0
    _state: dict[Any, Any] | None = field(default_factory=dict, compare=False, repr=False)
    shared: Mapping[Any, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def state(self) -> dict[Any, Any]:
        """The server's dict for this window, for `expand`. It lasts from round to round."""
        if self._state is None:
            raise SettingError(
                "window.state is the server's, so only `expand` and `recover` have it. A client "
                "adds what it leaves out in `select` to its next update."
            )
        return self._state

    def with_state(self, state: dict[Any, Any] | None) -> "Window":
        """Return this window with another state, or with None as a client has it."""
        return replace(self, _state=state)

    def key(self, purpose: str) -> np.uint64:
        """Return the key of a random stream that clients and server share in this round."""
        return stream_key(self.seed, purpose, self.round, self.start)

    def generator(self, purpose: str) -> np.random.Generator:
        """Return a NumPy generator that clients and server share in this round."""
        return generator(self.seed, purpose, self.round, self.start)


class Compression(Named):
    """A compression maps an update to fewer or better values, and their mean back to an update.

        expand(mean of compress(u_k) + noise)  estimates  mean of u_k

    The channel adds what `compress` gives, so that map must be linear, and the same for all
    clients. What is not linear, such as keeping the largest values, belongs in `select`.

    Set `name`, declare options as annotated fields, and write `sent`, `compress` and `expand`.

    The server calls an optional method `share(mean, state)` for each window before each round, and
    both ends find the dict of arrays that it returns in `window.shared`. `mean` is that window of
    the mean update that was last expanded, or None before any. `state` is the window's.

    Examples
    --------
    >>> from flower_aircomp.compression import Compression, check_compression
    >>> class Reversed(Compression):
    ...     name = "reversed"
    ...
    ...     def sent(self, count):
    ...         return count
    ...
    ...     def compress(self, values, window):
    ...         return values[::-1].copy()
    ...
    ...     def expand(self, mean, window):
    ...         return mean[::-1].copy()
    >>> check_compression(Reversed())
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
        """Return how many values are sent for a window.

        Parameters
        ----------
        count : int
            The number of the update's values in the window.

        Returns
        -------
        int
            The length of what `compress` gives, padding included.

        Examples
        --------
        >>> from flower_aircomp.compression import make_compression
        >>> make_compression("random:keep=0.25").sent(4096)
        1024
        """

    @abstractmethod
    def compress(self, values: Values, window: Window) -> Values:
        """Map one client's values to those that it sends, linearly and alike for all clients.

        Parameters
        ----------
        values : float32 array of shape (window.count,)
            What `select` gave. Do not change it in place.
        window : Window
            Draw all randomness from its `generator`.

        Returns
        -------
        float32 array of shape (sent(window.count),)

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.compression import Window, make_compression
        >>> sent = make_compression("rotate").compress(np.float32([0, 2, 0, 0]), Window(4))
        >>> np.abs(sent).tolist()
        [1.0, 1.0, 1.0, 1.0]
        """

    @abstractmethod
    def expand(self, mean: Values, window: Window) -> Values:
        """Estimate the mean update from the noisy mean of what was sent.

        If this map is not linear, the class must set `linear = False`.

        Parameters
        ----------
        mean : float32 array of shape (sent(window.count),)
            The weighted mean of what `compress` gave the clients that transmitted, as it was
            decoded.
        window : Window
            The window that `compress` had, here with a `state`.

        Returns
        -------
        float32 array of shape (window.count,)

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.compression import Window, make_compression
        >>> rotate = make_compression("rotate")
        >>> sent = rotate.compress(np.float32([1, 2, 3, 4]), Window(4))
        >>> rotate.expand(sent, Window(4)).tolist()
        [1.0, 2.0, 3.0, 4.0]
        """

    def select(self, values: Values) -> Values:
        """Choose the part of its values that a client compresses. The rest is its residual.

        The default keeps all. This step need not be linear, and yours may have a second parameter
        named `window`.

        Parameters
        ----------
        values : float32 array of shape (window.count,)
            A window of the client's update, plus its residual from earlier rounds.

        Returns
        -------
        float32 array of the shape of `values`
            The part to send, with zeros for the values that are held back.

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.compression import make_compression
        >>> make_compression("topk:keep=0.5").select(np.float32([1, -4, 2, 3])).tolist()
        [0.0, -4.0, 0.0, 3.0]
        """
        return values

    def selected(self, values: Values, window: Window) -> Values:
        """Call `select`, with the window if it takes one."""
        takes_window = self.carries and "window" in inspect.signature(self.select).parameters
        keywords: dict[str, Any] = {"window": window} if takes_window else {}
        return self.select(values, **keywords)

    # Not there at run time, so that a stage can have an option of this name.
    if TYPE_CHECKING:

        def share(self, mean: Values | None, state: dict[Any, Any]) -> Mapping[str, Any]:
            """Return the arrays, by name, that both ends get as `window.shared` in this round.

            The server calls this for each window, before each round.

            Parameters
            ----------
            mean : array or None
                That window of the mean update that was last expanded. None before any.
            state : dict
                The window's `state`, which lasts from round to round.
            """

    @property
    def shares(self) -> bool:
        """Whether the server calls `share` before each round."""
        return callable(getattr(self, "share", None))

    def recover(self, mean: Values, window: Window) -> tuple[Values, float | None]:
        """Return what `expand` gives, and an estimate of its sum of squared errors or None."""
        return self.expand(mean, window), None

    def pull_back(self, sent: Sums, window: Window) -> Sums:
        """Apply the transpose of `compress`, whose rows must be orthonormal.

        Only difference coding needs this. Unlike `expand`, it does not scale the values up for the
        share that was left out.

        Parameters
        ----------
        sent : float64 array of shape (sent(window.count),)
            Values as `compress` gives them.
        window : Window
            The window that `compress` had.

        Returns
        -------
        float64 array of shape (window.count,)

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.compression import Window, make_compression
        >>> half = make_compression("random:keep=0.5")
        >>> update = half.pull_back(np.array([1.0, 2.0]), Window(4))
        >>> half.compress(update.astype(np.float32), Window(4)).tolist()
        [1.0, 2.0]
        """
        raise NotImplementedError

    @property
    def pulls_back(self) -> bool:
        """Whether it has a `pull_back`."""
        return type(self).pull_back is not Compression.pull_back

    def cuts(self, count: int) -> list[int]:
        """Return where the parts with a range each begin, among the values sent for `count`."""
        return [0]

    def check_code(self, code: Code) -> None:
        """Raise `ValueError` if `code` cannot carry these values."""

    @property
    def carries(self) -> bool:
        """Whether clients hold something back."""
        return type(self).select is not Compression.select

    def windows(self, whole: Window) -> Iterator[tuple[Window, slice]]:
        """Yield the windows of an update, each with the place of its values among those sent.

        `whole.shared` holds each window's shared arrays, under the key (start, count).
        """
        size = self.window_size or max(whole.count, 1)
        sent = 0
        for start in range(0, whole.count, size):
            count = min(size, whole.count - start)
            shared = whole.shared.get((start, count), {})
            part = slice(sent, sent + self.sent(count))
            yield Window(count, whole.seed, whole.round, start, shared=shared), part
            sent = part.stop
