"""SGD on the `mlp` for several clients at once, as batched matrix products."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from flower_aircomp.tasks.objectives import Batch
from flower_aircomp.tasks.training import Sgd


def descend_together(
    first: Mapping[str, Tensor], data: Batch, rows: Sequence[NDArray[np.int64]], sgd: Sgd
) -> tuple[dict[str, Tensor], list[float]]:
    """From the parameters `first`, each client's along a new first axis, and each one's mean loss.

    A client's `rows` have a line of indices into `data` for each step, filled up with -1. Those
    with more steps come first.
    """
    count = len(rows)
    samples = data[0].flatten(1)
    labels = data[1]
    table = np.full((len(rows[0]), count, rows[0].shape[1]), -1)
    for client, own in enumerate(rows):
        table[: len(own), client] = own
    real = table >= 0
    sizes, device = real.sum(axis=2, keepdims=True), samples.device
    shares = torch.as_tensor(
        (real / np.maximum(sizes, 1))[..., None], dtype=torch.float32, device=device
    )
    indices = torch.as_tensor(np.maximum(table, 0), device=device)
    targets, picked = labels[indices][..., None], torch.zeros(shares.shape, device=device)
    anchors = [one.view(-1, one.shape[-1]) for one in first.values()]
    stacks = [
        one.expand(count, *one.shape).clone(memory_format=torch.contiguous_format)
        for one in anchors
    ]
    velocities = [torch.zeros_like(one) if sgd.momentum else one for one in stacks]
    minus_one = torch.full(targets.shape[1:], -1.0, device=device)
    plain = not (sgd.momentum or sgd.weight_decay or sgd.proximal_mu)
    for step, active in enumerate((sizes > 0).sum(axis=(1, 2)).tolist()):
        inner, inner_bias, outer, outer_bias = parameters = [one[:active] for one in stacks]
        inputs = samples.index_select(0, indices[step, :active].flatten()).view(
            active, -1, inner.shape[2]
        )
        hidden = inputs.bmm(inner.mT).add_(inner_bias).relu_()
        logits, wanted = hidden.bmm(outer.mT).add_(outer_bias), targets[step, :active]
        picked[step, :active] = logits.log_softmax(2).gather(2, wanted)
        errors = logits.softmax(2).scatter_add_(2, wanted, minus_one).mul_(shares[step, :active])
        back = torch.ops.aten.threshold_backward.default(errors.bmm(outer), hidden, 0)
        if plain:  # the largest gradient is then never held
            inner.baddbmm_(back.mT, inputs, alpha=-sgd.learning_rate)
        slopes = [
            None if plain else back.mT.bmm(inputs),
            back.sum(1, True),
            errors.mT.bmm(hidden),
            errors.sum(1, True),
        ]
        for parameter, slope, anchor, velocity in zip(
            parameters, slopes, anchors, velocities, strict=True
        ):
            if slope is not None:
                sgd.step(parameter, slope, anchor, velocity[:active])
    by_client = (picked.cpu().numpy()[..., 0] * real).transpose(1, 0, 2).astype(float)
    losses = [
        -float(own[: len(steps)].sum()) / max(int((steps >= 0).sum()), 1)
        for own, steps in zip(by_client, rows, strict=True)
    ]
    by_name = zip(first, stacks, strict=True)
    return {name: stack.view(count, *first[name].shape) for name, stack in by_name}, losses
