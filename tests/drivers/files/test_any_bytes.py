"""Whatever is done to a file of any format, reading it ends in a result or an `InputError` that names it."""

import io
import random
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from drivers import Codebook, InputError
from drivers.replay import read_sweeps
from tests.drivers.codebook import test_formats as codebooks
from tests.drivers.files.test_saved_formats import V1
from tests.drivers.recording import forms as recordings

TRIALS = 25
WORDS = [
    "",
    "0",
    "-1",
    "1.5",
    "1e999",
    "nan",
    "9" * 30,
    "beam",
    "tx",
    "el",
    "[",
    "{}",
    "null",
    '"',
    ",",
    "\n",
    "=",
    "1i",
    "²",
]


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def workbook(stream):
    book = openpyxl.Workbook()
    for row in [["tx\\rx", *range(7)], *([n, *row] for n, row in enumerate(recordings.MAPS[0].tolist()))]:
        book.active.append(row)
    book.save(stream)


def hdf5(stream):
    with h5py.File(stream, "w") as file:
        file["run/rss"] = recordings.LINE


def comma(text):
    return text.replace("|", ",").encode()


RECORDINGS = {
    **{f"{name}.csv": comma(recordings.GRIDS[name]) for name in ("log in blocks", "matrix", "stacked")},
    **{f"{name}.csv": comma(recordings.PAIRS[name]) for name in ("log", "matrix, labelled")},
    **{f"{name}.txt": comma(recordings.LINES[name]) for name in ("users", "labels", "bare, with dates")},
    **{f"{name}.json": comma(recordings.TEXTS[name]) for name in ("sweeps of records", "a list a beam")},
    "keys.log": "".join(f"beam={b} rssi: {rss} dBm\n" for b, rss in enumerate(recordings.LINE[0])).encode(),
    "a.s2p": b"# GHz S DB R 50\n27 -12 0 -60 30 -9 0 -17 0\n28 -12 0 -61 30 -9 0 -17 0\n",
    **{name: (V1 / name).read_bytes() for name in ("sweeps-roles.csv", "sweeps-pairs.csv")},
    "a.xlsx": saved(workbook),
    "a.npz": saved(lambda to: np.savez(to, rss=recordings.MAPS, tx=range(5), rx=range(7))),
    "a.mat": saved(
        lambda to: savemat(to, {"run": {"rss": recordings.MAPS[0], "az": recordings.AZ, "el": recordings.EL}})
    ),
    "a.h5": saved(hdf5),
}
CODEBOOKS = {
    "a.ffd": codebooks.ffd(0, thetas=range(0, 91, 15), phis=(0, 180), frequencies=(26, 28)).encode(),
    "cst.txt": codebooks.cst(0, directions=[(theta, 0) for theta in range(-90, 91, 15)]).encode(),
    "a.msi": codebooks.lines(
        ["NAME a", "GAIN 3", "HORIZONTAL 4", "0 0", "90 9", "180 20", "270 9", "VERTICAL 2", "0 0", "90 9"]
    ).encode(),
    "hfss.csv": codebooks.curves(
        "dB(GainTotal) [] - Freq='28GHz' Phi='{phi}deg' n='{beam}'", range(-90, 91, 30), codebooks.gain_db
    ).encode(),
    **{
        f"{name}.txt": codebooks.FILES[name].encode()
        for name in (
            "ns-3 numerical",
            "ns-3 mmWave",
            "complex, named",
            "pandas",
            "parts",
            "parts, a row an element",
            "phases, a row an element",
            "patterns, a row a gain",
            "patterns",
            "patterns, a row a beam",
            "theta and phi",
        )
    },
    **{name: (V1 / name).read_bytes() for name in ("calibrated.csv", "roles.yaml")},
    "w.mat": saved(lambda to: savemat(to, {"w": codebooks.WEIGHTS})),
}


def damaged(content, rng):
    """Return a file with some of its words, lines or bytes changed, or with none of them left."""
    if content.startswith(b"PK") and rng.random() < 0.7:
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
            for name in old.namelist():
                new.writestr(
                    name, damaged(old.read(name), rng) if re.search("sheet1|npy", name) else old.read(name)
                )
        return stream.getvalue()
    way = rng.randrange(8)
    if way == 0:
        return content[: rng.randrange(len(content))] + rng.randbytes(rng.randrange(3) * 40)
    pieces = re.split([rb"(?s)(.)", rb"(\n)", rb"([-\w.]+)"][min(way - 1, 2)], content)
    for _ in range(rng.randint(1, 3)):
        place = min(rng.randrange(len(pieces)), rng.randrange(len(pieces)))
        pieces[place] = (
            rng.randbytes(1) if way == 1 else rng.choice([rng.choice(pieces), rng.choice(WORDS).encode()])
        )
    return b"".join(pieces)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*RECORDINGS, *CODEBOOKS])
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    rng, path = random.Random(name), tmp_path / f"any.{name.rpartition('.')[2]}"
    for _ in range(TRIALS):
        path.write_bytes(damaged((RECORDINGS | CODEBOOKS)[name], rng))
        try:
            if name in RECORDINGS:
                sweeps_db = read_sweeps(str(path)).serving_db
                assert sweeps_db.size and not np.isinf(sweeps_db).any()
            else:
                known = Codebook.load(path).radiation
                assert (
                    known is None or np.isfinite(getattr(known, "gain_db", getattr(known, "values", 0))).all()
                )
        except InputError as error:
            assert path.name in str(error) and str(error).count("\n") <= 3
