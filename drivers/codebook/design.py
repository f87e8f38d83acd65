"""Phase-only codebooks for a uniform array: DFT beams or sectors, and probe-only beams to go with them."""

from __future__ import annotations

from itertools import product
from typing import Protocol

import numpy as np

from drivers.codebook.beam import Beam, Layout, Role
from drivers.codebook.model import Codebook
from drivers.codebook.radiation import (
    Correction,
    Floats,
    Geometry,
    Weights,
    round_phases,
    to_angles,
    to_cosines,
)
from drivers.errors import InputError
from drivers.limits import MAX_FILE_NUMBERS

_MOST_DOUBLES = 4_000_000  # more weights than this are kept in single precision
_SPLIT = 4  # each level of wide beams has this many times the beams of the one before


class Calibration(Protocol):
    """What a design needs of `drivers.calibration`, which imports this folder."""

    @property
    def sign(self) -> int: ...
    @property
    def offsets_rad(self) -> Floats: ...
    def correct(self, phases_rad: Floats, bits: int, /) -> Floats: ...


class Design:
    """A codebook in the making. `u` and `v` (elevations x azimuths) are where its serving beams point."""

    def __init__(self, geometry: Geometry, u: Floats, v: Floats, line: Layout, bits: int) -> None:
        self._geometry, self._bits, self._u, self._v = geometry, bits, u, v
        self._layout: Layout = "grid" if min(u.shape) > 1 else line
        self._beams: list[Beam] = []
        self._aims: list[tuple[float, float, Floats | float]] = []
        """Each beam's direction cosines, and the phases that it adds to those which steer there."""
        self._add("serve", u.ravel(), v.ravel())

    @classmethod
    def dft(cls, geometry: Geometry, bits: int = 0) -> Design:
        """Start with an orthogonal beam for each element. A planar array's corner beams face no direction."""
        steps = ((2 * np.arange(1, n + 1) - n) / n * (n > 1) for n in (geometry.columns, geometry.rows))
        u, v = np.meshgrid(*(one / (2 * geometry.spacing) for one in steps))
        return cls(geometry, u, v, "dft", bits)

    @classmethod
    def sectors(
        cls, geometry: Geometry, counts: tuple[int, int], span_deg: tuple[float, float], bits: int = 0
    ) -> Design:
        """Start with (azimuths, elevations) beams at even steps over a span about broadside."""
        if (counts[0] > 1 and geometry.columns == 1) or (counts[1] > 1 and geometry.rows == 1):
            raise InputError("a line of elements steers only along itself; give --elements as columns x rows")
        if counts[0] * counts[1] * geometry.elements > MAX_FILE_NUMBERS:
            raise InputError(f"these sectors have over {MAX_FILE_NUMBERS:,} phases; ask for fewer --beams")
        azimuths, elevations = (
            np.linspace(-span / 2, span / 2, count) if count > 1 else np.zeros(1)
            for count, span in zip(counts, span_deg, strict=True)
        )
        return cls(geometry, *to_cosines(*np.meshgrid(azimuths, elevations)), "ordered", bits)

    def add_wide_beams(self) -> None:
        """Add levels of probe-only beams, from wide to narrow, over the directions of the serving beams.

        Each is a chirp: along the array its phase slope, and so its direction, sweeps across its sector.
        """
        geometry = self._geometry
        across, up = self._levels(geometry.columns, self._u), self._levels(geometry.rows, self._v)
        for level in range(max(len(across), len(up))):
            (u, width_u), (v, width_v) = across[min(level, len(across) - 1)], up[min(level, len(up) - 1)]
            spread = np.add.outer(self._chirp(geometry.rows, width_v), self._chirp(geometry.columns, width_u))
            centres_v, centres_u = np.array(list(product(v, u))).T
            self._add("probe", centres_u, centres_v, spread.ravel())

    def add_random_beams(self, count: int) -> None:
        """Add probe-only beams with pseudo-random phases, the same ones on every run."""
        self._beams += [Beam(len(self._beams) + index, role="probe") for index in range(count)]
        phases_rad = np.random.default_rng(0).uniform(0, 2 * np.pi, (count, self._geometry.elements))
        self._aims += [(0.0, 0.0, row) for row in phases_rad]

    def weights(self, calibration: Calibration | None = None) -> Weights:
        shape = (len(self._beams), self._geometry.elements)
        values = np.empty(shape, np.complex64 if shape[0] * shape[1] > _MOST_DOUBLES else complex)
        correct = calibration.correct if calibration else round_phases
        for row, (u, v, added_rad) in zip(values, self._aims, strict=True):
            settable = correct(self._geometry.phases_rad(u, v)[0] + added_rad, self._bits)
            angles = (settable - 2 * np.pi * np.rint(settable / (2 * np.pi))).astype(row.real.dtype)
            row.real, row.imag = np.cos(angles), np.sin(angles)
        correction = Correction(calibration.sign, calibration.offsets_rad) if calibration else None
        radiated = correction.radiated(values) if correction else values
        return Weights(tuple(range(len(values))), radiated, self._geometry, correction)

    def codebook(self, calibration: Calibration | None = None) -> Codebook:
        shape = (self._u.shape[0], self._u.shape[1]) if self._layout == "grid" else None
        return Codebook(self._beams, self._layout, shape, self.weights(calibration))

    def _add(self, role: Role, u: Floats, v: Floats, spread_rad: Floats | float = 0.0) -> None:
        is_planar = self._geometry.rows > 1
        for *cosines, azimuth, elevation in np.column_stack([u, v, *to_angles(u, v)]).tolist():
            self._beams.append(Beam(len(self._beams), azimuth, elevation if is_planar else None, role))
            self._aims.append((cosines[0], cosines[1], spread_rad))

    def _levels(self, elements: int, cosines: Floats) -> list[tuple[Floats, float]]:
        """Return the centres and the width of each level's sectors along one axis."""
        beamwidth = 1 / (elements * self._geometry.spacing)
        start, span = cosines.min() - beamwidth / 2, np.ptp(cosines) + beamwidth
        if span < 3 * beamwidth:
            return [(np.array([cosines.mean()]), span - beamwidth)]
        # Both axes of a planar array split at once, so each takes the root.
        split = _SPLIT if 1 in (self._geometry.rows, self._geometry.columns) else round(_SPLIT**0.5)
        counts = [split]
        while span / (counts[-1] * split) > 1.9 * beamwidth:
            counts.append(counts[-1] * split)
        return [(start + (np.arange(count) + 0.5) * span / count, span / count) for count in counts]

    def _chirp(self, elements: int, width: float) -> Floats:
        offsets = np.arange(elements, dtype=np.float64) - (elements - 1) / 2
        return np.pi * self._geometry.spacing * width / elements * offsets**2
