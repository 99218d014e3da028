"""`flwr run` on a SuperLink and SuperNodes that have Flower's defaults, and none of our flags."""

import contextlib
import json
import subprocess

import pytest

from flower_aircomp.base.processes.children import Command, free_ports
from flower_aircomp.experiments.scaffold import write_app
from flower_aircomp.runtimes.submit import wait_for_superlink
from flower_aircomp.runtimes.surroundings import environment
from tests.deployment.installing import snapshot
from tests.support import doc_block, doc_blocks, rounds_of

TUTORIAL = "docs/tutorials/your-flower-app.md"


@pytest.fixture(scope="module")
def flwr_run(tmp_path_factory):
    """Runs an app for two rounds on two clients, and gives the rows of its run folder."""
    home = tmp_path_factory.mktemp("stock")
    link, *nodes = free_ports(3)
    address = f"127.0.0.1:{link}"
    (home / "config.toml").write_text(f'[superlink.lab]\naddress="{address}"\ninsecure=true\n')
    # The SuperLink's installer may use its cache, and no network.
    env = environment() | {"FLWR_HOME": str(home), "UV_OFFLINE": "1"}

    def flwr(*arguments):
        command = ["flwr", *map(str, arguments)]
        return subprocess.check_output(command, env=env, text=True, cwd=home, timeout=900)

    def run(app, config=""):
        folder = app.with_name("run")
        config += f" num-server-rounds=2 run-folder='{folder}'"
        output = flwr("run", app, "lab", "--stream", "--run-config", config)
        runs = json.loads(flwr("list", "lab", "--format", "json"))["runs"]
        assert {one["status"] for one in runs} == {"finished:completed"}, output
        return rounds_of(folder)

    with contextlib.ExitStack() as stack:

        def start(*command):
            command = [*command, "--insecure", "--host", "127.0.0.1"]
            stack.enter_context(Command(command, log=home / "flower.log", environment=env))

        start("flower-superlink", "--port", str(link))
        wait_for_superlink(address)
        for partition, port in enumerate(nodes):
            identity = "--node-config", f"partition-id={partition} num-partitions=2"
            start("flower-supernode", "--superlink", address, "--port", str(port), *identity)
        yield run


def assert_it_learned_over_the_air(rows):
    assert [row["aircomp-heard"] for row in rows] == [2, 2]
    assert rows[-1]["aircomp-channel-uses"] > 0
    assert rows[-1]["accuracy"] > 0.7


def added_lines(marker):
    (diff,) = [block for block in doc_blocks("docs/extending.md") if block.startswith(marker)]
    return [line[1:] + "\n" for line in diff.splitlines() if line.startswith("+")]


def write_stock_app_with_the_docs_diff(folder):
    client_import, _ = added_lines(" # client_app.py")
    server_import, *wrapping = added_lines(" # server_app.py")
    stock = "    strategy = FedAvg(fraction_evaluate=0.0)\n"
    source = doc_block(TUTORIAL, "client = ClientApp()\nserver")
    source = source.replace("ClientApp()", "ClientApp(mods=[aircomp_mod])")
    source = source.replace(stock, "".join([stock, *wrapping]))
    project = doc_block(TUTORIAL, 'name = "digits-app"') + 'run-folder = ""\n'
    folder.mkdir()
    (folder / "app.py").write_text(client_import + server_import + source)
    (folder / "pyproject.toml").write_text("".join([project, *added_lines(" # pyproject.toml")]))


@pytest.mark.slow
def test_the_template_and_the_docs_diff(flwr_run, tmp_path):
    write_app(template := tmp_path / "first/my-app")
    assert_it_learned_over_the_air(plain := flwr_run(template, "num-clients=2"))
    write_app(named := tmp_path / "second/my-app")
    rows = flwr_run(named, "num-clients=2 aircomp-scheme='reed'")
    assert_it_learned_over_the_air(rows)
    assert rows[-1]["aircomp-channel-uses"] == 2 * plain[-1]["aircomp-channel-uses"]
    write_stock_app_with_the_docs_diff(own := tmp_path / "digits-app")
    assert_it_learned_over_the_air(flwr_run(own))


@pytest.mark.versions
def test_the_reference_app(flwr_run, tmp_path):
    """The SuperLink installs its dependencies, which `.ci/environments` has put in the cache."""
    assert_it_learned_over_the_air(flwr_run(snapshot(tmp_path / "flower-aircomp"), "num-clients=2"))
