"""Choosing the grid of an inline run."""

import contextlib
from collections.abc import Iterator
from typing import Any

from flower_aircomp.base.numerics import generators
from flower_aircomp.config import run_config
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.base_grid import BaseGrid
from flower_aircomp.runtimes.clients import ClientApps
from flower_aircomp.runtimes.inline.grid import InlineGrid
from flower_aircomp.runtimes.inline.modules import AppModules
from flower_aircomp.runtimes.job import trains_without_messages

NEEDS_NO_MESSAGES = "The reference app is unedited, so its clients need no messages."


def inline_grid(app: App, config: dict[str, Any]) -> BaseGrid:
    """Return the fastest grid that runs this app's clients in the calling process."""
    air = run_config.settings_in(config) if app.is_reference else None
    if air and trains_without_messages(app, air):
        from flower_aircomp.runtimes.inline.reference_grid import ReferenceGrid

        grid = ReferenceGrid(config, on_air=air.has_channel)
        if grid.fits_the_model():
            print(NEEDS_NO_MESSAGES)
            return grid
    clients = ClientApps(lambda: app.load(app.clientapp), config, apart=not app.is_reference)
    if app.is_reference:  # it keeps nothing in modules or global generators
        return InlineGrid(config["num-clients"], clients, contextlib.nullcontext)
    modules = AppModules(app.folder)

    @contextlib.contextmanager
    def clients_side() -> Iterator[None]:
        with modules.in_place(), generators.undisturbed():
            yield

    return InlineGrid(config["num-clients"], clients, clients_side)
