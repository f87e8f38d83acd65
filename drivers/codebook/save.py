"""Writes a codebook: as a file that `Codebook.load` reads back, or as a phase table for hardware."""

from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import yaml

from drivers.codebook.beam_table import SETTINGS_MARK
from drivers.codebook.entries import FORMAT_VERSION, ROLE_COLUMNS
from drivers.codebook.model import Codebook
from drivers.codebook.radiation import Floats, Patterns, Weights, quantise
from drivers.errors import InputError
from drivers.files.text import FilePath, file_error
from drivers.files.writing import csv_text, write_file
from drivers.limits import MAX_TABLE_CELLS, MAX_YAML_BYTES

_Entries = list[dict[str, object]]
_YAML_KEYS = {"ant{}_deg": "phases_deg", "amp{}": "amplitudes"}


def save_codebook(codebook: Codebook, path: FilePath) -> None:
    """Save as YAML or CSV, as the name says. Nothing is written that would be too large to read back."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".yaml", ".yml", ".csv"):
        raise file_error(path, None, "a codebook is saved as .yaml or .csv; end the name in one of them")
    write_file(path, _as_csv(codebook, path) if suffix == ".csv" else _as_yaml(codebook, path))


def export_phases(codebook: Codebook, path: FilePath, unit: str, bits: int) -> None:
    """Write a row a beam, in the order of the ids: the id, then each element's phase."""
    if not isinstance(codebook.radiation, Weights):
        raise InputError("this codebook has no phases to export; `beamctl codebook make` makes them")
    if Path(path).suffix.lower() in (".yaml", ".yml", ".json"):
        raise file_error(path, None, "phases are exported as a CSV table; end the name in .csv")
    if unit == "code" and not bits:
        raise InputError("--unit code needs the resolution of the phase shifters; add --bits")
    weights = codebook.radiation.of(sorted(beam.id for beam in codebook.beams if beam.role != "excluded"))
    turns = np.angle(quantise(weights.sent(), bits)) / (2 * np.pi)
    whole, digits = {"deg": (360, 4), "rad": (2 * np.pi, 6), "code": (2**bits, 0)}[unit]
    name = {"deg": "ant{}_deg", "rad": "ant{}_rad", "code": "code{}"}[unit]
    vectors = {name: np.round(np.round(turns * whole, digits) % whole, digits), **_amplitudes(weights)}
    write_file(path, _table([{"id": beam_id} for beam_id in weights.ids], vectors))


def _settings(codebook: Codebook) -> dict[str, object]:
    settings: dict[str, object] = {"version": FORMAT_VERSION, "layout": codebook.layout}
    if isinstance(codebook.radiation, Weights):
        array = codebook.radiation.geometry
        settings["elements"] = array.columns if array.rows == 1 else f"{array.columns}x{array.rows}"
        settings["spacing"] = array.spacing
        if (correction := codebook.radiation.correction) is not None:
            settings["sign"] = correction.sign
            settings["offsets_deg"] = "/".join(_texts(np.degrees(correction.offsets_rad)))
    return settings


def _entries(codebook: Codebook) -> _Entries:
    """Return each beam's columns, leaving out those that are empty."""
    azimuths = [codebook.beam(beam_id).azimuth_deg or 0.0 for beam_id in codebook.ids]
    # Peaks of measured patterns can be out of step with the beams' order, and reading would sort by them.
    with_angles = codebook.layout != "ordered" or all(a <= b for a, b in pairwise(azimuths))
    entries = []
    for beam in codebook.beams:
        entry: dict[str, object] = {"id": beam.id}
        for name, angle in (("azimuth_deg", beam.azimuth_deg), ("elevation_deg", beam.elevation_deg)):
            if angle is not None and (with_angles or beam.role != "serve"):
                entry[name] = round(angle, 4) + 0.0
        if beam.role != "serve":
            entry[ROLE_COLUMNS[beam.role]] = True
        entries.append(entry | dict(beam.columns))
    return entries


def _as_yaml(codebook: Codebook, path: FilePath) -> str:
    document, entries, radiation = _settings(codebook), _entries(codebook), codebook.radiation
    vectors = {_YAML_KEYS[name]: values for name, values in _elements(radiation).items()}
    if isinstance(radiation, Patterns):
        vectors["pattern_db"] = radiation.gain_db.round(2)
        document["pattern_azimuth_deg"] = " ".join(_texts(radiation.azimuth_deg.round(3)))
        if radiation.planar:
            document["pattern_elevation_deg"] = " ".join(_texts(radiation.elevation_deg.round(3)))
    remedy = "use fewer directions" if isinstance(radiation, Patterns) else "save it as .csv"
    too_large = f"would be over the {MAX_YAML_BYTES // 2**20} MiB limit for YAML; {remedy}"
    if 2 * sum(values.size for values in vectors.values()) > MAX_YAML_BYTES:
        raise file_error(path, None, too_large)
    by_id = {entry["id"]: entry for entry in entries}
    for key, values in vectors.items():
        for beam_id, row in zip(radiation.ids if radiation else (), values, strict=True):
            by_id[beam_id][key] = " ".join(_texts(row))
    document["beams"] = entries
    text: str = yaml.dump(document, Dumper=yaml.CSafeDumper, sort_keys=False, width=2**30, allow_unicode=True)
    if len(text.encode()) > MAX_YAML_BYTES:
        raise file_error(path, None, too_large)
    return text


def _as_csv(codebook: Codebook, path: FilePath) -> str:
    if isinstance(codebook.radiation, Patterns):
        raise file_error(path, None, "a CSV codebook cannot hold patterns; save it as .yaml")
    entries = _entries(codebook)
    vectors = _elements(codebook.radiation and codebook.radiation.of([beam.id for beam in codebook.beams]))
    columns = len(set().union(*entries)) + sum(values.shape[1] for values in vectors.values())
    if (len(entries) + 3) * columns > MAX_TABLE_CELLS:
        raise file_error(path, None, f"would be over the limit of {MAX_TABLE_CELLS:,} cells; use fewer beams")
    settings = " ".join(f"{name}={value}" for name, value in _settings(codebook).items())
    return f"# {SETTINGS_MARK} {settings}\n{_table(entries, vectors)}"


def _table(entries: _Entries, vectors: dict[str, Floats]) -> str:
    """Return CSV of the entries, and then of each element's values under a numbered name."""
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    numbered = [name.format(n + 1) for name, values in vectors.items() for n in range(values.shape[1])]
    cells = ([int(cell) if cell is True else cell for cell in map(entry.get, names)] for entry in entries)
    rows = (chain(own, *map(_texts, more)) for own, *more in zip(cells, *vectors.values(), strict=True))
    return csv_text(chain([names + numbered], rows))


def _elements(weights: Weights | Patterns | None) -> dict[str, Floats]:
    """Return any phases, and the amplitudes if these differ, by the name of their columns."""
    if not isinstance(weights, Weights):
        return {}
    return {"ant{}_deg": (np.angle(weights.sent(), deg=True).round(4) % 360).round(4), **_amplitudes(weights)}


def _amplitudes(weights: Weights) -> dict[str, Floats]:
    amplitudes = np.abs(weights.values).round(4)
    return {} if (amplitudes == 1).all() else {"amp{}": amplitudes}


def _texts(values: Floats) -> list[str]:
    return [f"{value + 0.0:.7g}" for value in values.tolist()]
