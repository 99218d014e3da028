"""The environment variables of the processes that a launcher starts."""

import importlib.util
import os
import sys
from collections.abc import Mapping
from pathlib import Path

from flower_aircomp.emulator import wire


def environment() -> dict[str, str]:
    """The environment for Flower's processes: quiet, and with loopback clear of any proxy."""
    bypass = ",".join(
        filter(
            None, [os.environ.get("no_proxy", os.environ.get("NO_PROXY")), "127.0.0.1,localhost"]
        )
    )
    return {
        "OMP_NUM_THREADS": "1",  # clients share the cores
        **os.environ,
        "FLWR_TELEMETRY_ENABLED": "0",
        "FLWR_DISABLE_UPDATE_CHECK": "1",
        "PYTHONUNBUFFERED": "1",
        # Flower starts its own commands by name.
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
        "no_proxy": bypass,
        "NO_PROXY": bypass,
    }


def for_flower(env: Mapping[str, str]) -> dict[str, str]:
    """Without a SOCKS proxy that Flower's HTTP client would fail on, even for loopback."""
    usable = importlib.util.find_spec("socksio") is not None
    return {
        name: value
        for name, value in env.items()
        if usable or not (name.lower().endswith("_proxy") and value.lower().startswith("socks"))
    }


def without_token(env: dict[str, str]) -> dict[str, str]:
    """The environment for a client, which must not be able to read the sum."""
    return {name: value for name, value in env.items() if name != wire.TOKEN_VARIABLE}
