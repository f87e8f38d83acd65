"""Searches a pair one end at a time, as the paper does: the transmitter while the receiver is omni, and then
the receiver.

Without an omni beam, or where it hears too little, a diagonal of the table is swept, and the ends are
searched in turn from its strongest pairs.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from statistics import median
from typing import Any, NamedTuple

from controller.measurement.cells import Cells, spread_stride
from controller.measurement.readings import Readings
from controller.policies.problem import Problem

Pair = tuple[int, int]
"""Two positions. An omni beam's is the last of its end."""
Steps = Generator[list[Pair], list[float], Any]

TX, RX = 0, 1
_FEWEST_STARTS, _MOST_STARTS = 2, 6  # a held beam favours paths near it, so one start may find a reflection
_START_WITHIN_DB = 15.0  # of the diagonal's strongest pair: the paper's weakest reflection, and noise
_CLEAR_OF_FLOOR_DB = 12.0  # nearer the floor an omni search may be a beam off
_MOST_SWEPT_PAIRS = 65_536  # as many as the largest codebook has beams


class _Found(NamedTuple):
    link_up: bool
    rss_db: float
    stands_out: bool
    pair: Pair
    confidence: float | None = None


class EndByEnd:
    """A policy whose positions are the cells of a table of pairs. `search_of` makes a `StationSearch`."""

    def __init__(self, problem: Problem, cells: Cells, search_of: Callable[[Problem], Any]) -> None:
        self._problem = replace(problem, rx_codebook=None, site=None)
        self._cells, self._search_of = cells, search_of
        self.name = search_of(self._problem).name
        self.fault: str | None = None
        self._batch = 1
        self._found: list[_Found] = []
        self._strongest = (-math.inf, (0, 0))
        self._readings_db: Any = None
        self._steps = self._run()

    def ask(self, batch: int) -> list[int]:
        self._batch = batch
        if self.fault:
            return []
        try:
            asked = self._steps.send(self._readings_db)
        except StopIteration:
            return []
        self._readings_db = []
        return [tx * self._cells.width + rx for tx, rx in asked]

    def tell(self, cell: int, rss_db: float) -> None:
        self._readings_db.append(rss_db)
        if rss_db > self._strongest[0]:
            self._strongest = rss_db, divmod(cell, self._cells.width)

    def best(self) -> int:
        pair = max(self._found).pair if self._found else self._strongest[1]
        # An end that was not searched yet may be on a beam that cannot serve; any other is as good a guess.
        tx, rx = (at if at < len(book) else 0 for at, book in zip(pair, self._cells.codebooks, strict=True))
        return tx * self._cells.width + rx

    def confidence(self) -> float | None:
        """Return the chance that the search of each end hit. A better pair on another path is not counted."""
        return max(self._found).confidence if self._found else None

    def _run(self) -> Steps:
        books, floor_db = self._cells.codebooks, self._problem.floor_db
        if omni_ends := [end for end in (RX, TX) if books[end].omni_id is not None]:
            omni = len(books[omni_ends[0]].probe_ids)
            first = yield from self._search_end((omni, omni), 1 - omni_ends[0], None)
            if first.link_up:
                faint = floor_db is not None and first.rss_db < floor_db + _CLEAR_OF_FLOOR_DB
                turns = 2 if faint or not first.stands_out else 1
                last = yield from self._in_turn(first, omni_ends[0], turns, self._problem.expect_db)
                if last.link_up and (first.stands_out or last.stands_out):
                    return
        short, long = sorted(map(len, books))
        stride, order = spread_stride(short), 1 if len(books[TX]) == long else -1
        for shift in range(min(short, _MOST_SWEPT_PAIRS // long)):
            if (yield from self._from([(at, (at + shift) * stride % short)[::order] for at in range(long)])):
                return

    def _from(self, diagonal: list[Any]) -> Steps:
        """Sweep these pairs and search on from the strongest; return whether that led to a link."""
        readings = Readings(self._problem.sigma_db)
        for index, rss_db in enumerate((yield diagonal)):
            readings.add(index, rss_db)
        levels_db = readings.heard()
        if not (ranked := sorted(levels_db, key=levels_db.__getitem__, reverse=True)):
            return False
        swept = self._judge(readings, ranked[0], diagonal[ranked[0]])
        if not (swept.stands_out or len(ranked) < len(diagonal) / 2):
            self._found.append(swept)
            return False
        noise_db = median(levels_db.values()) + readings.tolerance_db
        least_db = max(noise_db, swept.rss_db - _START_WITHIN_DB)
        ends: list[_Found] = []
        for rank, index in enumerate(ranked):
            enough = len(ends) >= _FEWEST_STARTS
            if len(ends) == _MOST_STARTS or (enough and levels_db[index] < least_db):
                break
            # A pair that points like a known one at either end may be on the same path's sidelobes.
            known = [end.pair for end in ends] + [diagonal[at] for at in ranked[: rank * enough]]
            tx, rx = diagonal[index]
            if all(abs(tx - other[TX]) > 1 and abs(rx - other[RX]) > 1 for other in known):
                ends.append((yield from self._in_turn(swept._replace(pair=(tx, rx)), RX, 3, None)))
        return any(end.link_up for end in ends)

    def _in_turn(self, start: _Found, end: int, turns: int, expect_db: float | None) -> Steps:
        """Search the ends in turn, until one stays where it was; return the best pair that they found."""
        earlier, known = start, len(self._found)
        for turn in range(turns):
            found = yield from self._search_end(earlier.pair, (end + turn) % 2, expect_db)
            both = found.confidence and earlier.confidence and found.confidence * earlier.confidence
            self._found.append(found._replace(confidence=both))
            if turn and found.pair == earlier.pair:
                break
            earlier = found
        return max(self._found[known:])

    def _search_end(self, pair: Pair, end: int, expect_db: float | None) -> Steps:
        def pair_of(beam: int) -> Pair:
            return (beam, pair[RX]) if end == TX else (pair[TX], beam)

        self._problem.seed += 1
        codebook = self._cells.codebooks[end]
        search = self._search_of(replace(self._problem, codebook=codebook, expect_db=expect_db))
        self.name = search.name
        while beams := search.wish(self._batch):
            for beam, rss_db in zip(beams, (yield [*map(pair_of, beams)]), strict=True):
                search.take(beam, rss_db)
        if (fault := search.fault()) and fault.kind == "policy":
            self.fault = fault.message
        found = self._judge(search.guard.readings, search.best(), pair_of(search.best()))
        return found._replace(confidence=search.confidence())

    def _judge(self, readings: Readings, best: int, pair: Pair) -> _Found:
        level_db = readings.heard().get(best, -math.inf)
        link_up = readings.is_link(best, self._problem.floor_db)
        return _Found(link_up, level_db, readings.stands_out(best), pair)
