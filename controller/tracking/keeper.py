"""What a round does to keep a link: follow it, look out for better, and after a drop climb the ladder.

The ladder goes from cheap to dear: the beam's surroundings, remembered backup paths, a full search.
"""

from __future__ import annotations

from collections.abc import Callable

from controller.result import Alignment
from controller.tracking.evidence import WORTH_A_SWITCH_DB, Evidence
from controller.tracking.follower import Follower
from controller.tracking.link import UNHEARD, Link
from controller.tracking.lookout import Lookout
from controller.tracking.states import Cause, Event

LEVEL_WEIGHT = 0.15
"""Of each reading in the level. A fade slower than about 1 dB a round is followed, not taken for a drop."""
SPARE_PROBES = 1.5
"""The lookout probes only while rounds have cost, on average, less than this beyond plain following."""
MOST_DEBT_PROBES = 60
MOST_SAVED_PROBES = 10
LONGEST_WAIT_ROUNDS = 32
BACKUP_WAIT_ROUNDS = 8
WEAKEST_BACKUP_DB = 20.0
"""Further below the expected level a backup is more likely a sidelobe than a path."""
SEARCHES_TO_ACCEPT = 8
"""After so many searches in vain, the level that is left becomes the expected one."""

Search = Callable[[Cause, float | None], Alignment]
"""Runs a full search for this cause, expecting this level."""


class Keeper:
    """Each public method leaves its outcome in `event`, `reason`, `rss_db` and `follower.point`."""

    def __init__(self, link: Link, evidence: Evidence, search: Search, floor_db: float | None) -> None:
        self._link = link
        self._evidence = evidence
        self._search = search
        self._floor_db = floor_db
        self.follower = Follower(link, evidence)
        self.lookout = Lookout(link, self.follower.same_path)
        self.event = Event.SILENT
        self.reason = "not aligned yet"
        self.rss_db = UNHEARD
        self.level_db = UNHEARD
        """The serving beam's recent mean."""
        self.expect_db = UNHEARD
        """The level while the link was last good."""
        self._rounds = 0
        self._saved_probes = 0.0
        self._searches = 0  # since the link was last good
        self._search_round = 0
        self._search_cause = Cause.RETRY
        self._false_leads: set[int] = set()

    def audible(self, rss_db: float, *, already_up: bool) -> bool:
        """Return whether a level counts as a link. Coming up takes more than staying up, against flapping."""
        if self._floor_db is None:
            return rss_db > UNHEARD
        margin_db = max(3.0, 2 * self._evidence.noise_db)
        return rss_db > self._floor_db + (margin_db / 2 if already_up else margin_db)

    def start(self, cause: Cause, expect_db: float | None) -> None:
        """Search, and take the result as the link's path and level, whatever went before."""
        found = self._search(cause, expect_db)
        point = self._link.point(found.beam, found.rx_beam)
        self.follower.jump(point)
        self._remember(found)
        self._spend(found.probes)
        if found.link_up:
            self.expect_db = UNHEARD
        self._settle(found.rss_db if found.link_up else UNHEARD, "aligned by a full search")
        self._back_off()

    def resume(self) -> bool:
        """Check a beam that was restored or pinned; return whether it still gives the expected level."""
        level_db = self._evidence.level_db(self.follower.point)
        if self.expect_db == UNHEARD or level_db < self.expect_db - self._evidence.drop_db / 1.5:
            return False
        self._settle(level_db, "the last beam still holds")
        return self.event is Event.GOOD

    def watch_pinned(self) -> None:
        """Measure a pinned beam. Its level says nothing about what the link should give, so none is learned."""
        (self.rss_db,) = self._link.measure([self.follower.point])
        was_up = self.event is not Event.SILENT
        if self.audible(self.rss_db, already_up=was_up) != was_up:
            self.rss_db = self._evidence.level_db(self.follower.point)
        if self.audible(self.rss_db, already_up=was_up):
            self.event, self.reason = Event.GOOD, "pinned"
        else:
            self.event, self.reason = Event.SILENT, "pinned to a beam that is not heard"

    def move(self, point: int, level_db: float, reason: str) -> None:
        """Serve on another point, and keep the one that is left as a backup."""
        left = self.follower.point
        if point != left:
            self.follower.jump(point)
            self.lookout.note(left, self.level_db, point)
            self._false_leads.clear()
        self._settle(level_db, reason)

    def keep(self) -> None:
        """Run one round on a link that has been aligned."""
        self._rounds += 1
        probes = self._link.probes
        if self.event is Event.SILENT:
            self._listen()
        else:
            self._maintain()
        if self.event is not Event.GOOD and self._rounds >= self._search_round:
            self._search_again(self._search_cause)
        self._spend(self._link.probes - probes - max(1 + 2 * len(self._link.axes), 3) - SPARE_PROBES)

    def _maintain(self) -> None:
        evidence, follower = self._evidence, self.follower
        before, watched = follower.point, self._watched()
        faint_db = self.level_db - evidence.drop_db
        self.rss_db = follower.follow(watched, faint_db, evidence.wants_repeat(self._rounds))
        if self.rss_db < faint_db or not self.audible(self.rss_db, already_up=True):
            self.rss_db = evidence.level_db(follower.point)
            if self.rss_db < faint_db or not self.audible(self.rss_db, already_up=True):
                self._climb_ladder(before)
                return
        elif self.event is Event.WEAK and self.rss_db > self.expect_db - evidence.drop_db / 2:
            self.rss_db = evidence.level_db(follower.point)
            if self.rss_db > self.expect_db - evidence.drop_db / 2:
                self.lookout.lost = None
                self._settle(self.rss_db, "the level is back")
        # The cap keeps a spike from raising the level so far that the next round looks like a drop.
        self.level_db += LEVEL_WEIGHT * min(
            max(self.rss_db - self.level_db, -evidence.drop_db), evidence.drop_db
        )
        if self.event is Event.GOOD:
            self.expect_db = self.level_db
        for point in watched:
            if self._challenge(point):
                break

    def _watched(self) -> list[int]:
        """Return the points to probe this round beside the serving one and its flanks."""
        lookout = self.lookout
        watched = []
        if lookout.lost is not None:
            watched.append(lookout.lost)
            # It may have moved on while it was blocked.
            if self.event is not Event.GOOD and (
                around := self.follower.surroundings(lookout.lost, (1, 2, 3))
            ):
                watched.append(around[self._rounds % len(around)])
        if self._saved_probes >= 0 or self.event is Event.SILENT:
            watched += [lookout.next_point() for _ in range(1 if self._link.axes else 3)]
        return watched

    def _challenge(self, point: int) -> bool:
        """Look into a watched point's reading; return whether that moved the link."""
        evidence, follower, link = self._evidence, self.follower, self._link
        serving, rss_db = follower.point, follower.readings_db[point]
        margin_db = max(WORTH_A_SWITCH_DB, evidence.noise_db)
        if link.has_omni and point == link.widened(point):
            # This reading shows a transmit beam only; it takes a search to find the receive beam for it.
            holder = link.widened(serving)
            if follower.same_path(point, holder) or point in self._false_leads:
                return False
            if rss_db <= follower.read_all([holder])[0] + margin_db or not evidence.beats(point, holder):
                return False
            self._false_leads.add(point)
            self._search_again(Cause.BETTER)
            return True
        self.lookout.note(point, rss_db, serving)
        if point == serving or rss_db <= self.rss_db + margin_db or not evidence.beats(point, serving):
            return False
        returning = self.lookout.lost is not None and follower.same_path(point, self.lookout.lost)
        top = follower.summit(point)
        self.move(
            top, evidence.level_db(top), "back on the lost path" if returning else "found a better beam"
        )
        return True

    def _climb_ladder(self, before: int) -> None:
        evidence, follower, lookout = self._evidence, self.follower, self.lookout
        fall_db = self.level_db - self.rss_db
        if lookout.lost is None or self.level_db > lookout.lost_db:
            lookout.lost, lookout.lost_db = before, self.level_db
        self._settle(self.rss_db, "nothing better found", dropped=True)
        # A shallow fade often ends by itself, so it gets a round to do that.
        wait = 0 if fall_db > 2 * evidence.drop_db or self.event is Event.SILENT else 1
        if self._take_best(follower.surroundings(follower.point, (2, 3)), UNHEARD, "moved to a neighbour"):
            wait = 0
        weakest_db = self.expect_db - WEAKEST_BACKUP_DB
        if self.event is not Event.GOOD and self._take_best(
            [*lookout.backups_db], weakest_db, "on a backup path"
        ):
            wait = BACKUP_WAIT_ROUNDS
        if not self._searches or self._search_round > self._rounds + max(wait, 1):
            self._search_round = self._rounds + (max(wait, 1) if self._searches else wait)
        self._search_cause = Cause.DROP

    def _take_best(self, points: list[int], weakest_db: float, reason: str) -> bool:
        """Move to the top of the strongest point's lobe, if that is well above the serving level."""
        evidence, follower = self._evidence, self.follower
        enough_db = self.level_db + evidence.drop_db / 2
        rss_db, point = max(zip(follower.read_all(points), points, strict=True), default=(UNHEARD, 0))
        if rss_db <= enough_db:
            return False
        top = follower.summit(point)
        level_db = evidence.level_db(top)
        if level_db <= max(enough_db, weakest_db) or not self.audible(level_db, already_up=False):
            return False
        self.move(top, level_db, reason)
        return True

    def _listen(self) -> None:
        """With no link, probe the last beam and a few others, which costs far less than a search."""
        follower = self.follower
        follower.readings_db = {}
        points = [follower.point, *self._watched()]
        readings = follower.read_all(points)
        rss_db, point = max(zip(readings, points, strict=True))
        self.rss_db = readings[0]
        if not self.audible(rss_db, already_up=False):
            return
        level_db = self._evidence.level_db(point)
        if not self.audible(level_db, already_up=False):
            return
        known_good = self.expect_db > UNHEARD and level_db > self.expect_db - self._evidence.drop_db / 2
        if point in self._link.narrowed(point):
            self.move(point, level_db, "heard again")
        if not known_good:
            self._search_again(Cause.RETRY)

    def _search_again(self, cause: Cause) -> None:
        """Search, and move only if the result is better than what the link has."""
        evidence, serving = self._evidence, self.follower.point
        # Only the first search trusts the expectation. It may be stale, and would then mislead every one.
        lost_db = UNHEARD if self.lookout.lost is None else self.lookout.lost_db
        found = self._search(cause, max(self.expect_db, lost_db) if cause is Cause.DROP else None)
        point = self._link.point(found.beam, found.rx_beam)
        if found.link_up and (
            self.event is Event.SILENT or (point != serving and evidence.beats(point, serving))
        ):
            self.move(point, found.rss_db, "realigned by a full search")
        self._remember(found)
        self._back_off()
        if self.event is Event.WEAK and self._searches >= SEARCHES_TO_ACCEPT:
            self.expect_db = self.level_db
            self._settle(self.level_db, "settled at a lower level")

    def _back_off(self) -> None:
        if self.event is not Event.GOOD:
            self._searches += 1
            self._search_round = self._rounds + min(2 ** min(self._searches, 16), LONGEST_WAIT_ROUNDS)
            self._search_cause = Cause.RETRY

    def _remember(self, found: Alignment) -> None:
        self._evidence.assume_sigma(found.sigma_db)
        for point, rss_db in self._link.heard_in(found).items():
            self.lookout.note(point, rss_db, self.follower.point)

    def _settle(self, level_db: float, reason: str, dropped: bool = False) -> None:
        """Take a freshly measured level of the serving point, and judge the link by it."""
        lookout, drop_db = self.lookout, self._evidence.drop_db
        self.rss_db = self.level_db = level_db
        if not self.audible(level_db, already_up=True):
            self.event = Event.SILENT
            self.reason = "nothing heard" if self._floor_db is None else "nothing above the noise floor"
        elif dropped or level_db < self.expect_db - drop_db / 1.5:
            if self.event is Event.SILENT:
                self._searches = min(self._searches, 1)
            self.event = Event.WEAK
            self.reason = f"{self.expect_db - level_db:.0f} dB below the expected level; {reason}"
        else:
            self.event, self.reason, self.expect_db, self._searches = Event.GOOD, reason, level_db, 0
            if lookout.lost is not None and (
                level_db > lookout.lost_db or self.follower.same_path(lookout.lost, self.follower.point)
            ):
                lookout.lost = None

    def _spend(self, probes: float) -> None:
        self._saved_probes = min(max(self._saved_probes - probes, -MOST_DEBT_PROBES), MOST_SAVED_PROBES)
