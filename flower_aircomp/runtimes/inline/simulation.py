"""`start_simulation`, for scripts of Flower's legacy API."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from flwr.app import Context, RecordDict
from flwr.clientapp import ClientApp
from flwr.server import ClientManager, History, Server, ServerAppComponents, ServerConfig
from flwr.server.compat.grid_client_proxy import GridClientProxy
from flwr.server.server import run_fl
from flwr.server.strategy import Strategy
from flwr.serverapp import Grid

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.flower import FeaturesWithoutChannel
from flower_aircomp.base.events.listeners import warn
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.plugin import in_process
from flower_aircomp.plugin.client.mod import aircomp_mod
from flower_aircomp.plugin.legacy.entries import serve
from flower_aircomp.plugin.legacy.run import LegacyRun
from flower_aircomp.plugin.server.checking import NO_CHECK, Check
from flower_aircomp.plugin.server.nodes.replies import Weigh
from flower_aircomp.runtimes import entry, packing
from flower_aircomp.runtimes.clients import ClientApps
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
    num_clients : int
        How many clients there are. They run one after another.
    clients_ids : None
        As in Flower, it is refused.
    server, config, strategy, client_manager
        As in Flower. The arguments for Ray, such as `client_resources`, are taken and not used.
    mean_only, weigh, **settings
        As for `AirCompStrategy`. With `code="none"`, it is stock Flower.

    Returns
    -------
    History
        Flower's. The "aircomp-" metrics are among its `metrics_distributed_fit`.

    Examples
    --------
    >>> from flwr.client import NumPyClient
    >>> class Counting(NumPyClient):
    ...     def get_parameters(self, config):
    ...         return [np.zeros(3)]
    ...     def fit(self, parameters, config):
    ...         return [parameters[0] + 1], 1, {}
    >>> from flwr.server.strategy import FedAvg
    >>> history = start_simulation(
    ...     client_fn=lambda context: Counting().to_client(),
    ...     num_clients=2,
    ...     strategy=FedAvg(fraction_evaluate=0),
    ...     snr_db=30,
    ... )
    >>> history.metrics_distributed_fit["aircomp-heard"]
    [(1, 2)]
    """
    return simulate(
        NO_CHECK,
        client_fn=client_fn,
        num_clients=num_clients,
        clients_ids=clients_ids,
        server=server,
        config=config,
        strategy=strategy,
        client_manager=client_manager,
        mean_only=mean_only,
        weigh=weigh,
        **settings,
    )


def simulate(
    check: Check,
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
    """Do what `start_simulation` does, under a check."""
    settings = {key: value for key, value in settings.items() if key not in _FOR_RAY}
    air = AirSettings(**check.settings(settings))
    if not air.has_channel and (air.groups > 1 or str(air.privacy) != "none"):
        warn(FeaturesWithoutChannel())
    if clients_ids is not None or not isinstance(num_clients, int | np.integer) or num_clients < 1:
        raise SettingError("Give num_clients, 1 or more. As in Flower, clients_ids is not taken.")
    num_clients = int(num_clients)
    limits.check_limit(num_clients, limits.CLIENTS, "clients")
    air.check_use(clients=num_clients)
    app = ClientApp(client_fn, mods=[aircomp_mod])
    clients = ClientApps(
        lambda: app, {"num-clients": num_clients}, apart=False, number=str, check=check
    )
    grid = InlineGrid(num_clients, clients, contextlib.nullcontext)
    histories = list[History]()

    def serverapp(*_: object) -> None:
        run = LegacyRun(grid, context, settings, mean_only, weigh, check)
        parts = ServerAppComponents(server, config, strategy, client_manager)
        histories.append(serve(run, parts, _start_server))

    context = Context(packing.RUN_ID, packing.SERVER_NODE, {}, RecordDict(), {})
    with in_process.activated():
        entry.watch_training(serverapp, grid, context)
    return histories[0]


class _Proxy(GridClientProxy):
    """Has the `cid` that its `client_fn` gets, and the `partition_id` of Flower's simulation."""

    def __init__(self, node: int, grid: Grid) -> None:
        super().__init__(node, grid, packing.RUN_ID)
        self.partition_id = node - packing.FIRST_NODE
        self.cid = str(self.partition_id)


def _start_server(*, grid: Grid, server: Server, config: ServerConfig) -> History:
    # A seed's sample depends on this order, which is that of Flower's `start_grid`.
    for node in set(grid.get_node_ids()).difference({}):
        server.client_manager().register(_Proxy(node, grid))
    return run_fl(server, config)
