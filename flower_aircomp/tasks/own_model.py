"""A user's own torch model in the reference app."""

from pathlib import Path

import torch
from torch import nn

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.numerics.generators import undisturbed
from flower_aircomp.base.user_code.model_file import model_file
from flower_aircomp.base.user_code.plugins import load_file, users_frames
from flower_aircomp.tasks.data.dataset import Dataset
from flower_aircomp.tasks.data.tables import spread

_TRIED_SAMPLES = 23


def build_model(spec: str, dataset: Dataset) -> nn.Module:
    """Build a new model of `FILE.py:NAME`."""
    file, name = model_file(spec) or ("", "")
    members = vars(load_file(Path(file)))
    if not callable(members.get(name)) or isinstance(members[name], nn.Module):
        names = [key for key, member in members.items() if callable(member) and key != name]
        raise SettingError(f"{file} has no class or function {name}. {suggest(name, names)}")
    model = members[name](dataset.shape, dataset.targets.outputs)
    if not isinstance(model, nn.Module):
        raise SettingError(f"{name} gave a {type(model).__name__}, not a torch.nn.Module.")
    if any(map(nn.parameter.is_lazy, model.parameters())):
        model.eval()(torch.zeros(2, *dataset.shape, dtype=sample_dtype(model, dataset)))
    return model


def sample_dtype(model: nn.Module, dataset: Dataset) -> torch.dtype:
    """Return int64 for whole numbers that go into an embedding, and else float32."""
    return torch.int64 if _starts_with_embedding(model) and dataset.is_whole else torch.float32


def _starts_with_embedding(model: nn.Module) -> bool:
    layers = (part for part in model.modules() if list(part.parameters(recurse=False)))
    return isinstance(next(layers, None), nn.Embedding | nn.EmbeddingBag)


def try_model(spec: str, dataset: Dataset) -> None:
    """Refuse a model that does not turn samples into a score for each class, or into one number."""
    classes = dataset.targets.outputs
    outputs = "1 output" if classes == 1 else f"the {classes} classes"
    called = f"model={spec} is called with the sample's shape {dataset.shape} and {outputs}"
    samples, _ = dataset.train(spread(len(dataset.train_labels), _TRIED_SAMPLES))
    try:
        with undisturbed(), torch.no_grad():
            model = build_model(spec, dataset).eval()
            scores = model(torch.as_tensor(samples, dtype=sample_dtype(model, dataset)))
    except SettingError:
        raise
    except Exception as error:
        advice = ""
        is_of_an_index = isinstance(error, IndexError) or "'indices'" in str(error)
        if is_of_an_index and dataset.standardize != "none":
            advice = "\nIf the samples are tokens for an embedding, set standardize=none."
        raise SettingError(f"{called}, and then tried.\n{users_frames(error)}{advice}") from None
    count = len(samples)
    got = getattr(scores, "shape", type(scores).__name__)
    if got != (count, classes) and (got, classes) != ((count,), 1):
        raise SettingError(
            f"{called}. For {count} samples it gave {got}, not {count} rows of {classes}."
        )
    if classes > 1 and scores.min() >= 0 and torch.allclose(scores.sum(1), torch.ones(count)):
        raise SettingError(f"{called}. It gives probabilities, but the loss takes logits.")
