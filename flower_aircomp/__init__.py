"""Federated learning over an emulated wireless channel, as a Flower plugin."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flower_aircomp.base.errors import AirCompError

if TYPE_CHECKING:
    from flower_aircomp.experiments.recorder import recorded
    from flower_aircomp.plugin.mod import aircomp_mod
    from flower_aircomp.plugin.strategy import AirCompStrategy

__all__ = ["AirCompError", "AirCompStrategy", "aircomp_mod", "recorded"]

# Loaded on first use, so that the command line and the emulator start without Flower.
_HOMES = {
    "AirCompStrategy": "flower_aircomp.plugin.strategy",
    "aircomp_mod": "flower_aircomp.plugin.mod",
    "recorded": "flower_aircomp.experiments.recorder",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
