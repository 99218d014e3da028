import numpy as np
import pytest

from flower_aircomp.analysis.plan import plan, predict
from flower_aircomp.base.errors import SettingError
from flower_aircomp.codes import make_code
from tests.apps.scripted.scripted_client import change
from tests.federation import record
from tests.support import SIGMAS


@pytest.mark.parametrize(
    "spec",
    [
        "balanced",
        "balanced:base=3,digits=3",
        "analog:repeat=2",
        "analog:power=average",
        "orthogonal:base=3",
        "onebit:step=0.2",
        "nested",
        "trellis",
    ],
)
def test_predictions_hold_in_measured_rounds(federation, spec):
    size, snr_db = 200_000, 12
    predicted = predict(make_code(spec), 4, snr_db)
    strategy = federation.air(code=spec, snr_db=snr_db, diagnostics=True)
    equal = dict.fromkeys(range(4), "weight=1")
    result, (before, after) = federation.train(strategy, record(w=np.zeros(size)), script=equal)
    mean = np.mean([change(client, 1, "w", before["w"]) for client in range(4)], axis=0)
    # Errors are independent between blocks, and a simulated prediction has its own sampling error.
    blocks = ((after["w"] - mean) ** 2).reshape(-1, 1000).mean(axis=1)
    widening = (1 + size / (predicted.simulated_values or np.inf)) ** 0.5
    assert predicted.mse == pytest.approx(
        blocks.mean(), abs=SIGMAS * widening * blocks.std() / 200**0.5
    )
    metrics = result.train_metrics_clientapp[1]
    assert metrics["aircomp-channel-uses"] / size == pytest.approx(predicted.uses_per_value, 1e-3)
    if predicted.error_rate is not None:  # a trellis code's errors come some four at a time
        allowance = SIGMAS * widening * (4 * predicted.error_rate / size) ** 0.5
        assert metrics["aircomp-error-rate"] == pytest.approx(predicted.error_rate, abs=allowance)


@pytest.mark.slow
def test_only_what_fits_is_ranked():
    options = plan(clients=2, snr_db=16, uses=3)
    assert [one.mse for one in options] == sorted(one.mse for one in options)
    assert {make_code(one.code).name for one in options} == {
        "balanced",
        "nested",
        "ldpc",
        "qam",
        "trellis",
        "analog",
        "onebit",
        "orthogonal",
        "vq",
    }
    assert 3 < max(one.uses_per_value for one in options) < 3.05  # the trellis code's tails
    with pytest.raises(SettingError, match="No code fits"):
        plan(2, 16, 0.5)
