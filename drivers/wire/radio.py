"""A radio behind the wire protocol, with one receiver or with several stations."""

from collections.abc import Callable, Sequence

from drivers.codebook import Codebook
from drivers.errors import InputError
from drivers.validation import ReadingValidator, Validated
from drivers.wire.client import Client


class _WireArray(Validated):
    """What both kinds of radio have. After an error they stay usable: the next call connects again."""

    may_lag = True

    def __init__(self, client: Client, min_db: float, max_db: float, close: Callable[[], None]) -> None:
        self._client, self.close, info = client, close, client.info
        self.codebook: Codebook = getattr(Codebook, info.layout)(info.beams)
        self.max_batch, self.unit, self.floor_db = info.usable_batch, info.unit, info.floor_db
        self.dwell_s, self.round_trip_s = info.dwell_s, client.round_trip_s
        sources = [f"{client.address}, station {number}," for number in range(info.stations)]
        self.validators = [
            ReadingValidator(source, info.beams, min_db, max_db) for source in sources or [client.address]
        ]

    @property
    def retries(self) -> int:
        return self._client.retries

    def _readings(self, beams: Sequence[int]) -> list[float]:
        readings: list[float] = []
        for start in range(0, len(beams), self.max_batch):
            batch = tuple(beams[start : start + self.max_batch])
            readings += self._client.request(b"MEASURE" + b" %d" * len(batch) % batch, len(batch))
        return readings


class WireRadio(_WireArray):
    def measure(self, beams: Sequence[int]) -> list[float]:
        clean = self.validators[0].clean
        if len(beams) == 1:
            return [clean(beams[0], self._client.request(b"MEASURE %d" % beams[0], 1)[0])]
        return list(map(clean, beams, self._readings(beams)))

    def select(self, beam: int) -> None:
        self._client.request(b"SELECT %d" % beam)


class WireStationsRadio(_WireArray):
    """Its stations are named by their numbers."""

    @property
    def stations(self) -> tuple[str, ...]:
        return tuple(map(str, range(len(self.validators))))

    def measure_stations(self, beams: Sequence[int]) -> list[list[float]]:
        readings = iter(self._readings(beams))
        return [[validator.clean(beam, next(readings)) for validator in self.validators] for beam in beams]

    def select_station(self, station: str, beam: int) -> None:
        if station not in self.stations:
            raise InputError(f"{self._client.address} has no station {station!r}")
        self._client.request(b"SELECT %d %d" % (beam, int(station)))
