"""What `aircomp check` asks of a program while it plays it. In any other run, nothing."""

import math
from collections.abc import Mapping, MutableMapping
from typing import Any

from flwr.app import Array

from flower_aircomp.base import limits

_KEPT_SETTINGS = ("seed", "reply", "bypass", "plugins", "connect_timeout", "train_timeout")


class NoCheck:
    """Leaves a run as the program set it up, and looks at nothing."""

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


def perfect_channel(given: dict[str, Any]) -> dict[str, Any]:
    """The settings for no noise, fading or rounding, with those that describe the app kept."""
    kept = {key: given[key] for key in _KEPT_SETTINGS if key in given}
    # A robust strategy equals stock Flower's only if each client is a group.
    if str(given.get("groups", 1)).strip() != "1":
        kept["groups"] = limits.CLIENTS
    return kept | {"code": "analog", "snr_db": math.inf}


current = NoCheck()
"""The process of a check puts its own here, before it starts the program."""
