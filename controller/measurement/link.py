"""Any radio as cells. This is the one place that calls a radio and looks for its optional members."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any
from weakref import WeakKeyDictionary

from controller.measurement.batching import BatchTiming
from controller.measurement.cells import Cells
from drivers.errors import DeviceError
from drivers.limits import MAX_READING_DB
from drivers.radio import max_batch, unit_of

_LONGEST_CALL_S = 0.5


@dataclass
class _Learned:
    timing: BatchTiming
    lags: list[int]


_LEARNED: WeakKeyDictionary[Any, _Learned] = WeakKeyDictionary()


class Link:
    """A radio that steers one end or two, heard by one station or several.

    What its calls have shown, their timing and a meter's lag, is kept for as long as the radio is.
    """

    def __init__(self, radio: Any) -> None:
        self.radio = radio
        self.cells = Cells(radio.codebook, getattr(radio, "rx_codebook", None))
        self.stations: tuple[str, ...] = tuple(getattr(radio, "stations", None) or ())
        """Empty for a radio that knows nothing of stations, whose one meter is station 0."""
        self.floor_db: float | None = getattr(radio, "floor_db", None)
        self.unit = unit_of(radio)
        self.uncalibrated = bool(getattr(radio, "uncalibrated", False))
        self.may_lag = bool(getattr(radio, "may_lag", False))
        self.max_batch = max_batch(radio)
        self._travels = [getattr(radio, name, None) for name in ("travel_s", "rx_travel_s")]
        self.is_slow = any(self._travels)
        """Whether a steerer takes time to travel, as a rotator does."""
        self.probes = self.round_trips = 0
        self.position: int | None = None
        """The cell that was last probed or selected."""
        self.selected: int | None = None
        """The same, if nothing was probed since it was selected."""
        stated_s = getattr(radio, "round_trip_s", None), getattr(radio, "dwell_s", None)
        learned = _Learned(BatchTiming(self.max_batch, *stated_s), [0] * max(1, len(self.stations)))
        with suppress(TypeError):  # a radio that cannot be hashed or weakly referenced starts afresh
            known = _LEARNED.get(radio, learned)
            learned = _LEARNED[radio] = known if known.timing.max_batch == self.max_batch else learned
        self.timing = learned.timing
        self.lags = learned.lags
        """By how many readings each station's meter is known to be late."""

    @property
    def reading_fault(self) -> str | None:
        return getattr(self.radio, "reading_fault", None)

    @property
    def station_errors(self) -> dict[str, str]:
        return getattr(self.radio, "station_errors", {})

    def fault_of(self, station: int) -> str | None:
        """Return the radio's own reason why a station heard nothing, if it has one."""
        return (self.stations and self.station_errors.get(self.stations[station])) or self.reading_fault

    def most_at_once(self) -> int:
        """Return how many cells one call may carry, so that a stop or a deadline never waits for long."""
        if self.max_batch == 1:
            return 1
        return min(max(int(_LONGEST_CALL_S / max(self.timing.beam_s(), 1e-9)), 1), self.max_batch)

    def read(self, cells: Sequence[int]) -> list[float]:
        """Return the only station's readings of these cells."""
        return self.read_stations(cells)[0]

    def read_stations(self, cells: Sequence[int]) -> list[list[float]]:
        """Return each station's readings of these cells, allowing for a meter that is known to be late."""
        if not (most := max(self.lags)) or not cells:
            return self.measure(cells)
        stations_db = self.measure([*cells, *[cells[-1]] * most])
        return [rss_db[lag : lag + len(cells)] for rss_db, lag in zip(stations_db, self.lags, strict=True)]

    def measure(self, cells: Sequence[int]) -> list[list[float]]:
        """Return each station's readings as its meter gave them: finite, or `nan` where nothing was heard."""
        stations_db: list[list[float]] = [[] for _ in self.lags]
        while (start := len(stations_db[0])) < len(cells):
            batch = cells[start : start + self.most_at_once()]
            for so_far_db, readings in zip(stations_db, self._round_trip(batch), strict=True):
                so_far_db += finite_or_nan(readings)
        return stations_db

    def select(self, cell: int, station: int = 0) -> None:
        beam, rx_beam = self.cells.beams(cell)
        if self.stations:
            self.radio.select_station(self.stations[station], beam)
        elif rx_beam is None:
            self.radio.select(beam)
        else:
            self.radio.select_pair(beam, rx_beam)
        self.position = self.selected = cell

    def angles_deg(self, cell: int) -> tuple[float | None, float | None]:
        """Return where a cell's beam points, as azimuth and elevation, as far as that is known."""
        beam = self.cells.codebook.beam(self.cells.beams(cell)[0])
        return (None, None) if self.uncalibrated else (beam.azimuth_deg, beam.elevation_deg)

    def travel_s(self, start: int, end: int) -> float:
        """Return how long the steerers take from one cell to another, moving one after the other."""
        ways = zip(self._travels, self.cells.beams(start), self.cells.beams(end), strict=True)
        return sum(travel_s(here, there) for travel_s, here, there in ways if travel_s and here != there)

    def in_travel_order(self, cells: Sequence[int]) -> list[int]:
        """Return these cells in an order that saves travel: as a sweep passes them, from the nearer end."""
        if not self.is_slow or len(cells) < 2:
            return list(cells)
        columns = self.cells.codebook.shape[1] if self.cells.rx_codebook is None else self.cells.width
        rows = sorted({cell // columns for cell in cells})
        backwards = set(rows[1::2])
        way = sorted(
            cells, key=lambda cell: (cell // columns, -cell if cell // columns in backwards else cell)
        )
        here = way[0] if self.position is None else self.position
        return way if self.travel_s(here, way[0]) <= self.travel_s(here, way[-1]) else way[::-1]

    def _round_trip(self, cells: Sequence[int]) -> Iterable[Sequence[Any]]:
        radio, probes = self.radio, [self.cells.probe(cell) for cell in cells]
        self.selected = None
        started = perf_counter()
        paired = self.cells.rx_codebook is not None
        call = radio.measure_stations if self.stations else radio.measure_pairs if paired else radio.measure
        readings = list(call(probes))
        seconds = perf_counter() - started
        self.probes += len(cells)
        self.round_trips += 1
        self.position = cells[-1]
        if self.max_batch > 1:
            self.timing.observe(len(cells), seconds)
        if len(readings) != len(cells):
            raise DeviceError(f"the radio gave {len(readings)} readings for {len(cells)} beams")
        if not self.stations:
            return (readings,)
        if any(len(heard) != len(self.stations) for heard in readings):
            raise DeviceError(
                f"the radio must give each beam a reading for each of {len(self.stations)} stations"
            )
        return zip(*readings, strict=True)


def finite_or_nan(readings: Iterable[Any]) -> list[float]:
    return [
        rss_db if -MAX_READING_DB < rss_db < MAX_READING_DB else math.nan for rss_db in map(float, readings)
    ]
