"""The paths that are not serving: the one that was lost, remembered backups, and any that are yet unknown."""

import math
from collections.abc import Callable

from controller.tracking.link import UNHEARD, Link

MOST_BACKUPS = 4
BACKUP_TURN = 4
"""Every so many spare probes, one goes to a backup."""


class Lookout:
    """Says where spare probes should go, and remembers the strongest paths that they find."""

    def __init__(self, link: Link, same_path: Callable[[int, int], bool]) -> None:
        self._link = link
        self._same_path = same_path
        self.backups_db: dict[int, float] = {}
        self.lost: int | None = None
        """Where the link was before a drop, until it is back there or on a path as good."""
        self.lost_db = UNHEARD
        self._turn = 0
        self._index = 0
        # Golden-ratio steps cover all directions evenly at every stage, so a wide lobe is found early.
        self._stride = round(link.view_size * 0.382)
        while math.gcd(self._stride, link.view_size) != 1:
            self._stride += 1

    def next_point(self) -> int:
        self._turn += 1
        if self.backups_db and self._turn % BACKUP_TURN == 0:
            return sorted(self.backups_db)[self._turn // BACKUP_TURN % len(self.backups_db)]
        self._index = (self._index + self._stride) % self._link.view_size
        return self._link.view(self._index)

    def note(self, point: int, rss_db: float, serving: int) -> None:
        """Keep a point as a backup if it is the best of its path, and that path among the strongest."""
        backups_db = self.backups_db
        if point in backups_db:
            if rss_db == UNHEARD or self._same_path(point, serving):
                del backups_db[point]
            else:
                backups_db[point] += (rss_db - backups_db[point]) / 2
            return
        weakest_db = min(backups_db.values()) if len(backups_db) >= MOST_BACKUPS else UNHEARD
        if rss_db <= weakest_db or self._same_path(point, serving):
            return
        kin = [other for other in backups_db if self._same_path(other, point)]
        if all(backups_db[other] < rss_db for other in kin):
            for other in kin:
                del backups_db[other]
            backups_db[point] = rss_db
            if len(backups_db) > MOST_BACKUPS:
                del backups_db[min(backups_db, key=backups_db.__getitem__)]
