"""The reference app's own settings. Their defaults stand in pyproject.toml."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from flower_aircomp.base.errors import suggest
from flower_aircomp.base.specs import Integer, Options, Real, Switch, Word, clean
from flower_aircomp.base.user_code.plugins import locate_file
from flower_aircomp.tasks.attacks import Attack, make_attack
from flower_aircomp.tasks.data.audit import audit
from flower_aircomp.tasks.data.dataset import Data
from flower_aircomp.tasks.data.least_squares import least_squares
from flower_aircomp.tasks.data.sources import locate
from flower_aircomp.tasks.model_file import model_file
from flower_aircomp.tasks.partitions import make_partition

ROBUST = ("median", "trimmed", "krum")
_MODELS = ("mlp", "linear", "cnn", "resnet")


def _joined(names: object) -> str:
    """Write names or numbers of columns with commas between them."""
    listed = names if isinstance(names, list | tuple) else str(names).split(",")
    return ",".join(filter(None, (str(name).strip() for name in listed)))


class TaskSettings(Options):
    """The settings of the reference app, which docs/settings.md explains."""

    seed: Integer = Field(ge=0)
    num_clients: Integer = Field(ge=1)
    num_server_rounds: Integer = Field(ge=1)
    fraction_train: Real = Field(gt=0, le=1)
    strategy: Annotated[
        Literal[
            "fedavg",
            "fedavgm",
            "fedadam",
            "fedyogi",
            "fedadagrad",
            "fedprox",
            "median",
            "trimmed",
            "krum",
        ],
        Word,
    ]
    server_learning_rate: Annotated[Real, Field(gt=0)] | Annotated[Literal["auto"], Word]
    server_momentum: Real = Field(ge=0, lt=1)
    proximal_mu: Real = Field(ge=0)
    update: Annotated[Literal["delta", "gradient"], Word]
    local_epochs: Integer = Field(ge=1)
    batch_size: Integer = Field(ge=1)
    learning_rate: Real = Field(gt=0)
    local_steps: Integer = Field(0, ge=0)
    momentum: Real = Field(0.0, ge=0, lt=1)
    weight_decay: Real = Field(0.0, ge=0)
    learning_rate_decay: Real = Field(1.0, gt=0, le=1)
    evaluate_every: Integer = Field(1, ge=1)
    task: Annotated[Literal["classification", "regression"], Word] = "classification"
    dataset: str
    label_column: Annotated[str, BeforeValidator(lambda name: str(name).strip())] = ""
    client_column: Annotated[str, BeforeValidator(lambda name: str(name).strip())] = ""
    ignore_columns: Annotated[str, BeforeValidator(_joined)] = ""
    keep_columns: Annotated[str, BeforeValidator(_joined)] = ""
    standardize: Annotated[Literal["auto", "feature", "global", "none"], Word] = "auto"
    standardize_targets: Switch = True
    partition: str
    attack: str = "none"
    model: str
    device: Annotated[str, Word]

    @field_validator("dataset")
    @classmethod
    def _check_dataset(cls, name: str) -> str:
        return locate(name)

    @field_validator("partition")
    @classmethod
    def _check_partition(cls, spec: str) -> str:
        return make_partition(spec).spec

    @field_validator("attack")
    @classmethod
    def _check_attack(cls, spec: str) -> str:
        return make_attack(spec).spec

    @field_validator("model")
    @classmethod
    def _check_model(cls, name: str) -> str:
        if parts := model_file(name):
            file, builder = parts
            return f"{locate_file(file)}:{builder}"
        if clean(name) not in _MODELS:
            hint = suggest(clean(name), _MODELS)
            raise ValueError(
                f"it should be {', '.join(map(repr, _MODELS))} or FILE.py:NAME. {hint}"
            )
        return clean(name)

    @field_validator("device")
    @classmethod
    def _check_device(cls, name: str) -> str:
        if not re.fullmatch(r"cpu|(cuda|mps|xpu)(:\d+)?", name):
            raise ValueError("it should be cpu, cuda, cuda:N, mps or xpu")
        return name

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        attack = make_attack(self.attack)
        if self.task == "regression" and isinstance(attack, Attack) and attack.flips_labels:
            raise ValueError(f"attack={self.attack} swaps classes, and task=regression has none")
        return self

    @property
    def fraction_for_flower(self) -> float:
        """`fraction-train`, raised a little, since in floats 0.58 times 50 is under 29."""
        return min(self.fraction_train * (1 + 1e-12), 1.0)

    @property
    def sampled_clients(self) -> int:
        """How many clients train in a round."""
        return max(1, int(self.num_clients * self.fraction_for_flower))

    def unused(self) -> dict[str, str]:
        """The keys that have no effect here, each with the setting that is the reason."""
        used = {
            "server-learning-rate": self.strategy
            in ("fedavgm", "fedadam", "fedyogi", "fedadagrad"),
            "server-momentum": self.strategy == "fedavgm",
            "proximal-mu": self.strategy == "fedprox",
        }
        unused = {key: f"strategy={self.strategy}" for key in used if not used[key]}
        if self.task != "regression":
            unused["standardize-targets"] = f"task={self.task}"
        attack = make_attack(self.attack)
        if (
            isinstance(attack, Attack)
            and attack.share
            and not attack.attackers(0, self.num_clients)
        ):
            unused["attack"] = f"so small a share of {self.num_clients} clients"
        if self.update == "gradient":
            local = ("local-epochs", "local-steps", "batch-size", "momentum")
            unused |= dict.fromkeys(local, "update=gradient")
            if self.strategy == "fedprox":  # its pull is zero in a round's first step
                unused |= dict.fromkeys(("strategy", "proximal-mu"), "update=gradient")
        elif self.local_steps:
            unused["local-epochs"] = f"local-steps={self.local_steps}"
        return unused

    @property
    def data(self) -> Data:
        """The arguments with which `open_dataset` opens the data set."""
        natural = self.partition == "natural"
        clients = self.num_clients if least_squares(self.dataset) else 0
        return (
            self.dataset,
            self.label_column,
            self.standardize,
            self.client_column,
            natural,
            self.task,
            clients,
            self.ignore_columns,
            self.keep_columns,
            self.standardize_targets,
        )

    def check_torch(self) -> None:
        """Open the device and try a user's model, so that a fault shows before a run starts."""
        if model_file(self.model):
            from flower_aircomp.tasks.own_model import try_model

            try_model(self.model, audit(*self.data).dataset)
        if self.device != "cpu":
            from flower_aircomp.tasks.training import open_device

            open_device(self.device)
