"""On Flower's own deployment runtime."""

import contextlib
import gzip
import os
import re
import signal
import subprocess

import psutil
import pytest

from flower_aircomp.base.processes.children import Command, free_ports
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.job import Job
from flower_aircomp.runtimes.superlink import _federation
from flower_aircomp.runtimes.surroundings import environment
from flower_aircomp.runtimes.warm import warmed
from tests.runtimes.test_local import edit, leave_a_file_open
from tests.support import (
    BIN,
    ROOT,
    aircomp,
    assert_all_end,
    doc_block,
    model_of,
    program,
    rounds_of,
    running,
    sets,
    untimed,
    wait_until,
)

pytestmark = pytest.mark.slow

PLUGIN_WITH_DATA = """
from pathlib import Path

from flower_aircomp.impairments import Impairment


class Measured(Impairment):
    name = "measured"

    def transmit(self, signal, info):
        return signal * float(Path(__file__).with_name("level.dat").read_text())
"""


def test_one_seed_gives_the_local_model_and_nothing_is_left(tmp_path):
    settings = sets(num_clients=2, num_server_rounds=2, code="trellis", snr_db=20, bound="previous")
    settings += sets(channel="rician:csi-error=0.001", model="resnet", error_feedback=True)
    settings += sets(scheme="cotaf")
    (home := tmp_path / "home").mkdir()
    command = (
        BIN / "aircomp",
        "run",
        *settings,
        "--runtime",
        "superlink",
        "--out",
        tmp_path / "link",
    )
    (old := tmp_path / "aircomp/pyproject.toml").parent.mkdir()
    old.write_text(
        text
        := '[tool.flwr.federations]\ndefault = "a"\n[tool.flwr.federations.a]\naddress = "b:1"\n'
    )
    (scratch := tmp_path / "t").mkdir()
    env = {
        "HOME": str(home),
        "FORCE_COLOR": "1",
        "ALL_PROXY": "socks5://127.0.0.1:1",
        "TMPDIR": str(scratch),
    }
    with running(*command, env=env, cwd=tmp_path) as launcher:
        wait_until(lambda: rounds_of(tmp_path / "link") or launcher.poll() is not None, 600)
        family = psutil.Process(launcher.pid).children(recursive=True)
        shelves = [folder.stat().st_mode & 0o777 for folder in scratch.glob("aircomp-held-*")]
        hosts = set()
        for process in family:
            with contextlib.suppress(psutil.Error):
                hosts |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
        output, _ = launcher.communicate(timeout=600)
    assert launcher.returncode == 0, output
    assert_all_end(family)
    assert {host.removeprefix("::ffff:") for host in hosts} == {"127.0.0.1"}
    assert not (home / ".flwr").exists()
    assert (old.read_text(), shelves) == (text, [0o700, 0o700])
    wait_until(lambda: not list(scratch.glob("aircomp-*")))
    aircomp("run", *settings, "--out", tmp_path / "local")
    assert model_of(tmp_path / "link") == model_of(tmp_path / "local")
    assert untimed(tmp_path / "link") == untimed(tmp_path / "local")


def test_a_serverapp_that_raises_gives_a_failure(numpy_app, tmp_path):
    edit(numpy_app / "server.py", "    rounds = ", "    rounds = 1 / 0 + ")
    arguments = ("--runtime", "superlink", *sets(num_clients=1), "--out", tmp_path / "run")
    assert "division by zero" in aircomp("run", numpy_app, *arguments, status=1).stderr


def test_stock_flower_whose_clients_all_raise_gives_a_failure(numpy_app, tmp_path):
    edit(numpy_app / "server.py", "recorded(strategy, context)", "strategy")
    edit(numpy_app / "client.py", "from task import", "from tusk import")
    arguments = ("--runtime", "superlink", *sets(num_clients=1, num_server_rounds=1, code="none"))
    quiet = {"FLWR_LOG_LEVEL": "ERROR"}
    done = aircomp("run", numpy_app, *arguments, "--out", tmp_path / "run", status=1, env=quiet)
    assert "No client ever trained" in done.stderr
    assert not (tmp_path / "run/.finished").exists()


def test_a_warm_node_keeps_an_apps_output_and_works_on_a_shared_disk(numpy_app, tmp_path):
    (scratch := tmp_path / "t").mkdir()
    scratch.chmod(0o2775)
    (foreign := scratch / f"aircomp-held-{os.getuid()}-elsewhere-4194000").mkdir()
    leave_a_file_open(numpy_app, tmp_path / "notes.gz")
    arguments = "--runtime", "superlink", *sets(num_clients=1, num_server_rounds=1)
    aircomp("run", numpy_app, *arguments, "--out", tmp_path / "run", env={"TMPDIR": str(scratch)})
    assert rounds_of(tmp_path / "run")[0]["aircomp-heard"] == 1
    assert gzip.decompress((tmp_path / "notes.gz").read_bytes()) == b"trained\n"
    assert foreign.exists()


def test_a_warm_process_has_the_threads_of_a_stock_one():
    stock = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    before = set(psutil.Process().children(recursive=True))
    with warmed(stock):
        started = set(psutil.Process().children(recursive=True)) - before
        assert {"OMP_NUM_THREADS" in process.environ() for process in started} == {False}


def test_ctrl_c_stops_a_run_on_a_standing_superlink(numpy_app, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    (scratch / "logs").mkdir()
    with _federation(
        Job(App(numpy_app), {"num-clients": 1}, AirSettings(), scratch), scratch
    ) as address:
        settings = sets(num_clients=1, num_server_rounds=999)
        command = BIN / "aircomp", "run", numpy_app, *settings, "--runtime", "superlink"
        with running(
            *command, "--out", tmp_path / "run", env={"AIRCOMP_SUPERLINK": address}
        ) as launcher:
            wait_until(lambda: rounds_of(tmp_path / "run") or launcher.poll() is not None, 600)
            launcher.send_signal(signal.SIGINT)
            assert launcher.wait(120) == 130
        more = len(rounds_of(tmp_path / "run")) + 3
        aircomp("run", "--resume", tmp_path / "run", "--rounds", more, "--runtime", "local")


def test_sigkill_leaves_none_of_flowers_processes(numpy_app, tmp_path):
    arguments = ("--runtime", "superlink", *sets(num_clients=1), "--out", tmp_path / "run")
    log = tmp_path / "run/logs/server.log"
    with running(BIN / "aircomp", "run", numpy_app, *arguments) as launcher:
        wait_until(lambda: log.exists() and "ROUND 1" in log.read_text(), 600)
        family = psutil.Process(launcher.pid).children(recursive=True)
        launcher.send_signal(signal.SIGKILL)
        assert_all_end(family)


def test_the_documented_steps_for_several_hosts(tmp_path):
    """The docs' own commands, with loopback for every host free ports, and one stock SuperNode."""
    ports = dict(zip(("7070", "9093", "9094", "9095"), free_ports(4), strict=True))

    def step(marker, **variables):
        text = doc_block("docs/deployment.md", marker).replace("0.0.0.0", "127.0.0.1")
        text = text.replace("aircomp supernode", variables.pop("program", "aircomp supernode"))
        text = text.replace("9094", variables.pop("port", "9094"))
        text = re.sub("|".join(ports), lambda found: str(ports[found[0]]), text)
        text = text.replace("DNS:$SERVER", "IP:$SERVER").replace("flwr run . ", f"flwr run {app} ")
        home = tmp_path / f"home{variables.pop('host', '')}"
        env = environment() | {"SERVER": "127.0.0.1", "HOME": str(home), **variables}
        return ["bash", "-ec", f"cd {tmp_path}\n{text}"], env

    def run(marker, **variables):
        command, env = step(marker, **variables)
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def start(marker, **variables):
        command, env = step(marker, **variables)
        return stack.enter_context(Command(command, log=tmp_path / "hosts.log", environment=env))

    program("ssh-keygen")
    (app := tmp_path / "flower-aircomp").symlink_to(ROOT)
    run("openssl req")
    with contextlib.ExitStack() as stack:
        start("flower-superlink --host")
        wait_until(lambda: "Application startup complete" in (tmp_path / "hosts.log").read_text())
        run("[superlink.lab]")
        for number in "012":
            run("ssh-keygen", ID=number)
        for number in "01":
            run("flwr supernode register", ID=number)
        node = "aircomp supernode --superlink"
        unregistered = start(node, ID="2", host="2", program="flower-supernode")
        assert unregistered.wait(120) not in (None, 0)
        start(node, ID="0", host="0")
        start(node, ID="1", host="1", port="9095", program="flower-supernode")
        output = run("flwr run . lab")
    rows = rounds_of(tmp_path / "first-run")
    assert [row["aircomp-heard"] for row in rows] == [2, 2], output
    assert 0.005 < rows[0]["aircomp-error-rate"] < 0.06  # nested, at 20 dB
    assert (tmp_path / "first-run/report.html").exists()
    token = (tmp_path / "token").read_text().strip()
    assert token not in output + (tmp_path / "hosts.log").read_text()


def assert_a_plugin_finds_its_data_file(runtime, tmp_path):
    (plugin := tmp_path / "study/measured.py").parent.mkdir()
    plugin.write_text(PLUGIN_WITH_DATA)
    plugin.with_name("level.dat").write_text("0.25")
    settings = sets(plugins=plugin, impairments="measured", code="analog", num_clients=2)
    settings += sets(num_server_rounds=1)
    for name in (runtime, "local"):
        aircomp("run", *settings, "--runtime", name, "--out", tmp_path / name)
    assert model_of(tmp_path / runtime) == model_of(tmp_path / "local")


def test_a_plugin_finds_the_data_file_beside_it(tmp_path):
    assert_a_plugin_finds_its_data_file("superlink", tmp_path)
