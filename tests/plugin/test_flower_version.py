"""The check of a Flower that is newer than those tested."""

import ast
import importlib.metadata

import pytest
from flwr.supercore import task_identity

from flower_aircomp import AirCompError
from flower_aircomp.plugin.server import flower_version
from flower_aircomp.plugin.server.flower_version import PRIVATE_NAMES
from tests.support import ROOT

PUBLIC = {"flwr.app", "flwr.client", "flwr.clientapp", "flwr.common", "flwr.server"}
PUBLIC |= {"flwr.serverapp", "flwr.serverapp.strategy", "flwr.server.strategy"}
PUBLIC |= {"flwr.server.workflow", "flwr.server.client_proxy", "flwr.clientapp.typing"}
PUBLIC |= {"flwr.serverapp.exception", "flwr.server.client_manager"}


def test_every_private_name_that_we_import_is_checked():
    imported = {
        f"{node.module}:{alias.name}"
        for file in (ROOT / "flower_aircomp").rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("flwr.")
        for alias in node.names
        if node.module not in PUBLIC
    }
    assert imported
    modules = {":".join(name.split(":")[0].rsplit(".", 1)) for name in PRIVATE_NAMES}
    assert imported - PRIVATE_NAMES.keys() - modules == set()


def test_a_newer_flower_is_refused_only_if_a_name_has_gone(monkeypatch):
    monkeypatch.setattr(importlib.metadata, "version", lambda _: "1.99.0")
    flower_version.check_flower()
    monkeypatch.delattr(task_identity, "TaskIdentity")
    with pytest.raises(AirCompError, match=r"Flower 1\.99\.0 has removed .*TaskIdentity.*flwr=="):
        flower_version.check_flower()
