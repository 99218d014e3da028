"""The reference app's own settings."""

import functools
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from flower_aircomp.base import keys
from flower_aircomp.base.errors import suggest
from flower_aircomp.base.specs import Integer, Options, Real, Switch, Word, clean
from flower_aircomp.base.user_code.model_file import model_file
from flower_aircomp.base.user_code.plugins import locate_file
from flower_aircomp.config.declaring import setting
from flower_aircomp.tasks.attacks import Attack, make_attack
from flower_aircomp.tasks.data.audit import audit
from flower_aircomp.tasks.data.dataset import Data
from flower_aircomp.tasks.data.least_squares import least_squares
from flower_aircomp.tasks.data.sources import locate
from flower_aircomp.tasks.partitions import make_partition

ROBUST = ("median", "trimmed", "krum")
_MODELS = ("mlp", "linear", "cnn", "resnet")


def _joined(names: object) -> str:
    """Write names or numbers of columns with commas between them."""
    listed = names if isinstance(names, list | tuple) else str(names).split(",")
    return ",".join(filter(None, (str(name).strip() for name in listed)))


_setting = functools.partial(
    setting, needs_prefix=False, needs_channel=False, must_match=False, in_template=False
)
_Strategy = Literal[
    "fedavg", "fedavgm", "fedadam", "fedyogi", "fedadagrad", "fedprox", "median", "trimmed", "krum"
]
_Column = Annotated[str, BeforeValidator(lambda name: str(name).strip())]
_Columns = Annotated[str, BeforeValidator(_joined)]


class TaskSettings(Options):
    """The settings of the reference app."""

    seed: Integer = _setting(0, "It is the plugin's setting too.", ge=0)
    num_clients: Integer = _setting(
        10,
        "how many clients to start. `aircomp run` takes it for any app, and starts 10 for one that "
        "declares none",
        ge=1,
    )
    num_server_rounds: Integer = _setting(20, "the number of rounds", ge=1)
    fraction_train: Real = _setting(
        1.0,
        "the share of the clients that is sampled each round. The number of clients is rounded "
        "down, and a run prints it",
        gt=0,
        le=1,
    )
    strategy: Annotated[_Strategy, Word] = _setting(
        "fedavg",
        "`fedavg`, `fedavgm`, `fedadam`, `fedyogi`, `fedadagrad` or `fedprox`; "
        "[over groups](privacy.md#robust-strategies-over-groups) also `median`, `trimmed` or "
        "`krum`",
    )
    server_learning_rate: Annotated[Real, Field(gt=0)] | Annotated[Literal["auto"], Word] = (
        _setting(
            "auto",
            "the server's step in `fedavgm` and the adaptive strategies. `auto` is Flower's "
            "default for each",
        )
    )
    server_momentum: Real = _setting(0.9, "the server's momentum in `fedavgm`", ge=0, lt=1)
    proximal_mu: Real = _setting(0.01, "the weight of the proximal term in `fedprox`", ge=0)
    update: Annotated[Literal["delta", "gradient"], Word] = _setting(
        "delta",
        "`delta` trains locally. `gradient` is FedSGD, as in [Egger et al.](paper.md): one step "
        "along the gradient over all of a client's data",
    )
    local_epochs: Integer = _setting(2, "the epochs of SGD in a round, with `update=delta`", ge=1)
    batch_size: Integer = _setting(16, "the samples in a batch, with `update=delta`", ge=1)
    learning_rate: Real = _setting(0.1, "the clients' step size in round 1", gt=0)
    local_steps: Integer = _setting(
        0, "if it is above 0, the number of batches in a round, in place of `local-epochs`", ge=0
    )
    momentum: Real = _setting(
        0.0, "the momentum of the clients' SGD. It starts from zero in each round", ge=0, lt=1
    )
    weight_decay: Real = _setting(0.0, "the weight decay of the clients' SGD, as in torch", ge=0)
    learning_rate_decay: Real = _setting(
        1.0, "the factor on the learning rate for each later round", gt=0, le=1
    )
    evaluate_every: Integer = _setting(
        1, "the server tests the model after every so many rounds, and after the last", ge=1
    )
    evaluate_on: Annotated[Literal["test", "validation"], Word] = _setting(
        "test",
        "`test`, or `validation` for a fixed fifth of the training data, on which the clients then "
        "do not train. [Tuning](experiments.md#tuning) uses that",
    )
    task: Annotated[Literal["classification", "regression"], Word] = _setting(
        "classification", "`classification`, or [`regression`](data.md#regression)"
    )
    dataset: str = _setting("digits", "a built-in data set or your own; see [Data](data.md)")
    label_column: _Column = _setting("", "the column of a [table](data.md) that holds the label")
    client_column: _Column = _setting("", "the column that names the client of each sample")
    ignore_columns: _Columns = _setting("", "columns that are no features, separated by commas")
    keep_columns: _Columns = _setting(
        "", "columns that are features although they look like a counter"
    )
    standardize: Annotated[Literal["auto", "feature", "global", "none"], Word] = _setting(
        "auto",
        "how the features are [standardized](data.md#standardization): `auto`, `feature`, "
        "`global` or `none`",
    )
    standardize_targets: Switch = _setting(
        True, "whether the targets of a regression are standardized too"
    )
    partition: str = _setting(
        "iid",
        "`iid`, `dirichlet:alpha=0.3`, `shards:per-client=2` or [`natural`](data.md). A client "
        "left with no samples has a weight of 0",
    )
    attack: str = _setting(
        "none", "`none`, or [`flip`, `noise` or `labels`](privacy.md#robust-strategies-over-groups)"
    )
    model: str = _setting(
        "mlp",
        "`mlp` (64 hidden units), `linear`, `cnn`, or a small `resnet` with BatchNorm, each fitted "
        "to the data's shape; or [your own](own-scheme.md#a-model), as `FILE.py:NAME`",
    )
    device: Annotated[str, Word] = _setting(
        "cpu",
        "a torch device, such as `cpu`, `cuda` or `mps`. Off the CPU, the clients share one worker "
        "and the runs of a comparison take turns, unless you give `--workers`. Exact repeats are "
        "promised for the CPU, and no GPU was tested",
    )

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Take these settings from a run config, which holds the plugin's too."""
        names = keys.locate(config, cls.option_keys())
        return cls(**{key.replace("-", "_"): config[name] for key, name in names.items()})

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
            self.evaluate_on == "validation",
        )

    def check_torch(self) -> None:
        """Open the device and try a user's model, so that a fault shows before a run starts."""
        if model_file(self.model):
            from flower_aircomp.tasks.own_model import try_model

            try_model(self.model, audit(*self.data).dataset)
        if self.device != "cpu":
            from flower_aircomp.tasks.training import open_device

            open_device(self.device)
