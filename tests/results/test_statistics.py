"""Headlines, spreads, paired differences, labels, and the page and the table as they look."""

import itertools
import re
import subprocess

import numpy as np
import pytest
from scipy import stats

from flower_aircomp import AirCompError, compare, load
from flower_aircomp.results.report import write_report
from flower_aircomp.store.columns import Columns
from tests.results.test_report import HOSTILE, points, write_run
from tests.support import aircomp, browser_page, program

SCORES = {"analog": [0.61, 0.72, 0.55, 0.8], "balanced": [0.6, 0.7, 0.52, 0.79]}


@pytest.fixture
def study(tmp_path):
    for code, snr_db, seed in itertools.product(SCORES, (0.0, 10.0), range(4)):
        config = {"code": code, "snr-db": snr_db, "seed": seed}
        errors = {"aircomp-total-mse": 10**-seed, "aircomp-mean-power": 10, "aircomp-mse": 7**-seed}
        score = SCORES[code][seed] + snr_db / 100
        write_run(tmp_path / f"{code}{snr_db}{seed}", config, [0, score], **errors)
    write_run(tmp_path / "none", {"code": "none", "snr-db": 25.0, "seed": 1}, [0, 0.9])
    return load(tmp_path)


def test_the_spread_is_scipys(study):
    scores, row = SCORES["analog"], study.summary.iloc[0]
    interval = stats.ttest_1samp(scores, 0).confidence_interval()
    assert row[["accuracy_ci_low", "accuracy_ci_high"]].tolist() == pytest.approx(interval)
    assert (row["accuracy_sd"], row["total_mse_db"]) == pytest.approx((stats.tstd(scores), -25))
    drawn = {one: points(study.plot("snr-db", spread=one)) for one in ("ci95", "sd")}
    assert drawn["ci95"]["analog", 0][1:] == pytest.approx(interval)
    assert drawn["sd"]["analog", 0][2] == pytest.approx(np.mean(scores) + stats.tstd(scores))
    assert drawn["sd"]["no channel", None] == (0.9, None, None)
    assert np.isnan(study.summary.iloc[-1]["accuracy_sd"])
    assert "none & 1 & 0.9000 & --" in study.latex("ci95")


def test_paired_differences_are_scipys(study):
    wanted = stats.ttest_rel(*SCORES.values()).confidence_interval()
    rows = study.paired("code=balanced").query("seeds == 4")
    assert rows["baseline"].tolist() == ["balanced, snr-db=0", "balanced, snr-db=10"]
    assert rows[["ci_low", "ci_high"]].to_numpy() == pytest.approx(np.array([wanted, wanted]))
    first = study.paired("none").iloc[0]
    assert (first["seeds"], first["difference"]) == (1, pytest.approx(0.72 - 0.9))
    with pytest.raises(AirCompError, match="baseline should match"):
        study.paired("code=ldpc")


def test_labels_and_number_formats(study):
    labels = {"analog": "Uncoded", "snr_db": "Mine", "accuracy": "Score", "snr-db=10": "loud"}
    figure = study.plot("snr-db", labels=labels)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("Mine", "Score")
    assert [text.get_text() for text in figure.legends[0].texts][:2] == ["Uncoded", "balanced"]
    assert "\nUncoded, loud & 4 &" in study.latex(labels=labels)
    with pytest.raises(AirCompError, match="Did you mean 'analog'"):
        study.plot(labels={"anlog": "Uncoded"})


def test_a_label_names_a_spec_with_its_options(tmp_path):
    labels = {"analog": "Plain", "analog:clip=0.5": "Clipped"}
    for index, code in enumerate(labels):
        write_run(tmp_path / str(index), {"code": code, "seed": 0}, [0, index])
    figure = load(tmp_path).plot(by="code", labels=labels)
    assert [text.get_text() for text in figure.legends[0].texts] == ["Plain", "Clipped"]
    assert len({line.get_color() for line in figure.axes[0].lines}) == 2


def test_a_key_that_only_some_runs_have_is_a_difference(tmp_path):
    more = [{}, {"compression": "rotate"}, {"compression": "none"}, {"mu": 1}]
    for seed, own in enumerate(more):
        write_run(tmp_path / str(seed), {"code": "analog", "seed": seed, **own}, [seed], app="a")
    assert load(tmp_path).summary["accuracy"].tolist() == [1, 1, 3]
    assert load(tmp_path).summary["seeds"].tolist() == [2, 1, 1]


def lines(tmp_path, rounds):
    folder, columns = write_run(tmp_path, {}, [], app="a"), Columns()
    for number, steps in enumerate(rounds, 1):
        earlier, columns = columns, columns.including(steps)
        folder.change_columns(earlier, columns)
        folder.add_round(columns.row(number, 0, steps))
    return load(tmp_path)


@pytest.mark.parametrize("clients", [{"accuracy": 0.95, "f1": 1}, {"eval_acc": 0.95}, None])
def test_a_headline_has_one_source(tmp_path, clients):
    server = [None, None, {"train_acc": 0.99, "test_acc": 0.6, "f1": 2}, None]
    study = lines(tmp_path, [{"evaluate": clients, "server": own} for own in server])
    rows = study.members[0].folder.rounds()
    assert [(row["accuracy"], row.get("f1")) for row in rows] == [(None, None)] * 2 + [
        (0.6, 2),
        (None, None),
    ]
    assert all((0.95 in row.values()) == bool(clients) for row in rows)
    assert (study.summary["accuracy"][0], study.sources) == (
        0.6,
        "The accuracy is 'test_acc' of the server.",
    )


@pytest.mark.parametrize("plain", ["accuracy", "valAccuracy", "acc1"])
def test_a_headline_is_the_plainest_metric(tmp_path, plain):
    odd = ("backdoor_test_acc", "best_test_accuracy", "test_acc_top5", "test_acc_std")
    study = lines(tmp_path, [{"server": dict.fromkeys(odd, 0.9) | {plain: 0.5}}, {}])
    assert study.summary["accuracy"][0] == 0.5


def test_ten_lines_differ_in_grey_and_the_legend_covers_nothing(tmp_path):
    for index in range(10):
        write_run(tmp_path / str(index), {"note": f"{index} " + "long " * 14}, [0, index / 10])
    figure = load(tmp_path).plot()
    figure.draw_without_rendering()
    (axes,), (legend,) = figure.axes, figure.legends
    assert len({line.get_marker() for line in axes.lines}) == len(legend.texts) == 10
    box = legend.get_window_extent()
    assert not box.overlaps(axes.get_tightbbox())
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1


@pytest.mark.slow
def test_the_table_compiles(study, tmp_path):
    table = study.latex("ci95", {"analog": HOSTILE + "\\ 50% & {~} #1 _", "balanced": "[b]"})
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{head}\n{table}\\end{{document}}")
    command = [program("pdflatex"), "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert (tmp_path / "paper.pdf").stat().st_size


@pytest.mark.slow
def test_the_page_shows_what_applies_and_fits_the_window(numpy_app, tmp_path):
    settings = {"channel": "rayleigh:threshold=0.4", "num_server_rounds": 3, "runtime": "inline"}
    vary = {"code": ["analog", "trellis:residual=true"], "snr-db": [0, 30], "seed": [0, 1]}
    study = compare(vary, numpy_app, out=tmp_path / "grid", **settings)
    assert (len(study.clients), study.clients["rounds"].max()) == (8 * 4, 3)
    analog = load(*(run.path for run in study.members if run.settings["code"] == "analog"))
    text = re.sub(r'src="[^"]*', "", write_report(analog, tmp_path).read_text())
    assert "Participation by client" in text
    assert not re.search("error rate|theory|lattice", text)
    aircomp("report", tmp_path / "grid", "--baseline", "analog", "--spread", "ci95")
    wide = "[...document.querySelectorAll('html, .scroll, pre, .card')].filter(e => e.scrollWidth > e.clientWidth).length"  # noqa: E501
    for width in (800, 1200):
        with browser_page((tmp_path / "grid/report.html").as_uri(), width) as page:
            assert page.evaluate(wide) == 0
            assert page.evaluate("[...document.images].every(one => one.naturalWidth)")
            page.screenshot(path=tmp_path / f"{width}.png", full_page=True)
