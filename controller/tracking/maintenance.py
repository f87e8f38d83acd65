"""What a round does to keep a link: follow its path, look for a better one, and recover from a drop.

The recovery steps go from cheap to dear: the beam's surroundings, remembered backup paths, a full search.
A round is `opening`, then `keep`, and `take_search` if that asked for one; stations share what lies between.
"""

import math

from controller.alignment.result import Alignment
from controller.measurement.statistics import HIT_DB
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.candidate_scanner import CandidateScanner
from controller.tracking.levels import Levels
from controller.tracking.particles import DEEPEST_DB
from controller.tracking.path_filter import PathFilter
from controller.tracking.report import Move
from controller.tracking.states import Cause, State

LEVEL_WEIGHT = 0.15  # of a reading in the level, which so lags a fade of 1 dB a round by a drop
SAG_DROPS = 1.5  # a slower fade gets a search at 9 dB, where the paper's reflections lie
DEEP_DROPS = 2.0  # a fall of 12 dB is a blockage; a shallower fade often ends by itself
WEAK_DROPS, RECOVERED_DROPS = 2 / 3, 1 / 2  # 4 dB is more than lies between DFT beams; 3 dB for hysteresis
FIRST_WAIT_ROUNDS, WAIT_ROUNDS = 8, 32  # after the first search in vain, and after later ones
PROBES_A_WAITING_ROUND = 8  # a long search is followed by a longer wait still, to cost this on average
SEARCHES_TO_ACCEPT = 6  # after so many in vain, the level that is left is taken to be all there is
FADE_SEARCH_PROBES = 64  # three usual searches; in a flat channel one would otherwise end as a sweep
FLAT_ROUNDS = 32  # a link that reads like its background for so long gets a search, and one in four after


class Maintenance:
    """One station's link. Each method leaves its outcome in `state`, `reason`, `rss_db` and `path.cell`."""

    def __init__(self, space: BeamSpace, levels: Levels) -> None:
        self._space, self._levels, self.path = space, levels, PathFilter(space, levels)
        self.scanner = CandidateScanner(space, levels, self.path)
        self.state, self.reason, self.rss_db = State.STARTING, "not aligned yet", UNHEARD
        self.pinned = False
        self.level_db = self.expect_db = UNHEARD  # the serving beam's recent mean; and that while last good
        self.moved: Move | None = None  # until it is reported
        self.search_probes = math.inf  # the most that the next search is worth
        self._peak_db = UNHEARD  # the highest level since a move or a search
        self._centred_db = UNHEARD  # the level when a slow steerer last looked to its sides
        self._searches = 0  # in vain, since the link was last good
        self._wait_rounds, self._flat_rounds, self._cause = 0, 0, Cause.RETRY  # of the next search

    def opening(self) -> list[int]:
        """Begin a round, and return its first probes: the serving cell, its sides, and some far off."""
        if self.pinned or self.state is State.STARTING:
            return [self.path.cell] * self.pinned
        self._before = self.path.cell
        self._watched = self.scanner.watched(troubled=self.state is not State.TRACKING)
        self._sides = [] if self.state is State.NO_LINK or self._space.is_slow else self.path.predict()
        return [self.path.cell, *self._sides, *self._watched]

    def keep(self) -> Cause | None:
        """Go on from the opening's readings. Return the cause, if the link needs a search."""
        if self.state is State.STARTING:
            return self._resume()
        before = self._space.probes  # it pays only for the probes that it asks for
        self._levels.learn_sigma(self.path.cell, self.scanner.rounds)
        cause = self._listen() if self.state is State.NO_LINK else self._maintain()
        self.path.pay(len({*self._sides, *self._watched}) + 1 + self._space.probes - before)
        self._wait_rounds -= 1
        return cause or (self._cause if self.state is not State.TRACKING and self._wait_rounds < 0 else None)

    def _resume(self) -> Cause | None:
        """Check a beam that was restored or pinned. It needs a search unless it gives the expected level."""
        levels, cell = self._levels, self.path.cell
        if self.expect_db > UNHEARD:
            # A step from other beams to this shows no rise on noise, nor on a stuck or late meter.
            levels_db = levels.levels_db([self._space.scan(0), self._space.scan(1), cell])
            if len(levels_db) < 3 or levels_db[cell] > min(levels_db.values()) + 2 * levels.margin_db:
                self.settle(levels.confirmed_db(cell), "the last beam still holds")
        return None if self.state is State.TRACKING else Cause.START

    def watch_pinned(self) -> None:
        """Measure a pinned beam. No other is probed, so only the remembered background can show noise."""
        levels, path, was_up = self._levels, self.path, self.state is State.TRACKING
        self.rss_db, lowest_db = levels.level_db(path.cell), levels.lowest_link_db(already_up=was_up)
        if self.scanner.noise_db == UNHEARD:
            self.scanner.noise_db = max(self.expect_db, self.rss_db) - DEEPEST_DB
        if levels.floor_db is None:  # half a drop above it, or halfway to a weaker link; more to come up
            lead_db = min(levels.drop_db, abs(self.expect_db - self.scanner.noise_db))
            lowest_db = max(lowest_db, self.scanner.noise_db + lead_db * (0.5 if was_up else 0.75))
        if (self.rss_db > lowest_db) != was_up:
            self.rss_db = levels.confirmed_db(path.cell)
        self.state, self.reason = State.TRACKING, "pinned"
        if self.rss_db <= lowest_db:
            self.state, self.reason = State.NO_LINK, "pinned to a beam that is not heard; unpin to search"

    def move(self, cell: int, level_db: float, reason: str, *, same_path: bool = False) -> None:
        """Serve on another cell, and keep the one that is left as a backup."""
        if cell != (left := self.path.cell):
            if self._peak_db > level_db + RECOVERED_DROPS * self._levels.drop_db:
                self.scanner.lose(left, self._peak_db)
            if not (same_path or self.path.same_lobe(left, cell)):
                left_db = self.rss_db if self.rss_db > UNHEARD else math.nan
                self.moved = Move(*self._space.cells.beams(left), left_db, reason)
            self.path.jump(cell)
            self.scanner.note(left, self.level_db, level_db)
            self.scanner.unpaired.clear()
        self.settle(level_db, reason)

    def _maintain(self) -> Cause | None:
        """Follow the path and look round. Return the cause, if that shows the need for a search at once."""
        levels, path, is_slow = self._levels, self.path, self._space.is_slow
        faint_db = max(self.level_db - levels.drop_db, levels.lowest_link_db(already_up=True))
        good_db, weak = self.expect_db - RECOVERED_DROPS * levels.drop_db, self.state is State.DEGRADED
        self.rss_db = self._rest(faint_db) if is_slow else path.follow(self._sides, self.level_db, faint_db)
        if self.rss_db <= faint_db or (weak and self.rss_db > good_db):
            self.rss_db = levels.confirmed_db(path.cell)
            if self.rss_db <= faint_db:
                self._recover()
                return None
            if weak and self.rss_db > good_db:
                self.settle(self.rss_db, "the level is back")
        further = [] if is_slow else self.scanner.may_be_better(self.rss_db, self.level_db)
        # The cap keeps a spike from raising the level so far that the next round looks like a drop.
        self.level_db += LEVEL_WEIGHT * min(self.rss_db - self.level_db, levels.drop_db)
        if self.state is State.TRACKING:
            self.expect_db = self.level_db
        if (cell := self.scanner.better(self._watched + further, self.rss_db)) is not None:
            back = self.scanner.lost is not None and path.same_path(cell, self.scanner.lost)
            self.move(cell, levels.level_db(cell), "back on the lost path" if back else "found a better beam")
            return None
        self._peak_db = max(self._peak_db, self.level_db)
        sagged = self.level_db < self._peak_db - SAG_DROPS * levels.drop_db
        return Cause.DROP if self._may_be_dead() or sagged else None

    def _rest(self, faint_db: float) -> float:
        """Keep a slow steerer where it is while the level holds; else climb its lobe. Return the level."""
        levels, path = self._levels, self.path
        holds = abs(self.level_db - self._centred_db) < max(HIT_DB, 1.5 * levels.noise_db)
        if not holds and levels.level_db(path.cell) > faint_db:
            path.jump(path.peak(path.cell))
            self._centred_db = self.level_db = levels.confirmed_db(path.cell)
        return levels.level_db(path.cell)

    def _may_be_dead(self) -> bool:
        """A weak link can die, and a meter stick, with no drop. Then the serving beam reads like the rest."""
        levels, guard = self._levels, self._levels.guard
        lead = (self.level_db - self.path.background_db) / levels.margin_db
        if len(set(guard.rss_db)) == 1 < len(guard.readings.levels):
            self._flat_rounds += FLAT_ROUNDS // 4
        else:
            is_clear = lead > 2 or levels.floor_db is not None
            self._flat_rounds = 0 if is_clear else self._flat_rounds + (lead < 1)
        if dead := self._flat_rounds >= FLAT_ROUNDS:
            self._flat_rounds = -3 * FLAT_ROUNDS
        return dead

    def _recover(self) -> None:
        levels, scanner = self._levels, self.scanner
        deep = self.level_db - self.rss_db > DEEP_DROPS * levels.drop_db
        scanner.lose(self._before, self.level_db)
        self.settle(self.rss_db, "nothing better found")
        if at_once := deep or self.state is State.NO_LINK:
            self.search_probes = math.inf
        self._wait_rounds, self._cause = 0 if at_once and not self._searches else 1, Cause.DROP
        self._try(self.path.surroundings(self.path.cell), "moved to a neighbour", same_path=True)
        if self.state is not State.TRACKING:
            known = scanner.backups_db() if self._space.is_slow else scanner.candidates
            self._try([*known, *filter(self._space.serves, self._watched)], "on a backup path")

    def _try(self, cells: list[int], reason: str, *, same_path: bool = False) -> None:
        """Move to the top of the strongest cell's lobe, if that is well above the serving level."""
        levels, lowest_db = self._levels, self._levels.lowest_link_db(already_up=False)
        least_db = max(self.level_db + RECOVERED_DROPS * levels.drop_db, lowest_db)
        if strong := [cell for cell, rss_db in levels.levels_db(cells).items() if rss_db > least_db]:
            level_db = levels.confirmed_db(top := self.path.peak(levels.contest(strong)[0]))
            if level_db > max(least_db, self.expect_db - DEEPEST_DB):  # lower, it is likelier a sidelobe
                self.move(top, level_db, reason, same_path=same_path)
                self._wait_rounds = 1

    def _listen(self) -> Cause | None:
        """With no link, probe the last beam and a few others. A sign of life ends the wait for a search."""
        levels, lowest_db = self._levels, self._levels.lowest_link_db(already_up=False)
        heard_db = levels.levels_db([self.path.cell, *self._watched])
        cell, self.rss_db = max(heard_db, key=heard_db.__getitem__), heard_db[self.path.cell]
        return Cause.RETRY if heard_db[cell] > lowest_db and levels.confirmed_db(cell) > lowest_db else None

    def take_search(self, cause: Cause, found: Alignment) -> None:
        """Take a search's beam if the link has none, or else if that is better than the one it has."""
        levels, serving, cell = self._levels, self.path.cell, self._space.cell(found.beam, found.rx_beam)
        heard_db, first = levels.take_sweep(link_up=found.link_up), self.expect_db == UNHEARD
        if not found.link_up:
            if first:  # else the last beam is the better guess, and a search that was cut short may miss it
                self.path.jump(cell)
            may_be_up = not first or (cause is Cause.RETRY and levels.flat_db > UNHEARD)  # repeats can tell
            self.settle(levels.confirmed_db(self.path.cell), "nothing better found", may_be_up=may_be_up)
        elif (afresh := cause in (Cause.START, Cause.FORCED)) or self.state is State.NO_LINK:
            # The winner is often a lucky reading, which a round need not match, and noise will not.
            level_db = levels.confirmed_db(cell) if levels.flat_db > UNHEARD else found.rss_db
            if level_db > levels.lowest_link_db(already_up=True) or self.state is not State.NO_LINK:
                self._searches, self.expect_db = 0, UNHEARD if afresh else self.expect_db
                self.move(cell, level_db, "aligned by a full search", same_path=first)
            if afresh and self.state is State.TRACKING:
                self.expect_db = self.level_db = level_db - levels.noise_db
        elif cell != serving and levels.contest([serving, cell])[0] == cell:
            self.move(cell, levels.confirmed_db(cell), "realigned by a full search")
        self._peak_db = UNHEARD
        self.scanner.note_sweep(heard_db, self.level_db)
        self.path.learn_lobe(heard_db)
        if self.state is not State.TRACKING:
            self._back_off(found.probes)

    def _back_off(self, probes: int) -> None:
        """Note a search in vain. It holds up all stations, and one with no link hears the others' probes."""
        rounds = max(WAIT_ROUNDS if self._searches else FIRST_WAIT_ROUNDS, probes // PROBES_A_WAITING_ROUND)
        patience = len(self._space.names) ** (2 if self.state is State.NO_LINK else 1)
        self._wait_rounds = max(rounds * patience, self._space.rest_rounds(self._levels.guard.cells)) - 1
        self._cause, self._searches = Cause.RETRY, self._searches + 1
        self.search_probes *= 2
        if self.state is State.DEGRADED and self._searches >= SEARCHES_TO_ACCEPT:
            self.expect_db = self.level_db
            self.settle(self.level_db, "settled at a lower level")

    def settle(self, level_db: float, reason: str, *, may_be_up: bool = True) -> None:
        """Take a freshly measured level of the serving cell, and judge the link by it."""
        levels, self._peak_db = self._levels, UNHEARD
        self.rss_db = self.level_db = self._centred_db = level_db
        if not may_be_up or level_db <= levels.lowest_link_db(already_up=True):
            what = "nothing heard" if level_db == UNHEARD else "nothing above the noise"
            self.reason = f"{what}; check that the transmitter is on, and in range"
            self.state, self.search_probes = State.NO_LINK, math.inf
            return
        levels.flat_db = UNHEARD
        if (short_db := self.expect_db - level_db) > WEAK_DROPS * levels.drop_db:
            self.state = State.DEGRADED
            self.reason = f"{short_db:.0f} dB below the expected level; {reason}; look for an obstacle"
        else:
            self.state, self.reason, self.expect_db = State.TRACKING, reason, level_db
            self._searches, self.search_probes = 0, FADE_SEARCH_PROBES
            self.scanner.note_good(level_db)
