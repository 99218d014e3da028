"""The checks that every code must pass."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import build
from flower_aircomp.base.user_code.explaining import in_words
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Values
from flower_aircomp.codes.framing import decode_bands, frames


def check_code(code: Code, clients: int = 5) -> None:
    """Check that a code keeps the contract of `Code`.

    The checks are seeded. They cover the spec, the signal's length, type and power, independence
    from framing, `represent`, and sums without noise: of all clients, of some, and at the
    extreme values. The sums of a code that is not `coherent` need only be right on average.

    Parameters
    ----------
    code : Code
        The code to check.
    clients : int, default 5
        The number of clients whose signals are added.

    Raises
    ------
    AssertionError
        With the reason, if the code breaks the contract.

    Examples
    --------
    >>> from flower_aircomp.codes import check_code, make_code
    >>> check_code(make_code("analog:repeat=2"), clients=3)
    """
    with in_words(f"Checking code={code}"):
        _check(code, clients)


def _check(code: Code, clients: int) -> None:
    rebuilt = build("code", code.spec, {code.name: type(code)})
    _require(rebuilt == code, f"its spec '{code.spec}' builds another code")
    code.check_clients(clients)
    count = max(4001, 8 * code.block + 1)
    whole = Frame(count, senders=range(3, 3 + clients), invited=clients, seed=1, round=2)
    if code.shares:
        whole = replace(whole, shared=code.share(None, {}))
    uniform = generator(0, "contract").uniform(-1, 1, (clients, count)).astype(np.float32)
    ones = np.ones_like(uniform)
    _check_represent(code, uniform[0], replace(whole, senders=whole.senders[:1]))
    for updates in (uniform, ones, -ones, 0 * ones):
        signals = {
            sender: _check_signal(code, values, replace(whole, senders=(sender,)))
            for sender, values in zip(whole.senders, updates, strict=True)
        }
        for heard in (whole.senders, whole.senders[-1:], whole.senders[::2]):
            sent = {sender: updates[whole.senders.index(sender)] for sender in heard}
            _check_sum(code, sent, signals, replace(whole, senders=heard))


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise AssertionError(f"The code breaks its contract: {reason}.")


def _check_represent(code: Code, values: Values, frame: Frame) -> None:
    """Check that `represent` gives what decoding does.

    A sweep takes `represent` for the truth, so a wrong one would pass for channel errors.
    """
    signal = _check_signal(code, values, frame)
    represented = code.represent(values.copy(), frame)
    _require(np.shape(represented) == values.shape, "`represent` gives another number of values")
    decoded = code.decode(signal.astype(np.float32), frame)
    _require(np.shape(decoded) == values.shape, "decoding gives another number of values")
    _require(
        np.allclose(decoded, represented, rtol=0, atol=1e-6),
        f"without noise, the sum of 1 of {frame.invited} clients is decoded as other values than "
        "`represent` gives. A code that rounds must override `represent` to round alike",
    )
    parts = [
        code.represent(values[part.start : part.start + part.count].copy(), part)
        for part in frames(code, frame, frame.count // 3)
    ]
    _require(
        np.array_equal(np.concatenate(parts), represented),
        "`represent` depends on where frames end",
    )
    mean = code.rescale(represented, 1.0)
    _require(
        mean @ values > 0.3 * np.linalg.norm(mean) * np.linalg.norm(values),
        "`represent` gives values unlike those that were sent",
    )
    stated = code.quantization_mse
    if stated is not None:
        squares = np.square(mean - values)
        allowance = 1e-12 + 0.05 * stated + 6 * squares.std() / np.sqrt(squares.size)
        _require(
            abs(squares.mean() - stated) <= allowance,
            f"`represent` has an MSE of {squares.mean():.3g}, not `quantization_mse`, {stated:.3g}",
        )


def _check_signal(code: Code, values: Values, frame: Frame) -> NDArray[np.float64]:
    """Check one client's signal, and return it with its gain applied."""
    signal = code.encode(values, frame)
    _require(signal.samples.dtype in (np.int8, np.float32), "samples must be int8 or float32")
    _require(signal.samples.shape == (code.uses(frame.count),), "a signal's length is not `uses`")
    sent = signal.samples.astype(np.float64) * signal.gain
    power = sent**2
    if code.peak_limited:
        _require(power.max() <= 1 + 1e-6, f"a sample has power {power.max():.3g}, above 1")
    else:
        allowance = 1e-6 + 6 * power.std() / np.sqrt(power.size)
        _require(power.mean() <= 1 + allowance, f"the mean power is {power.mean():.3g}, above 1")
    parts = [
        code.encode(values[part.start : part.start + part.count], part)
        for part in frames(code, frame, frame.count // 3)
    ]
    _require(all(part.gain == signal.gain for part in parts), "the gain differs between frames")
    joined = np.concatenate([part.samples for part in parts])
    _require(np.array_equal(joined, signal.samples), "the signal depends on where frames end")
    return sent


def _check_sum(
    code: Code, sent: dict[int, Values], signals: dict[int, NDArray[np.float64]], frame: Frame
) -> None:
    """Check that the signals' sum decodes rightly without noise, whole and in parts."""

    def read(band: Frame) -> NDArray[np.float32]:
        span = slice(code.uses(band.start), code.uses(band.start + band.count))
        return np.asarray(sum(signals[sender][span] for sender in band.senders), np.float32)

    truth = sum(code.represent(sent[key], replace(frame, senders=(key,))) for key in sent)
    for size in (frame.count, frame.count // 3):
        parts = [decode_bands(code, part, read) for part in frames(code, frame, size)]
        decoded = np.concatenate(parts)
        _require(decoded.shape == (frame.count,), "decoding gives another number of values")
        if not code.coherent and len(sent) > 1:
            errors = decoded - truth
            bias = abs(errors.mean()) + abs((errors * np.sign(truth)).mean())
            allowance = 1e-6 + 9 * errors.std() / np.sqrt(errors.size)
            _require(bias <= allowance, f"without noise, the sum of {len(sent)} clients is biased")
            continue
        _require(
            np.allclose(decoded, truth, rtol=0, atol=1e-6 * len(sent)),
            f"without noise, the sum of {len(sent)} of {frame.invited} clients is decoded wrongly",
        )
