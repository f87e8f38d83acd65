"""A radio as the tracker sees it: numbered points on zero or more axes.

A point is a serving beam, or a pair of them where both ends steer. An ordered codebook has one axis, a grid
two and an unordered codebook none; a pair has the axes of both ends. So one tracker serves them all.
"""

import math
import zlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Any, NamedTuple, cast

from controller.alignment.result import Alignment
from controller.measurement.reader import Reader
from drivers.codebook import Codebook
from drivers.errors import InputError
from drivers.radio import PairRadio, Radio, max_batch

UNHEARD = -math.inf  # stands for `nan` inside the tracker, because it compares as the weakest of all readings


class Axis(NamedTuple):
    """A direction in which neighbouring beams point at neighbouring angles."""

    size: int
    cyclic: bool
    pitch: int  # how much a point's number grows with one step along this axis

    def shifted(self, point: int, steps: int, *, wrap: bool = False) -> int:
        """Return the point so many steps away, or as far as the codebook goes."""
        start = point // self.pitch % self.size
        end = start + steps if wrap or self.cyclic else min(max(start + steps, 0), self.size - 1)
        return point + (end % self.size - start) * self.pitch

    def steps(self, start: int, end: int) -> int:
        """Return the signed number of steps from one point to another, the short way round."""
        steps = end // self.pitch % self.size - start // self.pitch % self.size
        return (steps + self.size // 2) % self.size - self.size // 2 if self.cyclic else steps


class BeamSpace:
    """Measures and selects points, and records the probes of a round."""

    def __init__(self, radio: Radio) -> None:
        self.radio, self._tx = radio, radio.codebook
        self._rx: Codebook | None = getattr(radio, "rx_codebook", None)
        self._reader = Reader(self._measure, max_batch(radio))
        self._pitch = 1 if self._rx is None else len(self._rx)
        self._size = len(self._tx) * self._pitch  # the points from here on have the receiver quasi-omni
        self.axes = _axes(self._tx, self._pitch) + _axes(self._rx, 1)
        self.has_omni = self._rx is not None and self._rx.omni_id is not None
        self.views = range(self._size, 2 * self._size, self._pitch) if self.has_omni else range(self._size)
        """The fewest points that between them hear every path."""
        self.start_round()

    def start_round(self) -> None:
        self.round_trips = 0
        self.probed_beams: list[int] = []
        self.probed_rx_beams: list[int] = []
        self.readings_db: list[float] = []

    def steps(self, start: int, end: int) -> list[int]:
        return [axis.steps(start, end) for axis in self.axes]

    def shifted(self, point: int, steps: Sequence[float]) -> int:
        for axis, count in zip(self.axes, steps, strict=True):
            point = axis.shifted(point, round(count))
        return point

    def serves(self, point: int) -> bool:
        """Return whether a point may carry traffic, which one with a quasi-omni receiver may not."""
        return point < self._size

    def narrowed(self, point: int) -> range:
        """Return the serving points that share this point's transmit beam."""
        first = (point - point % self._pitch) % self._size
        return range(first, first + self._pitch)

    def widened(self, point: int) -> int:
        """Return the point with this one's transmit beam and the receiver quasi-omni."""
        return self._size + self.narrowed(point)[0]

    def beams(self, point: int) -> tuple[int, int | None]:
        """Return a point's beam id, and its receive beam id where both ends steer."""
        if self._rx is None:
            return self._tx.ids[point], None
        tx, rx = divmod(point % self._size, self._pitch)
        return self._tx.ids[tx], self._rx.ids[rx] if point < self._size else self._rx.omni_id

    def point(self, beam: int, rx_beam: int | None) -> int:
        """Return the point with these ids, or raise `InputError` if they cannot carry traffic."""
        if self._rx is None:
            if rx_beam is not None:
                raise InputError("this link steers one end only, so it has no receive beam")
            return _serving_position(self._tx, beam)
        if rx_beam is None:
            raise InputError("this link steers both ends; name the receive beam too")
        return _serving_position(self._tx, beam) * self._pitch + _serving_position(self._rx, rx_beam)

    def record_search(self, found: Alignment) -> None:
        self.round_trips += found.round_trips
        self.probed_beams += found.probed_beams
        self.probed_rx_beams += found.probed_rx_beams
        self.readings_db += found.readings_db

    def heard_in(self, found: Alignment) -> dict[int, float]:
        """Return the mean reading of each serving point that a search heard."""
        readings: dict[int, list[float]] = {}
        probes = zip_longest(found.probed_beams, found.probed_rx_beams, found.readings_db)
        for beam, rx_beam, rss_db in probes:
            if not math.isnan(rss_db) and _serves(self._tx, beam) and _serves(self._rx, rx_beam):
                readings.setdefault(self.point(beam, rx_beam), []).append(rss_db)
        return {point: sum(values) / len(values) for point, values in readings.items()}

    @cached_property
    def fingerprint(self) -> int:
        """Changes with either codebook's layout, ids or angles. Snapshots hold it, so no release may."""
        return zlib.crc32(repr([_facts(book) for book in (self._tx, self._rx) if book is not None]).encode())

    def measure(self, points: Sequence[int]) -> list[float]:
        """Return each point's reading, or `UNHEARD`, in as few round trips as the radio allows."""
        pairs, round_trips = [self.beams(point) for point in points], self._reader.round_trips
        readings_db = self._reader.read(pairs)
        self.probed_beams += [beam for beam, _ in pairs]
        self.probed_rx_beams += [rx_beam for _, rx_beam in pairs if rx_beam is not None]
        self.readings_db += readings_db
        self.round_trips += self._reader.round_trips - round_trips
        return [UNHEARD if math.isnan(rss_db) else rss_db for rss_db in readings_db]

    def _measure(self, pairs: list[Any]) -> Iterable[float]:
        radio = cast("PairRadio", self.radio)
        return radio.measure([beam for beam, _ in pairs]) if self._rx is None else radio.measure_pairs(pairs)

    def as_sweep(self, readings_db: dict[int, float]) -> list[float] | list[list[float]]:
        """Lay readings out by beam, or by transmit and receive beam, with `nan` where there is none."""
        points = range(self._size)
        row = [db if (db := readings_db.get(p, UNHEARD)) > UNHEARD else math.nan for p in points]
        return row if self._rx is None else [row[p : p + self._pitch] for p in points[:: self._pitch]]

    def select(self, point: int) -> None:
        beam, rx_beam = self.beams(point)
        if rx_beam is None:
            self.radio.select(beam)
        else:
            cast("PairRadio", self.radio).select_pair(beam, rx_beam)


def _axes(codebook: Codebook | None, pitch: int) -> list[Axis]:
    if codebook is None or codebook.layout == "unordered":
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


def _serves(codebook: Codebook | None, beam: int) -> bool:
    return codebook is None or codebook.beam(beam).role == "serve"


def _serving_position(codebook: Codebook, beam: int) -> int:
    if not _serves(codebook, beam):
        raise InputError(f"beam {beam} cannot carry traffic: its role is '{codebook.beam(beam).role}'")
    return codebook.position(beam)
