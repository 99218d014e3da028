"""Small models, each fitted to the shape of the samples."""

import functools
import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional


class Mlp(nn.Sequential):
    """One hidden layer of 64 units."""

    def __init__(self, shape: tuple[int, ...], classes: int) -> None:
        super().__init__(
            nn.Flatten(), nn.Linear(math.prod(shape), 64), nn.ReLU(), nn.Linear(64, classes)
        )

    @staticmethod
    def slopes(
        parameters: Sequence[Tensor], samples: Tensor, labels: Tensor, count: int
    ) -> tuple[Tensor, list[Tensor]]:
        """Return the summed loss, and the gradients of that over `count`.

        These are autograd's own operations. On a model so small, its bookkeeping takes longer.
        """
        first, first_bias, second, second_bias = parameters
        inputs = samples.flatten(1)
        hidden = functional.linear(inputs, first, first_bias).relu_()
        logs = functional.linear(hidden, second, second_bias).log_softmax(1)
        picked = torch.zeros_like(logs).scatter_(1, labels[:, None], -1 / count)
        outer = torch.ops.aten._log_softmax_backward_data.default(picked, logs, 1, logs.dtype)  # noqa: SLF001
        inner = torch.ops.aten.threshold_backward.default(outer.mm(second), hidden, 0)
        gradients = [inner.t().mm(inputs), inner.sum(0), outer.t().mm(hidden), outer.sum(0)]
        return functional.nll_loss(logs, labels, reduction="sum"), gradients


def linear(shape: tuple[int, ...], outputs: int, intercept: bool = True) -> nn.Module:
    """Linear or softmax regression, which starts from zero."""
    layer = nn.Linear(math.prod(shape), outputs, bias=intercept)
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(nn.Flatten(), layer)


def cnn(shape: tuple[int, ...], classes: int) -> nn.Module:
    """Two convolutions, each followed by pooling, and a linear layer."""
    channels, height, width = shape
    return nn.Sequential(
        nn.Conv2d(channels, 16, 3, padding=1),
        nn.ReLU(),
        nn.MaxPool2d(2, ceil_mode=True),
        nn.Conv2d(16, 32, 3, padding=1),
        nn.ReLU(),
        nn.MaxPool2d(2, ceil_mode=True),
        nn.Flatten(),
        nn.Linear(32 * math.ceil(height / 4) * math.ceil(width / 4), classes),
    )


def _convolution(inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False), nn.BatchNorm2d(outputs)
    )


class _Residual(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.path = nn.Sequential(
            _convolution(inputs, outputs, 3, stride), nn.ReLU(), _convolution(outputs, outputs, 3)
        )
        self.shortcut = (
            nn.Identity() if inputs == outputs else _convolution(inputs, outputs, 1, stride)
        )

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        return torch.relu(self.path(images) + self.shortcut(images))


def resnet(shape: tuple[int, ...], classes: int) -> nn.Module:
    """Three residual blocks with BatchNorm, of 16, 32 and 64 channels."""
    channels, *sides = shape
    # BatchNorm needs more than one value a channel, in a batch of one sample too.
    stride = 2 if max(sides) >= 8 else 1
    return nn.Sequential(
        _convolution(channels, 16, 3),
        nn.ReLU(),
        _Residual(16, 16, 1),
        _Residual(16, 32, stride),
        _Residual(32, 64, stride),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(64, classes),
    )


MODELS: dict[str, Callable[[tuple[int, ...], int], nn.Module]] = {
    "mlp": Mlp,
    "linear": linear,
    "cnn": cnn,
    "resnet": resnet,
}
FOR_CENTRED_DATA = MODELS | {"linear": functools.partial(linear, intercept=False)}
