"""What `aircomp check` asks of a program while it plays it. In any other run, nothing."""

from collections.abc import Mapping, MutableMapping
from typing import Any

from flwr.app import Array


class Check:
    """What an entry asks. This base class leaves a run as it is, and looks at nothing."""

    as_stock = False
    """Whether the plugin steps aside, so that the program is stock Flower's."""

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """The settings to use, for those that the program gave."""
        return given

    def begin_round(self, model: MutableMapping[str, Array]) -> bool:
        """See the model that a round starts from, and tell whether that was changed in place."""
        return False

    def see(self, moment: str, model: Mapping[str, Array] | None) -> None:
        """See a round's model as it is "aggregated" or "evaluated", or a run's "final" one."""

    def client_failed(self, reason: str) -> None:
        """Learn that a client raised an error, or exited, when it was to train or to evaluate."""


NO_CHECK = Check()
