"""`beamctl inspect`: say how a file is read, before anything relies on it."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from controller.cli.options import json_option
from controller.cli.views.output import print_json, print_table
from drivers.codebook import Codebook
from drivers.errors import InputError

if TYPE_CHECKING:
    from drivers.files.source import Source
    from drivers.replay import Replay

Report = dict[str, Any]

_FIELDS = "kind encoding sheet layout unit shape beams stations radiation device error"
_FIELDS += " best_beam best_rx_beam best_rss_db azimuth_deg elevation_deg"
_LEVEL, _MOST_NAMES = re.compile(r"-\d\d[.,]\d+"), 6


@click.command()
@click.argument("file")
@click.option("--as", "holds", type=click.Choice(["recording", "codebook"]), help="What it holds.")
@json_option
def command(file: str, holds: str | None, as_json: bool) -> None:
    """Say how a recording or a codebook file is read.

    It shows what each column became, the best beam, and the device text to use. FILE may be a folder, and
    may carry the options of replay:.

    \b
    Examples:
      beamctl inspect scan.csv
      beamctl inspect log.xlsx,sheet=Roof,missing=-100 --json
    """
    file = file.strip().removeprefix("replay:")
    verdict = _is_codebook(file) if holds is None else holds == "codebook"
    report = _attempt(file, bool(verdict))
    # Names such as `id,register` may be those of a beam table, or of a log whose readings are not named.
    if verdict is None and report["error"] and not (other := _attempt(file, True))["error"]:
        report = other
    if as_json:
        print_json(report)
    elif report["error"] is None:
        print_table([(name, text) for name, text in _rows(report) if text])
    if report["error"] is not None:
        raise InputError(report["error"])


def _is_codebook(file: str) -> bool | None:
    """Whether a file's format or names speak of a codebook rather than a recording; None if of neither."""
    from drivers.codebook import beam_table, load, patterns, weights
    from drivers.files.load import read_samples
    from drivers.files.names import DIRECTIONS, axis_in, level_rank, role_of, s_parameter
    from drivers.files.samples import codes_of
    from drivers.files.source import CODEBOOK_FORMATS
    from drivers.files.table_samples import reading_series
    from drivers.replay import replay_spec, source_of

    (source := source_of(replay_spec(file))).as_codebook = True
    with suppress(InputError), source.reading():
        content = source.content if source.format in ("arrays", "table", "workbook") else {}
        has_angles = any(role_of(one) in DIRECTIONS or axis_in(one) for one in getattr(content, "header", ()))
        if isinstance(content, dict):
            if source.format in CODEBOOK_FORMATS or weights.complex_arrays(content):
                return True
        elif beam_table.has_phases(source, content) or len(weights.part_columns(content)) > 1:
            return True
        elif load.lists_beams(source, content):
            # Levels under no name, or one that is not understood, would pass for a beam table's text.
            unknown = (content.first(c) for c, name in enumerate(content.header) if not role_of(name))
            return None if content.header and not any(map(_LEVEL.fullmatch, unknown)) else False
        elif content.header and not (content.above or reading_series(content.header) or has_angles):
            return False  # a long log is not read twice
        samples = read_samples(source, load.read_gains)
        varying, axis, hints = samples.varying(), patterns.beam_axis(samples), source.hints
        if samples.name == patterns.FAR_FIELD or {"theta", "phi"} <= varying.keys():
            return not hints.columns
        # Received levels over beams and angles are sweeps on a turntable, unless each beam has a file.
        is_power = level_rank(samples.name) == 0 and not s_parameter(samples.name)
        is_received = is_power or "rss" in samples.name.lower() or hints.dimensions or hints.missing
        are_gains = not is_received or (source.format, axis) == ("folder", "beam")
        labels = [varying[name] for name in (axis, *DIRECTIONS) if name in varying]
        return bool(are_gains and axis and codes_of(labels).max() > codes_of(labels[:1]).max())
    return None


def _attempt(file: str, as_codebook: bool) -> Report:
    from drivers.files.names import NOTE
    from drivers.replay import parse, replay_spec, source_of

    source, logger = source_of(spec := replay_spec(file)), logging.getLogger("drivers.files.text")
    source.as_codebook = as_codebook
    report: Report = {"file": file, "holds": "codebook" if as_codebook else "recording", "notices": []}
    report |= dict.fromkeys(_FIELDS.split())
    logger.addFilter(keep := lambda record: report["notices"].append(record.args[1]))
    try:
        report |= _codebook(source, file) if as_codebook else _recording(parse(spec, source), source, file)
    except InputError as error:
        report["error"] = str(error)
    logger.removeFilter(keep)
    named = enumerate(source.facts.get("columns", []), 1)
    columns = [{"number": number, "name": name, "role": role or NOTE} for number, (name, role) in named]
    left_out = [_name(column) for column in columns if column["role"] == NOTE]
    return report | source.facts | {"columns": columns, "left_out": left_out}


def _recording(replay: Replay, source: Source, file: str) -> Report:
    import numpy as np

    report: Report = {"unit": replay.unit, "shape": replay.serving_db.shape, "device": f"replay:{file}"}
    report |= {"beams": [*map(_describe, replay.codebooks)], "stations": replay.stations or None}
    sweep_db = replay.serving_db[replay.row or 0]  # the one that `align` plays
    if replay.stations or np.isnan(sweep_db).all():
        return report
    places = np.unravel_index(np.nanargmax(sweep_db), sweep_db.shape)
    best, *rx = (book.beam(book.ids[place]) for book, place in zip(replay.codebooks, places, strict=True))
    is_receiver = any((role or "").startswith("rx_") for _, role in source.facts.get("columns", []))
    report["best_rx_beam"] = rx[0].id if rx else best.id if is_receiver else None
    report |= {"best_beam": best.id, "best_rss_db": sweep_db[places]}
    return report | {"azimuth_deg": best.azimuth_deg, "elevation_deg": best.elevation_deg}


def _codebook(source: Source, file: str) -> Report:
    from drivers.codebook.load import finish, read_draft

    codebook = Codebook(*finish(source.path, read_draft(source)))
    device = None if "=" in file else f"sim,codebook={file}"  # with options, it must be imported
    report: Report = {"beams": [_describe(codebook)], "device": device, "shape": (len(codebook.beams),)}
    for field, radiation, unit in (("values", "phases", None), ("gain_db", "patterns", "dB")):
        if (known := getattr(codebook.radiation, field, None)) is not None:
            report |= {"radiation": radiation, "shape": known.shape, "unit": unit}
    return report


def _describe(codebook: Codebook) -> Report:
    """Return how one end's serving beams lie, and the range of their ids and angles."""
    beams = [codebook.beam(beam_id) for beam_id in codebook.ids]
    described: Report = {"count": len(beams), "layout": codebook.layout, "shape": codebook.shape}
    for name in ("id", "azimuth_deg", "elevation_deg"):
        values = [value for beam in beams if (value := getattr(beam, name)) is not None]
        described[name] = (min(values), max(values)) if values else None
    return described


def _name(column: Report) -> str:
    return column["name"][:40] or f"column {column['number']}"


def _rows(report: Report) -> list[tuple[str, str]]:
    rows = [(name, report[name]) for name in ("file", "holds", "kind", "sheet", "encoding", "layout")]
    by_role = defaultdict(list)
    for column in report["columns"]:
        by_role[column["role"].replace("_", " ")].append(_name(column))
    for role, names in by_role.items():
        brief = [*names[:2], "...", f"{names[-1]} ({len(names):,} in all)"]
        rows.append((role, ", ".join(names if len(names) <= _MOST_NAMES else brief)))
    ends = ["beams"] if len(report["beams"]) == 1 else ["tx beams", "rx beams"]
    axes = [*ends, "elements" if report["radiation"] == "phases" else "directions"]
    axes = ["sweeps", *ends, "stations"] if report["holds"] == "recording" else axes
    sizes = zip(report["shape"], axes, strict=False)
    rows.append(("shape", " x ".join(f"{n:,} {axis.removesuffix('s' * (n == 1))}" for n, axis in sizes)))
    rows += [("unit", report["unit"]), ("stations", ", ".join(report["stations"] or ()))]
    for name, end in zip(ends, report["beams"], strict=True):
        grid = " of {} elevations x {} azimuths".format(*end["shape"]) * (end["layout"] == "grid")
        keys = [key for key in ("id", "azimuth_deg", "elevation_deg") if end[key]]
        spans = (f"{key.removesuffix('_deg')} {end[key][0]:g} to {end[key][1]:g}" for key in keys)
        rows.append((name, ", ".join([end["layout"] + grid, *spans])))
    if report["best_beam"] is not None:
        best = str(report["best_beam"]) + f" to rx beam {report['best_rx_beam']}" * (len(ends) > 1)
        angles = [(name, report[f"{name}_deg"]) for name in ("azimuth", "elevation")]
        best += "".join(f", {name} {deg:g}" for name, deg in angles if deg is not None)
        rows.append(("best beam", f"{best}, {report['best_rss_db']:.1f} {report['unit']}"))
    return [*rows, ("device", report["device"]), *(("note", text) for text in report["notices"])]
