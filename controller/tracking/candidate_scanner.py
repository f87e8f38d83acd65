"""The paths that are not serving: the one that was lost, remembered candidates, and any yet unknown."""

import math
from collections import deque
from typing import NamedTuple

from controller.measurement.statistics import HIT_DB, miss_chance
from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.levels import LEAST_DROP_DB, LEAST_LINK_DB, Levels
from controller.tracking.particles import DFT_WIDTH
from controller.tracking.path_filter import PathFilter

MOST_BACKUPS = 4  # the HBA paper's channels have up to four reflections
MOST_CANDIDATES = 2 * MOST_BACKUPS  # so that a path that fades for a while is not forgotten
TURN = 4  # one background probe in so many revisits a candidate, and one is left while the path moves
NARROW = 3.0  # beams; narrower lobes are too seldom hit by that one
PARTING_ROUNDS = 32  # a lost path is watched for as long, once the link seems as good elsewhere
BACKGROUND_READINGS = 16  # their lower quartile is good to a third of sigma
SIDELOBE_WIDTHS, SIDELOBE_DB = 1.6, 13.3  # from a uniform array's main lobe to its first sidelobe
PATH_SIGMAS = 3.5  # a backup tops sidelobes and noise by this, as one reading in 4,000 does by luck
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, modulo 1


class Candidate(NamedTuple):
    """The top of a lobe that is not serving."""

    level_db: float
    round: int  # of its last probe
    is_path: bool  # rather than noise, or a sidelobe of a stronger one


class CandidateScanner:
    """Says where background probes should go, and remembers the strongest lobes that they find."""

    def __init__(self, space: BeamSpace, levels: Levels, path: PathFilter) -> None:
        self._space, self._levels, self._path = space, levels, path
        self.candidates: dict[int, Candidate] = {}  # the longest unprobed first
        self.lost: int | None = None  # where the link was before a drop, until it is back or as good
        self.lost_db = self.noise_db = UNHEARD  # the latter is the background, if in doubt too low
        self.unpaired: list[int] = []  # transmit beams that were heard better, but led to no better pair
        self._background_db: deque[float] = deque(maxlen=BACKGROUND_READINGS)
        self.rounds = self._parting_round = self._turn = 0
        self._doubt_probes = 0.0  # all so far
        self._waiting: deque[int] = deque(maxlen=BACKGROUND_READINGS)  # for the next background probes

    def backups_db(self) -> dict[int, float]:
        """Return the strongest other paths, in that order."""
        paths = sorted(((it.level_db, p) for p, it in self.candidates.items() if it.is_path), reverse=True)
        return {p: db for db, p in paths[:MOST_BACKUPS] if not self._path.same_lobe(p, self._path.cell)}

    def watched(self, troubled: bool) -> list[int]:
        """Count a round, and return the cells that it should probe whatever the serving one reads."""
        self.rounds += 1
        axes = len(self._path.courses)
        if self.rounds == self._parting_round:
            self.lost = None
        cells = [] if self.lost is None else [self.lost]
        if self._space.is_slow:  # it stays on its beam, but for a look at the lost path now and then
            return [p for p in cells if self.rounds % self._space.rest_rounds([self._path.cell, p] * 2) == 0]
        turn, others_turn = divmod(self.rounds, len(self._space.names))
        if troubled and not others_turn and cells and (around := self._path.surroundings(cells[0])):
            cells.append(around[turn % len(around)])  # it may have moved on while it was blocked
        # A moving link has few probes to spare, and wide lobes need few. With no sides, there are three.
        spare = self._path.resting or (axes == 1 and self._path.courses[0].width * self._path.price < NARROW)
        count = (troubled or spare or self.rounds % TURN < axes) if axes else 3
        return cells + [self._next_in_background(turn) for turn in range(count)]

    def may_be_better(self, rss_db: float, usual_db: float) -> list[int]:
        """Return the further cells to probe, given what the serving one reads now and usually."""
        fade_db = max(usual_db - rss_db - self._levels.noise_db, 0)
        path, axes, fading_db = self._path, len(self._path.courses), self._path.fading_var**0.5
        cells = [
            cell
            for cell, (level_db, probed, _) in self.candidates.items()
            if level_db > path.background_db + LEAST_LINK_DB
            and miss_chance(rss_db - level_db, fading_db * (self.rounds - probed) ** 0.5)
            > tuning.CANDIDATE_RISK * path.price
        ][:MOST_BACKUPS]
        # The more of its lead over the background the link may have lost, the likelier a better lobe is.
        lead_db = min(max(rss_db + fade_db - path.background_db, HIT_DB), SIDELOBE_DB)
        doubt = min((fade_db + tuning.FADING_SHARE * fading_db + tuning.FLAT_DB**2 / lead_db) / lead_db, 1)
        done = int(self._doubt_probes)
        price = max(path.price, 1) if path.resting else path.price  # at rest, these take the scan's turns
        self._doubt_probes += axes * tuning.DOUBT_PROBES * doubt / price**0.5
        further = [self._off_the_lobe(turn) for turn in range(done, int(self._doubt_probes))]
        (self._waiting if path.resting and doubt < 1 / TURN else cells).extend(further)  # saves a round trip
        return cells

    def lose(self, cell: int, level_db: float) -> None:
        """Watch a cell that gave this level, unless a better one is being watched."""
        if self.lost is None or self._parting_round or level_db > self.lost_db:
            self.lost, self.lost_db, self._parting_round = cell, level_db, 0

    def note_good(self, level_db: float) -> None:
        """End the watch on the lost path if the link is back on it; soon, if it is as good elsewhere."""
        # Far weaker and not right beside it, the link may be on a reflection that arrives close by.
        beside = self._path.same_path if level_db > self.lost_db - LEAST_DROP_DB else self._path.same_lobe
        if self.lost is not None and beside(self.lost, self._path.cell):
            self.lost = None
        elif not self._parting_round and level_db > self.lost_db - HIT_DB:
            self._parting_round = self.rounds + PARTING_ROUNDS

    def note_sweep(self, heard_db: dict[int, float], serving_db: float) -> None:
        """Take the levels that a search or an audit found, strongest first."""
        if low_db := sorted(heard_db.values()):  # a search crowds round the peak, so its quartile may be high
            self._note_background([low_db[len(low_db) // 4]] * BACKGROUND_READINGS + low_db[:1])
        for cell, level_db in heard_db.items():
            self.note(cell, level_db, serving_db)

    def better(self, cells: list[int], serving_db: float) -> int | None:
        """Take these background probes. Return a cell that they lead to, if it beats the serving one."""
        levels, path = self._levels, self._path
        for cell in levels.ranked(cells):
            top = self._climb(cell, serving_db) if self._space.serves(cell) else self._pair_up(cell)
            if levels.level_db(top) > serving_db + levels.noise_db and levels.beats(top, path.cell):
                return top
        return None

    def _climb(self, cell: int, serving_db: float) -> int:
        """Return the top of the cell's lobe, if that may win. A weaker new one is circled in later rounds."""
        path, known = self._path, cell in self.candidates or cell == self.lost
        rss_db, half_db = self._levels.level_db(cell), (serving_db - path.background_db) / 2
        middle_db = serving_db - half_db + self._levels.noise_db * max(path.price, 1) ** 0.5
        near = rss_db > max(serving_db - (tuning.RECLIMB_DB if known else tuning.CLIMB_DB), middle_db)
        self.note(cell, rss_db, serving_db)
        if not known:
            self._note_background([rss_db])
            if cell in self.candidates and rss_db > path.background_db + min(LEAST_DROP_DB, half_db):
                self._waiting.clear()
                self._waiting += path.surroundings(cell, (3, 1))
        if near and cell != self.lost and not path.same_lobe(cell, path.cell):
            self.note(cell := path.peak(cell), self._levels.level_db(cell), serving_db)
        return cell

    def _pair_up(self, cell: int) -> int:
        """A reading with the receiver quasi-omni shows a transmit beam. If that is better, find its pair."""
        levels, path, holder = self._levels, self._path, self._space.cells.omni(self._path.cell)
        if cell in self.unpaired or path.same_path(cell, holder) or not levels.beats(cell, holder):
            return path.cell
        self.unpaired.append(cell)  # until the link moves
        return path.peak(levels.contest(self._space.cells.row(cell))[0])

    def _note_background(self, readings_db: list[float]) -> None:
        self._background_db.extend(readings_db)
        self._path.background_db = (ranked_db := sorted(self._background_db))[len(ranked_db) // 4]
        self.noise_db = min(self._path.background_db, ranked_db[0] + self._levels.margin_db)

    def note(self, cell: int, rss_db: float, serving_db: float) -> None:
        """Keep a cell as a candidate if it is the best of its lobe, and that among the strongest."""
        candidates, same_lobe = self.candidates, self._path.same_lobe
        known = candidates.pop(cell, None)
        weakest_db = min(candidates.values()).level_db if len(candidates) >= MOST_CANDIDATES else UNHEARD
        if rss_db > weakest_db and not same_lobe(cell, self._path.cell):
            candidates[cell] = Candidate(rss_db, self.rounds, self._is_path(cell, rss_db, serving_db))
            ranked = [] if known else sorted(candidates, key=candidates.__getitem__)
            for other in [p for p in ranked if same_lobe(p, cell)][:-1] or ranked[:-MOST_CANDIDATES]:
                del candidates[other]

    def _is_path(self, cell: int, rss_db: float, serving_db: float) -> bool:
        path, least_db = self._path, rss_db - max(PATH_SIGMAS * self._levels.noise_db, LEAST_LINK_DB)
        if least_db <= path.background_db:
            return False
        tops_db = {p: c.level_db for p, c in self.candidates.items() if c.is_path} | {path.cell: serving_db}
        spill_db = [db + self._sidelobe_db(top, cell) for top, db in tops_db.items() if db > rss_db]
        return sum(10 ** ((db - least_db) / 10) for db in (path.background_db, *spill_db)) < 1

    def _sidelobe_db(self, top: int, cell: int) -> float:
        """Return the most that a uniform array gives at a cell, against what a path gives at `top`."""
        share = 1.0
        for course in self._path.courses:
            # The path may lie half a beam nearer, and a grating lobe joins the codebook's edges.
            angle = math.pi * (abs(course.axis.steps(top, cell)) - 0.5) / course.axis.size
            share /= max(2 * course.axis.size / math.pi * math.sin(angle) * DFT_WIDTH / course.width, 1)
        # Nothing is known of an unordered end's beams but that they have sidelobes.
        return 20 * math.log10(share) - SIDELOBE_DB * (not self._path.same_lobe(top, cell, math.inf))

    def _off_the_lobe(self, turn: int) -> int:
        """Return a cell beyond the lobe, on each axis and side in turn, and more often near than far."""
        turn, index = divmod(turn, len(self._path.courses))
        axis, nearest = (course := self._path.courses[index]).axis, SIDELOBE_WIDTHS * course.width + 0.5
        steps = round(nearest * (axis.size / 2 / nearest) ** (turn // 2 * GOLDEN % 1) ** tuning.NEAR_BIAS)
        return axis.shifted(self._path.cell, steps if turn % 2 else -steps, wrap=True)  # as grating lobes do

    def _next_in_background(self, turn: int) -> int:
        # The scan is shared. Probes for one station alone are not, so one that is still has them less often.
        if not self._path.resting or self.rounds % len(self._space.names) == 0:
            if self._waiting:
                return self._waiting.pop()
            self._turn += 1
            if self.candidates and self._turn % TURN == 0:
                return next(iter(self.candidates))
        return self._space.scan(turn)
