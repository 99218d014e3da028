"""The warnings that only a Flower app can need. The uplink gives the others."""

from collections.abc import Mapping, Sequence

from flwr.app import Array

from flower_aircomp.base.events.flower import NoisyVariance, SteppedVariance
from flower_aircomp.plugin.arrays import view
from flower_aircomp.plugin.server.nodes.replies import Trained
from flower_aircomp.uplink.batchnorm import VARIANCE
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.observers.warnings import Warnings

_BYTES_A_VALUE = 4


def warn_of_replies(warnings: Warnings, layout: Layout, replies: Sequence[Trained]) -> None:
    """Look at the replies of those heard."""
    for reply in replies[:1]:
        records = (
            record for record in reply.content.values() if not hasattr(record, "to_numpy_ndarrays")
        )
        counts = {key: _values_in(value) for record in records for key, value in record.items()}
        if name := max(counts, key=counts.__getitem__, default=None):
            warnings.of_values_beside(layout, sum(counts.values()), name)
    for reply in replies:
        for stage, place in reply.report.hidden_state:
            warnings.of_hidden_state(stage, place)


def _values_in(metric: object) -> int:
    if isinstance(metric, bytes | str):
        return len(metric) // _BYTES_A_VALUE
    return sum(max(_values_in(member), 1) for member in metric) if isinstance(metric, list) else 0


def warn_of_variances(
    warnings: Warnings, layout: Layout, arrays: Mapping[str, Array], statistics: Mapping[str, str]
) -> None:
    """Look at the new model."""
    for name, array in arrays.items():
        known = statistics.get(name) == VARIANCE
        if not known and not name.endswith((VARIANCE, "moving_variance")):
            continue
        values = view(array)
        if values is not None and (values < 0).any():
            is_on_air = name in layout.names
            warnings.once(NoisyVariance(name) if is_on_air else SteppedVariance(name))
