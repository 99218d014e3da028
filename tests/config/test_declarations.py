"""Each setting and metric is declared once, and all else follows from that."""

import inspect
import re

import numpy as np
import pytest
from flwr.app import Context, RecordDict
from flwr.serverapp.strategy import FedAvg

from flower_aircomp import AirComp, AirCompError, AirCompStrategy, over_the_air, recorded
from flower_aircomp.codes.builtin.analog import Analog
from flower_aircomp.config import run_config
from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.config.metrics import METRICS
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.plugin.messages import TransmitterSpec
from flower_aircomp.runtimes.app import App
from flower_aircomp.uplink.parts import Uplink
from tests.support import ROOT
from tools.generate import generated
from tools.import_circles import find_circle

UPDATES = np.random.default_rng(0).normal(size=(6, 40))


def test_the_docs_tables_and_the_reference_apps_defaults_are_up_to_date():
    stale = [path.name for path, text in generated().items() if text != path.read_text("utf-8")]
    assert stale == [], "run make generate"


def test_both_apps_have_the_declared_defaults(numpy_app):
    for app in (App(), App(numpy_app)):
        config = run_config.settings_in(app.defaults).to_config()
        assert config == AirSettings(diagnostics=True).to_config()
        run_config.check_plain_keys(app.defaults)
    assert "reply" not in App(numpy_app).defaults


@pytest.mark.parametrize("entry", [AirCompStrategy, over_the_air])
def test_an_entry_that_spells_out_a_keyword_has_its_declared_default(entry):
    for name, parameter in inspect.signature(entry).parameters.items():
        if name in AirSettings.model_fields and parameter.default is not None:
            assert parameter.default == AirSettings.model_fields[name].default


def test_a_client_gets_all_its_settings_and_no_other():
    settings = RoundSettings(
        code="analog", bound=0.5, error_feedback=True, seed=7, impairments="amplifier+adc"
    )
    sent = TransmitterSpec.of(Uplink(settings).transmitter).model_dump_json()
    got = TransmitterSpec.model_validate_json(sent).build().settings.to_config()
    wanted = {key: settings.to_config()[key] for key in ClientSettings.option_keys()}
    assert got == wanted | {"impairments": "amplifier"}


@pytest.mark.parametrize("declared", [{"error-feedback": True}, {"bypass": "head"}])
def test_recorded_refuses_a_strategy_that_lacks_a_setting_of_the_config(declared):
    context = Context(1, 1, {}, RecordDict(), {"code": "balanced", **declared})
    with pytest.raises(AirCompError, match=f"run config has {next(iter(declared))}="):
        recorded(AirCompStrategy(FedAvg()), context)


@pytest.mark.parametrize("groups", [1, 2])
def test_a_metric_that_is_not_declared_is_never_reported(monkeypatch, groups):
    monkeypatch.delitem(METRICS, "aircomp-peak-power")
    with pytest.raises(KeyError, match="aircomp-peak-power"):
        AirComp(groups=groups).aggregate(UPDATES)


def test_every_metric_that_the_source_names_is_declared():
    packages = ROOT / "flower_aircomp/uplink", ROOT / "flower_aircomp/results"
    files = [file for package in packages for file in package.rglob("*.py")]
    named = {key for file in files for key in re.findall(r'"(aircomp-[a-z-]+)"', file.read_text())}
    assert len(named) > 20
    assert named <= METRICS.keys()


class Counting(Analog):
    def decode(self, received, frame):
        frame.tell("frames", 1)
        return super().decode(received, frame)


def test_what_a_users_code_counts_is_added_over_the_groups():
    metrics = AirComp(code=Counting(), groups=3).aggregate(UPDATES).metrics
    assert metrics["aircomp-frames"] == 3


def test_a_circle_that_only_a_type_checker_follows_is_found(tmp_path, monkeypatch):
    (tmp_path / "ring").mkdir()
    (tmp_path / "ring/__init__.py").touch()
    (tmp_path / "ring/first.py").write_text("import ring.second")
    (tmp_path / "ring/second.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    assert find_circle("ring") == []
    hidden = "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    import ring.first"
    (tmp_path / "ring/second.py").write_text(hidden)
    assert set(find_circle("ring")) == {"ring.first", "ring.second"}
