"""Reads a recording in any form, and gives its columns their beams."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.files.arrays import is_array_file
from drivers.files.notices import each_notice_once, notice
from drivers.files.text import file_error, list_folder, open_input
from drivers.recording.from_arrays import sweeps_of_arrays
from drivers.recording.from_table import sweeps_of_table
from drivers.recording.levels import to_decibels
from drivers.recording.model import Floats, Reading, Sweeps, check_size

_NOT_SWEEPS = ("readme", "license", "licence", "notes", "metadata", "info")
_SMALL_FILE_BYTES = 2**17


def load_recording(path: Path, reading: Reading) -> Sweeps:
    """Return the sweeps of a file, or of a folder of files, in dB."""
    # Unlike Path.is_dir, this leaves a path that cannot be examined for the reader to report.
    read = _read_folder if os.path.isdir(path) else _read_file  # noqa: PTH112
    with each_notice_once(), np.errstate(all="ignore"):
        return to_decibels(read(path, reading), reading)


def _read_file(path: Path, reading: Reading) -> Sweeps:
    if is_array_file(path):
        if reading.column or reading.beam_column:
            notice(path, "column= and beam_column= are for tables of text, and are ignored; array= chooses")
        return sweeps_of_arrays(path, reading)
    if reading.array:
        notice(path, "array= is for .npz and .mat files, and is ignored; column= chooses")
    return sweeps_of_table(path, reading)


def _read_folder(folder: Path, reading: Reading) -> Sweeps:
    files = [path for path in list_folder(folder) if path.stem.lower() not in _NOT_SWEEPS]
    if not files:
        raise file_error(folder, None, "the folder holds no files; it must hold a file a sweep")
    ((suffix, count),) = Counter(path.suffix.lower() for path in files).most_common(1)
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
            parts.append(Sweeps(path, bare))
        else:
            parts.append(_read_file(path, reading))
            _check_alike(first, parts[-1])
        rows += len(parts[-1].values)
        check_size(folder, rows, first.values.shape[1])
    if all(part.ids == first.ids for part in parts):
        return replace(first, path=folder, values=np.vstack([part.values for part in parts]))
    ids = sorted({beam for part in parts for beam in column_ids(part)})
    check_size(folder, rows, len(ids))
    return replace(
        first, path=folder, ids=tuple(ids), values=np.vstack([columns_of(part, ids) for part in parts])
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
    beams, expected = other.values.shape[1], first.values.shape[1]
    if beams != expected and not (first.lost_probes_omitted and other.lost_probes_omitted):
        problem = f"has {beams} beams, but {first.path.name} has {expected}"
    elif first.unit and other.unit and first.unit != other.unit:
        problem = f"is in {other.unit}, but {first.path.name} is in {first.unit}"
    else:
        return
    raise file_error(other.path, None, f"{problem}; correct it, or move it out of the folder")


def column_ids(sweeps: Sweeps) -> Sequence[int]:
    """Return the beam of each column: as the file names them, or counting from 0."""
    return sweeps.ids or range(sweeps.values.shape[1])


def columns_of(sweeps: Sweeps, ids: Sequence[int]) -> Floats:
    """Return the readings of these beams, in this order; `nan` for a beam that the sweeps lack."""
    check_size(sweeps.path, len(sweeps.values), len(ids))
    positions = {beam: column for column, beam in enumerate(column_ids(sweeps))}
    columns = np.array([positions.get(beam, -1) for beam in ids])
    if np.array_equal(columns, np.arange(len(positions))):
        return sweeps.values
    values = sweeps.values[:, columns]
    values[:, columns < 0] = np.nan
    return values


def joined(first: Sweeps, second: Sweeps) -> Sweeps:
    """Return two files' columns side by side. The second's beams are numbered on, unless it has new ids."""
    if len(first.values) != len(second.values):
        counts = f"has {len(second.values):,} sweeps, but {first.path} has {len(first.values):,}"
        raise file_error(second.path, None, f"{counts}; join= needs the same rows in both")
    ids, more = column_ids(first), column_ids(second)
    check_size(first.path, len(first.values), len(ids) + len(more))
    if second.ids is None or set(ids) & set(more):
        more = range(max(ids) + 1, max(ids) + 1 + len(more))
    return replace(first, ids=(*ids, *more), values=np.hstack([first.values, second.values]))


def own_beams(sweeps: Sweeps) -> tuple[list[Beam], Layout]:
    """Return the beams and layout that a recording has without a codebook file."""
    if sweeps.codebook is not None:
        return list(sweeps.codebook.beams), sweeps.codebook.layout
    if sweeps.azimuths_deg is None:
        return [Beam(beam) for beam in sorted(column_ids(sweeps))], "ordered"
    beams = map(Beam, column_ids(sweeps), sweeps.azimuths_deg)
    return sorted(beams, key=lambda beam: beam.azimuth_deg or 0), "ordered"


def matched_to(sweeps: Sweeps, codebook: Codebook, codebook_path: Path) -> Sweeps:
    """Give sweeps a codebook's ids. Columns without ids of their own take them in rising order."""
    ids = column_ids(sweeps)
    if not sweeps.lost_probes_omitted and list(ids) == list(range(len(ids))):
        usable = [beam.id for beam in codebook.beams if beam.role != "excluded"]
        for candidates in ([beam.id for beam in codebook.beams], usable, codebook.probe_ids):
            if len(candidates) == len(ids) and (sweeps.ids is None or max(candidates) >= len(ids)):
                return replace(sweeps, ids=tuple(sorted(candidates)))
    absent = sorted(set(codebook.probe_ids) - set(ids))
    if absent and not (sweeps.lost_probes_omitted and len(absent) < len(codebook.probe_ids)):
        raise file_error(
            sweeps.path,
            None,
            f"has {len(ids)} beams, and none is the codebook's beam {absent[0]}; add its readings with "
            f"join=FILE, or keep only the recorded beams:\n{_import_command(codebook, codebook_path, ids)}",
        )
    if absent:
        notice(
            sweeps.path, f"{len(absent)} of the codebook's beams, from {absent[0]}, have no row: never heard"
        )
    return sweeps


def _import_command(codebook: Codebook, path: Path, recorded: Sequence[int]) -> str:
    """Return the command that cuts a codebook down to a recording. Labels such as dft7 tell kinds of beam."""
    command = f"beamctl codebook import {shlex.quote(str(path))} --out recorded.yaml --only"
    labels = (re.fullmatch(r"([^\W\d]{1,20})\d+", next(iter(b.columns.values()), "")) for b in codebook.beams)
    kinds = Counter(f"{label[1]}[0-9]*" if label else "" for label in labels)
    if "" in kinds or not 1 < len(kinds) <= 8:
        return f"{command} LIST, with ids or ranges such as {min(recorded)}-{max(recorded)}"
    listed = ", ".join(f"{kind} ({count})" for kind, count in kinds.items())
    return f"{command} 'KIND,KIND'; the kinds, with their beams: {listed}"
