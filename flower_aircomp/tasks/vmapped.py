"""SGD on a user's model for several clients at once, through `torch.func.vmap`.

One call of the model then stands for a call by each client. That is right only if the model draws
no random numbers and remembers nothing outside its parameters and buffers, so each round looks.

A model first takes three steps both ways, on two clients. It trains together if the results agree
within `TOLERANCE`, and its operations are small. It trains one client after another, exactly as in
the other runtimes, if it draws random numbers, branches on a tensor's value, has a hook, asks for
`requires_grad`, has an embedding with a padding row, or changes an attribute or a variable. Only
clients whose batches are of one size share a call, so BatchNorm has each client's own
statistics.
"""

import contextlib
import pickle
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from flower_aircomp.base.numerics import generators
from flower_aircomp.base.user_code.hidden_state import is_built_in, snapshot
from flower_aircomp.tasks.objectives import Batch, Objective
from flower_aircomp.tasks.training import Sgd, begin_training, descend

Rows = Sequence[NDArray[np.int64]]
"""For each client, a line of indices into the data for each step, filled up with -1."""
Trained = tuple[dict[str, Tensor], list[float]]
"""The state dict with the clients along a new first axis, and each client's mean loss."""

TOLERANCE = 1e-6
_TRIAL_STEPS = 3
_CALL_COST = 3
"""A call through vmap takes about as long as so many plain ones."""
_MOST_VALUES_AN_OPERATION = 2**13
"""On larger tensors the time goes into arithmetic, which vmap does not shorten."""
_HOOKS = (
    "_forward_hooks",
    "_forward_pre_hooks",
    "_backward_hooks",
    "_backward_pre_hooks",
    "_post_accumulate_grad_hooks",
)
_OF_AUTOGRAD = ("requires_grad", "grad", "grad_fn", "is_leaf", "retains_grad")
_OF_EMBEDDINGS = {"padding_idx": None, "max_norm": None, "scale_grad_by_freq": False}
_OF_EVERY_MODULE = frozenset(vars(nn.Module()))


def passes_trial(
    build: Callable[[], nn.Module], data: Batch, rows: Rows, sgd: Sgd, objective: Objective
) -> bool:
    """Whether a model's operations are small, and a few steps together equal those taken alone.

    It counts values and takes no time, so that a seed still fixes the run.
    """
    first_steps = [steps[:_TRIAL_STEPS] for steps in rows]
    together = try_together(build(), data, first_steps, sgd, objective)
    if together is None:
        return False
    sizes = []

    def note_size(saved: Tensor) -> Tensor:
        sizes.append(saved.numel())
        return saved.detach()

    for client, steps in enumerate(first_steps):
        model = build()
        lines = [line[line >= 0] for line in steps]
        batches = [[(data[0][line], data[1][line])] for line in lines]
        try:
            with torch.autograd.graph.saved_tensors_hooks(note_size, lambda saved: saved):
                descend(model, batches, sgd, objective)
        except Exception:  # the clients meet that again, and report it
            return False
        for name, alone in model.state_dict().items():
            if not torch.allclose(together[0][name][client], alone, TOLERANCE, TOLERANCE):
                return False
    return sum(sizes) <= _MOST_VALUES_AN_OPERATION * len(sizes)


def saves_calls(rows: Rows) -> bool:
    """Whether enough of the clients' batches are of equal size."""
    return _CALL_COST * len(_calls(rows)) < sum(map(len, rows))


def try_together(
    model: nn.Module, data: Batch, rows: Rows, sgd: Sgd, objective: Objective
) -> Trained | None:
    """Train each client from `model`, which is of no use afterwards. None if they must go alone."""
    # vmap refuses torch's random numbers and a branch on a tensor's value. And if the model itself
    # is at fault, each client meets that again alone, and reports it.
    with generators.undisturbed(), contextlib.suppress(Exception):
        if _has_hooks(model):
            return None
        before = _memory_of(model)
        trained = _descend(model, data, rows, sgd, objective)
        if _memory_of(model) == before:
            return trained
    return None


def _has_hooks(model: nn.Module) -> bool:
    """A parameter's copies would not have its hooks, and a module's may remember what they like."""
    parts = [*model.modules(), *model.parameters()]
    return any(getattr(part, kind, None) for part in parts for kind in _HOOKS)


def _memory_of(model: nn.Module) -> list[Any]:
    """All that a call could change, beside the parameters and the buffers."""
    states = generators.get_states()
    memory: list[Any] = [pickle.dumps([states["random"], states["numpy"]])]
    for module in model.modules():
        attributes = {name: vars(module)[name] for name in vars(module).keys() - _OF_EVERY_MODULE}
        kinds = [kind for kind in type(module).__mro__ if _is_users(kind)]
        memory.append(snapshot(attributes, kinds))
    return memory


def _is_users(kind: type) -> bool:
    return not (is_built_in(kind) or kind.__module__.startswith("torch."))


class _UnfitCalls(TorchFunctionMode):
    """Notes a call that vmap gets wrong: one for `requires_grad`, or an embedding with options."""

    were_made = False

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        descriptor = getattr(func, "__self__", None)
        if getattr(descriptor, "__name__", "") in _OF_AUTOGRAD:
            self.were_made = True
        if func is nn.functional.embedding:
            self.were_made |= any(kwargs[name] is not off for name, off in _OF_EMBEDDINGS.items())
        return func(*args, **(kwargs or {}))


def _calls(rows: Rows) -> list[tuple[list[int], NDArray[np.int64]]]:
    """Step by step, the clients whose batches are of one size, and those batches."""
    calls = []
    sizes = [(steps >= 0).sum(axis=1).tolist() for steps in rows]
    for step in range(max(map(len, rows))):
        by_size = defaultdict(list)
        for client, of_client in enumerate(sizes):
            if step < len(of_client):
                by_size[of_client[step]].append(client)
        for size, clients in by_size.items():
            calls.append((clients, np.array([rows[client][step, :size] for client in clients])))
    return calls


def _descend(model: nn.Module, data: Batch, rows: Rows, sgd: Sgd, objective: Objective) -> Trained:
    ready_for = begin_training(model)
    first = dict(model.named_parameters()) | dict(model.named_buffers())
    learning = [name for name, parameter in model.named_parameters() if parameter.requires_grad]
    stacks = {name: torch.stack([tensor.detach()] * len(rows)) for name, tensor in first.items()}
    velocities = {name: torch.zeros_like(stacks[name]) for name in learning}

    def outputs_of(state: dict[str, Tensor], samples: Tensor) -> Any:
        after = dict(state)
        with _UnfitCalls() as unfit_calls:
            outputs = torch.func.functional_call(model, after, samples)
        if unfit_calls.were_made or any(after[name] is not state[name] for name in state):
            raise RuntimeError("The model makes an unfit call, or has replaced one of its tensors.")
        return outputs

    def step(
        state: dict[str, Tensor], speeds: dict[str, Tensor], batches: NDArray[np.int64]
    ) -> NDArray[Any]:
        size = batches.shape[1]
        ready_for(size)
        leaves = {name: state[name].detach().requires_grad_() for name in learning}
        indices = torch.as_tensor(batches)
        outputs = torch.func.vmap(outputs_of)(state | leaves, data[0][indices])
        # Within vmap, torch's loss would import SymPy, which takes longer than a short run.
        losses = objective.losses(outputs.flatten(0, 1), data[1][indices.flatten()])
        slopes = torch.autograd.grad(losses.sum() / size, [*leaves.values()], allow_unused=True)
        for name, slope in zip(learning, slopes, strict=True):
            sgd.step(state[name], slope, first[name].detach(), speeds[name])
        return np.asarray(losses.detach().view(batches.shape).sum(dim=1).cpu())

    total_losses = np.zeros(len(rows))
    for clients, batches in _calls(rows):
        if len(clients) == len(rows):
            total_losses += step(stacks, velocities, batches)
            continue
        some = torch.as_tensor(clients)
        state = {name: stack[some] for name, stack in stacks.items()}
        speeds = {name: stack[some] for name, stack in velocities.items()}
        total_losses[clients] += step(state, speeds, batches)
        for whole, part in ((stacks, state), (velocities, speeds)):
            for name, stack in whole.items():
                stack[some] = part[name]

    # Tied weights have several names in a state dict, and one stack.
    by_identity = {id(tensor): stacks[name] for name, tensor in first.items()}
    stored = model.state_dict(keep_vars=True)
    seen = [max(int((steps >= 0).sum()), 1) for steps in rows]
    state_dict = {name: by_identity[id(tensor)] for name, tensor in stored.items()}
    return state_dict, (total_losses / seen).tolist()
