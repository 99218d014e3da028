"""What a release offers and computes. Run in that release's checkout, this stores it.

Usage: python -m tests.release.record FOLDER. Never write a stored release's folder again.
"""

import importlib
import inspect
import json
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pydantic
import typer

from flower_aircomp import AirComp, over_the_air
from flower_aircomp.base.user_code import plain
from flower_aircomp.channels.registry import CHANNELS
from flower_aircomp.cli import app
from flower_aircomp.codes.registry import CODES
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.runtimes.app import App
from flower_aircomp.transceivers.registry import TRANSCEIVERS
from tests.federation import Federation, record
from tests.release.own_stages import Every, Nakagami, Strongest
from tests.support import ROOT, serving

PUBLIC = ("", ".codes", ".formulas", ".compression", ".channels", ".transceivers")
GAINS = ROOT / "tests/release/gains.csv"
ROUNDS = {
    "balanced": {"code": "balanced", "snr_db": 18},
    "nested": {"code": "nested", "snr_db": 28, "seed": 5, "bound": "previous"},
    "trellis": {"code": "trellis", "snr_db": 23, "channel": "rayleigh"},
    "analog": {"code": "analog:power=average", "channel": "rayleigh:threshold=0.6,power=average"},
    "onebit": {"code": "onebit", "snr_db": 9, "channel": "awgn:path-loss-db=6,phase-error-deg=4"},
    "orthogonal": {"code": "orthogonal", "channel": "rician:k-db=3,csi-error=0.01,threshold=0.4"},
    "feedback": {"code": "balanced", "channel": "rayleigh", "bound": 0.5, "error_feedback": True},
    "carried": {"code": "analog", "compression": "topk:keep=0.2", "error_feedback": True},
    "rotated": {"compression": "rotate", "bound": "previous", "channel": "multipath:antennas=2"},
    "groups": {"code": "analog:clip=1", "compression": "rotate", "groups": 2},
    "queues": {"code": "analog", "channel": "rayleigh", "transceiver": "lyapunov:energy=0.02"},
}
CALLS = {
    **{f"code {name}": {"code": name, "snr_db": 14} for name in CODES.built_in},
    "residual": {"code": "ldpc:rate=2/3,residual=true", "bound": 1.5},
    "rotate": {"compression": "rotate", "code": "analog:power=average"},
    "random": {"compression": "random:keep=0.3", "channel": "rayleigh"},
    "topk": {"compression": "topk:keep=0.1", "code": "analog"},
    "subcarriers": {
        "code": "analog",
        "channel": "rayleigh:subcarriers=8,path-loss-db=5,timing-error-ns=200",
        "transceiver": "inversion:truncate=subcarrier,power=average",
    },
    "weakest": {"channel": "rician:antennas=3,csi-error=0.001", "transceiver": "weakest"},
    "optimal": {"code": "onebit", "channel": "multipath:profile=eva", "transceiver": "optimal"},
    "blind": {"code": "analog", "channel": "rayleigh:antennas=16", "transceiver": "blind"},
    "unknown gains": {"code": "fsk", "channel": "multipath", "transceiver": "none"},
    "file": {"channel": f"file:path={GAINS},axes=round/client"},
    "own": {"channel": Nakagami(m=3), "transceiver": Strongest(), "compression": Every(n=3)},
    "cell": {"code": "analog", "channel": "rayleigh", "cell": "disc:shadowing-db=4"},
    "surface": {"channel": "rayleigh:antennas=2,surface=4", "transceiver": "weakest"},
    "select": {"channel": "rayleigh:antennas=2,correlation=0.9", "transceiver": "select"},
    "weighted": {"code": "analog", "channel": "rayleigh", "transceiver": "optimal:weighted=true"},
}
LOOPS = {
    "exact": {"code": "none", "groups": 2},
    "previous": {"code": "nested", "bound": "previous", "channel": "rayleigh"},
    "clipped": {"code": "analog:clip=1", "compression": "rotate", "bound": "previous"},
    "feedback": {"bound": 0.7, "error_feedback": True, "compression": "random:keep=0.5"},
    "carried": {"code": "analog", "compression": "topk:keep=0.2", "groups": 2},
    "queues": {"code": "analog", "channel": "rayleigh", "transceiver": "lyapunov:energy=0.02"},
    "private": {
        "code": "analog:power=average",
        "channel": "rayleigh",
        "cell": "disc",
        "privacy": "gaussian:clip=3,multiplier=1.5",
        "groups": 2,
    },
}
"""For `AirComp`. Its state after round 2 is stored too."""
CARRYING = {"code": "analog", "compression": "topk:keep=0.1"}


def parameters(function):
    return [
        [one.name, one.kind.name, repr(one.default)]
        for one in inspect.signature(function).parameters.values()
        if not one.name.startswith("_")
    ]


def interface():
    """Every public name, member, option, command and flag, with its parameters or its default."""
    found = {}
    for module in (importlib.import_module(f"flower_aircomp{name}") for name in PUBLIC):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            ours = not (
                inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel | Exception)
            )
            found[path] = parameters(thing) if ours else []
            for member in dir(thing) if inspect.isclass(thing) else ():
                if member[0] != "_" and not hasattr(pydantic.BaseModel, member):
                    value = getattr(thing, member)
                    plain = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{path}.{member}"] = parameters(value) if plain else []
    for stages in (CODES, COMPRESSIONS, CHANNELS, TRANSCEIVERS):
        for name in stages:
            for option, field in stages[name].model_fields.items():
                found[f"{stages.setting} {name}:{option}"] = repr(field.default)
    found |= {f"setting {key}": repr(value) for key, value in App().defaults.items()}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"aircomp {name}"] = []
        for option in command.params:
            for flag in (flag for flag in option.opts if flag[0] == "-"):
                found[f"aircomp {name} {flag}"] = str(option.default)
    return found


def play(federation, settings):
    """The model after three rounds, and each round's metrics."""
    federation.settle()
    model = record(
        w=np.zeros(301, np.float32), b=np.ones((2, 3)), n=np.int64(0), running_var=np.ones(2)
    )
    strategy = federation.air(**{"snr_db": 25, "diagnostics": True, **settings})
    result, models = federation.train(strategy, model, 3)
    return models[-1], [dict(one) for one in result.train_metrics_clientapp.values()]


def call(settings):
    """The mean of the second of two calls to `over_the_air`, and the metrics of both."""
    rng, got, metrics = np.random.default_rng(0), None, []
    for number in (1, 2):
        updates = [
            {"w": rng.normal(size=301).astype(np.float32), "b": rng.normal(size=(2, 3))}
            for _ in range(4)
        ]
        more = {"round": number, "carry": got and got.carry, "seed": 3, "diagnostics": True}
        got = over_the_air(updates, [3, 10, 1, 8], **more, **settings)
        metrics.append(got.metrics)
    return got.mean, metrics


def loop(settings, rounds, state=None):
    """An `AirComp` after these rounds of a changing sample, its last mean, and their metrics."""
    air = AirComp(seed=6, diagnostics=True, **settings)
    if state:
        air.load_state_dict(state)
    weights = dict(enumerate([3, 10, 1, 8, 5, 2]))
    metrics = []
    for number in rounds:
        rng = np.random.default_rng(number)
        updates = {
            client: {"w": rng.normal(size=301).astype(np.float32), "b": rng.normal(size=(2, 3))}
            for client in weights
            if client != number
        }
        got = air.aggregate(updates, weights)
        metrics.append(got.metrics)
    return air, got.mean, metrics


def carrying(number, carry=None):
    """A call to `over_the_air` that gives a carry."""
    updates = np.random.default_rng(number).normal(size=(3, 64)).astype(np.float32)
    return over_the_air(updates, round=number, carry=carry, **CARRYING)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with (
        tempfile.TemporaryDirectory() as logs,
        serving() as emulator,
        Federation(4, Path(logs), emulator) as clients,
    ):
        played = {name: play(clients, settings) for name, settings in ROUNDS.items()}
    played |= {f"call {name}": call(settings) for name, settings in CALLS.items()}
    played |= {f"loop {name}": loop(own, range(1, 5))[1:] for name, own in LOOPS.items()}
    states = {name: loop(own, (1, 2))[0].state_dict() for name, own in LOOPS.items()}
    (folder / "states.json").write_text(json.dumps(plain.to_json(states)) + "\n")
    (folder / "carry.pickle").write_bytes(pickle.dumps(carrying(1).carry))
    arrays = {f"{name}/{k}": v for name, (model, _) in played.items() for k, v in model.items()}
    np.savez_compressed(folder / "models.npz", **arrays)
    (folder / "metrics.json").write_text(json.dumps({k: v[1] for k, v in played.items()}) + "\n")
