"""Compression in Flower's rounds."""

import numpy as np
import pytest

from flower_aircomp import over_the_air
from flower_aircomp.codes.registry import CODES
from tests.apps.scripted.scripted_client import change
from tests.direct.test_over_the_air import assert_is_a_flower_round
from tests.federation import FINE, record
from tests.plugin.test_bounds import EVERYONE, WEIGHTS, steps_of, updates
from tests.plugin.test_fading import CHANNEL, selected

ZEROS = np.zeros(301)
STILL = {f"{client}@{number}": "still" for client in EVERYONE for number in range(2, 13)}


def steps(federation, rounds, script=None, **settings):
    _, models = federation.train(federation.air(**settings), record(w=ZEROS), rounds, script)
    return np.diff([model["w"] for model in models], axis=0)


@pytest.mark.parametrize("compression", ["rotate", "random:keep=0.3", "topk"])
@pytest.mark.parametrize("code", CODES)
def test_a_round_is_over_the_air_bit_for_bit(federation, code, compression):
    if code in ("onebit", "fsk") and compression == "topk":
        with pytest.raises(ValueError, match="delivers only their signs"):
            federation.air(code=code, compression=compression)
        return
    settings = {"code": code, "compression": compression, "snr_db": 25, "diagnostics": True}
    got = assert_is_a_flower_round(federation, 2, channel="rician:csi-error=0.001", **settings)
    assert "aircomp-compression-mse" in got.metrics


def test_what_topk_holds_back_is_as_over_the_air_with_silent_clients(federation):
    settings, carry = {"compression": "topk:keep=0.1,length=1", "channel": CHANNEL}, None
    for number, step in enumerate(steps(federation, 5, **settings), 1):
        got = over_the_air(
            updates(number),
            WEIGHTS,
            code=FINE,
            snr_db=np.inf,
            round=number,
            carry=carry,
            **settings,
        )
        np.testing.assert_allclose(step, got.mean, atol=1e-5)
        carry = got.carry


@pytest.mark.parametrize("compression", ["rotate", "topk:keep=0.5,length=1"])
def test_error_feedback_delivers_all_that_silent_clients_had(federation, compression):
    got = steps(
        federation, 12, STILL, compression=compression, channel=CHANNEL, error_feedback=True
    )
    assert len(selected(1)) < 4
    np.testing.assert_allclose(WEIGHTS.sum() * np.sum(got, 0), WEIGHTS @ updates(1), atol=2e-4)


def test_error_feedback_delivers_what_was_clipped_after_the_rotation(federation):
    got = steps(federation, 12, STILL, compression="rotate", bound=0.3, error_feedback=True)
    wanted = np.average(updates(1), 0, WEIGHTS)
    assert np.abs(got[0] - wanted).max() > 0.1
    np.testing.assert_allclose(got.sum(axis=0), wanted, atol=1e-5)


@pytest.mark.parametrize("bound", ["previous", 9])
def test_one_step_rounds_and_a_dropout(federation, bound):
    script = {"1@2": "raise"} | {f"{client}@1": "tenfold" for client in EVERYONE if bound != 9}
    got = steps(federation, 2, script, compression="rotate", bound=bound)
    own = [change(client, 2, "w", ZEROS) for client in (0, 2, 3)]
    np.testing.assert_allclose(got[1], np.average(own, 0, WEIGHTS[[0, 2, 3]]), atol=1e-5)
    assert steps_of(federation) == [2, 1]
