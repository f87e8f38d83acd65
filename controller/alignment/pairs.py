"""Beam pairs: a link that steers both ends.

`gp` searches the table of pairs whole. Any other policy searches one end at a time, as in the paper: the
transmitter while the receiver is quasi-omni, and then the receiver. Without an omni beam, or where it hears
too little, a diagonal of the table is swept, and the ends are searched in turn from its strongest pairs.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from statistics import median
from typing import Any

from controller.alignment.link_test import LinkTest
from controller.alignment.loop import checked_position
from controller.alignment.result import LOW_CONFIDENCE
from controller.measurement.reader import as_list
from controller.measurement.scan_order import spread_stride
from controller.measurement.statistics import ASSUMED_SIGMA_DB, NOTHING_DB
from controller.policies.auto import create_policy, searches_whole_table, starts_end_by_end
from controller.policies.problem import FAINT_SIGMAS, Policy, PolicyFactory, Problem

Pair = tuple[int, int]
Steps = Generator[list[Pair], list[float], Any]
"""A part of a search: it yields the pairs to probe, and is sent their readings."""

TX, RX = 0, 1
# A held beam favours the paths near it, so one start may find a reflection. `benchmarks.figures --policy
# sweep` shows what these buy.
_FEWEST_STARTS, _MOST_STARTS = 2, 6
_START_WITHIN_DB = 15.0  # of the diagonal's strongest pair: the paper's weakest reflection, and noise
_CLEAR_OF_FLOOR_DB = 12.0  # nearer the floor an omni search may be a beam off
_FIRST_POLICY = "hba-adaptive:effort=0.7"  # it may be hasty, since `gp` checks it
# `gp` gives end by end over 0.8 on the paper's channel, and under 0.5 on rich ones.
_FEW_PATHS_CONFIDENCE = 0.6
_MOST_SWEPT_PAIRS = 65_536  # as many as the largest codebook has beams


class PairSearch:
    """A policy for a pair of codebooks, and the pairs that its positions stand for, row by row."""

    def __init__(self, policy: str | PolicyFactory, problem: Problem) -> None:
        assert problem.rx_codebook is not None
        whole = searches_whole_table(policy, problem)
        self._tx_ids, self._rx_ids = (
            (book.ids if whole else book.probe_ids) + (() if book.omni_id is None else (book.omni_id,))
            for book in (problem.codebook, problem.rx_codebook)
        )
        self.positions = range(len(self._tx_ids) * len(self._rx_ids))
        self.policy: Policy
        self._name, self.policy = create_policy(policy, problem) if whole else ("", EndByEnd(policy, problem))
        if whole and starts_end_by_end(policy, problem):
            self.policy = EndByEndFirst(problem, self.policy)

    def name(self) -> str:
        return self.policy.name if isinstance(self.policy, EndByEnd) else self._name

    def pair_at(self, position: int) -> Pair:
        row, column = divmod(position, len(self._rx_ids))
        return self._tx_ids[row], self._rx_ids[column]

    def evidence_for(self, best: int, probed: list[int], readings_db: list[float]) -> int:
        """Return `best`, or the strongest pair if a search was cut short before it could measure `best`."""
        if best in probed:
            return best
        return max(zip(map(_or_nothing, readings_db), probed, strict=True))[1]


class EndByEnd:
    """Runs a policy on one end after the other. Here a pair is two positions; an omni beam's is the last."""

    def __init__(self, policy: str | PolicyFactory, problem: Problem) -> None:
        assert problem.rx_codebook is not None
        self._policy, self._problem = policy, replace(problem, rx_codebook=None, site=None)
        self._books = problem.codebook, problem.rx_codebook
        self._width = len(self._books[RX].probe_ids) + (self._books[RX].omni_id is not None)
        self.name = create_policy(policy, self._problem)[0]
        self._room = problem.max_probes or math.inf
        self._batch = 1
        self._stages = 0
        self._found: dict[Pair, tuple[bool, float]] = {}  # whether each answer is a link, and its level
        self._strongest = (-math.inf, (0, 0))
        self._readings_db: Any = None
        self._steps = self._run()

    def ask(self, batch: int) -> list[int]:
        self._batch = batch
        try:
            self._asked = self._steps.send(self._readings_db)
        except StopIteration:
            return []
        self._readings_db = []
        return [tx * self._width + rx for tx, rx in self._asked]

    def tell(self, position: int, rss_db: float) -> None:
        self._room -= 1
        self._readings_db.append(rss_db)
        self._strongest = max(self._strongest, (_or_nothing(rss_db), divmod(position, self._width)))

    def best(self) -> int:
        pair = max(self._found, key=self._found.__getitem__, default=self._strongest[1])
        # An end that was not searched yet may be on a beam that cannot serve; any other is as good a guess.
        tx, rx = (at if at < len(book) else 0 for at, book in zip(pair, self._books, strict=True))
        return tx * self._width + rx

    def _run(self) -> Steps:
        for end in TX, RX:
            if self._books[1 - end].omni_id is None:
                continue
            omni, floor_db = len(self._books[1 - end].probe_ids), self._problem.floor_db
            pair, first = yield from self._search_end((omni, omni), end, None, self._room / 2)
            if first.link_up:
                faint = floor_db is not None and first.rss_db < floor_db + _CLEAR_OF_FLOOR_DB
                turns = 2 if faint or not first.stands_out else 1
                last = yield from self._in_turn(pair, 1 - end, turns, self._problem.expect_db)
                if last.link_up and (first.stands_out or last.stands_out):
                    return
            break
        short, long = sorted(map(len, self._books))
        stride, order = spread_stride(short), 1 if len(self._books[TX]) == long else -1
        for shift in range(min(short, _MOST_SWEPT_PAIRS // long)):
            if (yield from self._from([(at, (at + shift) * stride % short)[::order] for at in range(long)])):
                return

    def _from(self, diagonal: list[Any]) -> Steps:
        """Sweep these pairs and search on from the strongest; return whether that led to a link."""
        levels_db = [*map(_or_nothing, readings_db := (yield diagonal))]
        ranked = sorted(range(len(diagonal)), key=levels_db.__getitem__, reverse=True)
        swept = self._judge([*range(len(diagonal))], readings_db, ranked[0])
        if not (swept.link_up and swept.stands_out):
            self._found[diagonal[ranked[0]]] = swept.link_up, _or_nothing(swept.rss_db)
            return False
        heard_db = [level_db for level_db in levels_db if level_db > NOTHING_DB]
        noise_db = median(heard_db) + FAINT_SIGMAS * (self._problem.sigma_db or ASSUMED_SIGMA_DB)
        ends: list[Pair] = []
        link_up = False
        for rank, index in enumerate(ranked[: len(heard_db)]):
            enough = len(ends) >= _FEWEST_STARTS
            if len(ends) == _MOST_STARTS or (
                enough and levels_db[index] < max(noise_db, max(heard_db) - _START_WITHIN_DB)
            ):
                break
            # A pair that points like a known one at either end may be on the same path's sidelobes.
            known, (tx, rx) = ends + [diagonal[at] for at in ranked[: rank * enough]], diagonal[index]
            if all(abs(tx - other[TX]) > 1 and abs(rx - other[RX]) > 1 for other in known):
                link_up |= (yield from self._in_turn((tx, rx), RX, 3, None)).link_up
                ends.append(self._latest)
        return link_up

    def _in_turn(self, pair: Pair, end: int, turns: int, expect_db: float | None) -> Steps:
        """Search the ends in turn, until one stays where it was; return the test of the pair found."""
        pair, test = yield from self._search_end(pair, end, expect_db, self._room)
        for _ in range(turns - 1):
            self._found[pair] = test.link_up, _or_nothing(test.rss_db)
            end = 1 - end
            moved, later = yield from self._search_end(pair, end, expect_db, self._room)
            if _or_nothing(later.rss_db) < test.rss_db - 3 * (self._problem.sigma_db or 1.0):
                break
            del self._found[pair]
            settled, pair, test = moved == pair, moved, later
            if settled:
                break
        self._found[pair], self._latest = (test.link_up, _or_nothing(test.rss_db)), pair
        return test

    def _search_end(self, pair: Pair, end: int, expect_db: float | None, room: float) -> Steps:
        """Run the policy on one end while the other holds its beam; return the best pair and its test."""

        def pair_of(beam: int) -> Pair:
            return (beam, pair[RX]) if end == TX else (pair[TX], beam)

        book, seed = self._books[end], self._problem.seed + self._stages
        problem = replace(self._problem, codebook=book, expect_db=expect_db, seed=seed, max_probes=None)
        self.name, search = create_policy(self._policy, problem)
        beams: list[int] = []
        readings_db: list[float] = []
        while asked := as_list(search.ask(min(self._batch, len(book.probe_ids)))):
            asked = [checked_position(at, len(book.probe_ids)) for at in asked]
            if room < self._room + len(beams):  # this stage must leave probes for the next
                asked = asked[: max(math.ceil(room) - len(beams), 0)]
                if not asked:
                    break
            for beam, rss_db in zip(asked, (yield [*map(pair_of, asked)]), strict=True):
                search.tell(beam, rss_db)
                beams.append(beam)
                readings_db.append(rss_db)
        best = checked_position(search.best(), len(book))
        return pair_of(best), self._judge(beams, readings_db, best)

    def _judge(self, beams: list[int], readings_db: list[float], best: int) -> LinkTest:
        test = LinkTest(beams, readings_db, best, self._problem.sigma_db, self._problem.floor_db)
        self._problem.sigma_db = test.sigma_db
        self._stages += 1
        return test


class EndByEndFirst:
    """Searches end by end, which is quickest with a few paths. Then `gp` goes on, unless it is convinced."""

    def __init__(self, problem: Problem, whole: Any) -> None:
        self._first: EndByEnd | None = EndByEnd(_FIRST_POLICY, problem)
        self._whole, self.best, self.confidence = whole, whole.best, whole.confidence
        self._few_paths = False

    def ask(self, batch: int) -> list[int]:
        if self._first is not None:
            if asked := self._first.ask(batch):
                return asked
            self._first, self._few_paths = None, self.confidence() > _FEW_PATHS_CONFIDENCE
        return [] if self._few_paths and self.confidence() >= LOW_CONFIDENCE else list(self._whole.ask(batch))

    def tell(self, position: int, rss_db: float) -> None:
        self._whole.tell(position, rss_db)
        if self._first is not None:
            self._first.tell(position, rss_db)


def _or_nothing(rss_db: float) -> float:
    return NOTHING_DB if math.isnan(rss_db) else rss_db
