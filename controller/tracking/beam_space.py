"""A link as the tracker moves in it: cells on zero or more axes, and the probes that its stations share.

An ordered codebook has one axis, a grid two and an unordered codebook none; a pair has the axes of both
ends. So one tracker serves them all.
"""

import math
import zlib
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from controller.measurement.link import Link
from controller.measurement.scan_order import spread_stride
from drivers.codebook import Codebook
from drivers.errors import InputError

UNHEARD = -math.inf  # stands for `nan` inside the tracker, because it compares as the weakest of all readings
REST_ROUNDS = 100  # for each second of travel: nine tenths of the time, at the usual ten rounds a second


class Axis(NamedTuple):
    """A direction in which neighbouring beams point at neighbouring angles."""

    size: int
    cyclic: bool
    pitch: int  # how much a cell's number grows with one step along this axis
    period: int  # after how many cells this end's beams come again

    def shifted(self, cell: int, steps: int, *, wrap: bool = False) -> int:
        """Return the cell so many steps away, or as far as the codebook goes."""
        size, cyclic, pitch, period = self
        start = cell % period // pitch % size
        end = (start + steps) % size if wrap or cyclic else min(max(start + steps, 0), size - 1)
        return cell + (end - start) * pitch

    def steps(self, start: int, end: int) -> int:
        """Return the signed number of steps from one cell to another, the short way round."""
        size, cyclic, pitch, period = self
        steps = end % period // pitch % size - start % period // pitch % size
        return (steps + size // 2) % size - size // 2 if cyclic else steps


class BeamSpace(Link):
    """A link that knows its axes, and records every probe of a round, those of its searches included."""

    def __init__(self, radio: Any) -> None:
        super().__init__(radio)
        self.names = self.stations or ("",)
        self.logs: list[Any] = []  # each station's `LevelTests`, which is told of every probe
        rx, count, width = self.cells.rx_codebook, self.cells.count, self.cells.width
        self.axes = _axes(self.cells.codebook, 1 if rx is None else width, count) + _axes(rx, 1, width)
        self.has_omni = rx is not None and rx.omni_id is not None
        omni = range(width - 1, len(self.cells.codebook) * width, width)
        self.views: Sequence[int] = omni if self.has_omni else self.cells.serving.data
        """The fewest cells that between them hear every path."""
        self._stride, self._next_view, self._scanned = spread_stride(len(self.views)), 0, 0
        self.start_round()

    def start_round(self) -> None:
        self.probed: list[int] = []
        self.raw_db: list[list[float]] = [[] for _ in self.names]
        self.round_trips, self._scanned = 0, self._next_view
        for log in self.logs:
            log.levels.clear()

    def measure(self, cells: Sequence[int]) -> list[list[float]]:
        stations_db = super().measure(cells)
        self.probed += cells
        for so_far_db, readings_db in zip(self.raw_db, stations_db, strict=True):
            so_far_db += readings_db
        return stations_db

    def probe(self, cells: Sequence[int]) -> None:
        """Read these cells, and tell every station."""
        cells = self.in_travel_order(cells)
        for log, readings_db in zip(self.logs, self.read_stations(cells), strict=True):
            log.add(cells, readings_db)

    def probed_beams(self) -> tuple[list[int], list[int]]:
        """Return the beam of each of the round's probes, and the receiver's if that steers."""
        probes = [self.cells.probe(cell) for cell in self.probed]
        if self.cells.rx_codebook is None:
            return probes, []
        return [tx for tx, _ in probes], [rx for _, rx in probes]

    def readings_of(self, station: int) -> list[float]:
        """Return the reading that belongs to each of those probes, also where the meter is late."""
        lag = min(self.lags[station], len(self.probed))
        return self.raw_db[station][lag:] + [math.nan] * lag

    def table(self, levels_db: dict[int, float]) -> Any:
        """Lay levels out by beam, or by transmit and receive beam, with `nan` where there is none."""
        sweep_db = np.array([levels_db.get(cell, UNHEARD) for cell in self.cells.serving.tolist()])
        sweep_db[sweep_db == UNHEARD] = np.nan
        return sweep_db.reshape(*map(len, self.cells.codebooks)).tolist()

    def scan(self, turn: int) -> int:
        """Return this round's first, second... cell of the background scan: the same for all stations."""
        self._next_view = max(self._next_view, self._scanned + turn + 1)
        return self.views[(self._scanned + turn + 1) * self._stride % len(self.views)]

    def rest_rounds(self, way: Sequence[int]) -> int:
        """Return for how many rounds a slow steerer should rest, to make up for going this way."""
        travel_s = sum(self.travel_s(*leg) for leg in pairwise(way)) if self.is_slow else 0
        return 1 + int(REST_ROUNDS * travel_s)

    def steps(self, start: int, end: int) -> list[int]:
        return [axis.steps(start, end) for axis in self.axes]

    def shifted(self, cell: int, steps: Sequence[float]) -> int:
        for axis, count in zip(self.axes, steps, strict=True):
            cell = axis.shifted(cell, round(count))
        return cell

    def serves(self, cell: int) -> bool:
        return self.cells.place(cell) is not None

    def row(self, cell: int) -> range:
        """Return the serving pairs that share this one's transmit beam."""
        first = cell - cell % self.cells.width
        return range(first, first + len(self.cells.codebooks[-1]))

    def omni(self, cell: int) -> int:
        """Return the pair with this one's transmit beam and the receiver quasi-omni."""
        return self.row(cell)[0] + self.cells.width - 1

    def cell(self, beam: int, rx_beam: int | None) -> int:
        """Return the cell with these ids, or raise `InputError` if they cannot carry traffic."""
        if self.cells.rx_codebook is None and rx_beam is not None:
            raise InputError("this link steers one end only, so it has no receive beam")
        if self.cells.rx_codebook is not None and rx_beam is None:
            raise InputError("this link steers both ends; name the receive beam too")
        for codebook, beam_id in zip(self.cells.codebooks, (beam, rx_beam or 0), strict=False):
            if (role := codebook.beam(beam_id).role) != "serve":
                raise InputError(f"beam {beam_id} cannot carry traffic: its role is '{role}'")
        return self.cells.cell(beam if rx_beam is None else (beam, rx_beam))

    @cached_property
    def fingerprint(self) -> int:
        """Changes with either codebook's layout, ids or angles. Snapshots hold it, so no release may."""
        return zlib.crc32(repr([_facts(codebook) for codebook in self.cells.codebooks]).encode())


def _axes(codebook: Codebook | None, pitch: int, period: int) -> list[Axis]:
    if codebook is None or codebook.layout == "unordered":
        return []
    rows, columns = codebook.shape
    axes = Axis(columns, codebook.layout == "dft", pitch, period), Axis(rows, False, pitch * columns, period)
    return [axis for axis in axes if axis.size > 1]


def _facts(codebook: Codebook) -> tuple[object, ...]:
    """Return plain values: numpy's print differently by version, and an angle's last bits vary with libm."""
    beams = [
        (int(beam.id), None if beam.azimuth_deg is None else round(float(beam.azimuth_deg) * 1e6))
        for beam in map(codebook.beam, codebook.ids)
    ]
    return codebook.layout, tuple(map(int, codebook.shape)), beams
