"""Runs a job's ServerApp, in every runtime, and fails if none of its clients ever trained.

Flower's strategies end happily then. `app` is the ServerApp that a SuperLink is given.
"""

import pkgutil
from collections.abc import Callable, Iterable
from pathlib import Path

from flwr.app import Context, Message, MessageType
from flwr.serverapp import Grid, ServerApp

from flower_aircomp.base.app_seed import start_from
from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.events.listeners import listening
from flower_aircomp.config import run_config
from flower_aircomp.plugin.server.wrapper import replaced
from flower_aircomp.runtimes.app import SERVERAPP_KEY
from flower_aircomp.runtimes.failures import failure_of, report
from flower_aircomp.runtimes.job import FAILED
from flower_aircomp.store.folder import RunFolder
from flower_aircomp.store.formats import FOLDER_KEY

_LOST = 75

app = ServerApp()


@app.main()
def _main(grid: Grid, context: Context) -> None:
    name = str(context.run_config.pop(SERVERAPP_KEY))
    try:
        serve(lambda: pkgutil.resolve_name(name), grid, context)
    except Exception as error:
        report(failure_of(error), _folder_of(context).events)
        raise


def _folder_of(context: Context) -> RunFolder:
    return RunFolder(Path(str(context.run_config[FOLDER_KEY])))


def serve(
    load: Callable[[], Callable[[Grid, Context], object]], grid: Grid, context: Context
) -> None:
    """Load a ServerApp in a process that is the run's own, and run it.

    Its warnings go to the run folder, which the launcher sees in every runtime.
    """
    start_from(run_config.given_in(context.run_config).get("seed", 0))
    with listening(_folder_of(context).add_warning):
        watch_training(load(), grid, context)


def watch_training(
    serverapp: Callable[[Grid, Context], object], grid: Grid, context: Context
) -> None:
    """Run `serverapp`, and look at the replies that it pulls."""
    pull = grid.pull_messages
    trained = False
    failure = ""

    def pull_messages(message_ids: Iterable[str]) -> list[Message]:
        nonlocal trained, failure
        replies = list(pull(message_ids))
        for reply in replies:
            if reply.metadata.message_type.startswith(MessageType.TRAIN):
                trained = trained or reply.has_content()
                failure = str(reply.error.reason) if reply.has_error() else failure
        return replies

    with replaced(grid, {"pull_messages": pull_messages}):
        serverapp(grid, context)
    if failure and not trained:
        raise AirCompError(f"No client ever trained. The last one failed with: {failure}")


def status_of(error: BaseException) -> int:
    """`FAILED`, unless the fault is the machine's, so that another try might end otherwise."""
    causes = (error, error.__cause__)
    is_machines = any(isinstance(cause, MemoryError | OSError) for cause in causes)
    return _LOST if is_machines else FAILED
