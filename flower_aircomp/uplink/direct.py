"""The whole way in one call, for a training loop of one's own."""

import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Integer
from flower_aircomp.channels import Channel
from flower_aircomp.channels.air import Air
from flower_aircomp.codes import Code
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Compression, Window
from flower_aircomp.transceivers import Transceiver
from flower_aircomp.uplink.batchnorm import running_statistics
from flower_aircomp.uplink.layout import Layout, Tensors, matches
from flower_aircomp.uplink.mean import Mean, as_dtype, average
from flower_aircomp.uplink.ranges import Ranges, Scale
from flower_aircomp.uplink.sending import Sending
from flower_aircomp.uplink.settings import BYPASS, WaySettings, way_of
from flower_aircomp.uplink.structure import like, to_tensors
from flower_aircomp.uplink.update import NOT_FINITE, Measured, NotFiniteError, measure_update
from flower_aircomp.uplink.uplink import Uplink, round_metrics
from flower_aircomp.uplink.way import Way


@dataclass(frozen=True)
class Carry:
    """What each client holds back, flat."""

    layout: str
    values: list[Values | None]


@dataclass(frozen=True)
class Received:
    """What `over_the_air` gives."""

    mean: Any
    """The weighted mean as it was decoded, shaped like one update; zeros if nobody was heard."""
    metrics: dict[str, float]
    """The round's "aircomp-" metrics."""
    carry: Carry | None = None
    """What the clients carry over, to pass to the next call; None if they carry nothing."""


class _Settings(WaySettings):
    round: Integer


def over_the_air(
    updates: Iterable[Any],
    weights: Iterable[float] | None = None,
    *,
    code: str | Code = "balanced",
    channel: str | Channel = "awgn",
    transceiver: str | Transceiver = "inversion",
    compression: str | Compression = "none",
    snr_db: float = 25.0,
    bound: str | float = "auto",
    seed: int = 0,
    round: int = 1,
    diagnostics: bool = False,
    carry: Carry | None = None,
    bypass: str | Sequence[str] = BYPASS,
) -> Received:
    """Send updates over the channel in this process, and decode their weighted mean.

    The mean is that of a Flower round with the same settings, bit for bit.

    Parameters
    ----------
    updates : iterable
        One for each client: an array, a list of arrays or a dict of them, from NumPy or torch.
        Update i is that of the client with `partition-id` i.
    weights : iterable of float, optional
        Equal by default.
    round : int
        Count it up from call to call. The same seed and round give the same gains and noise.
    carry
        The `carry` of the call before.

    The other keywords are the settings of docs/settings.md. A stage may be an object.

    >>> got = over_the_air([np.float32([1, -1]), np.float32([0, -1])], snr_db=40)
    >>> got.mean.tolist(), got.metrics["aircomp-channel-uses"]
    ([0.5, -1.0], 4)
    """
    way, settings = way_of(
        _Settings,
        code=code,
        channel=channel,
        transceiver=transceiver,
        compression=compression,
        snr_db=snr_db,
        bound=bound,
        seed=seed,
        round=round,
        diagnostics=diagnostics,
        bypass=bypass,
    )
    if settings.bound == "previous":
        raise SettingError("bound='previous' needs a round before. Here, use 'auto' or a number.")
    given = _listed(updates)
    weights = _checked_weights(weights, len(given))
    tensors = [to_tensors(update, index) for index, update in enumerate(given)]
    statistics = running_statistics(tensors[0], by_value=False)
    spared = [name for name, usual in statistics.items() if matches(usual, settings.bypass)]
    layout = Layout.of(tensors[0], settings.bypass, spared, list(tensors[0]))
    whole, carried = Window(0, way.seed, settings.round), _carried(carry, way, layout, len(given))
    measured = [
        _measured(own, index, layout, way, whole, carried[index])
        for index, own in enumerate(tensors)
    ]
    # A client with the weight 0 takes no part, so it keeps what it had.
    left = [m.held_back if w else old for m, w, old in zip(measured, weights, carried, strict=True)]
    carry = Carry(layout.digest, left) if way.compression.carries else None
    if not layout.names:
        warnings.warn("No tensor crosses the channel: only those of floats do.", stacklevel=2)

    uplink = Uplink(
        way, settings.round, layout.starts, dict(enumerate(weights)), settings.diagnostics
    )
    air, heard, clipped = Air(uplink.booking), uplink.speakers, []
    shares = [weights[key] for key in heard]
    if isinstance(settings.bound, float):
        scale = Scale.fixed(settings.bound, len(measured[0].sizes.peaks), shares)
    else:
        scale = Scale(Ranges.of([measured[key].sizes for key in heard], shares).levels)
    for key in heard:
        sending = Sending(way.code, measured[key].update, uplink.plan(key, scale))
        sending.into(air)
        clipped.append(sending.clipped)

    metrics = round_metrics(way, len(heard), len(uplink.weights) - len(heard), not heard)
    metrics |= uplink.metrics(air.heard, clipped)
    metrics["aircomp-bypass-bytes"] = sum(_bytes(t[n]) for t in tensors for n in layout.bypassed)
    if not heard:
        zeros = {name: np.zeros_like(tensor) for name, tensor in tensors[0].items()}
        return Received(like(given[0], zeros), metrics, carry)
    mean = Mean(layout, {})
    metrics |= uplink.decode(
        air.read, heard, scale, mean.take, {key: measured[key].sizes for key in heard}
    )
    for name in layout.bypassed:
        own = [tensors[key][name] for key in heard]
        values = average(own, shares, np.zeros_like(own[0]))
        mean.tensors[name] = as_dtype(values, layout.dtypes[name], own[0])
    return Received(like(given[0], mean.tensors), metrics, carry)


def _listed(updates: Iterable[Any]) -> list[Any]:
    if isinstance(updates, Mapping) or not isinstance(updates, Iterable):
        raise SettingError(
            f"updates should be a list with an update for each client, not a "
            f"{type(updates).__name__}."
        )
    if not (listed := list(updates)):
        raise SettingError("There are no updates. Give one for each client.")
    return listed


def _checked_weights(weights: Iterable[float] | None, count: int) -> list[float]:
    try:
        numbers = [1.0] * count if weights is None else [float(weight) for weight in weights]
    except (TypeError, ValueError):
        raise SettingError(f"weights={weights!r} should be a number for each update.") from None
    if len(numbers) != count:
        raise SettingError(f"There are {len(numbers)} weights for {count} updates.")
    for index, weight in enumerate(numbers):
        if not 0 <= weight < 1e100:
            raise SettingError(
                f"The weight of update {index} is {weight:g}. It should be finite, and 0 or more."
            )
    return numbers


def _carried(carry: Any, way: Way, layout: Layout, count: int) -> list[Values | None]:
    if carry is None:
        return [None] * count
    if not isinstance(carry, Carry) or not way.compression.carries:
        raise SettingError(
            "carry should be the `carry` of the call before, with the same compression."
        )
    if (carry.layout, len(carry.values)) != (layout.digest, count):
        raise SettingError(
            f"The carry is of other tensors, or of {len(carry.values)} clients in place of "
            f"{count}. To leave a client out, give it zeros and the weight 0."
        )
    return carry.values


def _measured(
    tensors: Tensors, index: int, layout: Layout, way: Way, whole: Window, carry: Values | None
) -> Measured:
    if odd := sorted(set(tensors) ^ set(layout.shapes)):
        raise SettingError(f"Tensor '{odd[0]}' is in only one of update 0 and update {index}.")
    for name, tensor in tensors.items():
        which, first = f"Tensor '{name}' of update {index}", np.dtype(layout.dtypes[name])
        if tensor.shape != layout.shapes[name]:
            raise SettingError(
                f"{which} has shape {tensor.shape}, but that of update 0 has {layout.shapes[name]}."
            )
        if tensor.dtype.kind != first.kind:
            raise SettingError(f"{which} is {tensor.dtype}, but that of update 0 is {first}.")
    try:
        for name in layout.bypassed:
            if not np.isfinite(tensors[name]).all():
                raise NotFiniteError(name)
        return measure_update(layout, tensors, {}, way.code, way.compression, whole, carry)
    except NotFiniteError as error:
        raise SettingError(
            f"Tensor '{error.name}' of update {index} {NOT_FINITE}, or a value beyond float32."
        ) from None


def _bytes(tensor: NDArray[Any]) -> int:
    """Its size in a Flower message, which is that of a .npy file."""
    np.save(file := io.BytesIO(), tensor)
    return file.tell()
