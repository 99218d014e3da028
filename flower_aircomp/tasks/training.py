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

Slopes = Sequence[Tensor | None]
"""Each parameter's gradient, or None if the loss does not depend on it."""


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

    def step(
        self, parameter: Tensor, slope: Tensor | None, anchor: Tensor, velocity: Tensor
    ) -> None:
        """Move a parameter along its gradient.

        As in torch, one with no gradient stays put, whatever the momentum and the weight decay.
        FedProx's term is a part of the loss, and so gives every parameter a gradient.
        """
        if slope is None:
            if not self.proximal_mu:
                return
            slope = torch.zeros_like(parameter)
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
    parameters = list(model.parameters())
    anchors = [parameter.detach().clone() for parameter in parameters]
    velocities = [torch.zeros_like(anchor) for anchor in anchors]

    def by_autograd(batches: list[Batch], count: int) -> tuple[list[float], Slopes]:
        model.zero_grad()
        losses = []
        for samples, labels in batches:
            ready_for(len(labels))
            loss = objective.loss(model(samples), labels)
            torch.autograd.backward(loss / count)
            losses.append(loss.item())
        return losses, [parameter.grad for parameter in parameters]

    by_hand = type(model) is Mlp and isinstance(objective, Classification)
    measure = functools.partial(_of_the_mlp, parameters) if by_hand else by_autograd
    total_loss = 0.0
    seen = 0
    for batches in filter(None, steps):
        count = sum(len(labels) for _, labels in batches)
        losses, slopes = measure(batches, count)
        total_loss = sum(losses, total_loss)
        seen += count
        # The parameter itself is moved, and no view of it: `forward` may give it new `data`.
        with torch.no_grad():
            for parameter, slope, anchor, velocity in zip(
                parameters, slopes, anchors, velocities, strict=True
            ):
                if parameter.requires_grad:
                    sgd.step(parameter, slope, anchor, velocity)
    return total_loss / max(seen, 1)


@torch.no_grad()
def _of_the_mlp(
    parameters: Sequence[Tensor], batches: list[Batch], count: int
) -> tuple[list[float], Slopes]:
    """Return each batch's loss, and the gradients of their sum over `count`."""
    losses = []
    slopes: list[Tensor] = []
    for samples, labels in batches:
        loss, of_batch = Mlp.slopes(parameters, samples, labels, count)
        slopes = list(map(torch.add, slopes, of_batch) if slopes else of_batch)
        losses.append(loss.item())
    return losses, slopes
