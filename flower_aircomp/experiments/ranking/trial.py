"""One run of the reference app in this process, until its channel uses are spent.

Its rounds are those of `over_the_air`. So the true mean is at hand, which a server never sees.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord

from flower_aircomp.plugin.arrays import views
from flower_aircomp.tasks.task import Task
from flower_aircomp.uplink.direct import over_the_air
from flower_aircomp.uplink.settings import WaySettings

# Tails and padding may take a round so far over its budget.
_SLACK = 1.02

Reading = dict[str, float]


def play(config: Mapping[str, Any], budgets: Sequence[float]) -> list[Reading | None]:
    """The state of the run at each budget of uses a parameter; None where no round fits in it."""
    task, settings = Task(config), WaySettings.from_config(config).model_dump()
    model = views(task.initial_arrays())
    size, carry = sum(tensor.size for tensor in model.values()), None
    totals = dict.fromkeys(("rounds", "uses", "energy", "squares", "power"), 0.0)
    states: list[tuple[dict[str, float], dict[str, Any]] | None] = [None] * len(budgets)
    for number in range(1, task.settings.num_server_rounds + 1):
        updates, weights = _updates(task, model, number)
        if not all(np.abs(one).max(initial=0) < 1e30 for own in updates for one in own.values()):
            break  # it has diverged, and counts with the model that it got to
        got = over_the_air(updates, weights, round=number, carry=carry, **settings)
        totals["uses"] += got.metrics["aircomp-channel-uses"] / size
        if totals["uses"] > _SLACK * max(budgets):
            break
        for name, decoded in got.mean.items():
            mean = np.average([own[name] for own in updates], axis=0, weights=weights)
            totals["squares"] += float(np.square(decoded - mean).sum()) / size
            totals["power"] += float(np.square(mean).sum()) / size
        totals["energy"] += got.metrics["aircomp-energy"] / size
        totals["rounds"], carry = number, got.carry
        model = {name: model[name] + got.mean[name] for name in model}
        for index, budget in enumerate(budgets):
            states[index] = (
                (dict(totals), model) if totals["uses"] <= _SLACK * budget else states[index]
            )
    return [state and _reading(task, *state) for state in states]


def _record(model: Mapping[str, Any]) -> ArrayRecord:
    return ArrayRecord({name: Array(np.asarray(tensor)) for name, tensor in model.items()})


def _updates(
    task: Task, model: Mapping[str, Any], number: int
) -> tuple[list[dict[str, Any]], list[Any]]:
    sent, updates, weights = _record(model), [], []
    for client in range(task.settings.num_clients):
        arrays, metrics = task.train(sent, {"server-round": number}, {"partition-id": client})
        with np.errstate(all="ignore"):
            updates.append({name: new - model[name] for name, new in views(arrays).items()})
        weights.append(metrics["num-examples"])
    return updates, weights


def _reading(task: Task, totals: Mapping[str, float], model: Mapping[str, Any]) -> Reading:
    accuracy: Any = task.evaluate(0, _record(model))["accuracy"]
    return {
        "accuracy": accuracy,
        **{key: totals[key] for key in ("rounds", "uses", "energy")},
        "mse": totals["squares"] / totals["rounds"],
        "relative_mse": totals["squares"] / totals["power"] if totals["power"] else math.inf,
    }
