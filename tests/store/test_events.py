import dataclasses
import json
import math
import re

import numpy as np
import pytest

from flower_aircomp import AirCompError, load, run
from flower_aircomp.base.events import loop  # noqa: F401  (no run stores its kinds)
from flower_aircomp.base.events.event import KINDS, StoredWarning
from flower_aircomp.base.events.failures import Raised
from flower_aircomp.base.events.flower import AbsentClients
from flower_aircomp.base.events.results import LossNotFinite
from flower_aircomp.base.events.rounds import UnusedBypass
from flower_aircomp.store.events import EventFile
from flower_aircomp.store.folder import RunFolder

EXAMPLES = {str: 'a {b}\u2028"\u00e9', int: np.int64(3), float: np.float32(0.5)}


def test_every_kind_is_worded_and_read_back(tmp_path):
    events = [
        kind(*(EXAMPLES[field.type] for field in dataclasses.fields(kind)))
        for kind in KINDS.values()
        if hasattr(kind, "sentence")
    ]
    file = EventFile(tmp_path / "events.jsonl")
    for event in events:
        file.add(event)
    assert len(events) > 80
    assert file.read() == events
    assert all(len(str(event).splitlines()) == 1 for event in events)


def test_a_kind_of_another_release_keeps_its_text_and_a_cut_line_is_passed_over(tmp_path):
    record = json.dumps({"kind": "Gone", "fields": {}, "text": "It was so."})
    (tmp_path / "events.jsonl").write_text(f"{record}\n{record[:20]}")
    assert EventFile(tmp_path / "events.jsonl").read() == [StoredWarning("It was so.")]


def test_a_folder_of_format_3_keeps_its_warnings_as_it_goes_on(tmp_path):
    folder = RunFolder(tmp_path)
    absent = AbsentClients(1, 3, "2", "it has no data")
    folder.warnings_file.write_text(f"An old one.\n{absent}\n")
    assert folder.warnings() == [StoredWarning("An old one."), absent]
    folder.reopen({}, {})
    for _ in range(2):
        folder.add_warning(UnusedBypass("x", "y"))
    assert folder.warnings() == [StoredWarning("An old one."), UnusedBypass("x", "y")]


@pytest.mark.usefixtures("without_report")
def test_what_an_app_prints_is_taken_for_no_event(numpy_app, tmp_path):
    server = numpy_app / "server.py"
    printing = 'print("flower-aircomp warns: Not so.\\nThe run failed: Not so.")\n'
    server.write_text(server.read_text() + printing)
    finished = run(numpy_app, runtime="inline", num_server_rounds=1, bypass="x", out=tmp_path / "a")
    assert [type(event) for event in finished.folder.events.read()] == [UnusedBypass]
    server.write_text(server.read_text() + "1 / 0")
    with pytest.raises(AirCompError, match=r"^The ServerApp raised ZeroDivisionError"):
        run(numpy_app, runtime="inline", out=tmp_path / "b")
    cause = Raised("The ServerApp", "ZeroDivisionError: division by zero")
    assert RunFolder(tmp_path / "b").events.read() == [cause]


def test_a_figure_that_is_not_finite_leaves_valid_json(tmp_path):
    file = EventFile(tmp_path / "events.jsonl")
    file.add(LossNotFinite(1, math.nan))
    assert json.loads(file.path.read_text(), parse_constant=pytest.fail)["fields"]["loss"] is None
    assert list(map(str, file.read())) == [str(LossNotFinite(1, math.nan))]


@pytest.mark.usefixtures("without_report")
@pytest.mark.parametrize("code", ["none", "analog"])
def test_crashes_of_clients_and_of_the_server_are_among_a_runs_warnings(numpy_app, tmp_path, code):
    client, server = numpy_app / "client.py", numpy_app / "server.py"
    crash = '    assert message.content["config"]["server-round"] != 2, "offline"\n'
    client.write_text(client.read_text().replace("    model = step(", crash + "    model = step("))
    server.write_text(
        re.sub(
            r"    strategy.start.*\n",
            r'\g<0>    raise ValueError("not saved")\n',
            server.read_text(),
        )
    )
    with pytest.raises(AirCompError, match="not saved"):
        run(numpy_app, code=code, runtime="inline", num_server_rounds=3, out=tmp_path / "run")
    (stored,) = load(tmp_path / "run").members
    failed, crashed = stored.warnings
    assert not stored.finished
    assert failed.endswith("ValueError: not saved")
    assert crashed.startswith("Clients failed in 1 of the rounds")
    assert "offline" in crashed
