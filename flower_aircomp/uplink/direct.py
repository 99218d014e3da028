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
from flower_aircomp.channels.air import Air
from flower_aircomp.codes import Code
from flower_aircomp.uplink.batchnorm import running_statistics
from flower_aircomp.uplink.layout import Layout, Tensors, matches
from flower_aircomp.uplink.mean import Mean, as_dtype, average
from flower_aircomp.uplink.ranges import Ranges, Scale
from flower_aircomp.uplink.sending import Sending
from flower_aircomp.uplink.settings import BYPASS, WaySettings, way_of
from flower_aircomp.uplink.structure import like, to_tensors
from flower_aircomp.uplink.update import NOT_FINITE, NotFiniteError, Update, measure_update
from flower_aircomp.uplink.uplink import Uplink, round_metrics


@dataclass(frozen=True)
class Received:
    """What `over_the_air` gives."""

    mean: Any
    """The weighted mean as it was decoded, shaped like one update; zeros if nobody was heard."""
    metrics: dict[str, float]
    """The round's "aircomp-" metrics."""
    carry: Any = None
    """What the clients carry over, to pass to the next call; None if they carry nothing."""


class _Settings(WaySettings):
    round: Integer


def over_the_air(
    updates: Iterable[Any],
    weights: Iterable[float] | None = None,
    *,
    code: str | Code = "balanced",
    channel: str = "awgn",
    transceiver: str = "inversion",
    compression: str = "none",
    snr_db: float = 25.0,
    bound: str | float = "auto",
    seed: int = 0,
    round: int = 1,
    diagnostics: bool = False,
    carry: Any = None,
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

    The other keywords are the settings of docs/settings.md.

    >>> got = over_the_air([np.float32([1, -1]), np.float32([0, -1])], snr_db=40)
    >>> got.mean.tolist(), got.metrics["aircomp-channel-uses"]
    ([0.5, -1.0], 4)
    """
    if compression != "none" or carry is not None:
        raise SettingError("There is no compression but 'none', and that carries nothing.")
    way, settings = way_of(
        _Settings,
        code=code,
        channel=channel,
        transceiver=transceiver,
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
    measured = [_measured(own, index, layout, way.code) for index, own in enumerate(tensors)]
    if not layout.names:
        warnings.warn("No tensor crosses the channel: only those of floats do.", stacklevel=2)

    uplink = Uplink(
        way, settings.round, layout.starts, dict(enumerate(weights)), settings.diagnostics
    )
    air, heard, clipped = Air(uplink.booking), uplink.speakers, []
    shares = [weights[key] for key in heard]
    if isinstance(settings.bound, float):
        scale = Scale.fixed(settings.bound, len(layout.names), shares)
    else:
        scale = Scale(Ranges.of([(weights[key], *measured[key][1:]) for key in heard]).levels)
    for key in heard:
        sending = Sending(way.code, measured[key][0], uplink.plan(key, scale))
        sending.into(air)
        clipped.append(sending.clipped)

    metrics = round_metrics(way, len(heard), len(uplink.weights) - len(heard), not heard)
    metrics |= uplink.metrics(air.heard, clipped)
    metrics["aircomp-bypass-bytes"] = sum(_bytes(t[n]) for t in tensors for n in layout.bypassed)
    if not heard:
        return Received(
            like(given[0], {k: np.zeros_like(v) for k, v in tensors[0].items()}), metrics
        )
    mean = Mean(layout, {})
    metrics |= uplink.decode(air.read, heard, scale, mean.take)
    for name in layout.bypassed:
        own = [tensors[key][name] for key in heard]
        values = average(own, shares, np.zeros_like(own[0]))
        mean.tensors[name] = as_dtype(values, layout.dtypes[name], own[0])
    return Received(like(given[0], mean.tensors), metrics)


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


def _measured(
    tensors: Tensors, index: int, layout: Layout, code: Code
) -> tuple[Update, list[float], list[float]]:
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
        return measure_update(layout, tensors, {}, code)
    except NotFiniteError as error:
        raise SettingError(
            f"Tensor '{error.name}' of update {index} {NOT_FINITE}, or a value beyond float32."
        ) from None


def _bytes(tensor: NDArray[Any]) -> int:
    """Its size in a Flower message, which is that of a .npy file."""
    np.save(file := io.BytesIO(), tensor)
    return file.tell()
