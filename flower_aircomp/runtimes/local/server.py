"""The ServerApp's process.

Usage: python -m flower_aircomp.runtimes.local.server APP RUN_CONFIG_JSON LOGS
"""

import gc
import json
import os
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path

from flwr.app import Context, Message, MessageType, RecordDict
from flwr.common.logger import update_console_handler

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.job import fail
from flower_aircomp.runtimes.local import wire
from flower_aircomp.runtimes.local.grid import LocalGrid


class _WatchedGrid(LocalGrid):
    """Notes whether any client ever trained. Flower's strategies end happily when none did."""

    trained = False
    failure = ""

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        replies = super().pull_messages(message_ids)
        for reply in replies:
            if reply.metadata.message_type.startswith(MessageType.TRAIN):
                self.trained = self.trained or reply.has_content()
                self.failure = str(reply.error.reason) if reply.has_error() else self.failure
        return replies


def main() -> None:
    """Run the ServerApp, and exit with the run's status."""
    app, config, logs = App(Path(sys.argv[1])), json.loads(sys.argv[2]), Path(sys.argv[3])
    update_console_handler(colored=False, timestamps=True)
    print(f"The ServerApp runs as process {os.getpid()}.", flush=True)
    try:
        with _WatchedGrid(app, config, logs) as grid:
            context = Context(wire.RUN_ID, wire.SERVER_NODE, {}, RecordDict(), config)
            app.load(app.serverapp)(grid, context)
    except Exception as error:
        traceback.print_exc()
        known = isinstance(error, AirCompError)
        fail(str(error) if known else f"The ServerApp raised {type(error).__name__}: {error}")
    if grid.failure and not grid.trained:
        fail(f"No client ever trained. The last one failed with: {grid.failure}")
    gc.freeze()  # or collecting torch's objects delays the exit by a second


if __name__ == "__main__":
    main()
