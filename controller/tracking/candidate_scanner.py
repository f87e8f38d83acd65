"""The paths that are not serving: the one that was lost, remembered candidates, and any yet unknown."""

import math
from collections import deque

from controller.measurement.scan_order import spread_stride
from controller.measurement.statistics import HIT_DB, miss_chance
from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.level_tests import LEAST_DROP_DB, LEAST_LINK_DB
from controller.tracking.serving_path import ServingPath

MOST_BACKUPS = 4  # the HBA paper's channels have up to four reflections
MOST_CANDIDATES = 2 * MOST_BACKUPS  # so that a path that fades for a while is not forgotten
TURN = 4  # one background probe in so many revisits a candidate, and one is left while the path moves
CALM_DOUBT = 0.25  # under a probe a round: those can wait, which saves a round trip
NARROW = 3.0  # beams; narrower lobes are too seldom hit by that one
PARTING_ROUNDS = 32  # a lost path is watched for as long, once the link seems as good elsewhere
BACKGROUND_READINGS = 16  # their lower quartile is good to a third of sigma
SIDELOBE_WIDTHS, SIDELOBE_DB = 1.6, 13.3  # from a uniform array's main lobe to its first sidelobe
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, modulo 1


class CandidateScanner:
    """Says where background probes should go, and remembers the strongest paths that they find."""

    def __init__(self, link: BeamSpace, path: ServingPath) -> None:
        self._link, self._path = link, path
        self._stride = spread_stride(len(link.views))
        self.candidates: dict[int, tuple[float, int]] = {}  # level and round of the last probe; oldest first
        self.lost: int | None = None  # where the link was before a drop, until it is back or as good
        self.lost_db = UNHEARD
        self._background_db: deque[float] = deque(maxlen=BACKGROUND_READINGS)
        self._rounds = self._parting_round = self._turn = self._scanned = self.directions_seen = 0
        self._doubt_probes = 0.0  # all so far
        self._waiting: list[int] = []  # for the next background probes

    def backups_db(self) -> dict[int, float]:
        """Return the strongest candidates, in that order, but for any on the serving lobe."""
        others = [point for point in self.candidates if not self._path.same_lobe(point, self._path.point)]
        others.sort(key=self.candidates.__getitem__, reverse=True)
        return {point: self.candidates[point][0] for point in others[:MOST_BACKUPS]}

    def watched(self, troubled: bool) -> list[int]:
        """Count a round, and return the points that it should probe whatever the serving one reads."""
        self._rounds += 1
        axes = len(self._link.axes)
        if self._rounds == self._parting_round:
            self.lost = None
        points = [] if self.lost is None else [self.lost]
        if troubled and self.lost is not None and (around := self._path.surroundings(self.lost)):
            points.append(around[self._rounds % len(around)])  # it may have moved on while it was blocked
        # A moving link has few probes to spare, and wide lobes need few. With no sides, there are three.
        spare = not self._path.moving or (axes == 1 and self._path.widths[0] * self._path.price < NARROW)
        count = (troubled or spare or self._rounds % TURN < axes) if axes else 3
        return points + [self._next_in_background() for _ in range(count)]

    def may_be_better(self, rss_db: float, fade_db: float) -> list[int]:
        """Return the further points to probe, once the serving one has read so much below its level."""
        path, axes, fading_db = self._path, len(self._link.axes), self._path.fading_var**0.5
        points = [
            point
            for point, (level_db, probed) in self.candidates.items()
            if level_db > path.background_db + LEAST_LINK_DB
            and miss_chance(rss_db - level_db, fading_db * (self._rounds - probed) ** 0.5)
            > tuning.CANDIDATE_RISK * path.price
        ][:MOST_BACKUPS]
        # The more of its lead over the background the link may have lost, the likelier a better lobe is.
        lead_db = min(max(rss_db + fade_db - path.background_db, HIT_DB), SIDELOBE_DB)
        doubt = min((fade_db + tuning.FADING_SHARE * fading_db + tuning.FLAT_DB**2 / lead_db) / lead_db, 1)
        done = int(self._doubt_probes)
        self._doubt_probes += axes * tuning.DOUBT_PROBES * doubt / path.price**0.5
        further = [self._off_the_lobe(turn) for turn in range(done, int(self._doubt_probes))]
        (self._waiting if path.resting and doubt * axes < CALM_DOUBT else points).extend(further)
        return points

    def lose(self, point: int, level_db: float) -> None:
        """Watch a point that gave this level, unless a better one is being watched."""
        if self.lost is None or self._parting_round or level_db > self.lost_db:
            self.lost, self.lost_db, self._parting_round = point, level_db, 0

    def note_good(self, level_db: float) -> None:
        """End the watch on the lost path if the link is back on it; soon, if it is as good elsewhere."""
        # Far weaker and not right beside it, the link may be on a reflection that arrives close by.
        beside = self._path.same_path if level_db > self.lost_db - LEAST_DROP_DB else self._path.same_lobe
        if self.lost is not None and beside(self.lost, self._path.point):
            self.lost = None
        elif not self._parting_round and level_db > self.lost_db - HIT_DB:
            self._parting_round = self._rounds + PARTING_ROUNDS

    def note_search(self, heard_db: dict[int, float]) -> None:
        for point, rss_db in heard_db.items():
            self.note(point, rss_db)
        self.directions_seen += len(heard_db)
        if heard_db:
            self._note_background([sorted(heard_db.values())[len(heard_db) // 4]] * BACKGROUND_READINGS)

    def note_probe(self, point: int, rss_db: float, serving_db: float) -> None:
        """A new candidate may be on the slope of a stronger path, so the next background probes circle it."""
        known = point in self.candidates or point == self.lost
        lead_db, serving_lead_db = rss_db - self._path.background_db, serving_db - self._path.background_db
        self.note(point, rss_db)
        if not known:
            self._note_background([rss_db])
            if point in self.candidates and lead_db > min(LEAST_DROP_DB, serving_lead_db / 2):
                self._waiting = self._path.surroundings(point, (3, 1))

    def _note_background(self, readings_db: list[float]) -> None:
        self._background_db.extend(readings_db)
        self._path.background_db = sorted(self._background_db)[len(self._background_db) // 4]

    def note(self, point: int, rss_db: float) -> None:
        """Keep a point as a candidate if it is the best of its lobe, and that among the strongest."""
        candidates, same_lobe = self.candidates, self._path.same_lobe
        known = candidates.pop(point, None)
        weakest_db = min(candidates.values())[0] if len(candidates) >= MOST_CANDIDATES else UNHEARD
        if rss_db > weakest_db and not same_lobe(point, self._path.point):
            candidates[point] = rss_db, self._rounds
            ranked = [] if known else sorted(candidates, key=candidates.__getitem__)
            for other in [p for p in ranked if same_lobe(p, point)][:-1] or ranked[:-MOST_CANDIDATES]:
                del candidates[other]

    def _off_the_lobe(self, turn: int) -> int:
        """Return a point beyond the lobe, on each axis and side in turn, and more often near than far."""
        turn, index = divmod(turn, len(self._link.axes))
        axis, nearest = self._link.axes[index], SIDELOBE_WIDTHS * self._path.widths[index] + 0.5
        steps = round(nearest * (axis.size / 2 / nearest) ** (turn // 2 * GOLDEN % 1) ** tuning.NEAR_BIAS)
        # Sidelobes lie along the axes, so it strays from that by a fifth power: seldom far.
        share = (turn * math.sqrt(2) % 2 - 1) ** 5
        aside = [0 if other == axis else share * other.size / 2 for other in self._link.axes]
        start = self._link.shifted(self._path.point, aside)
        return axis.shifted(start, steps if turn % 2 else -steps, wrap=True)  # a grating lobe joins the edges

    def _next_in_background(self) -> int:
        if self._waiting:
            return self._waiting.pop()
        self._turn += 1
        if self.candidates and self._turn % TURN == 0:
            return next(iter(self.candidates))
        self._scanned += 1
        self.directions_seen += 1
        return self._link.views[self._scanned * self._stride % len(self._link.views)]
