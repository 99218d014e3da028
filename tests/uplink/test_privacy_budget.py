"""`privacy=gaussian:epsilon=`, which chooses the multiplier."""

import numpy as np
import pytest

from flower_aircomp import AirComp, AirCompError, run
from tests.support import SIGMAS, aircomp, rounds_of

ANALOG = {"code": "analog:power=average", "snr_db": 40}


def test_the_noise_is_that_of_the_budget_and_a_further_round_is_refused():
    settings = ANALOG | {"privacy": "gaussian:epsilon=1,rounds=20", "seed": 0}
    air = AirComp(**settings)
    results = [air.aggregate(np.zeros((4, 2000))) for _ in range(20)]
    assert 0.999 < results[-1].metrics["aircomp-epsilon"] <= 1
    noise = 4 * np.array([result.mean for result in results])
    assert noise.std() == pytest.approx(16.684, rel=SIGMAS / np.sqrt(2 * noise.size))
    restored = AirComp(**settings)
    restored.load_state_dict(air.state_dict())
    for spent in (air, restored):
        with pytest.raises(AirCompError, match="round 21 is refused"):
            spent.aggregate(np.zeros((4, 2000)))


def test_a_loop_must_give_its_rounds():
    with pytest.raises(AirCompError, match="needs the number of rounds"):
        AirComp(privacy="gaussian:epsilon=1", **ANALOG).aggregate(np.zeros((2, 2)))


@pytest.mark.usefixtures("without_report")
def test_a_run_knows_its_rounds_and_cannot_be_made_longer(numpy_app, tmp_path):
    settings = ANALOG | {"privacy": "gaussian:epsilon=2", "num_server_rounds": 3}
    folder = run(numpy_app, runtime="inline", out=tmp_path / "run", **settings).path
    assert 1.999 < rounds_of(folder)[-1]["aircomp-epsilon"] <= 2
    done = aircomp("run", "--resume", folder, "--rounds", 4, status=2)
    assert "round 4 is refused" in done.stderr
    assert len(rounds_of(folder)) == 3
