import subprocess
import tomllib
import zipfile

import pytest

from flower_aircomp.runtimes.inline.choice import NEEDS_NO_MESSAGES
from tests.deployment.installing import build_wheel, install, snapshot
from tests.support import BIN, aircomp, model_of, rounds_of, sets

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


def test_the_wheel_runs_as_the_checkout_does_and_notices_an_edit(tmp_path):
    program, site = install(build_wheel(tmp_path), tmp_path / "env")
    words = ["run", "--runtime", "inline", *sets(num_server_rounds=2, fraction_train=0.29)]
    words += sets(num_clients=100)

    def outcome(name, **options):
        done = aircomp(*words, "--out", name, cwd=tmp_path, **options)
        assert "29 of the 100 clients train" in done.stderr
        folder = tmp_path / name
        about = tomllib.loads((folder / "config.toml").read_text())["aircomp"]
        together = NEEDS_NO_MESSAGES in (folder / "logs/server.log").read_text()
        return (about["fingerprints"], about.get("files")), together, model_of(folder)

    checkout = outcome("checkout")
    assert checkout[1]
    assert outcome("wheel", program=program) == checkout
    with (site / "flower_aircomp/tasks/training.py").open("a") as file:
        file.write("EDITED = True\n")
    (_, files), together, _ = outcome("edited", program=program)
    assert "the app's file flower_aircomp/tasks/training.py" in files
    assert not together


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
