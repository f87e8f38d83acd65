"""The search for one meter's best cell: a policy proposes probes, the model says when to stop and how sure
the answer is, and the guard proves the meter."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from controller.alignment.end_by_end import EndByEnd
from controller.measurement.cells import Cells, spread_stride
from controller.measurement.guard import ABSURD_RISE_DB, SUSPECT, Fault, Guard
from controller.measurement.statistics import SCALLOP_DB
from controller.policies.auto import create_policy
from controller.policies.guided import Guided
from controller.policies.model.belief import Belief
from controller.policies.problem import Policy, PolicyFactory, Problem
from drivers.errors import InputError

if TYPE_CHECKING:
    from controller.policies.model.table import Floats

Steps = Iterator[list[int]]
"""A part of a search. It yields the cells to probe, and goes on once the guard has their readings."""

_BEYOND_A_SWEEP = 4  # probes for ties; the guard's two make it six
_EFFORT_AFTER_CHECKS = 0.7  # their readings move the risk by chance, which should not start the search again
_END_EFFORT = 0.7  # for the search of one end, which the model of the whole table then checks
_READINGS_OF_A_FAINT_BEST = 4  # they halve what noise can lift it by
_FEWEST_FOR_A_LINK = 12  # probes; with fewer, a real link may not stand out yet
_LONG_SEARCH = 128  # probes; with no link in sight by then, most of the next are a plain scan
# Where each probe settles little, its reading seldom changes the plan. So one decision names as many as would
# settle about this share of the risk that is too much, but no more than that share of the probes so far.
_PLANNED_RISK, _PLANNED_PROBES = 0.25, 0.25


class StationSearch:
    """`wish` names cells, and `take` is given every reading, whichever station wished for it.

    With `checks`, the guard may add probes. It does for a guided policy unless told otherwise, while a
    baseline or a plug-in runs as it is written.
    """

    def __init__(
        self,
        policy: str | PolicyFactory,
        problem: Problem,
        cells: Cells,
        lag: int = 0,
        checks: bool | None = None,
    ) -> None:
        self.problem, self.cells, self._text, self._checks = problem, cells, policy, checks
        self.guard = Guard(problem.sigma_db, lag)
        self.worth: Floats | None = None
        """What each cell is worth to this search, if the latest wish was only the model's choice."""
        self.is_checking = False
        """Whether the latest wish was the guard's, whose order matters."""
        self.effort = 1.0
        """A factor on the policy's own."""
        self._batch = 1
        self._start()

    def _start(self) -> None:
        self._name, policy = create_policy(self._text, self.problem)
        self._readings = self.guard.readings
        self._wished: list[int] = []
        self._since = self._told = len(self._readings)
        self._untold: deque[int] = deque()  # the cells that the policy asked for, and their readings
        self._waiting: dict[int, deque[float]] = defaultdict(deque)
        self._policy: Policy | None = None
        self.belief: Belief | None = None
        if isinstance(policy, Guided):
            self.belief = policy.belief(self.problem, self.cells, self._readings)
            self._steps = self._guide(policy, self.belief)
        else:
            self._policy = policy or self._end_by_end(self._text)
            self._steps = self._follow_alone(self._policy)

    @property
    def name(self) -> str:
        return self._policy.name if isinstance(self._policy, EndByEnd) else self._name

    def wish(self, batch: int) -> list[int]:
        """Return the cells to probe next, or none when done. About `batch` are worth asking for at once."""
        self._batch, readings = batch, self.guard.readings
        # The model and the guard think again after any reading, while a policy needs those that it asked for.
        if self.worth is None and not self.is_checking and readings.cells[self._since :] != self._wished:
            unread = Counter(self._wished) - Counter(readings.cells[self._since :])
            if unread:
                return list(unread.elements())
        self.worth, self.is_checking, self._since = None, False, len(readings)
        self._wished = next(self._steps, [])
        if self.guard.readings is not self._readings:  # the meter proved late, so the search was misled
            self._start()
            return self.wish(batch)
        return self._wished

    def take(self, cell: int, rss_db: float) -> None:
        self.guard.add(cell, rss_db)

    def best(self) -> int:
        """Return the best serving cell so far."""
        if self.belief is not None:
            self.belief = self.belief.assess()
            return self.cells.at(0) if self.belief.best is None else self.belief.best
        assert self._policy is not None
        self._tell(self._policy)  # a limit may have ended the search within a batch
        if isinstance(self._policy, EndByEnd):
            return self._policy.best()
        return _checked(self._policy.best(), self.cells.sweep_probes)

    def confidence(self) -> float | None:
        if self.belief is not None:
            self.belief = self.belief.assess()
            changing = self.guard.readings.noise.changing
            # What the guard suspected and could not settle counts against the answer.
            return (1 - self.belief.risk) * (1 - changing * (changing > 2 * SUSPECT))
        confidence = getattr(self._policy, "confidence", None)
        return confidence and confidence()

    def fault(self) -> Fault | None:
        gave_up = getattr(self._policy, "fault", None)
        return Fault("policy", gave_up) if gave_up else self.guard.fault()

    def is_link(self, cell: int) -> bool:
        if not self.guard.readings.is_link(cell, self.problem.floor_db):
            return False
        return (fault := self.guard.fault()) is None or fault.kind != "stuck"

    def _guide(self, policy: Guided, belief: Belief) -> Steps:
        guard, readings, cells = self.guard, self.guard.readings, self.cells
        if policy.opening == "end by end":
            yield from self._follow(self._end_by_end(f"gp:effort={_END_EFFORT}"))
        elif not readings.cells:
            for wished in policy.first_probes(cells, readings, belief, self._batch):
                yield wished
                if self._batch > 1:  # the model fills a batch better
                    break
        likely = belief.opening(_LONG_SEARCH) if self.problem.site else []
        unread = (cell for cell in chain(likely, _scan(cells)) if cell not in readings.levels)
        most_probes, effort = (cells.count + _BEYOND_A_SWEEP) * (1 + guard.lag), policy.effort * self.effort
        while guard.readings is readings:
            room, checks = most_probes - len(readings), self._checks is not False
            wished = guard.absurd() or (guard.lag_test() if checks else [])
            if wished := wished or guard.disputed()[: max(room, 0)]:
                self.is_checking = True
                yield wished
                continue
            if checks and self._batch == 1 and (wished := guard.first_repeat()):
                yield wished
            self.belief = belief = belief.assess()
            best = belief.best
            if best is not None and room > 0 and not belief.is_sure(effort) and not guard.is_hopeless:
                yield self._choose(belief, best, unread, room)
            elif wished := guard.checks(best, self._batch) if checks else []:
                self.is_checking, effort = True, policy.effort * self.effort * _EFFORT_AFTER_CHECKS
                yield wished
            elif best is not None and self._is_as_expected(best) and self.is_link(best):
                return
            else:  # what is sought may be faint, or in any cell that has not been read
                again = self._repeat_faint(best) if room > -_READINGS_OF_A_FAINT_BEST else []
                if not (wished := again or [*islice(unread, max(self._batch, 1 + len(readings) // 8))]):
                    return
                yield wished

    def _choose(self, belief: Belief, best: int, unread: Iterator[int], room: int) -> list[int]:
        readings, worth = self.guard.readings, belief.worth()
        planned = _PLANNED_RISK * (belief.risk - belief.accepted_risk) / (float(worth.max()) + 1e-9)
        planned = min(max(planned, len(readings) / _LONG_SEARCH), _PLANNED_PROBES * len(readings))
        count = min(max(self._batch, 1 + int(planned)), room)
        chosen = belief.choose(worth, count)
        is_long, repeats = len(readings) > _LONG_SEARCH, any(cell in readings.levels for cell in chosen)
        # Ties are not worth settling while they may all be among readings of noise.
        if (is_long or repeats) and len(readings) > _FEWEST_FOR_A_LINK and not self.is_link(best):
            wanted = self._repeat_faint(best)
            chosen = [cell for cell in chosen if cell not in readings.levels or cell in wanted]
            scanned = [*islice(unread, len(readings) // 4 if is_long else count)]
            return [*dict.fromkeys(chosen + scanned)] or belief.choose(worth, count)
        self.worth = worth
        return chosen

    def _is_as_expected(self, best: int) -> bool:
        expect_db, readings = self.problem.expect_db, self.guard.readings
        if expect_db is None:
            return True
        level = readings.levels[best]
        axes = sum(size > 1 for book in self.cells.codebooks for size in book.shape)
        return level.db > expect_db - SCALLOP_DB * axes - 2 * readings.sigma_db / math.sqrt(level.count)

    def _repeat_faint(self, best: int | None) -> list[int]:
        """A weak link differs from noise in that its best cell is as strong when it is read again."""
        level = None if best is None else self.guard.readings.levels.get(best)
        if best is None or level is None or not level.count or self._checks is False:
            return []
        return [best] * max(_READINGS_OF_A_FAINT_BEST - len(level.readings_db) - level.silences, 0)

    def _follow_alone(self, policy: Policy) -> Steps:
        yield from self._follow(policy)
        guard = self.guard
        while self._checks and (wished := guard.disputed() or guard.checks(self.best(), self._batch)):
            self.is_checking = True
            yield wished
        if self.problem.floor_db is None and not self.is_link(best := self.best()):
            yield self._repeat_faint(best)

    def _follow(self, policy: Policy) -> Steps:
        self._told = len(self._readings)
        while asked := [_checked(cell, self.cells.count) for cell in policy.ask(self._batch)]:
            self._untold, self._waiting = deque(asked), defaultdict(deque)
            yield asked
            while absurd := self.guard.absurd():
                yield absurd
            self._tell(policy)

    def _tell(self, policy: Policy) -> None:
        """Give a policy the readings that have come, in the order asked, and no absurd one."""
        readings = self._readings
        for cell, rss_db in zip(readings.cells[self._told :], readings.rss_db[self._told :], strict=True):
            self._waiting[cell].append(rss_db)
        self._told = len(readings)
        while self._untold and self._waiting[cell := self._untold[0]]:
            rss_db, level_db = self._waiting[self._untold.popleft()].popleft(), readings.levels[cell].db
            policy.tell(cell, level_db if rss_db - level_db > ABSURD_RISE_DB / 2 else rss_db)

    def _end_by_end(self, policy: str | PolicyFactory) -> EndByEnd:
        def search_of(problem: Problem) -> StationSearch:
            return StationSearch(policy, problem, Cells(problem.codebook), checks=False)

        return EndByEnd(self.problem, self.cells, search_of)


def _scan(cells: Cells) -> Iterator[int]:
    """Yield every serving cell, diagonal by diagonal, so that each row and column is met early."""
    rows, columns = cells.shape
    down, across = spread_stride(rows), spread_stride(columns)
    for shift in range(math.gcd(rows, columns)):
        for step in range(math.lcm(rows, columns)):
            yield cells.at(step * down % rows * columns + (step + shift) * across % columns)


def _checked(named: Any, beams: int) -> int:
    """Return the position that a policy named. Python would take -1 for the last beam, without a word."""
    try:
        position = int(named)
        if 0 <= position < beams and position == named:
            return position
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the policy named position {named!r}; it may name the whole numbers 0 to {beams - 1}")
