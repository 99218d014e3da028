"""Training.

SGD is written out, because importing `torch.optim` costs seconds in every process, and Flower's
deployment runtime starts one for each message.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from flower_aircomp.base.errors import SettingError
from flower_aircomp.tasks.models import Mlp
from flower_aircomp.tasks.objectives import Batch, Classification, Objective


def open_device(name: str) -> torch.device:
    """Return the device of this name, and refuse one that torch cannot use."""
    try:
        return torch.empty(0, device=name).device
    except (AssertionError, RuntimeError) as error:
        reason = str(error).splitlines()[0][:120]
        raise SettingError(f"device={name!r} is not available ({reason}). Use cpu.") from None


@dataclass(frozen=True)
class Sgd:
    """The steps of `torch.optim.SGD`. `proximal_mu` is FedProx's pull towards the first model."""

    learning_rate: float
    proximal_mu: float = 0.0
    momentum: float = 0.0
    weight_decay: float = 0.0

    def step(self, parameter: Tensor, slope: Tensor, anchor: Tensor, velocity: Tensor) -> None:
        """Move a parameter along its gradient."""
        if self.weight_decay:
            slope.add_(parameter, alpha=self.weight_decay)
        if self.momentum:
            slope = (
                velocity.mul_(self.momentum)
                .add_(slope)
                .add_(parameter - anchor, alpha=self.proximal_mu)
            )
        elif self.proximal_mu:
            parameter.lerp_(anchor, self.learning_rate * self.proximal_mu)
        parameter.sub_(slope * self.learning_rate)


def begin_training(model: nn.Module) -> Callable[[int], None]:
    """Put the model in training mode, and give what readies it for a batch of some size."""
    model.train()
    norms = [part for part in model.modules() if isinstance(part, nn.BatchNorm1d) and part.training]

    def ready_for(samples: int) -> None:
        for norm in norms:  # one sample has no statistics, so it takes the running ones
            norm.train(samples > 1)

    return ready_for


def descend(
    model: nn.Module, steps: Iterable[list[Batch]], sgd: Sgd, objective: Objective
) -> float:
    """Take a gradient step for each list of batches, and return the mean loss on the way."""
    ready_for = begin_training(model)
    trained = [parameter for parameter in model.parameters() if parameter.requires_grad]
    parameters = [parameter.detach() for parameter in trained]
    anchors = [parameter.clone() for parameter in parameters]
    velocities = [torch.zeros_like(parameter) for parameter in parameters]

    def by_autograd(samples: Tensor, labels: Tensor, count: int) -> tuple[Tensor, Sequence[Tensor]]:
        ready_for(len(labels))
        loss = objective.loss(model(samples), labels)
        return loss, torch.autograd.grad(loss / count, trained, materialize_grads=True)

    by_hand = type(model) is Mlp and isinstance(objective, Classification)
    measure = functools.partial(Mlp.slopes, parameters) if by_hand else by_autograd
    total_loss = 0.0
    seen = 0
    for batches in filter(None, steps):
        count = sum(len(labels) for _, labels in batches)
        slopes: list[Tensor] = []
        for samples, labels in batches:
            loss, of_batch = measure(samples, labels, count)
            slopes = list(map(torch.add, slopes, of_batch) if slopes else of_batch)
            total_loss += loss.item()
        seen += count
        for parameter, slope, anchor, velocity in zip(
            parameters, slopes, anchors, velocities, strict=True
        ):
            sgd.step(parameter, slope, anchor, velocity)
    return total_loss / max(seen, 1)
