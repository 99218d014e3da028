"""The user's files and machine, as Flower, Docker and Numba meet them."""

import shutil
import sys
import zipfile

import numba
import pytest
from flwr.app import DEFAULT_TTL, Message, RecordDict
from flwr.cli.build import build_fab_from_disk
from flwr.server.superlink.linkstate.utils import create_message_error_unavailable_res_message

from flower_aircomp.base.numerics import kernels, streams
from flower_aircomp.runtimes import docker
from flower_aircomp.runtimes.app import App
from tests.federation import plain_model
from tests.runtimes.test_local import edit


@pytest.mark.parametrize("patterns", ["", 'fab-exclude = [".github/**", ".gitignore"]'])
def test_the_bundle_is_that_of_flwr_build(numpy_app, tmp_path, patterns):
    edit(numpy_app / "pyproject.toml", 'fab-include = ["/*.py"]', patterns)
    files = {".gitignore": "private.yaml\ndata/\n", "private.yaml": "a: 1", ".conf/a.yaml": "b: 2"}
    for name, text in (
        files | {"data/train.jsonl": "1\n" * 12_000_000, ".github/ci.yaml": ""}
    ).items():
        (numpy_app / name).parent.mkdir(exist_ok=True)
        (numpy_app / name).write_text(text)
    (numpy_app / "dangling.py").symlink_to(tmp_path / "nowhere")

    def bundled(folder):
        (tmp_path / "app.fab").write_bytes(build_fab_from_disk(folder))
        with zipfile.ZipFile(tmp_path / "app.fab") as bundle:
            return set(bundle.namelist())

    ours = bundled(App(numpy_app).stage(tmp_path / "staged", {"code": "none"}))
    assert ours == bundled(numpy_app)
    assert (".conf/a.yaml" in ours, "private.yaml" in ours) == (True, False)


def test_the_superlinks_own_error_names_its_node_and_messages_outlast_the_timeout(
    federation, caplog
):
    strategy = federation.air(train_timeout=5 * DEFAULT_TTL)
    asked = strategy.configure_train(1, plain_model(), federation.config(), federation)
    assert {message.metadata.ttl for message in asked} == {5 * DEFAULT_TTL}
    assert Message(RecordDict(), 1, "train").metadata.ttl == DEFAULT_TTL
    asked[0].metadata.__dict__["_message_id"] = "as a SuperLink's grid sets it"
    gone = create_message_error_unavailable_res_message(asked[0].metadata, "node_unavail")
    strategy.aggregate_train(1, [gone, *federation.send_and_receive(asked[1:])])
    strategy.close()
    client = federation.partition_id(asked[0].metadata.dst_node_id)
    assert f"client {client} is left out: {gone.error.reason[:30]}" in caplog.text


def test_the_containers_user_and_python(tmp_path, monkeypatch):
    (tmp_path / "docker").write_text("#!/bin/sh\necho '[name=seccomp name=rootless]'\n")
    (tmp_path / "docker").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert docker.container_user() == "0:0"
    monkeypatch.setenv("AIRCOMP_USER", "7:8")
    assert docker.container_user() == "7:8"
    monkeypatch.setattr(sys, "version_info", (3, 14, 1))
    assert "PYTHON=3.14" in docker.build_arguments()


def test_a_shipped_cache_of_another_processor_is_passed_over(tmp_path, monkeypatch):
    streams.normal(streams.stream_key(0, ""), 0, 2)
    file = shutil.copy(streams.__file__, tmp_path)
    shutil.copytree(streams._fill_normal._cache.cache_path, tmp_path / "__pycache__")
    assert kernels._Shipped.from_function(streams._fill_normal.py_func, file)
    monkeypatch.setattr(numba.config, "CPU_NAME", "another-kind")
    assert not kernels._Shipped.from_function(streams._fill_normal.py_func, file)
