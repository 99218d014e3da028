"""Flower's own robust strategies, in both its APIs. They work on several sums, but not on one."""

import math
from collections.abc import Collection

from flwr.server import strategy as old
from flwr.serverapp import strategy as new

from flower_aircomp.base.errors import SettingError
from flower_aircomp.plugin.server.compat.aggregation import ONLY_THE_SUM

_OVER_GROUPS = {
    *(kind.aggregate_train for kind in (new.FedMedian, new.FedTrimmedAvg, new.MultiKrum)),
    *(kind.aggregate_fit for kind in (old.FedMedian, old.FedTrimmedAvg, old.Krum)),
}

_NEVER_ON_ONE_SUM = {
    *_OVER_GROUPS,
    *(kind.aggregate_train for kind in (new.QFedAvg, new.Bulyan)),
    *(
        kind.aggregate_fit
        for kind in (
            old.QFedAvg,
            old.Bulyan,
            old.DifferentialPrivacyServerSideFixedClipping,
            old.DifferentialPrivacyServerSideAdaptiveClipping,
        )
    ),
}
"""No `mean_only` can vouch for these."""


def function_of(strategy: object, method: str) -> object:
    """The function that a method runs, be it the class's or one set on this object."""
    return getattr(getattr(strategy, method), "__func__", None)


def refuse(
    strategy: object, method: str, linear: Collection[object], groups: int, mean_only: bool
) -> None:
    """Those of Flower's own that cannot work are known before anyone trains."""
    function = function_of(strategy, method)
    is_flowers = str(getattr(function, "__module__", "")).startswith("flwr.")
    robust = function in _OVER_GROUPS
    if mean_only:
        needs_more = function in _NEVER_ON_ONE_SUM and groups == 1
    else:
        needs_more = is_flowers and function not in linear and not (robust and groups > 1)
    if needs_more:
        advice = (
            f"Set groups={groups_needed(strategy)} or more, for a sum of each group. Or use"
            if robust
            else "Use"
        )
        raise SettingError(
            f"{type(strategy).__name__} needs {ONLY_THE_SUM}. {advice} FedAvg, FedAvgM, FedAdam, "
            "FedYogi, FedAdagrad or FedProx."
        )


def groups_needed(strategy: object) -> int:
    """For it to be robust at all."""
    if isinstance(strategy, new.FedTrimmedAvg | old.FedTrimmedAvg):
        return math.ceil(1 / strategy.beta) if strategy.beta else 1
    if isinstance(strategy, new.MultiKrum):
        return 2 * strategy.num_malicious_nodes + 3
    if isinstance(strategy, old.Krum):
        return 2 * strategy.num_malicious_clients + 3
    return 3 if isinstance(strategy, new.FedMedian | old.FedMedian) else 1
