"""The kinds of update that a sweep sends."""

import math

import numpy as np
import pytest

from flower_aircomp import AirCompError, sweep
from tests.support import SIGMAS

COUNT = 60_000
REAL = np.random.default_rng(0).normal(size=(3, 1000)) * [[1], [5], [2]]
LOUDEST = np.mean(REAL**2, axis=1).max()


@pytest.mark.parametrize("way", [{"values": COUNT}, {"draws": 5}], ids=str)
@pytest.mark.parametrize(
    ("updates", "power"), [("gaussian", 1), (REAL, LOUDEST)], ids=["gaussian", "array"]
)
def test_the_noise_follows_the_loudest_update(updates, power, way):
    table = sweep(scheme="cotaf", updates=updates, clients=3, snr_db=0, **way)
    assert table["total_mse"].item() == pytest.approx(power / 9, rel=SIGMAS * math.sqrt(2 / COUNT))


@pytest.mark.parametrize("transceiver", ["phase", "optimal", "inversion:threshold=0.5"])
def test_the_draws_agree_with_real_rounds_on_updates_that_are_alike(transceiver):
    alike = REAL[:, :64] + 3
    radio = {"channel": "rayleigh:subcarriers=32", "transceiver": transceiver, "snr_db": 0}
    settings = {"scheme": "cotaf", "updates": alike, **radio}
    (drawn,) = sweep(draws=2000, **settings).itertuples()
    played = [
        sweep(values=64 * 20, seed=seed, **settings)["total_mse"].item() for seed in range(30)
    ]
    error = math.hypot(np.std(played) / math.sqrt(30), (drawn.total_mse_high - drawn.total_mse) / 2)
    assert np.mean(played) == pytest.approx(drawn.total_mse, abs=SIGMAS * error)


@pytest.mark.parametrize("updates", ["normal", np.ones(3), np.full((2, 2), np.nan), REAL[:1]])
def test_wrong_updates_are_refused(updates):
    with pytest.raises(AirCompError, match="updates"):
        sweep("analog", updates=updates, clients=2)
