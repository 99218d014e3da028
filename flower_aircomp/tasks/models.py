"""Small classifiers, each fitted to the shape of the samples."""

import math

import torch
from torch import nn


def mlp(shape: tuple[int, ...], classes: int) -> nn.Module:
    """One hidden layer of 64 units."""
    return nn.Sequential(
        nn.Flatten(), nn.Linear(math.prod(shape), 64), nn.ReLU(), nn.Linear(64, classes)
    )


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


MODELS = {"mlp": mlp, "cnn": cnn, "resnet": resnet}
