"""The numeric arrays of a MATLAB file of version 7 or older. Objects and text beside them are left out."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drivers.files.notices import notice
from drivers.files.text import FilePath, over_limit, quoted
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_BYTES

HEADER_BYTES = 128
EACH = "(:)"
"""Marks a field that was gathered from every struct of an array, as MATLAB writes it: `runs(:).rss`."""
# These numbers are those of MathWorks' "MAT-File Format".
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES = 2, range(6, 16)
_NUMERIC_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPLEX_FLAG = 0x800
_DEEPEST = 8
_NUMBERS_A_FIELD = 16  # what each struct's field counts as, to bound the time that it takes

_EMPTY = np.empty(0)

Reserve = Callable[[tuple[int, ...]], None]


def matlab_arrays(path: FilePath, stream: IO[bytes], reserve: Reserve) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield each array once `reserve` has allowed its shape. A struct gives `struct.field`."""
    from scipy.io import loadmat, whosmat

    header = stream.read(HEADER_BYTES)
    if header[-2:] not in (b"IM", b"MI"):  # version 4 holds plain matrices only
        stream.seek(0)
        for _, shape, _ in whosmat(stream):
            reserve(shape)
        stream.seek(0)
        yield from ((name, one) for name, one in loadmat(stream).items() if _is_numeric(one))
        return
    # scipy trusts the sizes and types that a file declares, and cannot list one that holds an object.
    order = "<" if header[-2:] == b"IM" else ">"
    for variable in _variables(path, memoryview(stream.read()), order):
        yield from _matrices(path, variable, order, reserve)


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and content of each tagged element."""
    while len(data) >= 8:
        kind, length = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # up to four bytes share the tag
            kind, content, data = kind & 0xFFFF, data[4 : 4 + min(4, kind >> 16)], data[8:]
        elif length > len(data) - 8:
            raise ValueError("a variable is incomplete")
        else:
            content, data = data[8 : 8 + length], data[8 + length + (kind != _COMPRESSED) * (-length % 8) :]
        yield kind, content


def _variables(path: FilePath, data: memoryview, order: str) -> Iterator[memoryview]:
    room = MAX_FILE_BYTES
    for count, (kind, content) in enumerate(_elements(data, order)):
        if count == MAX_FILE_ARRAYS:
            raise over_limit(path, f"{MAX_FILE_ARRAYS:,} arrays")
        if kind == _COMPRESSED:
            room -= _unpacked_size(content, room)
            if room < 0:
                raise over_limit(path, f"{MAX_FILE_BYTES // 2**20} MiB when unpacked")
            kind, content = next(_elements(memoryview(zlib.decompress(content)), order), (0, content))
        if kind == _MATRIX:
            yield content


def _unpacked_size(packed: memoryview, most: int) -> int:
    inflater, size = zlib.decompressobj(), 0
    # Deflate expands by at most about a thousand, so small pieces bound the memory.
    for start in range(0, len(packed), 8192):
        size += len(inflater.decompress(packed[start : start + 8192]))
        if size > most or inflater.eof:
            break
    return size


def _matrices(
    path: FilePath, matrix: memoryview, order: str, reserve: Reserve, name: str = ""
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the numeric matrices in a variable: itself, or the fields of its structs."""
    parts = _elements(matrix, order)
    flags = _flags(matrix, order)
    if flags & 0xFF not in (_STRUCT_CLASS, *_NUMERIC_CLASSES):
        return
    next(parts)
    shape = tuple(np.frombuffer(next(parts)[1][:256], f"{order}u4").tolist())
    own_name = bytes(next(parts)[1]).decode("latin-1")
    # The variable with no name is where MATLAB keeps the insides of its objects.
    if not (name := name or own_name):
        return
    if flags & 0xFF in _NUMERIC_CLASSES:
        reserve(shape)
        values = _numbers(*next(parts), order)
        values = values + 1j * _numbers(*next(parts), order) if flags & _COMPLEX_FLAG else values.copy()
        yield name, values.reshape(shape, order="F")
    elif name.count(".") < _DEEPEST:
        width, packed = max(1, struct.unpack_from(f"{order}I", next(parts)[1])[0]), bytes(next(parts)[1])
        keys = (
            packed[at : at + width].partition(b"\0")[0].decode("latin-1")
            for at in range(0, len(packed), width)
        )
        fields = zip(cycle(keys), (field for _, field in parts), strict=False)
        count = len(packed) // width
        if set(shape) == {1}:
            for key, field in islice(fields, count):
                yield from _matrices(path, field, order, reserve, f"{name}.{key}")
        else:
            reserve((*shape, count, _NUMBERS_A_FIELD))
            found: dict[str, list[NDArray[Any]]] = {}
            for key, field in islice(fields, count * math.prod(shape)):
                found.setdefault(f"{name}{EACH}.{key}", []).append(_field(path, field, order))
            for key, entries in found.items():
                if (values := _stacked(path, key, entries, shape, reserve)).size:
                    yield key, values


def _flags(matrix: memoryview, order: str) -> int:
    return int(struct.unpack_from(f"{order}I", next(_elements(matrix, order))[1])[0]) if len(matrix) else 0


def _numbers(kind: int, content: memoryview, order: str) -> NDArray[Any]:
    if kind not in _NUMERIC_TYPES:
        raise ValueError("a matrix holds no numbers")
    return np.frombuffer(content, order + _NUMERIC_TYPES[kind])


def _field(path: FilePath, field: memoryview, order: str) -> NDArray[Any]:
    """Return one struct's field, which is empty unless it holds numbers. The file's size bounds its own."""
    if _flags(field, order) & 0xFF not in _NUMERIC_CLASSES:
        return _EMPTY
    return next(_matrices(path, field, order, lambda _: None, "field"))[1].squeeze()


def _stacked(
    path: FilePath, name: str, entries: list[NDArray[Any]], shape: tuple[int, ...], reserve: Reserve
) -> NDArray[Any]:
    """Return a field of every struct as one array, the structs' axes first. An empty one gives `nan`."""
    shapes = {entry.shape for entry in entries if entry.size}
    if len(shapes) > 1:
        notice(path, f"{quoted(name)} is left out, since its size differs between structs; pad it with NaN")
    if len(shapes) != 1:
        return _EMPTY
    own = shapes.pop()
    reserve((*shape, *own))
    values = np.array([entry if entry.size else np.full(own, np.nan) for entry in entries])
    return values.reshape((*(length for length in shape if length > 1), *own), order="F")
