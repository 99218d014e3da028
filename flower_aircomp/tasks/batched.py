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
    """Train several clients from the parameters `first`.

    A client's `rows` have a line of indices into `data` for each step, filled up with -1. Clients
    with more steps come first. Returns the trained parameters, with the clients along a new first
    axis, and each client's mean loss.
    """
    count = len(rows)
    samples = data[0].flatten(1)
    labels = data[1]
    device = samples.device
    table = np.full((len(rows[0]), count, rows[0].shape[1]), -1)  # steps, clients, batch
    for client, steps in enumerate(rows):
        table[: len(steps), client] = steps
    real = table >= 0
    sizes = real.sum(axis=2, keepdims=True)
    shares = torch.as_tensor(
        (real / np.maximum(sizes, 1))[..., None], dtype=torch.float32, device=device
    )
    indices = torch.as_tensor(np.maximum(table, 0), device=device)
    targets = labels[indices][..., None]
    log_likelihoods = torch.zeros(shares.shape, device=device)
    anchors = [tensor.view(-1, tensor.shape[-1]) for tensor in first.values()]
    stacks = [
        anchor.expand(count, *anchor.shape).clone(memory_format=torch.contiguous_format)
        for anchor in anchors
    ]
    velocities = [torch.zeros_like(stack) if sgd.momentum else stack for stack in stacks]
    minus_one = torch.full(targets.shape[1:], -1.0, device=device)
    plain = not (sgd.momentum or sgd.weight_decay or sgd.proximal_mu)
    active_clients = (sizes > 0).sum(axis=(1, 2)).tolist()
    for step, active in enumerate(active_clients):
        parameters = [stack[:active] for stack in stacks]
        inner, inner_bias, outer, outer_bias = parameters
        inputs = samples.index_select(0, indices[step, :active].flatten())
        inputs = inputs.view(active, -1, inner.shape[2])
        hidden = inputs.bmm(inner.mT).add_(inner_bias).relu_()
        logits = hidden.bmm(outer.mT).add_(outer_bias)
        wanted = targets[step, :active]
        log_likelihoods[step, :active] = logits.log_softmax(2).gather(2, wanted)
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
    by_client = (log_likelihoods.cpu().numpy()[..., 0] * real).transpose(1, 0, 2).astype(float)
    losses = [
        -float(logs[: len(steps)].sum()) / max(int((steps >= 0).sum()), 1)
        for logs, steps in zip(by_client, rows, strict=True)
    ]
    by_name = zip(first, stacks, strict=True)
    return {name: stack.view(count, *first[name].shape) for name, stack in by_name}, losses
