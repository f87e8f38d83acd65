"""How a codebook's beams radiate: per-element weights, or gain patterns sampled over direction."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.limits import MAX_ARRAY_ELEMENTS

Floats = NDArray[np.float64]
Complexes = NDArray[Any]
"""In double precision, or for very large tables in single."""

NULL_DB = -100.0
"""Stands for a perfect null, whose gain in dB is not finite."""
_BEAMS_AT_ONCE, _MOST_GAINS = 64, 4_500_000


@dataclass(frozen=True)
class Geometry:
    """A uniform array whose elements are numbered row by row. A single row makes it linear."""

    columns: int
    rows: int = 1
    spacing: float = 0.5
    """Between neighbouring elements, in wavelengths."""

    @property
    def elements(self) -> int:
        return self.columns * self.rows

    def phases_rad(self, u: ArrayLike, v: ArrayLike) -> Floats:
        """Return the phases (directions x elements) that point the array at these direction cosines."""
        across = np.reshape(u, (-1, 1, 1)) * np.arange(self.columns)
        up = np.reshape(v, (-1, 1, 1)) * np.arange(self.rows)[:, None]
        return np.reshape(2 * np.pi * self.spacing * (across + up), (-1, self.elements))


def parse_size(text: str, refuse: Callable[[str], Exception]) -> tuple[int, int]:
    """Return the (columns, rows) that `64` or `16x8` names, or raise `refuse(what is wanted)`."""
    size = re.fullmatch(r"(\d{1,6})(?: ?[x\N{MULTIPLICATION SIGN}] ?(\d{1,6}))?", text.strip().lower())
    columns, rows = (int(size[1]), int(size[2] or 1)) if size else (0, 0)
    if not 2 <= columns * rows <= MAX_ARRAY_ELEMENTS:
        raise refuse(f"a whole number from 2 to {MAX_ARRAY_ELEMENTS}, or columns x rows as in 16x16")
    return columns, rows


def to_cosines(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[Floats, Floats]:
    """Return the direction cosines along an array's rows and along its columns."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.sin(azimuth) * np.cos(elevation), np.sin(elevation) + np.zeros_like(azimuth)


def to_angles(u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Return azimuth and elevation in degrees. Cosines outside the visible circle give its edge."""
    elevation = np.arcsin(np.clip(v, -1, 1))
    return np.degrees(np.arcsin(np.clip(u / np.cos(elevation), -1, 1))), np.degrees(elevation)


def round_phases(phases_rad: Floats, bits: int) -> Floats:
    """Round each phase to what a phase shifter of `bits` can set. One of 0 bits is ideal."""
    step = 2 * np.pi / 2**bits
    # The nudge sends a phase that lies halfway between two steps the same way on every platform.
    rounded: Floats = step * np.round(phases_rad / step + 1e-6) if bits else phases_rad
    return rounded


def quantise(weights: Complexes, bits: int) -> Complexes:
    return np.abs(weights) * np.exp(1j * round_phases(np.angle(weights), bits)) if bits else weights


@dataclass(frozen=True, eq=False)
class Patterns:
    """The gain (beams x directions) of the beams `ids`. Only differences between gains matter."""

    ids: tuple[int, ...]
    gain_db: Floats
    azimuth_deg: Floats
    elevation_deg: Floats

    def of(self, ids: Sequence[int]) -> Patterns:
        """Return the patterns of these beams, in this order."""
        return Patterns(tuple(ids), self.gain_db[_rows(self.ids, ids)], self.azimuth_deg, self.elevation_deg)

    @cached_property
    def planar(self) -> bool:
        return bool(np.ptp(self.elevation_deg))

    def towards(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
        """Return the gain (beams x directions): interpolated in a cut, else that of the nearest sample."""
        azimuth = (np.asarray(azimuth_deg, float) - self.azimuth_deg.min()) % 360 + self.azimuth_deg.min()
        if self.planar:
            sampled = _unit_vectors(self.azimuth_deg, self.elevation_deg)
            return self.gain_db[:, (sampled @ _unit_vectors(azimuth, elevation_deg).T).argmax(axis=0)]
        # Across the part of the circle that was not measured, the last sample leads on to the first.
        count = len(self.azimuth_deg)
        place = np.interp(azimuth, [*self.azimuth_deg, self.azimuth_deg[0] + 360], np.arange(count + 1))
        below, share = place.astype(int) % count, place % 1
        gain_db: Floats = self.gain_db[:, below] * (1 - share) + self.gain_db[:, (below + 1) % count] * share
        return gain_db


@dataclass(frozen=True, eq=False)
class Correction:
    """To radiate a phase, an element of an imperfect array is sent `sign` times it, plus its offset."""

    sign: int
    offsets_rad: Floats

    def sent(self, radiated: Complexes) -> Complexes:
        sent: Complexes = (radiated if self.sign > 0 else radiated.conj()) * np.exp(1j * self.offsets_rad)
        return sent

    def radiated(self, sent: Complexes) -> Complexes:
        signed: Complexes = sent * np.exp(-1j * self.offsets_rad)
        return signed if self.sign > 0 else signed.conj()


@dataclass(frozen=True, eq=False)
class Weights:
    """The complex weights (beams x elements) of the beams `ids`. Rising phases steer to positive angles."""

    ids: tuple[int, ...]
    values: Complexes
    """As they radiate."""
    geometry: Geometry
    correction: Correction | None = None

    def sent(self) -> Complexes:
        """Return what the array is set to, which is also what files hold."""
        return self.values if self.correction is None else self.correction.sent(self.values)

    def of(self, ids: Sequence[int]) -> Weights:
        """Return the weights of these beams, in this order."""
        if tuple(ids) == self.ids:
            return self
        return replace(self, ids=tuple(ids), values=self.values[_rows(self.ids, ids)])

    def patterns(self, oversampling: int) -> Patterns:
        """Return the array factors at so many directions a beam width, or at as many as fit in memory."""
        room, is_planar = _MOST_GAINS / self.values.size, min(self.geometry.rows, self.geometry.columns) > 1
        most = (room**0.5 if is_planar else room) / max(1, 2 * self.geometry.spacing)
        directions = Directions(self.geometry, max(2, min(oversampling, int(most))))
        gain_db = np.empty((len(self.ids), len(directions.u)))
        for start in range(0, len(self.ids), _BEAMS_AT_ONCE):
            block = slice(start, start + _BEAMS_AT_ONCE)
            gain_db[block] = directions.gain_db(self.values[block], NULL_DB)
        return Patterns(self.ids, gain_db, *to_angles(directions.u, directions.v))


class Directions:
    """So many directions a beam width, evenly spaced in their cosines `u` and `v`."""

    def __init__(self, geometry: Geometry, oversampling: int) -> None:
        sizes = [1 if count == 1 else count * oversampling for count in (geometry.rows, geometry.columns)]
        # These FFT bins face real directions. Grating lobes repeat a bin.
        reaches = (int(size * geometry.spacing) if size > 1 else 0 for size in sizes)
        rows, columns = np.meshgrid(*(np.arange(-reach, reach + 1) for reach in reaches), indexing="ij")
        u, v = columns / (sizes[1] * geometry.spacing), rows / (sizes[0] * geometry.spacing)
        is_visible = np.hypot(u, v) <= 1
        self.u, self.v, self._geometry, self._sizes = u[is_visible], v[is_visible], geometry, sizes
        self._bins = (rows % sizes[0] * sizes[1] + columns % sizes[1])[is_visible]

    def gain_db(self, values: Complexes, deepest_db: float) -> Floats:
        """Return the array factors (beams x directions) of these weights, in their own precision."""
        spectra = values.reshape(-1, self._geometry.rows, self._geometry.columns) / self._geometry.elements
        for axis, size in enumerate(self._sizes, 1):
            if size > 1:
                # With a scale of its own, numpy keeps to single precision, which is several times faster.
                spectra = np.fft.fft(spectra, size, axis, norm="ortho") * size**0.5
        amplitudes = np.abs(spectra).reshape(len(values), -1).take(self._bins, axis=1)
        gain_db: Floats = 20 * np.log10(np.maximum(amplitudes, 10 ** (deepest_db / 20)))
        return gain_db


def _rows(known: Sequence[int], wanted: Sequence[int]) -> list[int]:
    row_of = {beam_id: row for row, beam_id in enumerate(known)}
    return [row_of[beam_id] for beam_id in wanted]


def _unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
    forward = np.cos(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
    return np.column_stack([*to_cosines(azimuth_deg, elevation_deg), forward])
