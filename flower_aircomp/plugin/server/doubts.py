"""What is allowed, but likely not what the user meant. Each doubt is voiced once in a run."""

from collections.abc import Mapping, Sequence

from flwr.app import Array

from flower_aircomp.plugin.arrays import view
from flower_aircomp.plugin.server.replies import Trained
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.plugin.server.warning import warn
from flower_aircomp.uplink.batchnorm import VARIANCE
from flower_aircomp.uplink.layout import Layout, matches
from flower_aircomp.uplink.settings import BYPASS


class Doubts:
    """Looks at a run as it goes."""

    def __init__(self, settings: AirSettings) -> None:
        self._settings = settings
        self._voiced: set[str] = set()

    def _voice(self, topic: str, message: str) -> None:
        if topic not in self._voiced:
            self._voiced.add(topic)
            warn(message)

    def of_a_repeated_round(self, number: int) -> None:
        """The strategy was started again."""
        self._voice(
            "repeat",
            f"This strategy has played round {number} before, and the same seed and round give "
            "the same gains and noise. For fresh ones, count the rounds on, or change the seed.",
        )

    def of_statistics(self, names: Sequence[str]) -> None:
        """These tensors bypass the channel, though their names do not say so."""
        if names:
            listed = ", ".join(f"'{name}'" for name in names[:6]) + " and more" * (len(names) > 6)
            self._voice(
                "statistics",
                f"The arrays {listed} look like BatchNorm's running statistics, so they bypass "
                "the channel. If they are not, set bypass to the names of those that should.",
            )

    def of_replies(
        self, layout: Layout, replies: Sequence[Trained], statistics: Mapping[str, str]
    ) -> None:
        """The replies of those heard."""
        unset = "reply" not in self._settings.model_fields_set
        if unset and replies and all(reply.report.like_update for reply in replies):
            self._voice(
                "reply",
                "The clients' replies look like gradients or differences, but the model is "
                "subtracted from them, so the noise is as large as the model. If they are, set "
                "reply=update. If they are models, set reply=model.",
            )
        names = [*layout.shapes, *statistics.values()]
        for pattern in set(self._settings.bypass.split(",")) - {"", *BYPASS.split(",")}:
            if not any(matches(name, pattern) for name in names):
                self._voice(
                    f"bypass {pattern}",
                    f"bypass has no effect: '{pattern}' fits no array. A pattern must fit a whole "
                    f"name, and the names are {', '.join(list(layout.shapes)[:6])}.",
                )
        if not layout.starts[-1]:
            self._voice(
                "nothing",
                "No array crosses the channel: the replies hold none of floats that bypass does "
                "not name. The results are those of training with no channel.",
            )

    def of_variances(
        self, arrays: Mapping[str, Array], layout: Layout, statistics: Mapping[str, str]
    ) -> None:
        """The new model."""
        for name, array in arrays.items():
            if statistics.get(name) != VARIANCE and not name.endswith(
                (VARIANCE, "moving_variance")
            ):
                continue
            if (values := view(array)) is not None and (values < 0).any():
                cause = (
                    "It goes through the channel's noise; name it in bypass."
                    if name in layout.names
                    else "The strategy's step did that, as FedAdam, FedYogi and FedAvgM can in "
                    "stock Flower too; the channel did not. Lower the server's learning rate, or "
                    "use FedAvg."
                )
                self._voice("variance", f"The running variance '{name}' is below zero. {cause}")
