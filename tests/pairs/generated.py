"""Seeded settings in which every pair of values meets, and seeded histories of clients."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from flower_aircomp import AirComp, AirCompError

VALUES = {
    "code": [
        "analog:power=average",
        "analog",
        "analog:repeat=3",
        "analog:clip=1",
        "balanced",
        "balanced:base=255,digits=3",
        "balanced:base=255,clip=1.5,rounding=nearest",
        "nested:levels=400001",
        "balanced:base=255,digits=2,repeat=2",
        "reed:power=average",
        "onebit:decoder=sign",
    ],
    "compression": ["none", "rotate", "random:keep=0.5", "topk:keep=0.3,length=1"],
    "channel": [
        "awgn",
        "rayleigh",
        "rayleigh:subcarriers=3",
        "rician:antennas=2",
        "rayleigh:csi-error=0.01",
    ],
    "transceiver": [
        "inversion",
        "inversion:threshold=0.7",
        "inversion:truncate=subcarrier,threshold=0.5",
        "weakest",
        "weakest:weighted=true",
        "optimal",
        "lyapunov:energy=0.02",
        "optimal:power=average",
        "phase",
        "mmse",
        "mmse:integers=true",
        "joint",
        "none:calibrated=true",
    ],
    "bound": ["auto", "previous", 0.8],
    "cell": ["none", "disc:min-m=60", "layout:server=0/0/0,clients=60..100/0/0"],
    "normalize": ["tensor", "model"],
    "scheme": ["none", "cotaf"],
    "groups": [1, 2, 3],
    "privacy": [
        "none",
        "gaussian:clip=12",
        "gaussian:clip=12,multiplier=0.01",
        "gaussian:clip=12,multiplier=0.03,client-noise=0.02",
        "gaussian:clip=12,epsilon=30000,rounds=7",
    ],
    "error_feedback": [False, True],
    "difference_coding": [False, True],
    "impairments": ["none", "amplifier:back-off-db=0", "jammer:power-db=-20+downlink"],
    "diagnostics": [False, True],
    "charge_side_information": [False, True],
    "min_heard": [1, 3],
    "snr_db": [200, 20],
}
"""The first of each goes with most others. 200 dB is no noise that float32 could show."""
NOT_VARIED = {
    "seed": "each case has its own",
    "bypass": "each update has a tensor that bypasses the channel",
    "plugins": "it only names the files that stages come from",
    **dict.fromkeys(("max_channel_uses", "max_energy"), "it ends a run, and changes no round"),
    "reply": "AirComp has no model to subtract",
    **dict.fromkeys(
        ("emulator", "max_skipped", "connect_timeout", "train_timeout", "transmit_timeout"),
        "it changes no number",
    ),
}
CLIENTS = 6
SHAPES = {"w": (250,), "b": (2, 3)}


def keywords(case, seed=0):
    """The settings of a case. A cell sets the SNR itself, which is 24 dB at 10 dBm."""
    settings = {**case, "seed": seed, "bypass": "count"}
    if case["cell"] != "none":
        settings["cell"] += f",noise-dbm-hz={-150 - min(settings.pop('snr_db'), 150)}"
    return settings


@functools.cache
def _refusal(items):
    try:
        AirComp(**keywords(dict(items)))
    except AirCompError as error:
        return str(error)
    return ""


def refusal(case):
    return _refusal(tuple(case.items()))


def pairs_in(case):
    return set(itertools.combinations(case.items(), 2))


ALL_PAIRS = [
    ((first, one), (second, other))
    for first, second in itertools.combinations(VALUES, 2)
    for one in VALUES[first]
    for other in VALUES[second]
]


@functools.cache
def cases(seed):
    """Cases that hold every pair that can be accepted, and a refused case for each other pair."""
    rng = np.random.default_rng(seed)
    accepted, refused, met = [], [], set()
    for index in rng.permutation(len(ALL_PAIRS)):
        if ALL_PAIRS[index] in met:
            continue
        pair = dict(ALL_PAIRS[index])
        plain = {name: values[0] for name, values in VALUES.items()} | pair
        free = [str(name) for name in rng.permutation(list(VALUES)) if name not in pair]
        tries = (plain | {name: value} for name in free for value in VALUES[name])
        case = next((one for one in tries if not refusal(one)), None)
        if case is None:
            refused.append(plain)
            continue
        for name in free:
            options = [case | {name: VALUES[name][i]} for i in rng.permutation(len(VALUES[name]))]
            options.sort(key=lambda one: -len(pairs_in(one) - met))
            case = next(one for one in options if not refusal(one))
        accepted.append(case)
        met |= pairs_in(case)
    return accepted, refused


class Step(NamedTuple):
    """One round of a history."""

    weights: dict
    """Of the clients that are there."""
    reloads: bool
    """Whether the state is saved and loaded into a new object first."""
    interrupt: float
    """How far through its calls a first try at the round is interrupted."""


def history(seed, rounds=7):
    """Clients join, leave, change their weight or have none. Some rounds have too few or nobody."""
    rng = np.random.default_rng([seed, 1])
    weights = dict(enumerate(rng.integers(1, 9, CLIENTS).tolist()))
    steps = []
    for number in range(1, rounds + 1):
        kind = rng.choice(
            ["same", "mixed", "few", "nobody", "idle"], p=[0.3, 0.45, 0.15, 0.05, 0.05]
        )
        now = dict(weights)
        if kind == "mixed" or number == 1:
            leaving, idle, changing = rng.permutation(CLIENTS)[:3].tolist()
            weights[changing] += int(rng.integers(2))
            now = {**weights, idle: 0}
            del now[leaving]
        elif kind == "few":
            first, second, idle = rng.permutation(CLIENTS)[:3].tolist()
            now = {first: weights[first], second: weights[second], idle: 0}
        elif kind != "same":
            now = dict.fromkeys(weights if kind == "idle" else (), 0)
        steps.append(Step(dict(sorted(now.items())), rng.random() < 0.3, rng.random()))
    return steps


def update(seed, number, client):
    """Float64 tensors of float32 values, on unlike scales, and one that bypasses the channel."""
    rng = np.random.default_rng([seed, number, client])
    scales = {"w": rng.uniform(0.5, 1.2), "b": 0.1}
    tensors = {name: scales[name] * rng.normal(0.3, size=SHAPES[name]) for name in SHAPES}
    floats = {name: tensor.astype(np.float32).astype(float) for name, tensor in tensors.items()}
    return floats | {"count": rng.integers(100, size=2)}
