"""`beamctl inspect`: say how a file is read, before anything relies on it."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import click

from controller.cli.options import json_option
from controller.cli.views.output import print_json, print_table
from drivers.errors import InputError

if TYPE_CHECKING:
    from drivers.codebook import Codebook

Report = dict[str, Any]

_FIELDS = (
    "file",
    "holds",
    "kind",
    "encoding",
    "sheet",
    "layout",
    "why",
    "columns",
    "left_out",
    "unit",
    "shape",
)
_FIELDS_AFTER = (
    "beams",
    "best_beam",
    "best_rx_beam",
    "best_rss_db",
    "azimuth_deg",
    "elevation_deg",
    "radiation",
    "device",
    "notices",
    "layouts",
    "error",
)
_MOST_NAMES = 6


@click.command()
@click.argument("file")
@click.option(
    "--as", "holds", type=click.Choice(["recording", "codebook"]), help="What it holds; found if absent."
)
@json_option
def command(file: str, holds: str | None, as_json: bool) -> None:
    """Say how a recording or a codebook file is read.

    It shows the layout and why that fits, what each column became, the best beam, and the device text
    to use. FILE may be a folder, and may carry the options of replay:.

    \b
    Examples:
      beamctl inspect scan.csv
      beamctl inspect log.xlsx,sheet=Roof,missing=-100 --json
    """
    file = file.strip().removeprefix("replay:")
    if holds is None and "=" not in file.rpartition(",")[2] * ("," in file):
        report = _either(file)
    else:
        report = _attempt(holds or "recording", file)
    if as_json:
        print_json(report)
    elif report["kind"] is not None:
        print_table(_rows(report))
    if report["error"] is not None:
        raise InputError(report["error"])


def _either(file: str) -> Report:
    """Read a file as a recording or as a codebook, whichever its content speaks for."""
    from drivers.recording.names import names_rss

    recording, codebook = _attempt("recording", file), _attempt("codebook", file)
    if codebook["error"] is not None:
        # A damaged far field is still a far field.
        is_marked = codebook["kind"] == "text" and recording["error"] and "codebook=" in recording["error"]
        return codebook if is_marked or file.lower().endswith((".yaml", ".yml")) else recording
    roles = {column["name"]: column["role"] for column in codebook["columns"]}
    if codebook["radiation"] is not None:
        # Levels over angle are a scan as well as a pattern; only gains and weights make a codebook.
        gains = " ".join(name.lower() for name, role in roles.items() if role == "gain")
        is_codebook = not gains or "gain" in gains or "dbi" in gains or "folder" in codebook["kind"]
        return codebook if is_codebook or recording["error"] else recording
    names = [column["name"] for column in recording["columns"]]
    has_levels = recording["error"] is None and any(
        roles.get(c["name"]) in (None, "kept as text")
        for c in recording["columns"]
        if c["role"] == "readings"
    )
    return recording if has_levels or any(map(names_rss, names)) else codebook


def _attempt(holds: str, file: str) -> Report:
    from drivers.files.notices import LEFT_OUT, keeping_account

    report: Report = dict.fromkeys(_FIELDS + _FIELDS_AFTER) | {"columns": [], "layouts": []}
    with keeping_account(quiet=True) as account:
        try:
            report |= _recording(file) if holds == "recording" else _codebook(file)
        except InputError as error:
            report["error"] = str(error)
    report |= account.facts | {"file": file, "holds": holds, "notices": list(account.notices)}
    if report["error"] is not None and all(column["role"] == LEFT_OUT for column in report["columns"]):
        report["columns"] = [column | {"role": None} for column in report["columns"]]
    report["left_out"] = [_name(column) for column in report["columns"] if column["role"] == LEFT_OUT]
    return report


def _recording(file: str) -> Report:
    from controller.measurement.sweeps import strongest
    from drivers.replay import read_sweeps

    replay = read_sweeps(file)
    report: Report = {"unit": replay.unit, "shape": replay.serving_db.shape, "device": f"replay:{file}"}
    report["beams"] = [_describe(codebook) for codebook in replay.codebooks]
    sweeps_db = replay.serving_db if replay.row is None else replay.serving_db[replay.row : replay.row + 1]
    if (best := strongest(sweeps_db)) is not None:
        beams = [book.beam(book.ids[place]) for book, place in zip(replay.codebooks, best[0], strict=True)]
        report |= {"best_beam": beams[0].id, "best_rx_beam": beams[1].id if beams[1:] else None}
        report |= {
            "best_rss_db": best[1],
            "azimuth_deg": beams[0].azimuth_deg,
            "elevation_deg": beams[0].elevation_deg,
        }
    return report


def _codebook(file: str) -> Report:
    from drivers.codebook import Codebook
    from drivers.codebook.radiation import Weights

    codebook = Codebook.load(file)
    known = codebook.radiation
    report: Report = {"beams": [_describe(codebook)], "device": f"sim,codebook={file}", "radiation": None}
    if isinstance(known, Weights):
        return report | {"radiation": "phases", "shape": known.values.shape}
    if known is not None:
        return report | {"radiation": "patterns", "shape": known.gain_db.shape, "unit": "dB"}
    return report | {"shape": (len(codebook.beams),)}


def _describe(codebook: Codebook) -> Report:
    """Return how one end's serving beams lie, and the range of their ids and angles."""
    beams = [codebook.beam(beam_id) for beam_id in codebook.ids]
    described: Report = {"count": len(beams), "layout": codebook.layout, "shape": codebook.shape}
    for name in ("id", "azimuth_deg", "elevation_deg"):
        values = [value for beam in beams if (value := getattr(beam, name)) is not None]
        described[name] = (min(values), max(values)) if values else None
    return described


def _name(column: Report) -> str:
    name = "".join(filter(str.isprintable, column["name"]))[:40]
    return name or f"column {column['number']}"


def _rows(report: Report) -> list[tuple[str, str]]:
    kind = ", ".join(filter(None, (report["kind"], report["sheet"] and f"sheet {report['sheet']!r}")))
    rows = [("file", report["file"]), ("kind", kind), ("encoding", report["encoding"])]
    if report["layout"] is not None:
        rows.append(("layout", f"{report['layout']}: {report['why']}"))
    if report["error"] is not None:
        rows += [
            ("fits" if one["fits"] else "is not", f"{one['layout']}: {one['why']}")
            for one in report["layouts"]
            if one["layout"] != report["layout"]
        ]
    by_role = defaultdict(list)
    for column in report["columns"]:
        by_role[column["role"] or "columns"].append(_name(column))
    for role, names in by_role.items():
        shown = (
            names
            if len(names) <= _MOST_NAMES
            else [*names[:2], "...", f"{names[-1]} ({len(names):,} in all)"]
        )
        rows.append((role, ", ".join(shown)))
    if report["error"] is None:
        rows += _content_rows(report)
    rows += [("note", text) for text in report["notices"]]
    return [(name, text) for name, text in rows if text]


def _content_rows(report: Report) -> list[tuple[str, str]]:
    axes = {"phases": ["beams", "elements"], "patterns": ["beams", "directions"]}.get(
        report["radiation"], ["beams"]
    )
    if report["holds"] == "recording":
        axes = ["sweeps", "beams"] if len(report["beams"]) == 1 else ["sweeps", "tx beams", "rx beams"]
    sizes = (
        f"{count:,} {axis.removesuffix('s' * (count == 1))}"
        for count, axis in zip(report["shape"], axes, strict=True)
    )
    rows = [("unit", report["unit"]), ("shape", " x ".join(sizes))]
    for name, end in zip(
        ("beams",) if len(report["beams"]) == 1 else ("tx beams", "rx beams"), report["beams"], strict=True
    ):
        grid = " of {} elevations x {} azimuths".format(*end["shape"]) * (end["layout"] == "grid")
        spans = [
            f"{key.removesuffix('_deg')} {end[key][0]:g} to {end[key][1]:g}"
            for key in ("id", "azimuth_deg", "elevation_deg")
            if end[key]
        ]
        rows.append((name, ", ".join([end["layout"] + grid, *spans])))
    if report["best_beam"] is not None:
        best = str(report["best_beam"]) + (
            "" if report["best_rx_beam"] is None else f" to rx beam {report['best_rx_beam']}"
        )
        angles = [
            f"{name} {report[f'{name}_deg']:g}"
            for name in ("azimuth", "elevation")
            if report[f"{name}_deg"] is not None
        ]
        rows.append(
            (
                "best beam",
                ", ".join([best, *angles, f"{report['best_rss_db']:.1f} {report['unit']} on average"]),
            )
        )
    return [*rows, ("device", report["device"])]
