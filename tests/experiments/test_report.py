import csv
import html
import re
import shlex

import pytest

from flower_aircomp import AirCompError
from flower_aircomp.experiments.folder import RunFolder
from flower_aircomp.experiments.report import find_runs, write_report
from flower_aircomp.experiments.report.study import Run, Study
from flower_aircomp.experiments.settings import Wishes
from flower_aircomp.formulas import balanced_error_rate

HOSTILE = "=1+1 <script>alert('$x^$ $(id)')</script>"


def write_run(path, config, accuracies, finished=True, app="", **more):
    folder = RunFolder(path)
    with folder.created(config, {"runtime": "local"} | ({"app": app} if app else {})):
        for number, accuracy in enumerate(accuracies, 1):
            folder.add_round(
                {"round": number, "accuracy": accuracy, "loss": None, "seconds": 1, **more}
            )
    if finished:
        folder.finished_mark.touch()
    return folder


def summary_of(path):
    with (path / "summary.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_seeds_are_pooled_and_set_beside_theory(tmp_path):
    air = {
        "aircomp-heard": 3,
        "aircomp-invited": 3,
        "aircomp-effective-snr-db": 20,
        "aircomp-error-rate": 0.02,
        "aircomp-channel-uses": 50,
    }
    for seed, last in enumerate((0.7, 0.9, 0.1)):
        config = {"code": "balanced", "snr-db": 20.0, "seed": seed}
        write_run(tmp_path / f"air{seed}", config, [0.5, last], finished=seed < 2, **air)
    for snr_db in (10.0, 20.0):
        write_run(
            tmp_path / f"none{snr_db}", {"code": "none", "snr-db": snr_db, "seed": 0}, [0.5, 0.95]
        )
    page = write_report(find_runs([tmp_path]), tmp_path).read_text()
    balanced, none = summary_of(tmp_path)
    assert (balanced["seeds"], balanced["unfinished"], none["setting"], none["seeds"]) == (
        "2",
        "1",
        "none",
        "1",
    )
    wanted = {
        "accuracy": 0.8,
        "accuracy_min": 0.7,
        "channel_uses": 100,
        "theory": balanced_error_rate(5, 2, 20),
    }
    assert {key: float(balanced[key]) for key in wanted} == pytest.approx(wanted)
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    for name in ("accuracy", "accuracy-by-uses", "error-rate", "heard"):
        assert (tmp_path / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_only_a_true_repeat_is_left_out(tmp_path):
    runs = {"old": ("a", 0.9), "repeat": ("a", 0.9), "edited": ("a", 0.2), "other": ("b", 0.9)}
    folders = [
        write_run(tmp_path / name, {"seed": 0}, [accuracy], app=app)
        for name, (app, accuracy) in runs.items()
    ]
    assert [(row["setting"], row["accuracy"]) for row in Study(folders).table()] == [
        ("app=a", 0.9),
        ("app=a, folder=edited", 0.2),
        ("app=b", 0.9),
    ]


def test_a_log_that_an_editor_saved_reads_alike_and_a_damaged_one_is_named(tmp_path):
    folder = write_run(tmp_path, {}, [0.5, 0.6])
    rows, text = folder.rounds(), folder.rounds_file.read_text()
    folder.rounds_file.write_text(text, "utf-16", newline="\r\n")
    assert folder.rounds() == rows
    folder.rounds_file.write_text(text[:-2] + "\n")
    with pytest.raises(AirCompError, match="line 2, is not JSON"):
        folder.rounds()


def test_a_users_text_stays_text(tmp_path):
    folders = [
        write_run(tmp_path / str(i), {"note": text}, [0.5]) for i, text in enumerate([HOSTILE, "b"])
    ]
    page = write_report(folders, tmp_path).read_text()
    assert "<script" not in page
    assert summary_of(tmp_path)[0]["note"] == "'" + HOSTILE
    command = html.unescape(re.search("<pre>(.*)", page)[1])
    assert shlex.split(command) == ["aircomp", "run", "--set", f"note={HOSTILE}"]


def test_the_command_and_the_config_file_both_repeat_the_run(tmp_path):
    typed = [
        "code=nested:levels=9,shaping=d4",
        "snr-db=inf",
        "bound=1e-7",
        "bypass=",
        "diagnostics=no",
    ]
    config = Wishes.gather(assignments=typed).resolve().config
    folder = write_run(tmp_path, config, [])
    assert (
        Wishes.gather(assignments=shlex.split(Run(folder).command)[3::2]).resolve().config == config
    )
    assert Wishes.gather(config_file=folder.config_file).resolve().config == config
