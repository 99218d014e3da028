"""A paper's table: schemes in rows, a setting in columns, and the leaders in bold."""

import subprocess

import pytest
from scipy import stats

from flower_aircomp import AirCompError, compare
from flower_aircomp.results.labels import Labels
from tests.support import aircomp, program

SCHEMES = ["ideal", "cotaf", "gbma", "reed"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    vary = {"scheme": SCHEMES, "snr-db": [10, -20], "seed": range(3)}
    settings = {"channel": "rayleigh", "num_server_rounds": 2, "runtime": "inline"}
    return compare(vary, out=tmp_path_factory.mktemp("pivot"), **settings)


def by_seed(study, scheme, snr_db, y):
    runs = study.runs.query(f"scheme == '{scheme}'").sort_values("seed")
    return (runs if scheme == "ideal" else runs[runs["snr-db"] == snr_db])[y].to_numpy()


def test_the_pivot_has_the_means_and_a_reference_fills_its_row(study):
    table = study.pivot(rows="scheme", columns="snr_db")
    assert (list(table.index), list(table.columns)) == (SCHEMES, [-20, 10])
    for (scheme, snr_db), mean in table.stack().items():
        assert mean == pytest.approx(by_seed(study, scheme, snr_db, "accuracy").mean())
    assert len(study.pivot(rows="scheme")) == 7  # no two settings are averaged


@pytest.mark.parametrize(("y", "sign"), [("accuracy", 1), ("loss", -1), ("max:loss", 1)])
def test_the_bold_entries_are_those_of_scipys_paired_test(study, y, sign):
    lines = study.latex(rows="scheme", columns="snr-db", y=y).splitlines()
    cells = {name: rest for name, *rest in (line.split(" & ") for line in lines)}
    for column, snr_db in enumerate((-20, 10)):
        values = {name: by_seed(study, name, snr_db, y.split(":")[-1]) for name in SCHEMES[1:]}
        best = max(values.values(), key=lambda seeds: sign * seeds.mean())
        for name, seeds in values.items():
            leads = seeds is best or stats.ttest_rel(seeds, best).pvalue > 0.05
            assert ("boldmath" in cells[name][column]) == leads
            if y == "accuracy":
                reach = stats.sem(seeds) * stats.t.ppf(0.975, 2)
                assert f"${100 * seeds.mean():.1f}$" in cells[name][column]
                assert rf"$\pm$ ${100 * reach:.1f}$" in cells[name][column]
        assert "boldmath" not in cells["ideal"][column]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"columns": "model"}, "not a setting that varies"),
        ({"rows": "scheme", "columns": "scheme"}, "Name two"),
        ({"y": "slope"}, "y=max:slope"),
    ],
)
def test_a_wrong_table_is_refused(study, keywords, message):
    with pytest.raises(AirCompError, match=message):
        study.latex(**keywords)


def test_error_bars_reach_as_far_as_the_figures_data(study):
    figure = study.plot(x="snr-db", spread="ci95", error_bars=True)
    drawn = [bar[:, 1] for bars in figure.axes[0].containers for bar in bars[2][0].get_segments()]
    ends = [(row["low"], row["high"]) for row in figure.rows if row["x"] is not None]
    assert [tuple(bar) for bar in drawn] == [pytest.approx(pair) for pair in ends]
    assert figure.get_figwidth() == 3.5


@pytest.mark.slow
def test_the_reports_table_compiles(study, tmp_path):
    folder = study.members[0].path.parent
    table = ["--rows", "scheme", "--columns", "snr-db", "--label", r"reed=[5% & \b_]"]
    aircomp("report", folder, *table, "--error-bars", "--out", tmp_path)
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(head + r"\input{table}\end{document}")
    command = [program("pdflatex"), "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert "[5% &amp; \\b_]" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("shift", [0.5, 9])
def test_entries_with_no_seed_in_common_get_welchs_test(study, shift):
    pivot = study.ranked("scheme", "snr-db", "accuracy", Labels())
    behind, ahead, others = (pivot.cells[name][10] for name in SCHEMES[1:])
    behind.by_seed = others.by_seed = {0: 1, 1: 2, 2: 3}
    ahead.by_seed = {3: 1 + shift, 4: 3 + shift}
    pivot.mark_leaders(1)
    assert behind.is_leader == (shift < 1)
