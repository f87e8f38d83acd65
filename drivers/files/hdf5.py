"""The numeric arrays of an HDF5 file, which is what MATLAB saves with -v7.3."""

import math
from collections.abc import Callable, Iterator
from typing import IO, Any

from numpy.typing import NDArray

from drivers.files.text import FilePath, over_limit
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_BYTES

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_DEEPEST = 8


def hdf5_arrays(
    path: FilePath, stream: IO[bytes], reserve: Callable[[tuple[int, ...]], None]
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield each array under its dotted name, once `reserve` has allowed its shape."""
    import h5py

    with h5py.File(stream, "r") as file:
        groups, seen = [("", file)], 0
        for prefix, group in groups:
            for key in group:
                if (seen := seen + 1) > MAX_FILE_ARRAYS:
                    raise over_limit(path, f"{MAX_FILE_ARRAYS:,} arrays")
                # MATLAB keeps cells and objects under #refs#. Links may lead to other files.
                if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                    continue
                item = group[key]
                if isinstance(item, h5py.Group):
                    if prefix.count(".") < _DEEPEST and "MATLAB_sparse" not in item.attrs:
                        groups.append((f"{prefix}{key}.", item))
                elif isinstance(item, h5py.Dataset) and _holds_numbers(item):
                    reserve(item.shape)
                    if item.chunks and math.prod(item.chunks) * item.dtype.itemsize > MAX_FILE_BYTES:
                        raise over_limit(path, f"{MAX_FILE_BYTES // 2**20} MiB when unpacked")
                    yield prefix + key, _values(item)


def _holds_numbers(dataset: Any) -> bool:
    kind = dataset.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if dataset.shape is None or dataset.external or dataset.is_virtual or "MATLAB_empty" in dataset.attrs:
        return False
    parts = [dataset.dtype[name] for name in ("real", "imag")] if _is_complex(dataset) else [dataset.dtype]
    return kind.startswith(_MATLAB_NUMBERS) and all(part.kind in "biufc" for part in parts)


def _is_complex(dataset: Any) -> bool:
    return bool(dataset.dtype.names == ("real", "imag"))


def _values(dataset: Any) -> NDArray[Any]:
    values: NDArray[Any] = dataset[...]
    if _is_complex(dataset):
        values = values["real"] + 1j * values["imag"]
    # MATLAB stores an array with its axes reversed.
    return values.T if "MATLAB_class" in dataset.attrs else values
