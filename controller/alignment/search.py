"""The one loop of a search, as ask and tell. `align` runs it around a radio, and so can anyone."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import TYPE_CHECKING

from controller.alignment.result import Alignment
from controller.alignment.station import StationSearch
from controller.measurement.cells import Cells, Probe
from controller.measurement.link import finite_or_nan
from controller.policies.problem import PolicyFactory, Problem
from controller.policies.registry import AUTO
from drivers.codebook import Codebook
from drivers.errors import InputError

if TYPE_CHECKING:
    from controller.policies.site.memory import Site

# A station that is done still hears the others' probes, which lower its risk: more so if they are many.
_SHARED_EFFORT, _LEAST_EFFORT = 0.9, 0.25


class JointSearch:
    """One sequence of probes for several stations, which all hear each of them. It names cells.

    While any station's model is choosing, the next cell is the one that is worth most to them all.
    """

    def __init__(
        self, searches: Sequence[StationSearch], max_probes: int | None, deadline_s: float | None
    ) -> None:
        self.searches = searches
        for search in searches if len(searches) > 1 else ():
            search.effort = max(_SHARED_EFFORT / math.sqrt(len(searches)), _LEAST_EFFORT)
        self._max_probes = math.inf if max_probes is None else checked_number("max_probes", max_probes, 1)
        self._started = perf_counter()
        self._deadline_s = math.inf if deadline_s is None else checked_number("deadline_s", deadline_s, 0)
        self._unfinished = list(searches)
        self._asked: list[int] = []
        self._cut_short: str | None = None
        self.probes = self.round_trips = 0
        self._deciding_s = 0.0

    def ask(self, batch: int) -> list[int]:
        """Return the cells that are still to be read, or none when done."""
        started = perf_counter()
        self._asked = self._asked or self._plan(batch)
        if self._asked and self.probes + 1 > self._max_probes:
            self._cut_short = "max_probes"
        elif self._asked and self.probes and started >= self._started + self._deadline_s:
            self._cut_short = "deadline"
        self._deciding_s += perf_counter() - started
        room = 0 if self._cut_short else min(self._max_probes - self.probes, len(self._asked))
        return self._asked[: int(room)]

    def reorder(self, cells: list[int]) -> None:
        """Have the latest cells read in this order, unless repeats make their order matter."""
        if len(set(cells)) == len(self._asked) and not any(search.is_checking for search in self._unfinished):
            self._asked = cells

    def tell(self, cells: Sequence[int], stations_db: Sequence[Sequence[float]]) -> None:
        started = perf_counter()
        for search, readings_db in zip(self.searches, stations_db, strict=True):
            for cell, rss_db in zip(cells, readings_db, strict=True):
                search.take(cell, rss_db)
        self.probes += len(cells)
        self.round_trips += 1
        # After other cells than were asked for, each search says anew what it still lacks.
        self._asked = self._asked[len(cells) :] if self._asked[: len(cells)] == cells else []
        self._deciding_s += perf_counter() - started

    def result(self, search: StationSearch) -> Alignment:
        cells, guard = search.cells, search.guard
        readings, best, fault = guard.readings, search.best(), search.fault()
        levels_db = readings.heard()
        # A search that was cut short may name a pair that it has not measured yet.
        judged = best if best in readings.levels else max(levels_db, key=levels_db.__getitem__, default=best)
        link_up, noise = search.is_link(judged), readings.noise
        beam, rx_beam = cells.beams(best)
        probes = [cells.beams(cell) for cell in guard.cells]
        trusted = getattr(search.belief, "trusted", None)
        is_measured = noise.understated > 0.5 if noise.stated_db is not None else noise.repeats > 0
        return Alignment(
            beam=beam,
            rss_db=levels_db.get(judged, math.nan),
            probes=self.probes,
            round_trips=self.round_trips,
            seconds=perf_counter() - self._started,
            policy=search.name,
            link_up=link_up,
            stands_out=link_up and readings.stands_out(judged),
            cut_short=self._cut_short if search in self._unfinished else None,
            azimuth_deg=cells.codebook.beam(beam).azimuth_deg,
            elevation_deg=cells.codebook.beam(beam).elevation_deg,
            sigma_db=noise.sigma_db if is_measured else noise.stated_db,
            decision_seconds=self._deciding_s,
            rx_beam=rx_beam,
            probed_beams=[probe[0] for probe in probes],
            readings_db=list(guard.rss_db),
            probed_rx_beams=[probe[1] for probe in probes if probe[1] is not None],
            fault=fault and fault.message,
            fault_corrected=bool(fault and fault.corrected),
            confidence=search.confidence() if link_up and (fault is None or fault.corrected) else None,
            site_trusted=None if trusted is None else trusted and link_up,
        )

    def _plan(self, batch: int) -> list[int]:
        wishes = {search: wish for search in self._unfinished if (wish := search.wish(batch))}
        self._unfinished = list(wishes)
        if not wishes:
            return []
        cells = wishes[self._unfinished[0]] if len(wishes) == 1 else _shared(wishes)
        if any(search.guard.is_testing_lag for search in wishes):
            return cells
        # Further probes push the readings of a late meter out.
        return cells + cells[-1:] * max(search.guard.lag for search in wishes)


def _shared(wishes: dict[StationSearch, list[int]]) -> list[int]:
    """Return the probes that serve several stations best. Checks wait, as other probes often settle them."""
    if tests := [wish for search, wish in wishes.items() if search.guard.is_testing_lag]:
        return tests[0]
    if choosing := [search for search in wishes if search.worth is not None]:
        assert choosing[0].belief is not None
        count = min(len(wishes[search]) for search in choosing)
        return choosing[0].belief.choose(sum(search.worth for search in choosing), count)
    if asked := [wish for search, wish in wishes.items() if not search.is_checking]:
        return min(asked, key=len)
    return list(dict.fromkeys(wish[-1] for wish in wishes.values()))


class Search:
    """A search that the caller drives. It takes `align`'s options, and `batch`, the beams to ask for at once.

        while beams := search.ask():
            search.tell(beams, [my_reading(beam) for beam in beams])
        search.result().beam

    With an `rx_codebook`, each beam is a pair of a transmit and a receive beam.
    """

    def __init__(
        self,
        codebook: Codebook,
        policy: str | PolicyFactory = AUTO,
        sigma_db: float | None = None,
        expect_db: float | None = None,
        seed: int | None = 0,
        *,
        floor_db: float | None = None,
        max_probes: int | None = None,
        deadline_s: float | None = None,
        site: Site | None = None,
        rx_codebook: Codebook | None = None,
        batch: int = 1,
    ) -> None:
        self._cells, self._batch = Cells(codebook, rx_codebook), int(checked_number("batch", batch, 1))
        problem = checked_problem(self._cells, sigma_db, expect_db, floor_db, seed, site)
        self._joint = JointSearch([StationSearch(policy, problem, self._cells)], max_probes, deadline_s)

    def ask(self) -> list[Probe]:
        """Return the beams to measure next, or none when done. It asks again for any that it was not told."""
        return [self._cells.probe(cell) for cell in self._joint.ask(self._batch)]

    def tell(self, beams: Iterable[Probe], readings_db: Iterable[float]) -> None:
        """Take each beam's RSS in dB, in the order measured; `nan` where nothing was heard."""
        cells = [self._cells.cell(beam) for beam in beams]
        try:
            readings_db = finite_or_nan(readings_db)
        except (TypeError, ValueError):
            raise InputError("readings must be a list of numbers, with nan where nothing was heard") from None
        if len(readings_db) != len(cells):
            raise InputError(f"there are {len(readings_db)} readings for {len(cells)} beams")
        self._joint.tell(cells, [readings_db])

    def result(self) -> Alignment:
        """Return the best beam so far. It may be called at any time."""
        return self._joint.result(self._joint.searches[0])


def checked_problem(
    cells: Cells,
    sigma_db: float | None,
    expect_db: float | None,
    floor_db: float | None,
    seed: int | None,
    site: Site | None,
) -> Problem:
    if site is not None:
        if not hasattr(site, "check"):
            raise InputError(f"site must be a Site, as in Site(sweeps_db), not a {type(site).__name__}")
        site.check(cells.codebook, cells.rx_codebook)
    return Problem(
        cells.codebook,
        None if sigma_db is None else checked_number("sigma_db", sigma_db, 0),
        None if expect_db is None else checked_number("expect_db", expect_db),
        None if floor_db is None else checked_number("floor_db", floor_db),
        int.from_bytes(os.urandom(4)) if seed is None else operator.index(seed),
        rx_codebook=cells.rx_codebook,
        site=site,
    )


def checked_number(name: str, value: float, least: float = -math.inf) -> float:
    try:
        if math.isfinite(value) and value >= least:
            return float(value)
    except TypeError:
        pass
    bound = f" of at least {least:g}" if least > -math.inf else ""
    raise InputError(f"{name} must be a finite number{bound} or None, not {value!r}")
