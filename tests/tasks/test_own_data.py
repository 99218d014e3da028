"""Data as people bring it."""

import gzip
import os
import pickle
import tracemalloc

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_diabetes, load_wine

from flower_aircomp.base.errors import SettingError
from flower_aircomp.tasks.data.audit import audit
from flower_aircomp.tasks.data.dataset import Dataset
from tests.tasks.files import pictures, write_idx

WINE = load_wine()
NAMES = ["Barolo", "Grignolino", "Barbéra d'Asti, rosso"]


def everything(path, label_column="", standardize="none"):
    """Each sample, flat, with its label; sorted."""
    data = Dataset(str(path), label_column, standardize)
    parts = data.train(np.arange(len(data.train_labels))), data.test()
    return sorted(
        (sample.ravel().tolist(), str(data.targets.names[label]))
        for part in parts
        for sample, label in zip(*part, strict=True)
    )


def wanted(samples, labels):
    rows = np.float32(samples).reshape(len(labels), -1).tolist()
    return sorted(zip(rows, map(str, labels), strict=True))


def table(separator=",", header="label", decimal=".", first=False):
    def line(features, label):
        return separator.join([label, *features] if first else [*features, label])

    rows = [
        line([str(value).replace(".", decimal) for value in row], f'"{NAMES[label]}"')
        for row, label in zip(WINE.data, WINE.target, strict=True)
    ]
    return "\n".join([line(WINE.feature_names, header)] * bool(header) + rows) + "\n"


def with_row_names(text, name):
    head, *rows = text.splitlines()
    return "\n".join([name + head, *(f"{i},{row}" for i, row in enumerate(rows))])


@pytest.mark.parametrize(
    "data",
    [
        table().encode(),
        table("\t").encode("utf-16"),
        table(";", decimal=",").replace("\n", "\r\n").encode("cp1252"),
        table(";", decimal=",").replace(";1065,0", ";1.065,0").encode("utf-8-sig"),
        table("|", " CLASS ", first=True).replace("\n", "\r").encode("utf-32"),
        table(" ").encode(),
        ("sep=,\nWines of 1991,,,\n\n" + table().replace("\n", "\n,,,\n\n")).encode(),
        table().replace("\n", ",\n").encode(),
        table().replace(",1065.0", ',"1,065.0"').encode(),
        with_row_names(table(), ",").encode(),
        with_row_names(table(), "Id,").encode(),
        with_row_names(table(), "").encode(),
        gzip.compress(table().encode()),
    ],
    ids=lambda _: "",
)
def test_a_table_reads_like_a_clean_one(tmp_path, data):
    (tmp_path / "Wine.CSV").write_bytes(data)
    assert everything(tmp_path / "Wine.CSV") == wanted(WINE.data, np.array(NAMES)[WINE.target])


@pytest.mark.parametrize(
    "text",
    [
        table(header="cultivar"),
        table(header=""),
        ",".join(map(str, range(14))) + "\n" + table(header=""),
    ],
    ids=lambda _: "",
)
def test_a_label_that_is_not_named_as_one_is_asked_for(tmp_path, text):
    (file := tmp_path / "a.csv").write_text(text)
    with pytest.raises(SettingError, match=r"likely ones are ('cultivar'|14|'13')\. Set label-col"):
        Dataset(str(file))
    assert everything(file, "last") == wanted(WINE.data, np.array(NAMES)[WINE.target])


def test_the_label_column_and_the_held_out_fifth_are_told(tmp_path):
    (file := tmp_path / "a.csv").write_text(
        "x,y,kind\n" + "".join(f"{i / 2},{i % 2},{i % 4}\n" for i in range(40))
    )
    with pytest.raises(SettingError, match="likely ones are 'kind', 'y'"):
        Dataset(str(file))
    data = Dataset(str(file), "last")
    assert "label: 'kind'" in data.notes[0]
    assert "8 of 40 samples" in data.notes[1]
    assert np.bincount(data.test_labels).tolist() == [2, 2, 2, 2]
    assert np.array_equal(data.test()[0], Dataset(str(file), "kind").test()[0])
    assert [Dataset(str(file), column).targets.outputs for column in ("Y", "2")] == [2, 2]
    samples, _ = data.train(np.arange(32))
    np.testing.assert_allclose([samples.mean(0), samples.std(0)], [[0, 0], [1, 1]], atol=1e-6)
    with pytest.raises(SettingError, match="Did you mean 'kind'"):
        Dataset(str(file), "knid")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("14.23,", ",", "row 2, column 'alcohol': it is empty"),
        (",2.14,11.2,", ",2.14,low,", "row 3, column 'alcalinity_of_ash': 'low' is not a number"),
        (",2.14,11.2,", ",2.14,NaN,", "row 3, column 'alcalinity_of_ash': it is empty or NaN"),
        (",2.14,11.2,", ",2.14,", "row 3, column 'proline': 'Barolo' is not a number"),
        (",2.14,11.2,", ",2.14,11,2,", "row 3: it has more cells than the 14"),
        (",2.14,11.2,", ",2.14,1,1,2,", "14 cells|in line 3, saw 16"),
        (',1065.0,"Barolo"', ",1065.0,", "row 2, column 'label': the label is missing"),
        ("hue", "Target", "both 'Target' and 'label'"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, old, new, cause):
    (tmp_path / "a.csv").write_text(table().replace(old, new, 1))
    with pytest.raises(SettingError, match=cause):
        audit(str(tmp_path / "a.csv"), "", "auto")


def test_only_a_clients_share_of_a_table_becomes_floats(tmp_path):
    values = np.random.default_rng(0).integers(10, size=(30_000, 300))
    np.savetxt(tmp_path / "a.csv", values, "%d", ",")
    data = Dataset(str(tmp_path / "a.csv"), "last", standardize="none")
    tracemalloc.start()
    samples, _ = data.train(np.arange(0, 24_000, 100))
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (samples.shape, allocated < 4 * values.size / 8) == ((240, 299), True)


@pytest.mark.parametrize("parts", [[""], ["train", "test"], ["set/Training", "set/val"]])
def test_folders_of_images_in_any_mode_and_size(tmp_path, parts):
    def deep(grey):
        return Image.fromarray(np.full((6, 4), 257 * grey, np.uint16))

    makers = [
        (".PNG", lambda grey: Image.new("L", (4, 6), grey)),
        (".bmp", lambda grey: Image.new("RGB", (4, 6), (grey,) * 3)),
        (".Gif", lambda grey: Image.new("L", (4, 6), grey).convert("P")),
        (".png", lambda grey: Image.new("RGBA", (9, 5), (grey,) * 3 + (255,))),
        ("-deep.png", deep),
    ]
    greys = {"cat": 40, "grand duc": 200}
    for part in parts:
        for label, grey in greys.items():
            (folder := tmp_path / part / label).mkdir(parents=True)
            (folder / "._0.png").write_text("a resource fork")
            (folder / "Thumbs.db").touch()
            for index, (suffix, make) in enumerate(makers):
                make(grey).save(folder / f"{index}{suffix}")
        (tmp_path / part / ".ipynb_checkpoints").mkdir()
    labels = [*greys] * 5 * len(parts)
    assert everything(tmp_path) == wanted([np.full(72, greys[one]) for one in labels], labels)
    assert len(Dataset(str(tmp_path)).test_labels) == (10 if parts[1:] else 2)
    (folder / "9.jpg").write_text("<html>")
    with pytest.raises(SettingError, match=r"9\.jpg cannot be read"):
        audit(str(tmp_path), "", "auto")


IMAGES = np.random.default_rng(0).integers(256, size=(24, 3072), dtype=np.uint8)
FINE = np.arange(24) % 4


def write_cifar(folder, hundred, binary):
    folder.mkdir(parents=True)
    names = (
        ["train", "test"] if hundred else [*(f"data_batch_{i}" for i in range(1, 6)), "test_batch"]
    )
    labels = {"coarse_labels": FINE // 2, "fine_labels": FINE} if hundred else {"labels": FINE}
    for index, (name, rows) in enumerate(
        zip(names, np.split(np.arange(24), len(names)), strict=True)
    ):
        if binary:
            records = np.column_stack([*labels.values(), IMAGES]).astype(np.uint8)
            records[rows].tofile(folder / f"{name}.bin")
        else:
            batch = {k.encode(): v[rows].tolist() for k, v in labels.items()} | {
                b"data": IMAGES[rows]
            }
            (folder / name).write_bytes(pickle.dumps(batch, protocol=2 + index % 4))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("hundred", [False, True])
def test_cifar(tmp_path, hundred, binary):
    write_cifar(tmp_path / "cifar-batches", hundred, binary)
    assert everything(tmp_path) == wanted(IMAGES, FINE)
    assert Dataset(str(tmp_path)).shape == (3, 32, 32)
    assert not hundred or everything(tmp_path, "coarse-label") == wanted(IMAGES, FINE // 2)


def test_a_pickle_that_would_run_something_is_refused(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    write_cifar(tmp_path / "cifar", False, False)
    (tmp_path / "cifar/data_batch_2").write_bytes(pickle.dumps({"data": Trap()}))
    with pytest.raises(SettingError, match=r"data_batch_2 cannot be read: it asks for \w+\.mkdir"):
        Dataset(str(tmp_path))
    assert not (tmp_path / "sprung").exists()


def test_a_folder_with_two_sets_is_ambiguous(tmp_path):
    write_idx(tmp_path / "a/MNIST/raw", pictures())
    write_idx(tmp_path / "a/FashionMNIST/raw", pictures())
    write_idx(tmp_path / "b/MNIST/raw", pictures())
    write_cifar(tmp_path / "b/cifar", False, True)
    for name, listed in (("a", "FashionMNIST/raw and MNIST/raw"), ("b", "MNIST/raw and cifar")):
        with pytest.raises(SettingError, match=f"ambiguous: it holds {listed}"):
            Dataset(str(tmp_path / name))


PLAIN = pictures(counts=(900, 300))
Y, X = PLAIN["y_train"].astype(int), PLAIN["x_train"]


def audited(folder, arrays, standardize="auto"):
    np.savez(folder / "data.npz", **arrays)
    return audit(str(folder / "data.npz"), "", standardize)


def relabelled(change):
    return PLAIN | {key: change(PLAIN[key].astype(int)) for key in ("y_train", "y_test")}


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (PLAIN | {"x_train": np.where(np.arange(900)[:, None, None] == 700, np.nan, X)}, "row 700"),
        ({"x": np.where(np.arange(900)[:, None, None] == 777, np.inf, X), "y": Y}, "row 777"),
        (dict(zip("xy", load_diabetes(return_X_y=True), strict=True)), "214 different labels"),
        (relabelled(lambda y: np.c_[y > 0, y > 1, y == 1]), "neither one-hot nor sums to 1"),
        (relabelled(lambda y: np.where(y, y, np.nan)), "NaN"),
        ({"x": np.zeros((5, 2**22 + 1), bool), "y": np.arange(5)}, "above the limit"),
    ],
)
def test_what_would_give_a_wrong_number_is_refused(tmp_path, arrays, cause):
    with pytest.raises(SettingError, match=cause):
        audited(tmp_path, arrays)


@pytest.mark.parametrize(
    ("arrays", "doubt"),
    [
        (PLAIN, None),
        (relabelled(lambda y: np.eye(3)[y] * 0.7 + 0.1), None),
        (relabelled(lambda y: np.where(y, 1, -1)), None),
        (relabelled(lambda y: np.array(["a", "b", "c"], object)[y]), None),
        ({"x": X, "y": np.arange(900) % 200}, None),
        (relabelled(lambda y: y - 1), "have the label -1"),
        (PLAIN | {"y_train": Y + 1}, "Only in the training part: 3. Only in the test part: 0."),
        ({"x": X, "y": ["cta", *["cat", "dog", "eel"] * 299, "cat", "dog"]}, "label 'cta'"),
        (PLAIN | {"x_test": PLAIN["x_test"] / 16}, "another scale"),
        ({"data": WINE.data, "target": WINE.target}, "standardize=feature"),
    ],
)
def test_what_is_odd_is_warned_of(tmp_path, arrays, doubt):
    warnings = audited(tmp_path, arrays).warnings
    assert [doubt in str(warning) for warning in warnings] == [True] * bool(doubt)
    assert "standardize" not in "".join(map(str, audited(tmp_path, arrays, "global").warnings))


def test_the_fingerprint_follows_the_contents_alone(tmp_path):
    def fingerprint(data):
        (tmp_path / "a.csv").write_bytes(data)
        return audit(str(tmp_path / "a.csv"), "", "auto").fingerprint

    clean, changed = table().encode(), table().replace("14.23", "14.24").encode()
    assert fingerprint(clean) == fingerprint(table(";").encode("utf-16")) != fingerprint(changed)


def test_a_hub_set_with_an_unlabelled_test_split_and_mixed_modes(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HOME", str(tmp_path / "cache"))
    import datasets

    def image(label, index):
        if index == 1:
            return Image.new("L", (3, 3), 70 * label)
        own = Image.new("P", (3, 3), index)
        own.putpalette([70 * label] * 768)
        return own

    labels = [0, 1, 2] * 2
    for split, own in {"train": labels, "validation": labels, "test": [-1] * 6}.items():
        columns = {"image": list(map(image, labels, range(6))), "label": own}
        datasets.Dataset.from_dict(columns).to_parquet(tmp_path / "set" / f"{split}.parquet")
    name = f"hub:{tmp_path / 'set'}"
    assert everything(name) == wanted([np.full(27, 70 * one) for one in labels * 2], labels * 2)
    assert "'validation' is held out" in Dataset(name).notes[-2]
