"""What an app's reply holds: its weight, its tensors, and the update in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, MetricRecord, RecordDict
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.plugin.arrays import bases_in, never_negative, records_in, views
from flower_aircomp.plugin.client.pending import Pending
from flower_aircomp.plugin.messages import LIKE_GRADIENTS, SEVERAL_RECORDS, Request
from flower_aircomp.uplink.batchnorm import running_statistics
from flower_aircomp.uplink.feedback.references import LOST_REFERENCE
from flower_aircomp.uplink.layout import Layout, Tensors, matches
from flower_aircomp.uplink.transmitter.transmitter import Transmitter
from flower_aircomp.uplink.transmitter.update import NotFiniteError, Prepared, Sizes, has_diverged

_SAMPLED_VALUES = 256


@dataclass(frozen=True)
class Reading:
    """The update in a reply, and what the server is told of it."""

    layout: Layout
    prepared: Prepared
    sizes: Sizes
    like_update: bool
    never_negative: list[str]


def only_arrays(content: RecordDict) -> tuple[str, dict[str, Array]]:
    """The reply's one ArrayRecord, and its key."""
    status: Mapping[str, Any] = records_in(content, ConfigRecord).get("fitres.status", {})
    if status.get("code"):
        raise AirCompError(f"its fit failed: {status.get('message')}")
    records = records_in(content, ArrayRecord)
    if len(records) != 1:
        raise AirCompError(
            f"its reply has {SEVERAL_RECORDS if records else '0 ArrayRecords'}, not one"
        )
    ((key, record),) = records.items()
    # The legacy API marks a list of no arrays with one of no bytes.
    return key, {name: array for name, array in record.items() if array.data}


def weight_in(content: RecordDict, weight_key: str) -> float:
    """The reply's weight."""
    records = list(records_in(content, MetricRecord).values())
    if len(records) != 1 or weight_key not in records[0]:
        raise AirCompError(f"its reply needs one MetricRecord, with the weight '{weight_key}'")
    weight = records[0][weight_key]
    if isinstance(weight, list) or not 0 <= weight < 1e100:
        raise AirCompError(f"its weight {weight_key}={weight} is not a finite number, 0 or more")
    return float(weight)


def read_update(
    transmitter: Transmitter,
    request: Request,
    received: Mapping[str, Array],
    arrays: Mapping[str, Array],
    held: Pending | None,
    client: int,
    weight: float,
) -> Reading:
    """The change from the arrays `received` to the reply's, plus what is `held` and unsent."""
    tensors = views(arrays)
    sent = views(received) if request.subtract else {}
    if odd := sorted(arrays.keys() - tensors.keys()):
        raise AirCompError(f"its array '{odd[0]}' does not hold numbers in NumPy's format")
    spared = set(request.spared)
    if unknown := tensors.keys() - set(request.names):
        statistics = running_statistics(tensors, by_value=request.subtract)
        spared |= {k for k in unknown & statistics.keys() if matches(statistics[k], request.bypass)}
    announcement = request.announcement
    while True:
        layout = Layout.of(tensors, request.bypass, spared, request.names)
        bases = bases_in(sent, layout)
        for name in layout.bypassed:
            # With nothing to subtract, a reply that is an update has no constants in it.
            base = bases.get(name) if request.subtract else np.zeros_like(tensors[name])
            if has_diverged(base, tensors[name]):
                raise NotFiniteError(name)
        carry = held.carry(transmitter, request, layout) if held else None
        if request.reference and carry is None:
            raise AirCompError(LOST_REFERENCE)
        try:
            prepared, sizes = transmitter.prepare(
                layout, tensors, bases, announcement, client, weight, carry
            )
        except NotFiniteError as error:
            tensor = tensors.get(error.name)
            if tensor is None or not _has_no_difference(bases.get(error.name), tensor):
                raise
            spared.add(error.name)
        else:
            alike = _like_update(layout, tensors, bases, request.gradient_ratio)
            if not transmitter.scaling.secret:
                return Reading(layout, prepared, sizes, alike, never_negative(layout, tensors))
            if alike:  # a private client tells nothing of its update, unless the run ends with it
                raise AirCompError(LIKE_GRADIENTS)
            return Reading(layout, prepared, sizes, False, [])


def _has_no_difference(before: NDArray[Any] | None, after: NDArray[Any]) -> bool:
    """Whether an infinity is new to the model, or has left it. No signal can carry that."""
    return not np.isfinite(after if before is None else before).all()


def _like_update(layout: Layout, tensors: Tensors, bases: Tensors, ratio: float) -> bool:
    """Whether the tensors' norm is under `ratio` times their distance from the model."""
    if not ratio:
        return False
    energy = np.float64(0)
    distance = np.float64(0)
    for name in bases.keys() & set(layout.names):
        stride = tensors[name].size // _SAMPLED_VALUES | 1
        new = tensors[name].flat[::stride].astype(complex)
        old = bases[name].flat[::stride].astype(complex)
        with np.errstate(all="ignore"):
            energy += stride * np.linalg.norm(new) ** 2
            distance += stride * np.linalg.norm(new - old) ** 2
    return bool(0 < energy < ratio**2 * distance)
