"""Files of gains as people have them."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.io import savemat

from flower_aircomp import AirComp, AirCompError, over_the_air, run
from flower_aircomp.channels import make_channel
from tests.direct.test_aircomp import said
from tests.support import SIGMAS

RNG = np.random.default_rng(0)
EXACT = {"code": "analog", "snr_db": np.inf}
TABLE = np.array([[0.5, 0.25, 3], [4, 0.125, 6]])


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rayleigh(*shape):
    return (RNG.normal(size=shape) + 1j * RNG.normal(size=shape)) / 2**0.5


def read(options):
    return make_channel(f"file:path={options}").table


GRID = ",axes=round/client"
REAL = ",unit=amplitude"
CUBE = "file:path=g.npy,axes=round/client/subcarrier/antenna,unit=amplitude"


def write(name, text):
    Path(name).write_text(text)


def test_axes_name_the_order():
    savemat("g.mat", {"H": (gains := rayleigh(1, 64, 4))})
    np.testing.assert_array_equal(read("g.mat,axes=Round/antenna/users")[0, :, 0], gains[0].T)
    np.save("g.npy", np.stack([gains.real, gains.imag], -1))
    in_parts = read("g.npy,axes=round/client/subcarrier/complex")
    assert np.array_equal(in_parts, read("g.mat,axes=client/subcarrier"))


def test_an_array_with_two_long_axes_needs_their_names():
    np.save("g.npy", gains := rayleigh(4, 8))
    with pytest.raises(AirCompError, match=r"shape \(4, 8\).* axes=round/client"):
        read("g.npy")
    np.testing.assert_equal(read("g.npy,axes=client/antenna")[0, :, 0], gains)
    for shape in ((4,), (1, 4), (4, 1), (1, 4, 1, 1)):
        np.save("g.npy", rayleigh(*shape))
        assert read("g.npy").shape == (1, 4, 1, 1)
    np.save("g.npy", rayleigh(1, 1, 64, 1))
    with pytest.raises(AirCompError, match="axes="):
        read("g.npy")


def test_real_numbers_need_a_unit():
    np.save("g.npy", [0.01, 1])
    with pytest.raises(AirCompError, match="Add unit=amplitude, unit=power, unit=db or"):
        read("g.npy")
    assert read("g.npy,unit=power").ravel().tolist() == [0.1, 1]
    np.save("g.npy", TABLE)
    with pytest.raises(AirCompError, match=r"axes=round/client.*unit=amplitude"):
        read("g.npy")


def long_form():
    rows = [(n + 1, k, TABLE[n, k]) for k in (2, 0, 1) for n in (1, 0)]
    return pd.DataFrame(rows, columns=["round", "client_id", "gain"])


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        (pd.DataFrame(TABLE).to_csv(index=False), GRID, TABLE),
        (pd.DataFrame(TABLE).to_csv(), GRID, TABLE),
        (pd.DataFrame(TABLE).rename_axis("round").to_csv(sep=";", decimal=","), GRID, TABLE),
        (pd.Series(TABLE[0]).to_csv(index=False), "", TABLE[:1]),
        (pd.Series(TABLE[0]).to_csv(), "", TABLE[:1]),
        (long_form().to_csv(index=False), "", TABLE),
        (long_form().assign(distance=9).to_csv(), ",variable=gain", TABLE),
        ("# at 20 dB\nround,h0,h1\n1,2,3\n2,4,5", GRID, [[2, 3], [4, 5]]),
        ("round,ue0,ue1\n-,-,-\n2,4,5\n1,2,3", "", [[2, 3], [4, 5]]),
        ("Site 1, run 2\nre,im\n1,2.0\n3,4", "", [[1 + 2j, 3 + 4j]]),
        ("re0,im0,re1,im1\n1,2,3,4.0\n5,6,7,8", GRID, [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]),
        ("User;Real;Imag\n1;1;2\n2;3;4", "", [[1 + 2j, 3 + 4j]]),
        ("user,r1,r2\n0,1,2\n1,3,4", ",axes=client/round", [[1, 3], [2, 4]]),
        ("TTI,ue10,ue2\n0.1,1,2\n0.2,3,4\n0.3,5,6", "", [[2, 1], [4, 3], [6, 5]]),
        (pd.DataFrame(TABLE, columns=[1, 2, 3]).to_csv(index=False), GRID, TABLE),
        ('"V1" "V2"\n"1" 0.5 2\n"2" 3 4', GRID, [[0.5, 2], [3, 4]]),
        ("path_loss_dB\n80\n120", ",unit=Loss_dB", [[1e-4, 1e-6]]),
        ("round,client,h\n1,ue10,3\n1,ue2,4\n2,ue2,5\n2,ue10,6", "", [[4, 3], [5, 6]]),
        ("temp_C,hall,lab,mean\n21,1,2,1.5\n20,3,5,4", GRID, [[1, 2], [3, 5]]),
        ("near1,near2,far1,far2\n1,2,3,4.5", ",axes=round/client", [[1, 2, 3, 4.5]]),
        (long_form().set_index(["round", "client_id"]).unstack().to_csv(), GRID, TABLE),
        ("client,0,1,2\n1,0.5,0.25,3\n2,4,0.125,6", GRID, TABLE),
        (",r1,r2\nue2,3,6\nue0,0.5,4\nue1,0.25,0.125", ",axes=client/round", TABLE),
        ("al,bo,Average\n-2,1,0\n-1,3,1\n0,2,1", GRID, [[-2, 1], [-1, 3], [0, 2]]),
        ("-20 -inf 0", ",unit=db", [[0.1, 0, 1]]),
        ("4\t0.25", ",unit=power", [[2, 0.5]]),
    ],
)
def test_a_table(text, options, wanted):
    write("g.csv", text)
    options += "" if "unit" in options else REAL
    np.testing.assert_allclose(read(f"g.csv{options}")[..., 0, 0], wanted)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("path_loss_dB\n80\n120", "unit="),
        ("user,PathLoss\n0,80\n1,120", "unit="),
        ("round,h0\n[s],[dB]\n1,0.5\n2,0.1", "unit="),
        ("round,h0,h1\n1,0.5,\n2,0.1,", "'h1': it is empty"),
        ("|h|^2\n0.5\n0.1", "unit="),
        ("round0,round1\n0.5,1\n0.1,2", "axes=client/round"),
        ("SNR,V1,V2\n9.5,1,2\n4,1,2", "not one for each client"),
        ("distance,gain\n10,0.5\n20,0.1", "axes=client or axes=round"),
        ("mag0,phase0\n1.0,0.5\n2,0.1", "not one for each client"),
        ("round,client,h\n1,0,1\n1,1,1\n2,0,1", "one row for each round and client"),
        ("d1,d2,h1,h2\n50,80,0.5,1", "a client has several"),
        ("ue1_ant1,ue1_ant2,ue2_ant1,ue2_ant2\n1,2,3,0.5", "a client has several"),
        ("50,100\n0.5,1\n0.1,2", "as those of a header"),
        ("101,102,103\n" + "80.5,99.1,120.2\n" * 6, "as those of a header"),
        ("a,b\n" + "".join(f"{60 + i * i},{70 - i % 2}\n" for i in range(7)), "'a' rises"),
        ("".join(f"{i / 10},0.{7 - i % 2}\n" for i in range(7)), "column 1 rises"),
        ("frequency,ue0,ue1\n2.4,1j,2\n2.5,3,1\n2.6,4,4", "axes=subcarrier/client"),
        ("h0,h1\n(0.5),1\n0.1,2", r"column 'h0': '\(0.5\)' is no number"),
        ("h0,h1\n0.5,nan\n0.1,2", "column 'h1': it is empty or NaN"),
        ("h0,h1\n0.5,1j\n0.1,2", r"shape \(2, 2\).*axes=round/client"),
        ("round,h0,h1\n1,0.5,1j\n2,0.1,2", "axes=round/client"),
        ("0,53\n" * 99 + "1", "decimal commas"),
    ],
)
def test_a_guess_is_refused(text, cause):
    write("g.csv", text)
    with pytest.raises(AirCompError, match=cause):
        read("g.csv")


@pytest.mark.parametrize("names", ["datetime,src,dst,channel,rssi", "when,mac,to,ch,rssi"])
@pytest.mark.parametrize("options", ["", GRID, ",variable=rssi,axes=client", ",axes=client/round"])
def test_a_log_of_packets_is_refused(names, options):
    rows = (f"2026-01-01 10:00:{i:02},{i % 3},9,{11 + i % 4},{-60 - i % 7}" for i in range(20))
    write("g.csv", "\n".join([names, *rows]))
    with pytest.raises(AirCompError):
        read(f"g.csv,unit=db{options}")


def test_excel_and_parquet_give_the_gains_of_the_csv_file():
    frame = pd.DataFrame(np.float32(LONG), columns=["ue0", "ue1"]).rename_axis("round")
    frame.to_csv("g.csv")
    frame.to_parquet("g.parquet")
    pd.read_csv("g.csv").to_excel("g.xlsx", index=False)
    for name in ("g.csv", "g.xlsx", "g.parquet"):
        np.testing.assert_equal(read(name + REAL)[..., 0, 0], LONG)


def test_hdf5_and_matlabs_version_of_it():
    gains = rayleigh(2, 3, 4)
    with h5py.File("g.mat", "w", userblock_size=512) as file:
        file["H"] = np.ascontiguousarray(gains.T).view([("real", "f8"), ("imag", "f8")])
        file["h"] = np.ones((3, 1))
        file["H"].attrs["MATLAB_class"] = file["h"].attrs["MATLAB_class"] = np.bytes_("double")
    with h5py.File("g.h5", "w") as file:
        file["site/csi"] = gains[..., None]
    for options in ("g.mat,variable=H", "g.h5"):
        np.testing.assert_array_equal(
            read(f"{options},axes=round/client/subcarrier")[..., 0], gains
        )
    assert read("g.mat,variable=h,unit=db").shape == (1, 3, 1, 1)
    with pytest.raises(AirCompError, match=r"holds H, h\. Choose one, as in variable="):
        read("g.mat")


def test_a_sparse_cut_or_text_mat_is_named(tmp_path):
    savemat("sparse.mat", {"H": scipy.sparse.eye(3).tocsc()})
    savemat("cut.mat", {"H": rayleigh(9, 9)})
    (cut := tmp_path / "cut.mat").write_bytes(cut.read_bytes()[:300])
    write("text.mat", "# Created by Octave\n1 2 3\n")
    for name in ("sparse", "cut", "text"):
        with pytest.raises(AirCompError, match=rf"(is|be) {name}"):
            read(f"{name}.mat")


def test_an_average_limit_takes_the_files_own_statistics():
    np.save("g.npy", [[1, 1], [0.5, 0.5]])
    air = AirComp(channel="file:path=g.npy,power=average" + GRID + REAL, code="analog", snr_db=0)
    rounds = [air.aggregate(np.ones((2, 4))).metrics for _ in range(2)]
    assert rounds[0]["aircomp-effective-snr-db"] == pytest.approx(-3.98, abs=0.005)
    assert np.mean([own["aircomp-power"] for own in rounds]) == pytest.approx(1)


def test_a_deep_fade_is_warned_of_with_a_threshold_to_paste():
    np.save("g.npy", gains := rayleigh(20, 10, 64, 8) * 1e-3)
    settings = {"channel": CUBE, "code": "analog", "snr_db": 85}
    (message,) = said(lambda: over_the_air(np.eye(10), **settings))
    spec = message.rpartition("transceiver=")[2].rstrip(".")
    weakest = (np.abs(gains) ** 2).mean(axis=(0, 2, 3)).min()
    assert float(spec.partition("=")[2]) == pytest.approx(weakest / (10 + np.log(64)), rel=0.005)
    got = over_the_air(np.eye(10), transceiver=spec, **settings)
    assert got.metrics["aircomp-effective-snr-db"] == pytest.approx(13.5, abs=0.2)


@pytest.mark.parametrize("transceiver", ["weakest", "optimal", "inversion"])
@pytest.mark.filterwarnings("ignore")
def test_guard_bands_are_left_empty(transceiver):
    gains = rayleigh(1, 3, 64, 1)
    gains[:, :, [0, *range(27, 38)]] = 0
    np.save("g.npy", gains)
    updates = RNG.normal(size=(3, 256))
    got = over_the_air(updates, channel=CUBE, transceiver=transceiver, **EXACT)
    np.testing.assert_allclose(got.mean, updates.mean(0), atol=1e-4)


@pytest.mark.parametrize("scheme", [("analog", "blind"), ("onoff", "none")])
def test_blind_receivers_divide_by_the_mean_power_gain(scheme):
    settings, gains = {"code": scheme[0], "transceiver": scheme[1]}, rayleigh(1, 4, 128, 16)
    results = []
    for scale, snr_db in ((1, 20), (1e-5, 120)):
        np.save("g.npy", gains * scale)
        got = over_the_air(np.ones((4, 512)), channel=CUBE, snr_db=snr_db, **settings)
        results.append([got.metrics["aircomp-effective-snr-db"], *got.mean])
    np.testing.assert_allclose(*results, atol=1e-4)
    channel = "rayleigh:path-loss-db=30,subcarriers=4096,antennas=2"
    got = over_the_air(np.ones((4, 8192)), channel=channel, snr_db=np.inf, **settings)
    assert got.mean.mean() == pytest.approx(1, abs=SIGMAS / 512**0.5)


@pytest.mark.parametrize(("transceiver", "form"), [("blind", np.abs), ("none", np.asarray)])
def test_gains_that_a_blind_receiver_cannot_undo_are_warned_of(transceiver, form):
    np.save("g.npy", form(rayleigh(10, 5, 12, 32)))
    air = AirComp(channel=CUBE, transceiver=transceiver, **EXACT)
    assert "in place of 1" in said(lambda: air.aggregate(np.eye(5)))[0]


def test_two_arrays_of_real_and_imaginary_parts():
    np.savez("g.npz", h_real=[1, 2], h_imag=[3, 4])
    assert read("g.npz,variable=h_real").ravel().tolist() == [1 + 3j, 2 + 4j]


def test_a_csi_error_above_the_mean_gain_is_warned_of():
    np.save("g.npy", rayleigh(9, 2) * 1e-5)
    air = AirComp(channel="file:path=g.npy,csi-error=1e-6" + GRID, transceiver="weakest")
    assert "exceeds the mean power gain" in said(lambda: air.aggregate(np.eye(2)))[0]


def test_a_run_and_its_report_say_what_was_read(numpy_app, capsys):
    np.save("g.npy", [[1, 0.1, 0.5j]])
    one = run(
        numpy_app, channel="file:path=g.npy", num_clients=2, num_server_rounds=1, runtime="inline"
    )
    words = "from -20.0 to 0.0 dB, and 1 of its clients go unused"
    assert words in capsys.readouterr().err
    assert words in (one.path / "report.html").read_text()


OCTAVE = Path(__file__).with_name("octave")
"""Saved by Octave, with H = reshape(1:24, 2, 3, 4) * (1 + 2i), its first page, or four cells."""


@pytest.mark.parametrize("name", ["array.h5", "array.mat", "matrix.txt"])
def test_octaves_arrays_have_the_shape_that_it_shows(name):
    gains = np.arange(1, 25).reshape(2, 3, 4, 1, order="F") * (1 + 2j)
    got = read(f"{OCTAVE / name},axes=round/client/subcarrier")
    np.testing.assert_equal(got, gains[:, :, :1] if "matrix" in name else gains)


@pytest.mark.parametrize("name", ["cells.h5", "cells.txt", "cells.mat"])
def test_a_cell_array_has_a_matrix_for_each_client(name):
    gains = np.arange(1, 5)[:, None, None] * np.arange(1, 7).reshape(3, 2) * 1j
    np.testing.assert_equal(read(f"{OCTAVE / name},axes=client/subcarrier/antenna")[0], gains)
    with pytest.raises(AirCompError, match=r"Each cell .* has the shape \(3, 2\)"):
        read(OCTAVE / name)


def test_matlabs_newer_cells_of_vectors_are_each_clients_rounds():
    with h5py.File("g.mat", "w", userblock_size=512) as file:
        cells = file.create_dataset("H", (3, 1), h5py.ref_dtype)
        cells.attrs["MATLAB_class"] = np.bytes_("cell")
        for client in range(3):
            member = file.create_dataset(f"#refs#/{client}", data=TABLE[None, :, client])
            member.attrs["MATLAB_class"] = np.bytes_("double")
            cells[client, 0] = member.ref
    np.testing.assert_equal(read("g.mat" + REAL)[..., 0, 0], TABLE)


@pytest.mark.parametrize("kind", ["soft", "hard", "external", "virtual"])
def test_a_link_is_followed_and_a_missing_source_is_refused(kind, tmp_path):
    with h5py.File("source.h5", "w") as file:
        file["raw"] = TABLE
    with h5py.File("g.h5", "w") as file:
        file["noise"] = np.ones((2, 3))
        file["a/raw"] = TABLE
        links = {"soft": h5py.SoftLink("/a/raw"), "external": h5py.ExternalLink("source.h5", "raw")}
        if kind == "virtual":
            layout = h5py.VirtualLayout((2, 3), float)
            layout[:] = h5py.VirtualSource("source.h5", "raw", (2, 3))
            file.create_virtual_dataset("gains", layout)
        else:
            file["gains"] = links.get(kind, file["a/raw"])
    channel = make_channel("file:path=g.h5" + GRID + REAL)
    np.testing.assert_equal(channel.table[..., 0, 0], TABLE)
    if kind in ("external", "virtual"):
        assert [file.name for file in channel.files] == ["g.h5", "source.h5"]
        (tmp_path / "source.h5").unlink()
        with pytest.raises(AirCompError, match=r"source\.h5.* is missing"):
            read("g.h5")


def test_parts_of_unlike_shapes_are_refused():
    np.savez("g.npz", H_re=TABLE, H_im=TABLE.T)
    with pytest.raises(AirCompError, match=r"H_re has the shape \(2, 3\) and H_im has \(3, 2\)"):
        read("g.npz")


LONG = np.abs(rayleigh(12, 2)).round(3)
SECONDS = 1_700_000_000 + np.array([0, 1, 2, 3, 9, 10, 11, 12, 13, 14, 15, 16])


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("metres", 50 + 30 * RNG.random(12)),
        ("Zeitstempel", SECONDS),
        ("when", pd.to_datetime(SECONDS, unit="s")),
        ("ts", SECONDS / 7),
        (None, SECONDS),
    ],
)
@pytest.mark.parametrize("place", [0, 2])
def test_a_column_of_places_or_times_is_no_client(name, column, place):
    frame = pd.DataFrame(LONG, columns=["alice", "bob"])
    frame.insert(place, name, column)
    frame.to_csv("g.csv", index=False, header=bool(name))
    np.testing.assert_equal(read("g.csv" + GRID + REAL)[..., 0, 0], LONG)


def test_the_question_for_the_axes_shows_the_columns():
    pd.DataFrame(LONG, columns=["alice", "bob"]).assign(Abstand=77.5).to_csv("g.csv", index=False)
    with pytest.raises(AirCompError, match="'alice', 'bob', 'Abstand'"):
        read("g.csv")


def test_rows_of_totals_are_no_rounds():
    frame = pd.DataFrame(LONG, columns=["ue0", "ue1"])
    frame.loc["sum"] = frame.sum()
    for index in (False, True):
        frame.to_csv(f"{index}.csv", index=index)
        np.testing.assert_equal(read(f"{index}.csv{REAL}")[..., 0, 0], LONG)


def test_axes_of_length_1_can_be_left_out_as_in_sionnas_responses():
    np.save("g.npy", gains := rayleigh(5, 1, 2, 3, 1, 1, 8))
    wanted = gains[:, 0, :, :, 0, 0].transpose(0, 2, 3, 1)
    for axes in ("round/antenna/client/subcarrier", "round/-/antenna/client/-/-/subcarrier"):
        np.testing.assert_equal(read(f"g.npy,axes={axes}"), wanted)
    for axes in ("round/client/subcarrier", "round/-/-/client/-/-/subcarrier"):
        with pytest.raises(AirCompError, match="longer than 1"):
            read(f"g.npy,axes={axes}")
