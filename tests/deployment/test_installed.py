import subprocess
import zipfile

import pytest

from tests.deployment.installing import build_wheel, install, snapshot
from tests.support import BIN, aircomp, rounds_of, sets

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_outside_the_checkout(tmp_path, source):
    wanted = (
        build_wheel(tmp_path) if source == "wheel" else f"git+file://{snapshot(tmp_path / 'git')}"
    )
    program, site = install(wanted, tmp_path / "env")
    assert {path.name for path in site.iterdir() if "." not in path.name} == {"flower_aircomp"}
    where = [program.with_name("python"), "-c", "import flower_aircomp as f; print(f.__file__)"]
    assert subprocess.check_output(where, cwd=tmp_path, text=True).startswith(str(site))
    aircomp("run", *sets(num_server_rounds=3), "--out", "run", program=program, cwd=tmp_path)
    assert rounds_of(tmp_path / "run")[-1]["accuracy"] > 0.8
    aircomp("new", "mine", program=program, cwd=tmp_path)
    assert (tmp_path / "mine/server.py").exists()


def test_the_bundle_holds_only_the_two_app_folders(tmp_path):
    source = snapshot(tmp_path / "flower-aircomp")
    aircomp(
        "build",
        "--app",
        source,
        program=BIN / "flwr",
        cwd=tmp_path,
        env={"FLWR_HOME": str(tmp_path)},
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.fab"))) as bundle:
        tops = {name.split("/")[0] for name in bundle.namelist()}
    assert tops - {".info", "pyproject.toml", "LICENSE"} == {"client_app", "server_app"}
