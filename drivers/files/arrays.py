"""Numeric arrays from NumPy, MATLAB and HDF5 files. Sizes are checked first; nothing is unpickled."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from drivers.files.archive import open_archive
from drivers.files.hdf5 import hdf5_arrays
from drivers.files.matlab import HEADER_BYTES, matlab_arrays
from drivers.files.notices import record
from drivers.files.text import FilePath, file_error, open_for_library, over_limit
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_NUMBERS

Arrays = dict[str, NDArray[Any]]

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_LONGEST_NPY_HEADER = 2**20


def is_array_file(path: FilePath) -> bool:
    return Path(path).suffix.lower() in SUFFIXES


def field_of(name: str) -> str:
    """Return an array's name without the structs or groups that hold it."""
    return name.rpartition(".")[2]


def read_arrays(path: FilePath) -> Arrays:
    """Return a file's numeric arrays by name; others are left out.

    A .npy file's one array has the file's stem as its name. A struct or group gives `struct.field`.
    """
    remedy = "save it again" + ", as with save -v7" * (Path(path).suffix.lower() == ".mat")
    with open_for_library(path, "mat", remedy) as stream:
        arrays = dict(_Reader(path).arrays(stream))
    if not arrays:
        problem = "holds no array of numbers; pickled objects, text, cells and tables are not loaded"
        raise file_error(path, None, f"{problem}, so save the numbers as a plain matrix")
    return arrays


class _Reader:
    """Reads the arrays of one file, and keeps their sum within the limits."""

    def __init__(self, path: FilePath) -> None:
        self._path = path
        self._numbers = self._count = 0

    def arrays(self, stream: IO[bytes]) -> Iterator[tuple[str, NDArray[Any]]]:
        path, start = Path(self._path), stream.read(HEADER_BYTES)
        stream.seek(0)
        if start.startswith(npy.MAGIC_PREFIX):
            record(kind="NumPy array")
            yield from self._npy(path.stem, stream)
        elif start.startswith(b"PK"):
            record(kind="NumPy archive")
            with open_archive(path, stream, "arrays") as archive:
                for name in archive.namelist():
                    if name.endswith(".npy"):
                        with archive.open(name) as content:
                            yield from self._npy(name.removesuffix(".npy"), content)
        elif start.startswith((b"MATLAB 7.3", b"\x89HDF")) or path.suffix.lower() in (".h5", ".hdf5"):
            record(kind="MATLAB 7.3 file" if start.startswith(b"MATLAB") else "HDF5 file")
            yield from hdf5_arrays(path, stream, self._reserve)
        elif start.startswith(b"# Created by Octave"):
            raise file_error(path, None, "is in Octave's text format; save it again with save -v7")
        elif path.suffix.lower() == ".mat":
            record(kind="MATLAB file")
            yield from matlab_arrays(path, stream, self._reserve)
        else:
            raise file_error(path, None, "is not a NumPy file; save it with numpy.save, or as CSV")

    def _reserve(self, shape: tuple[int, ...]) -> None:
        self._numbers += math.prod(max(1, length) for length in shape)
        self._count += 1
        if self._numbers > MAX_FILE_NUMBERS:
            raise over_limit(self._path, f"{MAX_FILE_NUMBERS:,} numbers")
        if self._count > MAX_FILE_ARRAYS:
            raise over_limit(self._path, f"{MAX_FILE_ARRAYS:,} arrays")

    def _npy(self, name: str, stream: IO[bytes]) -> Iterator[tuple[str, NDArray[Any]]]:
        version = npy.read_magic(stream)
        # numpy reads a header of any declared length before it finds it too long.
        if version != (1, 0) and int.from_bytes(stream.read(4), "little") > _LONGEST_NPY_HEADER:
            raise ValueError("its header is too long")
        stream.seek(npy.MAGIC_LEN)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.kind in "biufc" or (dtype.names and not dtype.hasobject):
            self._reserve((*shape, max(len(dtype.names), dtype.itemsize // 8)) if dtype.names else shape)
            stream.seek(0)
            values = npy.read_array(stream, allow_pickle=False)
            fields = {key: values[key] for key in dtype.names} if dtype.names else {name: values}
            yield from ((key, one) for key, one in fields.items() if one.dtype.kind in "biufc")
