"""The warnings that only a Flower app can need. The engine gives the others."""

from collections.abc import Mapping, Sequence

from flwr.app import Array

from flower_aircomp.plugin.arrays import view
from flower_aircomp.plugin.server.nodes.replies import Trained
from flower_aircomp.uplink.batchnorm import VARIANCE
from flower_aircomp.uplink.engine import Engine
from flower_aircomp.uplink.layout import Layout

_BYTES_A_VALUE = 4


def warn_of_replies(engine: Engine, layout: Layout, replies: Sequence[Trained]) -> None:
    """The replies of those heard."""
    unset = "reply" not in engine.settings.model_fields_set
    if unset and replies and all(reply.report.like_update for reply in replies):
        engine.warnings.once(
            "reply",
            "The clients' replies look like gradients or differences, but the model is "
            "subtracted from them, so the noise is as large as the model. If they are, set "
            "reply=update. If they are models, set reply=model.",
        )
    for reply in replies[:1]:
        records = (one for one in reply.content.values() if not hasattr(one, "to_numpy_ndarrays"))
        counts = {key: _values_in(value) for record in records for key, value in record.items()}
        if name := max(counts, key=counts.__getitem__, default=None):
            what = f"the metric '{name}' of the replies. Put its values among the arrays"
            engine.warnings.of_values_beside(layout, sum(counts.values()), what)
    for reply in replies:
        for stage, place in reply.report.hidden_state:
            engine.warnings.of_hidden_state(stage, place)


def _values_in(metric: object) -> int:
    if isinstance(metric, bytes | str):
        return len(metric) // _BYTES_A_VALUE
    return sum(max(_values_in(one), 1) for one in metric) if isinstance(metric, list) else 0


def warn_of_variances(engine: Engine, layout: Layout, arrays: Mapping[str, Array]) -> None:
    """The new model."""
    for name, array in arrays.items():
        known = engine.state.statistics.get(name) == VARIANCE
        if not known and not name.endswith((VARIANCE, "moving_variance")):
            continue
        if (values := view(array)) is not None and (values < 0).any():
            cause = (
                "It goes through the channel's noise; name it in bypass."
                if name in layout.names
                else "The strategy's step did that, as FedAdam, FedYogi and FedAvgM can in stock "
                "Flower too; the channel did not. Lower the server's learning rate, or use FedAvg."
            )
            engine.warnings.once(
                "variance", f"The running variance '{name}' is below zero. {cause}"
            )
