"""What a round does to keep a link: follow its path, look for a better one, and recover from a drop.

The recovery steps go from cheap to dear: the beam's surroundings, remembered backup paths, a full search.
"""

from collections.abc import Callable, Iterable

from controller.alignment.result import Alignment
from controller.tracking import tuning
from controller.tracking.backoff import SEARCHES_TO_ACCEPT, Backoff
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.candidate_scanner import CandidateScanner
from controller.tracking.level_tests import LEAST_LINK_DB, LevelTests
from controller.tracking.serving_path import ServingPath
from controller.tracking.states import Cause, Event

LEVEL_WEIGHT = 0.15  # of a reading in the level, which so lags a fade of 1 dB a round by a drop
SAG_DROPS = 1.5  # a slower fade gets a search at 9 dB, where the paper's reflections lie
DEEP_DROPS = 2.0  # a fall of 12 dB is a blockage rather than fading, and its search does not wait
WEAK_DROPS, RECOVERED_DROPS = 2 / 3, 1 / 2  # 4 dB is more than lies between DFT beams; 3 dB for hysteresis
BACKUP_WAIT_ROUNDS = 8  # between searches on the best path that is known to be left: the second back-off
WEAKEST_BACKUP_DB = 20.0  # further below the expected level a backup is more likely a sidelobe than a path
FADE_SEARCH_PROBES = 64  # three usual searches; in a flat channel one would otherwise end as a sweep

# Runs a full search for this cause, expecting this level, and with at most so many probes if it can choose.
Search = Callable[[Cause, float | None, int | None], Alignment]


class BeamMaintenance:
    """Each public method leaves its outcome in `event`, `reason`, `rss_db` and `path.point`."""

    def __init__(self, link: BeamSpace, tests: LevelTests, search: Search) -> None:
        self._link, self._tests, self._search = link, tests, search
        self._backoff = Backoff()
        self.path = ServingPath(link, tests)
        self.scanner = CandidateScanner(link, self.path)
        self.event, self.reason, self.rss_db = Event.SILENT, "not aligned yet", UNHEARD
        self.level_db = self.expect_db = UNHEARD  # the serving beam's recent mean; and that while last good
        self._peak_db = self._unsearched_db = UNHEARD  # the highest level since a move; or a search too
        self._blocked = False  # whether a drop was deep since the link was last good
        self._unpaired: list[int] = []  # transmit beams that were heard better, but led to no better pair

    def start(self, cause: Cause, expect_db: float | None) -> None:
        """Search, and take the result as the link's path and level, whatever went before."""
        found = self._search(cause, expect_db, None)
        # While nothing is heard, a beam that once worked is a better guess than the search's.
        if found.link_up or self.expect_db == UNHEARD:
            self.path.jump(self._link.point(found.beam, found.rx_beam))
            self.expect_db = UNHEARD
        self._settle(found.rss_db if found.link_up else UNHEARD, "aligned by a full search")
        if self.event is Event.GOOD:  # the winner is often a lucky reading, which a round need not match
            self.expect_db = self.level_db = found.rss_db - self._tests.noise_db
        self._learn_from(found)

    def resume(self) -> bool:
        """Check a beam that was restored or pinned; return whether it still gives the expected level."""
        if self.expect_db > UNHEARD:
            self._settle(self._tests.confirmed_db(self.path.point), "the last beam still holds")
        return self.expect_db > UNHEARD and self.event is Event.GOOD

    def watch_pinned(self) -> None:
        """Measure a pinned beam. Its level says nothing about what the link should give."""
        tests, was_up = self._tests, self.event is not Event.SILENT
        self.rss_db, lowest_db = tests.level_db(self.path.point), tests.lowest_link_db(already_up=was_up)
        if (self.rss_db > lowest_db) != was_up:
            self.rss_db = tests.confirmed_db(self.path.point)
        self.event = Event.GOOD if self.rss_db > lowest_db else Event.SILENT
        self.reason = "pinned" if self.event is Event.GOOD else "pinned to a beam that is not heard"

    def move(self, point: int, level_db: float, reason: str) -> None:
        """Serve on another point, and keep the one that is left as a backup."""
        left, drop_db = self.path.point, self._tests.drop_db
        if point != left:
            if self._peak_db > level_db + RECOVERED_DROPS * drop_db:
                self.scanner.lose(left, self._peak_db)
            self.path.jump(point)
            self.scanner.note(left, self.level_db)
            self._unpaired.clear()
        self._settle(level_db, reason)

    def keep(self) -> None:
        """Run one round on a link that has been aligned."""
        cause = self._listen() if self.event is Event.SILENT else self._maintain()
        self.path.pay(len(self._link.readings_db))
        if cause is None and self.event is not Event.GOOD and self._backoff.due():
            cause = self._backoff.cause
        if cause is not None:
            self._search_again(cause)
        if cause is Cause.BETTER and self._unpaired:  # the search missed that beam, so sweep the receiver
            self._switch_if_better(self._tests.strongest(self._link.narrowed(self._unpaired[-1])))

    def _maintain(self) -> Cause | None:
        """Follow the path and look round. Return the cause, if that shows the need for a search at once."""
        tests, path, weak = self._tests, self.path, self.event is Event.WEAK
        before, watched = path.point, self.scanner.watched(troubled=weak)
        faint_db = max(self.level_db - tests.drop_db, tests.lowest_link_db(already_up=True))
        recovered_db = self.expect_db - RECOVERED_DROPS * tests.drop_db
        self.rss_db = path.follow(watched, self.level_db, faint_db)
        if self.rss_db <= faint_db or (weak and self.rss_db > recovered_db):
            self.rss_db = tests.confirmed_db(path.point)
            if self.rss_db <= faint_db:
                self._recover(before, [point for point in watched if self._link.serves(point)])
                return None
            if weak and self.rss_db > recovered_db:
                self._settle(self.rss_db, "the level is back")
        fade_db = max(self.level_db - self.rss_db - tests.noise_db, 0)
        watched += self.scanner.may_be_better(self.rss_db, fade_db)
        # The cap keeps a spike from raising the level so far that the next round looks like a drop.
        self.level_db += LEVEL_WEIGHT * min(self.rss_db - self.level_db, tests.drop_db)
        if self.event is Event.GOOD:
            self.expect_db = self.level_db
        if self._look_at(tests.levels_db(filter(self._link.serves, watched))):
            return None
        if any(self._hints_at_better(point) for point in watched if not self._link.serves(point)):
            return Cause.BETTER
        self._peak_db = max(self._peak_db, self.level_db)
        self._unsearched_db = max(self._unsearched_db, self.level_db)
        return Cause.DROP if self.level_db < self._unsearched_db - SAG_DROPS * tests.drop_db else None

    def _look_at(self, heard_db: dict[int, float]) -> bool:
        """Take the background probes, and climb those that may win. Return whether one did."""
        tests, path, scanner = self._tests, self.path, self.scanner
        middle_db = (self.rss_db + path.background_db) / 2 + tests.noise_db * max(path.price, 1) ** 0.5
        for point, rss_db in list(heard_db.items()):
            short_db = tuning.RECLIMB_DB if point in scanner.candidates else tuning.CLIMB_DB
            scanner.note_probe(point, rss_db, self.rss_db)
            near = rss_db > max(self.rss_db - short_db, middle_db)
            if near and point != scanner.lost and not path.same_lobe(point, path.point):
                top = path.peak(point)
                scanner.note(top, heard_db.setdefault(top, tests.level_db(top)))
        best = max(heard_db, key=heard_db.__getitem__, default=path.point)
        return tests.level_db(best) > self.rss_db + tests.noise_db and self._switch_if_better(best)

    def _switch_if_better(self, point: int) -> bool:
        """Move to this point if it clearly beats the serving one; return whether it did."""
        if better := self._tests.beats(point, self.path.point):
            back = self.scanner.lost is not None and self.path.same_path(point, self.scanner.lost)
            reason = "back on the lost path" if back else "found a better beam"
            self.move(point, self._tests.confirmed_db(point), reason)
        return better

    def _hints_at_better(self, point: int) -> bool:
        """Judge a reading with the receiver quasi-omni, which shows a transmit beam but no pair."""
        holder = self._link.widened(self.path.point)
        known = point in self._unpaired or self.path.same_path(point, holder)
        if better := not known and self._tests.beats(point, holder):
            self._unpaired.append(point)  # until the link moves
        return better

    def _recover(self, before: int, watched: list[int]) -> None:
        deep = self.level_db - self.rss_db > DEEP_DROPS * self._tests.drop_db
        self._blocked |= deep
        self.scanner.lose(before, self.level_db)
        self._settle(self.rss_db, "nothing better found")
        wait_rounds = 0 if deep or self.event is Event.SILENT else 1  # a shallow fade often ends by itself
        self._take_best(self.path.surroundings(self.path.point), UNHEARD, "moved to a neighbour")
        if self.event is Event.GOOD:
            return
        backups = [*self.scanner.candidates, *watched]
        if self._take_best(backups, self.expect_db - WEAKEST_BACKUP_DB, "on a backup path"):
            # A backup that one search came across by chance is often not the best path that is left.
            wait_rounds = BACKUP_WAIT_ROUNDS if self.scanner.directions_seen >= len(self._link.views) else 1
            self._backoff.relax(BACKUP_WAIT_ROUNDS)
        self._backoff.dropped(wait_rounds)

    def _take_best(self, points: Iterable[int], weakest_db: float, reason: str) -> bool:
        """Move to the top of the strongest point's lobe, if that is well above the serving level."""
        tests, lowest_db = self._tests, self._tests.lowest_link_db(already_up=False)
        least_db = max(self.level_db + RECOVERED_DROPS * tests.drop_db, lowest_db)
        if not (strong := [point for point, rss_db in tests.levels_db(points).items() if rss_db > least_db]):
            return False
        level_db = tests.confirmed_db(top := self.path.peak(tests.strongest(strong)))
        if better := level_db > max(least_db, weakest_db):
            self.move(top, level_db, reason)
        return better

    def _listen(self) -> Cause | None:
        """With no link, probe the last beam and a few others. A sign of life ends the back-off."""
        tests, lowest_db = self._tests, self._tests.lowest_link_db(already_up=False)
        heard_db = tests.levels_db([self.path.point, *self.scanner.watched(troubled=True)])
        point, self.rss_db = max(heard_db, key=heard_db.__getitem__), heard_db[self.path.point]
        if heard_db[point] <= lowest_db or (level_db := tests.confirmed_db(point)) <= lowest_db:
            return None
        self._backoff.reset()
        was_aligned = self.expect_db > UNHEARD
        if self._link.serves(point):
            self.move(point, level_db, "heard again")
        return None if was_aligned and self.event is Event.GOOD else Cause.RETRY

    def _search_again(self, cause: Cause) -> None:
        """Search, and move only if the result is better than what the link has."""
        tests, scanner, serving = self._tests, self.scanner, self.path.point
        gone = self._blocked or self.event is Event.SILENT
        # Only a link that has just been blocked and is still where it fell trusts its old level. After a
        # fade, from a backup or in a retry, that level is gone, and would draw the search out to a sweep.
        fallen = gone and scanner.lost is not None and self.path.same_path(scanner.lost, serving)
        most_probes = None if gone else FADE_SEARCH_PROBES << self._backoff.searches
        found = self._search(cause, scanner.lost_db if fallen and cause is Cause.DROP else None, most_probes)
        point = self._link.point(found.beam, found.rx_beam)
        if found.link_up and self.event is Event.SILENT:
            self._backoff.reset()
            self.move(point, found.rss_db, "realigned by a full search")
        elif found.link_up and point != serving and tests.strongest([serving, point]) == point:
            self.move(point, tests.confirmed_db(point), "realigned by a full search")
            self._backoff.relax(BACKUP_WAIT_ROUNDS)
        self._unsearched_db = UNHEARD
        self._learn_from(found)
        # Where no floor is known, a dead link's noise must not become its new level.
        is_path = found.stands_out and self.level_db > self.path.background_db + LEAST_LINK_DB
        if self.event is Event.WEAK and self._backoff.searches >= SEARCHES_TO_ACCEPT and is_path:
            self.expect_db = self.level_db
            self._settle(self.level_db, "settled at a lower level")

    def _learn_from(self, found: Alignment) -> None:
        self._tests.assume_sigma(found.sigma_db)
        self.scanner.note_search(heard_db := self._link.heard_in(found))
        self.path.learn_lobe(heard_db)
        if self.event is not Event.GOOD:
            self._backoff.failed(found.probes, heard=self.event is Event.WEAK)

    def _settle(self, level_db: float, reason: str) -> None:
        """Take a freshly measured level of the serving point, and judge the link by it."""
        tests = self._tests
        self._peak_db = self._unsearched_db = UNHEARD
        self.rss_db = self.level_db = level_db
        if level_db <= tests.lowest_link_db(already_up=True):
            self.event = Event.SILENT
            self.reason = "nothing heard" if tests.floor_db is None else "nothing above the noise floor"
        elif level_db < self.expect_db - WEAK_DROPS * tests.drop_db:
            self.event = Event.WEAK
            self.reason = f"{self.expect_db - level_db:.0f} dB below the expected level; {reason}"
        else:
            self.event, self.reason, self.expect_db = Event.GOOD, reason, level_db
            self._blocked = False
            self._backoff.reset()
            self.scanner.note_good(level_db)
