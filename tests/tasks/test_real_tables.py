"""Tables of samples as they are found: with counters, units, totals, text and other spellings."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from flower_aircomp import AirCompError
from flower_aircomp.experiments.grid import Grid
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.tasks.data.audit import audit
from flower_aircomp.tasks.data.dataset import Dataset
from tests.tasks.test_own_data import everything, wanted

RNG = np.random.default_rng(0)
SAMPLES = RNG.uniform(1, 9, (240, 2)).round(2)
LABELS = np.repeat(["low", "average", "high"], 80)
CLEAN = wanted(SAMPLES, LABELS)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def table(tmp_path, before=None, after=None, above=(), below=(), rows=240, name="a.csv"):
    """The samples, between further columns by name, and between further lines."""
    columns = {**(before or {}), "length": SAMPLES[:, 0], "mass": SAMPLES[:, 1], "class": LABELS}
    columns |= after or {}
    lines = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    (tmp_path / name).write_text("\n".join([",".join(columns), *above, *lines[:rows], *below]))
    return str(tmp_path / name)


@pytest.mark.parametrize(
    "columns",
    [
        {"before": {"idx": range(240)}},
        {"before": {"RowNumber": range(1, 241), "CustomerId": np.arange(240) ** 2}},
        {"before": {"PassengerId": [f"P{number}" for number in RNG.permutation(240)]}},
        {"after": {"Unnamed: 0": RNG.permutation(999)[:240]}},
        {"after": {"": np.arange(240) * 3}},
    ],
)
def test_a_column_that_is_named_as_an_index_is_no_feature(tmp_path, columns):
    file = table(tmp_path, **columns)
    assert everything(file) == CLEAN
    (name, *_), *_ = columns.values()
    assert f"counter, passed over: {repr(name) if name else 4}" in " ".join(Dataset(file).notes)


@pytest.mark.parametrize(
    "numbers",
    [np.cumsum(RNG.integers(1, 5, 240)), range(240), RNG.permutation(240), np.arange(240.0, 0, -1)],
)
def test_any_other_column_that_counts_is_asked_about(tmp_path, numbers):
    file = table(tmp_path, before={"record": numbers})
    with pytest.raises(AirCompError, match=r"--set keep-columns=record.*ignore-columns=record$"):
        Dataset(file)
    assert Dataset(file, ignore_columns="record").stored.feature_names == ["length", "mass"]
    kept = Dataset(file, keep_columns="record")
    assert kept.stored.feature_names == ["record", "length", "mass"]


def test_a_column_that_only_begins_as_a_counter_is_a_feature(tmp_path):
    assert Dataset(table(tmp_path, before={"age": [*range(239), 5]})).shape == (3,)


@pytest.mark.parametrize("name", ["{}.csv", "{}Data.csv", "my{}set.csv"])
def test_a_test_file_has_the_roles_of_the_training_file(tmp_path, name):
    table(tmp_path, before={"nr": range(240)}, name=name.format("train"))
    table(tmp_path, before={"nr": range(240)}, rows=3, name=name.format("test"))
    assert Dataset(str(tmp_path)).test()[0].shape == (3, 2)


@pytest.mark.parametrize("units", ["cm,kg,", "[mm],[g/l],[-]", "metres,grams,", "%,%,text"])
def test_a_row_of_units_is_passed_over(tmp_path, units):
    file = table(tmp_path, above=[units])
    assert everything(file, "class") == everything(file) == CLEAN
    assert "features: 'length', 'mass'" in " ".join(Dataset(file).notes)


@pytest.mark.parametrize("rows", [90, 240])
@pytest.mark.parametrize("words", [["Total"], ["TOTAL:", "Mean"], [""], ["3"], ["yhteensä"]])
def test_rows_of_totals_are_passed_over(tmp_path, rows, words):
    """One class is named average, and stays."""
    length, mass = SAMPLES[:rows].sum(axis=0)
    below = [f"{length:.1f},{mass:.1f},{word}" for word in words]
    assert everything(table(tmp_path, below=below, rows=rows)) == wanted(
        SAMPLES[:rows], LABELS[:rows]
    )


def test_subtotals_and_means_go_and_a_sample_with_such_a_name_stays(tmp_path):
    clean = wanted(SAMPLES[:90], LABELS[:90])
    means = ",".join(f"{mean:.3f}" for mean in SAMPLES[:90].mean(axis=0))
    for below in (["50,60,low Total", "1,2,Grand Total"], [f"{means},"], [f"{means},Max"]):
        assert everything(table(tmp_path, below=below, rows=90)) == clean
    assert len(everything(table(tmp_path, below=["2.5,7,Max"], rows=90))) == 91


def test_pandas_numbering_of_two_joined_tables_is_a_header(tmp_path):
    file = Path(table(tmp_path))
    file.write_text(file.read_text().replace("length,mass,class", "0,1,0"))
    assert everything(file, "last") == CLEAN


def test_names_in_another_case_are_one_client_and_one_class(tmp_path):
    sites = np.tile(["North", "North", "north ", "South", "A", "a"], 40)
    file = table(tmp_path, before={"site_id": sites}, below=["South,1,2, HIGH"])
    found = audit(file, "", "auto", "", True)
    assert found.dataset.client_names == ["A", "North", "South", "a"]
    assert found.dataset.targets.names.tolist() == ["average", "high", "low"]
    assert ["count as one" in str(warning) for warning in found.warnings] == [True, True]


def test_whole_measurements_get_a_warning_and_fractions_a_refusal(tmp_path):
    ages = table(tmp_path, after={"age": np.arange(240) % 44 + 18})
    (warning,) = audit(ages, "age", "auto", "", False, "classification", 0, "class").warnings
    assert all(
        words in str(warning) for words in ("column 'age'", "task=regression", "label-column")
    )
    with pytest.raises(AirCompError, match=r"column 'mass'.*task=regression"):
        Dataset(ages, "mass", ignore_columns="class")


def test_the_refusal_of_text_prints_the_setting_that_leaves_it_out(tmp_path):
    days = np.datetime64("2020-01-01") + np.arange(240)
    before = {"full name": [f"P {i}" for i in range(240)], '"seen, first"': days}
    file = table(tmp_path, before=before, after={"it's $HOME": [""] * 240})
    with pytest.raises(AirCompError, match="'full name', 'seen, first', \"it's") as refusal:
        Dataset(file)
    _, setting = shlex.split(str(refusal.value).rpartition("add ")[2])
    requested = RequestedSettings.gather(assignments=[f"dataset={file}", setting])
    data = Dataset(*requested.resolve().task.data)
    assert (data.shape, data.targets.outputs) == ((2,), 3)


def test_a_last_row_of_sums_with_no_word_is_no_class(tmp_path):
    frame = pd.DataFrame(RNG.normal(size=(120, 3)).round(2)).add_prefix("f").assign(y=[0, 1] * 60)
    for below in ([frame.sum()], [frame.sum().round(1), frame.mean().round(4)]):
        pd.concat([frame, pd.DataFrame(below)]).to_csv("a.csv", index=False)
        assert everything("a.csv") == wanted(frame.iloc[:, :3], 1.0 * frame["y"])


def people(count=60):
    jobs = RNG.choice(["clerk", "nurse", "retired"], count)
    masses = RNG.normal(25, 3, count).round(9)
    frame = pd.DataFrame({"age": RNG.integers(20, 80, count), "job": jobs, "bmi": masses})
    return frame.assign(smokes=RNG.random(count) < 0.3, label=RNG.integers(2, size=count))


def one_hot(frame):
    parts = frame["age"], pd.get_dummies(frame["job"]), frame["bmi"], pd.get_dummies(frame.smokes)
    return wanted(pd.concat(parts, axis=1).astype(float), 1.0 * frame["label"])


def test_words_become_one_hot_features_in_each_format():
    frame = people()
    frame.to_csv("a.csv", index=False)
    frame.to_excel("a.xlsx")
    frame.astype({"job": "category"}).to_parquet("a.parquet")
    assert everything("a.csv") == one_hot(frame)
    names = ("a.csv", "a.xlsx", "a.parquet")
    assert everything("a.xlsx") == everything("a.parquet") == everything("a.csv")
    assert {Dataset(name).stored.feature_names[2] for name in names} == {"job=nurse"}


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("age", "?", "row 5, column 'age': '\\?' is not a number"),
        ("job", 7, "row 5, column 'job': 7 is a number"),
        ("job", "", "row 5, column 'job': it is empty"),
        ("bmi", "1+2j", "row 5, column 'bmi': .* is complex"),
        ("bmi", "inf", "row 5, column 'bmi': it is infinite"),
    ],
)
def test_a_column_that_mixes_kinds_is_refused(column, cell, cause):
    frame = people().astype(object)
    frame.loc[3, column] = cell
    frame.to_csv("a.csv", index=False)
    with pytest.raises(AirCompError, match=f"{cause}.* --set ignore-columns={column}$"):
        Dataset("a.csv")


def test_numbers_with_a_unit_are_no_words_and_a_date_is_one_in_each_format(tmp_path):
    frame = people().assign(day=pd.to_datetime(["2024-01-01", "2024-01-02"] * 30))
    frame.to_csv("a.csv", index=False)
    frame.to_excel("b.xlsx", index=False)
    frame.to_parquet("c.parquet")
    assert Dataset(str(tmp_path)).stored.feature_names[-3:-1] == ["smokes=True", "day=2024-01-01"]
    frame.assign(rssi=[f"{-60 - i % 9} dBm" for i in range(60)]).to_csv("a.csv", index=False)
    with pytest.raises(AirCompError, match="'-60 dBm' is a number with a unit"):
        Dataset("a.csv")


def test_a_folder_has_a_client_for_each_table_and_columns_are_matched_by_name(tmp_path):
    sites = {"basel": people(20), "cork": people(30), "turku": people(10).assign(job="clerk")}
    sites["basel"].to_csv("basel.csv")
    sites["cork"].iloc[:, ::-1].rename(columns=str.upper).to_excel("cork.xlsx", index=False)
    sites["turku"].to_parquet("turku.parquet")
    Path("README.txt").write_text("From three hospitals.")
    assert everything(tmp_path) == one_hot(pd.concat(sites.values()))
    people(7).to_csv("test.csv", index=False)
    data = Dataset(str(tmp_path), standardize="none", natural=True)
    assert data.client_names == list(sites)
    ages = data.train(np.arange(60))[0][:, 0]
    for index, site in enumerate(sites.values()):
        assert ages[data.owners == index].tolist() == site["age"].tolist()
    assert len(data.test_labels) == 7
    sites["turku"].drop(columns="bmi").to_parquet("turku.parquet")
    with pytest.raises(AirCompError, match=r"turku\.parquet lacks .*'bmi'.*ignore-columns=bmi"):
        Dataset(str(tmp_path))
    assert Dataset(str(tmp_path), ignore_columns="bmi").shape == (6,)


def test_a_counter_that_begins_again_in_each_file_is_asked_about(tmp_path):
    for name in ("a.csv", "b.csv"):
        people().assign(record=np.arange(60) * 2).to_csv(name, index=False)
    with pytest.raises(AirCompError, match="keep-columns=record"):
        Dataset(str(tmp_path))


def by_client(counts=(5, 0, 7, 3)):
    return [(RNG.normal(size=(count, 3)), RNG.integers(2, size=count)) for count in counts]


def assert_owned(name, clients, names):
    data = Dataset(str(name), standardize="none", natural=True)
    assert data.client_names == names
    samples, labels = data.train(np.arange(15))
    for index, (x, y) in enumerate(pair for pair in clients if len(pair[1])):
        np.testing.assert_equal(samples[data.owners == index], np.float32(x))
        np.testing.assert_equal(labels[data.owners == index], y)
    assert len(data.test_labels) == 4


def test_leafs_folders(tmp_path):
    def save(name, clients, first=0):
        data = {
            f"u{first + i}": {"x": x.tolist(), "y": (1.0 * y).tolist()}
            for i, (x, y) in enumerate(clients)
        }
        (file := tmp_path / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps({"users": list(data), "user_data": data}), "utf-16")

    clients = by_client()
    save("train/all_data_0_train_9.json", clients[:2])
    save("train/all_data_1_train_9.json", clients[2:], first=2)
    save("test/all_data_0_test_9.json", by_client([4]))
    save("all_data/all_data.json", clients)
    assert_owned(tmp_path, clients, ["u0", "u2", "u3"])
    save("train/words.json", [(np.array(["to be"]), np.ones(1))])
    with pytest.raises(AirCompError, match="user 'u0' has samples of text"):
        Dataset(str(tmp_path))


@pytest.mark.parametrize("in_columns", [False, True])
def test_matlabs_cells_with_a_matrix_for_each_client(tmp_path, in_columns):
    def cells(clients, part):
        out = np.empty(len(clients), object)
        for index, pair in enumerate(clients):
            out[index] = pair[part].T if in_columns else pair[part].reshape(-1, 3 - 2 * part)
        return out

    clients = by_client()
    test = by_client([4])
    arrays = {"XTrain": cells(clients, 0), "Ytrain": cells(clients, 1)}
    savemat(tmp_path / "a.mat", arrays | {"x_test": cells(test, 0), "y_test": cells(test, 1)})
    assert_owned(tmp_path / "a.mat", clients, ["1", "3", "4"])


@pytest.mark.parametrize(
    "text",
    [
        'channel = "file:path=h.npy"\ndataset = "a.csv"\n[vary]\nseed = [0]',
        'channel = "file"\n"channel.path" = "h.npy"\n[vary]\ndataset = ["a.csv"]',
        '[vary]\nchannel = "file:path=h.npy,unit=power,file:path=h.npy"\ndataset = "a.csv,./a.csv"',
        'channel = "file"\ndataset = "a.csv"\n[vary]\nchannel.path = ["h.npy"]',
    ],
)
def test_every_path_in_a_config_is_tried_beside_it_first(tmp_path, text):
    (folder := tmp_path / "study").mkdir()
    for place in (tmp_path, folder):
        np.save(place / "h.npy", np.ones(10, complex))
        table(place)
    (folder / "my.toml").write_text(text)
    requested = RequestedSettings.gather(config_file=folder / "my.toml", runtime="inline")
    for cell in Grid(requested, []).points():
        assert cell.experiment.config["dataset"] == str(folder / "a.csv")
        assert f"path={folder / 'h.npy'}" in cell.experiment.config["channel"]
