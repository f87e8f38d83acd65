"""So many sweeps of a radio or of a daemon's link, into a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any, TextIO
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from controller.campaigns.log import ReadingLog, open_log, setup_digest
from controller.campaigns.sweeps import description_of, refuse_late_meter, strongest, sweep_from
from controller.measurement.link import Link
from drivers.errors import BeamctlError, InputError
from drivers.limits import MAX_FILE_LINES, MAX_FILE_NUMBERS
from drivers.radio import Radio
from drivers.recording.saved import Description

_COMMENT_LINES = 20  # at most
_MODEL_BATCH = 4096  # a simulated reading is made in less time than it takes to write it alone


class RadioSweeps:
    def __init__(self, radio: Radio, device: str) -> None:
        self.beams, self._link, self._device = description_of(radio), Link(radio), device
        if hasattr(radio, "true_rss_db"):
            self._link.max_batch = _MODEL_BATCH

    def setup(self, out: Path) -> str:
        return setup_digest(self._device, self._link.radio, out)

    def sweep_from(self, first: int, log: ReadingLog) -> Iterator[list[float | None]]:
        """Yield the rest of a sweep, which the caller adds to the log."""
        yield from sweep_from(self._link, first)
        if len(log.readings_db) == self.beams.size:
            refuse_late_meter(self._link, log)


class LinkSweeps:
    """Asks for one sweep at a time, so that the link is back on its beam between them."""

    def __init__(self, request: Callable[..., dict[str, Any]], link: str | None) -> None:
        self._request, self._link = request, link
        self._first = request("sweep", link=link)
        self._unused = [self._first]
        self.beams = Description.of_comments(self._first | {"ids": " ".join(map(str, self._first["ids"]))})

    def setup(self, _out: Path) -> str:
        return f"link {quote(self._link or '')}".strip()

    def sweep_from(self, first: int, _log: ReadingLog) -> Iterator[list[float | None]]:
        reply = self._unused.pop() if self._unused else self._request("sweep", link=self._link)
        if any(reply.get(name) != self._first.get(name) for name in ("ids", "rx_ids", "stations")):
            raise BeamctlError("the link's beams changed between two sweeps; sweep again")
        yield np.array(reply["sweep_db"], float).ravel()[first:].tolist()


class SweepCampaign:
    """Its `log` outlives a failure of the source."""

    def __init__(self, source: RadioSweeps | LinkSweeps, wanted: int) -> None:
        self._source, self.beams, self.wanted = source, source.beams, wanted
        beams = self.beams
        noun = "pairs" if beams.rx_codebook else "beams and stations" if beams.stations else "beams"
        self.size_text = f"{' x '.join(f'{count:,}' for count in beams.shape)} {noun}"
        # No more than `replay:` would read back.
        lines = min(MAX_FILE_NUMBERS // (len(beams.keys) + len(beams.columns)), MAX_FILE_LINES)
        if wanted > (most := max(0, lines - _COMMENT_LINES) // (beams.size // len(beams.columns))):
            raise InputError(f"a file holds at most {most:,} sweeps of {self.size_text}; ask for fewer")
        self.log, self._seconds = ReadingLog(len(self.beams.columns), len), 0.0

    @property
    def lacking(self) -> int:
        return self.wanted * self.beams.size - len(self.log.readings_db)

    @contextmanager
    def log_to(self, out: Path | None, resume: bool, stream: TextIO | None) -> Iterator[None]:
        """Write to the file `out`, or else to any `stream`."""
        beams, width = self.beams, len(self.beams.columns)
        if out is not None:
            with open_log(
                out, beams.head(self._source.setup(out)), len(beams.keys), width, resume
            ) as self.log:
                # A sweep that was begun is finished.
                self.wanted = max(self.wanted, -(-len(self.log.readings_db) // beams.size))
                yield
            return
        if stream is not None:
            stream.write(beams.head())
            self.log = ReadingLog(width, lambda text: print(text, end="", file=stream, flush=True))
        yield

    def run(self, advance: Callable[[int], object]) -> None:
        log, started = self.log, perf_counter()
        while self.lacking:
            for readings_db in self._source.sweep_from(len(log.readings_db) % self.beams.size, log):
                log.add(readings_db, self.beams.keys_of_row)
                advance(len(readings_db))
                self._seconds = perf_counter() - started

    def report(self) -> dict[str, Any]:
        beams, readings_db, rx = self.beams, np.asarray(self.log.readings_db), self.beams.rx_codebook
        count, begun = divmod(len(readings_db), beams.size)
        sweeps_db = np.append(readings_db, np.full(-begun % beams.size, np.nan)).reshape(-1, *beams.shape)
        best = {name: self._strongest(sweeps_db[..., index]) for index, name in enumerate(beams.stations)}
        return {
            "sweeps": count,
            "complete": count == self.wanted,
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
        """Return the best serving `beam`, any `rx_beam`, and their `rss_db`."""
        books = [book for book in (self.beams.codebook, self.beams.rx_codebook) if book]
        place, rss_db = strongest(sweeps_db[:, *(slice(len(book)) for book in books)]) or (None, None)
        ids = [place and book.ids[place[end]] for end, book in enumerate(books)]
        return dict(zip(("beam", "rx_beam"), ids, strict=False)) | {"rss_db": rss_db}
