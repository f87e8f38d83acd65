"""A radio as the tracker sees it: numbered points on zero or more axes.

A point is a serving beam, or a pair of them where both ends steer. An ordered codebook has one axis, a grid
two and an unordered codebook none; a pair has the axes of both ends. So one tracker serves them all.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from controller.measurement.reader import Reader
from drivers.errors import InputError
from drivers.radio import PairRadio, Radio, max_batch

if TYPE_CHECKING:
    from controller.alignment.result import Alignment
    from drivers.codebook import Codebook

UNHEARD = -math.inf
"""Stands for `nan` inside the tracker, because it compares as the weakest of all readings."""


@dataclass(frozen=True, slots=True)
class Axis:
    """A direction in which neighbouring beams point at neighbouring angles."""

    size: int
    cyclic: bool
    pitch: int
    """How much a point's number grows with one step along this axis."""

    def coordinate(self, point: int) -> int:
        return point // self.pitch % self.size

    def shifted(self, point: int, steps: int) -> int | None:
        """Return the point so many steps away, or None beyond the codebook's edge."""
        start = self.coordinate(point)
        end = (start + steps) % self.size if self.cyclic else start + steps
        return point + (end - start) * self.pitch if 0 <= end < self.size else None

    def steps(self, start: int, end: int) -> int:
        """Return the signed number of steps from one point to another, the short way round."""
        steps = self.coordinate(end) - self.coordinate(start)
        return (steps + self.size // 2) % self.size - self.size // 2 if self.cyclic else steps


class BeamSpace:
    """Measures and selects points, and records the probes of a round."""

    def __init__(self, radio: Radio) -> None:
        self.radio = radio
        self.start_round()
        self._tx = radio.codebook
        self._rx: Codebook | None = getattr(radio, "rx_codebook", None)
        self._reader = Reader(self._measure, max_batch(radio))
        self._rx_ids: tuple[int, ...] = ()
        self._rx_count = 1
        if self._rx is not None:
            # The quasi-omni beam is numbered too, after the serving ones, so that it can be measured.
            self._rx_ids = self._rx.ids + (() if self._rx.omni_id is None else (self._rx.omni_id,))
            self._rx_count = len(self._rx)
        self._pitch = max(1, len(self._rx_ids))
        self.axes = _axes(self._tx, self._pitch) + ([] if self._rx is None else _axes(self._rx, 1))
        self.has_omni = self._pitch > self._rx_count
        self.view_size = len(self._tx) * (1 if self.has_omni else self._rx_count)
        """How many probes it takes to look in every direction."""

    def start_round(self) -> None:
        self.round_trips = 0
        self.probed_beams: list[int] = []
        self.probed_rx_beams: list[int] = []
        self.readings_db: list[float] = []

    @property
    def probes(self) -> int:
        return len(self.readings_db)

    def count_search(self, found: Alignment) -> None:
        self.round_trips += found.round_trips
        self.probed_beams += found.probed_beams
        self.probed_rx_beams += found.probed_rx_beams
        self.readings_db += found.readings_db

    def view(self, index: int) -> int:
        """Return one of the `view_size` points that between them hear every path."""
        return self.widened(index * self._pitch) if self.has_omni else index

    def widened(self, point: int) -> int:
        """Return the point with its receiver quasi-omni; the point itself if there is no such beam."""
        return point - point % self._pitch + self._rx_count if self.has_omni else point

    def serves(self, point: int) -> bool:
        """Return whether a point may carry traffic, which one with a quasi-omni receiver may not."""
        return point % self._pitch < self._rx_count

    def narrowed(self, point: int) -> range:
        """Return the serving points that share this point's transmit beam."""
        first = point - point % self._pitch
        return range(first, first + self._rx_count)

    def beams(self, point: int) -> tuple[int, int | None]:
        """Return a point's beam id, and its receive beam id where both ends steer."""
        if self._rx is None:
            return self._tx.ids[point], None
        tx, rx = divmod(point, self._pitch)
        return self._tx.ids[tx], self._rx_ids[rx]

    def point(self, beam: int, rx_beam: int | None) -> int:
        """Return the point with these ids, or raise `InputError` if they cannot carry traffic."""
        if self._rx is None:
            if rx_beam is not None:
                raise InputError("this link steers one end only, so it has no receive beam")
            return _serving_position(self._tx, beam)
        if rx_beam is None:
            raise InputError("this link steers both ends; name the receive beam too")
        return _serving_position(self._tx, beam) * self._pitch + _serving_position(self._rx, rx_beam)

    def heard_in(self, alignment: Alignment) -> dict[int, float]:
        """Return the mean reading of each serving point that a search heard."""
        rx_beams: list[int | None] = [*alignment.probed_rx_beams] or [None] * len(alignment.probed_beams)
        readings: dict[int, list[float]] = {}
        for beam, rx_beam, rss_db in zip(
            alignment.probed_beams, rx_beams, alignment.readings_db, strict=True
        ):
            if not math.isnan(rss_db) and _serves(self._tx, beam) and _serves(self._rx, rx_beam):
                readings.setdefault(self.point(beam, rx_beam), []).append(rss_db)
        return {point: sum(values) / len(values) for point, values in readings.items()}

    @cached_property
    def fingerprint(self) -> int:
        """A number that changes with the layout, the ids or the angles of either codebook.

        Snapshots hold it, so it must be the same in every release and on every machine.
        """
        return zlib.crc32(repr([_facts(book) for book in (self._tx, self._rx) if book is not None]).encode())

    def measure(self, points: Sequence[int]) -> list[float]:
        """Return each point's reading, or `UNHEARD`, in as few round trips as the radio allows."""
        reader = self._reader
        round_trips = reader.round_trips
        beams = [self._tx.ids[point // self._pitch] for point in points]
        rx_beams = [self._rx_ids[point % self._pitch] for point in points] if self._rx_ids else []
        readings_db = reader.read(list(zip(beams, rx_beams, strict=True)) if rx_beams else beams.copy())
        self.probed_beams += beams
        self.probed_rx_beams += rx_beams
        self.readings_db += readings_db
        self.round_trips += reader.round_trips - round_trips
        return [UNHEARD if math.isnan(rss_db) else rss_db for rss_db in readings_db]

    def read(self, points: Sequence[int]) -> dict[int, float]:
        return dict(zip(points, self.measure(points), strict=True))

    def as_sweep(self, readings_db: dict[int, float]) -> list[float] | list[list[float]]:
        """Lay readings out by beam, or by transmit and receive beam, with `nan` where there is none."""
        rows = [
            [
                db if (db := readings_db.get(point, UNHEARD)) > UNHEARD else math.nan
                for point in self.narrowed(first)
            ]
            for first in range(0, len(self._tx) * self._pitch, self._pitch)
        ]
        return [row[0] for row in rows] if self._rx is None else rows

    def _measure(self, probes: list[Any]) -> Iterable[float]:
        radio = cast("PairRadio", self.radio)
        return radio.measure(probes) if self._rx is None else radio.measure_pairs(probes)

    def select(self, point: int) -> None:
        beam, rx_beam = self.beams(point)
        if rx_beam is None:
            self.radio.select(beam)
        else:
            cast("PairRadio", self.radio).select_pair(beam, rx_beam)


def _axes(codebook: Codebook, pitch: int) -> list[Axis]:
    if codebook.layout == "unordered":
        return []
    rows, columns = codebook.shape
    axes = [Axis(columns, codebook.layout == "dft", pitch), Axis(rows, False, pitch * columns)]
    return [axis for axis in axes if axis.size > 1]


def _facts(codebook: Codebook) -> tuple[object, ...]:
    """Return plain values: numpy's print differently by version, and an angle's last bits vary with libm."""
    beams = [
        (int(beam.id), None if beam.azimuth_deg is None else round(float(beam.azimuth_deg) * 1e6))
        for beam in map(codebook.beam, codebook.ids)
    ]
    return codebook.layout, tuple(map(int, codebook.shape)), beams


def _serves(codebook: Codebook | None, beam: int | None) -> bool:
    return codebook is None or (beam is not None and codebook.beam(beam).role == "serve")


def _serving_position(codebook: Codebook, beam: int) -> int:
    if not _serves(codebook, beam):
        raise InputError(f"beam {beam} cannot carry traffic: its role is '{codebook.beam(beam).role}'")
    return codebook.position(beam)
