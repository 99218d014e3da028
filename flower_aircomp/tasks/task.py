"""The learning task as the reference apps see it."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from flwr.app import ArrayRecord, MetricRecord
from numpy.typing import NDArray
from torch import nn

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.generators import seeded
from flower_aircomp.base.streams import generator, stream_key
from flower_aircomp.plugin.arrays import views
from flower_aircomp.tasks.data.dataset import Data, Samples, open_dataset
from flower_aircomp.tasks.data.sources import HUB
from flower_aircomp.tasks.models import MODELS
from flower_aircomp.tasks.own_model import build_model
from flower_aircomp.tasks.partitions import make_partition
from flower_aircomp.tasks.settings import TaskSettings
from flower_aircomp.tasks.training import Batch, Sgd, descend, open_device, score

_LARGE_BATCH = 512
_MOST_CLASSES_SHOWN = 1000


class Task:
    """A data set, its partition and a model, all fixed by the run config and its seed."""

    def __init__(self, run_config: Mapping[str, Any]) -> None:
        # Sums in torch depend on the thread count, and a seed must fix the run in every runtime.
        torch.set_num_threads(1)
        self.settings = TaskSettings.from_config(run_config)
        self._dataset = open_dataset(*self.settings.data)
        self._dataset.check_model(self.settings.model)
        self._device = open_device(self.settings.device)

    def model(self, arrays: ArrayRecord) -> nn.Module:
        """A model with these arrays. A user's is built anew, since it may hold more than those."""
        name, shape, classes = self.settings.model, self._dataset.shape, self._dataset.classes
        ours = name in MODELS
        model = (
            _blank(name, shape, classes, self._device) if ours else self._first().to(self._device)
        )
        state, values = model.state_dict(), views(arrays)
        if {k: v.shape for k, v in values.items()} != {k: tuple(v.shape) for k, v in state.items()}:
            raise SettingError("The server's model does not fit this process's data or settings.")
        for name, tensor in state.items():
            tensor.copy_(torch.from_numpy(values[name].copy()))
        return model

    def _batches(self, data: Samples, order: NDArray[np.int64], size: int) -> list[Batch]:
        samples, labels = (torch.as_tensor(part[order], device=self._device) for part in data)
        return [(samples[i : i + size], labels[i : i + size]) for i in range(0, order.size, size)]

    def initial_arrays(self) -> ArrayRecord:
        """The first model."""
        return ArrayRecord(self._first().state_dict())

    def _first(self) -> nn.Module:
        name = self.settings.model
        with seeded(int(stream_key(self.settings.seed, "model"))):
            build = MODELS.get(name, functools.partial(build_model, name))
            return build(self._dataset.shape, self._dataset.classes)

    def _repeatable(self, *stream: Any) -> contextlib.AbstractContextManager[None]:
        """A user's model may draw random numbers, as dropout does."""
        if self.settings.model in MODELS:
            return contextlib.nullcontext()
        return seeded(int(stream_key(self.settings.seed, *stream)))

    def train(
        self, arrays: ArrayRecord, config: Mapping[str, Any], node_config: Mapping[str, Any]
    ) -> tuple[ArrayRecord, MetricRecord]:
        """One client's training in one round. A client with no samples has a weight of 0."""
        settings, client = self.settings, self._client(node_config)
        data = _shares(settings.data, settings.partition, settings.num_clients, settings.seed)[
            client
        ]
        count = len(data[1])
        number, model = config["server-round"], self.model(arrays)
        rate = settings.learning_rate * settings.learning_rate_decay ** (number - 1)
        sgd = Sgd(rate, config.get("proximal-mu", 0.0), settings.momentum, settings.weight_decay)
        steps = self._steps(data, generator(settings.seed, "batches", number, client))
        with self._repeatable("dropout", number, client):
            loss = descend(model, steps, sgd)
        metrics = MetricRecord({"num-examples": count, "train-loss": loss})
        return ArrayRecord(model.state_dict()), metrics

    def _steps(self, data: Samples, rng: np.random.Generator) -> Iterator[list[Batch]]:
        """Each step's batches. Local steps go on through a new shuffle when the samples run out."""
        settings, count = self.settings, len(data[1])
        if settings.update == "gradient":
            yield self._batches(data, np.arange(count), _LARGE_BATCH)
            return
        size = settings.batch_size
        left = settings.local_steps or settings.local_epochs * math.ceil(count / size)
        while left and count:
            batches = self._batches(data, rng.permutation(count)[: left * size], size)
            left -= len(batches)
            yield from ([batch] for batch in batches)

    def _client(self, node_config: Mapping[str, Any]) -> int:
        client, clients = node_config.get("partition-id"), self.settings.num_clients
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

    def evaluate(self, server_round: int, arrays: ArrayRecord) -> MetricRecord:
        """Accuracy and loss on the held-out samples, and the accuracy of each class among them."""
        with self._repeatable("evaluation", server_round):
            accuracy, loss, by_class = score(self.model(arrays), self._held_out)
        each = {f"class-accuracy-{label}": own for label, own in by_class.items()}
        few = len(each) <= _MOST_CLASSES_SHOWN
        return MetricRecord({"accuracy": accuracy, "loss": loss, **(each if few else {})})


def preload(run_config: Mapping[str, Any], fresh: bool, shares: bool) -> None:
    """Do once what all clients would do alike. It leaves no thread and touches no device."""
    if fresh:
        open_dataset.cache_clear()
        _shares.cache_clear()
    settings = TaskSettings.from_config(run_config)
    if not settings.dataset.startswith(HUB):
        task = Task({**run_config, "device": "cpu"})
        if settings.model in MODELS:
            task.model(task.initial_arrays())
        if shares:
            _shares(
                settings.data, settings.partition, settings.num_clients, settings.seed
            ).read_all()


@functools.lru_cache(maxsize=1)
def _blank(name: str, shape: tuple[int, ...], classes: int, device: torch.device) -> nn.Module:
    return MODELS[name](shape, classes).to(device)


class _Shares(dict[int, Samples]):
    """Each client's samples, read when they are first asked for."""

    def __init__(self, data: Data, partition: str, clients: int, seed: int) -> None:
        self._dataset, rng = open_dataset(*data), generator(seed, "partition")
        if (owners := self._dataset.owners) is None:
            owners = make_partition(partition).owners(self._dataset.train_labels, clients, rng)
        self._dataset.check_clients(clients)
        self._rows = np.argsort(owners, kind="stable")
        self._starts = np.searchsorted(owners[self._rows], np.arange(clients + 1))

    def read_all(self) -> None:
        """In one pass over the files, in place of one for each client."""
        if not self:
            samples, labels = self._dataset.train(np.arange(self._rows.size))
            samples, labels = samples[self._rows], labels[self._rows]
            for client, (start, end) in enumerate(itertools.pairwise(self._starts)):
                self[client] = samples[start:end], labels[start:end]

    def __missing__(self, client: int) -> Samples:
        self[client] = self._dataset.train(
            self._rows[self._starts[client] : self._starts[client + 1]]
        )
        return self[client]


_shares = functools.lru_cache(maxsize=1)(_Shares)
