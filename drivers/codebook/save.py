"""Writes a codebook: as a file that `Codebook.load` reads back, or as a phase table for hardware."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml

from drivers.codebook.beam import Beam
from drivers.codebook.beam_table import SETTINGS_MARK
from drivers.codebook.entries import FORMAT_VERSION, ROLE_COLUMNS
from drivers.codebook.model import Codebook
from drivers.codebook.radiation import Floats, Patterns, Weights, quantise
from drivers.codebook.yaml_file import YAML_SUFFIXES
from drivers.errors import InputError
from drivers.files.text import FilePath, file_error
from drivers.files.writing import csv_text, write_csv, write_file
from drivers.limits import MAX_TABLE_CELLS, MAX_YAML_BYTES


def save_codebook(codebook: Codebook, path: FilePath) -> None:
    """Save as YAML or CSV, as the name says. Nothing is written that would be too large to read back."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".yaml", ".yml", ".csv"):
        raise file_error(path, None, "a codebook is saved as .yaml or .csv; end the name in one of them")
    write_file(path, _as_csv(codebook, path) if suffix == ".csv" else _as_yaml(codebook, path))


def export_phases(codebook: Codebook, path: FilePath, unit: str, bits: int) -> None:
    """Write a row a beam, in the order of the ids: the id, then each element's phase."""
    if not isinstance(codebook.radiation, Weights):
        raise InputError(
            "this codebook has no phases to export; `beamctl codebook make` creates one that has"
        )
    if Path(path).suffix.lower() in YAML_SUFFIXES:
        raise file_error(path, None, "phases are exported as a CSV table; end the name in .csv")
    if unit == "code" and not bits:
        raise InputError("--unit code needs the resolution of the phase shifters; add --bits")
    weights = codebook.radiation.of(sorted(beam.id for beam in codebook.beams if beam.role != "excluded"))
    turns = np.angle(quantise(weights.sent(), bits)) / (2 * np.pi)
    whole, digits = {"deg": (360, 4), "rad": (2 * np.pi, 6), "code": (2**bits, 0)}[unit]
    name = {"deg": "ant{}_deg", "rad": "ant{}_rad", "code": "code{}"}[unit]
    phases = np.round(np.round(turns * whole, digits) % whole, digits)
    header, rows = _element_columns(weights, name, phases)
    write_csv(
        path, [["id", *header], *([beam_id, *row] for beam_id, row in zip(weights.ids, rows, strict=True))]
    )


def _settings(codebook: Codebook) -> dict[str, object]:
    settings: dict[str, object] = {"version": FORMAT_VERSION, "layout": codebook.layout}
    if isinstance(codebook.radiation, Weights):
        geometry = codebook.radiation.geometry
        settings["elements"] = (
            geometry.columns if geometry.rows == 1 else f"{geometry.columns}x{geometry.rows}"
        )
        settings["spacing"] = geometry.spacing
        if (correction := codebook.radiation.correction) is not None:
            settings["sign"] = correction.sign
            settings["offsets_deg"] = "/".join(_texts(np.degrees(correction.offsets_rad)))
    return settings


def _entries(codebook: Codebook) -> list[dict[str, object]]:
    """Return each beam's columns, leaving out those that are empty."""
    azimuths = [codebook.beam(beam_id).azimuth_deg or 0.0 for beam_id in codebook.ids]
    # Peaks of measured patterns can be out of step with the beams' order, and reading would sort by them.
    with_angles = codebook.layout != "ordered" or all(a <= b for a, b in pairwise(azimuths))
    return [_entry(beam, with_angles or beam.role != "serve") for beam in codebook.beams]


def _entry(beam: Beam, with_angles: bool) -> dict[str, object]:
    entry: dict[str, object] = {"id": beam.id}
    for name, angle in (("azimuth_deg", beam.azimuth_deg), ("elevation_deg", beam.elevation_deg)):
        if angle is not None and with_angles:
            entry[name] = round(angle, 4) + 0.0
    if beam.role != "serve":
        entry[ROLE_COLUMNS[beam.role]] = True
    return entry | dict(beam.columns)


def _as_yaml(codebook: Codebook, path: FilePath) -> str:
    document, entries, radiation = _settings(codebook), _entries(codebook), codebook.radiation
    vectors: dict[str, Floats] = {}
    if isinstance(radiation, Weights):
        vectors["phases_deg"] = _phases_deg(radiation)
        if (amplitudes := _amplitudes(radiation)) is not None:
            vectors["amplitudes"] = amplitudes
    elif radiation is not None:
        vectors["pattern_db"] = radiation.gain_db.round(2)
        document["pattern_azimuth_deg"] = " ".join(_texts(radiation.azimuth_deg.round(3)))
        if radiation.planar:
            document["pattern_elevation_deg"] = " ".join(_texts(radiation.elevation_deg.round(3)))
    too_large = f"would be over the {MAX_YAML_BYTES // 2**20} MiB limit for YAML; " + (
        "use fewer directions" if isinstance(radiation, Patterns) else "save it as .csv"
    )
    if 2 * sum(values.size for values in vectors.values()) > MAX_YAML_BYTES:
        raise file_error(path, None, too_large)
    by_id = {entry["id"]: entry for entry in entries}
    for key, values in vectors.items():
        for beam_id, row in zip(radiation.ids if radiation else (), values, strict=True):
            by_id[beam_id][key] = " ".join(_texts(row))
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text: str = yaml.dump(
        document | {"beams": entries}, Dumper=dumper, sort_keys=False, width=2**30, allow_unicode=True
    )
    if len(text.encode()) > MAX_YAML_BYTES:
        raise file_error(path, None, too_large)
    return text


def _as_csv(codebook: Codebook, path: FilePath) -> str:
    if isinstance(codebook.radiation, Patterns):
        raise file_error(path, None, "a CSV codebook cannot hold patterns; save it as .yaml")
    entries = _entries(codebook)
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    rows = [[int(cell) if cell is True else cell for cell in map(entry.get, names)] for entry in entries]
    if codebook.radiation is not None:
        weights = codebook.radiation.of([beam.id for beam in codebook.beams])
        columns = len(names) + weights.geometry.elements * (1 if _amplitudes(weights) is None else 2)
        if (len(rows) + 3) * columns > MAX_TABLE_CELLS:
            raise file_error(
                path, None, f"would be over the limit of {MAX_TABLE_CELLS:,} cells; use fewer beams"
            )
        header, cells = _element_columns(weights, "ant{}_deg", _phases_deg(weights))
        names += header
        rows = [[*row, *more] for row, more in zip(rows, cells, strict=True)]
    settings = " ".join(f"{name}={value}" for name, value in _settings(codebook).items())
    return f"# {SETTINGS_MARK} {settings}\n{csv_text([names, *rows])}"


def _element_columns(weights: Weights, phase_name: str, phases: Floats) -> tuple[list[str], list[list[str]]]:
    """Return the header and rows of the phases, followed by the amplitudes if these differ."""
    numbers = range(1, weights.geometry.elements + 1)
    header = [phase_name.format(number) for number in numbers]
    if (amplitudes := _amplitudes(weights)) is not None:
        header, phases = header + [f"amp{number}" for number in numbers], np.hstack([phases, amplitudes])
    return header, [list(_texts(row)) for row in phases]


def _phases_deg(weights: Weights) -> Floats:
    phases_deg: Floats = (np.angle(weights.sent(), deg=True).round(4) % 360).round(4)
    return phases_deg


def _amplitudes(weights: Weights) -> Floats | None:
    amplitudes: Floats = np.abs(weights.values).round(4)
    return None if (amplitudes == 1).all() else amplitudes


def _texts(values: Floats) -> Iterable[str]:
    return (f"{value + 0.0:.7g}" for value in values.tolist())
