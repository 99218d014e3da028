"""In containers. These tests may not skip in CI."""

import json
import os
import secrets
import subprocess

import numpy as np
import pytest

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.runtimes.docker import compose_command, ensure_image
from tests import tutorials
from tests.deployment.installing import build_wheel, install, snapshot
from tests.deployment.test_superlink import assert_a_plugin_finds_its_data_file
from tests.support import (
    BIN,
    aircomp,
    doc_block,
    model_of,
    rounds_of,
    running,
    sets,
    untimed,
    wait_until,
)
from tests.tasks.files import pictures

pytestmark = pytest.mark.docker


def docker(*arguments):
    return subprocess.check_output(["docker", *arguments], text=True)


def containers_of(folder):
    """By service, the containers that were started for a run folder."""
    label = f"label=com.docker.compose.project.config_files={folder}/logs/compose.yaml"
    lines = docker(
        "ps", "-a", "--filter", label, "--format", '{{.Label "com.docker.compose.service"}} {{.ID}}'
    )
    return dict(line.split() for line in lines.splitlines())


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    try:
        compose_command()
    except AirCompError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
    return ensure_image(tmp_path_factory.mktemp("image") / "build.log")


def test_an_installed_package_gives_the_local_model_in_containers(image, tmp_path):
    program, _ = install(build_wheel(tmp_path), tmp_path / "env")
    np.savez(data := tmp_path / "my $HOME: données.npz", **pictures())
    settings = sets(
        num_clients=3, num_server_rounds=2, dataset=data, code="nested", bound="previous"
    )
    settings += sets(channel="rician", snr_db=30, scheme="cotaf")
    folder = tmp_path / "a $run"
    with running(
        program, "run", *settings, "--runtime", "docker", "--out", folder, cwd=tmp_path
    ) as launcher:
        wait_until(lambda: rounds_of(folder) or launcher.poll() is not None, 900)
        details = {
            name: json.loads(docker("inspect", one))[0]
            for name, one in containers_of(folder).items()
        }
        output, _ = launcher.communicate(timeout=900)
    assert launcher.returncode == 0, output
    assert not containers_of(folder)
    assert {one["Config"]["Image"] for one in details.values()} == {image}
    assert not any(one["HostConfig"]["PortBindings"] for one in details.values())
    client = details["client-2"]
    assert [mount["RW"] for mount in client["Mounts"] if mount["Source"] == str(data)] == [False]
    assert client["State"]["Health"]["Status"] == "healthy"
    (token,) = [v for v in details["emulator"]["Config"]["Env"] if v.startswith("AIRCOMP_TOKEN=")]
    written = b"".join(file.read_bytes() for file in folder.rglob("*") if file.is_file())
    assert token.partition("=")[2].encode() not in written + json.dumps(client).encode()

    aircomp("run", *settings, "--out", tmp_path / "local")
    assert model_of(folder) == model_of(tmp_path / "local")
    assert untimed(folder) == untimed(tmp_path / "local")


def test_a_run_goes_on_when_a_client_container_is_killed(image, numpy_app, tmp_path):
    with (numpy_app / "pyproject.toml").open("a") as file:
        file.write("train-timeout = 20.0\ntransmit-timeout = 20.0\n")
    folder, settings = tmp_path / "run", sets(num_clients=2, num_server_rounds=99, bound="previous")
    with running(
        BIN / "aircomp", "run", numpy_app, *settings, "--runtime", "docker", "--out", folder
    ) as launcher:
        wait_until(lambda: rounds_of(folder) or launcher.poll() is not None, 900)
        docker("kill", containers_of(folder)["client-1"])
        wait_until(lambda: rounds_of(folder)[-1]["aircomp-heard"] < 2, 300)
        first, *_, last = rounds_of(folder)
        assert (first["aircomp-heard"], last["aircomp-heard"]) == (2, 1)
        assert last["loss"] < first["loss"]
        launcher.kill()
        wait_until(lambda: not containers_of(folder))


def test_the_last_step_of_the_tutorial(image, tmp_path):
    tutorials.write_the_app(tmp_path)
    command = tutorials.blocks(tutorials.APP, "sh")[-1].strip()
    tutorials.shell(f"{command} --out there\n{command} --out here --runtime local", tmp_path)
    assert model_of(tmp_path / "there") == model_of(tmp_path / "here")


def test_the_documented_compose_command(image, tmp_path):
    """As a user other than root, where we can be one."""
    checkout, user = snapshot(tmp_path / "checkout"), os.getuid() or 4321
    os.chown(checkout / "runs", user, -1)
    compose = " ".join(compose_command())
    env = {
        **os.environ,
        "AIRCOMP_IMAGE": image,
        "COMPOSE_PROJECT_NAME": f"docs{secrets.token_hex(4)}",
    }

    def shell(text):
        text = text.replace("docker compose", compose).replace("$(id -u)", str(user))
        done = subprocess.run(
            ["bash", "-ec", text],
            cwd=checkout,
            env=env,
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    try:
        shell(
            doc_block("docs/deployment.md", "run --rm job --set code=nested").replace(
                "rounds=3", "rounds=1"
            )
        )
        services = shell("docker compose -f docker/compose.yaml ps -q").split()
        shell("docker compose -f docker/compose.yaml stop --timeout 30")
        # 137 would mean that one had to be killed.
        assert set(docker("inspect", "--format", "{{.State.ExitCode}}", *services).split()) <= {
            "0",
            "143",
        }
    finally:
        shell(doc_block("docs/deployment.md", "compose.yaml down"))
    (folder,) = (checkout / "runs").glob("2*")
    assert rounds_of(folder)[0]["aircomp-effective-snr-db"] == 20
    assert {path.stat().st_uid for path in [folder, *folder.rglob("*")]} == {user}
    assert (folder / "report.html").exists()


def test_a_read_only_container_compiles_no_kernel(image):
    options = (
        "run",
        "--rm",
        "--read-only",
        "--network",
        "none",
        "--env",
        "NUMBA_DEBUG_CACHE=1",
        image,
    )
    script = """
import os
from numba.core import event
from flower_aircomp.uplink.warmup import warm_everything
with event.install_recorder("numba:compile") as compiles:
    warm_everything()
print(os.getuid(), len(compiles.buffer))
"""
    output = docker(*options, "python", "-c", script)
    assert "data loaded" in output
    assert output.split()[-2:] == ["1000", "0"]


def test_a_plugin_finds_the_data_file_beside_it(image, tmp_path):
    assert_a_plugin_finds_its_data_file("docker", tmp_path)
