"""The private names of Flower that we rely on, and a check that a newer Flower still has them."""

import importlib.metadata
import importlib.util
import inspect
import pkgutil

from flower_aircomp.base.errors import AirCompError

NEWEST_TESTED = (1, 42)

PRIVATE_NAMES = {
    "flwr.cli.build:build_fab_from_files": (),
    "flwr.cli.build:get_filtered_fab_paths": (),
    "flwr.cli.utils:collect_files": (),
    "flwr.cli.utils:filter_paths_for_publish": (),
    "flwr.common.constant:ErrorCode": (),
    "flwr.common.constant:SUPERLINK_NODE_ID": (),
    "flwr.common.logger:update_console_handler": ("colored", "timestamps"),
    "flwr.compat.common.recorddict_compat:arrayrecord_to_parameters": (),
    "flwr.compat.common.recorddict_compat:fitins_to_recorddict": (),
    "flwr.compat.common.recorddict_compat:parameters_to_arrayrecord": (),
    "flwr.compat.common.recorddict_compat:recorddict_to_fitres": (),
    "flwr.server.compat:start_grid": (),
    "flwr.server.compat.grid_client_proxy:GridClientProxy": (),
    "flwr.server.server:FitResultsAndFailures": (),
    "flwr.server.server:Server": (),
    "flwr.server.server:init_defaults": (),
    "flwr.server.server:run_fl": (),
    "flwr.server.strategy:FedAvg.aggregate_fit": ("results",),
    "flwr.server.strategy.aggregate:aggregate_inplace": ("results",),
    "flwr.server.workflow.constant:Key": (),
    "flwr.server.workflow.constant:MAIN_CONFIGS_RECORD": (),
    "flwr.server.workflow.constant:MAIN_PARAMS_RECORD": (),
    "flwr.server.workflow.default_workflows:default_fit_workflow": (),
    "flwr.serverapp.strategy:FedAvg._check_and_log_replies": (),
    "flwr.serverapp.strategy.strategy_utils:aggregate_arrayrecords": (
        "records",
        "weighting_metric_name",
    ),
    "flwr.serverapp.strategy.strategy_utils:aggregate_metricrecords": (),
    "flwr.serverapp.strategy.strategy_utils:validate_message_reply_consistency": (),
    "flwr.supercore.run:Run": (),
    "flwr.supercore.task_identity:TaskIdentity": (),
    "flwr.supernode.cli:flwr_clientapp": (),
}
"""Each has the names of the parameters that we pass to it, or read in its frame."""

SUPERLINK_MODULE = "flwr.superlink.main"
"""To import it makes a SuperLink, so the check only looks for it."""


def missing_names() -> list[str]:
    """Return those of the private names that the installed Flower lacks."""
    missing = [name for name, parameters in PRIVATE_NAMES.items() if not _has(name, parameters)]
    package = SUPERLINK_MODULE.rpartition(".")[0]
    if not (importlib.util.find_spec(package) and importlib.util.find_spec(SUPERLINK_MODULE)):
        missing.append(SUPERLINK_MODULE)
    return missing


def _has(name: str, parameters: tuple[str, ...]) -> bool:
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return all(parameter in inspect.signature(found).parameters for parameter in parameters)


def check_flower() -> None:
    """Refuse a Flower that is newer than those tested, if a name that we need has gone."""
    version = importlib.metadata.version("flwr")
    major, minor = map(int, version.split(".")[:2])
    if (major, minor) <= NEWEST_TESTED:
        return
    if missing := missing_names():
        raise AirCompError(
            f"Flower {version} has removed or changed {', '.join(missing)}, which flower-aircomp "
            "needs. Upgrade flower-aircomp, or install the newest Flower that it was tested with: "
            f'pip install "flwr=={NEWEST_TESTED[0]}.{NEWEST_TESTED[1]}.*"'
        )
