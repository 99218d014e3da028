"""A user's own torch model in the reference app."""

from pathlib import Path

import torch
from torch import nn

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.numerics.generators import undisturbed
from flower_aircomp.base.user_code.plugins import load_file, users_frames
from flower_aircomp.tasks.model_file import model_file


def build_model(spec: str, shape: tuple[int, ...], classes: int) -> nn.Module:
    """Build a new model of `FILE.py:NAME`."""
    file, name = model_file(spec) or ("", "")
    members = vars(load_file(Path(file)))
    if not callable(members.get(name)) or isinstance(members[name], nn.Module):
        names = [key for key, member in members.items() if callable(member) and key != name]
        raise SettingError(f"{file} has no class or function {name}. {suggest(name, names)}")
    model = members[name](shape, classes)
    if not isinstance(model, nn.Module):
        raise SettingError(f"{name} gave a {type(model).__name__}, not a torch.nn.Module.")
    if any(map(nn.parameter.is_lazy, model.parameters())):
        model.eval()(torch.zeros(2, *shape))
    return model


def try_model(spec: str, shape: tuple[int, ...], classes: int) -> None:
    """Refuse a model that does not turn samples into a score for each class, or into one number."""
    called = f"model={spec} is called with the sample's shape {shape} and the {classes} classes"
    if classes == 1:
        called = f"model={spec} is called with the sample's shape {shape} and 1 output"
    try:
        with undisturbed(), torch.no_grad():
            scores = build_model(spec, shape, classes).eval()(torch.randn(3, *shape))
    except SettingError:
        raise
    except Exception as error:
        raise SettingError(f"{called}, and then tried.\n{users_frames(error)}") from None
    got = getattr(scores, "shape", type(scores).__name__)
    if got != (3, classes) and (got, classes) != ((3,), 1):
        raise SettingError(f"{called}. For 3 samples it gave {got}, not 3 rows of {classes}.")
    if classes > 1 and scores.min() >= 0 and torch.allclose(scores.sum(1), torch.ones(3)):
        raise SettingError(f"{called}. It gives probabilities, but the loss takes logits.")
