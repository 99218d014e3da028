"""`start_simulation`, for scripts of Flower's legacy API."""

import contextlib
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from flwr.app import Context, RecordDict
from flwr.clientapp import ClientApp
from flwr.server import ClientManager, History, Server, ServerAppComponents, ServerConfig
from flwr.server.compat.grid_client_proxy import GridClientProxy
from flwr.server.strategy import Strategy

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.plugin import in_process
from flower_aircomp.plugin.client.mod import aircomp_mod
from flower_aircomp.plugin.server.log import warn
from flower_aircomp.plugin.server.replies import Weigh
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.recording.legacy import serve
from flower_aircomp.recording.legacy_run import LegacyRun
from flower_aircomp.runtimes import entry, packing
from flower_aircomp.runtimes.clients import Clients
from flower_aircomp.runtimes.inline.grid import InlineGrid

_FOR_RAY = (
    "client_resources",
    "ray_init_args",
    "keep_initialised",
    "actor_type",
    "actor_kwargs",
    "actor_scheduling",
)


def start_simulation(
    *,
    client_fn: Callable[[Any], Any],
    num_clients: int | None = None,
    clients_ids: list[str] | None = None,
    server: Server | None = None,
    config: ServerConfig | None = None,
    strategy: Strategy | None = None,
    client_manager: ClientManager | None = None,
    mean_only: bool = False,
    weigh: Weigh | None = None,
    **settings: Any,
) -> History:
    """As `flwr.simulation.start_simulation`, but over the air, and in this process with no Ray.

    Parameters
    ----------
    client_fn : callable
        From a `Context`, or a `cid` string, to a client. It needs no mod.
    num_clients, server, config, strategy, client_manager
        As in Flower. The arguments for Ray, such as `client_resources`, are taken and not used.
    mean_only, weigh, **settings
        As for `AirCompStrategy`. With `code="none"`, it is stock Flower.
    """
    settings = {key: value for key, value in settings.items() if key not in _FOR_RAY}
    air = AirSettings(**settings)
    if air.code == NO_CODE and (air.groups > 1 or air.mechanism):
        warn("With code=none it is stock Flower, so groups and privacy have no effect.")
    if clients_ids is not None or not isinstance(num_clients, int | np.integer) or num_clients < 1:
        raise SettingError("Give num_clients, 1 or more. As in Flower, clients_ids is not taken.")
    limits.check_limit(num_clients := int(num_clients), limits.CLIENTS, "clients")
    app = ClientApp(client_fn, mods=[aircomp_mod])
    clients = Clients(lambda: app, {"num-clients": num_clients}, apart=False, number=str)
    grid, histories = InlineGrid(num_clients, clients, contextlib.nullcontext), list[History]()

    def serverapp(*_: object) -> None:
        run = LegacyRun(grid, context, settings, mean_only, weigh)
        histories.append(serve(run, ServerAppComponents(server, config, strategy, client_manager)))

    context = Context(packing.RUN_ID, packing.SERVER_NODE, {}, RecordDict(), {})
    # The proxies of Flower's own simulation have this, and strategies read it.
    partition_id = property(lambda proxy: proxy.node_id - packing.FIRST_NODE)
    with (
        in_process.activated(),
        mock.patch.object(GridClientProxy, "partition_id", partition_id, create=True),
    ):
        entry.serve(serverapp, grid, context)
    return histories[0]
