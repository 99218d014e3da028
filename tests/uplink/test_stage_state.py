"""Stages that remember something."""

import numpy as np
import pytest
from pydantic import PrivateAttr

from flower_aircomp import AirComp, AirCompError, over_the_air, sweep
from flower_aircomp.channels import FadingChannel, check_channel
from flower_aircomp.compression import check_compression
from flower_aircomp.transceivers import check_transceiver
from tests.stages import Blend, Turns
from tests.support import SIGMAS, doc_block

UPDATES = np.random.default_rng(0).normal(size=(6, 5, 40))


def test_state_is_the_same_in_aircomp_and_through_carry_with_and_without_diagnostics():
    settings = {"transceiver": Turns(), "compression": Blend(), "code": "analog", "snr_db": 0}
    air, carry = AirComp(**settings, diagnostics=True), None
    for number, updates in enumerate(UPDATES, 1):
        got = over_the_air(updates, round=number, carry=carry, **settings)
        np.testing.assert_array_equal(air.aggregate(updates).mean, got.mean)
        heard, carry = got.clients.query("heard")["client"], got.carry
        assert set(heard) == {(2 * number - 2) % 5, (2 * number - 1) % 5}


def test_a_window_remembers():
    air = AirComp(compression=Blend(), code="analog", snr_db=np.inf)
    means = [air.aggregate([np.float32([value])]).mean[0] for value in (4, 8)]
    assert means == pytest.approx([3, 6.75])


def test_a_sweep_keeps_the_state():
    (row,) = sweep("analog", clients=4, snr_db=20, values=2**18, transceiver=Turns()).itertuples()
    assert row.mean_power == pytest.approx(1 / 6, rel=SIGMAS * 2**-8.5)  # each has half the turns


def test_a_round_that_is_planned_twice_advances_the_state_once(federation):
    strategy = federation.air(transceiver=Turns(), bound=2)
    federation.train(strategy, rounds=4, script={"2@3": "weight=7"})
    assert len(federation.exchanges) > 5
    state = strategy.aircomp.state.stages["transceiver"]
    assert state == {"rounds": 4, "turns": dict.fromkeys(range(4), 2)}


def test_what_a_transceiver_is_told():
    class Told(Turns):
        needs_norms = True

        def decide(self, info):
            keys = ("clients", "norms", "levels", "energy", "last_heard", "mean_gains")
            info.state["told"] = {key: getattr(info, key).tolist() for key in keys}
            return super().decide(info)

    air = AirComp(transceiver=Told(), code="analog")
    first = air.aggregate({4: np.float32([3, 4]), 9: np.float32([0, 2])})
    air.aggregate({9: np.float32([6, 8]), 2: np.float32([1, 0])}, {9: 1, 2: 4})
    assert air.state_dict()["stages"]["transceiver"]["told"] == {
        "clients": [2, 9],
        "norms": [1, 10],
        "levels": [0.5, 1],
        "energy": [0, first.clients["energy"][1]],
        "last_heard": [0, 1],
        "mean_gains": [1, 1],
    }


class Hiding(Turns):
    _calls: list = PrivateAttr(default_factory=list)

    def decide(self, info):
        self._calls.append(info.round)
        return super().decide(info)


class HidingBlend(Blend):
    _calls: list = PrivateAttr(default_factory=list)

    def expand(self, mean, window):
        self._calls.append(window.round)
        return mean


def test_hidden_state_is_named():
    check_transceiver(Turns())
    check_compression(Blend())
    for stage, check, key in (
        (Hiding, check_transceiver, "transceiver"),
        (HidingBlend, check_compression, "compression"),
    ):
        with pytest.raises(AssertionError, match=r"the attribute _calls.*state"):
            check(stage())
        with pytest.warns(UserWarning, match=r"the attribute _calls.*info.state"):
            AirComp(**{key: stage()}).aggregate(UPDATES[0])


def test_a_users_channel_has_our_options_and_something_fixed_for_a_client():
    exec(doc_block("docs/own-scheme.md", "(FadingChannel)"), names := {})
    channel, rounds = names["Sighted"](antennas=2, subcarriers=3, csi_error=0.04), 1000
    sights = []
    for client in (0, 1):
        links = [channel.link(5, number, client) for number in range(rounds)]
        gains, estimates = np.array([(link.gain, link.estimate) for link in links]).swapaxes(0, 1)
        errors = np.abs(gains - estimates) ** 2
        assert errors.mean() == pytest.approx(0.04, rel=SIGMAS / errors.size**0.5)
        sights.append(gains[:, :, 1].mean())
        assert abs(sights[-1]) == pytest.approx(0.5**0.5, abs=SIGMAS * 0.5 / (3 * rounds) ** 0.5)
    assert abs(sights[0] - sights[1]) > 0.1

    class Flat(FadingChannel):
        name = "flat"

        def gains(self, rng, server_round, client):
            return 1.0

    with pytest.raises(AssertionError, match=r"antennas=4.*self\.shape"):
        check_channel(Flat())
    with pytest.raises(AirCompError, match=r"self\.shape"):
        AirComp(channel=Flat(antennas=4)).aggregate(UPDATES[0])
