"""Federated learning over an emulated wireless channel, as a Flower plugin."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flower_aircomp.base import app_seed as _app_seed  # noqa: F401  (notes a state as it is loaded)
from flower_aircomp.base.errors import AirCompError

if TYPE_CHECKING:
    from flower_aircomp.analysis.functions import plan, sweep
    from flower_aircomp.direct.aircomp import AirComp
    from flower_aircomp.direct.one_round import over_the_air
    from flower_aircomp.experiments.functions import compare, load, run
    from flower_aircomp.plugin.client.mod import aircomp_mod
    from flower_aircomp.plugin.legacy.entries import AirCompServerApp, AirCompWorkflow
    from flower_aircomp.plugin.recording.recorder import recorded
    from flower_aircomp.plugin.server.strategy import AirCompStrategy
    from flower_aircomp.runtimes.inline.simulation import start_simulation

__all__ = [
    "AirComp",
    "AirCompError",
    "AirCompServerApp",
    "AirCompStrategy",
    "AirCompWorkflow",
    "aircomp_mod",
    "compare",
    "load",
    "over_the_air",
    "plan",
    "recorded",
    "run",
    "start_simulation",
    "sweep",
]

# Loaded on first use, so that the command line and the emulator start without Flower.
_HOMES = {
    **dict.fromkeys(("run", "compare", "load"), "flower_aircomp.experiments.functions"),
    **dict.fromkeys(("sweep", "plan"), "flower_aircomp.analysis.functions"),
    "AirCompServerApp": "flower_aircomp.plugin.legacy.entries",
    "AirCompWorkflow": "flower_aircomp.plugin.legacy.entries",
    "AirComp": "flower_aircomp.direct.aircomp",
    "start_simulation": "flower_aircomp.runtimes.inline.simulation",
    "over_the_air": "flower_aircomp.direct.one_round",
    "AirCompStrategy": "flower_aircomp.plugin.server.strategy",
    "aircomp_mod": "flower_aircomp.plugin.client.mod",
    "recorded": "flower_aircomp.plugin.recording.recorder",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
