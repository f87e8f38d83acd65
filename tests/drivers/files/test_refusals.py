"""Files past the limits, damaged files, and things that are not files."""

import io
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from drivers import Codebook, InputError, limits, open_radio
from drivers.files.arrays import read_arrays
from tests.conftest import ROOT
from tests.drivers.files.test_any_bytes import CODEBOOKS, RECORDINGS


def refusal(path):
    with pytest.raises(InputError) as caught, open_radio(f"replay:{path}"):
        pass
    assert str(path) in str(caught.value)
    return str(caught.value)


def npy_header(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


def test_pipes_and_devices_are_refused_without_blocking(tmp_path):
    for name in ("pipe.csv", "pipe.npy"):
        os.mkfifo(tmp_path / name)
        assert "not a regular file" in refusal(tmp_path / name)
    assert "not a regular file" in refusal("/dev/zero")


def test_a_mistyped_name_gets_the_nearest_file(tmp_path):
    (tmp_path / "sweeps.csv").touch()
    assert "did you mean 'sweeps.csv'" in refusal(tmp_path / "sweep.csv")
    assert "cannot be read" in refusal(tmp_path / ("x" * 300))


def test_a_file_over_the_size_limit(tmp_path):
    with (tmp_path / "a.csv").open("wb") as stream:
        stream.truncate(limits.MAX_FILE_BYTES + 1)
    assert "256 MiB" in refusal(tmp_path / "a.csv")


CASES = {
    "line.csv": (b"1,2\n" + b"1" * (limits.MAX_LINE_CHARACTERS * 2) + b"\n", "2,000,000 characters"),
    "lines.csv": (b"\n" * (limits.MAX_FILE_LINES + 1), "5,000,000 lines"),
    "columns.csv": (b"-1," * (limits.MAX_TABLE_COLUMNS + 1), "100,000 columns"),
    "beams.csv": (b"-1\n" * (limits.MAX_BEAMS + 1), "65,536 beams"),
    "sparse.csv": (
        b"sweep,beam,rss\n" + b"".join(b"%d,%d,-1\n" % (n // 2, n) for n in range(8000)),
        "too large",
    ),
    "a.s9999p": (b"# GHz S DB R 50\n1 2 3\n", "99 ports"),
    "binary.csv": (bytes(range(256)), "binary data"),
    "book.xlsx": (b"PK\x03\x04", "export it as CSV"),
    "claim.npy": (npy_header((10**6, 10**6)), "20,000,000 numbers"),
    "short.npy": (npy_header((4, 4)), "damaged or cut short"),
    "header.npy": (b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "damaged or cut short"),
    "text.npy": (b"1,2,3\n", "no array of numbers"),
    "deep.json": (b"[" * 100_000, "recursion"),
    "many.json": (b"[" + b"0," * limits.MAX_TABLE_CELLS, "2,000,000 values"),
    "hdf.mat": (b"MATLAB 7.3 MAT-file".ljust(600), "save -v7"),
}


@pytest.mark.parametrize("name", CASES)
def test_refusals_name_their_cause(tmp_path, name):
    content, cause = CASES[name]
    (tmp_path / name).write_bytes(content)
    assert cause in refusal(tmp_path / name)


def test_compressed_files_are_measured_before_they_are_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.files.arrays.MAX_UNPACKED_BYTES", 2**20)
    np.savez_compressed(tmp_path / "a.npz", rss=np.zeros(2**18))
    assert "when unpacked" in refusal(tmp_path / "a.npz")
    assert "when unpacked" in refusal((tmp_path / "a.npz").rename(tmp_path / "a.xlsx"))
    packed = zlib.compress(bytes(2**21))
    header = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"
    (tmp_path / "a.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    assert "when unpacked" in refusal(tmp_path / "a.mat")


def test_numbers_are_counted_before_they_are_loaded(tmp_path, monkeypatch):
    half = np.zeros((8, 8), np.int8)
    np.save(tmp_path / "a.npy", [half, half])
    np.savez_compressed(tmp_path / "a.npz", a=half, b=half)
    savemat(tmp_path / "a.mat", {"a": half, "run": {"b": half}}, do_compression=True)
    monkeypatch.setattr("drivers.files.arrays.MAX_FILE_NUMBERS", 100)
    for loader in ("numpy.lib.format.read_array", "pymatreader.read_mat"):
        monkeypatch.setattr(loader, lambda *_, **__: pytest.fail("it was loaded"))
    for name in ("a.npy", "a.npz", "a.mat"):
        assert "limit of 100 numbers" in refusal(tmp_path / name)


def test_a_lack_of_memory_names_the_file(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("beam,rss\n0,-60\n")
    monkeypatch.setattr("drivers.files.source.encoding_of", lambda _: bytes(2**60))
    assert "memory" in refusal(tmp_path / "a.csv").rpartition(": ")[2]
    with pytest.raises(InputError, match="too large for the memory"):
        Codebook.load(tmp_path / "a.csv")


def test_the_largest_array_is_read_in_512_mib(tmp_path):
    np.save(tmp_path / "a.npy", np.full((limits.MAX_FILE_NUMBERS // 1000, 1000), -60, np.int8))
    script = "import resource as r; r.setrlimit(r.RLIMIT_AS, (2**29, 2**29)); import drivers.replay as d;"
    command = [sys.executable, "-c", script + "d.read_sweeps('a.npy')"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, check=True)


def test_sizes_that_a_small_file_claims(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("rss", (10**6, 10**6), "f8", chunks=(100, 100))
    assert "20,000,000 numbers" in refusal(tmp_path / "a.mat")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD5000"] = -60
    book.save(tmp_path / "a.xlsx")
    assert "2,000,000 cells" in refusal(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("module", "limit", "name"),
    [
        ("codebook.vendors", "MAX_FILE_NUMBERS", "a.ffd"),
        ("codebook.vendors", "MAX_FILE_NUMBERS", "cst.txt"),
        ("codebook.vendors", "MAX_FILE_NUMBERS", "ns-3 numerical.txt"),
        ("codebook.vendors", "MAX_FILE_NUMBERS", "ns-3 mmWave.txt"),
        ("files.table", "MAX_TABLE_CELLS", "pandas.txt"),
        ("files.table", "MAX_FILE_NUMBERS", "hfss.csv"),
        ("files.table", "MAX_TABLE_CELLS", "parts.txt"),
        ("files.arrays", "MAX_FILE_NUMBERS", "w.mat"),
    ],
)
def test_each_format_of_codebook_keeps_to_a_limit(tmp_path, monkeypatch, module, limit, name):
    (tmp_path / name).write_bytes(CODEBOOKS[name])
    monkeypatch.setattr(f"drivers.{module}.{limit}", 10)
    with pytest.raises(InputError, match="over the limit of 10 "):
        Codebook.load(tmp_path / name)


@pytest.mark.parametrize(
    ("package", "name", "extra"), [("openpyxl", "a.xlsx", "xlsx"), ("h5py", "a.h5", "mat")]
)
def test_a_missing_package_names_its_extra(tmp_path, monkeypatch, package, name, extra):
    (tmp_path / name).write_bytes(RECORDINGS[name])
    monkeypatch.setitem(sys.modules, package, None)
    assert f"needs {package}: pip install 'beamctl[{extra}]'" in refusal(tmp_path / name)


def test_an_archive_of_too_many_arrays(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for index in range(limits.MAX_FILE_ARRAYS + 1):
            archive.writestr(f"{index}.npy", b"")
    assert "1,000 arrays" in refusal(tmp_path / "a.npz")


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    assert "Object arrays" in refusal(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", notes=np.array([Trap()]), rss=np.ones(3))
    assert list(read_arrays(tmp_path / "a.npz")) == ["rss"]
    assert not (tmp_path / "ran").exists()


@given(st.sampled_from([".npy", ".npz", ".mat"]), st.floats(0, 0.95))
def test_an_array_file_cut_short_is_refused(tmp_path_factory, suffix, share):
    path = tmp_path_factory.getbasetemp() / f"cut{suffix}"
    save = {".npy": np.save, ".npz": np.savez, ".mat": lambda file, rss: savemat(file, {"rss": rss})}[suffix]
    save(path, np.full((4, 4), -60.0))
    os.truncate(path, int(share * path.stat().st_size))
    assert "\n" not in refusal(path)


def test_the_manual_states_every_limit():
    rows = (ROOT / "docs" / "limits.md").read_text().splitlines()
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            figure = f"{value // 2**20} MiB" if value % 2**20 == 0 else f"{value:,.0f}"
            assert any(f"| {figure} |" in row for row in rows), name
