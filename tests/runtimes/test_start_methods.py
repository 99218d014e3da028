"""A comparison whose processes are forked, spawned, or kept from run to run."""

import pytest

from flower_aircomp import run
from tests.support import aircomp, model_of, process_ids, sets, untimed

SETTINGS = {"num_clients": 2, "num_server_rounds": 2, "compression": "topk", "channel": "rayleigh"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_runs_that_share_processes_equal_runs_of_their_own(method, tmp_path):
    arguments = "--vary", "seed=0,1,2,3", *sets(**SETTINGS), "--out", tmp_path / "grid"
    aircomp("compare", *arguments, env={"AIRCOMP_START_METHOD": method})
    folders = sorted((tmp_path / "grid").glob("*seed*"))
    servers = {process_ids(folder)["server"] for folder in folders}
    assert len(servers) < len(folders) == 4
    for seed, folder in enumerate(folders):
        alone = run(out=tmp_path / str(seed), seed=seed, **SETTINGS).path
        assert (model_of(folder), untimed(folder)) == (model_of(alone), untimed(alone))


@pytest.mark.slow
def test_a_users_modules_are_loaded_anew_for_each_run(numpy_app, tmp_path):
    with (numpy_app / "task.py").open("a") as file:
        file.write("\nimport sys\nassert not hasattr(sys, 'was_here')\nsys.was_here = True\n")
    settings = sets(num_clients=2, num_server_rounds=1)
    aircomp("compare", numpy_app, "--vary", "seed=0,1", *settings, "--out", tmp_path / "grid")
    first, second = map(process_ids, (tmp_path / "grid").glob("*seed*"))
    assert not set(first.values()) & set(second.values())
