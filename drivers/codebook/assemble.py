"""From what a file says to a codebook: fills in what it leaves out, and puts the beams in angle order."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from drivers.codebook.beam import Beam, Layout
from drivers.codebook.radiation import Complexes, Correction, Floats, Geometry, Patterns, Weights
from drivers.errors import InputError
from drivers.limits import MAX_BEAMS, MAX_SAMPLES

CodebookParts = tuple[list[Beam], Layout, tuple[int, int] | None, Weights | Patterns | None]
"""The arguments of `Codebook`, whose `load` imports this module."""

_WIDE_BELOW_DB = 3.0
_ALIKE = 0.6
_SIDELOBE_DB = -20.0
_OPEN_STEPS, _OPEN_DEG = 3, 30.0  # a gap this wide is the back of a sector, and not a few lost angles


@dataclass
class ParsedCodebook:
    """A codebook as a file gave it. The rows of `weights` follow `beams`; None is what the file left open."""

    beams: list[Beam]
    layout: Layout | None = None
    weights: Complexes | None = None
    elements: tuple[int, int] | None = None
    """The array's (columns, rows)."""
    spacing: float | None = None
    correction: Correction | None = None
    """What a calibration has done to `weights`."""
    patterns: Patterns | None = None
    ids_given: bool = True
    roles_given: bool = True
    """If not, the weights tell which beams only probe."""


def assemble(draft: ParsedCodebook) -> CodebookParts:
    beams, layout = draft.beams, draft.layout
    if not 1 <= len(beams) <= MAX_BEAMS:
        raise InputError(f"lists {len(beams):,} beams; a codebook has 1 to {MAX_BEAMS:,}")
    if all(beam.role != "serve" for beam in beams):
        raise InputError("a codebook needs at least one beam that may carry traffic")
    radiation = draft.patterns if draft.weights is None else _weights(draft, draft.weights)
    if isinstance(radiation, Weights) and not draft.roles_given:
        # Wide and pseudo-random beams give up much of the array's gain, and so only probe.
        peak_db = radiation.patterns(8).gain_db.max(axis=1)
        wide = peak_db < peak_db.max() - _WIDE_BELOW_DB
        beams = [
            replace(beam, role="probe") if weak else beam for beam, weak in zip(beams, wide, strict=True)
        ]
    serving, others = ([beam for beam in beams if (beam.role == "serve") == way] for way in (True, False))
    if radiation is not None and not any(map(_has_angle, serving)):
        own = radiation.of([beam.id for beam in serving])
        serving = _pointed(serving, patterns := own if isinstance(own, Patterns) else own.patterns(8))
        layout = layout or ("ordered" if _neighbours_are_alike(patterns) else "unordered")
        # Sorting by these angles would leave no safe order to fall back on if the patterns are wrong.
        if layout in ("ordered", "unordered"):
            return serving + others, layout, None, radiation
    serving, layout, shape = arrange(serving, layout)
    return serving + others, layout, shape, radiation


def patterns_from_widths(ids: list[int], centres: Floats, widths: Floats) -> Patterns:
    """Return the patterns that beams' azimuths and 3 dB widths suggest: a main lobe over level sidelobes."""
    low, high = (centres - widths / 2).min(), (centres + widths / 2).max()
    directions = min(1 + math.ceil(4 * (high - low) / widths.min()), 4096, MAX_SAMPLES // len(ids))
    azimuth = np.linspace(low, min(high, low + 359.9), directions)
    lobe_db = np.maximum(-12 * ((azimuth - centres[:, None]) / widths[:, None]) ** 2, _SIDELOBE_DB)
    gain_db = lobe_db - 10 * np.log10(widths[:, None])
    return Patterns(tuple(ids), gain_db, azimuth, np.zeros_like(azimuth))


def _has_angle(beam: Beam) -> bool:
    return beam.azimuth_deg is not None or beam.elevation_deg is not None


def _weights(draft: ParsedCodebook, values: Complexes) -> Weights:
    count = values.shape[1]
    columns, rows = draft.elements or (count, 1)
    if columns * rows != count:
        raise InputError(f"a beam has {count} phases, but the array has {columns} x {rows} elements")
    if not values.any():
        raise InputError("every amplitude is 0")
    if (correction := draft.correction) is not None:
        if len(correction.offsets_rad) != count:
            raise InputError(f"a beam has {count} phases, but offsets_deg has {len(correction.offsets_rad)}")
        values = correction.radiated(values)
    spacing = draft.spacing or (_fit_spacing(draft.beams, values) if rows == 1 else 0.5)
    # A table whose phases fall towards positive angles follows the opposite sign convention.
    values = (values if spacing > 0 else values.conj()) / np.abs(values).max()
    geometry = Geometry(columns, rows, abs(spacing))
    return Weights(tuple(beam.id for beam in draft.beams), values, geometry, correction)


def _fit_spacing(beams: list[Beam], values: Complexes) -> float:
    """Return the spacing, with a sign, at which the steered beams point where the table says; else 0.5."""
    steps = (values[:, 1:] * values[:, :-1].conj()).sum(axis=1)
    steered = np.abs(steps) > 0.8 * np.abs(steps).max(initial=0)
    sines = np.sin(np.radians([beam.azimuth_deg or 0.0 for beam in beams]))
    usable = steered & (np.abs(sines) > 0.1) & (np.abs(sines) < 0.6)
    if not usable.any():
        return 0.5
    spacing = round(float(np.median(np.angle(steps[usable]) / (2 * np.pi * sines[usable]))), 2)
    return spacing if abs(spacing) >= 0.25 else 0.5


def _pointed(beams: list[Beam], patterns: Patterns) -> list[Beam]:
    peaks = patterns.gain_db.argmax(axis=1)
    aims = np.round([patterns.azimuth_deg[peaks], patterns.elevation_deg[peaks]], 2).T.tolist()
    return [
        replace(beam, azimuth_deg=azimuth, elevation_deg=elevation if patterns.planar else None)
        for beam, (azimuth, elevation) in zip(beams, aims, strict=True)
    ]


def _neighbours_are_alike(patterns: Patterns) -> bool:
    """Whether, in a cut, consecutive beams have like patterns or peaks that move steadily one way."""
    if patterns.planar or len(patterns.ids) < 3:
        return False
    steps = np.diff(patterns.gain_db.argmax(axis=1))
    # A DFT codebook wraps once.
    if max((steps > 0).sum(), (steps < 0).sum()) >= len(steps) - (len(steps) > 6):
        return True
    power: Floats = 10 ** ((patterns.gain_db - patterns.gain_db.max()) / 10)
    power -= power.mean(axis=1, keepdims=True)
    power /= np.linalg.norm(power, axis=1, keepdims=True) + 1e-30
    return bool(np.quantile((power[1:] * power[:-1]).sum(axis=1), 0.1) > _ALIKE)


def arrange(beams: list[Beam], layout: Layout | None) -> tuple[list[Beam], Layout, tuple[int, int] | None]:
    """Return the serving beams in the order that policies see, with the layout and a grid's shape."""
    lacking = [beam.id for beam in beams if not _has_angle(beam)]
    if layout == "unordered" or (len(lacking) == len(beams) and layout != "grid"):
        return beams, layout or "unordered", None
    if lacking:
        problem = f"beam {lacking[0]} has no azimuth, so it has no place in the angle order"
        raise InputError(f"{problem}; give it one, or mark it omni or excluded")
    order = np.argsort(unwrapped_deg(np.array([beam.azimuth_deg or 0.0 for beam in beams])), kind="stable")
    by_azimuth = [beams[index] for index in order]
    by_angle = sorted(by_azimuth, key=lambda beam: round(beam.elevation_deg or 0.0, 2))
    rows = [*Counter(round(beam.elevation_deg or 0.0, 2) for beam in beams).values()]
    if len(rows) == 1 or len({beam.azimuth_deg for beam in beams}) == 1:
        return by_angle, "dft" if layout == "dft" else "ordered", None
    if layout in ("ordered", "dft"):
        return by_azimuth, layout, None
    if min(rows) == max(rows) > 1:
        return by_angle, "grid", (len(rows), rows[0])
    if layout == "grid":
        raise InputError("a grid needs the same number of serving beams at each elevation")
    return by_angle, "unordered", None


def unwrapped_deg(azimuths_deg: Floats) -> Floats:
    """Return azimuths that rise across a sector, even through 360 or 180: 350, 0, 10 give -10, 0, 10."""
    angles = np.unique(azimuths_deg)
    gaps = np.diff(angles, append=angles[:1] + 360)
    if len(gaps) < 2 or gaps[-1] < 0 or gaps[:-1].max() < max(_OPEN_DEG, _OPEN_STEPS * np.sort(gaps)[-2]):
        return azimuths_deg
    return np.where(azimuths_deg > angles[gaps.argmax()], azimuths_deg - 360, azimuths_deg)
