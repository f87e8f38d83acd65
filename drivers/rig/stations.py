"""One array and a meter for each of several stations, which are all read at once."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from time import monotonic

from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.rig.bench import Rig
from drivers.rig.meter import Meter
from drivers.rig.worker import Worker

_PATIENCE_S = 1.0  # the least that a reading is waited for, and the pause before a failed meter's next try
_PATIENCE_FACTOR = 5  # times what a meter's latest reading took
_PAUSE_FACTOR = 20  # on a shared connection, times what the failure took: a try holds up the others
_POLL_S = 0.1


class _Station:
    """A meter that fails is left out of the probes, and tried again in its own thread until it answers."""

    def __init__(self, meter: Meter) -> None:
        self.meter, self._worker = meter, meter.worker
        self.error: str | None = None
        self._is_started = False
        self._took_s = self._asked_at = self._retry_at = 0.0
        self._job: Future[float] | None = None

    def ask(self, beam: int | None) -> None:
        if self.error is not None and self._job is not None and self._job.done():
            self.answer()
        if self._job is None and monotonic() >= self._retry_at:
            self._asked_at, self._job = monotonic(), self._worker.submit(partial(self._read, beam))

    def reading(self) -> float:
        if self.error is not None or self._job is None:
            return math.nan
        patience_s = max(_PATIENCE_S, _PATIENCE_FACTOR * self._took_s) if self._took_s else math.inf
        while not (wait([self._job], _POLL_S).done or self._worker.called_off):
            if monotonic() > self._asked_at + patience_s:
                self.error = f"{self.meter.name}: no reading in {patience_s:.1f} s"
                return math.nan
        rss_db, floor_db = self.answer(), self.meter.floor_db
        return rss_db if floor_db is None or rss_db > floor_db else math.nan

    def answer(self) -> float:
        """Wait for the job in hand, and note how it went."""
        job, self._job = self._job, None
        if job is None:
            return math.nan
        try:
            rss_db = self._worker.result(job, self.meter.name)
        except BeamctlError as error:
            self.error = str(error)
            return math.nan
        self.error = None
        return rss_db

    def _read(self, beam: int | None) -> float:
        """With no beam, only start the meter."""
        began = monotonic()
        try:
            if not self._worker.connection.is_open:
                self._is_started = False
                self._worker.connect()
            if not self._is_started:
                self.meter.owe_stop()
                self.meter.start()
                self._is_started = True
            if beam is None:
                return math.nan
            rss_db = self.meter.rss_db(beam)
        except BeamctlError:
            is_shared = len(self._worker.instruments) > 1
            self._retry_at = monotonic() + max(_PATIENCE_S, _PAUSE_FACTOR * (monotonic() - began) * is_shared)
            if not (is_shared or self._worker.called_off):
                self._worker.connection.close()  # it may have been reset, so the next try starts it afresh
            raise
        self._took_s = monotonic() - self._asked_at
        return rss_db


class StationRig(Rig):
    """The array holds one beam at a time. Between probes, that is the beam of the station `rest_on`."""

    _resting_beam: int | None = None

    @property
    def station_errors(self) -> dict[str, str]:
        return {name: station.error for name, station in self._stations.items() if station.error}

    def measure_stations(self, beams: Sequence[int]) -> list[list[float]]:
        return [self._probe(beam) for beam in beams]

    def select_station(self, station: str, beam: int) -> None:
        if station not in self.stations:
            raise InputError(f"no station {station!r}; the rig has {', '.join(self.stations)}")
        end = self.ends["steerer"]
        end.keep(station, beam)
        if station == (self.rest_on or self.stations[0]):
            self._resting_beam = beam
        resting_beam = beam if self._resting_beam is None else self._resting_beam
        if end.current != resting_beam:
            end.select(resting_beam)

    def _describe(self) -> None:
        super()._describe()
        self.stations = tuple(self.meters)
        # Each station's readings are held to its own floor.
        floors_db = [meter.floor_db for meter in self.meters.values() if meter.floor_db is not None]
        self.floor_db = min(floors_db) if len(floors_db) == len(self.stations) else None

    def _start_meters(self, failures: Mapping[Worker, BeamctlError]) -> None:
        for end in self.ends.values():
            if end.worker in failures:
                raise failures[end.worker]
        self._stations = {name: _Station(meter) for name, meter in self.meters.items()}
        for station in self._stations.values():
            if station.meter.worker in failures:
                station.error = str(failures[station.meter.worker])
            else:
                station.ask(None)
        for station in self._stations.values():
            station.reading()
        self._require_a_meter()

    def _probe(self, beam: int) -> list[float]:
        self.select(beam)
        self.settle()
        while True:
            for station in self._stations.values():
                station.ask(beam)
            readings = [station.reading() for station in self._stations.values()]
            if len(self.station_errors) < len(self.stations):
                return readings
            # A late answer may be for an earlier beam, so a meter that gives one is asked again.
            self._require_a_meter()

    def _require_a_meter(self) -> None:
        """With none left to hold up, those that are late get all their time: the host may only be busy."""
        for station in self._stations.values():
            if len(self.station_errors) < len(self.stations):
                return
            station.answer()
        if len(errors := self.station_errors) == len(self.stations):
            raise DeviceError(f"every meter fails; {next(iter(errors.values()))}")
