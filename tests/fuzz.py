"""Every input to a reader gives a result or our own error.

Usage: python -m tests.fuzz READER [libFuzzer's flags], as in `tables -max_total_time=600`.
"""

import contextlib
import gzip
import importlib
import inspect
import io
import pickle
import pkgutil
import re
import struct
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris
import numpy as np

import flower_aircomp
from flower_aircomp import AirCompError
from flower_aircomp.base.lists import split_values
from flower_aircomp.base.specs import build
from flower_aircomp.channels import make_channel
from flower_aircomp.results.spec_options import SPECS
from flower_aircomp.tasks.data.audit import audit


def instrument():
    """The readers alone, since Numba cannot compile what is instrumented."""
    for info in pkgutil.walk_packages(flower_aircomp.__path__, "flower_aircomp."):
        if re.search(r"tasks\.data|gain_files|readers|base\.(specs|lists)", info.name):
            members = vars(importlib.import_module(info.name)).values()
            for one in [
                *members,
                *(m for k in members if inspect.isclass(k) for m in vars(k).values()),
            ]:
                one = inspect.unwrap(one) if callable(one) else one
                if inspect.isfunction(one) and one.__module__ == info.name:
                    atheris.instrument_func(one)


def tables(folder, data):
    (folder / "a.csv").write_bytes(data)
    audit(str(folder / "a.csv"), "last", "auto", "", len(data) % 2 and b"client" in data)


def gains(folder, data):
    (folder / "a.csv").write_bytes(data)
    options = ("", ",unit=db", ",axes=client/round,unit=power", ",variable=h")[len(data) % 4]
    channel = make_channel(f"file:path={folder / 'a.csv'}{options}")
    assert np.isfinite(channel.table).all()
    channel.notes_for(0, 2) + channel.warnings_for(0, 2)


def pickles(folder, data):
    header = {"descr": "|O", "fortran_order": False, "shape": (6,)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    np.savez(folder / "a.npz", x=np.arange(6)[:, None])
    with zipfile.ZipFile(folder / "a.npz", "a") as archive:
        archive.writestr("y.npy", member.getvalue() + data)
    with contextlib.suppress(AirCompError):
        audit(str(folder / "a.npz"), "", "auto")
    for name in ("train", "test"):
        (folder / name).write_bytes(data)
    audit(str(folder), "", "auto")


def idx(folder, data):
    for name, part in zip(("images", "labels"), data.partition(b"|")[::2], strict=True):
        (folder / f"train-{name}-idx-ubyte").write_bytes(part)
    audit(str(folder), "", "auto")


def specs(_, data):
    for spec in split_values("key", data.decode(errors="replace"))[:3]:
        for key, choices in SPECS.items():
            with contextlib.suppress(AirCompError):
                built = build(key, spec, choices)
                assert "path" in built.spec or build(key, built.spec, choices) == built


_ROWS = "".join(f'{i};{i % 2};"1,{i}";w{i % 2}\n' for i in range(6))
_WORDS = np.array([*"ababab"], object)
_BATCH = {"data": np.zeros((1, 3072), "u1"), "fine_labels": [np.int64(1)]}
_LABELS = struct.pack(">HBBI", 0, 8, 1, 6) + bytes([0, 1] * 3)
SEEDS = {
    tables: [f"title\nid;client;x;label\n{_ROWS}".encode(), b"1.5,2\n3,4\n" * 3],
    gains: [
        b"round,user,re,im\n1,0,1,2\n1,1,3,4",
        b",0,1\n0,1+2i,.5\n",
        gzip.compress(b"1;2", mtime=0),
    ],
    pickles: [pickle.dumps(one, protocol) for one in (_WORDS, _BATCH) for protocol in (2, 5)],
    idx: [
        struct.pack(">HBB3I", 0, 8, 3, 6, 1, 2) + bytes(range(12)) + b"|" + labels
        for labels in (_LABELS, _LABELS[:4] + b"\x9a" + _LABELS[5:])
    ],
    specs: [
        b"balanced:base=3,digits=3,nested",
        b"-1..0:0.5",
        b"rician:k-db=3,antennas=2",
        b"vq",
        b"=:k,3",
        b"file:path=~a,axes=user",
    ],
}

if __name__ == "__main__":
    (reader,) = (one for one in SEEDS if one.__name__ == sys.argv[1])
    warnings.simplefilter("ignore")
    instrument()
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("corpus", "input"):
            Path(scratch, name).mkdir()
        for index, seed in enumerate(SEEDS[reader]):
            Path(scratch, "corpus", str(index)).write_bytes(seed)

        def try_one(data):
            with contextlib.suppress(AirCompError):
                reader(Path(scratch, "input"), data)

        caps = ["-seed=1", "-timeout=60", "-rss_limit_mb=2048", "-max_len=4096"]
        atheris.Setup([sys.argv[0], *caps, *sys.argv[2:], f"{scratch}/corpus"], try_one)
        atheris.Fuzz()
