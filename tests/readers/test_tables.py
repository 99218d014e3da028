"""A table in any format and spelling gives the DataFrame of a clean one."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flower_aircomp import AirCompError
from flower_aircomp.base import limits
from flower_aircomp.readers.files import decoded
from flower_aircomp.readers.tables import read_table, text

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "size": RNG.normal(size=40).round(12),
        "count": RNG.integers(-5, 2000, 40),
        "town": RNG.choice(["Köln", "Le Mans", "O'Fallon, IL"], 40),
    }
)


def read(path):
    return read_table(path, lambda name: name == "label")


def assert_holds(path, frame):
    assert read(path).to_dict("list") == frame.to_dict("list")


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Survey of 2024", "# made by hand, at last"]),
    has_units=st.booleans(),
    has_sums=st.booleans(),
)
def test_text(tmp_path_factory, separator, decimal, encoding, newline, title, has_units, has_sums):
    totals = pd.DataFrame([[FRAME["size"].sum(), FRAME["count"].sum(), "Total"]], None, [*FRAME])
    frame = pd.concat([FRAME, totals]) if has_sums else FRAME
    header, *rows = frame.to_csv(sep=separator, decimal=decimal, index=False).splitlines()
    lines = [title, header, separator.join(["cm", "-", ""]) * has_units, *rows]
    path = tmp_path_factory.mktemp("table") / "a.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    assert_holds(path, FRAME)


@pytest.mark.parametrize("words", ["0,5;1-2i;3\n4;0,25i;\u22126", 'a = "/Ω→/№1"', "高さ,重さ\n1,2"])
def test_valid_utf_8_is_read_as_that(words):
    assert decoded(words.encode()) == words


def test_every_digit_of_a_float_is_kept(tmp_path):
    frame = pd.DataFrame(RNG.normal(size=(500, 2)) * [1e-5, 1e9], columns=["a", "b"])
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    assert_holds(path, frame)


def test_decimal_commas_between_spaces(tmp_path):
    frame = FRAME[["size", "count"]]
    frame.to_csv(path := tmp_path / "a.txt", sep=" ", decimal=",", index=False)
    assert_holds(path, frame)


def test_rows_keep_their_numbers_and_values_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK_CELLS", 1)
    frame = pd.DataFrame({"id": 2**60 + np.arange(350), "a": [3] * 200 + [-0.5] * 150})
    lines = frame.assign(code=["007"] * 349 + ["A1"]).to_csv(index=False).splitlines()
    (path := tmp_path / "a.csv").write_text("\n".join([*lines[:150], ",,", *lines[150:]]))
    assert_holds(path, frame.assign(code=[7] * 349 + ["A1"]))
    assert read(path).index[[0, 148, 149]].tolist() == [2, 150, 152]


@pytest.mark.parametrize("has_header", [True, False])
def test_a_table_of_words_alone(tmp_path, has_header):
    frame = pd.DataFrame(RNG.choice([*"smlg"], (30, 3)), columns=["cap", "gill", "ring"])
    frame.to_csv(path := tmp_path / "a.csv", index=False, header=has_header)
    assert read(path).to_numpy().tolist() == frame.to_numpy().tolist()


def test_a_workbook_with_a_title_a_margin_and_a_sheet_of_remarks(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Our survey"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["B1"] = "Survey"
    table = read(path)
    assert table.iloc[:, 1:].to_dict("list") == FRAME.to_dict("list")
    assert table.index[0] == 5
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME.to_excel(book, sheet_name="More")
    with pytest.raises(AirCompError, match="sheets 'Data', 'More'"):
        read(path)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.xlsx", "a.parquet"])
def test_a_table_past_the_limit_or_damaged_is_refused(tmp_path, monkeypatch, name):
    path = tmp_path / name
    writers = {".xlsx": FRAME.to_excel, ".parquet": FRAME.to_parquet}
    writers.get(path.suffix, FRAME.to_csv)(path, index=False)
    assert_holds(path, FRAME)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "TABLE_BYTES", 900)
        with pytest.raises(AirCompError, match="above the limit of 900"):
            read(path)
    path.write_bytes(gzip.compress(path.read_bytes())[:200])
    with pytest.raises(AirCompError, match="cannot be read"):
        read(path)
