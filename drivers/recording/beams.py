"""Gives a recording's readings their beams: its own, another file's too, or a codebook's."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.codebook import Beam, Codebook
from drivers.codebook.assemble import arrange
from drivers.files.notices import notice
from drivers.files.text import file_error
from drivers.recording.model import End, Floats, Sweeps, check_size


def readings_of(sweeps: Sweeps, ids: Sequence[Sequence[int]]) -> Floats:
    """Return the readings of these beams at each end, in this order; `nan` for one that the sweeps lack."""
    check_size(sweeps.path, len(sweeps.values), *map(len, ids))
    values = sweeps.values
    for axis, (end, wanted) in enumerate(zip(sweeps.ends, ids, strict=True), 1):
        positions = {beam: place for place, beam in enumerate(end.beam_ids)}
        places = np.array([positions.get(beam, -1) for beam in wanted])
        if not np.array_equal(places, np.arange(len(positions))):
            values = values.take(places, axis)
            np.moveaxis(values, axis, 0)[places < 0] = np.nan
    return values


def joined(first: Sweeps, second: Sweeps) -> Sweeps:
    """Return two files' columns side by side. The second's beams are numbered on, unless it has new ids."""
    if len(first.ends) + len(second.ends) > 2:
        raise file_error(
            second.path, None, "join= adds beams at one end, and does not apply to pairs; drop it"
        )
    if len(first.values) != len(second.values):
        counts = f"has {len(second.values):,} sweeps, but {first.path} has {len(first.values):,}"
        raise file_error(second.path, None, f"{counts}; join= needs the same rows in both")
    ids, more = first.ends[0].beam_ids, second.ends[0].beam_ids
    check_size(first.path, len(first.values), len(ids) + len(more))
    if second.ends[0].ids is None or set(ids) & set(more):
        more = range(max(ids) + 1, max(ids) + 1 + len(more))
    end = replace(first.ends[0], count=len(ids) + len(more), ids=(*ids, *more))
    return replace(first, ends=(end,), values=np.hstack([first.values, second.values]))


def own_codebook(end: End) -> Codebook:
    """Return the beams and layout that a recording has without a codebook file."""
    if end.codebook is not None:
        return end.codebook
    if end.azimuths_deg is None and end.elevations_deg is None:
        return Codebook(map(Beam, sorted(end.beam_ids)), "grid" if end.shape else "ordered", end.shape)
    unknown = (None,) * end.count
    beams = map(Beam, end.beam_ids, end.azimuths_deg or unknown, end.elevations_deg or unknown)
    return Codebook(*arrange(list(beams), None))


def matched_to(path: Path, end: End, codebook: Codebook, codebook_path: Path) -> End:
    """Give an end a codebook's ids. Columns without ids of their own take them in rising order."""
    ids = end.beam_ids
    if not end.lost_probes_omitted and list(ids) == list(range(len(ids))):
        usable = [beam.id for beam in codebook.beams if beam.role != "excluded"]
        for candidates in ([beam.id for beam in codebook.beams], usable, codebook.probe_ids):
            if len(candidates) == len(ids) and (end.ids is None or max(candidates) >= len(ids)):
                return replace(end, ids=tuple(sorted(candidates)))
    absent = sorted(set(codebook.probe_ids) - set(ids))
    if absent and not (end.lost_probes_omitted and len(absent) < len(codebook.probe_ids)):
        raise file_error(
            path,
            None,
            f"has {len(ids)} beams, and none is the codebook's beam {absent[0]}; add its readings with "
            f"join=FILE, or keep only the recorded beams:\n{_import_command(codebook, codebook_path, ids)}",
        )
    if absent:
        notice(path, f"{len(absent)} of the codebook's beams, from {absent[0]}, have no row: never heard")
    return end


def _import_command(codebook: Codebook, path: Path, recorded: Sequence[int]) -> str:
    """Return the command that cuts a codebook down to a recording. Labels such as dft7 tell kinds of beam."""
    command = f"beamctl codebook import {shlex.quote(str(path))} --out recorded.yaml --only"
    labels = (re.fullmatch(r"([^\W\d]{1,20})\d+", next(iter(b.columns.values()), "")) for b in codebook.beams)
    kinds = Counter(f"{label[1]}[0-9]*" if label else "" for label in labels)
    if "" in kinds or not 1 < len(kinds) <= 8:
        return f"{command} LIST, with ids or ranges such as {min(recorded)}-{max(recorded)}"
    listed = ", ".join(f"{kind} ({count})" for kind, count in kinds.items())
    return f"{command} 'KIND,KIND'; the kinds, with their beams: {listed}"
