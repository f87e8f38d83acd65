"""Reads a recording: a file of any kind, or a folder of them."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.codebook.formats.registry import marked_format
from drivers.files.arrays import is_array_file, read_arrays
from drivers.files.notices import keeping_account, notice, record
from drivers.files.table import Table
from drivers.files.text import TextFile, file_error, list_folder, open_input
from drivers.files.text_table import TextTable, read_table
from drivers.files.workbook import is_workbook
from drivers.recording.beams import readings_of
from drivers.recording.from_arrays import sweeps_of_arrays
from drivers.recording.from_json import is_json, read_json
from drivers.recording.key_value import key_value_table
from drivers.recording.layouts import sweeps_of_table
from drivers.recording.levels import to_decibels
from drivers.recording.model import End, Floats, Reading, Sweeps, check_size, size_text

_SMALL_FILE_BYTES = 2**17


def load_recording(path: Path, reading: Reading) -> Sweeps:
    """Return the sweeps of a file, or of a folder of files, in dB."""
    # Unlike Path.is_dir, this leaves a path that cannot be examined for the reader to report.
    read = _read_folder if os.path.isdir(path) else _read_file  # noqa: PTH112
    with keeping_account(), np.errstate(all="ignore"):
        return to_decibels(read(path, reading), reading)


def _read_file(path: Path, reading: Reading) -> Sweeps:
    if reading.sheet and not is_workbook(path):
        notice(path, "sheet= is for .xlsx workbooks, and is ignored")
    unit = None
    if is_array_file(path):
        content: Table | dict[str, Floats] = read_arrays(path)
    elif is_workbook(path):
        content = read_table(path, reading.sheet, log=True)
    elif is_json(path):
        content, unit = read_json(path)
    else:
        content = _text_table(path, reading)
    if isinstance(content, Table):
        if reading.array:
            notice(path, "array= is for files of arrays, and is ignored; column= chooses")
        sweeps = sweeps_of_table(path, content, reading)
    else:
        sweeps = sweeps_of_arrays(path, content, reading)
    return replace(sweeps, unit=unit) if unit and sweeps.unit in (None, "dB") else sweeps


def _text_table(path: Path, reading: Reading) -> Table:
    file = TextFile(path)
    if reading.column is None and (name := marked_format(file)) is not None:
        raise file_error(path, None, f"is {name}, not a recording; give it to a device as codebook=FILE")
    table = key_value_table(file, reading) if reading.skip is None else None
    record(kind="text" if table is None else "key=value log")
    return table or TextTable(file, log=True)


def _read_folder(folder: Path, reading: Reading) -> Sweeps:
    files = list_folder(folder)
    if not files:
        raise file_error(folder, None, "the folder holds no files; it must hold a file a sweep")
    ((suffix, count),) = Counter(path.suffix.lower() for path in files).most_common(1)
    record(kind=f"folder of {count:,} *{suffix} files")
    if count < len(files):
        notice(
            folder, f"reading its {count:,} *{suffix} files, and leaving out {len(files) - count:,} others"
        )
    first_path, *paths = (path for path in files if path.suffix.lower() == suffix)
    first = _read_file(first_path, reading)
    # Judging each of many thousand small files takes far longer than reading it. So once the first proves
    # to be nothing but its readings, any other with as many numbers is taken as it stands.
    bare = None if is_array_file(first_path) or len(first.values) > 1 else _bare_numbers(first_path)
    is_bare = bare is not None and np.array_equal(bare, first.values, equal_nan=True)
    parts, rows = [first], len(first.values)
    for path in paths:
        bare = _bare_numbers(path) if is_bare else None
        if bare is not None and bare.shape == first.values.shape:
            parts.append(Sweeps(path, bare, first.ends))
        else:
            parts.append(_read_file(path, reading))
            _check_alike(first, parts[-1])
        rows += len(parts[-1].values)
        check_size(folder, rows, *first.values.shape[1:])
    if all(end.ids == own.ids for part in parts for end, own in zip(part.ends, first.ends, strict=True)):
        return replace(first, path=folder, values=np.concatenate([part.values for part in parts]))
    ids = [sorted({beam for part in parts for beam in part.ends[i].beam_ids}) for i in range(len(first.ends))]
    check_size(folder, rows, *map(len, ids))
    ends = tuple(
        end
        if list(end.beam_ids) == own
        else End(len(own), tuple(own), lost_probes_omitted=end.lost_probes_omitted)
        for end, own in zip(first.ends, ids, strict=True)
    )
    return replace(
        first, path=folder, ends=ends, values=np.concatenate([readings_of(one, ids) for one in parts])
    )


def _bare_numbers(path: Path) -> Floats | None:
    """Return a file as one sweep, if it is small and holds only plain numbers."""
    with open_input(path) as stream:
        content = stream.read(_SMALL_FILE_BYTES)
    try:
        words = content.split(b",") if b"\n" not in content.strip() and b"," in content else content.split()
        return np.array([list(map(float, words))]) if len(content) < _SMALL_FILE_BYTES else None
    except ValueError:
        return None


def _check_alike(first: Sweeps, other: Sweeps) -> None:
    beams, expected = other.values.shape[1:], first.values.shape[1:]
    may_differ = len(beams) == len(expected) and all(
        end.lost_probes_omitted for end in first.ends + other.ends
    )
    if beams != expected and not may_differ:
        problem = f"has {size_text(beams)} beams, but {first.path.name} has {size_text(expected)}"
    elif first.unit and other.unit and first.unit != other.unit:
        problem = f"is in {other.unit}, but {first.path.name} is in {first.unit}"
    else:
        return
    raise file_error(other.path, None, f"{problem}; correct it, or move it out of the folder")
