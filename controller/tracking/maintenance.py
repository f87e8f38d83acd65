"""What a round does to keep a link: follow it, look out for better, and after a drop climb the ladder.

The ladder goes from cheap to dear: the beam's surroundings, remembered backup paths, a full search.
"""

from __future__ import annotations

from collections.abc import Callable

from controller.alignment.result import Alignment
from controller.tracking.backoff import Backoff
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.candidate_scanner import CandidateScanner
from controller.tracking.follower import Follower
from controller.tracking.level_tests import WORTH_A_SWITCH_DB, LevelTests
from controller.tracking.states import Cause, Event

LEVEL_WEIGHT = 0.15
"""Of each reading in the level. A fade slower than about 1 dB a round is followed, not taken for a drop."""
SAG_DROPS = 1.5
"""Once such a fade adds up to this many drops it gets a search, since a reflection may be better by then."""
DIP_DB = 2.0
CONTRAST_DB = 3.0
"""In a flat channel a link can slip off its lobe without a drop. So it is in doubt after such a dip, and
while it stands less than this above the background."""
BACKUP_WAIT_ROUNDS = 8
"""Between searches, once the link is on the best path that is known to be left."""
WEAKEST_BACKUP_DB = 20.0
"""Further below the expected level a backup is more likely a sidelobe than a path."""

Search = Callable[[Cause, float | None], Alignment]
"""Runs a full search for this cause, expecting this level."""


class BeamMaintenance:
    """Each public method leaves its outcome in `event`, `reason`, `rss_db` and `follower.point`."""

    def __init__(self, link: BeamSpace, evidence: LevelTests, search: Search) -> None:
        self._link = link
        self._evidence = evidence
        self._search = search
        self._backoff = Backoff()
        self.follower = Follower(link, evidence)
        self.scanner = CandidateScanner(link, self.follower)
        self.event = Event.SILENT
        self.reason = "not aligned yet"
        self.rss_db = UNHEARD
        self.level_db = UNHEARD
        """The serving beam's recent mean."""
        self.expect_db = UNHEARD
        """The level while the link was last good."""
        self._peak_db = UNHEARD
        """The highest level since the link last moved, dropped or searched."""
        self._false_leads: list[int] = []
        """Transmit beams that were heard better, but have not led to a better pair; the latest last."""

    def start(self, cause: Cause, expect_db: float | None) -> None:
        """Search, and take the result as the link's path and level, whatever went before."""
        found = self._search(cause, expect_db)
        # While nothing is heard, a beam that once worked is a better guess than the search's.
        if found.link_up or self.expect_db == UNHEARD:
            self.follower.jump(self._link.point(found.beam, found.rx_beam))
            self.expect_db = UNHEARD
        self._settle(found.rss_db if found.link_up else UNHEARD, "aligned by a full search")
        if self.event is Event.GOOD:
            # The winner of a search is often a lucky reading, which the next round must not be held to.
            self.expect_db = self.level_db = found.rss_db - self._evidence.noise_db
        self._learn_from(found)
        self.scanner.pay(found.probes)

    def resume(self) -> bool:
        """Check a beam that was restored or pinned; return whether it still gives the expected level."""
        if self.expect_db == UNHEARD:
            return False
        self._settle(self._evidence.level_db(self.follower.point), "the last beam still holds")
        return self.event is Event.GOOD

    def watch_pinned(self) -> None:
        """Measure a pinned beam. Its level says nothing about what the link should give."""
        evidence, was_up = self._evidence, self.event is not Event.SILENT
        (self.rss_db,) = self._link.measure([self.follower.point])
        if evidence.audible(self.rss_db, already_up=was_up) != was_up:
            self.rss_db = evidence.level_db(self.follower.point)
        if evidence.audible(self.rss_db, already_up=was_up):
            self.event, self.reason = Event.GOOD, "pinned"
        else:
            self.event, self.reason = Event.SILENT, "pinned to a beam that is not heard"

    def move(self, point: int, level_db: float, reason: str) -> None:
        """Serve on another point, and keep the one that is left as a backup."""
        left = self.follower.point
        if point != left:
            if self._peak_db > level_db + self._evidence.drop_db / 2:
                self.scanner.lose(left, self._peak_db)
            self.follower.jump(point, chasing=level_db > self.expect_db - self._evidence.drop_db)
            self.scanner.note(left, self.level_db)
            self._false_leads.clear()
        self._settle(level_db, reason)

    def keep(self) -> None:
        """Run one round on a link that has been aligned."""
        cause = self._listen() if self.event is Event.SILENT else self._maintain()
        if cause is None and self.event is not Event.GOOD and self._backoff.due():
            cause = self._backoff.cause
        if cause is not None:
            self._search_again(cause)
        if cause is Cause.BETTER and self._false_leads:
            self._pair_up(self._false_leads[-1])
        self.scanner.pay(self._link.probes)

    def _maintain(self) -> Cause | None:
        """Follow the path and look round. Return the cause, if that shows the need for a search at once."""
        evidence, follower, scanner = self._evidence, self.follower, self.scanner
        before, watched = follower.point, scanner.watched(troubled=self.event is Event.WEAK)
        faint_db = max(self.level_db - evidence.drop_db, evidence.lowest_link_db(already_up=True))
        recovered_db = self.expect_db - evidence.drop_db / 2
        self.rss_db = follower.follow(watched, faint_db)
        if self.rss_db <= faint_db or (self.event is Event.WEAK and self.rss_db > recovered_db):
            self.rss_db = evidence.level_db(follower.point)
            if self.rss_db <= faint_db:
                self._recover(before)
                return None
            if self.event is Event.WEAK and self.rss_db > recovered_db:
                self._settle(self.rss_db, "the level is back")
        if dipped := self.rss_db < self.level_db - max(DIP_DB, 3 * evidence.noise_db):
            scanner.note_dip()
        if dipped or self.rss_db < scanner.background_db + CONTRAST_DB:
            watched += scanner.glance()
        # The cap keeps a spike from raising the level so far that the next round looks like a drop.
        self.level_db += LEVEL_WEIGHT * min(self.rss_db - self.level_db, evidence.drop_db)
        if self.event is Event.GOOD:
            self.expect_db = self.level_db
        watched += scanner.after_fade(self.level_db, evidence.noise_db)
        for rss_db, point in sorted(zip(follower.read_all(watched), watched, strict=True), reverse=True):
            if not self._link.serves(point):
                if self._hints_at_better(point, rss_db):
                    return Cause.BETTER
            elif self._challenge(point, rss_db):
                return None
        self._peak_db = max(self._peak_db, self.level_db)
        return Cause.DROP if self.level_db < self._peak_db - SAG_DROPS * evidence.drop_db else None

    def _challenge(self, point: int, rss_db: float) -> bool:
        """Look into a watched point's reading; return whether that moved the link."""
        follower, lost = self.follower, self.scanner.lost
        self.scanner.note_scout(point, rss_db)
        if not self._outdoes(point, rss_db, follower.point, self.rss_db):
            return False
        top = point if point == lost else follower.summit(point)
        returning = lost is not None and follower.same_path(top, lost)
        self.move(
            top, self._evidence.level_db(top), "back on the lost path" if returning else "found a better beam"
        )
        return True

    def _hints_at_better(self, point: int, rss_db: float) -> bool:
        """Judge a reading with the receiver quasi-omni, which shows a transmit beam but no pair."""
        holder = self._link.widened(self.follower.point)
        if point in self._false_leads or self.follower.same_path(point, holder):
            return False
        if not self._outdoes(point, rss_db, holder, self.follower.read_all([holder])[0]):
            return False
        self._false_leads.append(point)  # until the link moves, which shows that it was not
        return True

    def _pair_up(self, lead: int) -> None:
        """Sweep the receiver for a transmit beam that was heard better, since the search can miss it."""
        follower, points = self.follower, self._link.narrowed(lead)
        top = follower.summit(max(zip(follower.read_all(points), points, strict=True))[1])
        if self._outdoes(top, follower.readings_db[top], follower.point, self.level_db):
            self.move(top, self._evidence.level_db(top), "found a better beam")

    def _outdoes(self, point: int, rss_db: float, holder: int, holder_db: float) -> bool:
        promising = rss_db > holder_db + max(WORTH_A_SWITCH_DB, self._evidence.noise_db)
        return promising and point != holder and self._evidence.beats(point, holder)

    def _recover(self, before: int) -> None:
        follower, scanner = self.follower, self.scanner
        deep = self.level_db - self.rss_db > 2 * self._evidence.drop_db
        scanner.lose(before, self.level_db)
        self._settle(self.rss_db, "nothing better found")
        # A shallow fade often ends by itself, so it gets a round to do that.
        wait_rounds = 0 if deep or self.event is Event.SILENT else 1
        self._take_best(follower.neighbours(), UNHEARD, "moved to a neighbour")
        if self.event is Event.GOOD:
            return
        if self._take_best([*scanner.backups_db], self.expect_db - WEAKEST_BACKUP_DB, "on a backup path"):
            # A backup that one search came across by chance is often not the best path that is left.
            wait_rounds = BACKUP_WAIT_ROUNDS if scanner.surveyed else 1
            self._backoff.relax(BACKUP_WAIT_ROUNDS)
        self._backoff.dropped(wait_rounds)

    def _take_best(self, points: list[int], weakest_db: float, reason: str) -> bool:
        """Move to the top of the strongest point's lobe, if that is well above the serving level."""
        evidence, follower = self._evidence, self.follower
        enough_db = max(self.level_db + evidence.drop_db / 2, evidence.lowest_link_db(already_up=False))
        readings = zip(points, follower.read_all(points), strict=True)
        if not (strong_db := {point: rss_db for point, rss_db in readings if rss_db > enough_db}):
            return False
        top = follower.summit(evidence.strongest(strong_db))
        level_db = evidence.level_db(top)
        if level_db <= max(enough_db, weakest_db):
            return False
        self.move(top, level_db, reason)
        return True

    def _listen(self) -> Cause | None:
        """With no link, probe the last beam and a few others. A sign of life ends the back-off."""
        evidence, follower = self._evidence, self.follower
        follower.readings_db = {}
        points = [follower.point, *self.scanner.watched(troubled=True)]
        readings = follower.read_all(points)
        rss_db, point = max(zip(readings, points, strict=True))
        self.rss_db = readings[0]
        if not evidence.audible(rss_db, already_up=False):
            return None
        level_db = evidence.level_db(point)
        if not evidence.audible(level_db, already_up=False):
            return None
        self._backoff.reset()
        if not self._link.serves(point):
            return Cause.RETRY
        was_aligned = self.expect_db > UNHEARD
        self.move(point, level_db, "heard again")
        return None if was_aligned and self.event is Event.GOOD else Cause.RETRY

    def _search_again(self, cause: Cause) -> None:
        """Search, and move only if the result is better than what the link has."""
        evidence, scanner, serving = self._evidence, self.scanner, self.follower.point
        # Only a link that has just dropped and is still where it fell trusts its old level. A stale one
        # would mislead every retry, and from a backup it would draw the search out to a full sweep.
        fallen = scanner.lost is not None and self.follower.same_path(scanner.lost, serving)
        found = self._search(cause, scanner.lost_db if cause is Cause.DROP and fallen else None)
        point = self._link.point(found.beam, found.rx_beam)
        if found.link_up and self.event is Event.SILENT:
            self._backoff.reset()
            self.move(point, found.rss_db, "realigned by a full search")
        elif found.link_up and point != serving:
            level_db = evidence.level_db(point)
            if evidence.strongest({serving: self.level_db + WORTH_A_SWITCH_DB, point: level_db}) == point:
                self.move(point, level_db, "realigned by a full search")
                self._backoff.relax(BACKUP_WAIT_ROUNDS)
        self._peak_db = UNHEARD
        self._learn_from(found)
        # Where no floor is known, a dead link's noise must not become its new level.
        is_path = found.stands_out and self.level_db > scanner.background_db + CONTRAST_DB
        if self.event is Event.WEAK and self._backoff.exhausted and is_path:
            self.expect_db = self.level_db
            self._settle(self.level_db, "settled at a lower level")

    def _learn_from(self, found: Alignment) -> None:
        self._evidence.assume_sigma(found.sigma_db)
        self.scanner.note_search(self._link.heard_in(found))
        if self.event is not Event.GOOD:
            self._backoff.failed(found.probes, heard=self.event is Event.WEAK)

    def _settle(self, level_db: float, reason: str) -> None:
        """Take a freshly measured level of the serving point, and judge the link by it."""
        evidence = self._evidence
        self.rss_db = self.level_db = level_db
        self._peak_db = UNHEARD
        if not evidence.audible(level_db, already_up=True):
            self.event = Event.SILENT
            self.reason = "nothing heard" if evidence.floor_db is None else "nothing above the noise floor"
        elif level_db < self.expect_db - evidence.drop_db * 2 / 3:
            self.event = Event.WEAK
            self.reason = f"{self.expect_db - level_db:.0f} dB below the expected level; {reason}"
        else:
            self.event, self.reason, self.expect_db = Event.GOOD, reason, level_db
            self._backoff.reset()
            self.scanner.note_good(level_db)
