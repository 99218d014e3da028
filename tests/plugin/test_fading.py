import numpy as np
import pytest

from flower_aircomp import AirCompError
from flower_aircomp.channels.registry import make_channel
from tests.apps.scripted.scripted_client import change, weight_of
from tests.federation import FINE, assert_close, bytes_of, mean_step, plain_model, record

CHANNEL = "rayleigh:threshold=0.7"


def selected(number):
    return [c for c in range(4) if abs(make_channel(CHANNEL).link(0, number, c).gain) ** 2 >= 0.7]


@pytest.mark.parametrize("bound", ["auto", 1])
@pytest.mark.parametrize(
    "code", [FINE, "analog", "orthogonal:base=255,digits=3", "nested:levels=400001"]
)
def test_without_noise_a_round_is_the_mean_of_those_heard(federation, code, bound):
    strategy = federation.air(code=code, channel=CHANNEL, bound=bound)
    result, models = federation.train(strategy, plain_model(301), 5)  # 307 values: an odd signal
    assert len({len(selected(number)) for number in range(1, 6)}) > 1
    for number, metrics in result.train_metrics_clientapp.items():
        heard, before = selected(number), models[number - 1]
        assert_close(models[number], mean_step(before, number, heard) if heard else before, 2e-5)
        assert (metrics["aircomp-heard"], metrics["aircomp-silenced"]) == (
            len(heard),
            4 - len(heard),
        )
        assert metrics["aircomp-channel-uses"] % 2 == 0
        assert code.startswith("nested") or metrics["aircomp-peak-power"] <= 1


def test_silence_leaves_the_model_unchanged_and_is_no_failure(federation):
    strategy = federation.air(channel="rayleigh:threshold=50", snr_db=3)
    result, _ = federation.train(strategy, plain_model(), 5)
    assert bytes_of(result.arrays) == bytes_of(plain_model())
    assert result.train_metrics_clientapp[5]["aircomp-silenced"] == 4
    assert result.train_metrics_clientapp[5]["aircomp-energy"] == 0


def test_silence_is_no_excuse_for_clients_that_failed(federation):
    script = {f"{client}@{number}": "raise" for client in range(4) for number in range(2, 9)}
    with pytest.raises(AirCompError, match=r"3 rounds in a row.*out of ideas"):
        federation.train(federation.air(channel=CHANNEL, bound=1), rounds=8, script=script)


def test_energy_and_effective_snr(federation):
    strategy = federation.air(code="onebit", channel=CHANNEL, snr_db=20)
    result, _ = federation.train(strategy, record(w=np.zeros(100)), 3)
    for number, metrics in result.train_metrics_clientapp.items():
        gains = [abs(make_channel(CHANNEL).link(0, number, c).gain) ** 2 for c in selected(number)]
        assert metrics["aircomp-energy"] == pytest.approx(sum(100 * 0.7 / gain for gain in gains))
        assert metrics["aircomp-effective-snr-db"] == pytest.approx(20 + 10 * np.log10(0.7))


@pytest.mark.parametrize("bound", ["auto", 100])
def test_error_feedback_carries_silent_rounds(federation, bound):
    strategy = federation.air(channel=CHANNEL, error_feedback=True, bound=bound)
    _, models = federation.train(strategy, record(w=np.zeros(9)), 8)
    held = np.zeros((4, 9))
    for number in range(1, 9):
        held += [change(client, number, "w", held[0]) for client in range(4)]
        heard = selected(number)
        weights = np.array([weight_of(client) for client in range(4)])
        wanted = weights[heard] @ held[heard] / weights.sum()
        np.testing.assert_allclose(models[number]["w"] - models[number - 1]["w"], wanted, atol=1e-3)
        held[heard] = 0
