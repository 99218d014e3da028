"""The checks that every compression must pass."""

from dataclasses import replace

import numpy as np

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import build
from flower_aircomp.base.user_code.explaining import in_words
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression.compression import Compression, Window


def check_compression(compression: Compression) -> None:
    """Check that a compression keeps the contract of `Compression`.

    The checks are seeded. They cover the spec, and lengths and types from one value on. They test
    that the map is linear and the same for all clients, that a sparse update comes back on average,
    and that nothing is remembered outside `window.state`.

    Parameters
    ----------
    compression : Compression
        The compression to check.

    Raises
    ------
    AssertionError
        With the reason, if the compression breaks the contract.

    Examples
    --------
    >>> from flower_aircomp.compression import check_compression, make_compression
    >>> check_compression(make_compression("random:keep=0.5"))
    """
    with in_words(f"Checking compression={compression}"):
        _check(compression)


def _check(compression: Compression) -> None:
    rebuilt = build("compression", compression.spec, {compression.name: type(compression)})
    _require(rebuilt == compression, f"its spec '{compression.spec}' builds another one")
    rng = generator(0, "contract")
    hidden = HiddenState(compression)
    window = _first_window(compression, Window(7))
    chosen = compression.selected(np.ones(window.count, np.float32), window)
    _expanded(compression, _compressed(compression, chosen, window), window)
    for _, place in hidden.changes():
        _require(
            False, f"it remembers something in {place}. Keep that in `window.state`, in `expand`"
        )
    for count in (1, 2, 7, 4096, 5003):
        window = _first_window(compression, Window(count, seed=1, round=2))
        _check_window(compression, window, rng)
    values = (rng.normal(size=window.count) * (rng.random(window.count) < 0.01)).astype(np.float32)
    slope = _slope_over_rounds(compression, values, window)
    _require(0.5 < slope < 1.5, f"on average, an update comes back {slope:.2g} times as large")


def _first_window(compression: Compression, whole: Window) -> Window:
    """Return the first window of `whole`, with what is shared in a first round."""
    window, _ = next(compression.windows(whole))
    return _with_shared(compression, window, None)


def _with_shared(compression: Compression, window: Window, mean: Values | None) -> Window:
    if not compression.shares:
        return window
    return replace(window, shared=compression.share(mean, window.state))


def _slope_over_rounds(compression: Compression, values: Values, window: Window) -> float:
    """Return the slope of the expanded on the selected values, over rounds with one `state`."""
    mean = None
    product = power = 0.0
    for number in range(1, 101):
        window = _with_shared(compression, replace(window, round=number), mean)
        kept = compression.selected(values, window)
        mean = compression.expand(_compressed(compression, kept, window), window)
        product += float(mean @ kept)
        power += float(kept @ kept)
    copied(window.state, "window.state")
    return product / power if power else 0.0


def _compressed(compression: Compression, values: Values, window: Window) -> Values:
    return compression.compress(values, window.with_state(None))


def _expanded(compression: Compression, mean: Values, window: Window) -> Values:
    """Expand with a copy of the window's state, so that each call is as in a first round."""
    return compression.expand(mean, window.with_state(copied(window.state)))


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise AssertionError(f"The compression breaks its contract: {reason}.")


def _check_window(compression: Compression, window: Window, rng: np.random.Generator) -> None:
    given = rng.normal(size=(2, window.count)).astype(np.float32)
    first, second = given
    before = given.copy()
    length = compression.sent(window.count)
    cuts = compression.cuts(window.count)
    _require(cuts[0] == 0 and np.all(np.diff([*cuts, length]) > 0), "`cuts` must rise from 0")
    chosen = compression.selected(first, window)
    _require(chosen.shape == first.shape, "`select` changes the values' number")
    sent = _compressed(compression, first, window)
    _require(
        np.shape(sent) == (length,), f"`compress` of {window.count} does not give `sent` values"
    )
    _require(
        np.array_equal(sent, _compressed(compression, first, window)),
        "`compress` differs from client to client; draw from `window.generator`",
    )
    apart = sent - 2 * _compressed(compression, second, window)
    together = _compressed(compression, first - 2 * second, window)
    _require(
        np.allclose(apart, together, atol=1e-4 * np.abs(apart).max()),
        "`compress` is not linear, so the channel cannot add it. Choose values in `select`",
    )
    back = _expanded(compression, np.array(sent, np.float32), window)
    _require(np.shape(back) == first.shape, "`expand` gives another number of values")
    _require(np.isfinite(back).all(), "`expand` gives NaN or infinity")
    _require(np.array_equal(given, before), "it changes the values that it is given")
    _require(
        not _expanded(compression, np.zeros(length, np.float32), window).any(),
        "zeros do not stay zeros",
    )
    if compression.linear:
        other = rng.normal(size=length).astype(np.float32)
        apart = back + _expanded(compression, other, window)
        together = _expanded(compression, sent + other, window)
        _require(
            np.allclose(apart, together, atol=1e-4 * np.abs(apart).max()),
            "`expand` is not linear, so the class must set `linear = False`",
        )
