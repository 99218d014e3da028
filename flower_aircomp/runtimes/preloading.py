"""Loading, ahead of a fork, what all of a run's processes need."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.codes.registry import CODES
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.runtimes.app import App
from flower_aircomp.uplink.warmup import warm_round

_loaded_data = [""]
"""Names the launcher's reading of the data that this process holds; see `Job.data`."""


def preload(app_folder: Path, config: Mapping[str, Any], data: str, shares: bool) -> None:
    """Load the app's part, as in `App.preload`. It runs none of a user's code."""
    fresh = data != _loaded_data[0]
    _loaded_data[0] = data
    # The run meets any failure again, and reports it.
    with contextlib.suppress(Exception):
        App(app_folder).preload(config, fresh, shares)


def preload_kernels(code: str, compression: str, clients: int) -> None:
    """Load the kernels of a code and a compression, unless one of them is a user's."""
    if CODES.is_ours(code) and COMPRESSIONS.is_ours(compression):
        with contextlib.suppress(Exception):  # the run meets any failure again, and reports it
            warm_round(code, clients, compression)
