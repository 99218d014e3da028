"""What a model is trained for, and how it is scored: classification or regression."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

Batch = tuple[Tensor, Tensor]
"""Samples, and their labels."""
_MOST_CLASSES_SHOWN = 1000


class Classification:
    """The loss is the cross-entropy."""

    def loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Return the loss, summed over a batch."""
        return cross_entropy(outputs, labels, reduction="sum")

    def losses(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Return the loss of each sample."""
        return cross_entropy(outputs, labels, reduction="none")

    @torch.no_grad()
    def score(self, model: nn.Module, batches: Sequence[Batch]) -> dict[str, float]:
        """The accuracy, the mean loss, and the accuracy of each class that has samples."""
        model.eval()
        loss = 0.0
        guesses = []
        for samples, labels in batches:
            logits = model(samples)
            guesses.append(logits.argmax(dim=1))
            loss += self.loss(logits, labels).item()
        labels = torch.cat([labels for _, labels in batches])
        counts = labels.bincount().tolist()
        right = labels[torch.cat(guesses) == labels].bincount(minlength=len(counts)).tolist()
        scores = {"accuracy": sum(right) / len(labels), "loss": loss / len(labels)}
        by_class = {
            f"class-accuracy-{label}": right[label] / count
            for label, count in enumerate(counts)
            if count
        }
        return scores | by_class if len(by_class) <= _MOST_CLASSES_SHOWN else scores


class Regression:
    """The loss is half the squared error."""

    def loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Return the loss, summed over a batch."""
        return (outputs.reshape(labels.shape) - labels).square().sum() / 2

    def losses(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Return the loss of each sample."""
        return (outputs.reshape(labels.shape) - labels).square() / 2

    @torch.no_grad()
    def score(self, model: nn.Module, batches: Sequence[Batch]) -> dict[str, float]:
        """The mean loss."""
        model.eval()
        losses = [  # on the CPU, since Apple's GPUs have no float64
            self.loss(model(samples).cpu().double(), labels.cpu()).item()
            for samples, labels in batches
        ]
        return {"loss": sum(losses) / sum(len(labels) for _, labels in batches)}


Objective = Classification | Regression
OBJECTIVES: dict[str, Objective] = {"classification": Classification(), "regression": Regression()}
"""By the setting `task`."""
