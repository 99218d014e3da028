"""Loading, ahead of a fork, what all of a run's processes need."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.codes.registry import CODES
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.runtimes.app import App
from flower_aircomp.uplink.warmup import warm_round

_loaded_data = [""]
"""Names the launcher's reading of the data that this process holds; see `Job.data`."""


def preload(app_folder: Path, config: Mapping[str, Any], data: str, shares: bool) -> None:
    """Load the app's part, as in `App.preload`, and the kernels. It runs none of a user's code."""
    fresh = data != _loaded_data[0]
    _loaded_data[0] = data
    # The run meets any failure again, and reports it.
    with contextlib.suppress(Exception):
        App(app_folder).preload(config, fresh, shares)
    with contextlib.suppress(Exception):
        given = AirSettings.given_in(config)
        code = str(given.get("code", "balanced"))
        compression = str(given.get("compression", "none"))
        if CODES.is_ours(code) and COMPRESSIONS.is_ours(compression):
            warm_round(code, config["num-clients"], compression)
