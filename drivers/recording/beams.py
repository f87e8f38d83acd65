"""Gives a recording other beams than its own: a codebook's, a second file's too, or those of a radio."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.errors import InputError
from drivers.files.names import Floats
from drivers.files.source import Source
from drivers.files.text import check_limit, notice
from drivers.limits import MAX_FILE_NUMBERS
from drivers.recording.load import load_recording
from drivers.recording.pivot import Recording
from drivers.spec import DeviceSpec

Ids = Sequence[int]

BEAM_OPTIONS = ("join", "layout", "beams", "rx_beams", "rx_codebook")
_LAYOUTS: tuple[Layout, ...] = ("ordered", "dft", "unordered")
_SAME_DIRECTION_DEG = 3.0  # a measured peak lies about this near the angle that was steered to


def measurable_ids(codebook: Codebook) -> tuple[int, ...]:
    return codebook.probe_ids + (() if codebook.omni_id is None else (codebook.omni_id,))


def with_stated_beams(spec: DeviceSpec, source: Source, recording: Recording) -> Recording:
    """Apply `codebook` and the `BEAM_OPTIONS`. The readings then follow each end's `measurable_ids`."""
    if len(recording.codebooks) == 1 and ("rx_beams" in spec or "rx_codebook" in spec):
        raise InputError(f"{spec.owner}: it was read as sweeps of one end; if it holds pairs, add axes=tx+rx")
    if (path := spec.path("join")) is not None:
        recording = _joined(recording, Source(path, source.hints))
    books, values = [], recording.sweeps_db
    for axis, (own, prefix) in enumerate(zip(recording.codebooks, ("", "rx_"), strict=False), 1):
        ids: Ids = own.probe_ids
        if (path := spec.path(f"{prefix}codebook")) is None:
            books.append(_as_stated(spec, f"{prefix}beams", own))
        else:
            for name in (f"{prefix}beams", *["layout"] * (len(recording.codebooks) == 1)):
                if name in spec:
                    raise InputError(f"{spec.owner}: the codebook settles that; drop {name}=")
            books.append(Codebook.load(path))
            ids = _ids_in(source, recording, ids, books[-1], path)
        wanted = measurable_ids(books[-1])
        check_limit(source.path, values.size // len(ids) * len(wanted), MAX_FILE_NUMBERS, "numbers")
        values = _taken(values, axis, ids, wanted)
    has_layout = recording.has_layout or "layout" in spec or "codebook" in spec
    return replace(recording, codebooks=tuple(books), sweeps_db=values, has_layout=has_layout)


def _taken(values: Floats, axis: int, ids: Ids, wanted: Ids) -> Floats:
    """Return the readings of the wanted beams; `nan` for one that is not among `ids`."""
    if tuple(ids) == tuple(wanted):
        return values
    positions = {beam: place for place, beam in enumerate(ids)}
    places = np.array([positions.get(beam, -1) for beam in wanted])
    values = values.take(places, axis)
    np.moveaxis(values, axis, 0)[places < 0] = np.nan
    return values


def _joined(first: Recording, source: Source) -> Recording:
    """Add a second file's beams as probe-only ones. They are numbered on, unless they have new ids."""
    second = load_recording(source)
    if first.sweeps_db.ndim + second.sweeps_db.ndim > 4:
        raise source.error("join= adds beams at one end, and does not apply to pairs or stations; drop it")
    if len(first.sweeps_db) != len(second.sweeps_db):
        counts = f"has {len(second.sweeps_db):,} sweeps, not {len(first.sweeps_db):,}"
        raise source.error(f"{counts}; join= needs the same rows in both files")
    own, more = first.codebooks[0], second.codebooks[0].probe_ids
    if not second.has_ids or set(own.probe_ids) & set(more):
        more = tuple(max(own.probe_ids) + 1 + place for place in range(len(more)))
    codebook = Codebook([*own.beams, *(Beam(beam, role="probe") for beam in more)], own.layout, own.shape)
    return replace(first, codebooks=(codebook,), sweeps_db=np.hstack([first.sweeps_db, second.sweeps_db]))


def _as_stated(spec: DeviceSpec, option: str, codebook: Codebook) -> Codebook:
    """Return a recording's own codebook, cut down to the beams that `option` names and in any `layout`."""
    if option in spec:
        parts = [re.fullmatch(r"(\d{1,10})-(\d{1,10})", part) for part in spec.values[option].split("+")]
        ranges = [range(int(part[1]), int(part[2]) + 1) for part in parts if part]
        chosen = [beam for beam in codebook.beams if any(beam.id in ids for ids in ranges)]
        if len(ranges) < len(parts) or not all(ranges) or not chosen:
            ids = codebook.probe_ids
            raise spec.refuse(option, f"a range of the recording's ids, such as {min(ids)}-{max(ids)}")
        # Part of a circle or of a grid is neither.
        codebook = Codebook(chosen, "ordered" if codebook.layout in ("dft", "ordered") else "unordered")
    if "layout" in spec:
        codebook = Codebook(codebook.beams, spec.choice("layout", codebook.layout, _LAYOUTS))
    return codebook


def _ids_in(source: Source, recording: Recording, ids: Ids, codebook: Codebook, path: Path) -> Ids:
    """Return a recording's beams by a codebook's ids. Counted ones take them in rising order."""
    usable = [beam.id for beam in codebook.beams if beam.role != "excluded"]
    for candidates in ([beam.id for beam in codebook.beams], usable, codebook.probe_ids):
        if not recording.has_ids and len(candidates) == len(ids):
            renamed = dict(zip(sorted(ids), sorted(candidates), strict=True))
            return [renamed[beam] for beam in ids]
    absent = sorted(set(codebook.probe_ids) - set(ids))
    is_log = source.facts.get("layout") == "a row a probe" and recording.has_ids
    if absent and not (is_log and len(absent) < len(codebook.probe_ids)):
        problem = f"has {len(ids)} beams, and none is the codebook's beam {absent[0]}"
        command = f"beamctl codebook import {shlex.quote(str(path))} --only LIST --out recorded.yaml"
        raise source.error(f"{problem}; add them with join=FILE, or keep those recorded:\n{command}")
    if absent and recording.is_whole:
        notice(source.path, f"{len(absent)} of the codebook's beams have no row, so were never heard")
    return ids


def for_beams(recording: Recording, codebooks: Sequence[Codebook]) -> Floats:
    """Return the sweeps in the order of another radio's `ids`, or refuse them as those of other beams."""
    remedy = "sweep this radio, or give the sweeps its codebook=FILE"
    if not recording.is_whole:
        raise InputError("the file holds no whole sweep; sweep this radio to the end")
    sizes = [" x ".join(f"{len(book):,}" for book in books) for books in (recording.codebooks, codebooks)]
    problem = f"the sweeps are of {sizes[0]} beams, but the radio has {sizes[1]}"
    if len(codebooks) != len(recording.codebooks):
        raise InputError(f"{problem}; sweep this radio")
    values = recording.sweeps_db
    for axis, (own, other) in enumerate(zip(recording.codebooks, codebooks, strict=True), 1):
        if not set(own.ids) <= set(measurable_ids(other)) or not set(other.ids) <= set(own.probe_ids):
            raise InputError(f"{problem}{', with other ids' * (sizes[0] == sizes[1])}; {remedy}")
        if difference := _difference(own, other, recording.has_layout):
            raise InputError(f"the sweeps are of other beams than the radio's: {difference}; {remedy}")
        values = _taken(values, axis, measurable_ids(own), other.ids)
    return values


def _difference(own: Codebook, other: Codebook, has_layout: bool) -> str | None:
    if has_layout and own.shape[0] != other.shape[0] and "unordered" not in (own.layout, other.layout):
        return f"they lie in {own.shape[0]} rows, and the radio's in {other.shape[0]}"
    for beam in other.ids:
        for name in ("azimuth_deg", "elevation_deg"):
            here, there = getattr(own.beam(beam), name), getattr(other.beam(beam), name)
            if None not in (here, there) and abs((here - there + 180) % 360 - 180) > _SAME_DIRECTION_DEG:
                return f"beam {beam} is at {name.removesuffix('_deg')} {here:g}, and the radio's at {there:g}"
    return None
