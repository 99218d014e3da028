"""Training and testing.

SGD is written out, because importing `torch.optim` costs seconds in every process, and Flower's
deployment runtime starts one for each message.
"""

from collections.abc import Iterable

import torch
from torch import nn
from torch.nn.functional import cross_entropy

from flower_aircomp.base.errors import SettingError

Batch = tuple[torch.Tensor, torch.Tensor]


def open_device(name: str) -> torch.device:
    """The device of this name, if torch can use it."""
    try:
        return torch.empty(0, device=name).device
    except (AssertionError, RuntimeError) as error:
        reason = str(error).splitlines()[0][:120]
        raise SettingError(f"device={name!r} is not available ({reason}). Use cpu.") from None


def descend(
    model: nn.Module, steps: Iterable[list[Batch]], learning_rate: float, proximal_mu: float
) -> float:
    """Take a gradient step for each list of batches, and return the mean loss on the way.

    `proximal_mu` is the strength of FedProx's pull towards the model at the start.
    """
    model.train()
    parameters = list(model.parameters())
    anchors = [parameter.detach().clone() for parameter in parameters if proximal_mu]
    total, seen = 0.0, 0
    for batches in steps:
        count = sum(len(labels) for _, labels in batches)
        model.zero_grad()
        for samples, labels in batches:
            loss = cross_entropy(model(samples), labels, reduction="sum")
            torch.autograd.backward(loss / count)
            total += loss.item()
        seen += count
        with torch.no_grad():
            for index, parameter in enumerate(parameters):
                if proximal_mu:
                    parameter.lerp_(anchors[index], learning_rate * proximal_mu)
                if parameter.grad is not None:
                    parameter.sub_(parameter.grad * learning_rate)
    return total / max(seen, 1)


def score(model: nn.Module, batches: Iterable[Batch]) -> tuple[float, float]:
    """The accuracy and the mean loss."""
    model.eval()
    right, loss, count = 0, 0.0, 0
    with torch.no_grad():
        for samples, labels in batches:
            logits = model(samples)
            right += int((logits.argmax(dim=1) == labels).sum())
            loss += cross_entropy(logits, labels, reduction="sum").item()
            count += len(labels)
    return right / count, loss / count
