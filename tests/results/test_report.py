import csv
import html
import io
import itertools
import re
import shlex

import matplotlib
import pytest

from flower_aircomp import AirCompError, load
from flower_aircomp.base.events.event import StoredWarning
from flower_aircomp.base.events.results import LossRose
from flower_aircomp.base.text import plotting
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.formulas import balanced_error_rate
from flower_aircomp.results.report import write_report
from flower_aircomp.results.report.font import latin_font_first
from flower_aircomp.results.run import Run
from flower_aircomp.results.study import Study
from flower_aircomp.store.folder import RunFolder

HOSTILE = "=1+1 <script>alert('$x^$ $(id)')</script>"


def write_run(path, config, accuracies, finished=True, app="", notes=(), **more):
    folder = RunFolder(path)
    about = {"runtime": "local"} | ({"app": app} if app else {})
    if notes:
        about["notes"] = notes
    with folder.created(config, about):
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
    page = write_report(load(tmp_path), tmp_path).read_text()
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
        assert b"Type3" not in (tmp_path / f"figures/{name}.pdf").read_bytes()
        assert (tmp_path / f"figures/{name}.csv").read_text().startswith("line,x,y,low,high")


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
    page = write_report(Study(folders), tmp_path).read_text()
    assert "<script" not in page
    assert summary_of(tmp_path)[0]["note"] == "'" + HOSTILE
    assert (
        r"note==1+1 \textless{}script\textgreater{}alert('\$x\textasciicircum{}\$"
        in (tmp_path / "summary.tex").read_text()
    )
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
    config = RequestedSettings.gather(assignments=typed).resolve().config
    folder = write_run(tmp_path, config, [])
    assert (
        RequestedSettings.gather(assignments=shlex.split(Run(folder).command)[3::2])
        .resolve()
        .config
        == config
    )
    assert RequestedSettings.gather(config_file=folder.config_file).resolve().config == config


@pytest.fixture
def study(tmp_path):
    """The accuracy is a sum from which each setting can be read."""
    air = {"aircomp-heard": 2, "aircomp-invited": 2, "aircomp-channel-uses": 10}
    grid = itertools.product(("balanced:base=3", "balanced", "analog"), (0.0, 10.0), (0, 1))
    for index, (code, snr_db, seed) in enumerate(grid):
        last = len(code) / 100 + snr_db / 20 + seed / 50
        config = {"code": code, "snr-db": snr_db, "seed": seed}
        write_run(tmp_path / str(index), config, [0, last], **air)
    write_run(tmp_path / "none", {"code": "none", "snr-db": 25.0, "seed": 0}, [0, 0.9])
    return load(tmp_path)


def points(figure):
    return {(row["line"], row["x"]): (row["y"], row["low"], row["high"]) for row in figure.rows}


def test_a_result_against_a_setting_pools_seeds_and_nothing_else(study, tmp_path):
    figure = study.plot(x="snr_db", y="accuracy", by="code")
    drawn, axes = points(figure), figure.axes[0]
    assert drawn["balanced, code.base=3", 10] == pytest.approx((0.66, 0.65, 0.67))
    assert drawn["no channel", None] == (0.9, 0.9, 0.9)
    assert len(drawn) == 7
    assert len({(line.get_marker(), str(line._unscaled_dash_pattern)) for line in axes.lines}) == 4
    assert (axes.get_xlabel(), figure.get_figwidth()) == ("SNR (dB)", 3.5)
    figure.savefig(tmp_path / "mine.pdf")
    assert b"Type3" not in (tmp_path / "mine.pdf").read_bytes()
    assert len((tmp_path / "mine.csv").read_text().splitlines()) == 1 + 7


def test_other_axes(study):
    assert points(study.plot("code.base"))["balanced, snr-db=0", 5][0] == pytest.approx(0.09)
    assert points(study.plot("channel_uses"))["analog, snr-db=10", 20][0] == pytest.approx(0.57)
    assert points(study.plot("code", "channel-uses"))["snr-db=0", "analog"][0] == 20
    for keys, cause in (
        ({"x": "snr"}, "Did you mean 'snr-db'"),
        ({"y": "acuracy"}, "Did you mean 'accuracy'"),
        ({"by": "seed"}, "not a setting by which lines"),
    ):
        with pytest.raises(AirCompError, match=cause):
            study.plot(**keys)


def test_the_tables_of_a_study(study):
    assert (len(study.runs), len(study.rounds), len(study.summary)) == (13, 26, 7)
    assert study.summary["code.base"].dropna().tolist() == [3, 3, 5, 5]
    assert study.runs.query("code == 'analog'")["accuracy"].max() == pytest.approx(0.58)
    assert study.rounds.groupby("round")["accuracy"].min().tolist() == [0, 0.06]


def test_what_went_wrong_is_in_the_summary_and_on_the_page(tmp_path):
    write_run(tmp_path / "a", {"bound": 1}, [0.1, 0.1], loss=5e22)
    write_run(tmp_path / "b", {"bound": 2}, [0.1], **{"aircomp-skipped": 1, "aircomp-silenced": 2})
    write_run(tmp_path / "c", {"bound": 3}, [0.9], loss=0.3)
    page = write_report(load(tmp_path), tmp_path).read_text()
    diverged, unheard, fine = summary_of(tmp_path)
    assert "its loss ends at 5e+22" in diverged["warnings"]
    assert (unheard["accuracy"], "threshold" in unheard["warnings"], fine["warnings"]) == (
        "",
        True,
        "",
    )
    assert "bound=2: No round had enough clients" in page


def write_run_in_a_cell(parent, cell, seed):
    """Return the notes that the run stores."""
    given = [("cell", cell), ("channel", "rayleigh:subcarriers=4"), ("seed", seed)]
    experiment = RequestedSettings.gather(assignments=given).resolve(resources=False)
    notes = experiment.notes()
    write_run(parent / f"{cell}-{seed}", experiment.config, [0.5], notes=notes)
    return notes


def test_a_cells_note_is_said_once_and_without_one_seeds_places(tmp_path):
    data_note, first = write_run_in_a_cell(tmp_path, "disc", 0)
    assert load(tmp_path).notes == [data_note, first]
    _, second = write_run_in_a_cell(tmp_path, "disc", 1)
    assert first != second
    page = html.unescape(write_report(load(tmp_path), tmp_path).read_text())
    at_the_edge = first.partition(" The nearest")[0]
    assert page.count(at_the_edge) == page.count(data_note) == page.count("differ by seed") == 1
    assert "nearest client" not in page


def test_cells_whose_notes_differ_are_named(tmp_path):
    for seed in (0, 1):
        write_run_in_a_cell(tmp_path, "disc:power-dbm=0", seed)
    _, alone = write_run_in_a_cell(tmp_path, "disc:power-dbm=3", 0)
    _, pooled, single = load(tmp_path).notes
    assert pooled.startswith("cell=disc:power-dbm=0: The cell gives")
    assert "nearest client" not in pooled
    assert single == f"cell=disc:power-dbm=3: {alone}"


def test_a_warning_of_some_seeds_names_them(tmp_path):
    for seed in range(3):
        folder = write_run(tmp_path / str(seed), {"code": "none", "seed": seed}, [0.5])
        folder.add_warning(StoredWarning("Of all."))
        if seed:
            folder.add_warning(StoredWarning("Of two."))
    assert load(tmp_path).warnings == ["Of all.", "Of two. (seed 1, 2)"]


@pytest.mark.parametrize("family", ["sans-serif", "serif"])
def test_the_small_font_changes_no_picture(family):
    def picture():
        figure, (axes,) = plotting.panels(1, 1, plotting.COLUMN)
        axes.set(xlabel="AVAToffice (-1.5 \N{MULTIPLICATION SIGN})", ylabel="Ошибка, é, ε")
        axes.plot([-1, 1])
        saved = io.BytesIO()
        figure.savefig(saved, format="png")
        return saved.getvalue()

    with matplotlib.rc_context({"font.family": family}):
        whole = picture()
        with latin_font_first():
            assert picture() == whole
            assert len(matplotlib.rcParams["font.family"]) == (2 if family == "sans-serif" else 1)


@pytest.mark.parametrize(
    ("impairments", "holds"),
    [("none", True), ("downlink:snr-db=30", True), ("downlink+adc", False), ("mine", False)],
)
def test_the_theory_is_left_out_where_the_uplink_may_be_impaired(tmp_path, impairments, holds):
    config = {"code": "balanced", "aircomp-impairments": impairments}
    air = {"aircomp-heard": 3, "aircomp-invited": 3, "aircomp-effective-snr-db": 20}
    (row,) = Run(write_run(tmp_path, config, [0.5], **air)).rows
    assert row["theory"] == (balanced_error_rate(5, 2, 20) if holds else None)


@pytest.mark.parametrize(("loss", "start"), [(1e11, "The model has diverged"), (15, "The loss")])
@pytest.mark.parametrize("is_of_format_3", [False, True])
def test_a_divergence_is_said_once(tmp_path, loss, start, is_of_format_3):
    folder = write_run(tmp_path, {"code": "none"}, [0.1], loss=loss)
    folder.add_warning(LossRose(2.3, loss))
    if is_of_format_3:
        folder.events.path.unlink()
    (warning,) = load(tmp_path).warnings
    assert warning.startswith(start)
