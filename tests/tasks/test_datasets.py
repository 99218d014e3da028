import tracemalloc

import numpy as np
import pytest
from sklearn.datasets import load_digits

from flower_aircomp.base.errors import SettingError
from flower_aircomp.tasks.data.dataset import open_dataset
from flower_aircomp.tasks.data.sources import locate
from flower_aircomp.tasks.partitions import make_partition
from tests.support import assert_rate
from tests.tasks.files import NAMES, pictures, write_idx

ROWS = np.array([0, 7, 8, 89])


def assert_holds(name, arrays):
    """`arrays` has its channels first."""
    dataset = open_dataset(locate(str(name)))
    train = arrays["x_train"].astype(float)
    for (samples, labels), split, rows in (
        (dataset.train(ROWS), "train", ROWS),
        (dataset.test(), "test", ...),
    ):
        wanted = (arrays[f"x_{split}"][rows] - train.mean()) / train.std()
        np.testing.assert_allclose(samples, wanted, atol=1e-5)
        assert np.array_equal(labels, arrays[f"y_{split}"][rows])
    assert (dataset.shape, dataset.targets.outputs) == (train.shape[1:], 3)


def with_samples(arrays, change):
    return {key: change(array) if key[0] == "x" else array for key, array in arrays.items()}


GREY = with_samples(pictures(), lambda x: x[:, None])


@pytest.mark.parametrize(
    ("spell", "zipped", "inside"),
    [
        (str, False, ""),
        ("{}.gz".format, True, ""),
        ("{}.gz".format, False, ""),
        (lambda name: name.replace("-idx", ".idx"), False, ""),
        (lambda name: name.replace("-", "_").upper(), True, ""),
        (lambda name: "emnist-digits-" + name.replace("t10k", "test"), False, ""),
        (str, False, "FashionMNIST/raw"),
    ],
)
def test_idx_files_under_their_usual_names(tmp_path, spell, zipped, inside):
    write_idx(tmp_path / "données à moi" / inside, pictures(), spell, zipped)
    assert_holds(tmp_path / "données à moi", GREY)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("form", ["first", "last", "none", "flat", "fortran"])
def test_npz_with_channels_anywhere(tmp_path, save, form):
    wanted = {"none": GREY, "flat": pictures((30,))}.get(form) or pictures((3, 6, 5))
    change = {
        "last": lambda x: x.transpose(0, 2, 3, 1),
        "none": np.squeeze,
        "fortran": np.asfortranarray,
    }
    save(tmp_path / "data.npz", **with_samples(wanted, change.get(form, np.asarray)))
    assert_holds(tmp_path / "data.npz", wanted)


@pytest.mark.parametrize(
    "form",
    [
        lambda y: y[:, None],
        lambda y: np.eye(3)[y],
        lambda y: 10.0 * y + 1,
        lambda y: np.array(["a", "b", "c"])[y],
    ],
)
def test_labels_in_any_usual_form(tmp_path, form):
    arrays = {key.title(): form(a) if key[0] == "y" else a for key, a in pictures().items()}
    np.savez(tmp_path / "data.npz", **arrays)
    assert_holds(tmp_path / "data.npz", GREY)


def test_a_hub_data_set_through_flwr_datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HOME", str(tmp_path / "cache"))
    from PIL import Image

    arrays = pictures()
    import datasets

    for split in ("train", "test"):
        columns = {
            "image": list(map(Image.fromarray, arrays[f"x_{split}"])),
            "label": arrays[f"y_{split}"],
        }
        datasets.Dataset.from_dict(columns).to_parquet(tmp_path / "set" / f"{split}.parquet")
    assert_holds(f"hub:{tmp_path / 'set'}", GREY)
    assert locate("owner/name") == "hub:owner/name"


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file.unlink(), "has no train samples"),
        (lambda file: file.write_bytes(file.read_bytes()[:-9]), "ends before its 90 samples"),
        (lambda file: file.write_text("<html>Not found</html>"), "not an IDX file"),
        (lambda file: file.with_name("other-" + file.name).touch(), "holds both"),
    ],
)
def test_broken_idx_files_are_named(tmp_path, spoil, cause):
    spoil(write_idx(tmp_path, pictures()) / NAMES[0])
    with pytest.raises(SettingError, match=cause):
        open_dataset(str(tmp_path))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y_train": np.zeros(89)}, "90 samples but 89 labels"),
        ({"x_train": np.array([{}] * 90)}, "not Python objects"),
        ({"y_train": np.array([{}] * 90)}, "numbers, or one word"),
        ({"y_train": np.array("cat", object)}, "90 samples but 1 labels"),
        ({"y_train": np.linspace(0, 1, 90)}, "set task=regression"),
        ({"x_test": np.zeros((30, 4))}, "of one shape"),
        ({"x_train": np.full((90, 6, 5), np.nan)}, "finite"),
    ],
)
def test_broken_archives_are_named(tmp_path, change, cause):
    np.savez(tmp_path / "data.npz", **pictures() | change)
    with pytest.raises(SettingError, match=cause):
        open_dataset(str(tmp_path / "data.npz"))


def test_a_client_reads_only_its_share_into_memory(tmp_path):
    arrays = pictures((28, 28), (30_000, 10))
    write_idx(tmp_path, arrays)
    tracemalloc.start()
    samples, _ = open_dataset(str(tmp_path)).train(np.arange(0, 30_000, 100))
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(samples) == 300
    assert allocated < arrays["x_train"].nbytes / 3


def test_digits_are_split_once_and_for_all():
    digits = open_dataset("digits")
    train, test = digits.train(np.arange(1438))[0], digits.test()[0]
    assert (len(test), digits.shape, digits.targets.outputs) == (359, (1, 8, 8), 10)
    stock = load_digits()
    ours = np.concatenate([train, test]).reshape(-1, 64)
    pixels = np.rint((ours - ours.min()) / np.ptp(ours) * 16)
    labels = np.concatenate([digits.train_labels, digits.test()[1]])
    assert sorted(np.c_[pixels, labels].tolist()) == sorted(
        np.c_[stock.data, stock.target].tolist()
    )
    assert not {image.tobytes() for image in train} & {image.tobytes() for image in test}


def shares(spec, clients=20):
    """Samples by client and class."""
    labels = np.arange(20_000) % 10
    owners = make_partition(spec).owners(labels, clients, np.random.default_rng(0))
    return np.histogram2d(owners, labels, [np.arange(clients + 1), np.arange(11)])[0]


def test_partitions():
    assert (shares("iid").sum(axis=1) == 1000).all()
    assert_rate(shares("iid")[0, 0], 1000, 0.1)
    assert (shares("shards:per-client=2").sum(axis=1) == 1000).all()
    assert (shares("shards:per-client=2") > 0).sum(axis=1).max() == 2
    for alpha in (0.3, 10):
        fractions = shares(f"dirichlet:alpha={alpha}", 200) / 2000
        assert fractions.sum() == pytest.approx(10)
        wanted = (1 / 200) * (199 / 200) * (2000 + 200 * alpha) / (1 + 200 * alpha) / 2000
        # The variance of 2,000 draws whose kurtosis is 3 + 6 / alpha.
        assert fractions.var() == pytest.approx(wanted, 4.5 * ((2 + 6 / alpha) / 2000) ** 0.5)
