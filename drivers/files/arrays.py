"""Numeric arrays from .npy, .npz and MATLAB .mat files. Sizes are checked first; nothing is unpickled."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.text import FilePath, file_error, open_input
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_BYTES, MAX_FILE_NUMBERS

Arrays = dict[str, NDArray[Any]]

SUFFIXES = (".npy", ".npz", ".mat")
_NUMERIC_KINDS = "biufc"
_CHUNK = 2**20
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15


def is_array_file(path: FilePath) -> bool:
    return Path(path).suffix.lower() in SUFFIXES


def read_arrays(path: FilePath) -> Arrays:
    """Return a file's numeric arrays by name; others are left out.

    A .npy file's one array has the file's stem as its name. A MATLAB struct gives `struct.field`.
    """
    with open_input(path) as stream:
        start = stream.read(_MAT_HEADER_BYTES)
        stream.seek(0)
        reader = _Reader(path)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if start.startswith(npy.MAGIC_PREFIX):
                    reader.read_npy(Path(path).stem, stream)
                elif start.startswith(b"PK"):
                    reader.read_npz(stream)
                elif Path(path).suffix.lower() == ".mat":
                    reader.read_mat(stream, start)
                else:
                    raise file_error(path, None, "is not a NumPy file; save it with numpy.save, or as CSV")
        except InputError:
            raise
        # On damaged bytes numpy, zipfile and scipy raise errors of nearly every built-in type.
        except Exception as error:
            cause = (str(error).splitlines() or [type(error).__name__])[0][:80]
            raise file_error(path, None, f"is damaged or cut short ({cause}); save it again") from error
    if not reader.arrays:
        raise file_error(
            path, None, "holds no array of numbers; pickled objects, text and tables are not loaded"
        )
    return reader.arrays


class _Reader:
    """Collects the arrays of one file, and keeps their sum within the limits."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.arrays: Arrays = {}
        self._numbers = 0

    def _over_limit(self, limit: str) -> InputError:
        return file_error(self.path, None, f"too large: over the limit of {limit}; split it")

    def _reserve(self, shape: tuple[int, ...]) -> None:
        self._numbers += math.prod(max(1, length) for length in shape)
        if self._numbers > MAX_FILE_NUMBERS:
            raise self._over_limit(f"{MAX_FILE_NUMBERS:,} numbers")

    def read_npy(self, name: str, stream: IO[bytes]) -> None:
        version = npy.read_magic(stream)
        # numpy reads a header of any declared length before it finds it too long.
        if version != (1, 0) and int.from_bytes(stream.read(4), "little") > _CHUNK:
            raise ValueError("its header is too long")
        stream.seek(npy.MAGIC_LEN)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.kind in _NUMERIC_KINDS:
            self._reserve(shape)
            stream.seek(0)
            self.arrays[name] = npy.read_array(stream, allow_pickle=False)

    def read_npz(self, stream: IO[bytes]) -> None:
        # zipfile builds its whole index on opening, so the entries are counted first.
        entries = sum(chunk.count(b"PK\x01\x02") for chunk in iter(lambda: stream.read(_CHUNK), b""))
        if entries > MAX_FILE_ARRAYS:
            raise self._over_limit(f"{MAX_FILE_ARRAYS:,} arrays")
        with zipfile.ZipFile(stream) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if sum(member.file_size for member in members) > MAX_FILE_BYTES:
                raise self._over_limit(f"{MAX_FILE_BYTES // 2**20} MiB when unpacked")
            for member in members:
                # zipfile unpacks the other methods without a bound.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("numpy does not write this kind of compression")
                with archive.open(member) as content:
                    self.read_npy(member.filename.removesuffix(".npy"), content)

    def read_mat(self, stream: IO[bytes], header: bytes) -> None:
        if header.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
            raise file_error(self.path, None, "is a MATLAB 7.3 or Octave file; save it again with save -v7")
        try:
            from scipy.io import loadmat, whosmat
        except ImportError:
            raise file_error(
                self.path, None, "reading .mat needs scipy: pip install 'beamctl[mat]'"
            ) from None
        if header[-2:] in (b"IM", b"MI"):
            self._check_unpacked_size(stream, "<II" if header[-2:] == b"IM" else ">II")
        stream.seek(0)
        names = []
        for name, shape, kind in whosmat(stream):
            if (
                kind in ("double", "single", "logical")
                or "int" in kind
                or (kind, shape) == ("struct", (1, 1))
            ):
                self._reserve(shape)
                names.append(name)
        stream.seek(0)
        content = loadmat(stream, variable_names=names)
        for name in names:
            self._take_matlab_value(name, content[name], counted=True)

    def _take_matlab_value(self, name: str, value: Any, counted: bool = False) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                self._take_matlab_value(f"{name}.{field}", value[field].item())
        elif value.dtype.kind in _NUMERIC_KINDS:
            if not counted:
                self._reserve(value.shape)
            self.arrays[name] = value

    def _check_unpacked_size(self, stream: IO[bytes], tag_format: str) -> None:
        """Unpack each compressed variable once, keeping nothing: scipy would trust what it declares."""
        position, unpacked = _MAT_HEADER_BYTES, 0
        for _ in range(MAX_FILE_ARRAYS + 1):
            stream.seek(position)
            if len(tag := stream.read(8)) < 8:
                return
            kind, length = struct.unpack(tag_format, tag)
            position += 8 + length
            for size in _unpacked_sizes(stream, length) if kind == _MAT_COMPRESSED else ():
                unpacked += size
                if unpacked > MAX_FILE_BYTES:
                    raise self._over_limit(f"{MAX_FILE_BYTES // 2**20} MiB when unpacked")
        raise self._over_limit(f"{MAX_FILE_ARRAYS:,} arrays")


def _unpacked_sizes(stream: IO[bytes], length: int) -> Iterator[int]:
    inflater = zlib.decompressobj()
    # Deflate expands by at most about a thousand, so small pieces bound the memory.
    while not inflater.eof and (packed := stream.read(min(length, 8192))):
        length -= len(packed)
        yield len(inflater.decompress(packed))
