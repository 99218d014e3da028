"""Models as users write them. Most from `Dropping` on cannot train together."""

import random

import numpy as np
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint


class Plain(nn.Module):
    def __init__(self, shape, classes):
        super().__init__()
        self.inner = nn.Linear(64, 16)
        self.middle = nn.Identity()
        self.outer = nn.Linear(16, classes)

    def change(self, hidden):
        return self.middle(hidden)

    def forward(self, samples):
        return self.outer(self.change(self.inner(samples.view(len(samples), -1))).tanh())


class Normed(Plain):
    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.middle = nn.BatchNorm1d(16)


class TiedAndFrozen(Plain):
    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.middle = nn.Sequential(nn.Linear(16, 16), nn.Linear(16, 16))
        self.middle[1].weight = self.middle[0].weight
        self.inner.bias.requires_grad_(False)
        self.unused = nn.Parameter(torch.ones(3))


def convolving(shape, classes):
    layers = nn.Conv2d(1, 2, 3), nn.BatchNorm2d(2), nn.Tanh(), nn.Flatten(), nn.LazyLinear(classes)
    return nn.Sequential(*layers)


class Dropping(Plain):
    def change(self, hidden):
        return nn.functional.dropout(hidden, 0.3, self.training)


class RarelyRandom(Plain):
    """As stochastic depth is often written. A short trial is unlikely to see a difference."""

    def change(self, hidden):
        return hidden * (1 if random.random() < 0.98 else 0)


class WithOwnGenerator(Plain):
    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self._rng = np.random.default_rng(0)

    def change(self, hidden):
        return hidden * (1 if self._rng.random() < 0.8 else 0)


class WarmingUp(Plain):
    calls = 0

    def change(self, hidden):
        self.calls += 1
        return hidden * (1 if self.calls < 6 else 2)


class Branching(Plain):
    def change(self, hidden):
        return hidden / 2 if hidden.abs().max() > 2 else hidden


class ClippingItsGradient(Plain):
    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.outer.weight.register_hook(lambda gradient: gradient.clamp(-0.5, 0.5))


class ClippingItsActivationsGradient(Plain):
    def change(self, hidden):
        if hidden.requires_grad:
            hidden.register_hook(lambda gradient: gradient.clamp(-0.5, 0.5))
        return hidden


class ReplacingABuffer(Plain):
    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.register_buffer("average", torch.zeros(16))

    def change(self, hidden):
        self.average = (1 - 1e-8) * self.average + 1e-8 * hidden.detach().mean(0)
        return hidden


class HoldingAWeightTwice(Plain):
    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.listed = [self.inner.bias]

    def change(self, hidden):
        return hidden + self.listed[0]


class Constrained(Plain):
    """A max-norm constraint, as it is often written."""

    def change(self, hidden):
        self.outer.weight.data = self.outer.weight.data.renorm(2, 0, 0.5)
        return hidden


class Alternating(Plain):
    """Its middle layer has no gradient in every other step."""

    calls = 0

    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.middle = nn.Linear(16, 16)

    def change(self, hidden):
        self.calls += 1
        return self.middle(hidden) if self.calls % 2 else hidden


class Thawing(Plain):
    calls = 0

    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.inner.requires_grad_(False)

    def change(self, hidden):
        self.calls += 1
        if self.calls == 2:
            self.inner.requires_grad_(True)
        return hidden


class MaskingItsGradient(Plain):
    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.outer.weight.register_post_accumulate_grad_hook(self._mask)

    def _mask(self, weight):
        weight.grad[weight.grad.abs() > 0.05] = 0


class Checkpointed(Normed):
    def change(self, hidden):
        return checkpoint(self.middle, hidden, use_reentrant=True)


class WithExtraState(Plain):
    """Its count of steps is in the state dict, but is no buffer."""

    steps = 0.0

    def change(self, hidden):
        self.steps += self.training
        return hidden * min(self.steps / 4, 1)

    def get_extra_state(self):
        return torch.tensor(self.steps)

    def set_extra_state(self, state):
        self.steps = float(state)


class SavingItsHead(Plain):
    """As fine-tuning is often written: the frozen part is not in the state dict."""

    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.inner.requires_grad_(False)

    def state_dict(self, **options):
        return self.outer.state_dict(prefix="outer.", **options)


class FailingOnOddBatches(Plain):
    def change(self, hidden):
        if self.training and len(hidden) % 2:
            raise ValueError("an odd batch")
        return hidden


class Observing(Plain):
    """As the observers of torch's quantization, which begin at infinity."""

    def __init__(self, shape, classes):
        super().__init__(shape, classes)
        self.register_buffer("lowest", torch.full([1], torch.inf))

    def change(self, hidden):
        self.lowest.copy_(self.lowest.minimum(hidden.detach().min()))
        return hidden


class ScalingInPlace(Plain):
    def forward(self, samples):
        return super().forward(samples.mul_(2).add_(1))


class Scaling(Plain):
    def forward(self, samples):
        return super().forward(2 * samples + 1)


def embedding(shape, classes):
    """For the digits as they are, whose pixels are tokens from 0 to 16."""
    tokens = nn.Embedding(17, 1, padding_idx=16)
    return nn.Sequential(tokens, nn.Flatten(), nn.LazyLinear(classes))
