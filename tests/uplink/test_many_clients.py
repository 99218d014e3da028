"""Many clients at once, against the same clients one by one."""

import tracemalloc
import warnings

import numpy as np
import pytest
import torch
from scipy import stats

from flower_aircomp import AirComp, AirCompError, over_the_air
from flower_aircomp.base.numerics.seeding import generators_of
from flower_aircomp.channels import make_channel
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.codes.registry import CODES
from flower_aircomp.uplink.local import gathering
from flower_aircomp.uplink.transmitter import stack

CASES = [
    *({"code": name, "channel": "rayleigh"} for name in CODES.built_in),
    {"code": "balanced", "bound": 0.7},
    {"code": "balanced:digits=3", "bound": "previous", "channel": "rician:csi-error=0.01"},
    {"code": "balanced:clip=1.5,rounding=nearest", "groups": 2},
    {"code": "balanced:base=257,digits=1", "channel": "rayleigh:subcarriers=3"},
    {"code": "analog:repeat=3,clip=1", "channel": "rayleigh:antennas=2", "transceiver": "weakest"},
    {"code": "analog:power=average", "channel": "rayleigh", "transceiver": "optimal"},
    {"code": "analog", "channel": "rayleigh", "transceiver": "lyapunov:energy=0.02"},
    {"code": "analog", "cell": "disc:min-m=60", "impairments": "jammer"},
]


def played(settings):
    """Three rounds of unlike tensors, one of odd length in all, and all that they gave."""
    rng = np.random.default_rng(0)
    air = AirComp(diagnostics=True, bypass="count", **settings)
    seen = []
    with warnings.catch_warnings(record=True, action="always") as warned:
        for _ in range(3):
            updates = {
                client: {
                    "matrix": rng.normal(size=(9, 7)).astype(np.float32).T,
                    "double": rng.normal(size=30) * 1e-3,
                    "half": rng.normal(size=4).astype(np.float16),
                    "still": np.zeros(40, np.float32),
                    "count": rng.integers(9, size=2),
                }
                for client in (0, 1, 2, 5, 8, 13, "edge")
            }
            got = air.aggregate(updates, dict(zip(updates, [3, 0, 1, 2, 5, 2, 4], strict=True)))
            seen += [got.mean, got.metrics, got.clients.to_dict("list")]
    return seen, air.state_dict(), [str(warning.message) for warning in warned]


@pytest.mark.parametrize("settings", CASES, ids=str)
def test_stacked_clients_give_the_numbers_and_warnings_of_single_ones(settings, monkeypatch):
    monkeypatch.setattr(stack, "BLOCK_VALUES", 500)
    at_once = played(settings)
    monkeypatch.setattr(gathering, "can_be_stacked", lambda *_: False)
    np.testing.assert_equal(played(settings), at_once)


@pytest.mark.parametrize("name", ["w", "running_mean"])
def test_one_bad_update_among_many_is_named(name):
    updates = [{"w": np.ones(3), "running_mean": np.ones(2)} for _ in range(50)]
    updates[31][name][1] = np.inf
    with pytest.raises(AirCompError, match=f"'{name}' of update 31"):
        AirComp().aggregate(updates)


@pytest.mark.parametrize("aggregate", [AirComp(code="none").aggregate, over_the_air])
@pytest.mark.parametrize("make", [np.zeros, torch.zeros])
def test_a_generator_may_fill_one_array_anew(aggregate, make):
    def updates():
        reused = {"w": make(2)}
        for value in (1, 1, -1, 1):
            reused["w"][:] = value
            yield reused

    assert aggregate(updates()).mean["w"].tolist() == pytest.approx([0.5, 0.5])


def test_generators_are_numpys_own():
    keys = [0, 1, 2**32 - 1, 2**32, 2**63, 2**64 - 1]
    keys += np.random.default_rng(0).integers(2**64, size=200, dtype=np.uint64).tolist()
    for key, rng in zip(keys, generators_of(np.array(keys, np.uint64)), strict=True):
        assert rng.bit_generator.state == np.random.default_rng(key).bit_generator.state


@pytest.mark.parametrize("spec", ["awgn", "rayleigh", "rician:k-db=3,path-loss-db=20"])
def test_gains_drawn_at_once_are_those_of_each_link(spec):
    channel = make_channel(spec)
    clients = [*range(300), 2**64 - 1]
    gains, estimates = draw_links(channel, 7, 3, clients)
    alone = [channel.link(7, 3, client).gain for client in clients]
    assert gains.ravel().tolist() == estimates.ravel().tolist() == alone


def test_a_crowd_errs_as_one_client_does_and_takes_less_memory_than_its_updates():
    updates = np.random.default_rng(0).standard_normal((5000, 1000), np.float32)
    air = AirComp(channel="rayleigh", snr_db=30, diagnostics=True)
    air.aggregate(dict(enumerate(updates[:3])))
    tracemalloc.start()
    metrics = air.aggregate(updates).metrics
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < updates.nbytes
    # Inversion at the threshold 0.1 leaves 20 dB, and a digit is right within a quarter of 1.
    expected = 1 - (1 - 2 * stats.norm.sf(0.25 / 0.1)) ** 2
    margin = 4 * np.sqrt(expected * (1 - expected) / 1000)
    assert metrics["aircomp-error-rate"] == pytest.approx(expected, abs=margin)
