"""The learning task as the reference apps see it."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from flwr.app import Array, ArrayRecord, MetricRecord
from numpy.typing import NDArray
from torch import nn

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.generators import seeded
from flower_aircomp.base.numerics.streams import generator, stream_key
from flower_aircomp.plugin.arrays import views
from flower_aircomp.tasks.attacks import Attack, make_attack
from flower_aircomp.tasks.batched import descend_together
from flower_aircomp.tasks.data.dataset import Samples, open_dataset
from flower_aircomp.tasks.data.sources import HUB
from flower_aircomp.tasks.models import FOR_CENTRED_DATA, MODELS
from flower_aircomp.tasks.objectives import OBJECTIVES, Batch
from flower_aircomp.tasks.optimum import MOST_FEATURES, Optimum
from flower_aircomp.tasks.own_model import build_model, sample_dtype
from flower_aircomp.tasks.settings import TaskSettings
from flower_aircomp.tasks.shares import Shares, open_shares
from flower_aircomp.tasks.training import Sgd, descend, open_device
from flower_aircomp.tasks.vmapped import passes_trial, saves_calls, try_together

Tensors = dict[str, NDArray[Any]]
Reply = tuple[Tensors, dict[str, Any]]
"""A client's trained model, and its metrics."""
_LARGE_BATCH = 512
_WIDEST_TOGETHER = 128
CHUNK_VALUES = 2**19
"""Of the models that are trained together, so that they stay in the processor's cache."""


class Task:
    """A data set, its partition and a model, all fixed by the run config and its seed."""

    def __init__(self, run_config: Mapping[str, Any]) -> None:
        # Sums in torch depend on the thread count, and a seed must fix the run in every runtime.
        torch.set_num_threads(1)
        self.settings = TaskSettings.from_config(run_config)
        self._dataset = open_dataset(*self.settings.data)
        self._dataset.check_model(self.settings.model)
        self._objective = OBJECTIVES[self.settings.task]
        self._device = open_device(self.settings.device)
        attack = make_attack(self.settings.attack)
        self._attack = attack if isinstance(attack, Attack) else None
        self._attackers: frozenset[int] = frozenset()
        if self._attack:
            self._attackers = self._attack.attackers(self.settings.seed, self.settings.num_clients)

    def model(self, arrays: ArrayRecord) -> nn.Module:
        """Return a model with these arrays. A user's is built anew, since it may hold more."""
        if self.settings.model in MODELS:
            outputs = self._dataset.targets.outputs
            model = _blank(self._builder, self._dataset.shape, outputs, self._device)
        else:
            model = self._first().to(self._device)
        state = model.state_dict()
        values = views(arrays)
        values |= {copy: values[first] for copy, first in _ties(state).items() if first in values}
        if {k: v.shape for k, v in values.items()} != {k: tuple(v.shape) for k, v in state.items()}:
            raise SettingError("The server's model does not fit this process's data or settings.")
        for name, tensor in state.items():
            tensor.copy_(torch.from_numpy(values[name].copy()))
        # Some entries may be copies, as extra state is. And a model may leave out what is frozen.
        model.load_state_dict(state, strict=False)
        return model

    def _batches(self, data: Samples, order: NDArray[np.int64], size: int) -> list[Batch]:
        samples, labels = self._on_device((data[0][order], data[1][order]))
        return [(samples[i : i + size], labels[i : i + size]) for i in range(0, order.size, size)]

    def _on_device(self, data: Samples) -> Batch:
        samples = torch.as_tensor(data[0], dtype=self._sample_dtype, device=self._device)
        return samples, torch.as_tensor(data[1], device=self._device)

    def initial_arrays(self) -> ArrayRecord:
        """Return the first model, which the seed fixes. A tied weight has only its first name."""
        state = self._first().state_dict()
        for copy in _ties(state):
            del state[copy]
        return ArrayRecord(state)

    def tied_names(self) -> dict[str, str]:
        """Return the further names of the model's tied weights, each with the first one."""
        return {} if self.settings.model in MODELS else _ties(self._first().state_dict())

    @property
    def _builder(self) -> Callable[[tuple[int, ...], int], nn.Module]:
        ours = FOR_CENTRED_DATA if self._dataset.stored.centred else MODELS
        return ours[self.settings.model]

    def _first(self) -> nn.Module:
        with seeded(int(stream_key(self.settings.seed, "model"))):
            if self.settings.model not in MODELS:
                return build_model(self.settings.model, self._dataset)
            return self._builder(self._dataset.shape, self._dataset.targets.outputs)

    def _repeatable(self, *stream: Any) -> contextlib.AbstractContextManager[None]:
        """Seed the global generators for a user's model, which may draw, as dropout does."""
        if self.settings.model in MODELS:
            return contextlib.nullcontext()
        return seeded(int(stream_key(self.settings.seed, *stream)))

    def train(
        self, arrays: ArrayRecord, config: Mapping[str, Any], node_config: Mapping[str, Any]
    ) -> tuple[ArrayRecord, MetricRecord]:
        """Train one client for one round. A client with no samples has a weight of 0."""
        client = self._client(node_config)
        tensors, metrics = self._train(arrays, config, client)
        sent = self._as_sent(tensors, arrays, config, client)
        record = ArrayRecord({name: Array(tensor) for name, tensor in sent.items()})
        return record, MetricRecord(metrics)

    def _as_sent(
        self, trained: Tensors, arrays: ArrayRecord, config: Mapping[str, Any], client: int
    ) -> Tensors:
        """Return what a client sends. An attacker spoils all but BatchNorm's statistics."""
        trained = {name: trained[name] for name in trained if name in arrays}
        if not (self._attack and client in self._attackers):
            return trained
        rng = generator(self.settings.seed, "attack", config["server-round"], client)
        return trained | {
            name: np.asarray(old + self._attack.spoiled(trained[name] - old, rng), old.dtype)
            for name, old in views(arrays).items()
            if old.dtype.kind == "f" and not name.endswith(("running_mean", "running_var"))
        }

    def train_all(
        self,
        arrays: ArrayRecord,
        config: Mapping[str, Any],
        clients: list[int],
        timeout: float = math.inf,
    ) -> Iterator[Reply | Exception]:
        """Train these clients, together where that is faster. Yield each one's reply or error.

        A client fails if its share of the time is over `timeout` seconds.
        """
        values = sum(tensor.size for tensor in views(arrays).values())
        size = max(1, CHUNK_VALUES // max(values, 1))
        for start in range(0, len(clients), size):
            chunk = clients[start : start + size]
            began = time.monotonic()
            together = self._train_together(arrays, config, chunk)
            seconds_each = (time.monotonic() - began) / len(chunk) if together else 0
            for client in chunk:
                deadline = time.monotonic() + timeout - seconds_each
                try:
                    tensors, metrics = together.get(client) or self._train(arrays, config, client)
                    if time.monotonic() > deadline:
                        raise TimeoutError("it did not answer within train-timeout")
                except Exception as error:
                    yield error
                else:
                    yield self._as_sent(tensors, arrays, config, client), metrics

    def _train_together(
        self, arrays: ArrayRecord, config: Mapping[str, Any], clients: list[int]
    ) -> dict[int, Reply]:
        """Return each client's reply, or nothing if they are to train one by one."""
        settings = self.settings
        is_our_mlp = (settings.model, settings.task) == ("mlp", "classification")
        if settings.update != "delta" or self._width > _WIDEST_TOGETHER:
            return {}
        if not (is_our_mlp or self._suits_vmap):
            return {}
        by_client = {client: self._rows(config["server-round"], client) for client in clients}
        order = sorted(clients, key=lambda client: -len(by_client[client]))
        rows = [by_client[client] for client in order]
        sgd = self._sgd(config)
        trained = None
        if is_our_mlp:
            first = {k: torch.tensor(v, device=self._device) for k, v in views(arrays).items()}
            trained = descend_together(first, self._all_samples, rows, sgd)
        elif saves_calls(rows):
            trained = try_together(
                self.model(arrays), self._all_samples, rows, sgd, self._objective
            )
        if trained is None:
            return {}
        stacks, losses = trained
        on_cpu = {name: stack.cpu().numpy() for name, stack in stacks.items()}
        replies = {}
        for place, client in enumerate(order):
            tensors = {name: stack[place, ...] for name, stack in on_cpu.items()}
            replies[client] = tensors, self._metrics(client, losses[place])
        return replies

    @functools.cached_property
    def _suits_vmap(self) -> bool:
        """Whether a user's model can be trained through `vmap`.

        The trial is the same in a resumed run, and whoever is sampled.
        """
        if self.settings.model in MODELS:
            return False
        largest = np.argsort(-np.diff(self._shares.starts), kind="stable")[:2].tolist()
        rows = [self._rows(1, client) for client in largest]

        def build() -> nn.Module:
            return self._first().to(self._device)

        sgd = self._sgd({"server-round": 1})
        with self._repeatable("trial"):
            passes = passes_trial(build, self._all_samples, rows, sgd, self._objective)
        print(f"This model's clients train {'together' if passes else 'one by one'}.")
        return passes

    @functools.cached_property
    def _width(self) -> int:
        """The size of the largest batch."""
        return min(self.settings.batch_size, int(np.diff(self._shares.starts).max()))

    def _metrics(self, client: int, loss: float) -> dict[str, Any]:
        count = len(self._shares[client][1])
        return {"num-examples": count, "train-loss": self._in_targets_unit(loss)}

    def _in_targets_unit(self, loss: float) -> float:
        return loss * self._dataset.target_scale**2

    def scales(self) -> dict[str, Any]:
        """Return how the features and the targets are standardized, which the model depends on."""
        return self._dataset.scales()

    def read_shares(self) -> None:
        """Read the samples of all clients now."""
        self._shares.read_all()

    @property
    def _shares(self) -> Shares:
        settings = self.settings
        flipped = self._attackers if self._attack and self._attack.flips_labels else frozenset()
        return open_shares(
            settings.data, settings.partition, settings.num_clients, settings.seed, flipped
        )

    @functools.cached_property
    def _all_samples(self) -> Batch:
        return self._on_device(self._shares.read_all())

    @functools.cached_property
    def _sample_dtype(self) -> torch.dtype:
        if self.settings.model in MODELS or self._dataset.standardize != "none":
            return torch.float32
        return sample_dtype(self._first(), self._dataset)

    def _sgd(self, config: Mapping[str, Any]) -> Sgd:
        settings = self.settings
        rate = settings.learning_rate * settings.learning_rate_decay ** (config["server-round"] - 1)
        return Sgd(rate, config.get("proximal-mu", 0.0), settings.momentum, settings.weight_decay)

    def _train(self, arrays: ArrayRecord, config: Mapping[str, Any], client: int) -> Reply:
        number = config["server-round"]
        model = self.model(arrays)
        data = self._shares[client]
        steps: Iterable[list[Batch]]
        if self.settings.update == "gradient":
            steps = [self._batches(data, np.arange(len(data[1])), _LARGE_BATCH)]
        else:
            size = self.settings.batch_size
            orders = self._orders(number, client)
            steps = ([batch] for order in orders for batch in self._batches(data, order, size))
        with self._repeatable("dropout", number, client):
            loss = descend(model, steps, self._sgd(config), self._objective)
        tensors = {name: tensor.cpu().numpy().copy() for name, tensor in model.state_dict().items()}
        return tensors, self._metrics(client, loss)

    def _orders(self, number: int, client: int) -> Iterator[NDArray[np.int64]]:
        """Yield the order of a client's samples in each pass. Each pass has a new shuffle."""
        settings = self.settings
        count = len(self._shares[client][1])
        size = settings.batch_size
        rng = generator(settings.seed, "batches", number, client)
        left = settings.local_steps or settings.local_epochs * math.ceil(count / size)
        while left and count:
            order = rng.permutation(count)[: left * size]
            yield order
            left -= math.ceil(order.size / size)

    def _rows(self, number: int, client: int) -> NDArray[np.int64]:
        """Return a client's batches as indices among all clients' samples, a line a step."""
        width = self._width
        parts = [np.empty(0, np.int64)]
        for order in self._orders(number, client):
            parts += [order + self._shares.starts[client], np.full(-order.size % width, -1)]
        return np.concatenate(parts).reshape(-1, width)

    def _client(self, node_config: Mapping[str, Any]) -> int:
        client = node_config.get("partition-id")
        clients = self.settings.num_clients
        if not (str(client).isdecimal() and int(str(client)) < clients):
            raise SettingError(
                f"The node config has partition-id={client}. With num-clients={clients} it must "
                f"be a whole number from 0 to {clients - 1}."
            )
        return int(str(client))

    @functools.cached_property
    def _held_out(self) -> list[Batch]:
        data = self._dataset.test()
        return self._batches(data, np.arange(len(data[1])), _LARGE_BATCH)

    def evaluate(self, server_round: int, arrays: ArrayRecord) -> MetricRecord | None:
        """Score a model on the held-out samples, and a linear regression's gap on all others."""
        settings = self.settings
        if server_round % settings.evaluate_every and server_round != settings.num_server_rounds:
            return None
        batches = self._held_out
        if settings.model not in MODELS:  # it may change its input in place
            batches = [(samples.clone(), labels) for samples, labels in batches]
        with self._repeatable("evaluation", server_round):
            scores = self._objective.score(self.model(arrays), batches)
        scores["loss"] = self._in_targets_unit(scores["loss"])
        if self._optimum:
            tensors = views(arrays)
            in_order = [tensors[name] for name in ("1.weight", "1.bias") if name in tensors]
            coefficients = np.concatenate(in_order, axis=None)
            scores["optimality-gap"] = self._optimum.gap(coefficients)
        return MetricRecord(dict(scores))

    @functools.cached_property
    def _optimum(self) -> Optimum | None:
        settings = self.settings
        dataset = self._dataset
        is_linear = (settings.task, settings.model) == ("regression", "linear")
        if not is_linear or math.prod(dataset.shape) > MOST_FEATURES:
            return None
        samples, targets = dataset.train(np.arange(len(dataset.train_labels)))
        return Optimum(samples, targets, not dataset.stored.centred, settings.weight_decay)


def _ties(state: Mapping[str, torch.Tensor]) -> dict[str, str]:
    """Return each name of a tensor that has an earlier name too, with that one."""
    first_names: dict[object, str] = {}
    ties = {}
    for name, tensor in state.items():
        first = first_names.setdefault((tensor.data_ptr(), tensor.shape, tensor.stride()), name)
        if first != name and tensor.numel():
            ties[name] = first
    return ties


def preload(run_config: Mapping[str, Any], fresh: bool, shares: bool) -> None:
    """Do once what all clients would do alike. It leaves no thread and touches no device."""
    if fresh:
        open_dataset.cache_clear()
        open_shares.cache_clear()
    settings = TaskSettings.from_config(run_config)
    if not settings.dataset.startswith(HUB):
        task = Task({**run_config, "device": "cpu"})
        if settings.model in MODELS:
            task.model(task.initial_arrays())
        if shares:
            task.read_shares()


@functools.lru_cache(maxsize=1)
def _blank(
    build: Callable[..., nn.Module], shape: tuple[int, ...], outputs: int, device: torch.device
) -> nn.Module:
    return build(shape, outputs).to(device)
