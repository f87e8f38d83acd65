"""Reads a recording: one that beamctl saved, or anyone's file or folder of readings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs

from drivers.files.load import list_folder, load_samples, read_file
from drivers.files.names import LEVEL, plain_name
from drivers.files.samples import Samples, codes_of
from drivers.files.source import CODEBOOK_FORMATS, Source
from drivers.files.table import Table
from drivers.files.text import check_limit, notice
from drivers.limits import MAX_FILE_NUMBERS, MAX_SAMPLES
from drivers.recording.pivot import Recording, pivot
from drivers.recording.saved import read_description


def load_recording(source: Source) -> Recording:
    if source.format == "folder" and _saved(Source((paths := list_folder(source))[0])):
        return _saved_folder(source, paths)
    if saved := _saved(source):
        return saved
    header = getattr(source.content, "header", []) if source.format == "table" else []
    if is_trace := [*map(plain_name, header[:3])] == ["probe", "beam", "rssdb"]:
        notice(source.path, "these are a search's probes and no whole sweep, so the best beam is not known")
        others = [str(n) for n, name in enumerate(header[3:], 4) if name not in ("rx_beam", "station")]
        source.hints = structs.replace(source.hints, repeats="mean", ignore="+".join(others))
    return replace(pivot(source, load_samples(source, _read_file)), is_whole=not is_trace)


def _read_file(source: Source) -> Samples:
    if source.format in CODEBOOK_FORMATS:
        raise source.error(f"is {source.facts['kind']}, not a recording; give it as codebook=FILE")
    return read_file(source)


def _saved_folder(folder: Source, paths: list[Path]) -> Recording:
    found, count = [], 0
    for path in paths:
        found.append(one := _saved(Source(path)))
        check_limit(folder.path, count := count + (one.sweeps_db.size if one else 0), MAX_SAMPLES, "numbers")
    parts = [one for one in found if one and one.is_whole]
    kinds = {repr([one.unit, one.stations, *(book.beams for book in one.codebooks)]) for one in parts}
    if len(kinds) != 1 or None in found:
        raise folder.error("its files are not all sweeps of the same beams; move the others away")
    return replace(parts[0], sweeps_db=np.concatenate([one.sweeps_db for one in parts]))


def _saved(source: Source) -> Recording | None:
    """Read the whole sweeps of a file that `beamctl sweep` wrote or, if it was cut short, its part of one."""
    table = source.content if source.format == "table" else None
    if not isinstance(table, Table) or not (said := read_description(source.path, table.comments)):
        return None
    misfit = source.error("its first comments no longer fit its table; correct or delete them")
    places = {name.lower().replace(" ", "_"): column for column, name in enumerate(table.header)}
    columns, keys = [places.get(name.lower(), -1) for name in (*said.keys, *said.columns)], len(said.keys)
    if table.sample and -1 in columns:
        raise misfit
    roles = dict.fromkeys(columns, LEVEL) | dict(enumerate(said.keys))
    source.record("saved by beamctl", table.header, roles)
    # Readings are saved as they come, so an unfinished last row ends in a comma.
    line, last_row = source.open_line()
    values = numbers = table.read(columns, short_from=line).numbers
    unmeasured = len(columns) - last_row.count(",") if last_row.endswith(",") else 0
    if keys:
        positions = {beam: place for place, beam in enumerate(said.codebook.probe_ids)}
        beams = np.fromiter((positions.get(beam, -1) for beam in numbers[:, 1]), np.intc)
        sweeps = codes_of([numbers[:, 0]])
        check_limit(source.path, (sweeps.max() + 1) * said.size, MAX_FILE_NUMBERS, "numbers")
        values = np.full((sweeps.max() + 1, *said.shape), np.nan)
        is_read = np.zeros(values.shape[:2], bool)
        values[sweeps, beams], is_read[sweeps, beams] = numbers[:, keys:], True
        if beams.min() < 0 or np.count_nonzero(is_read) < len(beams):
            raise misfit
        unmeasured += int(np.count_nonzero(~is_read[-1])) * len(said.columns)
    values[np.isinf(values)] = np.nan
    is_whole = len(values) > 1 or not unmeasured
    if unmeasured:
        fate = "is left out" if is_whole else "the best beam is not known"
        notice(source.path, f"its last sweep lacks {unmeasured:,} of {said.size:,} readings, and {fate}")
    books = (said.codebook, *filter(None, [said.rx_codebook]))
    values = values[:-1] if unmeasured and is_whole else values
    return Recording(books, values, said.unit, said.floor_db, said.stations, is_whole, has_layout=True)
