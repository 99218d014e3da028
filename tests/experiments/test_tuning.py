"""Tuning in a comparison: what is tried, what is chosen, and what is reported."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from flower_aircomp import AirCompError, compare, load, run
from flower_aircomp.experiments.search import Search
from flower_aircomp.tasks.data.dataset import Dataset
from tests.support import aircomp, model_of

SHORT = {"num_server_rounds": 3, "runtime": "inline", "channel": "rayleigh"}
RATES = [1e-4, 0.3, 1e30]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    vary = {"scheme": ["ideal", "cotaf", "gbma"], "snr-db": [-10, 10], "seed": [0, 1]}
    out = tmp_path_factory.mktemp("tuned")
    return compare(vary, tune={"learning-rate": RATES}, trials=5, out=out, **SHORT)


def folder_of(study):
    return study.members[0].path.parent


def test_the_reported_seeds_have_the_best_trials_values(study):
    trials = load(folder_of(study) / "trials").runs
    assert set(trials["evaluate-on"]) == {"validation"}
    assert not set(trials["seed"]) & {0, 1}
    assert set(study.runs["evaluate-on"]) == {"test"}
    for snr_db in (-10, 10):
        which = f"scheme == 'cotaf' and `snr-db` == {snr_db}"
        tried, reported = trials.query(which), study.runs.query(which)
        best = tried[tried["accuracy"] == tried["accuracy"].max()]
        assert len(tried) == 5
        assert set(reported["transceiver"]) <= set(best["transceiver"])
        assert set(reported["learning-rate"]) == {0.3}
    assert len(trials.query("scheme == 'ideal'")) == len(RATES)


def test_tuned_values_are_no_axes_and_trials_are_not_loaded(study):
    names = [f"{name}, snr-db={snr}" for name in ("cotaf", "gbma") for snr in (-10, 10)]
    for one in (study, load(folder_of(study))):
        assert sorted(one.summary["setting"]) == sorted(["ideal", *names])
        assert set(one.summary["seeds"]) == {2}
        table = one.tuned.set_index("setting")
        assert table["transceiver.threshold"].notna().to_dict() == {
            name: "cotaf" in name for name in table.index
        }
    page = (folder_of(study) / "report.html").read_text()
    assert "learning-rate=0.3, the best of 3 trials by the accuracy" in page


def test_a_tuned_run_is_an_ordinary_one(study, tmp_path):
    tuned = next(one for one in study.members if one.settings["scheme"] == "cotaf")
    again = run(config=tuned.path / "config.toml", out=tmp_path / "again")
    assert (model_of(again.path), again.tuned) == (model_of(tuned.path), None)


@pytest.mark.usefixtures("without_report")
def test_an_end_is_marked_and_other_tunings_are_kept_apart(tmp_path, capsys):
    def tuned(rates):
        return compare({"seed": [0]}, tune={"learning-rate": rates}, out=tmp_path, **SHORT)

    first = tuned([1e-4, 1e-3, 1e-2])
    assert first.tuned["at_an_end"].item() == "learning-rate"
    assert "at an end of its list" in first.warnings[0]
    assert r"$^\dagger$" in first.latex(y="accuracy")
    capsys.readouterr()
    assert not tuned([1e-4, 1e-2, 0.1, 1e30]).warnings
    assert capsys.readouterr().out.count("finished earlier") == 2
    assert sorted(load(tmp_path).summary["setting"]) == [
        "tuning=learning-rate=0.01",
        "tuning=learning-rate=0.1",
    ]
    untuned = compare({"seed": [0]}, learning_rate=0.1, out=tmp_path, **SHORT)
    assert untuned.tuned.empty


def test_an_apps_own_key_is_tuned_from_a_file(numpy_app, tmp_path):
    (config := tmp_path / "grid.toml").write_text(
        'scheme = "obda"\nnum-server-rounds = 2\n[vary]\nseed = [0, 1]\n'
        "[tune]\nlearning-rate = [0.1, 0.5]\n"
    )
    command = ["compare", numpy_app, "--config", config, "--runtime", "inline", "--trials", 4]
    done = aircomp(*command, "--tune-by", "loss", "--out", out := tmp_path / "out")
    assert "The tuning was by the app's loss, which is" in done.stdout
    trials = load(out / "trials").runs
    best = trials.loc[trials["loss"].idxmin()]
    assert len(trials) == 4
    assert set(load(out).runs["code"]) == {best["code"]}
    done = aircomp(*command, "--tune-by", "loss", "--out", out, "--resume")
    assert done.stdout.count("finished earlier") == 4 + 2


@pytest.mark.slow
def test_trials_run_on_an_executor(tmp_path):
    settings = SHORT | {"scheme": "cotaf", "tune": True, "trials": 3}
    with ThreadPoolExecutor(1) as executor:
        remote = compare(executor=executor, out=tmp_path / "remote", **settings)
    local = compare(out=tmp_path / "local", **settings)
    assert remote.tuned.equals(local.tuned)
    assert model_of(remote.members[0].path) == model_of(local.members[0].path)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tune": True}, "nothing to tune"),
        ({"tune": {"snr-db": [0, 1]}}, "both varied and tuned"),
        ({"tune": {"batch-size": [8, 16]}, "batch_size": 4}, "both set and tuned"),
        ({"tune": {"seed": [0, 1]}}, "cannot be tuned"),
        ({"tune": {"learning-rat": [1]}}, "learning-rate"),
        ({"tune": {"learning-rate": [0.1, -1]}}, "learning-rate=-1"),
        ({"tune": {"code.step": [0.1]}}, "step"),
        ({"tune": {"server-momentum": [0.1]}}, "has no effect"),
        ({"tune": {"batch-size": [8]}, "tune_by": "f1"}, "tune_by=max:f1"),
        ({"tune": {"batch-size": [8]}, "trials": 0}, "whole number"),
        ({"trials": 3}, "Give --tune"),
    ],
)
def test_a_wrong_tuning_is_refused_before_any_run(keywords, message, tmp_path):
    with pytest.raises(AirCompError, match=message):
        compare({"snr-db": [0]}, out=tmp_path / "out", runtime="inline", **keywords)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("peak", list(itertools.product(range(5), range(4))), ids=str)
def test_the_search_finds_the_peak_of_a_hill_and_repeats_no_place(peak):
    search = Search([5, 4], (2, 1))
    for trial in range(20):
        place = search.next_place()
        assert place not in search.scores
        search.scores[place] = -np.square(np.subtract(place, peak)).sum()
        assert trial < 11 or search.best == peak
    assert search.next_place() is None


def test_the_validation_part_comes_from_the_training_part_alone():
    whole, split = (
        Dataset("digits", standardize="none"),
        Dataset("digits", standardize="none", validation=True),
    )

    def rows(*parts):
        return sorted((*x.ravel(), y) for part in parts for x, y in zip(*part, strict=True))

    trained = split.train(np.arange(len(split.train_labels)))
    assert rows(trained, split.test()) == rows(whole.train(np.arange(len(whole.train_labels))))
    assert len(split.test_labels) == len(whole.train_labels) // 5


@pytest.mark.usefixtures("without_report")
def test_no_name_has_a_value_that_tuning_replaced(tmp_path):
    vary = {"code": ["none", "analog:repeat=2"]}
    space = {"learning-rate": [0.01, 0.3], "code.repeat": [8]}
    compare(vary, tune=space, out=tmp_path / "tuned", **SHORT)
    compare({"seed": [1]}, learning_rate=0.01, out=tmp_path / "plain", **SHORT)
    assert sorted(load(tmp_path / "tuned", tmp_path / "plain").summary["setting"]) == [
        "analog, learning-rate=tuned",
        "balanced, learning-rate=0.01",
        "none, learning-rate=tuned",
    ]


@pytest.mark.usefixtures("without_report")
def test_a_merged_warning_says_whose_figures_it_has(tmp_path):
    vary = {"max-channel-uses": [1e5, 2e5]}
    (warning,) = compare(vary, code="analog", out=tmp_path, **SHORT).warnings
    assert "86% of its budget" in warning
    assert warning.endswith("(These figures are those of max-channel-uses=100000.)")


@pytest.mark.usefixtures("without_report")
def test_a_scheme_keeps_its_name_and_an_option_that_was_not_reached_is_named(tmp_path):
    study = compare({"scheme": ["obda", "baa"]}, tune=True, trials=2, out=tmp_path, **SHORT)
    assert list(study.summary["setting"]) == ["obda", "baa"]
    assert "obda: The tuning ended before it had tried a second value of transceiver" in "".join(
        study.warnings
    )
