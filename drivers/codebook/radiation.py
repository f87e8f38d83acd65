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
_BEAMS_AT_ONCE = 64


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
    """Round each phase to what a phase shifter of `bits` can set."""
    step = 2 * np.pi / 2**bits
    # The nudge sends a phase that lies halfway between two steps the same way on every platform.
    rounded: Floats = step * np.round(phases_rad / step + 1e-6)
    return rounded


def quantise(weights: Complexes, bits: int) -> Complexes:
    """Round the phases of weights; 0 bits is an ideal phase shifter."""
    if not bits:
        return weights
    rounded: Complexes = np.abs(weights) * np.exp(1j * round_phases(np.angle(weights), bits))
    return rounded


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
        """Return the array factors at so many directions a beam width."""
        directions = Directions(self.geometry, oversampling)
        gain_db = np.empty((len(self.ids), len(directions.u)))
        for start in range(0, len(self.ids), _BEAMS_AT_ONCE):
            block = slice(start, start + _BEAMS_AT_ONCE)
            gain_db[block] = directions.gain_db(self.values[block], NULL_DB)
        return Patterns(self.ids, gain_db, *to_angles(directions.u, directions.v))


class Directions:
    """So many directions a beam width, evenly spaced in their cosines `u` and `v`.

    `shift` moves every direction by these shares of a step, along the rows and along the columns.
    """

    def __init__(self, geometry: Geometry, oversampling: int, shift: tuple[float, float] = (0, 0)) -> None:
        sizes = [1 if count == 1 else count * oversampling for count in (geometry.rows, geometry.columns)]
        (rows, v), (columns, u) = (_visible_bins(size, geometry.spacing) for size in sizes)
        row, column = np.nonzero(np.hypot(u, v[:, None]) <= 1)
        shift_u, shift_v = (
            share / (size * geometry.spacing) if size > 1 else 0.0
            for share, size in zip(shift, sizes[::-1], strict=True)
        )
        self.u, self.v = u[column] + shift_u, v[row] + shift_v
        self._geometry = geometry
        self._sizes = sizes
        self._bins = rows[row] * sizes[1] + columns[column]
        self._slope = np.exp(-1j * geometry.phases_rad(shift_u, shift_v)) / geometry.elements

    def gain_db(self, values: Complexes, deepest_db: float) -> Floats:
        """Return the array factors (beams x directions) of these weights, in their own precision."""
        spectra = values * self._slope.astype(values.dtype)
        spectra = spectra.reshape(-1, self._geometry.rows, self._geometry.columns)
        for axis, size in enumerate(self._sizes, 1):
            if size > 1:
                # With a scale of its own, numpy keeps to single precision, which is several times faster.
                spectra = np.fft.fft(spectra, size, axis, norm="ortho") * size**0.5
        amplitudes = np.abs(spectra).reshape(len(values), -1).take(self._bins, axis=1)
        gain_db: Floats = 20 * np.log10(np.maximum(amplitudes, 10 ** (deepest_db / 20)))
        return gain_db


def _visible_bins(size: int, spacing: float) -> tuple[NDArray[np.int64], Floats]:
    """Return the FFT bins that face real directions, and their cosines. Grating lobes repeat a bin."""
    reach = int(size * spacing) if size > 1 else 0
    steps = np.arange(-reach, reach + 1)
    return steps % size, steps / (size * spacing)


def _rows(known: Sequence[int], wanted: Sequence[int]) -> list[int]:
    row_of = {beam_id: row for row, beam_id in enumerate(known)}
    return [row_of[beam_id] for beam_id in wanted]


def _unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
    forward = np.cos(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
    return np.column_stack([*to_cosines(azimuth_deg, elevation_deg), forward])
