"""What a round does to keep a link: follow its path, look for a better one, and recover from a drop.

The recovery steps go from cheap to dear: the beam's surroundings, remembered backup paths, a full search.
A round is `opening`, then `keep`, and `take_search` if that asked for one; stations share what lies between.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from controller.alignment.result import Alignment
from controller.measurement.statistics import HIT_DB
from controller.tracking import tuning
from controller.tracking.backoff import LONGEST_WAIT_ROUNDS, SEARCHES_TO_ACCEPT, Backoff
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.candidate_scanner import CandidateScanner
from controller.tracking.level_tests import LevelTests
from controller.tracking.report import Move
from controller.tracking.serving_path import ServingPath
from controller.tracking.states import Cause, State

LEVEL_WEIGHT = 0.15  # of a reading in the level, which so lags a fade of 1 dB a round by a drop
SAG_DROPS = 1.5  # a slower fade gets a search at 9 dB, where the paper's reflections lie
DEEP_DROPS = 2.0  # a fall of 12 dB is a blockage rather than fading, and its search does not wait
WEAK_DROPS, RECOVERED_DROPS = 2 / 3, 1 / 2  # 4 dB is more than lies between DFT beams; 3 dB for hysteresis
BACKUP_WAIT_ROUNDS = 8  # between searches on the best path that is known to be left: the second back-off
WEAKEST_BACKUP_DB = 20.0  # further below the expected level a backup is more likely a sidelobe than a path
FADE_SEARCH_PROBES = 64  # three usual searches; in a flat channel one would otherwise end as a sweep
FLAT_ROUNDS = 32  # a link that reads like its background for so long gets a search, and one in four after


class Request(NamedTuple):
    """A full search that a station needs."""

    cause: Cause
    expect_db: float | None = None
    most_probes: float = math.inf  # if the tracker is free to choose the policy


class Maintenance:
    """One station's link. Each method leaves its outcome in `state`, `reason`, `rss_db` and `path.cell`."""

    def __init__(self, space: BeamSpace, tests: LevelTests) -> None:
        self._space, self.tests = space, tests
        self._backoff = Backoff()
        self.path = ServingPath(space, tests)
        self.scanner = CandidateScanner(space, tests, self.path)
        self.state, self.reason, self.rss_db = State.STARTING, "not aligned yet", UNHEARD
        self.level_db = self.expect_db = UNHEARD  # the serving beam's recent mean; and that while last good
        self.moved: Move | None = None  # until it is reported
        self._peak_db = self._unsearched_db = UNHEARD  # the highest level since a move; or a search too
        self._centred_db = UNHEARD  # the level when a slow steerer last looked to its sides
        self._blocked = False  # whether a drop was deep since the link was last good
        self._flat_rounds = 0
        self._unpaired: list[int] = []  # transmit beams that were heard better, but led to no better pair

    def opening(self) -> list[int]:
        """Begin a round, and return its first probes: the serving cell first, maybe twice."""
        self._before, self._repeat = self.path.cell, self.tests.wants_repeat()
        self._watched = self.scanner.watched(troubled=self.state is not State.TRACKING)
        self._sides = [] if self.state is State.NO_LINK or self._space.is_slow else self.path.predict()
        cells = list(dict.fromkeys([self.path.cell, *self._sides, *self._watched]))
        self._asked = len(cells) + self._repeat
        return cells[: self._repeat] + cells

    def keep(self) -> Request | None:
        """Go on from the opening's readings."""
        if self._repeat:
            self.tests.learn_sigma(self.path.cell)
        others = len(self._space.probed) - self._asked  # it pays only for the probes that it asks for
        cause = self._listen() if self.state is State.NO_LINK else self._maintain()
        self.path.pay(len(self._space.probed) - others)
        if cause is None and self.state is not State.TRACKING and self._backoff.due():
            cause = self._backoff.cause
        # No level is expected: the old one is gone, and would draw the search out to a sweep.
        gone = self._blocked or self.state is State.NO_LINK
        most_probes = math.inf if gone else FADE_SEARCH_PROBES << self._backoff.searches
        return None if cause is None else Request(cause, None, most_probes)

    def resume(self) -> bool:
        """Check a beam that was restored or pinned; return whether it still gives the expected level."""
        tests, cell = self.tests, self.path.cell
        if self.expect_db > UNHEARD:
            # A step from other beams to this shows no rise on noise, nor on a stuck or late meter.
            levels_db = tests.levels_db([self._space.scan(0), self._space.scan(1), cell])
            if len(levels_db) < 3 or levels_db[cell] > min(levels_db.values()) + 2 * tests.margin_db:
                self._settle(tests.confirmed_db(cell), "the last beam still holds")
        return self.state is State.TRACKING

    def watch_pinned(self) -> None:
        """Measure a pinned beam. Its level says nothing about what the link should give."""
        tests, was_up = self.tests, self.state is not State.NO_LINK
        # No other beam is probed, so a fall to the background that is remembered is all that shows noise.
        noise_db = min(self.path.background_db + tests.drop_db / 2, self._peak_db - tests.drop_db)
        lowest_db = max(tests.lowest_link_db(already_up=was_up), noise_db + (not was_up) * tests.noise_db)
        self.rss_db = tests.level_db(self.path.cell)
        if (self.rss_db > lowest_db) != was_up or self.state is State.STARTING:
            self.rss_db = tests.confirmed_db(self.path.cell)
            self._peak_db = max(self._peak_db, self.rss_db)
        self.state, self.reason = State.TRACKING, "pinned"
        if self.rss_db <= lowest_db:
            self.state, self.reason = State.NO_LINK, "pinned to a beam that is not heard; unpin to search"

    def restart(self, cell: int) -> None:
        """Take a cell that has not been checked."""
        self.path.jump(cell)
        self.state, self._peak_db = State.STARTING, UNHEARD

    def move(self, cell: int, level_db: float, reason: str, *, same_path: bool = False) -> None:
        """Serve on another cell, and keep the one that is left as a backup."""
        left = self.path.cell
        if cell != left:
            if self._peak_db > level_db + RECOVERED_DROPS * self.tests.drop_db:
                self.scanner.lose(left, self._peak_db)
            if not (same_path or self.path.same_lobe(left, cell)):
                left_db = self.rss_db if self.rss_db > UNHEARD else math.nan
                self.moved = Move(*self._space.cells.beams(left), left_db, reason)
            self.path.jump(cell)
            self.scanner.note(left, self.level_db, level_db)
            self._unpaired.clear()
        self._settle(level_db, reason)

    def _maintain(self) -> Cause | None:
        """Follow the path and look round. Return the cause, if that shows the need for a search at once."""
        tests, path, space, watched = self.tests, self.path, self._space, self._watched
        faint_db = max(self.level_db - tests.drop_db, tests.lowest_link_db(already_up=True))
        recovered_db = self.expect_db - RECOVERED_DROPS * tests.drop_db
        weak = self.state is State.DEGRADED
        if space.is_slow:
            self.rss_db = self._rest(faint_db)
        else:
            self.rss_db = path.follow(self._sides, self.level_db, faint_db)
        if self.rss_db <= faint_db or (weak and self.rss_db > recovered_db):
            self.rss_db = tests.confirmed_db(path.cell)
            if self.rss_db <= faint_db:
                self._recover()
                return None
            if weak and self.rss_db > recovered_db:
                self._settle(self.rss_db, "the level is back")
        watched += self.scanner.may_be_better(self.rss_db, self.level_db)
        # The cap keeps a spike from raising the level so far that the next round looks like a drop.
        self.level_db += LEVEL_WEIGHT * min(self.rss_db - self.level_db, tests.drop_db)
        if self.state is State.TRACKING:
            self.expect_db = self.level_db
        if self._look_at(tests.levels_db(filter(space.serves, watched))):
            return None
        if any(self._pair_up(cell) for cell in watched if not space.serves(cell)):
            return None
        self._peak_db = max(self._peak_db, self.level_db)
        self._unsearched_db = max(self._unsearched_db, self.level_db)
        sagged = self.level_db < self._unsearched_db - SAG_DROPS * tests.drop_db
        return Cause.DROP if self._may_be_dead() or sagged else None

    def _rest(self, faint_db: float) -> float:
        """Keep a slow steerer where it is while the level holds; else climb its lobe. Return the level."""
        tests, path = self.tests, self.path
        holds = abs(self.level_db - self._centred_db) < max(HIT_DB, 1.5 * tests.noise_db)
        if not holds and tests.level_db(path.cell) > faint_db:
            path.jump(path.peak(path.cell))
            self._centred_db = self.level_db = tests.confirmed_db(path.cell)
        return tests.level_db(path.cell)

    def _may_be_dead(self) -> bool:
        """A weak link can die, and a meter stick, with no drop. Then the serving beam reads like the rest."""
        tests = self.tests
        lead = (self.level_db - self.path.background_db) / tests.margin_db
        if len({level.db for level in tests.levels.values()}) == 1 < len(tests.levels):
            self._flat_rounds += FLAT_ROUNDS // 4
        elif lead > 2 or tests.floor_db is not None:
            self._flat_rounds = 0
        elif lead < 1:
            self._flat_rounds += 1
        if dead := self._flat_rounds >= FLAT_ROUNDS:
            self._flat_rounds = -3 * FLAT_ROUNDS
        return dead

    def _look_at(self, heard_db: dict[int, float]) -> bool:
        """Take the background probes, and climb those that may win. Return whether one did."""
        tests, path, scanner = self.tests, self.path, self.scanner
        middle_db = (self.rss_db + path.background_db) / 2 + tests.noise_db * max(path.price, 1) ** 0.5
        for cell, rss_db in list(heard_db.items()):
            short_db = tuning.RECLIMB_DB if cell in scanner.candidates else tuning.CLIMB_DB
            scanner.note_probe(cell, rss_db, self.rss_db)
            near = rss_db > max(self.rss_db - short_db, middle_db)
            if near and cell != scanner.lost and not path.same_lobe(cell, path.cell):
                top = path.peak(cell)
                scanner.note(top, heard_db.setdefault(top, tests.level_db(top)), self.rss_db)
        best = max(heard_db, key=heard_db.__getitem__, default=path.cell)
        return tests.level_db(best) > self.rss_db + tests.noise_db and self._switch_if_better(best)

    def _switch_if_better(self, cell: int) -> bool:
        """Move to this cell if it clearly beats the serving one; return whether it did."""
        if better := self.tests.beats(cell, self.path.cell):
            back = self.scanner.lost is not None and self.path.same_path(cell, self.scanner.lost)
            reason = "back on the lost path" if back else "found a better beam"
            self.move(cell, self.tests.confirmed_db(cell), reason)
        return better

    def _pair_up(self, cell: int) -> bool:
        """A reading with the receiver quasi-omni shows a transmit beam. If that is better, find its pair."""
        holder = self._space.omni(self.path.cell)
        if cell in self._unpaired or self.path.same_path(cell, holder) or not self.tests.beats(cell, holder):
            return False
        self._unpaired.append(cell)  # until the link moves
        return self._switch_if_better(self.path.peak(self.tests.strongest(self._space.row(cell))))

    def _recover(self) -> None:
        deep = self.level_db - self.rss_db > DEEP_DROPS * self.tests.drop_db
        self._blocked |= deep
        self.scanner.lose(self._before, self.level_db)
        self._settle(self.rss_db, "nothing better found")
        wait_rounds = 0 if deep or self.state is State.NO_LINK else 1  # a shallow fade often ends by itself
        if better := self._best_of(self.path.surroundings(self.path.cell), UNHEARD):
            self.move(*better, "moved to a neighbour", same_path=True)
        if self.state is State.TRACKING:
            return
        known = self.scanner.backups_db() if self._space.is_slow else self.scanner.candidates
        backups = [*known, *filter(self._space.serves, self._watched)]
        if better := self._best_of(backups, self.expect_db - WEAKEST_BACKUP_DB):
            self.move(*better, "on a backup path")
            # A backup that one search came across by chance is often not the best path that is left.
            wait_rounds = BACKUP_WAIT_ROUNDS if self.scanner.directions_seen >= len(self._space.views) else 1
            self._backoff.relax(BACKUP_WAIT_ROUNDS)
        self._backoff.dropped(wait_rounds)

    def _best_of(self, cells: Iterable[int], weakest_db: float) -> tuple[int, float] | None:
        """Return the top of the strongest cell's lobe and its level, if well above the serving level."""
        tests, lowest_db = self.tests, self.tests.lowest_link_db(already_up=False)
        least_db = max(self.level_db + RECOVERED_DROPS * tests.drop_db, lowest_db)
        if not (strong := [cell for cell, rss_db in tests.levels_db(cells).items() if rss_db > least_db]):
            return None
        level_db = tests.confirmed_db(top := self.path.peak(tests.strongest(strong)))
        return (top, level_db) if level_db > max(least_db, weakest_db) else None

    def _listen(self) -> Cause | None:
        """With no link, probe the last beam and a few others. A sign of life ends the back-off."""
        tests, lowest_db = self.tests, self.tests.lowest_link_db(already_up=False)
        heard_db = tests.levels_db([self.path.cell, *self._watched])
        cell, self.rss_db = max(heard_db, key=heard_db.__getitem__), heard_db[self.path.cell]
        if heard_db[cell] <= lowest_db or (level_db := tests.confirmed_db(cell)) <= lowest_db:
            return None
        self._backoff.reset()
        # At the old level it needs no search, and a faint one would make a search long. But noise may rise.
        as_before = abs(level_db - self.expect_db) < WEAK_DROPS * tests.drop_db
        if (as_before or level_db < lowest_db + tests.drop_db) and self._space.serves(cell):
            weakest = min(heard_db, key=heard_db.__getitem__)
            if weakest == cell or level_db < tests.confirmed_db(weakest) + tests.margin_db:
                return Cause.RETRY
            self.move(cell, level_db, "heard again", same_path=self.expect_db == UNHEARD)
            return None
        return Cause.RETRY

    def take_search(self, cause: Cause, found: Alignment, heard_db: dict[int, float]) -> None:
        """Take a search's beam if the link has none, or else if that is better than the one it has."""
        tests, serving, cell = self.tests, self.path.cell, self._space.cell(found.beam, found.rx_beam)
        afresh = cause in (Cause.START, Cause.FORCED)
        tests.take_sweep(heard_db, link_up=found.link_up)
        if not found.link_up:
            if cause is Cause.START and self.expect_db == UNHEARD:  # else the last beam is the better guess
                self.path.jump(cell)
            self.recheck()
            if tests.flat_db > UNHEARD:  # a path that comes will lift the noise that the rounds listen to
                self._backoff.relax(LONGEST_WAIT_ROUNDS)
        elif afresh or self.state is State.NO_LINK:
            # The winner is often a lucky reading, which a round need not match, and noise will not.
            level_db = tests.confirmed_db(cell) if tests.flat_db > UNHEARD else found.rss_db
            if level_db > tests.lowest_link_db(already_up=True) or self.state is not State.NO_LINK:
                self._backoff.reset()
                first, self.expect_db = self.expect_db == UNHEARD, UNHEARD if afresh else self.expect_db
                self.move(cell, level_db, "aligned by a full search", same_path=first)
            if afresh and self.state is State.TRACKING:
                self.expect_db = self.level_db = level_db - tests.noise_db
        elif cell != serving and tests.strongest([serving, cell]) == cell:
            self.move(cell, tests.confirmed_db(cell), "realigned by a full search")
            self._backoff.relax(BACKUP_WAIT_ROUNDS)
        self._unsearched_db = UNHEARD
        self.scanner.note_sweep(heard_db, self.level_db)
        self.path.learn_lobe(heard_db)
        if self.state is not State.TRACKING:
            # A search holds up all stations, and one with no link hears the others' probes meanwhile.
            patience = len(self._space.names) ** (2 if self.state is State.NO_LINK else 1)
            self._backoff.failed(found.probes, patience, self._space.rest_rounds(self._space.probed))
        if self.state is State.DEGRADED and self._backoff.searches >= SEARCHES_TO_ACCEPT:
            self.expect_db = self.level_db
            self._settle(self.level_db, "settled at a lower level")

    def recheck(self) -> None:
        """After a sweep that showed no link. One that was cut short may have missed the serving beam."""
        level_db = self.tests.confirmed_db(self.path.cell)
        if self.expect_db == UNHEARD or level_db <= self.tests.lowest_link_db(already_up=False):
            self.go_down(level_db)
        else:
            self._settle(level_db, "nothing better found")

    def go_down(self, level_db: float) -> None:
        self.state, self.rss_db, self.level_db = State.NO_LINK, level_db, level_db
        what = "nothing heard" if level_db == UNHEARD else "nothing above the noise"
        self.reason = f"{what}; check that the transmitter is on, and in range"

    def _settle(self, level_db: float, reason: str) -> None:
        """Take a freshly measured level of the serving cell, and judge the link by it."""
        tests = self.tests
        self._peak_db = self._unsearched_db = UNHEARD
        if level_db <= tests.lowest_link_db(already_up=True):
            self.go_down(level_db)
            return
        self.rss_db = self.level_db = self._centred_db = level_db
        tests.flat_db = UNHEARD
        if (short_db := self.expect_db - level_db) > WEAK_DROPS * tests.drop_db:
            self.state = State.DEGRADED
            self.reason = f"{short_db:.0f} dB below the expected level; {reason}; look for an obstacle"
        else:
            self.state, self.reason, self.expect_db = State.TRACKING, reason, level_db
            self._blocked = False
            self._backoff.reset()
            self.scanner.note_good(level_db)
