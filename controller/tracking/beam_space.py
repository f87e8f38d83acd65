"""A link as the tracker moves in it: along its cells' axes, with probes that all its stations hear."""

import math
import zlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from controller.measurement.cells import spread_stride
from controller.measurement.guard import Guard
from controller.measurement.link import Link
from drivers.codebook import Codebook
from drivers.errors import InputError

UNHEARD = -math.inf  # stands for `nan` inside the tracker, because it compares as the weakest of all readings
REST_ROUNDS = 100  # for each second of travel: nine tenths of the time, at the usual ten rounds a second


class BeamSpace(Link):
    """Puts every probe of a round before each station's guard."""

    def __init__(self, radio: Any) -> None:
        super().__init__(radio)
        self.names = self.stations or ("",)
        self.guards: list[Guard] = []
        rx, self.serving = self.cells.rx_codebook, self.cells.serving.data
        self.has_omni = rx is not None and rx.omni_id is not None
        omni = [*map(self.cells.omni, self.serving[:: len(rx)])] if rx and self.has_omni else []
        self.views = omni or self.serving  # the fewest cells that between them hear every path
        self._stride, self._next_view, self._scanned = spread_stride(len(self.views)), 0, 0

    def start_round(self, sigmas_db: Iterable[float]) -> None:
        """Begin new logs, since the channel may have changed."""
        self.guards = [Guard(round(db, 1), lag) for db, lag in zip(sigmas_db, self.lags, strict=True)]
        self.probes, self.round_trips, self._scanned = 0, 0, self._next_view

    def measure(self, cells: Sequence[int]) -> list[list[float]]:
        stations_db = super().measure(cells)
        for guard, readings_db in zip(self.guards, stations_db, strict=True):
            for cell, rss_db in zip(cells, readings_db, strict=True):
                guard.add(cell, rss_db)
        return stations_db

    def probe(self, cells: Sequence[int]) -> None:
        if cells:
            self.read_stations(self.in_travel_order(cells))

    def scan(self, turn: int) -> int:
        """Return this round's first, second... cell of the background scan: the same for all stations."""
        self._next_view = max(self._next_view, self._scanned + turn + 1)
        return self.views[(self._scanned + turn + 1) * self._stride % len(self.views)]

    def rest_rounds(self, way: Sequence[int]) -> int:
        """Return for how many rounds a slow steerer should rest, to make up for going this way."""
        return 1 + int(REST_ROUNDS * sum(self.travel_s(*leg) for leg in pairwise(way)))

    def steps(self, start: int, end: int) -> tuple[int, ...]:
        return tuple([axis.steps(start, end) for axis in self.cells.axes])

    def shifted(self, cell: int, steps: Sequence[float]) -> int:
        for axis, count in zip(self.cells.axes, steps, strict=True):
            cell = axis.shifted(cell, round(count))
        return cell

    def table(self, levels_db: dict[int, float]) -> Any:
        """Lay levels out by beam, or by transmit and receive beam, with `nan` where there is none."""
        sweep_db = [db if (db := levels_db.get(p, UNHEARD)) > UNHEARD else math.nan for p in self.serving]
        return np.reshape(sweep_db, [*map(len, self.cells.codebooks)]).tolist()

    def serves(self, cell: int) -> bool:
        return self.cells.place(cell) is not None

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


def _facts(codebook: Codebook) -> tuple[object, ...]:
    """Return plain values: numpy's print differently by version, and an angle's last bits vary with libm."""
    beams = [
        (int(beam.id), None if beam.azimuth_deg is None else round(float(beam.azimuth_deg) * 1e6))
        for beam in map(codebook.beam, codebook.ids)
    ]
    return codebook.layout, tuple(map(int, codebook.shape)), beams
