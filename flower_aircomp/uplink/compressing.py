"""An update through the compression, window by window, and the mean's way back."""

import functools
import math
from collections.abc import Callable

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.compression import Compression, Window

# Each range costs time in every client, and room in two messages.
_MOST_RANGES = 256


def sent_starts(compression: Compression, starts: list[int]) -> list[int]:
    """Where each part with a range of its own begins among the values sent, and where they end."""
    return starts if compression.transparent else _starts(compression, starts[-1])


@functools.lru_cache(maxsize=8)
def _starts(compression: Compression, count: int) -> list[int]:
    windows = list(compression.windows(Window(count)))
    cuts = [sent.start + cut for window, sent in windows for cut in compression.cuts(window.count)]
    return [*cuts[:: math.ceil(len(cuts) / _MOST_RANGES)], windows[-1][1].stop] if cuts else [0]


def compress(
    compression: Compression, whole: Window, read: Callable[[int, int], Values], keep: bool
) -> tuple[Values, Values | None, Values | None]:
    """The values to send, those held back, and with `keep` those that were compressed.

    `read` gives the update's values from a position on.
    """
    out = np.empty(_starts(compression, whole.count)[-1], np.float32)
    held_back = np.empty(whole.count, np.float32) if compression.carries else None
    taken = np.empty(whole.count, np.float32) if keep else None
    for window, sent in compression.windows(whole):
        values = read(window.start, window.count)
        span = _span(window)
        chosen = compression.selected(values, window.with_state(None))
        if held_back is not None:
            np.subtract(values, chosen, out=held_back[span])
        if taken is not None:
            taken[span] = chosen
        out[sent] = _checked(
            compression.compress(chosen, window.with_state(None)), sent, compression
        )
    return out, held_back, taken


def expand(compression: Compression, whole: Window, mean: Values) -> tuple[Values, float | None]:
    """The mean update, and the compression's estimate of its sum of squared errors.

    The state of `whole` holds that of each window.
    """
    out = np.empty(whole.count, np.float32)
    losses = list[float | None]()
    for window, sent in compression.windows(whole):
        state = whole.state.setdefault((window.start, window.count), {})
        values, loss = compression.recover(mean[sent], window.with_state(state))
        out[_span(window)] = _checked(values, _span(window), compression)
        losses.append(loss)
    return out, None if None in losses else sum(filter(None, losses))


def pull_back(compression: Compression, whole: Window, sent: Sums) -> Sums:
    """The values `sent` in the update's place, in float64 and with nothing made up for."""
    out = np.empty(whole.count)
    for window, part in compression.windows(whole):
        out[_span(window)] = compression.pull_back(sent[part], window)
    return out


def _span(window: Window) -> slice:
    return slice(window.start, window.start + window.count)


def _checked(values: Values, span: slice, compression: Compression) -> Values:
    """NumPy would spread a single value over the span."""
    if np.shape(values) != (span.stop - span.start,):
        raise SettingError(f"The compression {compression} gave a wrong number of values.")
    return values
