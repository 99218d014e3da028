"""A cell in which each hop has the loss of its own length."""

import math

import numpy as np
import pytest

from flower_aircomp import AirComp, AirCompError
from flower_aircomp.channels.channel import draw_paths
from flower_aircomp.config.round_settings import RoundSettings
from tests.support import SIGMAS

CELL = "layout:server=0/0/10,surface=30/40/10,clients=30/40/0+60/0/10"


def test_each_path_has_the_loss_of_its_hops():
    cell = f"{CELL},surface-loss-db=20,to-exponent=3,from-exponent=2.2"
    stages = RoundSettings(cell=cell, channel="rayleigh:surface=1,subcarriers=4000", seed=0).stages
    paths, _ = draw_paths(stages.channel, 0, 1, [0, 1])
    direct = (np.abs(paths.direct) ** 2).mean(axis=(1, 2))
    reflected = (np.abs(paths.reflected) ** 2).mean(axis=(1, 2, 3))
    # The farthest client has the gain 1, and it is 60 m away.
    plain = RoundSettings(cell=f"distances:m={math.hypot(50, 10)}/60", seed=0).stages
    assert stages.snr_db == pytest.approx(plain.snr_db)
    gains = [plain.channel.mean_gain(0, client) for client in (0, 1)]
    assert direct == pytest.approx(gains, rel=SIGMAS / math.sqrt(4000))
    losses = 100 * np.array([10, 50]) ** 3 * 50**2.2
    edge = 10 ** (stages.channel.cell.edge_db / 10)
    assert reflected * edge == pytest.approx(1 / losses, rel=SIGMAS * math.sqrt(3 / 4000))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (CELL, "places the clients 0 to 1"),
        ("layout:server=1/2", "x/y/z in metres"),
        ("layout:surface=0..1/0/0", "one position"),
    ],
)
def test_wrong_positions_are_refused(cell, message):
    with pytest.raises(AirCompError, match=message):
        AirComp(cell=cell).aggregate(np.ones((3, 2)))
