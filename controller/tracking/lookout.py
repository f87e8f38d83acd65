"""The paths that are not serving: the one that was lost, remembered backups, and any that are yet unknown."""

from controller.spread import spread_stride
from controller.tracking.follower import Follower
from controller.tracking.link import UNHEARD, Link

MOST_BACKUPS = 4
BACKUP_TURN = 4
"""Every so many spare probes, one goes to a backup."""
SPARE_PROBES = 1.3
"""What a round earns beyond plain following. Scouting gets what searches and confirmations leave."""
MOST_SAVED_PROBES = 10
MOST_DEBT_PROBES = 60
GLANCE_PROBES = 5
GLANCE_ROUNDS = 4
GLANCE_DEBT_PROBES = 16
"""A link in doubt may glance round with so many probes, so often, while it owes no more than this."""


class Lookout:
    """Says where spare probes should go, and remembers the strongest paths that they find."""

    def __init__(self, link: Link, follower: Follower) -> None:
        self._link = link
        self._follower = follower
        self.backups_db: dict[int, float] = {}
        self.lost: int | None = None
        """Where the link was before a drop, until it is back there or on a path as good."""
        self.lost_db = UNHEARD
        self.background_db = UNHEARD
        """What a beam gives that points at no path: the lower quartile of such readings."""
        self._earning = max(1 + 2 * len(link.axes), 3) + SPARE_PROBES
        self._saved_probes = 0.0
        self._rounds = 0
        self._glance_round = 0
        self._turn = 0
        self._index = 0
        self._stride = spread_stride(link.view_size)

    def pay(self, probes: int) -> None:
        """End a round that cost so many probes."""
        self._rounds += 1
        saved = self._saved_probes + self._earning - probes
        self._saved_probes = min(max(saved, -MOST_DEBT_PROBES), MOST_SAVED_PROBES)

    def watched(self, troubled: bool) -> list[int]:
        """Return the points to probe this round beside the serving one and its flanks."""
        points = []
        if self.lost is not None:
            points.append(self.lost)
            # It may have moved on while it was blocked.
            if troubled and (around := self._follower.surroundings(self.lost, (1, 2, 3))):
                points.append(around[self._rounds % len(around)])
        if troubled or self._saved_probes >= 0:
            # With no flanks to probe, their share goes to scouting.
            points += [self._next_scout() for _ in range(1 if self._link.axes else 3)]
        return points

    def glance(self) -> list[int]:
        """Return a few points spread over all directions, or none if that would cost too much."""
        if self._rounds < self._glance_round or self._saved_probes < -GLANCE_DEBT_PROBES:
            return []
        self._glance_round = self._rounds + GLANCE_ROUNDS
        return [self._next_direction() for _ in range(GLANCE_PROBES)]

    def note_search(self, heard_db: dict[int, float]) -> None:
        for point, rss_db in heard_db.items():
            self.note(point, rss_db)
        if heard_db:
            self.background_db = sorted(heard_db.values())[len(heard_db) // 4]

    def note(self, point: int, rss_db: float) -> None:
        """Keep a point as a backup if it is the best of its path, and that path among the strongest."""
        backups_db, same_path, serving = self.backups_db, self._follower.same_path, self._follower.point
        self.background_db += 0.025 if rss_db > self.background_db else -0.075
        if point in backups_db:
            if rss_db == UNHEARD or same_path(point, serving):
                del backups_db[point]
            else:
                backups_db[point] += (rss_db - backups_db[point]) / 2
            return
        weakest_db = min(backups_db.values()) if len(backups_db) >= MOST_BACKUPS else UNHEARD
        if rss_db <= weakest_db or same_path(point, serving):
            return
        kin = [other for other in backups_db if same_path(other, point)]
        if all(backups_db[other] < rss_db for other in kin):
            for other in kin:
                del backups_db[other]
            backups_db[point] = rss_db
            if len(backups_db) > MOST_BACKUPS:
                del backups_db[min(backups_db, key=backups_db.__getitem__)]

    def _next_scout(self) -> int:
        self._turn += 1
        if self.backups_db and self._turn % BACKUP_TURN == 0:
            return sorted(self.backups_db)[self._turn // BACKUP_TURN % len(self.backups_db)]
        return self._next_direction()

    def _next_direction(self) -> int:
        self._index = (self._index + self._stride) % self._link.view_size
        return self._link.view(self._index)
