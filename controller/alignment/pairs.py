"""Beam pairs: a link that steers both ends, searched one end at a time.

As in the paper, the transmitter is searched while the receiver is quasi-omni, and then the receiver. Without
an omni beam, or where it hears too little, diagonals of the table of pairs are swept until a probe lights up,
and the two ends are searched in turn from there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import median
from time import perf_counter

from controller.alignment.one_end import align_one_end
from controller.alignment.result import Alignment
from controller.measurement.pair_view import Pair, PairView
from controller.measurement.scan_order import spread_stride
from controller.measurement.statistics import ASSUMED_SIGMA_DB
from controller.policies.problem import PolicyFactory
from drivers.codebook import Codebook
from drivers.radio import PairRadio

TX, RX = 0, 1
FEWEST_STARTS, MOST_STARTS = 2, 6
"""Lit probes to search from. A held beam favours the paths near it, so one start may find a reflection."""
LIT_WITHIN_DB = 15.0
"""Beyond the fewest, a start must be this near the diagonal's strongest probe, and clear of its median."""
MOST_SWEPT_PAIRS = 65_536
CLEAR_OF_FLOOR_DB = 12.0
"""Nearer the noise floor an omni search may be a beam off, and is repeated with the other end's gain."""


class _PairSearch:
    """Runs one-ended searches under shared limits, and keeps their record."""

    def __init__(
        self,
        radio: PairRadio,
        policy: str | PolicyFactory,
        sigma_db: float | None,
        expect_db: float | None,
        seed: int,
        floor_db: float | None,
        max_probes: int | None,
        deadline: float | None,
    ) -> None:
        self._radio = radio
        self._codebooks = (radio.codebook, radio.rx_codebook)
        self._policy = policy
        self._expect_db = expect_db
        self._seed = seed
        self._floor_db = floor_db
        self._max_probes = max_probes
        self._deadline = deadline
        self.sigma_db = sigma_db
        self.stages: list[Alignment] = []
        self.probed: list[Pair] = []
        self.found: list[tuple[Pair, Alignment]] = []
        """Each pair that may serve, with the stage that measured it."""
        self.cut_short: str | None = None

    def run(self) -> None:
        if self._with_omni():
            return
        for diagonal in self._diagonals():
            if (self.found and self._spent()) or self._from_diagonal(diagonal):
                return

    def _with_omni(self) -> bool:
        """Search with the help of an omni beam; return whether there is one, and it led to a link."""
        for end in (TX, RX):
            omni_id = self._codebooks[1 - end].omni_id
            if omni_id is None:
                continue
            pair, first = self._search_end((omni_id, omni_id), end, None, share=0.5)
            if self._spent():
                # No probe is left for the other end, so any of its serving beams is as good a guess.
                guess = self._codebooks[1 - end].ids[0]
                self.found.append(((pair[TX], guess) if end == TX else (guess, pair[RX]), first))
                return True
            if not first.link_up:
                return False
            faint = self._floor_db is not None and first.rss_db < self._floor_db + CLEAR_OF_FLOOR_DB
            last = self._in_turn(pair, 1 - end, 2 if faint or not first.stands_out else 1, self._expect_db)
            return last.link_up and (first.stands_out or last.stands_out)
        return False

    def _diagonals(self) -> Iterator[list[Pair]]:
        """Yield lists that each use every beam of both ends, and between them hold every pair."""
        tx_ids, rx_ids = (codebook.ids for codebook in self._codebooks)
        long, short = (tx_ids, rx_ids) if len(tx_ids) >= len(rx_ids) else (rx_ids, tx_ids)
        stride = spread_stride(len(short))
        for shift in range(min(len(short), MOST_SWEPT_PAIRS // len(long))):
            others = [short[(index + shift) * stride % len(short)] for index in range(len(long))]
            yield list(zip(long, others, strict=True) if long is tx_ids else zip(others, long, strict=True))

    def _from_diagonal(self, pairs: list[Pair]) -> bool:
        """Sweep these pairs and search on from the strongest; return whether that led to a link."""
        swept = self._align(Codebook.unordered(len(pairs)), pairs.__getitem__, "sweep", None, share=0.5)
        if not (swept.link_up and swept.stands_out) or self._spent():
            self.found.append((pairs[swept.beam], swept))
            return False
        heard_db = {
            pairs[index]: rss_db
            for index, rss_db in zip(swept.probed_beams, swept.readings_db, strict=True)
            if not math.isnan(rss_db)
        }
        return self._from_lit_probes(heard_db)

    def _from_lit_probes(self, heard_db: dict[Pair, float]) -> bool:
        """Search from each probe that may be lit by a path of its own; return whether one led to a link."""
        ranked = sorted(heard_db, key=heard_db.__getitem__, reverse=True)
        noise_db = median(heard_db.values()) + 4 * (self.sigma_db or ASSUMED_SIGMA_DB)
        lit_db = max(heard_db[ranked[0]] - LIT_WITHIN_DB, noise_db)
        first = len(self.found)
        for rank, start in enumerate(ranked):
            known = [pair for pair, _ in self.found[first:]]
            if len(known) == MOST_STARTS or (known and self._spent()):
                break
            if len(known) >= FEWEST_STARTS:
                if heard_db[start] < lit_db:
                    break
                known += ranked[:rank]  # beside a stronger probe, it is on that one's skirt
            if not any(self._in_line(start, pair) for pair in known):
                self._in_turn(start, RX, 3, None)
        return any(last.link_up for _, last in self.found[first:])

    def _in_line(self, one: Pair, other: Pair) -> bool:
        """Return whether two pairs point the same way at either end, so that one path may light both."""
        return any(
            abs(codebook.position(one[end]) - codebook.position(other[end])) <= 1
            for end, codebook in enumerate(self._codebooks)
        )

    def _in_turn(self, pair: Pair, end: int, turns: int, expect_db: float | None) -> Alignment:
        """Search the ends in turn, until one stays where it was; return the stage that found the pair."""
        pair, stage = self._search_end(pair, end, expect_db, share=1.0 if turns == 1 else 0.5)
        for _ in range(turns - 1):
            if self._spent():
                break
            end = 1 - end
            moved, later = self._search_end(pair, end, expect_db, share=1.0)
            if _level_db(later) < _level_db(stage) - 3 * (self.sigma_db or 1.0):
                break
            settled, pair, stage = moved == pair, moved, later
            if settled:
                break
            # Both ends have now seen the path, so the level that is left to find is known.
            expect_db = stage.rss_db if stage.link_up else None
        self.found.append((pair, stage))
        return stage

    def _search_end(
        self, pair: Pair, end: int, expect_db: float | None, share: float
    ) -> tuple[Pair, Alignment]:
        def pair_of(beam: int) -> Pair:
            return (beam, pair[RX]) if end == TX else (pair[TX], beam)

        stage = self._align(self._codebooks[end], pair_of, self._policy, expect_db, share)
        return pair_of(stage.beam), stage

    def _align(
        self,
        codebook: Codebook,
        pair_of: Callable[[int], Pair],
        policy: str | PolicyFactory,
        expect_db: float | None,
        share: float,
    ) -> Alignment:
        """Run one stage, on this share of the probes and time that are left."""
        max_probes, deadline = self._max_probes, self._deadline
        stage = align_one_end(
            PairView(self._radio, codebook, pair_of),
            policy,
            self.sigma_db,
            expect_db,
            self._seed + len(self.stages),
            floor_db=self._floor_db,
            max_probes=None if max_probes is None else math.ceil(share * (max_probes - len(self.probed))),
            deadline_s=None if deadline is None else max(share * (deadline - perf_counter()), 0.0),
        )
        self.stages.append(stage)
        self.probed += map(pair_of, stage.probed_beams)
        self.cut_short = self.cut_short or stage.cut_short
        if self.sigma_db is None:
            self.sigma_db = stage.sigma_db
        return stage

    def _spent(self) -> bool:
        """Return whether a limit forbids another stage."""
        if self._max_probes is not None and len(self.probed) >= self._max_probes:
            self.cut_short = "max_probes"
        elif self._deadline is not None and perf_counter() >= self._deadline:
            self.cut_short = "deadline"
        else:
            return False
        return True


def align_pair(
    radio: PairRadio,
    policy: str | PolicyFactory,
    sigma_db: float | None,
    expect_db: float | None,
    seed: int,
    *,
    floor_db: float | None,
    max_probes: int | None,
    deadline_s: float | None,
) -> Alignment:
    """Find the best pair of beams and leave the link on it. For `align`, which checks the arguments."""
    started = perf_counter()
    deadline = None if deadline_s is None else started + deadline_s
    search = _PairSearch(radio, policy, sigma_db, expect_db, seed, floor_db, max_probes, deadline)
    search.run()
    (tx_beam, rx_beam), last = max(search.found, key=lambda found: (found[1].link_up, _level_db(found[1])))
    radio.select_pair(tx_beam, rx_beam)
    stages, beam = search.stages, radio.codebook.beam(tx_beam)
    return replace(
        last,
        beam=tx_beam,
        rx_beam=rx_beam,
        azimuth_deg=beam.azimuth_deg,
        elevation_deg=beam.elevation_deg,
        probes=len(search.probed),
        round_trips=sum(stage.round_trips for stage in stages),
        seconds=perf_counter() - started,
        decision_seconds=sum(stage.decision_seconds for stage in stages),
        cut_short=search.cut_short,
        sigma_db=search.sigma_db,
        probed_beams=[pair[TX] for pair in search.probed],
        probed_rx_beams=[pair[RX] for pair in search.probed],
        readings_db=[rss_db for stage in stages for rss_db in stage.readings_db],
    )


def _level_db(stage: Alignment) -> float:
    return -math.inf if math.isnan(stage.rss_db) else stage.rss_db
