"""The paths that are not serving: the one that was lost, remembered backups, and any that are yet unknown."""

from controller.measurement.scan_order import spread_stride
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.follower import LOBE_SPACINGS, Follower
from controller.tracking.level_tests import LEAST_DROP_DB

MOST_BACKUPS = 4
AS_GOOD_DB = 1.0
PARTING_ROUNDS = 32
"""How long a lost path is still watched once the link seems as good elsewhere, which noise can feign."""
BACKUP_TURN = 4
"""Every so many spare probes, one goes to a backup."""
LEAD_DB = 6.0
"""How far above the background a scout's find must be to be followed up."""
SPARE_PROBES = 1.2
"""What a round earns beyond plain following. Scouting gets what searches and confirmations leave."""
MOST_SAVED_PROBES = 10
MOST_DEBT_PROBES = 30
LIGHT_DEBT_PROBES = 6
SHOULDER_ROUNDS = 4
WARY_ROUNDS = 16
"""A sidelobe is followed as smoothly as a main lobe. So a moving link checks for that so often: while its
debt is light, and whatever it owes for so long after a dip."""
GLANCE_PROBES = 5
GLANCE_ROUNDS = 4
GLANCE_DEBT_PROBES = 16
"""A link in doubt may glance round with so many probes, so often (half as often unless its debt is light),
while it owes no more than this."""
FADE_DB = 1.0
FADE_SIGMAS = 1.25
"""The serving beam's mean level has faded once it has fallen by both of these. Less would let noise spend
the probes that scouting needs."""


class CandidateScanner:
    """Says where spare probes should go, and remembers the strongest paths that they find."""

    def __init__(self, link: BeamSpace, follower: Follower) -> None:
        self._link = link
        self._follower = follower
        self.backups_db: dict[int, float] = {}
        self.lost: int | None = None
        """Where the link was before a drop, until it is back there, or has been on a path as good."""
        self.lost_db = UNHEARD
        self._parting_round: int | None = None
        self.background_db = UNHEARD
        """What a beam gives that points at no path: the lower quartile of such readings."""
        self._earning = max(1 + 2 * len(link.axes), 3) + SPARE_PROBES
        self._saved_probes = 0.0
        self._rounds = 0
        self._glance_round = self._wary_until_round = 0
        self._turn = 0
        self._index = 0
        self._stride = spread_stride(link.view_size)
        self._directions_seen = 0
        self._leads: list[int] = []
        self._fading_point: int | None = None
        self._unfaded_db = UNHEARD

    @property
    def surveyed(self) -> bool:
        """Whether searches and scouts have looked in enough directions to know the best backup."""
        return self._directions_seen >= self._link.view_size

    def pay(self, probes: int) -> None:
        """End a round that cost so many probes."""
        self._rounds += 1
        if self._rounds == self._parting_round:
            self.lost = None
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
        wary = self._saved_probes >= -LIGHT_DEBT_PROBES or self._rounds < self._wary_until_round
        if wary and self._rounds % SHOULDER_ROUNDS == 0 and (shoulders := self._follower.shoulders()):
            points.append(shoulders[self._rounds // SHOULDER_ROUNDS % len(shoulders)])
        elif troubled or self._saved_probes >= 0:
            # With no flanks to probe, their share goes to scouting.
            points += [self._next_scout() for _ in range(1 if self._link.axes else 3)]
        return points

    def note_dip(self) -> None:
        self._wary_until_round = self._rounds + WARY_ROUNDS

    def glance(self) -> list[int]:
        """Return a few points spread over all directions, or none if that would cost too much."""
        if self._rounds < self._glance_round or self._saved_probes < -GLANCE_DEBT_PROBES:
            return []
        self._glance_round = self._rounds + GLANCE_ROUNDS * (1 + (self._saved_probes < -LIGHT_DEBT_PROBES))
        return [self._next_direction() for _ in range(GLANCE_PROBES)]

    def after_fade(self, level_db: float, noise_db: float) -> list[int]:
        """Return the serving point's neighbours each time that its level has faded a little further.

        A weak or dead beam is a wall to the flanks, so the path may have moved on behind it.
        """
        point = self._follower.point
        if point != self._fading_point or level_db > self._unfaded_db:
            self._fading_point, self._unfaded_db = point, level_db
        if level_db > self._unfaded_db - max(FADE_DB, FADE_SIGMAS * noise_db):
            return []
        self._unfaded_db = level_db
        return self._follower.neighbours()

    def lose(self, point: int, level_db: float) -> None:
        """Watch a point that gave this level, unless a better one is being watched."""
        if self.lost is None or self._parting_round is not None or level_db > self.lost_db:
            self.lost, self.lost_db, self._parting_round = point, level_db, None

    def note_good(self, level_db: float) -> None:
        """End the watch on the lost path if the link is back on it; soon, if it is as good elsewhere."""
        # Far weaker and not right beside it, the link may be on a reflection that arrives close by.
        spacings = LOBE_SPACINGS if level_db > self.lost_db - LEAST_DROP_DB else 1
        if self.lost is not None and self._follower.same_path(self.lost, self._follower.point, spacings):
            self.lost = None
        elif self._parting_round is None and level_db > self.lost_db - AS_GOOD_DB:
            self._parting_round = self._rounds + PARTING_ROUNDS

    def note_search(self, heard_db: dict[int, float]) -> None:
        for point, rss_db in heard_db.items():
            self.note(point, rss_db)
        self._directions_seen += len(heard_db)
        if heard_db:
            self.background_db = sorted(heard_db.values())[len(heard_db) // 4]

    def note_scout(self, point: int, rss_db: float) -> None:
        """A new backup may be the skirt of a stronger path, so the next scouts go uphill from it."""
        known = point in self.backups_db
        self.note(point, rss_db)
        if not known and point in self.backups_db and rss_db > self.background_db + LEAD_DB:
            self._leads = self._follower.surroundings(point, (1, 3))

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
        if self._leads:
            return self._leads.pop()
        self._turn += 1
        if self.backups_db and self._turn % BACKUP_TURN == 0:
            return sorted(self.backups_db)[self._turn // BACKUP_TURN % len(self.backups_db)]
        return self._next_direction()

    def _next_direction(self) -> int:
        self._directions_seen += 1
        self._index = (self._index + self._stride) % self._link.view_size
        return self._link.view(self._index)
