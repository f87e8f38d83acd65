"""So many sweeps of a radio or of a daemon's link, into a log."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.campaigns.log import ReadingLog
from controller.campaigns.meter_check import MeterCheck
from controller.campaigns.sweeps import LinkSweeps, RadioSweeps
from drivers.errors import InputError
from drivers.limits import MAX_FILE_LINES, MAX_FILE_NUMBERS

_COMMENT_LINES = 20  # at most


class SweepCampaign:
    """Its `log` outlives a failure of the source."""

    def __init__(self, source: RadioSweeps | LinkSweeps, wanted: int) -> None:
        self._source, self.wanted, self._seconds = source, wanted, 0.0
        beams = self.beams = source.beams
        self.log = ReadingLog(len(beams.keys), len(beams.columns))
        noun = "pairs" if beams.rx_codebook else "beams and stations" if beams.stations else "beams"
        self.size_text = f"{' x '.join(f'{count:,}' for count in beams.shape)} {noun}"
        # No more than `replay:` would read back.
        lines = min(MAX_FILE_NUMBERS // (len(beams.keys) + len(beams.columns)), MAX_FILE_LINES)
        if wanted > (most := max(0, lines - _COMMENT_LINES) // (beams.size // len(beams.columns))):
            raise InputError(f"a file holds at most {most:,} sweeps of {self.size_text}; ask for fewer")

    @property
    def lacking(self) -> int:
        """How many readings are still to come. A sweep that was begun is finished, wanted or not."""
        done = len(self.log.readings_db)
        return max(self.wanted * self.beams.size - done, -done % self.beams.size)

    def run(self, advance: Callable[[int], object]) -> None:
        log, stations, started = self.log, len(self.beams.stations) or 1, perf_counter()
        checks = [MeterCheck(self._source, station) for station in range(stations)]
        while self.lacking:
            first, logged = divmod(len(log.readings_db) % self.beams.size, stations)
            for readings_db in self._source.read(range(first, self.beams.size // stations)):
                log.add(readings_db[logged:], self.beams.keys_of_row)
                advance(len(readings_db) - logged)
                logged, self._seconds = 0, perf_counter() - started
            for check in checks:
                check.after_sweep(log)

    def report(self) -> dict[str, Any]:
        beams, readings_db, rx = self.beams, np.asarray(self.log.readings_db), self.beams.rx_codebook
        count, begun = divmod(len(readings_db), beams.size)
        sweeps_db = np.append(readings_db, np.full(-begun % beams.size, np.nan)).reshape(-1, *beams.shape)
        best = {name: self._strongest(sweeps_db[..., index]) for index, name in enumerate(beams.stations)}
        return {
            "sweeps": count,
            "complete": not self.lacking,
            "fault": self.log.fault,
            "probes": len(readings_db) // (len(beams.stations) or 1),
            "seconds": self._seconds,
            **({"stations": best} if best else self._strongest(sweeps_db)),
            "unit": beams.unit,
            "layout": beams.codebook.layout,
            "ids": beams.codebook.probe_ids,
            **({"rx_layout": rx.layout, "rx_ids": rx.probe_ids} if rx else {}),
            "sweeps_db": sweeps_db[:count],
            "unfinished_db": readings_db[count * beams.size :],
        }

    def _strongest(self, sweeps_db: NDArray[np.float64]) -> dict[str, Any]:
        """Return the serving `beam` and any `rx_beam` with the best mean `rss_db`, as far as one is known."""
        ends = {"beam": self.beams.codebook, "rx_beam": self.beams.rx_codebook}
        books = {name: book for name, book in ends.items() if book}
        sweeps_db = sweeps_db[:, *(slice(len(book)) for book in books.values())]
        heard = np.count_nonzero(~np.isnan(sweeps_db), axis=0)
        if self.log.fault or not heard.any():
            return dict.fromkeys([*books, "rss_db", "ties"])
        mean_db = np.nansum(sweeps_db, axis=0) / np.maximum(heard, 1)
        mean_db[2 * heard < heard.max()] = -np.inf  # seldom heard is not strong, whatever it read then
        first, *equals = np.argwhere(mean_db == mean_db.max())
        beams = {name: book.ids[at] for (name, book), at in zip(books.items(), first, strict=True)}
        return beams | {"rss_db": float(mean_db.max()), "ties": len(equals)}
