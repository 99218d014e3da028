"""Which folder or column is the class, which is the client, and what is passed over."""

import io
import pickle
import zipfile

import numpy as np
import pytest
from PIL import Image

from flower_aircomp import AirCompError, run
from flower_aircomp.tasks.data.audit import audit
from flower_aircomp.tasks.data.dataset import Dataset
from tests.tasks.test_own_data import everything

PETS = ("cat", "dog")


def images(root, *folders, suffix="png"):
    for folder in folders:
        (root / folder).mkdir(parents=True, exist_ok=True)
        for index in range(5):
            Image.new("L", (2, 2), index).save(root / folder / f"{index}.{suffix}")
    return str(root)


def test_two_likely_levels_of_classes_are_refused_until_one_is_chosen(tmp_path):
    root = images(tmp_path, *(f"{domain}/{pet}" for domain in ("art", "photo") for pet in PETS))
    with pytest.raises(AirCompError, match="label-column=1 or label-column=2"):
        Dataset(root)
    assert [Dataset(root, level).targets.names[0] for level in "12"] == ["art", "cat"]
    data = Dataset(root, natural=True)
    assert (data.client_names, tuple(data.targets.names)) == (["art", "photo"], PETS)


@pytest.mark.parametrize("layout", ["{client}/{part}/{pet}", "{part}/{client}/{pet}"])
def test_clients_with_parts(tmp_path, layout):
    names = [(c, p, pet) for c in ("site10", "site2") for p in ("train", "test") for pet in PETS]
    root = images(tmp_path, *(layout.format(client=c, part=p, pet=pet) for c, p, pet in names))
    data = Dataset(root, natural=layout.startswith("{part}"))
    assert (tuple(data.targets.names), len(data.train_labels), len(data.test_labels)) == (
        PETS,
        20,
        20,
    )
    data = Dataset(root, natural=True)
    assert (data.client_names, data.owners[[0, -1]].tolist()) == (["site2", "site10"], [1, 0])


def test_no_class_file_or_linked_folder_vanishes(tmp_path):
    root = images(tmp_path / "set", "train_station/inside", "train_station/platform", "beach")
    images(tmp_path / "set", "forest", suffix="jfif")
    (tmp_path / "set/beach/more").symlink_to(images(tmp_path / "elsewhere", "."))
    (tmp_path / "set/beach/loop").symlink_to(root)
    (tmp_path / "set/beach/scan.dcm").touch()
    data = Dataset(root)
    assert np.bincount([*data.train_labels, *data.test_labels]).tolist() == [10, 5, 10]
    assert "These files are passed over: 1 with .dcm." in data.notes
    assert "There are 3 classes: beach, forest, train_station." in data.notes
    images(tmp_path / "set", "train/steam")
    with pytest.raises(AirCompError, match="may be the training part, or a class"):
        Dataset(root)
    assert Dataset(root, "1").targets.outputs == 4


def test_a_portrait_keeps_its_proportions(tmp_path):
    (turned := Image.Exif())[0x0112] = 6
    for index in range(10):
        (folder := tmp_path / PETS[index % 2]).mkdir(exist_ok=True)
        Image.new("L", (8, 4)).save(folder / f"{index}.jpg", exif=turned)
    assert Dataset(str(tmp_path)).shape == (1, 8, 4)


def test_a_column_of_clients_is_no_feature_and_gives_the_partition(tmp_path):
    rows = "".join(f"{i / 2},{i % 2},{'ab'[i < 10]},{7 + i % 3}\n" for i in range(30))
    (file := tmp_path / "a.csv").write_text(f"x,class,ward,client_id\n{rows}")
    settings = {"dataset": file, "client_column": "ward", "partition": "natural"}
    settings |= {"runtime": "inline", "num_server_rounds": 1}
    assert Dataset(str(file), client_column="ward").shape == (1,)
    one = run(**settings, out=tmp_path / "run")
    assert (one.settings["num-clients"], one.rows[0]["aircomp-heard"]) == (2, 2)
    data = Dataset(str(file), "", "none", "ward", True)
    assert np.array_equal(data.train(np.arange(24))[0][:, 0] < 5, data.owners)
    with pytest.raises(AirCompError, match="the data has 2 clients, but num-clients=5"):
        run(**settings, num_clients=5)
    with pytest.raises(AirCompError, match="needs each sample's owner"):
        run(partition="natural")


def test_owners_in_an_archive_and_in_a_hub_set(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HOME", str(tmp_path / "cache"))
    import datasets

    columns = {"x": np.arange(20.0)[:, None], "y": np.arange(20) % 2, "client": np.arange(20) // 7}
    np.savez(tmp_path / "a.npz", **columns)
    datasets.Dataset.from_dict(columns).to_parquet(tmp_path / "set/train.parquet")
    for name in (str(tmp_path / "a.npz"), f"hub:{tmp_path / 'set'}"):
        data = Dataset(name, "", "none", natural=True)
        assert np.array_equal(data.train(np.arange(16))[0][:, 0] // 7, data.owners)
        assert "passed over: client." in Dataset(name).notes[0]


@pytest.mark.parametrize("row", [3, 250])
def test_a_comma_among_whole_numbers_is_refused_unless_another_cell_tells(tmp_path, row):
    def table(last):
        cells = ["2,858" if i == row else str(i) for i in range(299)] + [last]
        (tmp_path / "a.csv").write_text("".join(f"{c};{i % 2}\n" for i, c in enumerate(cells)))
        return {sample[0] for sample, _ in everything(tmp_path / "a.csv", "last")}

    with pytest.raises(AirCompError, match=rf"row {row + 1}: among whole numbers, 2,858"):
        table("7")
    assert float(np.float32(2.858)) in table("0,5")
    assert 2858 in table("0.5")


def test_an_array_of_too_few_objects_is_refused(tmp_path):
    class Short:
        def __reduce__(self):
            build, arguments, (version, _, *rest) = np.array(["a"], object).__reduce__()
            return build, arguments, (version, (10**6,), *rest)

    np.savez(file := tmp_path / "a.npz", x=np.ones((9, 2)))
    header = {"descr": "|O", "fortran_order": False, "shape": (9,)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("y.npy", member.getvalue() + pickle.dumps(Short()))
    with pytest.raises(AirCompError, match="cannot be read"):
        audit(str(file), "", "auto")


def test_labels_and_row_numbers_do_not_become_features(tmp_path):
    rows = "".join(f"{i},{i},{i % 3},{i % 2},{1 - i % 2}\n" for i in range(20))
    (file := tmp_path / "a.csv").write_text(f",Unnamed: 0,a,b,label\n{rows}")
    assert Dataset(str(file)).shape == (2,)
    file.write_text(f"a,b,c,label_0,label_1\n{rows}")
    with pytest.raises(AirCompError, match="one-hot"):
        Dataset(str(file))


def test_folders_that_an_archive_doubled(tmp_path):
    parts = (f"seg_{part}/seg_{part}/{pet}" for part in ("train", "test") for pet in PETS)
    assert tuple(Dataset(images(tmp_path / "a", *parts)).targets.names) == PETS
    with pytest.raises(AirCompError, match="If it is a copy"):
        Dataset(images(tmp_path / "b", *PETS, "set/cat", "set/dog"))
